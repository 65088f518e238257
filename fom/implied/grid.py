"""Finite differences for Black-Scholes, on a grid that drifts and spreads as the log of the spot does.

The nodes lie at log(spot) = centre(t) + vol sqrt(age(t)) z, for fixed and equally spaced z. In s = log(age), a
discounted value obeys u_s + (u_zz - z u_z) / 2 = 0 whatever the vol and rates, which enter through the payoff alone.
So no drift is too strong for the grid, and it closes in on today's spot, however near the exercise boundary that is.

The steps are TR-BDF2. Early exercise is solved exactly at each stage, by the Brennan-Schwartz algorithm.
"""

import math
from typing import NamedTuple

import numpy as np

from fom.implied.contract import CALL, PUT, Contract
from fom.support.arrays import Vector
from fom.support.compiled import compiled

_REACH = 6.0  # deviations to each side. The spot ends beyond with a chance of 1e-9.
_HALF_CELLS = 24  # to each side, on level 1
_STEPS = 6  # on level 1, where there is one period
_FIRST_AGE = 3e-3  # of the maturity. A smaller one resolves today's boundary better, and takes steps from the rest.
_GRADING_POWER = 1 / 4  # steps are even in this power of the age: 0 would suit the grid, and 1 the payoff
_LEAST_SPOT = 2e-3  # of a dividend: a spot that it leaves below this is so rare and small that a line prices it

# TR-BDF2, with the split for which both stages have one matrix.
_SPLIT = 2 - math.sqrt(2)
_STAGE_WEIGHT = 1 / (_SPLIT * (2 - _SPLIT))


class Frames(NamedTuple):
    """The grid at the start of each period."""

    centres: Vector
    ages: Vector  # in years: the grid is as wide as the law of a spot that has diffused for so long


@compiled
def grid_price(contract: Contract, vol: float, level: int) -> float:
    """Cells and steps grow in proportion to `level`, and the error falls as its square."""
    half = _HALF_CELLS * level
    z = np.arange(-half, half + 1) * (_REACH / half)
    frames = _frames(contract, vol)
    last = len(contract.ends) - 1

    u = np.zeros(len(z))
    at_zero_spot = 1.0 if contract.side == PUT else 0.0
    for period in range(last, -1, -1):
        length = contract.ends[period] - contract.starts[period]
        dividend = contract.dividends[period]
        centre = frames.centres[period] + _log_drift(contract, period, vol) * length
        spots = np.exp(centre + vol * math.sqrt(frames.ages[period] + length) * z)
        if period == last:
            _pay_off(u, contract, spots, dividend)
        else:
            width = vol * math.sqrt(frames.ages[period + 1])
            u = _before_dividend(u, frames.centres[period + 1], width, at_zero_spot, contract.side, spots, dividend)
            if contract.american and contract.side == CALL and dividend > 0:
                _smoothed_maximum(u, 1 - 1 / spots)
        _march(u, z, contract, period, vol, frames, level)
        at_zero_spot *= math.exp(-contract.yields[period] * length)
        if contract.american and contract.side == PUT:
            at_zero_spot = max(at_zero_spot, 1.0)
    return contract.unit * u[half]


@compiled
def _log_drift(contract: Contract, period: int, vol: float) -> float:
    return contract.drifts[period] - 0.5 * contract.side * vol**2


@compiled
def _frames(contract: Contract, vol: float) -> Frames:
    """Each period's grid covers the paths whose noise stays within the reach. A dividend spreads their logs."""
    frames = Frames(np.empty(len(contract.ends)), np.empty(len(contract.ends)))
    first_age = _FIRST_AGE * contract.ends[-1]
    reach = _REACH * vol
    low = math.log(contract.spot) - reach * math.sqrt(first_age)
    high = math.log(contract.spot) + reach * math.sqrt(first_age)
    for period in range(len(contract.ends)):
        start = contract.starts[period]
        end = contract.ends[period]
        spread = reach * (math.sqrt(first_age + end) - math.sqrt(first_age + start))
        frames.centres[period] = 0.5 * (low + high)
        final_age = ((0.5 * (high - low) + spread) / reach) ** 2
        frames.ages[period] = max(final_age - (end - start), first_age + start)

        move = _log_drift(contract, period, vol) * (end - start)
        low += move - spread
        high += move + spread
        dividend = contract.dividends[period]
        if dividend > 0:
            low = math.log(max(math.exp(low) - dividend, _LEAST_SPOT * dividend))
            high = math.log(max(math.exp(high) - dividend, _LEAST_SPOT * dividend))
            high = max(high, low + 2 * reach * math.sqrt(first_age + end))
    return frames


@compiled
def _pay_off(u: Vector, contract: Contract, spots: Vector, dividend: float) -> None:
    """Fill zeros with the value just before a dividend at maturity, which an American call does not wait for."""
    if contract.side == PUT:
        _smoothed_maximum(u, 1 - np.maximum(spots - dividend, 0.0))
    else:
        lost = 0.0 if contract.american else dividend
        _smoothed_maximum(u, 1 - (1 + lost) / spots)


@compiled
def _smoothed_maximum(u: Vector, other: Vector) -> None:
    """Into `u`. A kink is averaged under a hat function, so that its place in its cell does not change the error."""
    gain = other - u
    for node in range(len(u)):
        u[node] = max(u[node], other[node])
    for node in range(len(u) - 1):
        if (gain[node] > 0) != (gain[node + 1] > 0):
            left = abs(gain[node])
            right = abs(gain[node + 1])
            u[node] += right * (right / (left + right)) ** 2 / 6
            u[node + 1] += left * (left / (left + right)) ** 2 / 6


@compiled
def _before_dividend(
    u: Vector, centre: float, width: float, at_zero_spot: float, side: float, spots: Vector, dividend: float
) -> Vector:
    """The values at `spots` just before the dividend, from `u` on the grid that follows it."""
    cells = len(u) - 1
    lowest = centre - _REACH * width
    lowest_spot = math.exp(lowest)
    cell = 2 * _REACH * width / cells
    before = np.empty(len(spots))
    for node in range(len(spots)):
        dropped = max(spots[node] - dividend, 0.0)
        if dropped <= lowest_spot:
            value = at_zero_spot + (u[0] - at_zero_spot) * dropped / lowest_spot
        else:
            value = _cubic(u, min((math.log(dropped) - lowest) / cell, cells))
        before[node] = value if side == PUT else value * dropped / spots[node]
    return before


@compiled
def _cubic(u: Vector, place: float) -> float:
    """Interpolate at a fractional index."""
    node = min(max(int(place), 1), len(u) - 3)
    x = place - node
    inner = (x + 1) * (x - 2) * ((x - 1) * u[node] - x * u[node + 1]) / 2
    outer = x * (x - 1) * ((x + 1) * u[node + 2] - (x - 2) * u[node - 1]) / 6
    return inner + outer


@compiled
def _march(u: Vector, z: Vector, contract: Contract, period: int, vol: float, frames: Frames, level: int) -> None:
    """From a period's end back to its start, in steps that are shortest at the end, where a kink may be."""
    first_age = _FIRST_AGE * contract.ends[-1]
    start = contract.starts[period]
    graded_start = (first_age + start) ** _GRADING_POWER
    graded_end = (first_age + contract.ends[period]) ** _GRADING_POWER
    share = (graded_end - graded_start) / contract.ends[-1] ** _GRADING_POWER
    steps = level * max(math.ceil(_STEPS * math.sqrt(share)), 1)

    # The operator's weights on the two neighbours of a node. The ends reflect.
    cell = z[1] - z[0]
    below = 0.5 / cell**2 + 0.25 * z / cell
    above = 0.5 / cell**2 - 0.25 * z / cell
    below[0] = 0.0
    above[-1] = 0.0

    size = len(u)
    pivots = np.empty(size)
    known = np.empty(size)
    stage = np.empty(size)
    rising = np.empty(size)
    falling = np.empty(size)
    payoff = np.full(size, -np.inf)
    age = frames.ages[period]
    earned = contract.yields[period]
    drift = _log_drift(contract, period, vol)

    later = contract.ends[period] - start
    u *= math.exp(-earned * later)
    for step in range(1, steps + 1):
        graded = graded_start + (graded_end - graded_start) * math.cos(0.5 * math.pi * step / steps)
        earlier = graded ** (1 / _GRADING_POWER) - first_age - start
        span = math.log((age + later) / (age + earlier))
        between = (age + later) * math.exp(-_SPLIT * span) - age
        weight = 0.5 * _SPLIT * span
        _factorise(pivots, below, above, weight)
        for is_second in (False, True):  # the trapezoidal stage, and then that of BDF2
            if contract.early[period]:
                time = earlier if is_second else between
                centre = frames.centres[period] + drift * time
                _fill_payoff(payoff, contract.side, centre, vol * math.sqrt(age + time), math.exp(-earned * time))
            if is_second:
                for node in range(size):
                    known[node] = u[node] + _STAGE_WEIGHT * (stage[node] - u[node])
            else:
                _step_explicitly(known, u, below, above, weight)
            _brennan_schwartz(u if is_second else stage, known, payoff, pivots, below, above, weight, rising, falling)
        later = earlier


@compiled
def _fill_payoff(payoff: Vector, side: float, centre: float, width: float, discount: float) -> None:
    """The spots are a geometric series, which saves an exponential at each node."""
    ratio = math.exp(side * 2 * _REACH * width / (len(payoff) - 1))
    given_up = discount * math.exp(side * (centre - _REACH * width))
    for node in range(len(payoff)):
        payoff[node] = discount - given_up
        given_up *= ratio


@compiled
def _step_explicitly(out: Vector, u: Vector, below: Vector, above: Vector, weight: float) -> None:
    out[0] = u[0] + weight * above[0] * (u[1] - u[0])
    for node in range(1, len(u) - 1):
        out[node] = u[node] + weight * (below[node] * (u[node - 1] - u[node]) + above[node] * (u[node + 1] - u[node]))
    out[-1] = u[-1] + weight * below[-1] * (u[-2] - u[-1])


@compiled
def _factorise(pivots: Vector, below: Vector, above: Vector, weight: float) -> None:
    """The reciprocal pivots of 1 - weight * operator. It is its own mirror image, so they serve from either end."""
    pivot = 1 / (1 + weight * above[0])
    pivots[0] = pivot
    for node in range(1, len(pivots)):
        pivot = 1 / (1 + weight * (below[node] + above[node]) - weight**2 * below[node] * above[node - 1] * pivot)
        pivots[node] = pivot


@compiled
def _brennan_schwartz(
    out: Vector,
    known: Vector,
    payoff: Vector,
    pivots: Vector,
    below: Vector,
    above: Vector,
    weight: float,
    rising: Vector,
    falling: Vector,
) -> None:
    """An implicit stage that stays at or above `payoff`. `rising` and `falling` are room to work in.

    Brennan and Schwartz's sweep is exact on one side of the exercise region, and too low on the other. So the
    larger of the sweeps from both ends is exact, also where negative rates give two boundaries.
    """
    last = len(out) - 1
    up = 0.0
    down = 0.0
    for node in range(last + 1):
        carried = weight * below[node] * pivots[node]
        up = known[node] * pivots[node] + carried * up
        down = known[last - node] * pivots[node] + carried * down
        rising[node] = up
        falling[node] = down
    for node in range(last, -1, -1):
        carried = weight * above[node] * pivots[node]
        up = max(rising[node] + carried * up, payoff[node])
        down = max(falling[node] + carried * down, payoff[last - node])
        rising[node] = up
        falling[node] = down
    for node in range(last + 1):
        out[node] = max(rising[node], falling[last - node])
