"""Judging a model by fine solves that it did not learn from."""

import numpy as np

from fom.greeks import LEVEL
from fom.support.arrays import Matrix, Vector
from rom.options.scenarios.corrected import Corrected
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.watch import Watch

CHECKS = 6  # half among the passing rows with the largest deviations, and half at random
_LEAST_CAUTION = 3.5  # a regression's error is so many deviations, or as many as cover the checks
_CAUTION_AT_A_KINK = 5.0  # beside an exercise boundary the misses have heavier tails than a few checks can show
_UNSURE = 24  # so many of the watched rows count as having the largest deviations
_COVERED = 0.985  # of the checks' nodes, by the rows at each
_FLOOR_IN_CHECKS = 0.25  # a fine solve is itself this noisy


def least_caution(frame: Frame, terms: int) -> Vector:
    return np.full(terms, _LEAST_CAUTION if frame.lattice.stretch is None else _CAUTION_AT_A_KINK)


def rows_to_check(
    watch: Watch, deviations: Vector, is_passing: Vector, known: Vector, random: np.random.Generator
) -> Vector:
    """`deviations` and `is_passing` are for the watched rows. None has the equation of a `known` row."""
    deviations = np.where(is_passing, deviations, 0.0)
    is_unsure = is_passing & (deviations >= np.sort(deviations)[-_UNSURE:][0])
    unsure = watch.draw(is_unsure, CHECKS // 2, known, random)
    others = watch.draw(is_passing, CHECKS - len(unsure), np.concatenate([known, unsure]), random)
    return np.concatenate([unsure, others])


def caution_by(model: Corrected, rows: Vector, snapshots: Matrix, tol: float) -> Vector:
    """For each term, the deviations that cover the model's misses of the `snapshots`, wherever a row would pass."""
    visits = model.frame.visits.ravel()
    nodes = np.flatnonzero(visits)
    least = least_caution(model.frame, snapshots.shape[1])
    tiny = np.finfo(float).eps
    ratios = []
    weights = []
    for row, snapshot in zip(rows, snapshots):
        predicted, errors = model.snapshot(row, nodes)
        misses = np.abs(snapshot.reshape(len(least), -1)[:, nodes] - predicted) - _FLOOR_IN_CHECKS * errors.floor
        ratios.append(misses / np.maximum(errors.deviation, tiny * tol))
        weights.append(visits[nodes] * (errors.total(least)[LEVEL] <= tol) + tiny)
    all_ratios = np.hstack(ratios)
    order = np.argsort(all_ratios, axis=1)
    below = np.cumsum(np.hstack(weights)[order], axis=1)
    covering = np.argmax(below >= _COVERED * below[:, -1:], axis=1)
    return np.maximum([own[ranks[rank]] for own, ranks, rank in zip(all_ratios, order, covering)], least)
