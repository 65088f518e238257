"""Time-stepping schemes for u' = F u, F = F0 (mixed) + F1 (spot) + F2 (variance).

Each is written for the change over a step. It gets `euler`, the explicit change dt F u with any forcing
added, and sees the operator only through `Split`. They are plain Python: `stepping.py` compiles the one in use.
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


Step = Callable[[Split, Forcing, Matrix, Matrix, float, float], None]


def theta_method(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, theta: float) -> None:
    split.add(u, split.solve_whole(euler, theta * dt) if theta else euler)


def douglas(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, theta: float) -> None:
    split.add(u, split.solve(euler, theta * dt))


def craig_sneyd(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, theta: float) -> None:
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, split.solve(split.apply(change, 0.5 * dt, 0.0, euler), theta * dt))


def modified_craig_sneyd(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, theta: float) -> None:
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, split.solve(split.apply(change, 0.5 * dt, (0.5 - theta) * dt, euler), theta * dt))


def hundsdorfer_verwer(split: Split, forcing: Forcing, u: Matrix, euler: Matrix, dt: float, theta: float) -> None:
    change = split.solve(euler, theta * dt)
    forcing.revise(u, change, euler, dt)
    split.add(u, change)
    split.add(euler, change, -1.0)
    split.add(u, split.solve(split.apply(change, 0.5 * dt, 0.5 * dt, euler), theta * dt))


class Scheme(NamedTuple):
    step: Step
    theta: float
    order: Callable[[float, float], int]  # in time, for theta and rho
    fixed_theta: bool = False
    needs_lu: bool = False


def _second_at_half(theta: float, rho: float) -> int:
    return 2 if theta == 0.5 else 1


SCHEMES = {
    "explicit": Scheme(theta_method, 0.0, _second_at_half, fixed_theta=True),
    "implicit": Scheme(theta_method, 1.0, _second_at_half, fixed_theta=True, needs_lu=True),
    "crank-nicolson": Scheme(theta_method, 0.5, _second_at_half, fixed_theta=True, needs_lu=True),
    "theta": Scheme(theta_method, 0.5, _second_at_half, needs_lu=True),
    "douglas": Scheme(douglas, 0.5, lambda theta, rho: 2 if theta == 0.5 and rho == 0 else 1),
    "craig-sneyd": Scheme(craig_sneyd, 0.5, _second_at_half),
    "modified-craig-sneyd": Scheme(modified_craig_sneyd, 1 / 3, lambda theta, rho: 2),
    "hundsdorfer-verwer": Scheme(hundsdorfer_verwer, 0.5 + 3**0.5 / 6, lambda theta, rho: 2),
}
