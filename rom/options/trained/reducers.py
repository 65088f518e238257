"""The parametric reducers, behind one interface. Each one's modules are loaded when they are used."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from fom.systems.box import Box
from rom.options.trained import settings
from rom.options.trained.families import Family


class SampleCounts(NamedTuple):
    usual: int
    least: int
    most: int


class Reducer(NamedTuple):
    folder: str  # which holds its `offline` and `online` modules
    suits: Callable[[Family], bool]
    samples: SampleCounts
    options: Mapping[str, settings.Setting]
    check_together: Callable[[Mapping[str, Any], Box], None] = lambda options, box: None

    @property
    def offline(self) -> Any:
        """The module with fit(spec, solver), which returns a Fitted."""
        return import_module(f"rom.options.trained.{self.folder}.offline")

    @property
    def online(self) -> Any:
        """The module with evaluate(spec, arrays, points), which returns values and an indicator of their error.

        It also has what a file is checked against: LAYOUT, each array's type and dimensions, and is_consistent.
        """
        return import_module(f"rom.options.trained.{self.folder}.online")


REDUCERS = {
    "pod-galerkin": Reducer(
        folder="galerkin",
        suits=lambda family: not family.american,
        samples=SampleCounts(usual=1024, least=8, most=65_536),
        options=settings.GALERKIN,
    ),
    "pod-kernel": Reducer(
        folder="kernel",
        suits=lambda family: True,
        samples=SampleCounts(usual=3072, least=16, most=65_536),
        options=settings.KERNEL,
    ),
    "dmd": Reducer(
        folder="kernel",
        suits=lambda family: True,
        samples=SampleCounts(usual=1024, least=16, most=65_536),
        options=settings.DMD,
    ),
    "neural": Reducer(
        folder="neural",
        suits=lambda family: family.is_vanilla,
        samples=SampleCounts(usual=400_000, least=500, most=2_000_000),
        options=settings.NETWORK,
        check_together=settings.check_network,
    ),
}
