"""Andersen's quadratic-exponential scheme, with his martingale correction."""

import math

import numpy as np

from fom.arrays import Matrix, Vector
from fom.compiled import compiled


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
def simulate(rng: np.random.Generator, paths: int, steps: int, numbers: Vector) -> Matrix:
    """For each path: S_T / S_0, the chance that it missed the barriers, and the discounted chance of a hit.

    The barriers are logs of their ratio to the spot, infinite where there is none. Between two steps a
    Brownian bridge watches them, so that monitoring is continuous.
    """
    maturity, v0, kappa, theta, sigma, rho, rate, dividend, lower, upper = numbers
    sigma = max(sigma, 1e-6)  # the scheme divides by sigma; this moves a price by less than 1e-6
    dt = maturity / steps
    decay = math.exp(-kappa * dt)
    memory = -math.expm1(-kappa * dt) / kappa if kappa > 0 else dt
    weight = rho / sigma * (1 + 0.5 * kappa * dt) - 0.25 * rho**2 * dt
    discounts = np.exp(-rate * dt * (np.arange(steps) + 0.5))
    out = np.empty((3, paths))
    for path in range(paths):
        x, v, alive, hit = 0.0, v0, 1.0, 0.0
        for step in range(steps):
            inflow = kappa * theta * memory
            after, correction = _next_variance(
                rng, v * decay + inflow, sigma**2 * memory * (v * decay + 0.5 * inflow), weight
            )
            total = 0.5 * dt * (v + after)
            own = (1 - rho**2) * total
            moved = x + (rate - dividend) * dt + weight * after - correction - 0.5 * own
            moved += math.sqrt(own) * rng.standard_normal()
            if alive > 0:
                missed = 1.0 if lower < moved < upper else 0.0
                for product in ((x - lower) * (moved - lower), (upper - x) * (upper - moved)):
                    if 0 < product < 15 * total:
                        missed *= -math.expm1(-2 * product / total)
                hit += alive * (1 - missed) * discounts[step]
                alive *= missed
            x, v = moved, after
        out[0, path], out[1, path], out[2, path] = math.exp(x), alive, hit
    return out
