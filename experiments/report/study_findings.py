"""What the studies found, in a few sentences and one table: the report's opening, and the command's last words."""

import math
from collections.abc import Sequence
from typing import Any

from experiments.report.names import counted, listed, method_name, percent, span
from experiments.report.tables import cell
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary

_ERRORS = ("window_error", "worst_price_error", "l2_error", "projection_error")


def prediction_rows(summary: Summary) -> list[dict[str, Any]]:
    """Each method's most accurate model."""
    rows = [] if summary.prediction is None else summary.prediction.headline()
    columns = ("method", "modes", *_ERRORS, "offline_seconds", "online_seconds", "speedup", "break_even")
    return _shown([row | {"break_even": _break_even(row)} for row in rows], columns)


def replay_rows(summary: Summary) -> list[dict[str, Any]]:
    """Each method at the headline's number of modes."""
    rows = [row | {"worst_relative_error": summary.worst_relative_error(row)} for row in summary.headline()]
    columns = ("method", "modes", *_ERRORS, "worst_relative_error", "online_seconds", "speedup", "field_speedup")
    return _shown(rows, columns)


def _shown(rows: list[dict[str, Any]], columns: Sequence[str]) -> list[dict[str, Any]]:
    """The status has a column only where it has something to say."""
    if any(row["status"] != OK for row in rows):
        columns = (*columns, "status")
    return [{name: row[name] for name in columns} for row in rows]


def _break_even(row: dict[str, Any]) -> int | str | None:
    solves = row.get("break_even")
    if solves is None:
        return None
    return math.ceil(solves) if math.isfinite(solves) else "never"


def _best_prediction(summary: Summary) -> dict[str, Any] | None:
    return None if summary.prediction is None else summary.prediction.best()


def _best_replay(summary: Summary) -> dict[str, Any] | None:
    rows = [row for row in summary.headline() if row["status"] == OK]
    return min(rows, key=lambda row: row["window_error"], default=None)


def table(summaries: Sequence[Summary]) -> list[dict[str, Any]]:
    """For each study, the model with the least error in the window: of those that predict, if it asks for them."""
    rows = []
    for summary in summaries:
        predicts = summary.prediction is not None
        best = (_best_prediction(summary) if predicts else _best_replay(summary)) or {"method": "none"}
        row: dict[str, Any] = {"study": summary.study.name, "task": "prediction" if predicts else "replay only"}
        row |= {name: best.get(name) for name in ("method", "modes", "window_error", "online_seconds", "speedup")}
        rows.append(row | {"break_even": _break_even(best), "full_model_off_by": percent(summary.fom_error)})
    return rows


def sentences(summaries: Sequence[Summary]) -> list[str]:
    """As plain text."""
    winners = {summary.study.name: best for summary in summaries if (best := _best_prediction(summary))}
    found = [*_accuracy(winners), *_speed(winners)] if winners else []
    failed = [each.study.name for each in summaries if each.prediction is not None and each.study.name not in winners]
    if failed:
        found.append(f"No method gave a model that predicts {listed(failed)}.")
    if replaying := [summary.study.name for summary in summaries if summary.prediction is None]:
        found.append(
            f"There is no [predict] table in {listed(replaying)}, so those reduced models only replay the run that "
            "they were built from: their speed-ups are not the cost of pricing new parameters."
        )
    if distances := [summary.fom_error for summary in summaries if math.isfinite(summary.fom_error)]:
        found.append(
            "Errors are against the full model, which is itself "
            f"{span(percent(min(distances)), percent(max(distances)))} from the reference price."
        )
    return found


def _accuracy(winners: dict[str, dict[str, Any]]) -> list[str]:
    studies: dict[str, list[str]] = {}
    for name, row in winners.items():
        studies.setdefault(method_name(row["method"]), []).append(name)
    ranking = "; ".join(f"{method} for {listed(names)}" for method, names in studies.items())
    errors = [row["window_error"] for row in winners.values()]
    most_modes = max(row["modes"] for row in winners.values())
    return [
        f"At parameters that it has not seen, the most accurate method is {ranking}.",
        f"With at most {counted(most_modes, 'mode')}, the largest error in the window is "
        f"{span(f'{min(errors):.1e}', f'{max(errors):.1e}')} of the strike, or of a digital's cash.",
    ]


def _speed(winners: dict[str, dict[str, Any]]) -> list[str]:
    speedups = [row["speedup"] for row in winners.values()]
    ratios = span(cell("speedup", min(speedups)), cell("speedup", max(speedups)))
    text = f"From new parameters to prices, that is {ratios} times as fast as the full model"
    if paying := [math.ceil(row["break_even"]) for row in winners.values() if math.isfinite(row["break_even"])]:
        text += f", and training pays for itself after {span(f'{min(paying):,}', f'{max(paying):,}')} parameter sets"
    if never := [name for name, row in winners.items() if not math.isfinite(row["break_even"])]:
        text += f"; for {listed(never)} the training never pays"
    return [text + "."]
