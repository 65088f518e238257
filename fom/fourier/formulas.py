"""Heston's two probabilities, Carr-Madan and COS. Each takes its range and nodes from the true tails."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fom.fourier.characteristic import log_characteristic, log_moments
from fom.model import Heston
from fom.result import Estimate
from fom.support.arrays import Number, Vector, column, groups

MOST_NODES = 2**18
_POWERS = np.geomspace(1e-4, 1e4, 120)
_FREQUENCIES = np.geomspace(1, 1e9, 200)


@dataclass(frozen=True)
class _Law:
    """log(S_T / F), and what can be neglected of it at a given accuracy."""

    parameters: tuple[float, ...]  # maturity, v0, kappa, theta, sigma, rho
    accuracy: float

    def phi(self, z: Vector) -> Vector:
        return np.exp(log_characteristic(z + 0j, *self.parameters))

    def tail(self, side: int, tilt: float = 0.0) -> float:
        """Chernoff's distance up (1) or down (-1) that holds all the law, weighted by (S_T / F)^tilt."""
        moments = log_moments(tilt + side * _POWERS, *self.parameters)
        return min(float(np.nanmin((moments - math.log(self.accuracy)) / _POWERS)), 1e6)

    def nodes(self, step: float, tilt: float = 0.0) -> tuple[Vector, float]:
        """Multiples of `step` until phi(u - i tilt) has died out, and its size where they had to stop."""
        alive = _FREQUENCIES[np.abs(self.phi(_FREQUENCIES - 1j * tilt)) > self.accuracy]
        u = step * np.arange(min(int(1.11 * alive.max(initial=1.0) / step) + 8, MOST_NODES))
        return u, float(np.abs(self.phi(u[-1:] - 1j * tilt))[0])


def _series(weights: Vector, u: Vector, k: Vector) -> Vector:
    """The real part of the sum of weights exp(iuk), for each k, in bounded memory."""
    blocks = np.array_split(k, 1 + len(k) * len(u) // 2**21)
    return np.concatenate([(np.exp(1j * np.outer(block, u)) @ weights).real for block in blocks])


def _probabilities(law: _Law, k: Vector, digital: bool) -> tuple[Vector, float]:
    def in_the_money(tilt: float) -> tuple[Vector, float]:
        # The midpoint rule's error is the probability beyond one period.
        step = 2 * np.pi / (max(law.tail(1, tilt), law.tail(-1, tilt)) + np.abs(k).max())
        u, left_out = law.nodes(step, tilt)
        u = u + 0.5 * step
        return 0.5 + _series(step / np.pi * law.phi(u - 1j * tilt) / (1j * u), u, k), left_out

    second, left_out = in_the_money(0.0)
    if digital:
        return 1 - second, left_out
    first, also_left_out = in_the_money(1.0)
    return 1 - second - np.exp(k) * (1 - first), left_out + also_left_out * math.exp(k.max())


def _cos(law: _Law, k: Vector, digital: bool) -> tuple[Vector, float]:
    low, high = -law.tail(-1), law.tail(1)
    u, left_out = law.nodes(np.pi / (high - low))
    density = (law.phi(u) * np.exp(-1j * u * low)).real * 2 / (high - low)
    density[0] *= 0.5
    # The put is integrated, not the call, whose growth would magnify the truncation.
    reach = np.clip(-k, low, high) - low
    below = density[0] * reach + _series(-1j * density[1:] / u[1:], u[1:], reach)
    if digital:
        return below, left_out
    stock = (
        np.exp(reach + low) * _series(density / (1 + 1j * u), u, reach) - math.exp(low) * (density / (1 + u**2)).sum()
    )
    return below - np.exp(k) * stock, left_out


def _carr_madan(law: _Law, k: Vector, digital: bool) -> tuple[Vector, float]:
    from scipy.interpolate import make_interp_spline

    # Twice the damping must be a moment that exists. Where the call's side has none, damp the put instead.
    def most_damping(tilt: float, side: int) -> float:
        usable = (log_moments(tilt + 2 * side * _POWERS, *law.parameters) < 5) & (_POWERS <= 1.5)
        return float(_POWERS[usable].max(initial=_POWERS[0]))

    up, down = most_damping(1.0, 1), most_damping(0.0, -1)
    alpha = up if up >= down else -1 - down
    step = 2 * np.pi / ((5 - math.log(law.accuracy)) / max(up, down) + 2 * np.abs(k).max())
    u, left_out = law.nodes(step, alpha + 1)
    terms = law.phi(u - 1j * (alpha + 1)) / (alpha + 1 + 1j * u) / (1 if digital else alpha + 1j * u)
    terms[0] *= 0.5
    size = 1 << (8 * len(u)).bit_length()
    damped = np.fft.fftshift(np.fft.fft(terms, size)).real * step / np.pi
    log_strikes = (np.arange(size) - size // 2) * 2 * np.pi / (step * size)
    first, last = np.searchsorted(log_strikes, [-k.max(), -k.min()])
    near = slice(max(first - 16, 0), last + 16)
    value = make_interp_spline(log_strikes[near], damped[near], k=7)(-k) * np.exp((alpha + 1) * k)
    if digital:
        return (alpha > 0) - value, left_out * math.exp(((alpha + 1) * k).max())
    return value - (alpha > 0) * np.expm1(k), left_out * math.exp(((alpha + 1) * k).max())


FORMULAS: dict[str, Callable[[_Law, Vector, bool], tuple[Vector, float]]] = {
    "heston": _probabilities,
    "carr-madan": _carr_madan,
    "cos": _cos,
}


def unit_puts_by(
    name: str, model: Heston, maturity: Number, k: Vector, tol: float, digital: bool, terms: int
) -> Estimate:
    """As `lewis.unit_puts`. The error is the change from a run with a narrower range and fewer nodes."""
    columns = [column(x, len(k)) for x in (maturity, model.v0, model.kappa, model.theta, model.sigma, model.rho)]
    values, error = np.empty(len(k)), np.empty(len(k))
    for rows in groups(columns, len(k)):
        parameters = tuple(float(x[rows[0]]) for x in columns)
        rough, _ = FORMULAS[name](_Law(parameters, 0.1 * tol), k[rows], digital)
        values[rows], left_out = FORMULAS[name](_Law(parameters, 1e-3 * tol), k[rows], digital)
        error[rows] = np.abs(values[rows] - rough) + left_out + 1e-2 * tol + 1e-13
    floor = 0.0 if digital else np.maximum(-np.expm1(k), 0)
    return Estimate(np.clip(values, floor, 1)[None], error[None])
