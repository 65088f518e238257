"""Orders of convergence, and what each refinement of the plain finite-difference method gains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.numerical.convergence_orders import SPOTS, degrees, orders
from experiments.numerical.convergence_steps import corrector_weights, error_against_steps
from experiments.numerical.measures import (
    HESTON_CONDITIONS,
    ORDER_SLACK,
    by_fourier,
    column,
    fitted_order,
    order_of_three,
    quantities,
    rms,
    verdict,
)
from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label, look
from fom import FiniteDifferences, solve_fd

_CASES = ("case-1", "case-2", "case-3", "case-4", "case-5")
# Calabressi's errors for case-1, by the cells in the spot. The variance has half as many.
_PUBLISHED = {20: 0.0740, 40: 0.0206, 60: 0.0089, 80: 0.0048, 100: 0.0028, 120: 0.0022}
_PUBLISHED_STEPS = 5000
_SAME_DIGITS = 0.1  # relative: well beyond the rounding of those figures
_STABLE = 0.05  # an error of the price that no solution with a growing mode would keep within


def run(notebook: Notebook) -> None:
    cases = notebook.size(_CASES, _CASES[-1:])
    orders(notebook, cases)
    error_against_steps(notebook, cases)
    corrector_weights(notebook)
    degrees(notebook, cases)
    _gains(notebook, cases)
    _published(notebook)


def _gains(notebook: Notebook, cases: Sequence[str]) -> None:
    cells = notebook.size(100, 30)
    usual = FiniteDifferences(scheme="craig-sneyd", spot_cells=cells, variance_cells=cells // 2, steps=cells // 4)
    usual_name = "graded, averaged, damped"
    choices = {
        usual_name: usual,
        "uniform grid": replace(usual, grid="uniform", spot_range=(0, 800)),
        "no averaging": replace(usual, averaging=False),
        "no damping": replace(usual, damping=0),
        "with Richardson": replace(usual, richardson=True),
    }
    rows: list[dict[str, Any]] = []
    for case in notebook.each("gains", cases):
        inputs = reference_case(case).inputs
        _, model, _ = inputs
        exact = quantities(by_fourier(inputs, SPOTS, model.v0, greeks=True))
        for choice, settings in choices.items():
            surface = solve_fd(*inputs, settings)
            errors = {
                f"{name}_error": rms(surface.at(SPOTS, model.v0, name) - exact[name]) for name in ("price", "gamma")
            }
            rows.append({"case": case, "choice": choice, **errors})

    def ratio(error: str, choice: str) -> float:
        return float(np.median(np.divide(column(rows, error, choice=choice), column(rows, error, choice=usual_name))))

    notebook.say(
        "## What each refinement gains",
        f"Craig-Sneyd on {cells} x {usual.variance_cells} cells with {usual.steps} steps, and one choice changed at "
        "a time. The table gives the median over the cases of the error, as a multiple of the first row's. "
        "Richardson adds a solve on a grid twice as fine.",
    )
    medians = [
        {"choice": name, "value": ratio("price_error", name), "gamma": ratio("gamma_error", name)} for name in choices
    ]
    notebook.table("gains", medians)
    notebook.table("gains_by_case", rows, show=False)


def _published(notebook: Notebook) -> None:
    inputs, exact, _ = reference_case("case-1")
    _, model, market = inputs
    plain = FiniteDifferences(
        grid="uniform",
        spot_range=(0, 200),
        highest_variance=1.2,
        steps=notebook.size(_PUBLISHED_STEPS, 100),
        averaging=False,
        upwind=False,
        **HESTON_CONDITIONS,
    )
    sizes = notebook.size(list(_PUBLISHED), list(_PUBLISHED)[:2])
    doubling = (40, 80, 160)
    prices = {
        cells: solve_fd(*inputs, replace(plain, spot_cells=cells, variance_cells=cells // 2)).at(market.spot, model.v0)
        for cells in {*sizes, *doubling}
    }
    errors = [abs(prices[cells] - exact) for cells in sizes]
    published = [_PUBLISHED[cells] for cells in sizes]
    rows = [
        {"nodes": f"{cells + 1} x {cells // 2 + 1}", "error": ours, "published_error": theirs}
        for cells, ours, theirs in zip(sizes, errors, published)
    ]
    notebook.say(
        "## Against published errors",
        "`case-1` on uniform grids over [0, 200] x [0, 1.2] with Heston's far conditions, beside Calabressi's.",
    )
    notebook.table("published", rows)

    order = order_of_three([prices[cells] for cells in doubling])
    published_order = fitted_order(published, sizes)
    ratios = np.divide(errors, published)
    coarse, middle, fine = doubling
    limit = prices[fine] + (prices[fine] - prices[middle]) / 3  # of ever finer grids, by Richardson's step
    notebook.say(
        f"From the changes between {coarse}, {middle} and {fine} cells the order is {order:.2f}, and the published "
        f"errors fall at {published_order:.2f}, which {verdict(abs(order - published_order) <= ORDER_SLACK)}. "
        f"The errors are {ratios.min():.2g} to {ratios.max():.2g} times the published ones, so in its digits this run "
        f"{verdict(np.abs(ratios - 1).max() <= _SAME_DIGITS)}. That thesis leaves its domain uncertain. On this one, "
        f"the truncation alone moves the price by {limit - exact:+.1e}, and a grid of {middle} cells by "
        f"{prices[middle] - limit:+.1e}: where the two have opposite signs, they cancel.",
        _on_the_unstable_case(),
    )
    with notebook.figure("published") as (axes,):
        axes.loglog(sizes, errors, **look("adi"))
        axes.loglog(sizes, published, "k--x", label="published")
        axes.set_xticks(sizes, [str(cells) for cells in sizes])
        axes.set_xticks([], minor=True)
        label(axes, "cells in the spot", "error of the price")


def _on_the_unstable_case() -> str:
    inputs, exact, _ = reference_case("case-3")
    _, model, market = inputs
    miss = abs(solve_fd(*inputs).at(market.spot, model.v0) - exact)
    outcome = "stable, which disagrees" if miss < _STABLE else "unstable too"
    return (
        f"The thesis could not keep `case-3` stable. Here the default grid is {miss:.1e} from the exact price, so it "
        f"is {outcome}."
    )
