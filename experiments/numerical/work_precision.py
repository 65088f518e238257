"""Error against time for every method."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from experiments.benchmarks.quantlib.grids import Grid, Stepping, engine_pricer, richardson
from experiments.benchmarks.search import Setting
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label, look
from experiments.timing import median_seconds, timed
from experiments.training.specs import train_in_memory
from fom import American, FiniteElements, discretise, price
from rom import Spec

_CASES = {"study-call": "European call", "down-and-out": "down-and-out call", "american-speed": "American put"}
_CONTRACTS = {"study-call": "european", "down-and-out": "down-and-out-call"}
_TOLERANCES = {
    "fourier": (1e-3, 1e-6, 1e-10),
    "fem": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8),
    "adi": (1e-4, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7),
    "mc": (1e-2, 3e-3, 1e-3),
}
_EXTRAPOLATED = "QuantLib, extrapolated"
_QUANTLIB_SHAPE = Grid(steps=2, spots=4, variances=1)
_QUANTLIB_LEVELS = (8, 12, 24, 50, 100)
Run = tuple[str, str, Callable[[], Any]]


def _by_triangles(inputs: Inputs, cells: int) -> float:
    option, model, market = inputs
    full = discretise(*inputs, FiniteElements(degree=2, cells=(cells, 3 * cells)))
    times = option.maturity * np.arange(1, 20 * cells + 1) / (20 * cells)
    return (full.probe(market.spot, model.v0) @ full.system.solve(times)[:, -1]).item()


def _value(pricer: Callable[..., Any], *arguments: Any) -> float:
    return pricer(*arguments).value


def _runs(notebook: Notebook, case: str) -> Iterator[Run]:
    inputs, most = reference_case(case).inputs, notebook.size(None, 1)
    methods = {"study-call": ("fourier", "fem", "adi", "mc"), "down-and-out": ("fem", "adi", "mc")}.get(case, ("adi",))
    for method in methods:
        for tol in _TOLERANCES[method][: 3 if case == "american-speed" else None][:most]:  # its reference is rougher
            yield method, f"tol {tol:g}", partial(_value, price, *inputs, method, tol)
    for cells in (4, 8, 16)[:most] if case == "study-call" else ():
        yield "triangles", f"{cells} x {3 * cells} cells", partial(_by_triangles, inputs, cells)
    for modes in (20, 40, 60)[:most] if case in _CONTRACTS else ():
        spec = Spec(contract=_CONTRACTS[case], samples=128, validation_draws=4, options={"modes": modes, "bases": 4})
        yield "pod-galerkin", f"{modes} modes", partial(_value, train_in_memory(spec, notebook.quick).price, *inputs)
    if find_spec("QuantLib"):
        yield from _quantlib_runs(inputs, _QUANTLIB_LEVELS[:most])


def _quantlib_runs(inputs: Inputs, levels: tuple[int, ...]) -> Iterator[Run]:
    # Exercise after each step leaves an error between the first order and the second.
    order = 1.5 if inputs[0].exercise == American() else 2
    for level in levels:
        coarse, fine = _QUANTLIB_SHAPE.times(level // 2), _QUANTLIB_SHAPE.times(level)
        solves = engine_pricer(*inputs, coarse, Stepping()), engine_pricer(*inputs, fine, Stepping())
        yield "QuantLib", str(fine), solves[-1]
        both = Setting(f"{coarse} and {fine}", solves, partial(richardson, order))
        yield _EXTRAPOLATED, both.name, both.answer


def run(notebook: Notebook) -> None:
    rows: list[dict[str, Any]] = []
    floors = {}
    for case in notebook.each("contracts", list(_CASES)):
        (option, _, _), expected, uncertainty = reference_case(case)
        floors[case] = uncertainty / option.payoff.scale
        for method, setting, work in _runs(notebook, case):
            value, seconds = timed(work)
            seconds = median_seconds(work, 1 if notebook.quick or seconds > 0.3 else 5)
            error = float(np.abs(value - expected).max() / option.payoff.scale)
            rows.append({"case": case, "method": method, "setting": setting, "seconds": seconds, "error": error})
    notebook.say(
        "One price of each contract, with errors over the strike. The methods with a tolerance include the time of "
        "their error estimate. `triangles` is the DG model of degree 2 with backward Euler. `pod-galerkin` is trained "
        "on the standard box with 128 solves, which are not counted; the experiment `surrogates` has the other "
        "reducers. QuantLib is its Hundsdorfer-Verwer engine on one shape of grid, alone and with Richardson's step "
        "(`heston-rom bench` searches for its best setting)"
        + ("." if find_spec("QuantLib") else ", and is left out as it is not installed.")
        + " Below a dashed line, the reference price's own uncertainty hides the error."
    )
    with notebook.figure("work_precision", 1, len(_CASES), sharey=True, sharex=True) as panels:
        for axes, (case, title) in zip(panels, _CASES.items()):
            for method in dict.fromkeys(row["method"] for row in rows if row["case"] == case):
                own = [row for row in rows if (row["case"], row["method"]) == (case, method)]
                style = look(method) if method != _EXTRAPOLATED else look("QuantLib") | {"label": method, "ls": ":"}
                axes.loglog([row["seconds"] for row in own], [max(row["error"], 1e-12) for row in own], **style)
            axes.axhline(floors[case], color="0.4", ls="--", lw=0.8)
            label(axes, "seconds", "error over the strike, cut at 1e-12", title)
    for case, title in _CASES.items():
        if good := [row for row in rows if row["case"] == case and row["error"] <= 1e-5]:
            best = min(good, key=lambda row: row["seconds"])
            notebook.say(f"For the {title}, the fastest within 1e-5 is {best['method']}, in {best['seconds']:.2g} s.")
    notebook.table("work_precision", rows)
