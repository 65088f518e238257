"""The domain and grading for a problem, from which grids of any fineness are cut."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.arrays import Vector
from fom.contracts import Struck
from fom.domain import highest_variance, spot_range
from fom.fd.settings import FiniteDifferences
from fom.grids import Focus, Grading
from fom.pde import Problem

# With a multiple of this many cells, a fitted grid with no barrier has a node on the strike.
SPOT_CELLS = 16


class Grid(NamedTuple):
    spots: Vector
    variances: Vector


@dataclass(frozen=True)
class Layout:
    ends: tuple[float, float]  # in the log of the spot if `logarithmic`
    logarithmic: bool
    in_spot: Grading
    highest_variance: float
    in_variance: Grading

    def grid(self, spot_cells: int, variance_cells: int) -> Grid:
        nodes = self.in_spot.nodes(*self.ends, spot_cells)
        variances = self.in_variance.nodes(0.0, self.highest_variance, variance_cells)
        return Grid(np.exp(nodes) if self.logarithmic else nodes, variances)


def layout(problem: Problem, settings: FiniteDifferences, tail: float = 1e-6) -> Layout:
    """`tail` is the error that the truncation of a fitted domain may cause."""
    option, model = problem.option, problem.model
    typical, deviation = problem.smoothing()
    top = settings.highest_variance or highest_variance(model, option.maturity, tail)
    lower, upper = (0.0, math.inf) if option.barrier is None else option.barrier.ends
    low, high = settings.spot_range or spot_range(problem, tail)
    low, high = lower or low, upper if upper < math.inf else high
    if settings.grid == "uniform":
        return Layout((low, high), False, Grading(), top, Grading())

    sharpness = problem.sharpness()
    width = 0.8 * deviation * sharpness + 0.5 * abs(problem.drift) * problem.maturities.min()
    centre = option.payoff.strike if isinstance(option.payoff, Struck) else problem.market.spot
    wings = [abs(math.log(kink.strike / centre)) for kink in option.payoff.legs().kinks]
    foci = [Focus(centre, max([width, *(0.5 * wing for wing in wings)]))]
    foci += [Focus(level, 0.1 * width, 0.5) for level in (lower, upper) if 0 < level < math.inf]
    in_variance = Grading((Focus(0.0, typical * sharpness * (0.5 if option.barrier is None else 0.1)),))
    if low == 0:
        linear = Grading(tuple(Focus(at, at * spread, weight) for at, spread, weight in foci))
        return Layout((low, high), False, linear, top, in_variance)
    grading = Grading(tuple(focus._replace(centre=math.log(focus.centre)) for focus in foci))
    ends = math.log(low), math.log(high)
    if option.barrier is None and settings.spot_range is None:
        ends = _node_on_focus(grading.foci[0], *ends)
    return Layout(ends, True, grading, top, in_variance)


def _node_on_focus(focus: Focus, low: float, high: float) -> tuple[float, float]:
    """Slightly wider ends, between which the focus lies a whole number of sixteenths of the way."""
    below, above = math.asinh((focus.centre - low) / focus.width), math.asinh((high - focus.centre) / focus.width)
    left = min(max(round(SPOT_CELLS * below / (below + above)), 1), SPOT_CELLS - 1)
    cell = max(below / left, above / (SPOT_CELLS - left))
    reach = [min(focus.width * math.sinh(min(cells * cell, 30)), 100.0) for cells in (left, SPOT_CELLS - left)]
    return focus.centre - reach[0], focus.centre + reach[1]
