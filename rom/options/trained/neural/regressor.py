"""A spec's network and its examples, as scikit-learn takes them."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from fom.support.arrays import Matrix, Vector
from rom.options.trained.neural.online import encode
from rom.options.trained.neural.samples import Samples
from rom.options.trained.spec import Spec

# Where the difference vanishes, dividing by its size would magnify the labels' noise.
_LEAST_SIZE = 1e-6
# Keeps the standard deviation of a constant from being 0.
_LEAST_DEVIATION = 1e-12
_NAMES_IN_SKLEARN = {"tanh": "tanh", "relu": "relu", "sigmoid": "logistic"}


class Diverged(ArithmeticError):
    """The weights have overflowed."""


class Examples(NamedTuple):
    """In single precision, which trains faster. The last three fields lead back to the network's own units."""

    features: Matrix
    targets: Vector
    sizes: Vector  # from an error in a target, times `scale`, to one in the undiscounted put
    mean: Vector  # of the features
    deviation: Vector
    scale: float  # of the targets


def examples_for(spec: Spec, samples: Samples) -> Examples:
    features, base, size = encode(spec, samples.points)
    outputs = (samples.puts - base) / np.maximum(size, _LEAST_SIZE)
    if spec.options["standardise"]:
        mean = features[samples.learnt_rows].mean(axis=0)
        deviation = features[samples.learnt_rows].std(axis=0) + _LEAST_DEVIATION
    else:
        mean = np.zeros(features.shape[1])
        deviation = np.ones(features.shape[1])
    scale = 1.0 if spec.options["learns"] == "price" else outputs.std() + _LEAST_DEVIATION
    return Examples(
        features=((features - mean) / deviation).astype(np.float32),
        targets=(outputs / scale).astype(np.float32),
        sizes=size,
        mean=mean,
        deviation=deviation,
        scale=scale,
    )


def untrained(spec: Spec, rows: int) -> MLPRegressor:
    """The network of `spec`, for so many `rows` of examples."""
    return MLPRegressor(
        hidden_layer_sizes=spec.options["layers"],
        activation=_NAMES_IN_SKLEARN[spec.options["activation"]],
        solver=spec.options["optimiser"],
        alpha=0.0,
        batch_size=min(spec.options["batch_size"], rows // 2),  # a fold of the search must still fill one
        learning_rate_init=spec.options["learning_rate"],
        random_state=spec.seed,
    )


def descend(fit: Callable[[Matrix, Vector], object], features: Matrix, targets: Vector) -> None:
    """Call a network's `fit`. Raises Diverged, and lets Ctrl-C through."""
    with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
        warnings.simplefilter("ignore", ConvergenceWarning)  # the number of epochs is chosen, not found
        warnings.filterwarnings("error", "Training interrupted")  # scikit-learn would swallow Ctrl-C, and only warn
        try:
            fit(features, targets)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
        except ValueError as error:
            if "non-finite" in str(error):
                raise Diverged from None
            raise
