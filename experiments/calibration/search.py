"""Bounded least squares over the free parameters, and where to start it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from experiments.calibration.quotes import Quotes
from experiments.calibration.residuals import Residuals
from fom.model import PARAMETERS
from fom.support.arrays import Matrix, Vector

# Real fits lie far outside textbook ranges, so these only keep the arithmetic sound.
BOUNDS = np.array([[1e-6, 1e-4, 1e-6, 1e-4, -0.9999], [25.0, 500.0, 25.0, 50.0, 0.9999]])
_SHAPES = ((2.0, 0.6, -0.6), (0.6, 0.25, -0.3), (8.0, 2.0, -0.7), (2.0, 0.6, 0.4))  # kappa, sigma, rho
_FELLER = np.array([0.0, -1.0, -1.0, 2.0, 0.0])  # times the logs, at most log 2


def _logs(parameters: Matrix) -> Matrix:
    return np.concatenate([np.log(np.maximum(parameters[..., :4], 1e-300)), parameters[..., 4:]], axis=-1)


@dataclass(frozen=True, eq=False)
class Space:
    """The search runs in rho and the logs of the others. Feller's condition is linear there, so it can take
    the place of one free parameter, and is then a plain bound."""

    fixed: Mapping[str, float]
    feller: bool
    ends: Matrix

    @cached_property
    def free(self) -> Vector:
        return np.array([name not in self.fixed for name in PARAMETERS])

    @cached_property
    def _map(self) -> tuple[Matrix, Matrix, Matrix]:
        """From logs to coordinates, and back; and the bounds of the coordinates."""
        forth, bounds = np.eye(5), _logs(self.ends)
        for place in [i for i in (3, 2, 1) if self.feller and self.free[i]][:1]:
            forth[place], bounds[:, place] = _FELLER, (-25.0, np.log(2) - 1e-12)
        return forth, np.linalg.inv(forth), bounds

    def pinned(self, parameters: Vector) -> Vector:
        return np.array([self.fixed.get(name, value) for name, value in zip(PARAMETERS, parameters)])

    def at_edge(self, parameters: Vector) -> list[str]:
        near = np.abs(_logs(parameters) - _logs(self.ends)).min(axis=0) < 1e-3
        return [name for name, edge in zip(PARAMETERS, near & self.free) if edge]


class Found(NamedTuple):
    parameters: Vector
    residuals: Vector
    jacobian: Matrix
    cost: float
    converged: bool


def minimise(residuals: Residuals, weight: Vector, space: Space, start: Vector, tol: float, most: int = 200) -> Found:
    from scipy.optimize import least_squares

    (forth, back, bounds), free, root = space._map, space.free, np.sqrt(weight)
    origin = forth @ _logs(space.pinned(np.clip(start, *space.ends)))

    @lru_cache(maxsize=2)
    def at(x: tuple[float, ...]) -> tuple:
        coordinates = origin.copy()
        coordinates[free] = x
        logs = back @ coordinates
        parameters = space.pinned(np.append(np.exp(logs[:4]), logs[4]))
        values, differentiate = residuals(parameters)
        return parameters, values, lru_cache(differentiate)

    def jacobian(x: Vector) -> Matrix:
        parameters, _, differentiate = at(tuple(x))
        return (root[:, None] * differentiate() * np.append(parameters[:4], 1.0)) @ back[:, free]

    low, high = bounds[:, free]
    first = np.clip(origin[free], low + 1e-3 * (high - low), high - 1e-3 * (high - low))
    # The search starts from 0, where its first trust region has the size that suits logs.
    result = least_squares(
        lambda x: root * at(tuple(first + x))[1],
        0 * first,
        lambda x: jacobian(first + x),
        (low - first, high - first),
        ftol=tol,
        xtol=tol,
        gtol=None,
        max_nfev=most,
    )
    parameters, values, differentiate = at(tuple(first + result.x))
    return Found(parameters, values, differentiate(), result.cost, result.status > 0)


def own_start(quotes: Quotes, weight: Vector, space: Space, tries: int = len(_SHAPES)) -> Vector:
    """The best of a few short fits, from smiles of different shapes, to at most 300 European quotes."""
    rows = np.lexsort((quotes.strike, quotes.maturity))[:: 1 + len(quotes) // 300]
    few = quotes.take(rows)
    distance = np.abs(np.log(few.forward / few.strike))
    v0, theta = (few.vol[np.lexsort((distance, sign * few.maturity))[0]] ** 2 for sign in (1, -1))
    starts = [np.array([v0, kappa, theta, sigma, rho]) for kappa, sigma, rho in _SHAPES[:tries]]
    fits = [minimise(Residuals(few), weight[rows], space, start, 1e-3, 30) for start in starts]
    return min(fits, key=lambda found: found.cost).parameters
