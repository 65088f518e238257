"""Andersen's quadratic-exponential scheme, with his martingale correction."""

import math
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Vector
from fom.support.compiled import compiled

# A step is halved while a barrier lies within this many of its deviations: more would cost steps and gain no accuracy.
_SAFE_DEVIATIONS = 3.0
_MOST_HALVINGS = 8  # each adds about as many steps as the one before, and takes 30% off what bias is left
_OUT_OF_REACH = 15.0  # a bridge whose ends are this many variances from a barrier meets it with a chance of 1e-13


class Law(NamedTuple):
    """All that decides the paths. A barrier is the log of its ratio to the spot, and infinite where there is none."""

    maturity: float
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    rate: float
    dividend: float
    lower: float
    upper: float


class Paths(NamedTuple):
    growth: Vector  # S_T / S_0
    survival: Vector  # the chance that the path missed the barriers
    hit: Vector  # the chance that it met one, discounted from that time
    steps: int  # of all the paths together


@compiled
def _next_variance(rng: np.random.Generator, mean: float, spread: float, weight: float) -> tuple[float, float]:
    """A draw with this mean and variance, and the log of the expectation of exp(weight times it)."""
    if mean <= 1e-150:
        return 0.0, 0.0
    psi = spread / mean**2
    if psi <= 1.5:
        square = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
        scale = mean / (1 + square)
        room = 1 - 2 * weight * scale
        correction = weight * square * scale / room - 0.5 * math.log(room) if room > 0 else weight * mean
        return scale * (math.sqrt(square) + rng.standard_normal()) ** 2, correction
    atom = (psi - 1) / (psi + 1)
    rate, uniform = (1 - atom) / mean, rng.random()
    correction = math.log(atom + rate * (1 - atom) / (rate - weight)) if weight < rate else weight * mean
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
def _simulate(rng: np.random.Generator, paths: int, steps: int, law: Law) -> tuple[Vector, Vector, Vector, int]:
    maturity, v0, kappa, theta, sigma, rho, rate, dividend, lower, upper = law
    sigma = max(sigma, 1e-6)  # the scheme divides by sigma; this moves a price by less than 1e-6
    # Each table has an entry for each number of halvings.
    ticks = 2 ** np.arange(_MOST_HALVINGS, -1, -1)
    tick = maturity / (steps * ticks[0])
    dts = tick * ticks
    decays = np.exp(-kappa * dts)
    memories = -np.expm1(-kappa * dts) / kappa if kappa > 0 else dts
    weights = rho / sigma * (1 + 0.5 * kappa * dts) - 0.25 * rho**2 * dts
    rise = kappa * theta + sigma**2

    growths, survivals, hits = np.empty(paths), np.empty(paths), np.empty(paths)
    taken = 0
    for path in range(paths):
        x, v, alive, hit = 0.0, v0, 1.0, 0.0
        ticks_left = steps * ticks[0]
        while ticks_left:
            level = _halvings(min(x - lower, upper - x), v, rise, dts[0]) if alive > 0 else 0
            while ticks[level] > ticks_left:
                level += 1
            dt, memory, weight = dts[level], memories[level], weights[level]
            kept, inflow = v * decays[level], kappa * theta * memory
            after, correction = _next_variance(rng, kept + inflow, sigma**2 * memory * (kept + 0.5 * inflow), weight)
            total = 0.5 * dt * (v + after)
            own = (1 - rho**2) * total
            moved = x + (rate - dividend) * dt + weight * after - correction - 0.5 * own
            moved += math.sqrt(own) * rng.standard_normal()
            if alive > 0:
                missed = 1.0 if lower < moved < upper else 0.0
                for product in ((x - lower) * (moved - lower), (upper - x) * (upper - moved)):
                    if 0 < product < _OUT_OF_REACH * total:
                        missed *= -math.expm1(-2 * product / total)
                if missed < 1:
                    hit += alive * (1 - missed) * math.exp(-rate * (maturity - tick * ticks_left + 0.5 * dt))
                    alive *= missed
            x, v = moved, after
            ticks_left -= ticks[level]
            taken += 1
        growths[path], survivals[path], hits[path] = math.exp(x), alive, hit
    return growths, survivals, hits, taken


def simulate(rng: np.random.Generator, paths: int, steps: int, law: Law) -> Paths:
    """Between two steps a Brownian bridge watches the barriers, so that monitoring is continuous.

    The bridge takes the variance as constant, which leaves a bias of the order of the root of the step. So a
    path takes `steps` equal steps only while no barrier is in reach, and shorter ones beside one.
    """
    return Paths(*_simulate(rng, paths, steps, law))
