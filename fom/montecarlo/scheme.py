"""The quadratic-exponential (QE) scheme with its martingale correction (Andersen, 2008), while the rates are flat.

The next variance matches the exact conditional mean m and variance s^2. With psi = s^2 / m^2, Z normal and U uniform:

    psi <= 1.5:  v = a (b + Z)^2,    b^2 = 2 / psi - 1 + sqrt(2 / psi (2 / psi - 1)),    a = m / (1 + b^2)
    otherwise:   v = max(log((1 - p) / (1 - U)), 0) m / (1 - p),    p = (psi - 1) / (psi + 1)

A Brownian bridge from x to y, of total variance w, crosses a barrier at h with the chance exp(-2 (x - h) (y - h) / w).
"""

import math
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Vector
from fom.support.compiled import compiled

# A step is halved while a barrier lies within this many of its deviations: more would cost steps and gain no accuracy.
_SAFE_DEVIATIONS = 3.0
_MOST_HALVINGS = 8  # each adds about as many steps as the one before, and takes 30% off what bias is left
_OUT_OF_REACH = 15.0  # a bridge whose ends are this many variances from a barrier meets it with a chance of 1e-13
_LEAST_SIGMA = 1e-6  # the scheme divides by sigma; this moves a price by less than 1e-6
_CRITICAL_PSI = 1.5  # Andersen's switch, in psi, from a squared normal to an atom at 0 and an exponential tail
_NEGLIGIBLE = 1e-150  # the square of a smaller number leaves the range of floating point


class Equation(NamedTuple):
    """The terms that hold between two dates. Its barriers are those that are monitored continuously."""

    kappa: float
    theta: float
    sigma: float
    rho: float
    rate: float
    drift: float
    lower_barrier: float  # as a `log_spot`, and infinite where there is none
    upper_barrier: float


class State(NamedTuple):
    """An entry for each path."""

    log_spot: Vector  # over today's spot
    variance: Vector
    survival: Vector  # the chance that the path has missed the barriers


class Losses(NamedTuple):
    """For each path, the survival that it lost at the barriers, weighted in two ways."""

    cash: Vector  # by the discount from the hit back to the start
    stock: Vector  # by the forward from the hit on to the end


@compiled
def _next_variance(rng: np.random.Generator, mean: float, spread: float, weight: float) -> tuple[float, float]:
    """A draw with this mean and the variance `spread`, and the martingale correction log E[exp(weight times it)]."""
    if mean <= _NEGLIGIBLE:
        return 0.0, 0.0
    psi = spread / mean**2
    if psi <= _NEGLIGIBLE:
        return mean, weight * mean
    if psi <= _CRITICAL_PSI:
        square = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
        scale = mean / (1 + square)
        room = 1 - 2 * weight * scale
        correction = weight * square * scale / room - 0.5 * math.log(room) if room > 0 else weight * mean
        return scale * (math.sqrt(square) + rng.standard_normal()) ** 2, correction
    atom = (psi - 1) / (psi + 1)
    rate = (1 - atom) / mean
    correction = math.log(atom + rate * (1 - atom) / (rate - weight)) if weight < rate else weight * mean
    uniform = rng.random()
    return (0.0 if uniform <= atom else math.log((1 - atom) / (1 - uniform)) / rate), correction


@compiled
def _halvings(distance: float, v: float, rise: float, dt: float) -> int:
    """How often a step is halved so that a barrier at this distance is out of its reach.

    `rise` is the speed at which the variance can climb from 0, by its drift and its noise.
    """
    halvings = 0
    while halvings < _MOST_HALVINGS and distance**2 < _SAFE_DEVIATIONS**2 * (v + rise * dt) * dt:
        halvings += 1
        dt *= 0.5
    return halvings


@compiled
def _survival_probability(before: float, after: float, lower: float, upper: float, variance: float) -> float:
    """The chance that a Brownian bridge with this total variance stays between the barriers."""
    if not lower < after < upper:
        return 0.0
    chance = 1.0
    for product in ((before - lower) * (after - lower), (upper - before) * (upper - after)):
        if 0 < product < _OUT_OF_REACH * variance:
            chance *= -math.expm1(-2 * product / variance)
    return chance


@compiled
def advance(
    rng: np.random.Generator, state: State, equation: Equation, length: float, steps: int
) -> tuple[Losses, int]:
    """Move the live paths of `state` on by `length` years, in place. Also returns the steps that they took in all.

    Between two steps a Brownian bridge monitors the barriers. It takes the variance as constant, which leaves a bias of
    the order of the root of the step. So a path takes `steps` equal steps only while no barrier is in reach, and
    shorter ones beside one.
    """
    kappa = equation.kappa
    theta = equation.theta
    sigma = max(equation.sigma, _LEAST_SIGMA)
    rho = equation.rho
    lower = equation.lower_barrier
    upper = equation.upper_barrier
    rise = kappa * theta + sigma**2

    # Time is counted in ticks of the shortest step. Each table has an entry for each number of halvings.
    # `memories` integrates the variance's decay over a step, and `weights` is that of its new value in the log spot.
    ticks = 2 ** np.arange(_MOST_HALVINGS, -1, -1)
    tick = length / (steps * ticks[0])
    dts = tick * ticks
    decays = np.exp(-kappa * dts)
    memories = -np.expm1(-kappa * dts) / kappa if kappa > 0 else dts
    weights = rho / sigma * (1 + 0.5 * kappa * dts) - 0.25 * rho**2 * dts

    paths = len(state.survival)
    losses = Losses(np.zeros(paths), np.zeros(paths))
    taken = 0
    for path in range(paths):
        x = state.log_spot[path]
        v = state.variance[path]
        survival = state.survival[path]
        ticks_left = steps * ticks[0]
        while ticks_left > 0 and survival > 0:
            level = _halvings(min(x - lower, upper - x), v, rise, dts[0])
            while ticks[level] > ticks_left:
                level += 1
            dt = dts[level]
            ticks_left -= ticks[level]
            taken += 1

            kept = v * decays[level]
            inflow = kappa * theta * memories[level]
            spread = sigma**2 * memories[level] * (kept + 0.5 * inflow)
            next_v, correction = _next_variance(rng, kept + inflow, spread, weights[level])
            total_variance = 0.5 * dt * (v + next_v)
            own_variance = (1 - rho**2) * total_variance
            move = equation.drift * dt + weights[level] * next_v - correction - 0.5 * own_variance
            next_x = x + move + math.sqrt(own_variance) * rng.standard_normal()

            survived = _survival_probability(x, next_x, lower, upper, total_variance)
            if survived < 1:
                lost = survival * (1 - survived)
                time_left = tick * ticks_left
                losses.cash[path] += lost * math.exp(-equation.rate * (length - time_left - 0.5 * dt))
                losses.stock[path] += lost * math.exp(next_x + equation.drift * time_left)
                survival *= survived
            x = next_x
            v = next_v
        state.log_spot[path] = x
        state.variance[path] = v
        state.survival[path] = survival
    return losses, taken
