"""Greeks from the PDE solvers against exact ones, at a barrier too, and the exercise boundary."""

from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.measures import largest, quantities
from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label, look
from fom import FiniteDifferences, Put, price, solve_fd

_BOUNDARY_VARIANCES = (0.01, 0.04, 0.09, 0.25)


def _line(method: str) -> dict[str, Any]:
    """A method's look without its marker, for a curve of many points."""
    return look(method) | {"marker": ""}


def _errors(found: dict[str, dict[str, np.ndarray]], exact: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    rows = []
    for name, truth in exact.items():
        row: dict[str, Any] = {"quantity": name}
        for method, values in found.items():
            if name in values:
                row[f"{method} error"] = largest(values[name] - truth) / largest(truth)
        rows.append(row)
    return rows


def _european(notebook: Notebook, tol: float) -> None:
    option, model, market = reference_case("case-5").inputs
    spots = np.linspace(80, 120, 161)
    wide = replace(market, spot=spots)
    exact = quantities(price(option, model, wide, greeks=True))
    found = {method: quantities(price(option, model, wide, method, tol, greeks=True)) for method in ("fem", "adi")}
    few = FiniteDifferences(scheme="craig-sneyd", spot_cells=notebook.size(256, 64), variance_cells=32, steps=20)
    for name, damping in (("damped", 2), ("undamped", 0)):
        surface = solve_fd(option, model, market, replace(few, damping=damping))
        found[name] = {quantity: surface.at(spots, model.v0, quantity) for quantity in exact if "rho" not in quantity}
    notebook.say(
        "## European",
        f"`case-5`: the largest error over spots from 80 to 120, relative to the quantity's largest size. `fem` and "
        f"`adi` are `price` at a tolerance of {tol:g}. `damped` and `undamped` are Craig-Sneyd with only {few.steps} "
        "steps, with and without two Rannacher steps. The finite elements' exponential integrator needs no damping.",
    )
    notebook.table("european", _errors(found, exact))
    with notebook.figure("gamma", 1, 2) as (left, right):
        left.plot(spots, found["undamped"]["gamma"], label="undamped", color="#D55E00")
        left.plot(spots, found["damped"]["gamma"], label="damped", color="#009E73")
        left.plot(spots, exact["gamma"], ls="--", **_line("exact"))
        label(left, "spot", "gamma", f"Craig-Sneyd, {few.steps} steps")
        for method in ("fem", "adi"):
            right.semilogy(spots, np.abs(found[method]["gamma"] - exact["gamma"]), **_line(method))
        label(right, "spot", "error of gamma", f"price at tol {tol:g}")


def _barrier(notebook: Notebook, tol: float) -> None:
    option, model, market = reference_case("down-and-out").inputs
    assert option.barrier is not None
    level, _ = option.barrier.ends
    strike = option.payoff.scale
    market = replace(market, spot=level + np.geomspace(0.01, 35, 60))
    plain = replace(option, barrier=None)
    call, put = (
        quantities(price(replace(plain, payoff=payoff), model, market, greeks=True))
        for payoff in (option.payoff, Put(level**2 / strike))
    )
    exact = {name: call[name] - strike / level * put[name] for name in call if "rho" not in name}
    found = {method: quantities(price(option, model, market, method, tol, greeks=True)) for method in ("fem", "adi")}
    notebook.say(
        "## A down-and-out call",
        f"The barrier is {level:g}, and the spots run from 0.01 above it. With ρ = 0 and equal rates, put-call "
        "symmetry gives exact values. A change of one rate breaks it, so the rhos are left out.",
    )
    notebook.table("barrier", _errors(found, exact))
    with notebook.figure("barrier", 2, 2) as panels:
        for axes, name in zip(panels, ("price", "delta", "gamma", "vega")):
            axes.plot(market.spot, exact[name], **_line("exact"))
            for offset, method in enumerate(found):
                axes.plot(market.spot[offset::2], found[method][name][offset::2], ls="", **look(method))
            label(axes, "spot", name)


def _exercise_boundary(notebook: Notebook) -> None:
    option, model, market = reference_case("american-speed").inputs
    cells = notebook.size(600, 64)
    surface = solve_fd(
        option, model, market, FiniteDifferences(spot_cells=cells, variance_cells=cells // 4, steps=cells // 3)
    )
    assert surface.exercise_boundary is not None
    times, spots = surface.exercise_boundary
    curves = {v: [float(np.interp(v, surface.variances, row)) for row in spots] for v in _BOUNDARY_VARIANCES}
    today = np.interp(model.v0, surface.variances, spots[-1])
    notebook.say(
        "## The exercise boundary",
        f"An American put with a strike of {option.payoff.scale:g} and a maturity of {option.maturity:g}. Today, at "
        f"its `v0` of {model.v0:g}, it is exercised below {today:.1f}.",
    )
    rows = [
        {"time_to_maturity": t, **{f"v={v}": curve[i] for v, curve in curves.items()}}
        for i, t in enumerate(times.tolist())
    ]
    notebook.table("exercise_boundary", rows, show=False)
    with notebook.figure("exercise_boundary") as (axes,):
        for variance, curve in curves.items():
            axes.plot(times, curve, label=f"v = {variance:g}")
        label(axes, "years to maturity", "spot below which the put is exercised")


def run(notebook: Notebook) -> None:
    tol = notebook.size(1e-6, 1e-3)
    _european(notebook, tol)
    _barrier(notebook, tol)
    _exercise_boundary(notebook)
