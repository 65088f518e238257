"""How far a study's full model is from the true prices, which `fom.price` gives on meshes of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.studies.study import Study
from fom import Result, price
from fom.model import EQUATION_PARAMETERS
from fom.pde.parameters import OF_THE_MARKET
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Parameters

# The reference's first tolerance, and its tightest: beyond that, a price takes seconds.
_FORMULA_TOLS = (1e-10, 1e-10)
_BARRIER_TOLS = (1e-5, 1e-7)
_AMERICAN_TOLS = (1e-4, 1e-5)
_ONE_DIGIT = 0.1  # a reference whose own error is this share of a distance gives the distance's first digit


class Accuracy(NamedTuple):
    """`error` is the largest distance from the reference in the window, and `reference_error` how far off that may be.

    Both are over the strike, or over a digital's cash.
    """

    error: float
    reference_error: float


def window_accuracy(study: Study, points: Sequence[Parameters], prices: Matrix) -> Accuracy:
    """`prices` are the full model's, with a row for each of `points` and a column for each node of the window.

    The reference is refined only at the nodes that may hold the largest distance.
    """
    spots, variances = (nodes.ravel() for nodes in study.window())
    scale = study.option.payoff.scale
    distances = np.zeros(prices.shape)
    reference_errors = np.zeros(prices.shape)
    may_be_largest = np.ones(prices.shape, dtype=bool)
    if study.option.barrier is not None:
        # On a barrier the contract is dead, but a grid holds the limit from inside, which early exercise lifts.
        may_be_largest &= ~study.option.barrier.is_hit(spots)
    tol, tightest = _tolerances(study)
    while True:
        for row in np.flatnonzero(may_be_largest.any(axis=1)).tolist():
            nodes = may_be_largest[row]
            reference = _reference(study, points[row], spots[nodes], variances[nodes], tol)
            distances[row, nodes] = np.abs(prices[row, nodes] - reference.value) / scale
            reference_errors[row, nodes] = reference.error / scale
        largest = distances.max()
        least_possible = (distances - reference_errors).max()
        most_possible = (distances + reference_errors).max()
        uncertainty = max(most_possible - largest, largest - least_possible)
        if not (uncertainty > _ONE_DIGIT * largest and tol > tightest):
            return Accuracy(float(largest), float(uncertainty))
        tol = max(tightest, min(tol / 2, _ONE_DIGIT * largest))
        may_be_largest &= distances + reference_errors >= least_possible


def _tolerances(study: Study) -> tuple[float, float]:
    if study.is_american:
        return _AMERICAN_TOLS
    return _FORMULA_TOLS if study.option.barrier is None else _BARRIER_TOLS


def _reference(study: Study, point: Parameters, spots: Vector, variances: Vector, tol: float) -> Result:
    of_the_model: dict = {name: point[name] for name in EQUATION_PARAMETERS if name in point}
    of_the_market: dict = {name: point[name] for name in OF_THE_MARKET if name in point}
    model = replace(study.model, v0=variances, **of_the_model)
    market = replace(study.market, spot=spots, **of_the_market)
    return price(study.option, model, market, tol=tol)
