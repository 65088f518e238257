"""The domain and grading for a problem, from which grids of any fineness are cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fom.contracts import American, European, Option, Struck, continuous_barriers
from fom.equation import highest_variance
from fom.fd.core.settings import FiniteDifferences
from fom.pde.domain import spot_range
from fom.pde.fidelities import Zoom
from fom.pde.grading import Focus, Grading, Pin
from fom.pde.problem import Problem
from fom.support.arrays import Vector

# With a multiple of this many cells, a fitted grid with no barrier has a node on the strike.
SPOT_CELLS = 16
_USUAL_TAIL = 1e-6  # the chance of leaving the domain, where no tolerance sets it

# Where the price is held at a level of the spot, it is singular at v = 0 for all time. Such a level gets a focus
# this much narrower than the strike's, with this share of its cells, and v = 0 gets a narrower one too.
_HELD_NARROWING = 0.1
_HELD_WEIGHT = 0.5
_VARIANCE_WIDTH = 0.5  # of the typical variance
_HELD_VARIANCE_WIDTH = 0.1
# The strike's focus spans these shares of what moves its kink. Less serves the strike, and more the points far off.
_WIDTH_BY_NOISE = 0.8  # of a deviation of the log spot
_WIDTH_BY_DRIFT = 0.5  # of the way that the drift carries it
_WIDTH_BY_WING = 0.5  # of the distance to a payoff's other kinks
# Beside the exercise boundary, these cut the error four times on random puts. Half or twice each changed it little.
_ZOOM_SPOT_WIDTH = 0.15  # in deviations of the log spot
_ZOOM_SPOT_WEIGHT = 2.0
_ZOOM_VARIANCE_WIDTH = 0.15  # as a share of the variance there
_ZOOM_VARIANCE_WEIGHT = 1.0
# These keep a domain that is widened, and the squares of its spots, far from overflow.
_MOST_SINH_ARGUMENT = 30
_MOST_REACH = 100.0  # in the log of the spot
_NARROWEST = 1e-7  # in the log of the spot: a narrower focus would take the cells of all the rest


class Grid(NamedTuple):
    spots: Vector
    variances: Vector
    corner: int | None = None  # the node in the spot at which the solution keeps a kink


@dataclass(frozen=True)
class Layout:
    ends: tuple[float, float]  # in the log of the spot if `logarithmic`
    logarithmic: bool
    in_spot: Grading
    highest_variance: float
    in_variance: Grading
    pins: tuple[Pin, ...] = ()
    corner: Pin | None = None  # one of them

    def grid(self, spot_cells: int, variance_cells: int) -> Grid:
        nodes = self.in_spot.nodes(*self.ends, spot_cells, self.pins)
        variances = self.in_variance.nodes(0.0, self.highest_variance, variance_cells)
        corner = None if self.corner is None else round(self.corner.fraction * spot_cells)
        return Grid(np.exp(nodes) if self.logarithmic else nodes, variances, corner)


def covering(problems: Sequence[Problem], settings: FiniteDifferences, tail: float = _USUAL_TAIL) -> FiniteDifferences:
    """The settings, with what they leave open of the domain made wide enough for all the problems."""
    lows, highs = zip(*(spot_range(problem, tail) for problem in problems))
    top = max(highest_variance(problem.model, problem.option.maturity, tail) for problem in problems)
    return replace(
        settings,
        spot_range=settings.spot_range or (min(lows), max(highs)),
        highest_variance=settings.highest_variance or top,
    )


def layout(
    problem: Problem, settings: FiniteDifferences, tail: float = _USUAL_TAIL, zoom: Zoom | None = None
) -> Layout:
    """For any multiple of `settings.spot_cells`. `tail` is the error that truncating a fitted domain may cause."""
    option = problem.option
    top = settings.highest_variance or highest_variance(problem.model, option.maturity, tail)
    lower, upper = continuous_barriers(option)
    low, high = settings.spot_range or spot_range(problem, tail)
    low = lower or low
    high = upper if upper < math.inf else high
    if settings.grid == "uniform":
        return Layout((low, high), logarithmic=False, in_spot=Grading(), highest_variance=top, in_variance=Grading())

    peak = _exercised_peak(option, low, high)
    has_corner = peak is not None and isinstance(option.exercise, American)
    cuts = _dated_levels(option, low, high)
    typical, deviation = problem.smoothing()
    is_held = has_corner or (lower, upper) != (0, math.inf)
    variance_width = typical * problem.sharpness() * (_HELD_VARIANCE_WIDTH if is_held else _VARIANCE_WIDTH)
    in_variance = Grading((Focus(0.0, variance_width),))
    foci = _spot_foci(problem, peak, cuts)
    if zoom is not None:
        foci.append(Focus(zoom.spot, _ZOOM_SPOT_WIDTH * deviation * math.sqrt(problem.sharpness()), _ZOOM_SPOT_WEIGHT))
        width = max(_ZOOM_VARIANCE_WIDTH * zoom.variance, _HELD_VARIANCE_WIDTH * variance_width)
        in_variance = Grading((*in_variance.foci, Focus(zoom.variance, width, _ZOOM_VARIANCE_WEIGHT)))

    logarithmic = low > 0
    if logarithmic:
        grading = Grading(tuple(focus._replace(centre=math.log(focus.centre)) for focus in foci))
        ends = math.log(low), math.log(high)
    else:
        grading = Grading(tuple(focus._replace(width=focus.centre * focus.width) for focus in foci))
        ends = low, high
    pins = tuple(grading.pins(*ends, _pinned(cuts, peak, logarithmic), settings.spot_cells))
    if not pins and len(foci) == 1 and settings.spot_range is None:
        ends = _node_on_focus(grading.foci[0], *ends)
    corner = next(pin for pin in pins if not pin.midway) if has_corner else None
    return Layout(ends, logarithmic, grading, top, in_variance, pins, corner)


def _pinned(cuts: list[float], peak: float | None, logarithmic: bool) -> dict[float, bool]:
    """The places that every grid has to respect, and whether each lies midway between two nodes or on one."""
    # A barrier's date cuts the price, and a cut through the cell of a node would be an error of the first order.
    midway = {level: True for level in cuts if peak is None or abs(level / peak - 1) > _NARROWEST}
    if peak is not None:
        midway[peak] = False
    return {math.log(spot) if logarithmic else spot: is_midway for spot, is_midway in midway.items()}


def _dated_levels(option: Option, low: float, high: float) -> list[float]:
    """Those of a barrier that is watched on dates, if they lie in the domain."""
    if option.barrier is None or option.barrier.times is None:
        return []
    return [level for level in option.barrier.ends if low * (1 + _NARROWEST) < level < high * (1 - _NARROWEST)]


def _exercised_peak(option: Option, low: float, high: float) -> float | None:
    """Early exercise at a peak that is no node would miss it by a part of a cell: an error of the first order."""
    peak = option.payoff.peak
    if peak is None or isinstance(option.exercise, European):
        return None
    return peak if low * (1 + _NARROWEST) < peak < high * (1 - _NARROWEST) else None


def _spot_foci(problem: Problem, peak: float | None, cuts: list[float]) -> list[Focus]:
    """Centres are spots, and widths are in the log of the spot."""
    option = problem.option
    _, deviation = problem.smoothing()
    width = _WIDTH_BY_NOISE * deviation * problem.sharpness()
    width += _WIDTH_BY_DRIFT * abs(problem.drift) * problem.maturities.min()
    centre = option.payoff.strike if isinstance(option.payoff, Struck) else problem.market.spot
    wings = [abs(math.log(kink.strike / centre)) for kink in option.payoff.legs().kinks]
    foci = [Focus(centre, max([width, *(_WIDTH_BY_WING * wing for wing in wings)]))]

    narrow = _HELD_NARROWING * width
    jumps = [0.0, *(period.end for period in problem.periods[:-1] if period.jumps), option.maturity]
    to_first_date = deviation * math.sqrt(jumps[1] / option.maturity)
    between_dates = deviation * math.sqrt(np.median(np.diff(jumps)) / option.maturity)
    for level in [*(end for end in continuous_barriers(option) if 0 < end < math.inf), *cuts]:
        # A date leaves a jump at the barrier. If it comes soon, only fine cells keep that clear of the points.
        to_points = float(np.abs(np.log(problem.spots / level)).min())
        clear = max(to_first_date, _HELD_NARROWING * to_points, _NARROWEST)
        to_peak = math.inf if peak is None else abs(math.log(level / peak))  # a gap needs cells too
        if to_peak <= _NARROWEST:  # there is none: the two share a node
            to_peak = max(narrow, _NARROWEST)
        if cuts:
            smoothed = max(between_dates * problem.sharpness(), _NARROWEST)  # how far a cut spreads until the next
            foci.append(Focus(level, min(smoothed, clear, to_peak)))
        else:
            foci.append(Focus(level, min(narrow, clear, to_peak), _HELD_WEIGHT))
    if peak is not None:
        # Between two close Bermudan dates the peak is smoothed over a distance that the grid has to see. An American
        # one stays sharp, and on cells so uneven its coarse grids would blow up.
        between_closest = deviation * math.sqrt(np.diff(jumps).min() / option.maturity)
        at_peak = narrow if isinstance(option.exercise, American) else min(narrow, between_closest)
        foci.append(Focus(peak, max(at_peak, _NARROWEST), _HELD_WEIGHT))
    return foci


def _node_on_focus(focus: Focus, low: float, high: float) -> tuple[float, float]:
    """Slightly wider ends, between which the focus lies a whole number of sixteenths of the way."""
    below = math.asinh((focus.centre - low) / focus.width)
    above = math.asinh((high - focus.centre) / focus.width)
    cells_below = min(max(round(SPOT_CELLS * below / (below + above)), 1), SPOT_CELLS - 1)
    cells_above = SPOT_CELLS - cells_below
    cell = max(below / cells_below, above / cells_above)

    def reach(cells: int) -> float:
        return min(focus.width * math.sinh(min(cells * cell, _MOST_SINH_ARGUMENT)), _MOST_REACH)

    return focus.centre - reach(cells_below), focus.centre + reach(cells_above)
