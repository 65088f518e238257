"""A problem's points, read off one march: between its steps, and between the sizes of cash dividend that it solves."""

from typing import NamedTuple

import numpy as np

from fom.early_exercise import Decision, Located, decide_today
from fom.equation import apply_operator, coefficients_of
from fom.fd.core.grid import Grid
from fom.fd.core.march import NO_SHIFT, march
from fom.fd.core.settings import FiniteDifferences
from fom.fd.core.time_steps import Stretch, count_steps, times_of
from fom.fd.readout.dividend_sizes import DividendSizes
from fom.fd.readout.free_boundary import floor_of
from fom.fd.readout.interpolation import read
from fom.greeks import BY_MATURITY, VALUE
from fom.market import Rates
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector
from fom.support.interpolation import lagrange

_STEPS_READ = 4  # around a maturity


class Sample(NamedTuple):
    values: Matrix  # (VALUE or SENSITIVITIES, points)
    sharing_errors: Matrix  # of the interpolation between the cash dividends
    continuing: Matrix  # as a `Reading`'s, for each size of cash dividend that is solved
    clearance: Vector  # the nearest to 0 of all the readings that went into the point, and 0 if they disagree
    edge: Vector
    regions: list[Matrix | None]  # the exercised nodes of each field that was read

    def decide(self, problem: Problem, continuing: Matrix) -> Decision:
        """Exercise today, for sensitivities that are this sample's or were extrapolated from it."""
        return decide_today(problem.option, problem.spots, continuing, Located(self.clearance, self.values))


def sample(
    problem: Problem,
    grid: Grid,
    settings: FiniteDifferences,
    plan: list[Stretch],
    terms: int,
    sizes: DividendSizes,
    shift: Rates = NO_SHIFT,
    locating: bool = True,
    unshifted: Sample | None = None,
) -> Sample:
    """The solution at the problem's points, with `shift` added to the rates.

    Without `locating` it does not look for the exercise boundary, which a bare price can do without.
    The `unshifted` sample lends its exercise regions. The reading would otherwise jump as a node changes sides.
    """
    floor = floor_of(problem.option, grid.spots) if locating else None
    size = len(problem.spots)
    values = np.zeros((len(sizes.scales), terms, size))
    continuing = np.zeros((len(sizes.scales), size))
    lowest = np.full(size, np.inf)  # of the clearances
    highest = np.full(size, -np.inf)
    edge = np.full(size, np.nan)
    regions: list[Matrix | None] = []

    shares = _time_shares(problem, plan)
    marching = march(problem, grid, settings, plan, list(shares), sizes.scales.tolist(), shift)
    for (points, in_time), fields in zip(shares.values(), marching):
        spots = problem.spots[points]
        variances = problem.variances[points]
        for field, own, own_continuing, in_cash in zip(fields, values, continuing, sizes.weights[points].T):
            if unshifted is not None:
                regions.append(unshifted.regions[len(regions)])
            else:
                regions.append(None if floor is None else floor.exercised(field))
            found = read(field, grid, spots, variances, terms, floor, regions[-1])
            own[: len(found.values), points] += in_time * found.values
            own_continuing[points] += in_time * found.continuing
            if floor is not None:
                counts = in_cash != 0
                counted = points[counts]
                lowest[counted] = np.minimum(lowest[counted], found.clearance[counts])
                highest[counted] = np.maximum(highest[counted], found.clearance[counts])
                has_edge = counts & ~np.isnan(found.edge)
                edge[points[has_edge]] = found.edge[has_edge]
    if terms != VALUE:
        # Time decay comes from the equation. A difference over the last steps would ring beside an exercise boundary.
        today = coefficients_of(problem.model, problem.periods[0].rates)
        for own in values:
            own[BY_MATURITY] = apply_operator(today, problem.variances, own)

    shared = sizes.interpolate(values)
    return Sample(
        values=shared.values,
        sharing_errors=shared.errors,
        continuing=continuing,
        clearance=np.where(lowest > 0, lowest, np.minimum(highest, 0.0)),
        edge=edge,
        regions=regions,
    )


def _time_shares(problem: Problem, plan: list[Stretch]) -> dict[int, tuple[Vector, Vector]]:
    """For each step that is read, in their order: the points that take a share of it, and those shares."""
    size = len(problem.spots)
    count = count_steps(plan)
    if problem.maturities.min() == problem.option.maturity:
        return {count - 1: (np.arange(size), np.ones(size))}
    times = times_of(plan)
    times[-1] = problem.option.maturity  # not its rounding
    # The price is smoother in the root of the time.
    first, weights = lagrange(np.sqrt(times), np.sqrt(problem.maturities), _STEPS_READ, 0)
    weights = weights[:, 0]
    steps = first[:, None] + np.arange(weights.shape[1])
    shares = {}
    for step in np.unique(steps[weights != 0]).tolist():
        points, places = np.nonzero((steps == step) & (weights != 0))
        shares[step] = points, weights[points, places]
    return shares
