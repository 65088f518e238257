"""A study's file format, and the checks that it passes before any long work starts."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.toml import ModelSection, Section, located, read_toml
from experiments.studies.comparison import choose_reducers
from experiments.studies.prediction import MOST_BYTES, MOST_MODES, MOST_SOLVES, choose_methods
from experiments.studies.study import FullModel, Predict, Study
from fom.contracts import PAYOFFS, American, Barrier, European, Option, Payoff, Struck
from fom.fd import parametric
from fom.fd.core.settings import FiniteDifferences
from fom.fem.discretise import check
from fom.fem.settings import FiniteElements
from fom.market import Market
from fom.model import Heston
from fom.pde.parameters import HestonBox
from fom.support.checks import POSITIVE, choice, count, interval, number
from fom.systems.box import Box
from rom.predictors import LINEAR, OBSTACLE
from rom.reducers import EQUATION_FREE

BUILT_IN = ("call", "butterfly", "digital", "barrier", "american")
# For a European option and an American one, whose finite differences are of second order in time.
_USUAL_STEPS = 300
_USUAL_AMERICAN_STEPS = 100
_MOST_STEPS = 5000
_MOST_REPLAY_MODES = 200  # a replay tries every rank up to its largest
# Measured: a study holds about so many arrays the size of the snapshots, besides one for each solve of a prediction,
# and assembly and LU take so many bytes for each unknown and degree.
_SNAPSHOT_COPIES = 6
_ASSEMBLY_BYTES = 6000
_BYTES_A_NUMBER = 8
# A character that some file system refuses, a dot or space at either end, no name at all, or that of the report.
_NO_FOLDER_NAME = re.compile(r'[/\\:*?"<>|\x00-\x1f]|^[. ]|[. ]$|^$|^report\.md$')
_LONGEST_NAME = 200  # in bytes, of which file systems allow 255
_GRID_KEYS = ("cells", "steps", "variance", "log_spot", "mesh")


class _Market(Section):
    spot: float
    rate: float
    dividend: float = 0.0


class _Option(Section):
    payoff: str
    strike: float
    maturity: float
    wing: float | None = None
    exercise: str = "european"
    lower_barrier: float | None = None
    upper_barrier: float | None = None
    rebate: float = 0.0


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
    steps: int | None = None


class _Rom(Section):
    methods: list[str] | None = None
    max_modes: int = 24
    amplitudes: str = "all"


class _Predict(Section):
    box: dict[str, list[float]]
    training: int = 16
    testing: int = 8
    methods: list[str] | None = None
    max_modes: int = 40
    seed: int = 0
    fom: _Fom | None = None


class _File(Section):
    name: str | None = None
    model: ModelSection
    market: _Market
    option: _Option
    fom: _Fom = _Fom()
    rom: _Rom = _Rom()
    predict: _Predict | None = None


def read_study(source: str | Path) -> Study:
    """A study from a TOML file, or from a built-in name."""
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        path = Path(__file__).parent / "built_in" / f"{source}.toml"
    content = read_toml(path, _File)
    with located(f"{path}:"):
        return _build(content, path.stem if content.name is None else content.name)


def _build(content: _File, name: str) -> Study:
    if _NO_FOLDER_NAME.search(name) or len(name.encode()) > _LONGEST_NAME:
        raise ValueError(f"name is {name!r}, but it must be fit to name a folder: use letters, digits and hyphens.")
    model = content.model.build()
    with located("[market]"):
        market = Market(**content.market.model_dump())
    with located("[option]"):
        option = _option(content.option, market)
    is_american = option.exercise == American()
    predict = None
    covered = {}  # the ranges of the parameters that the space of [fom] must serve
    if content.predict is not None:
        with located("[predict]"):
            predict = _prediction(content.predict, is_american)
            ranges = HestonBox.around(model, market, predict.box)
        if content.predict.fom is None:
            covered = _with_own_values(ranges, vars(model) | vars(market))
        else:
            with located("[predict.fom]"):
                predict = replace(predict, fom=_full_model(content.predict.fom, option, model, market, predict.box))
    with located("[fom]"):
        elements, grid, steps = _full_model(content.fom, option, model, market, covered)
    with located("[rom]"):
        amplitudes = choice("amplitudes", content.rom.amplitudes, ("all", "first"))
        methods = _replay_methods(content.rom.methods, is_american)
        max_modes = count("max_modes", content.rom.max_modes, 1, _MOST_REPLAY_MODES)
    study = Study(name, option, model, market, elements, steps, methods, max_modes, amplitudes, grid, predict)
    _check_memory(study, solves=0, table="[fom]")
    if predict is not None:
        table = "[fom]" if predict.fom is None else "[predict.fom]"
        _check_memory(study.predicting, solves=predict.training + predict.testing, table=table)
    return study


def _full_model(section: _Fom, option: Option, model: Heston, market: Market, box: Mapping[str, Any]) -> FullModel:
    """What the table leaves open is fitted to the box."""
    is_american = option.exercise == American()
    usual_steps = _USUAL_AMERICAN_STEPS if is_american else _USUAL_STEPS
    steps = count("steps", usual_steps if section.steps is None else section.steps, 2, _MOST_STEPS)
    if is_american:
        grid = parametric.check(option, model, market, _grid(section, option, steps), box)
        return FullModel(elements=None, grid=grid, steps=steps)
    elements = check(option, model, market, _elements(section, option), box)
    return FullModel(elements=elements, grid=None, steps=steps)


def _option(section: _Option, market: Market) -> Option:
    is_american = choice("exercise", section.exercise.lower(), ("european", "american")) == "american"
    barrier = None
    if section.lower_barrier is not None or section.upper_barrier is not None:
        barrier = Barrier(section.lower_barrier, section.upper_barrier, rebate=section.rebate)
        if barrier.is_hit(market.spot):
            raise ValueError(
                f"has a barrier that the spot of {market.spot:g} has reached, so nothing is left to solve."
            )
    elif section.rebate:
        raise ValueError("rebate is given, but there is no lower_barrier or upper_barrier.")
    maturity = number("maturity", section.maturity, POSITIVE)
    return Option(_payoff(section), maturity, American() if is_american else European(), barrier)


def _prediction(section: _Predict, is_american: bool) -> Predict:
    box = Box(section.box)
    if not box.varying:
        raise ValueError("box has no range, but there must be one to predict over, such as sigma = [0.3, 0.6].")
    return Predict(
        box=dict(box),
        training=count("training", section.training, 1, MOST_SOLVES),
        testing=count("testing", section.testing, 1, MOST_SOLVES),
        methods=tuple(choose_methods(section.methods, OBSTACLE if is_american else LINEAR)),
        max_modes=count("max_modes", section.max_modes, 1, MOST_MODES),
        seed=count("seed", section.seed, 0),
    )


def _with_own_values(ranges: HestonBox, own: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    """One space serves both the replay and the prediction, so it is fitted to both."""
    return {name: (min(low, own[name]), max(high, own[name])) for name, (low, high) in ranges.box.items()}


def _elements(section: _Fom, option: Option) -> FiniteElements:
    given = section.model_dump(exclude_none=True, exclude={"steps"})
    if "cells" in given:
        given["cells"] = tuple(given["cells"].values())
    if option.barrier is not None:
        given.setdefault("elements", "tensor")
    return FiniteElements(**given)


def _grid(section: _Fom, option: Option, steps: int) -> FiniteDifferences:
    if others := list(section.model_dump(exclude_none=True, exclude=set(_GRID_KEYS))):
        raise ValueError(
            f"{others[0]} is given, but early exercise is solved by finite differences, which take "
            f"{', '.join(_GRID_KEYS)}."
        )
    mesh = choice("mesh", section.mesh or "graded", ("uniform", "graded"))
    # DMD needs equal steps.
    settings = FiniteDifferences(steps=steps, graded_steps=False, grid="sinh" if mesh == "graded" else mesh)
    if section.cells is not None:
        settings = replace(settings, spot_cells=section.cells.log_spot, variance_cells=section.cells.variance)
    if section.variance is not None:
        low, high = interval("variance", section.variance)
        if low != 0:
            raise ValueError(f"variance starts at {low:g}, but finite differences start at 0.")
        settings = replace(settings, highest_variance=high)
    if section.log_spot is not None:
        assert isinstance(option.payoff, Struck)
        ends = interval("log_spot", section.log_spot)
        FiniteElements(log_spot=ends)  # which checks their size
        settings = replace(settings, spot_range=tuple(option.payoff.strike * np.exp(ends)))
    return settings


def _replay_methods(names: list[str] | None, is_american: bool) -> tuple[str, ...]:
    methods = tuple(choose_reducers(EQUATION_FREE if names is None and is_american else names))
    for name in methods:
        if is_american and name not in EQUATION_FREE:
            raise ValueError(
                f"method is {name!r}, which projects a linear equation, but early exercise has none. "
                f"Use {', '.join(EQUATION_FREE)}; and in [predict], pod-complementarity."
            )
    return methods


def _payoff(section: _Option) -> Payoff:
    kind = PAYOFFS[choice("payoff", section.payoff.lower(), [name for name in PAYOFFS if name != "cash"])]
    needed = [field.name for field in fields(kind)]
    if ("wing" in needed) != (section.wing is not None):
        raise ValueError("wing must be given for a butterfly, and for no other payoff.")
    return kind(**{name: getattr(section, name) for name in needed})


def _check_memory(study: Study, solves: int, table: str) -> None:
    degree = study.elements.degree if study.elements is not None else None
    snapshot_bytes = _BYTES_A_NUMBER * study.dofs * study.steps
    needed = (_SNAPSHOT_COPIES + solves) * snapshot_bytes + _ASSEMBLY_BYTES * study.dofs * (degree or 1)
    limit = MOST_BYTES
    if hasattr(os, "sysconf"):
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if needed > limit:
        raise ValueError(
            f"{table} cells and steps give {study.dofs:,} unknowns at {study.steps:,} times, which needs about "
            f"{needed / 2**30:.0f} GB of memory, but the limit is {limit / 2**30:.0f} GB. "
            "Use fewer cells, steps or solves."
        )
