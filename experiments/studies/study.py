"""What a study asks for, with nothing left to defaults."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fom.contracts import Option
from fom.fd.core.settings import FiniteDifferences
from fom.fem.settings import FiniteElements
from fom.market import Market
from fom.model import Heston
from fom.pde.domain import reference_strike
from fom.support.arrays import Matrix, Vector

# The window in which errors are read, as multiples of the spot and of v0, and its points along each.
_WINDOW_SPOTS = (0.7, 1.3)
_WINDOW_VARIANCES = (0.5, 2.0)
_SPOT_POINTS = 61
_VARIANCE_POINTS = 41


class FullModel(NamedTuple):
    """A [fom] or [predict.fom] table, as the fields of a `Study` that have these names."""

    elements: FiniteElements | None
    grid: FiniteDifferences | None
    steps: int


@dataclass(frozen=True)
class Predict:
    """A study's [predict] table.

    `box` gives each parameter's range. `training` and `testing` count the full solves to learn from and to judge on,
    and `seed` picks their parameters. `methods` names the reducers, and `max_modes` is their highest rank.
    `fom` is the prediction's own full model, or None where it shares the replay's.
    """

    box: dict[str, tuple[float, float]]
    training: int
    testing: int
    methods: tuple[str, ...]
    max_modes: int
    seed: int
    fom: FullModel | None = None


@dataclass(frozen=True)
class Study:
    """The settings of one study.

    `name` is that of its folder. `option`, `model` and `market` are the problem that it solves.
    `elements` sets up the full model of a European option, and `grid` that of an American one. The other is None.
    `steps` is the number of time steps, each of which gives a snapshot.
    `methods` names the reducers of the replay, and `max_modes` is their highest rank.
    `amplitudes` says whether DMD fits its amplitudes to "all" the snapshots, or to the "first".
    `predict` holds the [predict] table, or None.
    """

    name: str
    option: Option
    model: Heston
    market: Market
    elements: FiniteElements | None
    steps: int
    methods: tuple[str, ...]
    max_modes: int
    amplitudes: str
    grid: FiniteDifferences | None = None
    predict: Predict | None = None

    @property
    def is_american(self) -> bool:
        return self.grid is not None

    @property
    def predicting(self) -> "Study":
        """The same study, on the full model that its prediction uses."""
        if self.predict is None or self.predict.fom is None:
            return self
        return replace(self, **self.predict.fom._asdict())

    @property
    def times(self) -> Vector:
        """Those of the snapshots, in years to maturity."""
        return self.option.maturity * np.arange(1, self.steps + 1) / self.steps

    @property
    def strike(self) -> float:
        return reference_strike(self.option, self.market)

    @property
    def dofs(self) -> int:
        if self.grid is not None:
            return (self.grid.spot_cells + 1) * (self.grid.variance_cells + 1)
        assert self.elements is not None
        return self.elements.dofs

    @property
    def spot_range(self) -> tuple[float, float]:
        """Of the domain."""
        low, high = self.strike * np.exp(self._fom()["log_spot"])
        lower, upper = (0.0, np.inf) if self.option.barrier is None else self.option.barrier.ends
        return float(lower or low), float(upper if upper < np.inf else high)

    @property
    def variance_range(self) -> tuple[float, float]:
        return self._fom()["variance"]

    def window(self) -> tuple[Matrix, Matrix]:
        """A grid of spots and variances around the study's own, cut to its domain."""
        spots = np.clip(self.market.spot * np.array(_WINDOW_SPOTS), *self.spot_range)
        variances = np.clip(self.model.v0 * np.array(_WINDOW_VARIANCES), *self.variance_range)
        spot_grid, variance_grid = np.meshgrid(
            np.linspace(spots.min(), spots.max(), _SPOT_POINTS),
            np.linspace(variances.min(), variances.max(), _VARIANCE_POINTS),
        )
        return spot_grid, variance_grid

    def settings(self) -> dict[str, Any]:
        """The tables of a study file that repeats this study."""
        tables = {
            "name": self.name,
            "model": asdict(self.model),
            "market": {name: getattr(self.market, name) for name in ("spot", "rate", "dividend")},
            "option": self._option(),
            "fom": self._fom(),
            "rom": {"methods": self.methods, "max_modes": self.max_modes, "amplitudes": self.amplitudes},
        }
        return tables if self.predict is None else tables | {"predict": self._predict()}

    def _predict(self) -> dict[str, Any]:
        assert self.predict is not None
        table = asdict(self.predict)
        if table.pop("fom") is not None:
            table["fom"] = self.predicting._fom()
        return table

    def _option(self) -> dict[str, Any]:
        payoff = self.option.payoff
        barrier = self.option.barrier
        table = {"payoff": payoff.name, **asdict(payoff), "maturity": self.option.maturity}
        if self.is_american:
            table["exercise"] = "american"
        if barrier is not None:
            given = {"lower_barrier": barrier.lower, "upper_barrier": barrier.upper, "rebate": barrier.rebate}
            table |= {key: value for key, value in given.items() if value is not None}
        return table

    def _fom(self) -> dict[str, Any]:
        if self.elements is not None:
            cells = dict(zip(("variance", "log_spot"), self.elements.cells or ()))
            return {**asdict(self.elements), "cells": cells, "steps": self.steps}
        assert self.grid is not None and self.grid.spot_range is not None
        return {
            "variance": (0.0, self.grid.highest_variance),
            "log_spot": tuple(np.log(np.divide(self.grid.spot_range, self.strike)).tolist()),
            "cells": {"variance": self.grid.variance_cells, "log_spot": self.grid.spot_cells},
            "mesh": "graded" if self.grid.grid == "sinh" else "uniform",
            "steps": self.steps,
        }
