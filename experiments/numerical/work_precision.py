"""Error against time for every method."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.quantlib.grids import Grid, Stepping, engine_pricer, richardson
from experiments.benchmarks.search import Setting
from experiments.numerical.measures import column, largest
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label, look
from experiments.timing import median_seconds, timed
from experiments.training.specs import train_in_memory
from fom import American, FiniteElements, discretise, price
from rom import Spec

_TOLERANCES = {
    "fourier": (1e-3, 1e-6, 1e-10),
    "fem": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8),
    "adi": (1e-4, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7),
    "mc": (1e-2, 3e-3, 1e-3),
}


class _Contract(NamedTuple):
    title: str
    tolerances: Mapping[str, tuple[float, ...]]  # for each method of `price` that takes it
    trained_as: str | None = None
    triangles: tuple[int, ...] = ()  # cells in the variance


_CASES = {
    "study-call": _Contract("European call", _TOLERANCES, "european", triangles=(4, 8, 16)),
    "down-and-out": _Contract(
        "down-and-out call", {name: _TOLERANCES[name] for name in ("fem", "adi", "mc")}, "down-and-out-call"
    ),
    "american-speed": _Contract("American put", {"adi": (1e-4, 1e-5, 3e-6)}),  # its reference price is rougher
}
_STEPS_A_CELL = 20  # for the triangles, since backward Euler is only of first order
_MODES = (20, 40, 60)
_SOLVES = 128  # to train on: few, as only the online time is measured
_TARGET = 1e-5  # of the strike: a tenth of a cent on 100
_LEAST_ERROR = 1e-12  # that the figure shows
_SLOW = 0.3  # seconds, beyond which one reading is steady enough
_EXTRAPOLATED = "QuantLib, extrapolated"
_QUANTLIB_SHAPE = Grid(steps=2, spots=4, variances=1)
_QUANTLIB_LEVELS = (8, 12, 24, 50, 100)


class _Run(NamedTuple):
    method: str
    setting: str
    work: Callable[[], Any]  # gives the price


def _by_triangles(inputs: Inputs, cells: int) -> float:
    option, model, market = inputs
    full = discretise(*inputs, FiniteElements(degree=2, cells=(cells, 3 * cells)))
    steps = _STEPS_A_CELL * cells
    times = option.maturity * np.arange(1, steps + 1) / steps
    return (full.probe(market.spot, model.v0) @ full.system.solve(times)[:, -1]).item()


def _value(pricer: Callable[..., Any], *arguments: Any) -> float:
    return pricer(*arguments).value


def _runs(notebook: Notebook, case: str) -> Iterator[_Run]:
    inputs = reference_case(case).inputs
    contract = _CASES[case]
    most = notebook.size(None, 1)  # of the settings of each method; None is all
    for method, tolerances in contract.tolerances.items():
        for tol in tolerances[:most]:
            yield _Run(method, f"tol {tol:g}", partial(_value, price, *inputs, method, tol))
    for cells in contract.triangles[:most]:
        yield _Run("triangles", f"{cells} x {3 * cells} cells", partial(_by_triangles, inputs, cells))
    if contract.trained_as is not None:
        for modes in _MODES[:most]:
            options = {"modes": modes, "bases": 4}
            spec = Spec(contract=contract.trained_as, samples=_SOLVES, validation_draws=4, options=options)
            trained = train_in_memory(spec, notebook.quick)
            yield _Run("pod-galerkin", f"{modes} modes", partial(_value, trained.price, *inputs))
    if find_spec("QuantLib"):
        yield from _quantlib_runs(inputs, _QUANTLIB_LEVELS[:most])


def _quantlib_runs(inputs: Inputs, levels: tuple[int, ...]) -> Iterator[_Run]:
    option, _, _ = inputs
    # Exercise after each step leaves an error between the first order and the second.
    order = 1.5 if option.exercise == American() else 2
    for level in levels:
        coarse = _QUANTLIB_SHAPE.times(level // 2)
        fine = _QUANTLIB_SHAPE.times(level)
        on_coarse = engine_pricer(*inputs, coarse, Stepping())
        on_fine = engine_pricer(*inputs, fine, Stepping())
        yield _Run("QuantLib", str(fine), on_fine)
        both = Setting(f"{coarse} and {fine}", (on_coarse, on_fine), partial(richardson, order))
        yield _Run(_EXTRAPOLATED, both.name, both.answer)


def run(notebook: Notebook) -> None:
    rows: list[dict[str, Any]] = []
    floors = {}
    for case in notebook.each("contracts", list(_CASES)):
        (option, _, _), expected, uncertainty = reference_case(case)
        floors[case] = uncertainty / option.payoff.scale
        for method, setting, work in _runs(notebook, case):
            value, seconds = timed(work)
            seconds = median_seconds(work, 1 if notebook.quick or seconds > _SLOW else 5)
            error = largest(value - expected) / option.payoff.scale
            rows.append({"case": case, "method": method, "setting": setting, "seconds": seconds, "error": error})
    notebook.say(
        "One price of each contract, with errors over the strike. The methods with a tolerance include the time of "
        "their error estimate. `triangles` is the DG model of degree 2 with backward Euler, whose error in time can "
        "cancel that of a coarse mesh. `pod-galerkin` is trained "
        f"on the standard box with {_SOLVES} solves, which are not counted; the experiment `surrogates` has the other "
        "reducers. QuantLib is its Hundsdorfer-Verwer engine on one shape of grid, alone and with Richardson's step "
        "(`heston-rom bench` searches for its best setting)"
        + ("." if find_spec("QuantLib") else ", and is left out as it is not installed.")
        + " Below a dashed line, the reference price's own uncertainty hides the error."
    )
    with notebook.figure("work_precision", 1, len(_CASES), sharey=True, sharex=True) as panels:
        for axes, (case, contract) in zip(panels, _CASES.items()):
            for method in dict.fromkeys(column(rows, "method", case=case)):
                times = column(rows, "seconds", case=case, method=method)
                errors = column(rows, "error", case=case, method=method)
                style = look(method) if method != _EXTRAPOLATED else look("QuantLib") | {"label": method, "ls": ":"}
                axes.loglog(times, np.maximum(errors, _LEAST_ERROR), **style)
            axes.axhline(floors[case], color="0.4", ls="--", lw=0.8)
            label(axes, "seconds", f"error over the strike, cut at {_LEAST_ERROR:g}", contract.title, legend=False)
        lines, names = panels[0].get_legend_handles_labels()  # the first contract has every method
        panels[0].figure.legend(lines, names, loc="outside lower center", ncols=len(names), frameon=False)
    for case, contract in _CASES.items():
        if good := [row for row in rows if row["case"] == case and row["error"] <= _TARGET]:
            best = min(good, key=lambda row: row["seconds"])
            notebook.say(
                f"For the {contract.title}, the fastest within {_TARGET:g} is {best['method']}, "
                f"in {best['seconds']:.2g} s."
            )
    notebook.table("work_precision", rows)
