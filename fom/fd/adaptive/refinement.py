"""ADI driven to a tolerance. Points share a ladder of grids while that pays, and hard ones then get their own."""

import math
from typing import NamedTuple

import numpy as np

from fom.fd.adaptive.levels import COARSEST, TAIL_ERROR, tail_for
from fom.fd.adaptive.richardson import MOST_NODE_STEPS, RUNGS, Ladder
from fom.fd.core.grid import layout
from fom.fd.readout.dividend_sizes import choose_sizes
from fom.greeks import CURVATURE, SENSITIVITIES, VALUE, WITH_RHOS
from fom.pde.fidelities import Zoom
from fom.pde.problem import Problem, with_neighbours
from fom.result import PRICE, Estimate
from fom.support.arrays import Vector, groups
from fom.support.threads import in_parallel

# Second derivatives need a finer grid than a price that is merely within a loose tolerance. So the ladder goes on to
# this level, unless gamma's error is within a share of a call's gamma at the money.
_GREEKS_LEVEL = 12
_GAMMA_SHARE = 0.02
_GAMMA_EDGE = 1.0  # deviations from the exercise boundary, within which one more level would gain too little
_CLEAR_CELLS = 1.0  # from the exercise boundary: closer than this, only a zoom tells on which side a point lies
_MOST_SHARING = 0.5  # of the tolerance: beyond it, refining a shared solve is in vain
_NEAR_EDGE = 0.35  # deviations of the spot from the exercise boundary, within which its error is the largest
_SAME_VARIANCE = 1.5  # points whose variances are within this ratio have about the same boundary
_MUCH_SHORTER = 0.6  # of a shared solve's maturity: a grid fitted to so short a one saves more than a new ladder costs


class _Part(NamedTuple):
    """Points that get a ladder of their own."""

    points: Vector
    zoom: Zoom | None = None


def solve_to_tolerance(problem: Problem, tol: float, terms: int, zoom: Zoom | None = None) -> Estimate:
    points = with_neighbours(problem)
    tail = tail_for(tol)
    fitted = layout(problem, COARSEST, tail, zoom)
    ladder = Ladder(points, fitted, min(terms, SENSITIVITIES), choose_sizes(points, tol))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(RUNGS - 1):
            ladder.climb()
        while True:
            ladder.climb()
            found = ladder.estimate()
            is_open = ~(found.errors[PRICE] + TAIL_ERROR * tail <= tol)
            parts = _parts(problem, ladder, is_open, tol, zoom)
            is_staying = np.ones(len(is_open), dtype=bool)
            for part in parts:
                is_staying[part.points] = False
            if terms != VALUE and ladder.level < _GREEKS_LEVEL:
                is_open |= _has_rough_gamma(problem, ladder, found)
            if not (is_open & is_staying).any() or ladder.next_node_steps > MOST_NODE_STEPS:
                break
        if terms == WITH_RHOS:
            found = ladder.estimate(with_rhos=True) if is_staying.any() else _blank(terms, len(is_open))
    found.errors[PRICE] += TAIL_ERROR * tail

    def solve_apart(part: _Part) -> None:
        own = solve_to_tolerance(problem.take(part.points).fitted_to_points(), tol, terms, part.zoom)
        found.values[:, part.points] = own.values
        found.errors[:, part.points] = own.errors

    in_parallel(solve_apart, parts)
    return found


def _has_rough_gamma(problem: Problem, ladder: Ladder, found: Estimate) -> Vector:
    deviations = problem.deviations()
    at_the_money = 1 / (math.sqrt(2 * math.pi) * deviations)
    is_smooth = found.errors[CURVATURE] <= _GAMMA_SHARE * at_the_money
    return ~(is_smooth | _is_near_edge(problem, ladder, _GAMMA_EDGE) | (ladder.clearance < np.inf))


def _is_near_edge(problem: Problem, ladder: Ladder, deviations: float) -> Vector:
    return np.abs(np.log(ladder.edge / problem.spots)) < deviations * problem.deviations()


def _blank(terms: int, size: int) -> Estimate:
    return Estimate(np.zeros((terms, size)), np.zeros((terms, size)))


def _parts(problem: Problem, ladder: Ladder, is_open: Vector, tol: float, zoom: Zoom | None) -> list[_Part]:
    """The points that more of the shared ladder would serve badly. Each part is smaller, or is the first to zoom."""
    scales = np.ones(len(is_open)) if problem.cash_scales is None else problem.cash_scales
    is_unsure = np.zeros(len(is_open), dtype=bool)
    if ladder.terms != VALUE:
        is_unsure = np.abs(ladder.clearance) < _CLEAR_CELLS  # whatever the price does, gamma is about to jump
    if not (is_open | is_unsure).any():
        return []

    parts = []
    is_left = is_open.copy()
    is_kinked = is_open & (ladder.sharing_errors[PRICE] > _MOST_SHARING * tol)
    if zoom is None:
        is_near = _is_near_edge(problem, ladder, _NEAR_EDGE)
        needs_zoom = (is_open & is_near) | is_unsure
        parts += _zooms(problem, np.flatnonzero(needs_zoom), np.where(is_near, ladder.edge, problem.spots))
        is_left &= ~needs_zoom
        is_kinked &= ~needs_zoom
    elif ladder.sizes.error_weights.any():
        is_kinked |= ladder.clearance == 0  # exercised with some of the dividends, and not with others

    # Each half of the range of dividends is smoother, or so small that it is solved exactly.
    kinked = np.flatnonzero(is_kinked)
    if len(kinked):
        is_upper = scales[kinked] > 0.5 * (scales[kinked].min() + scales[kinked].max())
        parts += [_Part(kinked[group], zoom) for group in groups([is_upper], len(kinked))]

    rest = np.flatnonzero(is_left & ~is_kinked)
    if len(rest):
        is_shorter = problem.maturities[rest].max() < _MUCH_SHORTER * problem.option.maturity
        has_fewer_fields = 2 * len(np.unique(scales[rest])) <= len(ladder.sizes.scales)
        if is_shorter or has_fewer_fields:
            parts.append(_Part(rest, zoom))
    return parts


def _zooms(problem: Problem, points: Vector, edges: Vector) -> list[_Part]:
    """A part for each place on the boundary. `edges` holds the nearest one for each of the problem's points."""
    if len(points) == 0:
        return []
    own = problem.take(points)
    edges = edges[points]
    deviations = own.deviations()
    variances = own.variances + deviations**2 / own.maturities  # today's and the mean, so that none is 0
    bands = np.round(np.log(variances / variances.max()) / math.log(_SAME_VARIANCE))
    parts = []
    for alike in groups([own.maturities, bands], len(points)):
        sides = np.round(np.log(edges[alike] / np.median(edges[alike])) / deviations[alike])  # there may be two edges
        for side in groups([sides], len(alike)):
            chosen = alike[side]
            spot = np.median(0.5 * (edges[chosen] + own.spots[chosen]))
            parts.append(_Part(points[chosen], Zoom(float(spot), float(np.median(own.variances[chosen])))))
    return parts
