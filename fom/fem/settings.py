"""The choices that define a finite-element model, and the mesh that they give for a problem."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fom.contracts import Option, Struck
from fom.market import Market
from fom.model import Heston
from fom.pde.domain import highest_variance, log_spot_reach
from fom.pde.grading import Focus, Grading
from fom.support.arrays import Vector
from fom.support.checks import NOT_NEGATIVE, choice, count, interval
from fom.systems.linear import INTEGRATORS

HIGHEST_DEGREE = 12
MOST_DOFS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class FiniteElements:
    """Whatever is None is fitted to the problem.

    `elements` is "triangles" (DG, degree 1 to 3) or "tensor" (continuous, degree 1 to 12, from v = 0).
    `integrator` is "backward-euler" or "exponential"; if not given, the second goes with "tensor".
    `variance` and `log_spot` are the ends of the domain and `cells` counts its rectangles in that order.
    `mesh` is "uniform" or "graded"; if not given, it is uniform where both ends and the cells are given.
    """

    elements: str = "triangles"
    degree: int | None = None
    integrator: str | None = None
    variance: tuple[float, float] | None = None
    log_spot: tuple[float, float] | None = None
    cells: tuple[int, int] | None = None
    mesh: str | None = None
    boundaries: str = "natural"

    def __post_init__(self) -> None:
        tensor = choice("elements", self.elements, ("triangles", "tensor")) == "tensor"
        if self.degree is None:
            object.__setattr__(self, "degree", 6 if tensor else 2)
        count("degree", self.degree, 1, HIGHEST_DEGREE if tensor else 3)
        if self.integrator is None:
            object.__setattr__(self, "integrator", "exponential" if tensor else "backward-euler")
        choice("integrator", self.integrator, INTEGRATORS)
        choice("boundaries", self.boundaries, ("natural",) if tensor else ("natural", "published"))
        if self.variance is not None:
            object.__setattr__(self, "variance", interval("variance", self.variance, NOT_NEGATIVE))
            if tensor and self.variance[0] != 0:
                raise ValueError(f"variance starts at {self.variance[0]:g}, but tensor elements start at 0.")
        if self.log_spot is not None:
            object.__setattr__(self, "log_spot", interval("log_spot", self.log_spot))
            if max(map(abs, self.log_spot)) > 50:
                raise ValueError(f"log_spot is {list(self.log_spot)}, but log(spot / strike) must lie within ±50.")
        if self.cells is not None:
            if np.shape(self.cells) != (2,):
                raise ValueError(f"cells is {self.cells!r}, but it must be two counts: in variance and in log_spot.")
            cells = count("cells.variance", self.cells[0]), count("cells.log_spot", self.cells[1], 2)
            object.__setattr__(self, "cells", cells)
            limit = MOST_DOFS // 10 if tensor else MOST_DOFS
            if self.dofs > limit:
                raise ValueError(
                    f"cells is {cells[0]} x {cells[1]}, which gives {self.dofs:,} unknowns at degree {self.degree}, "
                    f"but the limit for memory is {limit:,}. Use fewer cells."
                )
        if self.mesh is not None:
            choice("mesh", self.mesh, ("uniform", "graded"))

    @property
    def dofs(self) -> int:
        """The number of unknowns, once `cells` is known."""
        assert self.cells and self.degree
        if self.elements == "tensor":
            return ((self.cells[0] + 1) * self.degree + 1) * (self.cells[1] * self.degree - 1)
        return math.prod(self.cells) * (self.degree + 1) * (self.degree + 2)


def fitted(settings: FiniteElements, option: Option, model: Heston, market: Market) -> FiniteElements:
    """`settings` with nothing left open. Raises if the spot or v0 lies outside the domain."""
    strike, maturity = reference_strike(option, market), option.maturity
    spot, tail = math.log(market.spot / strike), 1e-5
    down, up = log_spot_reach(model, maturity, tail)
    points = [spot, spot + (market.rate - market.dividend) * maturity, *log_kinks(option, strike)]
    variance = settings.variance or (0.0, highest_variance(model, maturity, tail))
    log_spot = settings.log_spot or (min(points) - down, max(points) + up)
    if not variance[0] <= model.v0 <= variance[1]:
        raise ValueError(f"v0 is {model.v0:g}, but the domain's variance runs from {variance[0]:g} to {variance[1]:g}.")
    if not log_spot[0] < spot < log_spot[1]:
        low, high = (strike * math.exp(end) for end in log_spot)
        raise ValueError(
            f"spot is {market.spot:g}, but the domain's log_spot, which is log(spot / strike), "
            f"covers spots from {low:g} to {high:g}."
        )
    explicit = settings.variance and settings.log_spot and settings.cells
    usual = (5, 14) if settings.elements == "tensor" else {1: (32, 96), 2: (18, 54)}.get(settings.degree or 0, (12, 36))
    return replace(
        settings,
        variance=variance,
        log_spot=log_spot,
        cells=settings.cells or usual,
        mesh=settings.mesh or ("uniform" if explicit else "graded"),
    )


def mesh_lines(settings: FiniteElements, option: Option, model: Heston, market: Market) -> tuple[Vector, Vector]:
    """The mesh lines in v and in x, for fitted settings."""
    assert settings.variance and settings.log_spot and settings.cells
    if settings.mesh == "uniform":
        return Grading().nodes(*settings.variance, settings.cells[0]), Grading().nodes(
            *settings.log_spot, settings.cells[1]
        )
    kinks = log_kinks(option, reference_strike(option, market))
    total = max(float(model.total_variance(option.maturity)), 1e-8)
    # Where the variance often falls to 0, the kink is smoothed over much less than a deviation.
    width = 0.5 * min(math.sqrt(total), 2 * total / (model.sigma * option.maturity + 1e-12))
    drift = (market.rate - market.dividend) * option.maturity
    in_x = Grading(tuple(Focus(kink - shift, width) for kink in kinks for shift in (0.0, drift)))
    in_v = Grading((Focus(settings.variance[0], 0.25 * total / option.maturity),))
    return in_v.nodes(*settings.variance, settings.cells[0]), in_x.nodes_through(
        *settings.log_spot, settings.cells[1], kinks
    )


def reference_strike(option: Option, market: Market) -> float:
    """The spot at which x is 0."""
    return option.payoff.strike if isinstance(option.payoff, Struck) else market.spot


def log_kinks(option: Option, strike: float) -> list[float]:
    return [math.log(kink.strike / strike) for kink in option.payoff.legs().kinks]
