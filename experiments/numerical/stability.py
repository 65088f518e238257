"""The explicit scheme's bound, and the ADI schemes' theta."""

import warnings
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label
from fom import FiniteDifferences, price, solve_fd

_ADI = ("douglas", "craig-sneyd", "modified-craig-sneyd", "hundsdorfer-verwer")
_BLOWN_UP = 10.0
_SPOTS = np.linspace(50, 150, 21)


def _error(inputs: Inputs, settings: FiniteDifferences) -> float:
    """The largest near the strike; or infinity, where the solver finds that its solution has blown up."""
    option, model, market = inputs
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        found = solve_fd(*inputs, settings).at(_SPOTS, model.v0)
    if any("blown up" in str(warning.message) for warning in caught):
        return np.inf
    return float(np.abs(found - price(option, model, replace(market, spot=_SPOTS)).value).max())


def _explicit(notebook: Notebook) -> None:
    inputs, rows = reference_case("case-1").inputs, []
    plain = FiniteDifferences(scheme="explicit", grid="uniform", spot_range=(0, 200), highest_variance=1.0, damping=0)
    plain = replace(plain, far_slope=1.0, far_variance="spot", upwind=False)
    for cells in notebook.each("explicit", notebook.size((20, 40, 60, 80), (20, 40))):
        grid = replace(plain, spot_cells=cells, variance_cells=cells // 2)
        bound = solve_fd(*inputs, replace(grid, scheme="douglas")).explicit_bound
        steps = range(1, int(2 / bound))
        fewest = steps[bisect_left(steps, True, key=lambda n: _error(inputs, replace(grid, steps=n)) < _BLOWN_UP)]
        rule = cells**2 + (cells // 2) ** 2 * inputs[1].sigma ** 2 + inputs[2].rate
        counts = {"fewest_stable_steps": fewest, "by_the_bound": int(1 / bound) + 1, "by_the_rule": int(rule) + 1}
        rows.append({"spot_cells": cells, "variance_cells": cells // 2, **counts})
    notebook.say(
        "## The explicit scheme",
        "`case-1` on uniform grids over [0, 200] x [0, 1], with Heston's far conditions. The bound is the one that "
        "`solve_fd` warns of, and the rule is Δt ≤ 1 / (N_S² V + N_v² σ² / V + r). Both take the worst node's "
        "coefficients for the whole grid, so they are cautious.",
    )
    notebook.table("explicit", rows)
    fewest = rows[1]["fewest_stable_steps"]
    notebook.say(
        f"The grid of 40 x 20 cells is reported to blow up at 1,000 steps and to hold at 1,500. Here it needs "
        f"{fewest:,}, which {'agrees' if 1000 < fewest <= 1500 else 'disagrees'}."
    )


def _adi(notebook: Notebook) -> None:
    inputs, counts = reference_case("case-2").inputs, notebook.size((8, 32, 128, 512), (8, 32))
    thetas, cells = notebook.size(np.linspace(0.1, 1, 37), np.array([0.2, 0.5, 1.0])), notebook.size(96, 32)
    base = FiniteDifferences(spot_cells=cells, variance_cells=cells // 2)
    errors = {
        scheme: np.array(
            [[_error(inputs, replace(base, scheme=scheme, theta=t, steps=n)) for t in thetas] for n in counts]
        )
        for scheme in notebook.each("ADI", _ADI)
    }
    summary: list[dict[str, Any]] = []
    for scheme, table in errors.items():
        unstable = thetas[~(table < 1).all(axis=0)]
        least = thetas[thetas > unstable.max(initial=0)]
        best = float(thetas[table[1].argmin()])
        summary.append({"scheme": scheme, "stable_from_theta": least[0] if len(least) else "none", "best_theta": best})
    notebook.say(
        "## The ADI schemes",
        f"`case-2`, whose ρ is -0.9, on {cells} x {cells // 2} graded cells. `stable_from_theta` is the least θ tried "
        f"from which the error stays below 1 at every step size, and `best_theta` is for {counts[1]} steps.",
    )
    notebook.table("theta", summary)
    rows = [
        {"scheme": scheme, "steps": counts[i], "theta": float(thetas[j]), "error": float(table[i, j])}
        for scheme, table in errors.items()
        for i, j in np.ndindex(table.shape)
    ]
    notebook.table("adi_errors", rows, show=False)
    with notebook.figure("error_against_theta", 2, 2, sharex=True, sharey=True) as panels:
        for axes, (scheme, table) in zip(panels, errors.items()):
            for steps, line in zip(counts, table):
                axes.semilogy(thetas, np.minimum(line, _BLOWN_UP), label=f"{steps} steps")
            label(axes, "θ", f"largest error, cut at {_BLOWN_UP:g}", scheme)


def run(notebook: Notebook) -> None:
    _explicit(notebook)
    _adi(notebook)
