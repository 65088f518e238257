"""The part of `convergence` that measures each method's orders, and the elements' error against their degree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from experiments.numerical.measures import (
    ORDER_SLACK,
    by_fourier,
    column,
    explicit_steps,
    fitted_order,
    order_of_three,
    rms,
)
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label
from fom import FiniteDifferences, FiniteElements, discretise, solve_fd

SPOTS = np.linspace(70, 130, 241)
_VARIANCES = np.linspace(0.6, 1.4, 17)[:, None]  # times v0: an element's error swings within each cell
_DOUBLINGS = (1, 2, 4)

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
_THETA = 0.75  # of the scheme "theta": midway between Crank-Nicolson and the implicit scheme
# On a graded grid, the explicit scheme's bound would take millions of steps.
_FOR_EXPLICIT: dict[str, Any] = {"grid": "uniform", "spot_range": (0, 200), "highest_variance": 0.32, "damping": 0}
_EXPLICIT_MARGIN = 1.2  # times the fewest steps, so that the grid's sawtooth decays and is not merely bounded


class _Element(NamedTuple):
    kind: str
    degree: int
    cells: int  # in the variance, on the coarser of two meshes: about as fine as a few seconds allow


_ELEMENTS = (
    _Element("triangles", 1, 24),
    _Element("triangles", 2, 16),
    _Element("tensor", 1, 48),
    _Element("tensor", 2, 32),
)
_WIDE = FiniteElements(variance=(0, 1.2), log_spot=(-4, 3), mesh="graded", integrator="exponential")


def orders(notebook: Notebook, cases: Sequence[str]) -> None:
    rows = []
    for case in notebook.each("orders", cases):
        rows += [_scheme_row(notebook, case, scheme) for scheme in _ORDER_IN_TIME]
        rows += [_element_row(notebook, case, element) for element in _ELEMENTS]
    notebook.say(
        "## Orders",
        f"Errors are the rms over spots from {SPOTS[0]:g} to {SPOTS[-1]:g} at `v0`. A scheme's order comes from the "
        f"changes between three grids, each twice as fine; `theta` has θ = {_THETA}. The elements' order in space is "
        "against the Fourier price on two meshes, over variances near `v0` too, with the exponential integrator, "
        "and their order in time is backward Euler's.",
    )
    notebook.table("orders", rows)

    above = []
    below = []
    for row in rows:
        for way in ("time", "space"):
            measured = row[f"in_{way}"]
            theory = row[f"theory_in_{way}"]
            remark = f"{row['method']} on {row['case']} in {way} ({measured:.2f}, not {theory})"
            if measured > theory + ORDER_SLACK:
                above.append(remark)
            elif not measured >= theory - ORDER_SLACK:
                below.append(remark)
    count = 2 * len(rows)
    notebook.say(f"{count - len(above) - len(below)} of the {count} orders are within {ORDER_SLACK} of theory.")
    if above:
        notebook.say(
            f"Above theory: {'; '.join(above)}. That happens while an error of higher order, such as one carried in "
            "from the coarse outer cells, still outweighs the local one."
        )
    if below:
        notebook.say(
            f"Below theory: {'; '.join(below)}. Theory's order assumes that diffusion rules each cell. Where σ is "
            "small beside the drift it does not, and continuous elements of even degree then lose up to one order."
        )


def degrees(notebook: Notebook, cases: Sequence[str]) -> None:
    mesh = replace(_WIDE, elements="tensor", cells=(5, 16))
    rows: list[dict[str, Any]] = []
    for case in notebook.each("degrees", cases):
        inputs = reference_case(case).inputs
        option, _, _ = inputs
        for degree in range(2, notebook.size(9, 4)):
            error = _element_error(inputs, replace(mesh, degree=degree))
            rows.append({"case": case, "degree": degree, "error": error / option.payoff.scale})
    notebook.say("## The degree", "Tensor elements on one mesh of 5 x 16 cells. A straight line is exponential decay.")
    notebook.table("degrees", rows, show=False)
    with notebook.figure("error_against_degree") as (axes,):
        for case in cases:
            axes.semilogy(column(rows, "degree", case=case), column(rows, "error", case=case), "o-", label=case)
        label(axes, "degree", "rms error over the strike")


def _scheme_row(notebook: Notebook, case: str, scheme: str) -> dict[str, Any]:
    inputs = reference_case(case).inputs
    _, model, _ = inputs
    base = FiniteDifferences(scheme=scheme, theta=_THETA if scheme == "theta" else None)
    if scheme == "explicit":
        base = replace(base, **_FOR_EXPLICIT)

    def order_over(solves: list[FiniteDifferences]) -> float:
        return order_of_three([solve_fd(*inputs, settings).at(SPOTS, model.v0) for settings in solves])

    def stable(settings: FiniteDifferences, steps: int) -> int:
        return int(_EXPLICIT_MARGIN * explicit_steps(inputs, settings)) if scheme == "explicit" else steps

    coarse = replace(base, spot_cells=32, variance_cells=12)
    # Where rho is small, Douglas's term of the first order shows only at short steps.
    steps = stable(coarse, notebook.size(1024 if scheme == "douglas" else 128, 16))
    in_time = order_over([replace(coarse, steps=factor * steps) for factor in _DOUBLINGS])

    cells = notebook.size(64, 16)
    grids = [replace(base, spot_cells=factor * cells, variance_cells=factor * cells // 4) for factor in _DOUBLINGS]
    shared_steps = stable(grids[-1], 40)  # so that the error in time drops out of the changes
    in_space = order_over([replace(grid, steps=shared_steps) for grid in grids])
    return {
        "case": case,
        "method": scheme,
        "in_time": in_time,
        "theory_in_time": _ORDER_IN_TIME[scheme],
        "in_space": in_space,
        "theory_in_space": 2,
    }


def _element_row(notebook: Notebook, case: str, element: _Element) -> dict[str, Any]:
    inputs = reference_case(case).inputs
    base = replace(_WIDE, elements=element.kind, degree=element.degree)
    sizes = notebook.size((element.cells, 2 * element.cells), (3, 6))
    errors = [_element_error(inputs, replace(base, cells=(cells, 4 * cells))) for cells in sizes]
    euler = replace(base, cells=(6, 24), integrator="backward-euler")
    return {
        "case": case,
        "method": f"{element.kind}, degree {element.degree}",
        "in_time": order_of_three([_by_elements(inputs, euler, steps) for steps in (20, 40, 80)]),
        "theory_in_time": 1,
        "in_space": fitted_order(errors, sizes),
        "theory_in_space": element.degree + 1,
    }


def _element_error(inputs: Inputs, settings: FiniteElements) -> float:
    _, model, _ = inputs
    return rms(_by_elements(inputs, settings) - by_fourier(inputs, SPOTS, model.v0 * _VARIANCES).value)


def _by_elements(inputs: Inputs, settings: FiniteElements, steps: int = 1) -> np.ndarray:
    option, model, _ = inputs
    full = discretise(*inputs, settings)
    state = full.system.solve(option.maturity * np.arange(1, steps + 1) / steps)[:, -1]
    return (full.probe(SPOTS, model.v0 * _VARIANCES) @ state).reshape(len(_VARIANCES), -1)
