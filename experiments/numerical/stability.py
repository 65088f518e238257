"""The explicit scheme's bound, and the ADI schemes' theta."""

from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.measures import (
    ADI_SCHEMES,
    HESTON_CONDITIONS,
    by_fourier,
    explicit_steps,
    largest,
    stable_prices,
    verdict,
)
from experiments.numerical.notebook import Notebook
from experiments.reference import Inputs, reference_case
from experiments.report.figures import label
from fom import FiniteDifferences

_SPOTS = np.linspace(50, 150, 21)
_BLOWN_UP = 10.0  # an error as large as the price, and above what the coarsest domain costs
_UNSTABLE = 1.0  # an error well above that of the longest stable steps

_HIGHEST_VARIANCE = 1.0
_EXPLICIT = FiniteDifferences(
    scheme="explicit",
    grid="uniform",
    spot_range=(0, 200),
    highest_variance=_HIGHEST_VARIANCE,
    damping=0,
    upwind=False,
    **HESTON_CONDITIONS,
)
# As published: cells in the spot, and numbers of steps with which the explicit scheme blows up and holds on them.
_PUBLISHED_CELLS = 40
_PUBLISHED_UNSTABLE = 1000
_PUBLISHED_STABLE = 1500


def run(notebook: Notebook) -> None:
    _explicit(notebook)
    _adi(notebook)


def _error(inputs: Inputs, settings: FiniteDifferences) -> float:
    """The largest near the strike, which is infinite for a solution that has blown up."""
    _, model, _ = inputs
    return largest(stable_prices(inputs, settings, _SPOTS) - by_fourier(inputs, _SPOTS, model.v0).value)


def _explicit_row(inputs: Inputs, cells: int) -> dict[str, int]:
    option, model, market = inputs
    grid = replace(_EXPLICIT, spot_cells=cells, variance_cells=cells // 2)
    by_the_bound = explicit_steps(inputs, grid)
    candidates = range(1, 2 * by_the_bound)
    first_stable = bisect_left(
        candidates, True, key=lambda steps: _error(inputs, replace(grid, steps=steps)) < _BLOWN_UP
    )
    steps_a_year = (
        cells**2 * _HIGHEST_VARIANCE + (grid.variance_cells * model.sigma) ** 2 / _HIGHEST_VARIANCE + market.rate
    )
    return {
        "spot_cells": cells,
        "variance_cells": grid.variance_cells,
        "fewest_stable_steps": candidates[first_stable],
        "by_the_bound": by_the_bound,
        "by_the_rule": int(option.maturity * steps_a_year) + 1,
    }


def _explicit(notebook: Notebook) -> None:
    inputs = reference_case("case-1").inputs
    sizes = notebook.size((20, _PUBLISHED_CELLS, 60, 80), (20, _PUBLISHED_CELLS))
    rows = {cells: _explicit_row(inputs, cells) for cells in notebook.each("explicit", sizes)}
    notebook.say(
        "## The explicit scheme",
        "`case-1` on uniform grids over [0, 200] x [0, 1], with Heston's far conditions. The bound is the one that "
        "`solve_fd` warns of, and the rule is Δt ≤ 1 / (N_S² V + N_v² σ² / V + r). Both take the worst node's "
        "coefficients for the whole grid.",
    )
    notebook.table("explicit", list(rows.values()))
    margins = [row["by_the_bound"] / row["fewest_stable_steps"] for row in rows.values()]
    published = rows[_PUBLISHED_CELLS]
    fewest = published["fewest_stable_steps"]
    notebook.say(
        f"The bound asks for {min(margins):.2f} to {max(margins):.2f} times the steps that are needed.",
        f"The grid of {_PUBLISHED_CELLS} x {published['variance_cells']} cells is reported to blow up at "
        f"{_PUBLISHED_UNSTABLE:,} steps and to hold at {_PUBLISHED_STABLE:,}. Here it needs {fewest:,}, which "
        f"{verdict(_PUBLISHED_UNSTABLE < fewest <= _PUBLISHED_STABLE)}.",
    )


def _stable_from(thetas: np.ndarray, errors: np.ndarray) -> float | str:
    """The least theta above all that are unstable. `errors` has a row for each number of steps."""
    is_stable = (errors < _UNSTABLE).all(axis=0)
    above = thetas[thetas > thetas[~is_stable].max(initial=0)]
    return float(above[0]) if len(above) > 0 else "none"


def _adi(notebook: Notebook) -> None:
    inputs = reference_case("case-2").inputs
    _, model, _ = inputs
    usual_steps = 32
    counts = notebook.size((8, usual_steps, 128, 512), (8, usual_steps))
    thetas = notebook.size(np.linspace(0.1, 1, 37), np.array([0.2, 0.5, 1.0]))
    cells = notebook.size(96, 32)
    grid = FiniteDifferences(spot_cells=cells, variance_cells=cells // 2)

    def errors_of(scheme: str, steps: int) -> list[float]:
        return [_error(inputs, replace(grid, scheme=scheme, theta=theta, steps=steps)) for theta in thetas]

    errors = {
        scheme: np.array([errors_of(scheme, steps) for steps in counts]) for scheme in notebook.each("ADI", ADI_SCHEMES)
    }
    summary: list[dict[str, Any]] = [
        {
            "scheme": scheme,
            "stable_from_theta": _stable_from(thetas, table),
            "best_theta": float(thetas[table[counts.index(usual_steps)].argmin()]),
        }
        for scheme, table in errors.items()
    ]
    notebook.say(
        "## The ADI schemes",
        f"`case-2`, whose ρ is {model.rho:g}, on {cells} x {grid.variance_cells} graded cells. `stable_from_theta` "
        f"is the least θ tried from which the error stays below {_UNSTABLE:g} at every step size. That holds for this "
        "grid only, since a mode that grows slowly may not show on it. `best_theta` has the least error with "
        f"{usual_steps} steps, and need not be stable with more. The experiment `convergence` has the error against "
        "the number of steps.",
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
