"""Calibration as nonlinear least squares, by Levenberg-Marquardt (Cui, del Baño Rollin and Germano, 2017).

    minimise  Σ weight (European vol(p) + correction(p) - quoted vol)²    over the free parameters p, within bounds

The Jacobian is in closed form, from `residuals.py`. The correction is 0 but for the quotes of `american.py`. A search
that steps out of the bounds starts again by the trust-region reflective method (Branch, Coleman and Li, 1999).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from experiments.calibration.residuals import RESOLVED, Smiles
from experiments.calibration.start import OTHER_SHAPES, first_guess
from experiments.quotes.quotes import Quotes
from fom.model import PARAMETERS
from fom.support.arrays import Matrix, Vector

# Their places in a vector of parameters. Rho is last, so [:RHO] holds all that are positive.
KAPPA, THETA, SIGMA, RHO = map(PARAMETERS.index, ("kappa", "theta", "sigma", "rho"))


def _ends(**ranges: tuple[float, float]) -> Matrix:
    """A row of the parameters' lower ends, and one of their upper ends."""
    return np.array([ranges[name] for name in PARAMETERS]).T


# Real fits lie far outside textbook ranges, so these only keep the arithmetic sound.
BOUNDS = _ends(v0=(1e-6, 25.0), kappa=(1e-4, 500.0), theta=(1e-6, 25.0), sigma=(1e-4, 50.0), rho=(-0.9999, 0.9999))
# These powers of the parameters give sigma² / (kappa theta), which Feller's condition keeps at or below 2.
_FELLER = np.array([{"sigma": 2.0, "kappa": -1.0, "theta": -1.0}.get(name, 0.0) for name in PARAMETERS])
_LEAST_FELLER_LOG = -25.0  # of that ratio: far below any fit's, but a search needs a finite bound
_MOST_FELLER_LOG = np.log(2) * (1 - 1e-12)  # just inside, so that rounding cannot break the condition
_INSIDE = 1e-3  # of a coordinate's range: a search starts so far from its bounds, and ends at one if it is nearer
_MINPACK_RAN_OUT = 5  # its status at the limit of steps
_FIRST_STEP = 1.0  # in the logs
_MOST_SMALL_QUOTES = 300  # that the rough fits take


class Tolerances(NamedTuple):
    tol: float  # of the relative change in the squares, or in the parameters
    vol_error: float  # the bound on the integral's error, in vol: some thousand times the truth
    most_steps: int


_ROUGH = Tolerances(tol=1e-3, vol_error=1e-2, most_steps=30)
_FINE = Tolerances(tol=1e-7, vol_error=1e-5, most_steps=200)
_LOOSEST_INTEGRAL = 1e-6  # of the strike

# A first fit that ends outside these may have stalled, so other starting points are tried too.
_USUAL_ENDS = _ends(v0=(1e-4, 4.0), kappa=(0.05, 40.0), theta=(1e-4, 4.0), sigma=(0.02, 8.0), rho=(-0.97, 0.97))
_ENOUGH_EXPIRIES = 3


def to_logs(parameters: Matrix) -> Matrix:
    """Rho stays as it is."""
    logs = parameters.copy()
    logs[..., :RHO] = np.log(np.maximum(parameters[..., :RHO], np.finfo(float).tiny))
    return logs


class Correction(NamedTuple):
    """The de-Americanisation correction: the model's vol of each quote's contract, less its European vol.

    It is linear about the parameters that a search starts from: values + slopes @ (logs - the start's logs).
    """

    values: Vector
    slopes: Matrix  # by the parameters' logs

    @classmethod
    def zero(cls, count: int) -> "Correction":
        return cls(np.zeros(count), np.zeros((count, len(PARAMETERS))))


class _Coordinates(NamedTuple):
    from_logs: Matrix
    back: Matrix
    bounds: Matrix


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The search runs in rho and the logs of the others.

    Feller's condition is linear there, so it can take the place of one free parameter, and is then a plain bound.
    """

    fixed: Mapping[str, float]
    feller: bool

    @cached_property
    def free(self) -> Vector:
        return np.array([name not in self.fixed for name in PARAMETERS])

    @cached_property
    def coordinates(self) -> _Coordinates:
        from_logs = np.eye(len(PARAMETERS))
        bounds = to_logs(BOUNDS)
        replaced = next((place for place in (SIGMA, THETA, KAPPA) if self.feller and self.free[place]), None)
        if replaced is None:
            return _Coordinates(from_logs, from_logs, bounds)
        from_logs[replaced] = _FELLER
        bounds[:, replaced] = _LEAST_FELLER_LOG, _MOST_FELLER_LOG
        return _Coordinates(from_logs, np.linalg.inv(from_logs), bounds)

    def pinned(self, parameters: Vector) -> Vector:
        return np.array([self.fixed.get(name, value) for name, value in zip(PARAMETERS, parameters.tolist())])

    def at_edge(self, parameters: Vector) -> list[str]:
        is_near = np.abs(to_logs(parameters) - to_logs(BOUNDS)).min(axis=0) < _INSIDE
        return [name for name, is_at_edge in zip(PARAMETERS, is_near & self.free) if is_at_edge]


class Solution(NamedTuple):
    parameters: Vector
    vols: Vector  # the model's European ones
    residuals: Vector
    jacobian: Matrix  # of the residuals, by the parameters' logs
    is_unresolved: Vector
    cost: float
    converged: bool


def fit_vols(quotes: Quotes, weight: Vector, space: ParameterSpace, start: Vector | None) -> Solution:
    """From `start`, or else from a guess; by multi-start if that leads somewhere unusual."""
    if start is not None:
        return minimise(quotes, weight, space, start)
    stride = 1 + len(quotes) // _MOST_SMALL_QUOTES
    rows = np.lexsort((quotes.strike, quotes.maturity))[::stride] if stride > 1 else np.arange(len(quotes))
    few = quotes.take(rows)
    their_weight = weight[rows]
    guess = first_guess(few, their_weight)
    fits = [minimise(few, their_weight, space, guess, _ROUGH)]
    is_usual = ((fits[0].parameters == np.clip(fits[0].parameters, *_USUAL_ENDS)) | ~space.free).all()
    if not (is_usual and fits[0].converged and len(np.unique(few.maturity)) >= _ENOUGH_EXPIRIES):
        for shape in OTHER_SHAPES:
            other = np.array([shape.get(name, value) for name, value in zip(PARAMETERS, guess)])
            fits.append(minimise(few, their_weight, space, other, _ROUGH))
    return minimise(quotes, weight, space, min(fits, key=lambda found: found.cost).parameters)


def minimise(
    quotes: Quotes,
    weight: Vector,
    space: ParameterSpace,
    start: Vector,
    tolerances: Tolerances = _FINE,
    correction: Correction | None = None,
) -> Solution:
    """A local minimum. The model's European vols, with the `correction`, are fitted to the quotes' `vol`."""
    correction = correction or Correction.zero(len(quotes))
    pseudo_european_vols = quotes.vol - correction.values
    search = partial(_Search, targets=pseudo_european_vols, slopes=correction.slopes, weight=weight, space=space)
    tol = np.clip(tolerances.vol_error * np.min(quotes.vega / quotes.strike), RESOLVED, _LOOSEST_INTEGRAL)
    found = search(Smiles(quotes, float(tol)), start).run(tolerances)
    if tolerances is _FINE and tol > RESOLVED and found.is_unresolved.any():
        found = search(Smiles(quotes), start).run(tolerances)
    return found


class _LeftTheBounds(Exception):
    pass


class _Search:
    """Its steps count from the start, so that the first trust region has the size that suits logs."""

    def __init__(
        self, smiles: Smiles, start: Vector, targets: Vector, slopes: Matrix, weight: Vector, space: ParameterSpace
    ) -> None:
        self._smiles = smiles
        self._targets = targets
        self._slopes = slopes
        self._start_logs = to_logs(start)
        self._root = np.sqrt(weight)
        self._space = space
        from_logs, back, bounds = space.coordinates
        origin = from_logs @ to_logs(space.pinned(np.clip(start, *BOUNDS)))
        low, high = bounds[:, space.free]
        margin = _INSIDE * np.minimum(high - low, 1.0)
        origin[space.free] = np.clip(origin[space.free], low + margin, high - margin)
        self._low = low - origin[space.free]
        self._high = high - origin[space.free]
        self._first_logs = back @ origin
        self._logs_by_step = back[:, space.free]
        self._at = lru_cache(maxsize=3)(self._evaluate)

    def run(self, tolerances: Tolerances) -> Solution:
        """MINPACK's Levenberg-Marquardt knows no bounds, but most fits never meet one.

        Trying it first fits 104 DAX vols in 5.0 ms, against 6.9 ms by `least_squares` alone.
        """
        from scipy.optimize import least_squares, leastsq

        nothing = np.zeros(len(self._low))
        try:
            step, *_, status = leastsq(
                self._residuals_inside,
                nothing,
                Dfun=self._jacobian,
                full_output=True,
                ftol=tolerances.tol,
                xtol=tolerances.tol,
                maxfev=tolerances.most_steps,
                factor=_FIRST_STEP,
                diag=np.ones(len(nothing)),
            )
            converged = status != _MINPACK_RAN_OUT
        except _LeftTheBounds:
            result = least_squares(
                self._residuals,
                nothing,
                self._jacobian,
                (self._low, self._high),
                ftol=tolerances.tol,
                xtol=tolerances.tol,
                gtol=None,
                max_nfev=tolerances.most_steps,
            )
            step = result.x
            converged = result.status > 0
        return self._at(step.tobytes())._replace(converged=converged)

    def _evaluate(self, step: bytes) -> Solution:
        logs = self._first_logs + self._logs_by_step @ np.frombuffer(step)
        parameters = self._space.pinned(np.append(np.exp(logs[:RHO]), logs[RHO]))
        vols, jacobian, is_unresolved = self._smiles(parameters)
        residuals = vols + self._slopes @ (logs - self._start_logs) - self._targets
        by_logs = jacobian * np.append(parameters[:RHO], 1.0) + self._slopes
        cost = float(np.sum((self._root * residuals) ** 2))
        return Solution(parameters, vols, residuals, by_logs, is_unresolved, cost, converged=False)

    def _residuals(self, step: Vector) -> Vector:
        return self._root * self._at(step.tobytes()).residuals

    def _residuals_inside(self, step: Vector) -> Vector:
        if not ((step > self._low) & (step < self._high)).all():
            raise _LeftTheBounds
        return self._residuals(step)

    def _jacobian(self, step: Vector) -> Matrix:
        return self._root[:, None] * (self._at(step.tobytes()).jacobian @ self._logs_by_step)
