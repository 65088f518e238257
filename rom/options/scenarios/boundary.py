"""Front fixing: whether to hold today's exercise boundary still on the lattice, from very coarse pilot solves."""

import numpy as np

from fom.contracts import American, Call, Put
from fom.greeks import VALUE
from fom.pde.fidelities import FidelitiesFor
from fom.pde.problem import Problem
from fom.result import PRICE
from fom.support.arrays import Vector
from fom.support.threads import in_parallel
from rom.options.scenarios.costs import Account
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.lattice import Refinement, Stretch, fit_stretch
from rom.options.scenarios.pod_process import fit_pod_process
from rom.options.scenarios.subsample import Subsample

_PILOT_COST = 0.17
_PILOT_SHARES = np.array([0.001, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999])  # of the rows, below the variances that it reads
_BEYOND = 0.005  # of the rows: a boundary that fewer lie beyond is not worth following
_FARTHEST = 3.0  # times the deepest row's distance from the strike: a boundary beyond that counts as vanished
_FARTHER_THAN_USUAL = 1.6  # and so does one so many times farther than the median at its variance
_MOST_VANISHED = 0.5  # of the pilots' readings
_FAINT = 0.01  # of the tolerance
# A stretch may make the pilots this many times harder to predict. The kink that it removes shows only with more solves.
_MOST_HARDER = 3.0


def follow_boundary(
    subsample: Subsample, fidelities_for: FidelitiesFor, rows: Vector, tol: float, account: Account
) -> Stretch | None:
    """The stretch that holds the boundary still, if one helps. `rows` span the equations, and the first is typical."""
    family = subsample.family
    option = family.batch.option
    if not isinstance(option.exercise, American) or not isinstance(option.payoff, Call | Put) or option.barrier:
        return None
    side = 1.0 if isinstance(option.payoff, Call) else -1.0
    depths = side * np.log(family.spots)
    if depths.max() <= 0:
        return None
    farthest = _FARTHEST * depths.max()
    variances = np.quantile(family.variances, _PILOT_SHARES)
    problems = [family.problem(row, np.exp(side * np.linspace(0, farthest, len(variances))), variances) for row in rows]
    boundary_of = fidelities_for(problems, None, tol, VALUE).exercise_boundary
    if boundary_of is None:
        return None

    def distances(problem: Problem) -> Vector:
        found = side * np.log(boundary_of(problem))
        return np.where((found > 0) & (found < farthest), found, farthest)

    typical = distances(problems[0])
    account.pay(_PILOT_COST, solves=1)
    if np.mean(depths > np.interp(family.variances, variances, typical)) < _BEYOND:
        return None
    found = np.concatenate([typical, *in_parallel(distances, problems[1:])])
    account.pay(_PILOT_COST * len(rows[1:]), len(rows[1:]))
    # Where the boundary races away it leaves few rows beside it, and following it would only distort the rest.
    usual = np.tile(np.median(found.reshape(len(rows), -1), axis=0), len(rows))
    is_found = (found < farthest) & (found < _FARTHER_THAN_USUAL * usual)
    if np.mean(~is_found) > _MOST_VANISHED:
        return None
    points = np.repeat(family.points[rows], len(variances), axis=0)
    stretch = fit_stretch(points[is_found], np.tile(variances, len(rows))[is_found], side * found[is_found])
    if is_found.all():
        return stretch

    # Before a dividend the boundary can race away as the rate falls, and leave the prices much as they were.
    account.pay(2 * _PILOT_COST * len(rows), 2 * len(rows))
    stretched, plain = (_deviation(subsample, fidelities_for, rows, each, tol) for each in (stretch, None))
    return None if stretched > _MOST_HARDER * plain else stretch


def _deviation(
    subsample: Subsample, fidelities_for: FidelitiesFor, rows: Vector, stretch: Stretch | None, tol: float
) -> float:
    """The typical one, of a model of the pilots alone."""
    frame = Frame.of(subsample.family, rows[0], stretch, Refinement())
    coarsest, *_ = fidelities_for([frame.problem(row) for row in rows], None, tol, VALUE).coarse
    snapshots = frame.snapshots(coarsest.solve, rows)
    if not np.isfinite(snapshots).all():
        return np.inf
    model = fit_pod_process(frame, rows, snapshots, np.array([_FAINT * tol]))
    deviations = model.deviations(model.process(subsample.family.points[subsample.rows]), frame.nodes[subsample.rows])
    return subsample.median(deviations.of_regression[PRICE])
