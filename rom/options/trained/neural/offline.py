"""Training a multilayer perceptron on labelled prices, as in Guerrero's thesis.

    minimise  the mean of (network(features) - target)²

It descends by Adam or SGD on minibatches, with a learning rate that decays, and keeps the best epoch on held-out data.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fom.contracts import Call
from fom.support.arrays import Matrix
from rom.options.trained.box import take
from rom.options.trained.evaluation import Evaluator
from rom.options.trained.neural.regressor import Diverged, Examples, descend, examples_for, untrained
from rom.options.trained.neural.samples import Samples, labelled_samples
from rom.options.trained.neural.search import search, with_options
from rom.options.trained.offline.fitted import Fitted
from rom.options.trained.spec import Spec
from rom.running.solves import Progress, Solver

# The learning rate falls geometrically over the epochs to this share of the first, so that the last ones only polish.
_LAST_RATE_SHARE = 1e-3
# Samples that are priced at a time, which bounds the memory that a wide layer takes.
_BLOCK = 4096
# Of the strike. The mean relative error leaves out cheaper calls, which would decide it alone as they approach 0.
_LEAST_PRICE_IN_MAPE = 1e-3


def fit(spec: Spec, solver: Solver) -> Fitted:
    samples = labelled_samples(spec, solver)
    training: dict[str, Any] = {}
    chosen = spec
    if spec.options["search"] > 0:
        trials = search(spec, samples, solver.progress)
        training["search"] = [trial.options | {"mse": trial.mse} for trial in trials]
        chosen = with_options(spec, trials[0].options)

    examples = examples_for(chosen, samples)
    try:
        *hidden, output = _best_layers(chosen, samples, examples, solver.progress)
    except Diverged:
        rate = chosen.options["learning_rate"]
        raise ValueError(f"learning_rate is {rate:g}, at which this network diverges. Lower it.") from None
    layers = [*hidden, examples.scale * output]
    arrays = {
        "mean": examples.mean,
        "deviation": examples.deviation,
        "widths": np.array([layer.shape[1] for layer in layers]),
        "weights": np.concatenate([layer.ravel() for layer in layers]),
    }
    training["learnt"] = _scores(chosen, arrays, samples, samples.learnt_rows)
    training["held_out"] = _scores(chosen, arrays, samples, samples.held_out_rows)
    # The usual search changes nothing that pricing reads, so its model keeps the spec that makes it again.
    return Fitted(chosen if spec.options["search_over"] else spec, arrays, training)


def _best_layers(spec: Spec, samples: Samples, examples: Examples, progress: Progress) -> list[Matrix]:
    """Each layer's matrix above its biases, after the epoch that priced the held-out samples best."""
    learnt = samples.learnt_rows
    held_out = samples.held_out_rows
    network = untrained(spec, samples.learnt)
    network.set_params(random_state=np.random.RandomState(spec.seed))  # a seed alone would shuffle every epoch alike
    network.set_params(warm_start=True, max_iter=1)  # an epoch a call; partial_fit would keep the first rate
    epochs = spec.options["epochs"]
    least_miss = np.inf
    layers = []
    for epoch, rate in enumerate(spec.options["learning_rate"] * np.geomspace(1, _LAST_RATE_SHARE, epochs)):
        progress("training", epoch / epochs)
        network.set_params(learning_rate_init=rate)
        descend(network.fit, examples.features[learnt], examples.targets[learnt])
        with np.errstate(over="ignore", invalid="ignore"):  # an epoch that overflows is never the best
            misses = np.abs(network.predict(examples.features[held_out]) - examples.targets[held_out])
            miss = np.mean(misses * examples.sizes[held_out])
        if miss < least_miss:
            least_miss = miss
            layers = [np.vstack(pair, dtype=float) for pair in zip(network.coefs_, network.intercepts_)]
    if not layers:
        raise Diverged
    return layers


def _scores(spec: Spec, arrays: Mapping[str, Matrix], samples: Samples, rows: slice) -> dict[str, float]:
    """The model's calls against the labels of these `rows`, for a strike of 1."""
    points = take(samples.points, rows)
    wanted = samples.discount(rows) * (samples.puts[rows] + np.expm1(spec.family.coordinate(points)))
    model = Evaluator(spec, arrays)
    blocks = (take(points, slice(start, start + _BLOCK)) for start in range(0, len(wanted), _BLOCK))
    misses = np.abs(np.concatenate([model.unit_prices(Call, block).values for block in blocks]) - wanted)
    dear = wanted >= _LEAST_PRICE_IN_MAPE
    mse = float(np.mean(misses**2))
    return {
        "samples": len(wanted),
        "mse": mse,
        "mae": float(misses.mean()),
        "mape": float(np.mean(misses[dear] / wanted[dear])) if dear.any() else np.nan,
        "r2": float(1 - mse / wanted.var()) if wanted.var() > 0 else np.nan,
        "largest": float(misses.max()),
    }
