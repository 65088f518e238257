"""Hold-out validation: the safety factors on a model's deviations, from solves that it did not learn from."""

from typing import NamedTuple

import numpy as np

from fom.greeks import DERIVATIVES_SAFETY_FACTOR, SLOPE
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.multi_fidelity import Errors, MultiFidelity
from rom.options.scenarios.subsample import Subsample

LEAST_CHECKS = 6
_MOST_CHECKS = 48
# Of what a family costs otherwise. One that is hard to reduce has rare large misses, and can afford to look for them.
_CHECKING_SHARE = 0.06
_UNSURE = 8  # times the checks that are drawn from them: so many of the subsample's rows count as the least sure

_LEAST_SAFETY_FACTOR = 3.5  # a regression's error is so many deviations, or as many as the checks call for
_SAFETY_FACTOR_AT_A_KINK = 5.0  # with early exercise the misses have heavier tails than a few checks can show
_RAISE = 1.1  # of a safety factor that falls short
_MOST_RAISES = 50
# Shares of the checks' nodes, by the rows at each.
_UNCOVERED = 0.015  # whose error may fall short of their miss
_BREACHES = 3e-4  # that may pass with a miss near the tolerance or beyond
_NEAR_BREACH = 0.85  # of the tolerance: the rest is for the fine solve's own error
_FLOOR_IN_CHECKS = 0.25  # a fine solve is itself this noisy


class Checks(NamedTuple):
    """Rows, with a fine and a coarse snapshot of each."""

    rows: Vector
    fine: Matrix
    coarse: Matrix


def least_safety_factors(frame: Frame, terms: int) -> Vector:
    safety = np.full(terms, _SAFETY_FACTOR_AT_A_KINK if frame.family.has_kinks else _LEAST_SAFETY_FACTOR)
    safety[SLOPE:] *= DERIVATIVES_SAFETY_FACTOR
    return safety


def check_count(family_cost: float, check_cost: float) -> int:
    return int(np.clip(_CHECKING_SHARE * family_cost / check_cost, LEAST_CHECKS, _MOST_CHECKS))


def rows_to_check(
    subsample: Subsample, count: int, deviations: Vector, is_passing: Vector, known: Vector, random: np.random.Generator
) -> Vector:
    """Half among the passing rows with the largest deviations, and half at random.

    `deviations` and `is_passing` are for the subsample's rows. None has the equation of a `known` row.
    """
    deviations = np.where(is_passing, deviations, 0.0)
    is_unsure = is_passing & (deviations >= np.sort(deviations)[-_UNSURE * (count // 2) :][0])
    unsure = subsample.draw(is_unsure, count // 2, known, random)
    others = subsample.draw(is_passing, count - len(unsure), np.concatenate([known, unsure]), random)
    return np.concatenate([unsure, others])


class _Misses(NamedTuple):
    """Of the shape (terms, nodes of all the checks)."""

    by_model: Matrix
    with_own_solve: Matrix


def safety_factors_by(model: MultiFidelity, checks: Checks, tol: float) -> Vector:
    """For each term, the smallest safety factor that covers the validation errors."""
    visits = model.frame.visits.ravel()
    nodes = np.flatnonzero(visits)
    weights = np.tile(visits[nodes], len(checks.rows)) / (visits.sum() * len(checks.rows))
    misses, errors = _misses(model, checks, nodes)
    own_errors = errors.with_own_solve()

    def shortfalls(safety: Vector) -> Vector:
        """Whether each term needs more."""
        total = errors.total(safety)
        by_model = total[PRICE] <= tol
        stated = np.where(by_model, total, own_errors.total(safety))
        miss = np.where(by_model, misses.by_model, misses.with_own_solve)
        passing = weights * (stated[PRICE] <= tol)
        noise = _FLOOR_IN_CHECKS * errors.floor
        is_short = (miss - noise > stated) @ passing > _UNCOVERED * passing.sum()
        is_short[PRICE] |= (miss[PRICE] > _NEAR_BREACH * tol) @ passing > _BREACHES
        return is_short

    safety = least_safety_factors(model.frame, checks.fine.shape[1])
    for _ in range(_MOST_RAISES):
        is_short = shortfalls(safety)
        if not is_short.any():
            break
        safety[is_short] *= _RAISE
    return safety


def _misses(model: MultiFidelity, checks: Checks, nodes: Vector) -> tuple[_Misses, Errors]:
    misses = []
    errors = []
    for row, *snapshots in zip(*checks):
        fine, coarse = (snapshot.reshape(len(snapshot), -1)[:, nodes] for snapshot in snapshots)
        predicted, correction, own_errors = model.snapshot(row, nodes)
        misses.append(_Misses(np.abs(fine - predicted - correction), np.abs(fine - coarse - correction)))
        errors.append(own_errors)
    return _Misses(*np.concatenate(misses, axis=-1)), Errors(*np.concatenate(errors, axis=-1))
