"""Random search for a network's hyperparameters, by k-fold cross-validation, as in Guerrero's thesis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, ParameterGrid, ParameterSampler

from rom.options.trained.neural.regressor import Diverged, descend, examples_for, untrained
from rom.options.trained.neural.samples import Samples
from rom.options.trained.spec import Spec
from rom.running.solves import Progress

# Without `search_over`, the search tries shapes and rates around the usual ones.
_WIDTHS = (32, 64, 128)
_DEPTHS = (2, 3, 4)
_RATES = np.geomspace(5e-4, 1e-2, 12).tolist()
# It only has to rank the candidates, so its fits are short and small.
_MOST_EPOCHS = 20
_MOST_SAMPLES = 30_000
_FOLDS = 3


class Trial(NamedTuple):
    """A candidate's scores, as means over the folds. One that diverged has the worst."""

    options: dict[str, Any]
    mse: float  # of its prices
    r2: float  # of the network's own output


def with_options(spec: Spec, options: Mapping[str, Any]) -> Spec:
    return replace(spec, options={**spec.options, **options})


def search(spec: Spec, samples: Samples, progress: Progress) -> list[Trial]:
    """The candidates that were tried, best first."""
    choices = spec.options["search_over"] or _usual_choices(spec)
    count = min(spec.options["search"], len(ParameterGrid(choices)))
    trials = []
    for index, options in enumerate(ParameterSampler(choices, count, random_state=spec.seed)):
        progress("searching", index / count)
        trials.append(Trial(options, *_cross_validate(with_options(spec, options), samples)))
    if spec.options["search_over"]:  # these candidates may learn different things, and only their prices compare
        return sorted(trials, key=lambda trial: trial.mse)
    return sorted(trials, key=lambda trial: -trial.r2)


def _usual_choices(spec: Spec) -> dict[str, list[Any]]:
    shapes = [[width] * depth for width in _WIDTHS for depth in _DEPTHS]
    return {"layers": [spec.options["layers"], *shapes], "learning_rate": _RATES}


def _cross_validate(candidate: Spec, samples: Samples) -> tuple[float, float]:
    """The `mse` and `r2` of a Trial. The folds are runs of rows, so samples that share a solve mostly stay together."""
    rows = slice(min(samples.learnt, _MOST_SAMPLES))
    examples = examples_for(candidate, samples)
    features = examples.features[rows]
    targets = examples.targets[rows]
    to_price = examples.scale * examples.sizes[rows] * samples.discount(rows)
    network = untrained(candidate, len(targets)).set_params(max_iter=min(candidate.options["epochs"], _MOST_EPOCHS))

    squared_errors = []
    r2_scores = []
    for learnt, judged in KFold(_FOLDS).split(features):
        try:
            descend(network.fit, features[learnt], targets[learnt])
        except Diverged:
            return np.inf, -np.inf
        outputs = network.predict(features[judged])
        squared_errors.append(np.mean((to_price[judged] * (outputs - targets[judged])) ** 2))
        r2_scores.append(r2_score(targets[judged], outputs))
    return float(np.mean(squared_errors)), float(np.mean(r2_scores))
