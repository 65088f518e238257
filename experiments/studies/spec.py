"""A study: its file format, and the checks that it passes before any long work starts."""

import os
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.toml import ModelSection, Section, located, read_toml
from experiments.studies.comparison import choose_reducers
from fom.contracts import PAYOFFS, Option, Payoff
from fom.fem.discretise import check
from fom.fem.settings import FiniteElements
from fom.market import Market
from fom.model import Heston
from fom.support.arrays import Vector
from fom.support.checks import POSITIVE, choice, count, number

BUILT_IN = ("call", "butterfly", "digital")
MOST_BYTES = 8 * 2**30


class _Market(Section):
    spot: float
    rate: float
    dividend: float = 0.0


class _Option(Section):
    payoff: str
    strike: float
    maturity: float
    wing: float | None = None


class _Cells(Section):
    variance: int
    log_spot: int


class _Fom(Section):
    elements: str | None = None
    degree: int | None = None
    integrator: str | None = None
    variance: list[float] | None = None
    log_spot: list[float] | None = None
    cells: _Cells | None = None
    mesh: str | None = None
    boundaries: str | None = None
    variance_width: float | None = None
    kink_width: float | None = None
    kink_drift: list[float] | None = None
    weight_power: float | None = None
    weight_decay: float | None = None
    steps: int = 300


class _Rom(Section):
    methods: list[str] | None = None
    max_modes: int = 24
    amplitudes: str = "all"


class _File(Section):
    name: str | None = None
    model: ModelSection
    market: _Market
    option: _Option
    fom: _Fom = _Fom()
    rom: _Rom = _Rom()


@dataclass(frozen=True)
class Study:
    name: str
    option: Option
    model: Heston
    market: Market
    elements: FiniteElements
    steps: int
    methods: tuple[str, ...]
    max_modes: int
    amplitudes: str

    @property
    def times(self) -> Vector:
        return self.option.maturity * np.arange(1, self.steps + 1) / self.steps

    def settings(self) -> dict[str, Any]:
        """The tables of a study file that repeats this study, with nothing left to defaults."""
        payoff, cells = self.option.payoff, dict(zip(("variance", "log_spot"), self.elements.cells or ()))
        return {
            "name": self.name,
            "model": asdict(self.model),
            "market": {name: getattr(self.market, name) for name in _Market.model_fields},
            "option": {"payoff": payoff.name, **asdict(payoff), "maturity": self.option.maturity},
            "fom": {**asdict(self.elements), "cells": cells, "steps": self.steps},
            "rom": {"methods": self.methods, "max_modes": self.max_modes, "amplitudes": self.amplitudes},
        }


def read_study(source: str | Path) -> Study:
    """A study from a TOML file, or from a built-in name."""
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        path = Path(__file__).parent / "built_in" / f"{source}.toml"
    content = read_toml(path, _File)
    with located(f"{path}:"):
        return _build(content, path.stem if content.name is None else content.name)


def _build(content: _File, name: str) -> Study:
    if re.search(r'[/\\:*?"<>|\x00-\x1f]|^[. ]|[. ]$|^$|^report\.md$', name) or len(name.encode()) > 200:
        raise ValueError(f"name is {name!r}, but it must be fit to name a folder: use letters, digits and hyphens.")
    model = content.model.build()
    with located("[market]"):
        market = Market(**content.market.model_dump())
    with located("[option]"):
        option = Option(_payoff(content.option), number("maturity", content.option.maturity, POSITIVE))
    with located("[fom]"):
        given = content.fom.model_dump(exclude_none=True, exclude={"steps"})
        if "cells" in given:
            given["cells"] = tuple(given["cells"].values())
        elements = check(option, model, market, FiniteElements(**given))
        steps = count("steps", content.fom.steps, 2, 5000)
    with located("[rom]"):
        amplitudes = choice("amplitudes", content.rom.amplitudes, ("all", "first"))
        methods = tuple(choose_reducers(content.rom.methods))
        max_modes = count("max_modes", content.rom.max_modes, 1, 200)
    _check_memory(elements, steps)
    return Study(name, option, model, market, elements, steps, methods, max_modes, amplitudes)


def _payoff(section: _Option) -> Payoff:
    kind = PAYOFFS[choice("payoff", section.payoff.lower(), [name for name in PAYOFFS if name != "cash"])]
    needed = [field.name for field in fields(kind)]
    if ("wing" in needed) != (section.wing is not None):
        raise ValueError("wing must be given for a butterfly, and for no other payoff.")
    return kind(**{name: getattr(section, name) for name in needed})


def _check_memory(elements: FiniteElements, steps: int) -> None:
    # Measured: about six arrays the size of the snapshots, and 6 kB an unknown and degree for assembly and LU.
    needed = elements.dofs * (48 * steps + 6000 * (elements.degree or 1))
    limit = MOST_BYTES
    if hasattr(os, "sysconf"):
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if needed > limit:
        raise ValueError(
            f"[fom] cells and steps give {elements.dofs:,} unknowns at {steps:,} times, which needs about "
            f"{needed / 2**30:.0f} GB of memory, but the limit is {limit / 2**30:.0f} GB. Use fewer cells or steps."
        )
