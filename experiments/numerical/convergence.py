"""Orders of convergence, and what each refinement of the plain finite-difference method gains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label, look
from fom import FiniteDifferences, FiniteElements, discretise, price, solve_fd

CASES = ("case-1", "case-2", "case-3", "case-4", "case-5")
_ORDER_IN_TIME = {
    "explicit": 1,
    "implicit": 1,
    "crank-nicolson": 2,
    "theta": 1,
    "douglas": 1,
    "craig-sneyd": 2,
    "modified-craig-sneyd": 2,
    "hundsdorfer-verwer": 2,
}
_SPOTS = np.linspace(70, 130, 241)
_VARIANCES = np.linspace(0.6, 1.4, 17)[:, None]  # times v0: an element's error swings within each cell
_WIDE = FiniteElements(variance=(0, 1.2), log_spot=(-4, 3), mesh="graded", integrator="exponential")
_PUBLISHED = (0.0740, 0.0206, 0.0089, 0.0048, 0.0028, 0.0022)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _order(errors: Sequence[float], sizes: Sequence[float]) -> float:
    return float(-np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def _exact(inputs: Inputs, variances: Any = 1.0) -> Any:
    option, model, market = inputs
    return price(option, replace(model, v0=model.v0 * variances), replace(market, spot=_SPOTS), greeks=True)


def _by_differences(inputs: Inputs, settings: FiniteDifferences) -> np.ndarray:
    return solve_fd(*inputs, settings).at(_SPOTS, inputs[1].v0)


def _by_elements(inputs: Inputs, settings: FiniteElements, steps: int = 1) -> np.ndarray:
    full = discretise(*inputs, settings)
    state = full.system.solve(inputs[0].maturity * np.arange(1, steps + 1) / steps)[:, -1]
    return (full.probe(_SPOTS, inputs[1].v0 * _VARIANCES) @ state).reshape(len(_VARIANCES), -1)


def _order_of_three(solutions: Sequence[np.ndarray]) -> float:
    """From the two changes between three solutions, which leaves out every error that they share."""
    return _order([_rms(solutions[1] - solutions[0]), _rms(solutions[2] - solutions[1])], (1, 2))


def _stable_steps(inputs: Inputs, settings: FiniteDifferences) -> int:
    return int(
        1.2 * inputs[0].maturity / solve_fd(*inputs, replace(settings, scheme="douglas", steps=2)).explicit_bound
    )


def _scheme_row(notebook: Notebook, case: str, scheme: str) -> dict[str, Any]:
    inputs = reference_case(case).inputs
    base = FiniteDifferences(scheme=scheme, theta=0.75 if scheme == "theta" else None)
    coarse, cells = replace(base, spot_cells=32, variance_cells=12), notebook.size(64, 16)
    grids = [replace(base, spot_cells=m * cells, variance_cells=m * cells // 4, steps=40) for m in (1, 2, 4)]
    steps = notebook.size(1024 if scheme == "douglas" else 128, 16)
    if scheme == "explicit":  # on a graded grid its bound would take millions of steps
        box: dict[str, Any] = {"grid": "uniform", "spot_range": (0, 200), "highest_variance": 0.32, "damping": 0}
        coarse, grids = replace(coarse, **box), [replace(grid, **box) for grid in grids]
        steps, most = _stable_steps(inputs, coarse), _stable_steps(inputs, grids[-1])
        grids = [replace(grid, steps=most) for grid in grids]
    in_time = _order_of_three([_by_differences(inputs, replace(coarse, steps=m * steps)) for m in (1, 2, 4)])
    in_space = _order_of_three([_by_differences(inputs, grid) for grid in grids])
    orders = {"in_time": in_time, "theory_in_time": _ORDER_IN_TIME[scheme], "in_space": in_space, "theory_in_space": 2}
    return {"case": case, "method": scheme, **orders}


def _element_rows(notebook: Notebook, case: str) -> list[dict[str, Any]]:
    inputs, rows = reference_case(case).inputs, []
    exact = _exact(inputs, _VARIANCES).value
    for kind, degree, cells in ("triangles", 1, 24), ("triangles", 2, 16), ("tensor", 1, 48), ("tensor", 2, 32):
        sizes = notebook.size((cells, 2 * cells), (3, 6))
        meshes = [replace(_WIDE, elements=kind, degree=degree, cells=(n, 4 * n)) for n in sizes]
        errors = [_rms(_by_elements(inputs, mesh) - exact) for mesh in meshes]
        euler = replace(meshes[0], cells=(6, 24), integrator="backward-euler")
        in_time = _order_of_three([_by_elements(inputs, euler, steps) for steps in (20, 40, 80)])
        orders = {"in_time": in_time, "theory_in_time": 1, "in_space": _order(errors, sizes)}
        rows.append({"case": case, "method": f"{kind}, degree {degree}", **orders, "theory_in_space": degree + 1})
    return rows


def _orders(notebook: Notebook, cases: Sequence[str]) -> None:
    rows = []
    for case in notebook.each("orders", cases):
        rows += [_scheme_row(notebook, case, scheme) for scheme in _ORDER_IN_TIME] + _element_rows(notebook, case)
    notebook.say(
        "## Orders",
        "Errors are the rms over spots from 70 to 130 at `v0`. A scheme's order comes from the changes between three "
        "grids, each twice as fine; `theta` has θ = 0.75. The elements' order in space is against the Fourier "
        "price on two meshes, over variances near `v0` too, with the exponential integrator, "
        "and their order in time is backward Euler's.",
    )
    notebook.table("orders", rows)
    apart = [
        f"{row['method']} on {row['case']} {way.replace('_', ' ')} ({row[way]:.2f}, not {row[f'theory_{way}']})"
        for row in rows
        for way in ("in_time", "in_space")
        if not abs(row[way] - row[f"theory_{way}"]) <= 0.2
    ]
    notebook.say(f"{2 * len(rows) - len(apart)} of the {2 * len(rows)} orders are within 0.2 of theory.")
    if apart:
        notebook.say(
            f"The others: {'; '.join(apart)}.",
            "An order above theory means that an error of higher order, carried in from the coarse outer cells, still "
            "outweighs the local one. Theory's order assumes that diffusion rules each cell. In `case-3` and `case-1`, "
            "whose σ is small beside the drift, it does not, and continuous elements of even degree then lose up to "
            "one order.",
        )


def _degrees(notebook: Notebook, cases: Sequence[str]) -> None:
    rows: list[dict[str, Any]] = []
    for case in notebook.each("degrees", cases):
        inputs = reference_case(case).inputs
        for degree in range(2, notebook.size(9, 4)):
            found = _by_elements(inputs, replace(_WIDE, elements="tensor", degree=degree, cells=(5, 16)))
            rows.append({"case": case, "degree": degree, "error": _rms(found - _exact(inputs, _VARIANCES).value) / 100})
    notebook.say("## The degree", "Tensor elements on one mesh of 5 x 16 cells. A straight line is exponential decay.")
    notebook.table("degrees", rows, show=False)
    with notebook.figure("error_against_degree") as (axes,):
        for case in cases:
            axes.semilogy(
                *zip(*((row["degree"], row["error"]) for row in rows if row["case"] == case)), "o-", label=case
            )
        label(axes, "degree", "rms error over the strike")


def _gains(notebook: Notebook, cases: Sequence[str]) -> None:
    cells = notebook.size(100, 30)
    usual = FiniteDifferences(scheme="craig-sneyd", spot_cells=cells, variance_cells=cells // 2, steps=cells // 4)
    choices = {
        "graded, averaged, damped": usual,
        "uniform grid": replace(usual, grid="uniform", spot_range=(0, 800)),
        "no averaging": replace(usual, averaging=False),
        "no damping": replace(usual, damping=0),
        "with Richardson": replace(usual, richardson=True),
    }
    rows: list[dict[str, Any]] = []
    for case in notebook.each("gains", cases):
        inputs = reference_case(case).inputs
        exact = _exact(inputs)
        for name, settings in choices.items():
            surface = solve_fd(*inputs, settings)
            misses = (
                surface.at(_SPOTS, inputs[1].v0, q) - x
                for q, x in (("price", exact.value), ("gamma", exact.greeks.gamma))
            )
            rows.append({"case": case, "choice": name, **dict(zip(("price_error", "gamma_error"), map(_rms, misses)))})
    errors = np.array([[row["price_error"], row["gamma_error"]] for row in rows]).reshape(len(cases), len(choices), 2)
    ratios = np.median(errors / errors[:, :1], axis=0)
    notebook.say(
        "## What each refinement gains",
        f"Craig-Sneyd on {cells} x {cells // 2} cells with {cells // 4} steps, and one choice changed at a time. The "
        "table gives the median over the cases of the error, as a multiple of the first row's. Richardson adds a "
        "solve on a grid twice as fine.",
    )
    notebook.table("gains", [{"choice": n, "value": float(a), "gamma": float(b)} for n, (a, b) in zip(choices, ratios)])
    notebook.table("gains_by_case", rows, show=False)


def _published(notebook: Notebook) -> None:
    inputs, exact, _ = reference_case("case-1")
    plain = FiniteDifferences(grid="uniform", spot_range=(0, 200), highest_variance=1.2, steps=notebook.size(5000, 100))
    plain = replace(plain, averaging=False, upwind=False, far_slope=1.0, far_variance="spot")

    def value(m: int) -> np.ndarray:
        return solve_fd(*inputs, replace(plain, spot_cells=20 * m, variance_cells=10 * m)).at(
            inputs[2].spot, inputs[1].v0
        )

    sizes = list(range(1, notebook.size(7, 3)))
    rows: list[dict[str, Any]] = [
        {"nodes": f"{20 * m + 1} x {10 * m + 1}", "error": abs(value(m) - exact), "published_error": _PUBLISHED[m - 1]}
        for m in sizes
    ]
    ours, theirs = _order_of_three([value(m) for m in (2, 4, 8)]), _order(_PUBLISHED[: len(rows)], sizes)
    hard, hard_exact, _ = reference_case("case-3")
    miss = abs(solve_fd(*hard).at(hard[2].spot, hard[1].v0) - hard_exact)
    notebook.say(
        "## Against published errors",
        "`case-1` on uniform grids over [0, 200] x [0, 1.2] with Heston's far conditions, beside Calabressi's.",
    )
    notebook.table("published", rows)
    notebook.say(
        f"From the changes between 41, 81 and 161 nodes the order is {ours:.2f}, and the published errors fall at "
        f"{theirs:.2f}. The digits disagree. That thesis leaves its domain uncertain, and on this one the truncation "
        "adds an error of the other sign, which cancels the grid's own on the finer grids. The thesis could not keep "
        f"`case-3` stable; here the default grid is {miss:.1e} from the exact price, so it is "
        f"{'stable, which also disagrees' if miss < 0.05 else 'unstable too'}."
    )
    with notebook.figure("published") as (axes,):
        cells = 20 * np.array(sizes)
        axes.loglog(cells, [row["error"] for row in rows], **look("adi"))
        axes.loglog(cells, [row["published_error"] for row in rows], "k--x", label="published")
        label(axes, "cells in the spot", "error of the price")


def run(notebook: Notebook) -> None:
    cases = notebook.size(CASES, CASES[-1:])
    _orders(notebook, cases)
    _degrees(notebook, cases)
    _gains(notebook, cases)
    _published(notebook)
