"""Accuracy against cost of the four Fourier formulas."""

from functools import partial
from typing import Any

import numpy as np

from experiments.numerical.measures import column, largest
from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label, look
from experiments.timing import median_seconds
from fom import Call, Option, price

_FORMULAS = ("lewis", "heston", "carr-madan", "cos")
_MATURITIES = {"one day": 1 / 365, "one month": 1 / 12, "one year": 1.0, "ten years": 10.0}
_STRIKES = 50
_DEVIATIONS = 3  # of the log spot, on each side: beyond them a call is worth its forward or nothing
_REFERENCE_TOL = 1e-14
_HEADLINE_TOL = 1e-10
_ROUNDING = 1e-16  # stands for an error of 0 on a log scale


def run(notebook: Notebook) -> None:
    _, model, market = reference_case("american-speed").inputs
    rows: list[dict[str, Any]] = []
    agreement = 0.0
    for name in notebook.each("maturities", list(_MATURITIES)):
        maturity = _MATURITIES[name]
        strikes = market.spot * np.exp(np.linspace(-_DEVIATIONS, _DEVIATIONS, _STRIKES) * (model.v0 * maturity) ** 0.5)
        pricer = partial(price, Option(Call(strikes), maturity), model, market)
        best = {formula: pricer(formula, _REFERENCE_TOL).value for formula in ("lewis", "cos")}
        agreement = max(agreement, largest((best["lewis"] - best["cos"]) / strikes))
        for formula in _FORMULAS:
            exact = best["cos" if formula == "lewis" else "lewis"]
            for tol in notebook.size((1e-2, 1e-4, 1e-6, 1e-8, _HEADLINE_TOL, 1e-12), (1e-4, _HEADLINE_TOL)):
                error = largest((pricer(formula, tol).value - exact) / strikes)
                seconds = median_seconds(partial(pricer, formula, tol), notebook.size(15, 1))
                rows.append({"maturity": name, "formula": formula, "tol": tol, "error": error, "seconds": seconds})
    notebook.say(
        f"{_STRIKES} calls within {_DEVIATIONS} deviations of the spot, for {model}. "
        "Errors are the largest over the strike, and "
        "times include each formula's own error estimate. No formula is judged by itself: Lewis's integral is "
        f"compared with COS, and the others with Lewis's. Those two references agree to {agreement:.0e}.",
        f"At a tolerance of {_HEADLINE_TOL:g}:",
    )
    usual = [row for row in rows if row["tol"] == _HEADLINE_TOL]
    notebook.table("at_1e-10", usual)
    notebook.table("fourier", rows, show=False)
    totals = {formula: sum(column(usual, "seconds", formula=formula)) for formula in _FORMULAS}
    missed = [row for row in rows if row["error"] > row["tol"]]
    notebook.say(
        f"The fastest is {min(totals, key=totals.__getitem__)}. {len(missed)} of {len(rows)} runs miss their tolerance."
    )
    with notebook.figure("error_against_time", 2, 2, sharey=True, sharex=True) as panels:
        for axes, name in zip(panels, _MATURITIES):
            for formula in _FORMULAS:
                times = column(rows, "seconds", maturity=name, formula=formula)
                errors = column(rows, "error", maturity=name, formula=formula)
                axes.loglog(times, np.maximum(errors, _ROUNDING), **look(formula))
            label(axes, f"seconds for {_STRIKES} prices", "largest error over the strike", name)
