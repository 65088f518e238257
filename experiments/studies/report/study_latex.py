"""A study's tables in LaTeX. They need booktabs, and fit a page of the article class."""

import math
from collections.abc import Mapping, Sequence

from experiments.io.records import Rows
from experiments.report.tables import latex_text
from experiments.studies.accuracy import Accuracy
from experiments.studies.outcome import Summary
from experiments.studies.report.names import PRICE_ONLY, counted, fresh_sets, method_name, unit_name

_ERRORS = {
    "window_error": "window",
    "worst_price_error": "price",
    "l2_error": "$L^2$",
    "projection_error": "projection",
}
# A table shows each method's largest model, and these. The first is the last to go when the page is full.
_REPLAY_RANKS = (8, 16, 4)
_PREDICTION_RANKS = (20, 10, 30)
_MOST_ROWS = 36
_LONGEST_NAME = 20  # characters of a method's label, beyond which it goes on in the next line


def replay_table(summary: Summary) -> str:
    caption = (
        f"Replay of {latex_text(summary.study.name)} by $r$ modes. {_error_key(summary, summary.fom_accuracy)} "
        rf"The speed-ups over the full model ({summary.fom_seconds:.3g}\,s) are for the price, and for the whole "
        "field, at every step."
    )
    speeds = {"speedup": "price", "field_speedup": "field"}
    return _table(caption, summary.measured(), _REPLAY_RANKS, "Speed-up", speeds)


def prediction_table(summary: Summary) -> str:
    asked = summary.study.predict
    prediction = summary.prediction
    accuracy = summary.predicting_accuracy
    assert asked is not None and prediction is not None and accuracy is not None
    caption = (
        f"Prediction of {latex_text(summary.study.name)} by $r$ modes from {counted(asked.training, 'full solve')}, at "
        f"the worst of {fresh_sets(summary.study)}. {_error_key(summary, accuracy)} The online time "
        "is from new parameters to the price at every step, for which the full model takes "
        rf"{prediction.fom_seconds:.3g}\,s."
    )
    speeds = {"online_seconds": "ms", "speedup": "speed-up"}
    return _table(caption, prediction.measured(), _PREDICTION_RANKS, "Online", speeds)


def _error_key(summary: Summary, accuracy: Accuracy) -> str:
    return (
        f"The first two errors are over {unit_name(summary.study)}: the largest of today's price in the window, and "
        "at the spot over all steps. The next two are relative: in $L^2$, and the least that the modes allow. All are "
        f"against the full model, whose own error in the window is {_number('window_error', accuracy.error)}."
    )


def _table(
    caption: str, measured: Mapping[str, Rows], ranks: Sequence[int], speed_heading: str, speeds: Mapping[str, str]
) -> str:
    if PRICE_ONLY in measured:
        caption += " Rational Krylov fits only the price, so its other errors are large by design."
    columns = {**_ERRORS, **speeds}
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        r"\smallskip\footnotesize\setlength{\tabcolsep}{3.5pt}",
        r"\begin{tabular}{@{}lrllllrr@{}}",
        r"\toprule",
        rf" & & \multicolumn{{4}}{{c}}{{Error}} & \multicolumn{{2}}{{c}}{{{speed_heading}}} \\",
        r"\cmidrule(lr){3-6} \cmidrule(l){7-8}",
        " & ".join(["Method", "$r$", *columns.values()]) + r" \\",
    ]
    rows_each = max(1, _MOST_ROWS // max(1, len(measured)))
    for method, rows in measured.items():
        lines.append(r"\midrule")
        chosen = {*ranks[: rows_each - 1], rows[-1]["modes"]}
        for index, row in enumerate(row for row in rows if row["modes"] in chosen):
            cells = [_name(method) if index == 0 else "", str(row["modes"])]
            lines.append(" & ".join(cells + [_number(column, row[column]) for column in columns]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def _name(method: str) -> str:
    """In braces, or a rule would take a leading bracket for its own argument."""
    name = method_name(method)
    parts = [f"{{{latex_text(name[start : start + _LONGEST_NAME])}}}" for start in range(0, len(name), _LONGEST_NAME)]
    if len(parts) <= 1:
        return "".join(parts)
    return r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(parts) + r"\end{tabular}"


def _number(column: str, value: float) -> str:
    if not math.isfinite(value):
        return "--"
    if column in _ERRORS:
        mantissa, exponent = f"{value:.1e}".split("e")
        return rf"${mantissa}{{\cdot}}10^{{{int(exponent)}}}$" if value else "0"
    if column == "online_seconds":
        value *= 1000
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
