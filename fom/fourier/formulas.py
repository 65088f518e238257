"""Three other inversions of phi, at k = log(F / K). Each takes its range and nodes from the true tails.

Heston's two probabilities (Heston, 1993), with t = 0 under the cash measure and t = 1 under the stock's:

    P_t(S_T > K) = 1/2 + 1/pi integral_0^inf Re[exp(iuk) phi(u - it) / (iu)] du

Carr and Madan (1999), by one FFT for all strikes, with the damping a:

    call / K = exp((a + 1) k) / pi integral_0^inf Re[exp(iuk) phi(u - i (a + 1)) / ((a + iu) (a + 1 + iu))] du

COS (Fang and Oosterlee, 2008), from the density of y = log(S_T / F) on [low, high], with the first term halved:

    f(y) = 2 / (high - low) sum_n Re[phi(u_n) exp(-i u_n low)] cos(u_n (y - low)),    u_n = n pi / (high - low)

Each gives undiscounted puts over their strike, or digital puts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.fourier.characteristic import log_characteristic, log_moments
from fom.fourier.lewis import within_bounds
from fom.model import PARAMETERS, Heston, parameters
from fom.result import Estimate
from fom.support.arrays import Number, Vector, column, groups

MOST_NODES = 2**18
_MOST_WAVES = 2**21  # strikes times nodes that are held at once: 32 MB
_UP = 1
_DOWN = -1

# The powers whose moments are tried for a tail, and the frequencies at which phi is tried for its decay.
_POWERS = np.geomspace(1e-4, 1e4, 120)
_FREQUENCIES = np.geomspace(1, 1e9, 200)
_NEXT_FREQUENCY = 1.11  # over the one before, rounded up: phi has died out somewhere between the two
_SPARE_NODES = 8  # so that even a long step leaves a few
_LONGEST_TAIL = 1e6  # stands for the tail on a side where none of those moments exists

# More damping allows Carr-Madan a longer step, but magnifies rounding by the size of the damped moment.
_MOST_DAMPING = 1.5
_MOST_LOG_MOMENT = 5
# Its FFT is padded to at least this many times the nodes, so that a spline of this degree can read between its strikes.
_PADDING = 8
_SPLINE_DEGREE = 7
_SPLINE_MARGIN = 16  # points on each side of the strikes, which keep the spline's ends away from them

# Shares of the tolerance: what the two runs may neglect, and what is added to their difference lest it vanish.
_ROUGH_SHARE = 0.1
_FINE_SHARE = 1e-3
_UNSEEN_SHARE = 1e-2
_ROUNDING = 1e-13


class _Sum(NamedTuple):
    """A formula's value at each k."""

    values: Vector
    truncation: float  # the size of the integrand where its nodes had to stop


@dataclass(frozen=True)
class _Law:
    """log(S_T / F), and what can be neglected of it at a given accuracy."""

    parameters: tuple[float, ...]  # maturity, v0, kappa, theta, sigma, rho
    accuracy: float

    def phi(self, z: Vector) -> Vector:
        return np.exp(log_characteristic(z + 0j, *self.parameters))

    def tail(self, side: int, tilt: float = 0.0) -> float:
        """Chernoff's distance, `_UP` or `_DOWN`, that holds all the law, weighted by (S_T / F)^tilt."""
        moments = log_moments(tilt + side * _POWERS, *self.parameters)
        distances = (moments - math.log(self.accuracy)) / _POWERS
        return min(float(np.nanmin(distances)), _LONGEST_TAIL)

    def most_damping(self, side: int, tilt: float = 0.0) -> float:
        """Twice the damping, beyond `tilt`, must be a power whose moment exists and is moderate."""
        moments = log_moments(tilt + 2 * side * _POWERS, *self.parameters)
        usable = (moments < _MOST_LOG_MOMENT) & (_POWERS <= _MOST_DAMPING)
        return float(_POWERS[usable].max(initial=_POWERS[0]))

    def nodes(self, step: float, tilt: float = 0.0) -> tuple[Vector, float]:
        """Multiples of `step` until phi(u - i tilt) has died out, and its size where they had to stop."""
        alive = _FREQUENCIES[np.abs(self.phi(_FREQUENCIES - 1j * tilt)) > self.accuracy]
        highest = _NEXT_FREQUENCY * alive.max(initial=1.0)
        u = step * np.arange(min(int(highest / step) + _SPARE_NODES, MOST_NODES))
        return u, np.abs(self.phi(u[-1:] - 1j * tilt)).item()


def _series(weights: Vector, u: Vector, k: Vector) -> Vector:
    """The real part of the sum of weights exp(iuk), for each k, in bounded memory."""
    blocks = np.array_split(k, 1 + len(k) * len(u) // _MOST_WAVES)
    return np.concatenate([(np.exp(1j * np.outer(block, u)) @ weights).real for block in blocks])


def _probabilities(law: _Law, k: Vector, digital: bool) -> _Sum:
    """From the chance of ending above the strike, with cash and with the stock as the numeraire."""

    def chance_above(tilt: float) -> _Sum:
        # The midpoint rule's error is the probability beyond one period.
        period = max(law.tail(_UP, tilt), law.tail(_DOWN, tilt)) + np.abs(k).max()
        step = 2 * np.pi / period
        u, truncation = law.nodes(step, tilt)
        u = u + 0.5 * step
        return _Sum(0.5 + _series(step / np.pi * law.phi(u - 1j * tilt) / (1j * u), u, k), truncation)

    in_cash = chance_above(tilt=0.0)
    if digital:
        return _Sum(1 - in_cash.values, in_cash.truncation)
    in_stock = chance_above(tilt=1.0)
    puts = 1 - in_cash.values - np.exp(k) * (1 - in_stock.values)
    return _Sum(puts, in_cash.truncation + in_stock.truncation * math.exp(k.max()))


def _cos(law: _Law, k: Vector, digital: bool) -> _Sum:
    """From the density's cosine series. It integrates the put, as the call's growth would magnify the truncation."""
    low = -law.tail(_DOWN)
    high = law.tail(_UP)
    u, truncation = law.nodes(np.pi / (high - low))
    density = (law.phi(u) * np.exp(-1j * u * low)).real * 2 / (high - low)
    density[0] *= 0.5
    reach = np.clip(-k, low, high) - low  # from the lower end to the strike
    chance_below = density[0] * reach + _series(-1j * density[1:] / u[1:], u[1:], reach)
    if digital:
        return _Sum(chance_below, truncation)
    # The antiderivative of the density times S_T / F.
    at_strike = np.exp(reach + low) * _series(density / (1 + 1j * u), u, reach)
    at_low = math.exp(low) * (density / (1 + u**2)).sum()
    return _Sum(chance_below - np.exp(k) * (at_strike - at_low), truncation)


def _carr_madan(law: _Law, k: Vector, digital: bool) -> _Sum:
    """From the FFT of the damped call, or of the damped put where that side has the more moments."""
    from scipy.interpolate import make_interp_spline

    for_call = law.most_damping(_UP, tilt=1.0)
    for_put = law.most_damping(_DOWN)
    damps_call = for_call >= for_put
    alpha = for_call if damps_call else -1 - for_put
    period = (_MOST_LOG_MOMENT - math.log(law.accuracy)) / max(for_call, for_put) + 2 * np.abs(k).max()
    step = 2 * np.pi / period
    u, truncation = law.nodes(step, alpha + 1)
    terms = law.phi(u - 1j * (alpha + 1)) / (alpha + 1 + 1j * u)
    if not digital:
        terms /= alpha + 1j * u
    terms[0] *= 0.5

    size = 2 ** (_PADDING * len(u)).bit_length()
    damped = np.fft.fftshift(np.fft.fft(terms, size)).real * step / np.pi
    log_strikes = (np.arange(size) - size // 2) * 2 * np.pi / (step * size)
    first, last = np.searchsorted(log_strikes, [-k.max(), -k.min()])
    near = slice(max(first - _SPLINE_MARGIN, 0), last + _SPLINE_MARGIN)
    undamping = np.exp((alpha + 1) * k)
    values = make_interp_spline(log_strikes[near], damped[near], k=_SPLINE_DEGREE)(-k) * undamping

    if digital:  # the transform is that of a digital call, less 1 where the put is damped
        puts = 1 - values if damps_call else -values
    elif damps_call:
        puts = values - np.expm1(k)  # by put-call parity
    else:
        puts = values
    return _Sum(puts, truncation * float(undamping.max()))


FORMULAS: dict[str, Callable[[_Law, Vector, bool], _Sum]] = {
    "heston": _probabilities,
    "carr-madan": _carr_madan,
    "cos": _cos,
}


def unit_puts_by(
    name: str, model: Heston, maturity: Number, k: Vector, tol: float, digital: bool, terms: int
) -> Estimate:
    """As `lewis.unit_puts`, with no derivatives. The error is the change from a narrower range and fewer nodes."""
    formula = FORMULAS[name]
    columns = [column(number, len(k)) for number in (maturity, *parameters(model))]
    values = np.empty(len(k))
    errors = np.empty(len(k))
    for rows in groups(columns, len(k)):
        law = tuple(float(entries[rows[0]]) for entries in columns[: 1 + len(PARAMETERS)])
        rough = formula(_Law(law, _ROUGH_SHARE * tol), k[rows], digital)
        fine = formula(_Law(law, _FINE_SHARE * tol), k[rows], digital)
        values[rows] = fine.values
        errors[rows] = np.abs(fine.values - rough.values) + fine.truncation + _UNSEEN_SHARE * tol + _ROUNDING
    return Estimate(within_bounds(values, k, digital)[None], errors[None])
