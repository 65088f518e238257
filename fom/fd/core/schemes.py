"""ADI schemes (Douglas, Craig-Sneyd, modified Craig-Sneyd, Hundsdorfer-Verwer) and the theta method.

    u' = F u,    F = F0 (mixed) + F1 (spot) + F2 (variance)
    predictor:   (I - theta dt F1)(I - theta dt F2) change = dt F u

All but Douglas then add an explicit corrector, and solve again. Each is written for the change over a step. It gets
`euler`, which is dt F u with any forcing added, and sees the operator only through `Split`. They are plain Python:
`time_loop.py` compiles the one in use.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from fom.support.arrays import Matrix


class Split(Protocol):
    def apply(self, u: Matrix, mixed: float, straight: float, base: Matrix) -> Matrix:
        """base + (mixed F0 + straight (F1 + F2)) u, in the place of base."""

    def solve(self, right_side: Matrix, step: float) -> Matrix:
        """x with (I - step F1)(I - step F2) x = right_side. The next call overwrites it."""

    def solve_whole(self, right_side: Matrix, step: float) -> Matrix:
        """x with (I - step F) x = right_side."""

    def add(self, u: Matrix, change: Matrix, weight: float = 1.0) -> None:
        """u += weight change, in place."""


class Forcing(Protocol):
    def revise(self, u: Matrix, change: Matrix, euler: Matrix, dt: float) -> None:
        """Correct the forcing in `euler`, in place, now that a predictor has found this `change`."""


class Weights(NamedTuple):
    theta: float  # of the implicit part of each solve
    corrector: float  # of the predicted change in the explicit correction, for a scheme that leaves it free


USUAL_CORRECTOR = 0.5  # the trapezoidal rule, and so the only weight of second order

Step = Callable[[Split, Forcing, Matrix, Matrix, float, Weights], None]


def theta_method(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, weights: Weights) -> None:
    is_explicit = weights.theta == 0
    split.add(u, euler if is_explicit else split.solve_whole(euler, weights.theta * dt))


def douglas(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, weights: Weights) -> None:
    split.add(u, split.solve(euler, weights.theta * dt))


def craig_sneyd(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, weights: Weights) -> None:
    theta, zeta = weights
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, split.solve(split.apply(change, zeta * dt, 0.0, euler), theta * dt))


def modified_craig_sneyd(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, weights: Weights) -> None:
    theta = weights.theta
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, split.solve(split.apply(change, 0.5 * dt, (0.5 - theta) * dt, euler), theta * dt))


def hundsdorfer_verwer(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, weights: Weights) -> None:
    theta, mu = weights
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, change)
    split.add(euler, change, -1.0)
    split.add(u, split.solve(split.apply(change, mu * dt, mu * dt, euler), theta * dt))


class Scheme(NamedTuple):
    step: Step
    theta: float  # the usual one
    is_second_order: Callable[[Weights, float], bool]  # in time, for these weights and rho; if not, it is of the first
    fixed_theta: bool = False
    free_corrector: bool = False
    needs_lu: bool = False

    def order(self, weights: Weights, rho: float) -> int:
        return 2 if self.is_second_order(weights, rho) else 1


def _if_theta_is_half(weights: Weights, rho: float) -> bool:
    return weights.theta == 0.5


def _if_corrector_is_half(weights: Weights, rho: float) -> bool:
    return weights.corrector == 0.5


def _if_half_and_uncorrelated(weights: Weights, rho: float) -> bool:
    return weights.theta == 0.5 and rho == 0


def _if_each_term_has_half(weights: Weights, rho: float) -> bool:
    """The corrector acts on the mixed term alone, and without correlation there is none."""
    return weights.theta == 0.5 and (weights.corrector == 0.5 or rho == 0)


def _always(weights: Weights, rho: float) -> bool:
    return True


SCHEMES = {
    "explicit": Scheme(theta_method, 0.0, _if_theta_is_half, fixed_theta=True),
    "implicit": Scheme(theta_method, 1.0, _if_theta_is_half, fixed_theta=True, needs_lu=True),
    "crank-nicolson": Scheme(theta_method, 0.5, _if_theta_is_half, fixed_theta=True, needs_lu=True),
    "theta": Scheme(theta_method, 0.5, _if_theta_is_half, needs_lu=True),
    "douglas": Scheme(douglas, 0.5, _if_half_and_uncorrelated),
    "craig-sneyd": Scheme(craig_sneyd, 0.5, _if_each_term_has_half, free_corrector=True),
    "modified-craig-sneyd": Scheme(modified_craig_sneyd, 1 / 3, _always),
    "hundsdorfer-verwer": Scheme(hundsdorfer_verwer, 0.5 + 3**0.5 / 6, _if_corrector_is_half, free_corrector=True),
}
