"""Prices at many spots and maturities from QuantLib's operators and schemes, with as few solves as they allow.

Its engines solve once for each option. The parts that they are made of give every spot from one solve, and
every maturity from one march, since the equation does not depend on the date.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from experiments.benchmarks.quantlib import terms
from experiments.benchmarks.quantlib.grids import Grid, Pricer, Stepping, grid_ladders
from experiments.benchmarks.search import Ladder
from fom import American, Heston, Market, Option
from fom.support.arrays import Matrix, Vector

# As in QuantLib's engines: the mesh reaches 1.5 times the normal quantile of 1e-4, and is denser at the strike.
_DEVIATIONS = 1.5 * 3.719
_DENSITY = 0.1
# QuantLib's nodes follow the variance's later distribution, and can end below a high v0. They are stretched to this
# multiple of it.
_ABOVE_V0 = 1.5
_CUBIC_NODES = 4


def _mesher(
    option: Option, process: Any, v0: float, spots: Vector, maturity: float, grid: Grid
) -> tuple[Any, Vector, Vector]:
    """QuantLib's mesh, with its nodes in the log of the spot and in the variance."""
    ql = terms.library()
    fitted = ql.FdmHestonVarianceMesher(grid.variances, process, maturity)
    variances = np.array(fitted.locations())
    variances *= max(1.0, _ABOVE_V0 * v0 / variances[-1])
    reach = _DEVIATIONS * fitted.volaEstimate() * np.sqrt(maturity)
    low = np.log(spots.min()) - reach if option.barrier is None else np.log(option.barrier.ends[0])
    high = np.log(spots.max()) + reach
    in_spot = ql.Concentrating1dMesher(low, high, grid.spots, (np.log(option.payoff.scale), _DENSITY))
    mesher = ql.FdmMesherComposite(in_spot, ql.Predefined1dMesher(variances.tolist()))
    return mesher, np.array(in_spot.locations()), variances


def _march(option: Option, model: Heston, market: Market, maturities: Vector, grid: Grid, stepping: Stepping) -> Matrix:
    """A row of prices for each of the rising `maturities`. The grid's steps are taken between each and the next."""
    from scipy.interpolate import RectBivariateSpline

    ql = terms.library()
    spots = np.unique(market.spot)
    last = float(maturities[-1])
    process = terms.process(model, terms.flat_curve(market.rate), terms.flat_curve(market.dividend), 1.0)
    mesher, log_spots, variances = _mesher(option, process, float(model.v0), spots, last, grid)
    payoff = ql.FdmLogInnerValue(terms.payoff_of(option), mesher, 0)
    edges = ql.FdmBoundaryConditionSet()
    conditions = ql.FdmStepConditionVector()
    if option.barrier is not None:
        edges.append(ql.FdmDirichletBoundary(mesher, 0.0, 0, ql.FdmBoundaryCondition.Lower))
    if option.exercise == American():
        conditions.append(ql.FdmAmericanStepCondition(mesher, payoff))
    solver = ql.FdmBackwardSolver(
        ql.FdmHestonOp(mesher, process), edges, ql.FdmStepConditionComposite([], conditions), stepping.description()
    )

    node = mesher.layout().begin()
    averaged_payoff = []
    for _ in log_spots:
        averaged_payoff.append(payoff.avgInnerValue(node, last))
        node.increment()
    values = ql.Array(averaged_payoff * grid.variances)

    # Only the lines about today's variance are read, as reading an Array from Python is slow.
    first_line = int(np.clip(np.searchsorted(variances, model.v0) - 2, 0, grid.variances - _CUBIC_NODES))
    lines = slice(first_line, first_line + _CUBIC_NODES)
    rows: list[Vector] = []
    reached = 0.0
    for maturity in maturities.tolist():
        damping_steps = 0 if rows else stepping.damping_steps
        solver.rollback(values, last - reached, last - maturity, grid.steps, damping_steps)
        reached = maturity
        near = np.array([values[i] for i in range(lines.start * grid.spots, lines.stop * grid.spots)])
        spline = RectBivariateSpline(variances[lines], log_spots, near.reshape(_CUBIC_NODES, grid.spots))
        rows.append(spline(model.v0, np.log(spots))[0])
    return np.array(rows)


def surface_pricer(
    option: Option, model: Heston, market: Market, one_march: bool, grid: Grid, stepping: Stepping
) -> Pricer:
    """Every spot at the first maturity, then at the second, and so on. A barrier is a lower one that knocks out."""
    maturities = np.unique(option.maturity)
    marches = [maturities] if one_march else np.split(maturities, len(maturities))
    return lambda: np.concatenate([_march(option, model, market, some, grid, stepping) for some in marches]).ravel()


def surface_ladders(option: Option, model: Heston, market: Market) -> Iterator[Ladder]:
    """One march takes the fewest steps, but a solve for each maturity has a mesh that fits it."""
    yield from grid_ladders(option, partial(surface_pricer, option, model, market, True), ", one march")
    yield from grid_ladders(option, partial(surface_pricer, option, model, market, False), ", a solve a maturity")
