"""The features and the forward pass of the multilayer perceptron.

    undiscounted put = base + size * network(features),    each hidden layer: activation(signal @ matrix + biases)

By default `base` is the Black-Scholes put at the mean variance, and the features have no dimensions. Guerrero's
network learns the call's price from the parameters as they are. The error indicator is `size`.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fom.black import black_call
from fom.model import PARAMETERS, decay_time
from fom.support.arrays import Matrix, Number, Vector, column
from rom.options.trained.box import Points, size_of, stack
from rom.options.trained.spec import Spec

LAYOUT = {"mean": "f features", "deviation": "f features", "widths": "i layers", "weights": "f weights"}

_ACTIVATIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "tanh": lambda signal: np.tanh(signal, out=signal),
    "relu": lambda signal: np.maximum(signal, 0.0, out=signal),
    "sigmoid": lambda signal: expit(signal, out=signal),
}


class Encoding(NamedTuple):
    """Points as a network sees them. The undiscounted put is `base` plus `size` times the network's output."""

    features: Matrix  # a row for each point
    base: Vector
    size: Vector


class _Dimensionless(NamedTuple):
    """The features of a network that learns the difference. Stored models rely on their order."""

    moneyness: Number
    log_deviation: Number
    share_of_v0: Number  # in the total variance
    share_remembered: Number  # of the maturity, over which v0 still counts
    noise: Number  # of the variance
    rho: Number


def encode(spec: Spec, points: Points) -> Encoding:
    if spec.options["learns"] == "price":
        return _for_price(spec, points)
    return _for_difference(spec, points)


def _for_price(spec: Spec, points: Points) -> Encoding:
    """The parameters that the box varies go in as they are, and the call's price comes out."""
    count = size_of(points)
    call_less_put = np.expm1(spec.family.coordinate(points))
    return Encoding(
        features=stack([points[name] for name in spec.box.varying], count),
        base=column(-call_less_put, count),
        size=column(np.exp(points["rate"] * points["maturity"]), count),
    )


def _for_difference(spec: Spec, points: Points) -> Encoding:
    """What comes out is the difference from Black-Scholes at the mean variance, over its rough size."""
    v0, kappa, theta, sigma, rho = (points[name] for name in PARAMETERS)
    maturity = points["maturity"]
    log_forward = spec.family.coordinate(points)
    memory = decay_time(kappa, maturity)
    total_variance = theta * maturity + (v0 - theta) * memory
    deviation = np.sqrt(total_variance)
    noise = sigma * memory / deviation
    features = _Dimensionless(
        moneyness=np.arcsinh(log_forward / deviation),
        log_deviation=np.log(deviation),
        share_of_v0=v0 * memory / total_variance,
        share_remembered=memory / maturity,
        noise=np.arcsinh(noise),
        rho=rho,
    )
    black_put = black_call(np.exp(log_forward), 1.0, total_variance) - np.expm1(log_forward)
    count = size_of(points)
    return Encoding(
        features=stack(features, count),
        base=column(black_put, count),
        size=column(deviation * np.tanh(noise), count),
    )


def _output(arrays: Mapping[str, Matrix], activation: str, features: Matrix) -> Vector:
    """`weights` holds each layer's matrix and then its biases, one layer after another."""
    # One point through three layers of 64 takes 24 µs, against 204 for scikit-learn's `predict`.
    signal = (features - arrays["mean"]) / arrays["deviation"]
    unread = arrays["weights"]
    for width in arrays["widths"].tolist():
        entries = signal.shape[1] * width
        matrix = unread[:entries].reshape(-1, width)
        biases = unread[entries : entries + width]
        unread = unread[entries + width :]
        signal = signal @ matrix + biases
        is_hidden = len(unread) > 0
        if is_hidden:
            signal = _ACTIVATIONS[activation](signal)
    return signal.ravel()


def is_consistent(spec: Spec, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    widths = [sizes["features"], *arrays["widths"].tolist()]
    weights = sum(before * after + after for before, after in pairwise(widths))
    features = spec.box.varying if spec.options["learns"] == "price" else _Dimensionless._fields
    takes_the_features = sizes["features"] == len(features) and bool((arrays["deviation"] > 0).all())
    has_one_output = widths[-1] == 1
    return takes_the_features and has_one_output and min(widths) > 0 and weights == sizes["weights"]


def evaluate(spec: Spec, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    """The undiscounted puts at `points`, and the indicator of their error."""
    encoded = encode(spec, points)
    output = _output(arrays, spec.options["activation"], encoded.features)
    return encoded.base + encoded.size * output, encoded.size
