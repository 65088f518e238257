"""A neural network for European prices. It learns the difference from Black-Scholes at the mean variance."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fom.black import black_call
from fom.fd.fixed import price_on_level
from fom.model import PARAMETERS, decay_time
from fom.support.arrays import Matrix, Number, Vector
from fom.systems.box import Box, stretch
from rom.options.trained.box import Points, size_of, stack
from rom.options.trained.families import FAMILIES, Family
from rom.options.trained.labels import labels
from rom.options.trained.spec import Spec
from rom.solves import Solver

LAYOUT = {"mean": "f features", "deviation": "f features", "widths": "i layers", "weights": "f weights"}

# Rows to a task. A finite-difference task is one solve, whose rows share their parameters, so it gets few.
_ROWS_A_SOLVE = {"fourier": 4096, "adi": 128}
# The grid of finite-difference labels. A finer one costs the cube of its level.
_ADI_LEVEL = 8
# This share of the blocks chooses the best epoch, and is not learnt from. There must be enough to spare one.
_HELD_OUT = 0.2
_LEAST_BLOCKS = 5

# Where the correction vanishes, dividing by its size would magnify the labels' noise.
_LEAST_SIZE = 1e-6
# Keeps the standard deviation of a constant from being 0.
_LEAST_DEVIATION = 1e-12

# Adam's batches: smaller ones are slower, and larger ones make fewer steps an epoch.
_BATCH = 256
# The rate falls geometrically over the epochs to this share of the first, so that the last ones only polish.
_FIRST_RATE = 3e-3
_LAST_RATE_SHARE = 1e-3

# The search tries shapes and rates around the usual ones. It only has to rank them, so its fits are short and small.
_SEARCH_WIDTHS = (32, 64, 128)
_SEARCH_DEPTHS = (2, 3, 4)
_SEARCH_RATES = np.geomspace(5e-4, 1e-2, 12).tolist()
_SEARCH_EPOCHS = 20
_SEARCH_SAMPLES = 30_000
_SEARCH_FOLDS = 3


class _Features(NamedTuple):
    """The network's inputs, which have no dimensions. Stored models rely on their order."""

    moneyness: Number
    log_deviation: Number
    share_of_v0: Number  # in the total variance
    share_remembered: Number  # of the maturity, over which v0 still counts
    noise: Number  # of the variance
    rho: Number


class _Description(NamedTuple):
    features: Matrix  # a row for each point
    black_put: Vector
    size: Number  # of what the network adds to that put


class _Examples(NamedTuple):
    """Standardised, and in single precision, which trains faster."""

    features: Matrix
    corrections: Vector
    sizes: Vector  # from an error in the correction to one in the price

    def part(self, rows: slice) -> "_Examples":
        return _Examples(self.features[rows], self.corrections[rows], self.sizes[rows])


def _describe(family: Family, points: Points) -> _Description:
    v0, kappa, theta, sigma, rho = (points[name] for name in PARAMETERS)
    maturity = points["maturity"]
    log_forward = family.coordinate(points)
    memory = decay_time(kappa, maturity)
    total_variance = theta * maturity + (v0 - theta) * memory
    deviation = np.sqrt(total_variance)
    noise = sigma * memory / deviation
    features = _Features(
        moneyness=np.arcsinh(log_forward / deviation),
        log_deviation=np.log(deviation),
        share_of_v0=v0 * memory / total_variance,
        share_remembered=memory / maturity,
        noise=np.arcsinh(noise),
        rho=rho,
    )
    return _Description(
        features=stack(features, size_of(points)),
        black_put=black_call(np.exp(log_forward), 1.0, total_variance) - np.expm1(log_forward),
        size=deviation * np.tanh(noise),
    )


def _forward(arrays: Mapping[str, Matrix], features: Matrix) -> Vector:
    """`weights` holds each layer's matrix and then its biases, one layer after another."""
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
            np.tanh(signal, out=signal)
    return signal.ravel()


def is_consistent(family: Family, arrays: Mapping[str, Matrix], sizes: Mapping[str, int]) -> bool:
    widths = [sizes["features"], *arrays["widths"].tolist()]
    weights = sum(before * after + after for before, after in pairwise(widths))
    has_one_output = widths[-1] == 1
    takes_the_features = sizes["features"] == len(_Features._fields)
    return takes_the_features and has_one_output and min(widths) > 0 and weights == sizes["weights"]


def evaluate(family: Family, box: Box, arrays: Mapping[str, Matrix], points: Points) -> tuple[Vector, Vector]:
    """The undiscounted puts at `points`, and the indicator of their error."""
    described = _describe(family, points)
    puts = described.black_put + described.size * _forward(arrays, described.features)
    return puts, described.size + np.zeros_like(described.black_put)


def _points(names: Sequence[str], rows: Matrix) -> Points:
    return dict(zip(names, np.ascontiguousarray(rows.T)))


def _label_puts(contract: str, method: str, target: float, names: Sequence[str], rows: Matrix) -> Vector:
    """Undiscounted puts by `method`, for `rows` of the parameters with these `names`."""
    family = FAMILIES[contract]
    points = _points(names, rows)
    points |= {"spot": np.exp(family.coordinate(points)), "rate": 0.0, "dividend": 0.0}
    if method == "adi":
        (puts,) = price_on_level(*family.contract(points), _ADI_LEVEL)
    else:
        (puts,) = labels(family, points, target)
    return puts


def _design(spec: Spec) -> list[Matrix]:
    """Latin-hypercube samples, in blocks. A block of finite-difference labels shares one solve's parameters."""
    from scipy.stats import qmc

    names = list(spec.box)
    rng = np.random.default_rng(spec.seed)
    unit = qmc.LatinHypercube(len(names), rng=rng).random(spec.samples)
    blocks = np.array_split(unit, max(spec.samples // _ROWS_A_SOLVE[spec.options["labels"]], _LEAST_BLOCKS))
    if spec.options["labels"] == "adi":
        shared = [names.index(name) for name in spec.family.inputs]
        for block, values in zip(blocks, qmc.LatinHypercube(len(shared), rng=rng).random(len(blocks))):
            block[:, shared] = values
    return [stretch(block, spec.box.ends(names)) for block in blocks]


def _search(spec: Spec, network: Any, examples: _Examples) -> dict[str, Any]:
    """The layers and the first learning rate that do best in cross-validation on part of the examples."""
    from sklearn.base import clone
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import RandomizedSearchCV

    shapes = [tuple(spec.options["layers"])]
    shapes += [(width,) * depth for width in _SEARCH_WIDTHS for depth in _SEARCH_DEPTHS]
    search = RandomizedSearchCV(
        clone(network).set_params(max_iter=min(spec.options["epochs"], _SEARCH_EPOCHS), random_state=spec.seed),
        {"hidden_layer_sizes": shapes, "learning_rate_init": _SEARCH_RATES},
        n_iter=spec.options["search"],
        cv=_SEARCH_FOLDS,
        refit=False,
        random_state=spec.seed,
    )
    some = examples.part(slice(_SEARCH_SAMPLES))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return search.fit(some.features, some.corrections).best_params_


def _best_layers(spec: Spec, solver: Solver, learnt: _Examples, held_out: _Examples) -> list[Matrix]:
    """Each layer's matrix above its biases, after the epoch that priced the held-out examples best."""
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=spec.options["layers"],
        activation="tanh",
        alpha=0.0,
        batch_size=min(_BATCH, len(learnt.features) // 2),  # a fold of the search must still fill one
        learning_rate_init=_FIRST_RATE,
        random_state=np.random.RandomState(spec.seed),  # a seed alone would shuffle every epoch alike
    )
    if spec.options["search"] > 0:
        solver.progress("searching", 0.0)
        network.set_params(**_search(spec, network, learnt))

    epochs = spec.options["epochs"]
    least_miss = np.inf
    layers = []
    for epoch, rate in enumerate(network.learning_rate_init * np.geomspace(1, _LAST_RATE_SHARE, epochs)):
        solver.progress("training", epoch / epochs)
        network.set_params(learning_rate_init=rate)
        vars(network).pop("_optimizer", None)  # which would keep the first rate
        network.partial_fit(learnt.features, learnt.corrections)
        miss = np.mean(np.abs(network.predict(held_out.features) - held_out.corrections) * held_out.sizes)
        if miss < least_miss:
            least_miss = miss
            layers = [np.vstack(pair, dtype=float) for pair in zip(network.coefs_, network.intercepts_)]
    return layers


def fit(spec: Spec, solver: Solver) -> dict[str, Matrix]:
    """The arrays of LAYOUT."""
    names = tuple(spec.box)
    blocks = _design(spec)
    label = partial(_label_puts, spec.contract, spec.options["labels"], spec.target, names)
    puts = np.concatenate(list(solver([partial(label, block) for block in blocks], "labelling")))
    described = _describe(spec.family, _points(names, np.vstack(blocks)))
    corrections = (puts - described.black_put) / np.maximum(described.size, _LEAST_SIZE)

    # Whole blocks are held out, since the rows of one may share their parameters.
    learnt_blocks = blocks[: round(len(blocks) * (1 - _HELD_OUT))]
    learnt_rows = sum(len(block) for block in learnt_blocks)
    learnt = slice(learnt_rows)
    held_out = slice(learnt_rows, None)

    mean = described.features[learnt].mean(axis=0)
    deviation = described.features[learnt].std(axis=0) + _LEAST_DEVIATION
    scale = corrections.std() + _LEAST_DEVIATION
    examples = _Examples(
        features=((described.features - mean) / deviation).astype(np.float32),
        corrections=(corrections / scale).astype(np.float32),
        sizes=described.size,
    )
    *hidden, output = _best_layers(spec, solver, examples.part(learnt), examples.part(held_out))
    layers = [*hidden, scale * output]
    return {
        "mean": mean,
        "deviation": deviation,
        "widths": np.array([layer.shape[1] for layer in layers]),
        "weights": np.concatenate([layer.ravel() for layer in layers]),
    }
