"""One contract's price or vol, by Richardson extrapolation over finer and finer grids until it has converged.

    price = fine + (fine - coarse) / 3,    for two grids of second order, one twice as fine as the other

On each pair, a safeguarded secant method finds the vol, starting from the root and the slope of the pair before.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fom.black import implied_deviation
from fom.implied.contract import LEAST_SIGNAL, Contract, limits
from fom.implied.grid import grid_price

_LEVELS = (2, 4, 8, 16, 32, 64)  # each costs four times the one before
_ROUGH_LEVELS = (2, 8)  # the vol is then good to about 1e-4, in a third of the time
_FIRST_TRUSTED = 8  # the first level with two changes behind it
_LAST_SEARCHED = 16  # if no grid up to this one reaches the price, a finer one is not worth its time

# An extrapolated price gains a factor of about 7 a level. So its error is taken as a part of its last change,
# or a smaller part of the one before, in case the last is small by chance.
_OF_LAST_CHANGE = 1 / 3
_OF_CHANGE_BEFORE = 1 / 40

_VOL_TOL = 1e-5
# Errors of the price, as fractions of the contract's unit.
_MOST_ERROR = 1e-6  # beyond which the finest grid has failed, unless the vol is within its tolerance
_SMALL_ERROR = 1e-7  # which is good enough, however small the vega
_UNSEEN_ERROR = 1e-9  # from the grid's ends, which no level moves

# Vol times sqrt(maturity). Below these the time value is rounding, and above them the grid's spots overflow.
_LEAST_DEVIATION = 1e-8
_MOST_DEVIATION = 30.0

_VEGA_BUMP = 0.01  # of the vol: wide enough to step over the ripple that the exercise boundary leaves
_MOST_BUMP_GAIN = 0.05  # of the time value: a bump is shorter where that is steep, and so bends
_MOST_TRIES = 60  # enough to bisect the whole range of vols
_LONGEST_STEP = 1.0  # in the log of the vol
_LAST_STEP = 2e-4  # is taken unchecked: a slope that is 1% off then costs 2e-6 of the vol
_LAST_RESIDUAL = 1e-2  # of the time value: a larger residual is checked, however steep the slope


class Valued(NamedTuple):
    price: float
    vega: float


class Root(NamedTuple):
    """Both are in logs, in which the time value is nearly a straight line in the vol."""

    log_vol: float
    slope: float


def converged_price(contract: Contract, vol: float) -> Valued:
    """NaN where the finest grid has not converged."""
    floor = limits(contract).floor
    deviation = vol * math.sqrt(contract.maturity)
    if 0 <= deviation < _LEAST_DEVIATION:
        return Valued(floor, 0.0)
    if not 0 < deviation <= _MOST_DEVIATION:
        return Valued(math.nan, math.nan)

    prices = []
    coarse = grid_price(contract, vol, _LEVELS[0] // 2)
    for level in _LEVELS:
        fine = grid_price(contract, vol, level)
        prices.append(_richardson(coarse, fine))
        coarse = fine
        if level >= _FIRST_TRUSTED:
            higher = _price(contract, vol * (1 + _VEGA_BUMP), level // 2)
            lower = _price(contract, vol * (1 - _VEGA_BUMP), level // 2)
            vega = (higher - lower) / (2 * _VEGA_BUMP * vol)
            if _has_converged(contract, _error(prices), vega, level):
                is_on_floor = abs(prices[-1] - floor) <= _UNSEEN_ERROR * contract.unit
                return Valued(floor if is_on_floor else max(prices[-1], 0.0), vega)
    return Valued(math.nan, math.nan)


class _Target(NamedTuple):
    """A price, as the search for its vol sees it."""

    contract: Contract
    floor: float
    time_value: float
    room: float  # to the nearer of its limits

    @classmethod
    def of(cls, contract: Contract, price: float, noise: float) -> "_Target | None":
        floor, ceiling = limits(contract)
        room = min(price - floor, ceiling - price) - noise
        if not room > LEAST_SIGNAL * _UNSEEN_ERROR * contract.unit:
            return None
        return cls(contract, floor, price - floor, room)

    def residual(self, level: int, log_vol: float) -> float:
        """The log of the time value at this vol over the one that is sought."""
        found = _price(self.contract, math.exp(log_vol), level) - self.floor
        return math.log(found / self.time_value) if found > 0 else -math.inf

    def root(self, level: int, start: Root) -> Root | None:
        least = math.log(_LEAST_DEVIATION / math.sqrt(self.contract.maturity))
        most = math.log(_MOST_DEVIATION / math.sqrt(self.contract.maturity))
        return _safeguarded_secant(partial(self.residual, level), start, least, most)


class RoughVol(NamedTuple):
    vol: float
    vega: float


def rough_vol(contract: Contract, price: float) -> RoughVol:
    """From the first few grids alone, with no estimate of the error. NaN where they find none."""
    target = _Target.of(contract, price, noise=0.0)
    if target is None:
        return RoughVol(math.nan, math.nan)
    european = _european_start(contract, target.time_value)
    root = None
    for level in _ROUGH_LEVELS:
        root = target.root(level, european if root is None else root)
        if root is not None:
            root = _with_wide_slope(partial(target.residual, level), root)
    if root is None:
        return RoughVol(math.nan, math.nan)
    vol = math.exp(root.log_vol)
    return RoughVol(vol, root.slope * target.time_value / vol)


def converged_vol(contract: Contract, price: float, noise: float) -> float:
    """NaN where the price lies within `noise` of its limits, or beyond them, or the grids cannot tell it from them."""
    target = _Target.of(contract, price, noise)
    if target is None:
        return math.nan
    start = _european_start(contract, target.time_value)
    vols: list[float] = []
    for level in _LEVELS:
        root = target.root(level, start)
        vols.append(math.nan if root is None else math.exp(root.log_vol))
        if root is None:
            if level >= _LAST_SEARCHED:
                break
            continue
        if level >= _FIRST_TRUSTED:
            vega = root.slope * target.time_value / vols[-1]
            error = vega * _error(vols)
            if _has_converged(contract, error, vega, level) and target.room > LEAST_SIGNAL * error:
                return vols[-1]
        start = _with_wide_slope(partial(target.residual, level), root)
    return math.nan


def _richardson(coarse: float, fine: float) -> float:
    return fine + (fine - coarse) / 3


def _price(contract: Contract, vol: float, level: int) -> float:
    return _richardson(grid_price(contract, vol, level // 2), grid_price(contract, vol, level))


def _error(values: list[float]) -> float:
    """Of the last value. It is NaN if one of the last three is."""
    first, second, third = values[-3:]
    return float(np.maximum(_OF_LAST_CHANGE * abs(third - second), _OF_CHANGE_BEFORE * abs(second - first)))


def _has_converged(contract: Contract, error: float, vega: float, level: int) -> bool:
    enough = _MOST_ERROR if level == _LEVELS[-1] else _SMALL_ERROR
    return error <= max(_VOL_TOL * abs(vega), enough * contract.unit)


def _european_start(contract: Contract, time_value: float) -> Root:
    """The vol of a European option with this time value, roughly: the cheapest grid soon corrects it."""
    forward = contract.spot * math.exp(contract.drifts @ (contract.ends - contract.starts))
    if forward > contract.dividends.sum():
        forward -= contract.dividends.sum()
    deviation = float(implied_deviation(time_value / contract.strike, forward, 1.0))
    if not _LEAST_DEVIATION < deviation < _MOST_DEVIATION:
        deviation = 1.0
    return Root(math.log(deviation / math.sqrt(contract.maturity)), slope=1 + (math.log(forward) / deviation) ** 2)


def _with_wide_slope(residual: Callable[[float], float], root: Root) -> Root:
    """The last secant may be so short that it follows the grid's ripple, which would mislead the next grid."""
    bump = min(_VEGA_BUMP, _MOST_BUMP_GAIN / root.slope)
    slope = residual(root.log_vol + bump) / bump
    return Root(root.log_vol, slope) if slope > 0 else root


def _safeguarded_secant(residual: Callable[[float], float], start: Root, low: float, high: float) -> Root | None:
    """The secant method for a `residual` that rises through 0, with bisection where a step would leave the bracket.

    It reuses the slope from the grid before. An American vol then takes 1.3 ms, against 3.7 by scipy's `brentq`.
    """
    point, slope = start
    value = residual(point)
    for _ in range(_MOST_TRIES):
        step = -value / slope
        if abs(step) <= _LAST_STEP and abs(value) <= _LAST_RESIDUAL:
            return Root(point + step, slope)
        if value < 0:
            low = point
        else:
            high = point
        if high - low < _LAST_STEP * _LAST_RESIDUAL:
            break

        next_point = point + min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
        if not low < next_point < high:
            next_point = 0.5 * (low + high)
        next_value = residual(next_point)
        secant = (next_value - value) / (next_point - point)
        # Where the price is flat or on its floor there is no slope to learn, so the steps lengthen until they leave.
        slope = secant if 0 < secant < math.inf else slope / 2
        point = next_point
        value = next_value
    return None
