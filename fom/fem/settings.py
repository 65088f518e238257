"""The choices that define a finite-element model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fom.support.checks import NOT_NEGATIVE, POSITIVE, Rule, choice, count, interval, number, scalar
from fom.systems.linear import INTEGRATORS

HIGHEST_DEGREE = 12
_FURTHEST_LOG_SPOT = 50  # far beyond any price that matters, and far short of overflow
_WEIGHT_POWER = Rule(lambda x: (x > -1) & (x <= 0), "it must be above -1 and at most 0")


@dataclass(frozen=True)
class _Kind:
    usual_degree: int
    highest_degree: int
    usual_integrator: str
    boundaries: tuple[str, ...]
    most_dofs: int  # for memory: a tensor element of high degree couples many more unknowns than a triangle


_KINDS = {
    "triangles": _Kind(
        usual_degree=2,
        highest_degree=3,
        usual_integrator="backward-euler",
        boundaries=("natural", "published"),
        most_dofs=1_000_000,
    ),
    "tensor": _Kind(
        usual_degree=6,
        highest_degree=HIGHEST_DEGREE,
        usual_integrator="exponential",
        boundaries=("natural",),
        most_dofs=100_000,
    ),
}


@dataclass(frozen=True, kw_only=True)
class FiniteElements:
    """The space and the integrator that `discretise` and `parametrise` use.

    Whatever is None is fitted to the problem. With nothing None, an option has the same space for every model.

    `elements` is "triangles" (discontinuous Galerkin) or "tensor" (continuous, on a domain that starts at v = 0).
    `degree` is that of the polynomials: 1 to 3 on triangles, by default 2; and 1 to 12 for "tensor", by default 6.
    `integrator` is "backward-euler" or "exponential"; if not given, the second goes with "tensor".
    `variance` and `log_spot` are the ends of the domain and `cells` counts its rectangles in that order.
    `log_spot` is log(spot / strike), and stops at a barrier. For `Cash`, its lowest barrier stands for the strike.
    `mesh` is "uniform" or "graded"; if not given, it is uniform where both ends and the cells are given.
    `boundaries` is "natural", or on triangles with no barrier "published".

    A graded mesh has its smallest cells within `variance_width` of the lowest variance, and within `kink_width` in
    log spot of each kink of the payoff; at a barrier, within a tenth of that. `kink_drift` holds the least and the
    most that (rate - dividend) times the time to maturity may be, and the small cells follow the kinks that far.

    Tensor elements weigh every integral by v ** `weight_power` / (1 + `weight_decay` v)³. They warn if the power
    exceeds 2 kappa theta / sigma² - 1. The decay is fitted as 0 unless there is a barrier.
    """

    elements: str = "triangles"
    degree: int | None = None
    integrator: str | None = None
    variance: tuple[float, float] | None = None
    log_spot: tuple[float, float] | None = None
    cells: tuple[int, int] | None = None
    mesh: str | None = None
    boundaries: str = "natural"
    variance_width: float | None = None
    kink_width: float | None = None
    kink_drift: tuple[float, float] | None = None
    weight_power: float | None = None
    weight_decay: float | None = None

    def __post_init__(self) -> None:
        kind = _KINDS[choice("elements", self.elements, _KINDS)]
        if self.degree is None:
            self._set("degree", kind.usual_degree)
        count("degree", self.degree, 1, kind.highest_degree)
        if self.integrator is None:
            self._set("integrator", kind.usual_integrator)
        choice("integrator", self.integrator, INTEGRATORS)
        choice("boundaries", self.boundaries, kind.boundaries)
        self._check_domain()
        self._check_cells(kind.most_dofs)
        self._check_grading()
        if self.weight_power is not None:
            self._set("weight_power", scalar("weight_power", self.weight_power, _WEIGHT_POWER))
        if self.weight_decay is not None:
            self._set("weight_decay", scalar("weight_decay", self.weight_decay, NOT_NEGATIVE))

    @property
    def dofs(self) -> int:
        """The number of unknowns, once `cells` is known."""
        assert self.cells and self.degree
        if self.elements == "triangles":
            return math.prod(self.cells) * (self.degree + 1) * (self.degree + 2)
        cells_v, cells_x = self.cells
        in_v = (cells_v + 1) * self.degree + 1  # with the cell in which the noise fades out
        in_x = cells_x * self.degree - 1  # without the two ends
        return in_v * in_x

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_domain(self) -> None:
        if self.variance is not None:
            self._set("variance", interval("variance", self.variance, NOT_NEGATIVE))
            if self.elements == "tensor" and self.variance[0] != 0:
                raise ValueError(f"variance starts at {self.variance[0]:g}, but tensor elements start at 0.")
        if self.log_spot is not None:
            self._set("log_spot", interval("log_spot", self.log_spot))
            if max(map(abs, self.log_spot)) > _FURTHEST_LOG_SPOT:
                raise ValueError(
                    f"log_spot is {list(self.log_spot)}, but log(spot / strike) must lie within ±{_FURTHEST_LOG_SPOT}."
                )

    def _check_cells(self, most_dofs: int) -> None:
        if self.cells is None:
            return
        if np.shape(self.cells) != (2,):
            raise ValueError(f"cells is {self.cells!r}, but it must be two counts: in variance and in log_spot.")
        cells_v, cells_x = self.cells
        self._set("cells", (count("cells.variance", cells_v), count("cells.log_spot", cells_x, least=2)))
        if self.dofs > most_dofs:
            raise ValueError(
                f"cells is {cells_v} x {cells_x}, which gives {self.dofs:,} unknowns at degree {self.degree}, "
                f"but the limit for memory is {most_dofs:,}. Use fewer cells."
            )

    def _check_grading(self) -> None:
        if self.mesh is not None:
            choice("mesh", self.mesh, ("uniform", "graded"))
        for name in ("variance_width", "kink_width"):
            if getattr(self, name) is not None:
                self._set(name, scalar(name, getattr(self, name), POSITIVE))
        if self.kink_drift is not None:
            ends = number("kink_drift", self.kink_drift)
            if np.shape(ends) != (2,) or ends[0] > ends[1]:
                raise ValueError(f"kink_drift is {self.kink_drift!r}, but it must be two numbers, the lower one first.")
            self._set("kink_drift", tuple(ends.tolist()))
