"""A neural network for European prices. It learns the difference from Black-Scholes at the mean variance."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fom.black import black_call
from fom.fd.refinement import price_on_level
from fom.model import PARAMETERS, decay_time
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Box, stretch
from rom.options.trained.box import Points, size_of, stack
from rom.options.trained.families import Family
from rom.options.trained.labels import labels
from rom.options.trained.spec import Spec
from rom.solves import Solver

LAYOUT = {"mean": "f features", "deviation": "f features", "widths": "i layers", "weights": "f weights"}
_HELD_OUT = 0.2
_ROWS_A_SOLVE = {"fourier": 4096, "adi": 128}


def _describe(family: Family, points: Points) -> tuple[Matrix, Vector, Vector]:
    """Inputs without dimensions, the Black-Scholes put, and the size of what the network adds to it."""
    v0, kappa, theta, sigma, rho = (points[name] for name in PARAMETERS)
    maturity, k = points["maturity"], family.coordinate(points)
    memory = decay_time(kappa, maturity)
    total = theta * maturity + (v0 - theta) * memory
    deviation = np.sqrt(total)
    noise = sigma * memory / deviation
    inputs = (
        np.arcsinh(k / deviation),
        np.log(deviation),
        v0 * memory / total,
        memory / maturity,
        np.arcsinh(noise),
        rho,
    )
    put = black_call(np.exp(k), 1.0, total) - np.expm1(k)
    return stack(inputs, size_of(points)), put, deviation * np.tanh(noise)


def _forward(arrays: Mapping[str, Matrix], inputs: Matrix) -> Vector:
    """`weights` holds each layer's matrix with its biases as a last row, one layer after another."""
    signal, start = (inputs - arrays["mean"]) / arrays["deviation"], 0
    for width in arrays["widths"].tolist():
        end = start + (signal.shape[1] + 1) * width
        layer = arrays["weights"][start:end].reshape(-1, width)
        signal = signal @ layer[:-1] + layer[-1]
        signal, start = np.tanh(signal, out=signal) if end < len(arrays["weights"]) else signal, end
    return signal[:, 0]


def is_consistent(family: Family, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    widths = np.append(sizes["features"], arrays["widths"])
    return widths[0] == 6 and widths[-1] == widths.min() == 1 and (widths[:-1] + 1) @ widths[1:] == sizes["weights"]


def evaluate(family: Family, box: Box, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    inputs, put, size = _describe(family, points)
    return put + size * _forward(arrays, inputs), size + 0 * put


def _points(box: Box, rows: Matrix) -> Points:
    return dict(zip(box, np.ascontiguousarray(rows.T)))


def _puts(spec: Spec, rows: Matrix) -> Matrix:
    family, points = spec.family, _points(spec.box, rows)
    points |= {"spot": np.exp(family.coordinate(points)), "rate": 0.0, "dividend": 0.0}
    if spec.options["labels"] == "adi":
        return price_on_level(*family.contract(points), 8)[0]
    return labels(family, points, spec.target)[0]


def _design(spec: Spec) -> list[Matrix]:
    """Latin-hypercube samples, in blocks. A block of finite-difference labels shares one solve's parameters."""
    from scipy.stats import qmc

    names, rng = list(spec.box), np.random.default_rng(spec.seed)
    unit = qmc.LatinHypercube(len(names), rng=rng).random(spec.samples)
    blocks = np.array_split(unit, max(spec.samples // _ROWS_A_SOLVE[spec.options["labels"]], 5))
    if spec.options["labels"] == "adi":
        shared = [names.index(name) for name in spec.family.inputs]
        for block, values in zip(blocks, qmc.LatinHypercube(len(shared), rng=rng).random(len(blocks))):
            block[:, shared] = values
    return [stretch(block, spec.box.ends(names)) for block in blocks]


def _search(spec: Spec, network: Any, inputs: Matrix, targets: Vector) -> dict[str, Any]:
    """The layers and the first learning rate that do best in three-fold cross-validation on part of the data."""
    from sklearn.base import clone
    from sklearn.model_selection import RandomizedSearchCV

    shapes = [tuple(spec.options["layers"]), *((width,) * depth for width in (32, 64, 128) for depth in (2, 3, 4))]
    space = {"hidden_layer_sizes": shapes, "learning_rate_init": np.geomspace(5e-4, 1e-2, 12).tolist()}
    brief = clone(network).set_params(max_iter=min(spec.options["epochs"], 20), random_state=spec.seed)
    search = RandomizedSearchCV(brief, space, n_iter=spec.options["search"], cv=3, refit=False, random_state=spec.seed)
    return search.fit(inputs[:30_000], targets[:30_000]).best_params_


def fit(spec: Spec, solver: Solver) -> dict[str, Matrix]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    blocks = _design(spec)
    puts = np.concatenate(list(solver([partial(_puts, spec, block) for block in blocks], "labelling")))
    inputs, base, size = _describe(spec.family, _points(spec.box, np.vstack(blocks)))
    targets = (puts - base) / np.maximum(size, 1e-6)
    kept = sum(map(len, blocks[: round(len(blocks) * (1 - _HELD_OUT))]))
    mean, deviation, spread = inputs[:kept].mean(axis=0), inputs[:kept].std(axis=0) + 1e-12, targets.std() + 1e-12
    standard, wanted = ((inputs - mean) / deviation).astype(np.float32), (targets / spread).astype(np.float32)

    state = np.random.RandomState(spec.seed)  # a seed alone would shuffle every epoch alike
    network = MLPRegressor(
        hidden_layer_sizes=spec.options["layers"],
        activation="tanh",
        alpha=0.0,
        batch_size=min(256, kept // 2),
        learning_rate_init=3e-3,
        random_state=state,
    )
    if spec.options["search"]:
        solver.progress("searching", 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            network.set_params(**_search(spec, network, standard[:kept], wanted[:kept]))
    best, layers, epochs = np.inf, [], spec.options["epochs"]
    for epoch, rate in enumerate(network.learning_rate_init * np.geomspace(1, 1e-3, epochs)):
        solver.progress("training", epoch / epochs)
        network.set_params(learning_rate_init=rate)
        vars(network).pop("_optimizer", None)  # which would keep the first rate
        network.partial_fit(standard[:kept], wanted[:kept])
        miss = np.mean(np.abs(network.predict(standard[kept:]) - wanted[kept:]) * size[kept:])
        if miss < best:
            best, layers = miss, [np.vstack(pair, dtype=float) for pair in zip(network.coefs_, network.intercepts_)]
    layers[-1] *= spread
    return {
        "mean": mean,
        "deviation": deviation,
        "widths": np.array([layer.shape[1] for layer in layers]),
        "weights": np.concatenate([layer.ravel() for layer in layers]),
    }
