"""Accuracy against cost of the four Fourier formulas."""

from functools import partial
from typing import Any

import numpy as np

from experiments.numerical.notebook import Notebook
from experiments.reference import reference_case
from experiments.report.figures import label, look
from experiments.timing import median_seconds
from fom import Call, Option, price

_FORMULAS = ("lewis", "heston", "carr-madan", "cos")
_MATURITIES = {"one day": 1 / 365, "one month": 1 / 12, "one year": 1.0, "ten years": 10.0}
_ROUNDING = 1e-16


def run(notebook: Notebook) -> None:
    _, model, market = reference_case("american-speed").inputs
    rows: list[dict[str, Any]] = []
    agreement = 0.0
    for name in notebook.each("maturities", list(_MATURITIES)):
        maturity = _MATURITIES[name]
        strikes = market.spot * np.exp(np.linspace(-3, 3, 50) * 0.2 * maturity**0.5)
        pricer = partial(price, Option(Call(strikes), maturity), model, market)
        best = {formula: pricer(formula, 1e-14).value for formula in ("lewis", "cos")}
        agreement = max(agreement, float(np.max(np.abs(best["lewis"] - best["cos"]) / strikes)))
        for formula in _FORMULAS:
            exact = best["cos" if formula == "lewis" else "lewis"]
            for tol in notebook.size((1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12), (1e-4, 1e-10)):
                error = float(np.max(np.abs(pricer(formula, tol).value - exact) / strikes))
                seconds = median_seconds(partial(pricer, formula, tol), notebook.size(15, 1))
                rows.append({"maturity": name, "formula": formula, "tol": tol, "error": error, "seconds": seconds})
    notebook.say(
        f"50 calls within three deviations of the spot, for {model}. Errors are the largest over the strike, and "
        "times include each formula's own error estimate. No formula is judged by itself: Lewis's integral is "
        f"compared with COS, and the others with Lewis's. Those two references agree to {agreement:.0e}.",
        "At a tolerance of 1e-10:",
    )
    usual = [row for row in rows if row["tol"] == 1e-10]
    notebook.table("at_1e-10", usual)
    notebook.table("fourier", rows, show=False)
    totals = {formula: sum(row["seconds"] for row in usual if row["formula"] == formula) for formula in _FORMULAS}
    missed = sum(row["error"] > row["tol"] for row in rows)
    notebook.say(
        f"The fastest is {min(totals, key=totals.__getitem__)}. {missed} of {len(rows)} runs miss their tolerance."
    )
    with notebook.figure("error_against_time", 2, 2, sharey=True, sharex=True) as panels:
        for axes, name in zip(panels, _MATURITIES):
            for formula in _FORMULAS:
                own = [row for row in rows if (row["maturity"], row["formula"]) == (name, formula)]
                axes.loglog(*zip(*((row["seconds"], max(row["error"], _ROUNDING)) for row in own)), **look(formula))
            label(axes, "seconds for 50 prices", "largest error over the strike", name)
