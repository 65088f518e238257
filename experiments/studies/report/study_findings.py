"""What the studies found, in a few sentences and one table: the report's opening, and the command's last words."""

import math
from collections.abc import Sequence
from typing import Any

from experiments.report.tables import cell
from experiments.studies.accuracy import Accuracy
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary
from experiments.studies.report.names import (
    counted,
    error_span,
    fresh_sets,
    listed,
    method_name,
    percent,
    reference_name,
    span,
    unit_name,
)

_ERRORS = ("window_error", "worst_price_error", "l2_error", "projection_error")
_CLOSE = 2  # a method's largest error changes by about this factor from one seed to another


def predicting_model(summary: Summary) -> str:
    """How large, quick and right the prediction's full model is, as plain text."""
    assert summary.prediction is not None and summary.predicting_accuracy is not None
    study = summary.study.predicting
    return (
        f"The prediction's full model ({summary.predicting_dofs:,} unknowns, {study.steps} steps) takes "
        f"{summary.prediction.fom_seconds:.3g} s. At the {fresh_sets(study)}, its largest error in the window is "
        f"{_against_reference(summary, summary.predicting_accuracy)}."
    )


def replayed_model(summary: Summary) -> str:
    """The same for the replay's, which is solved only at the study's own parameters."""
    return (
        f"The replay's full model ({summary.dofs:,} unknowns, {summary.study.steps} steps) takes "
        f"{summary.fom_seconds:.3g} s. At the study's own parameters it gives {summary.fom_price:.8g} at the spot, "
        f"{percent(summary.fom_error)} from {summary.reference_price:.8g}, and its largest error in the window is "
        f"{_against_reference(summary, summary.fom_accuracy)}."
    )


def _against_reference(summary: Summary, accuracy: Accuracy) -> str:
    return (
        f"{accuracy.error:.1e} of {unit_name(summary.study)} "
        f"(against {reference_name(summary)}, ± {accuracy.reference_error:.0e})"
    )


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
        accuracy = summary.predicting_accuracy or summary.fom_accuracy
        rows.append(row | {"break_even": _break_even(best), "full_model_error": accuracy.error})
    return rows


def sentences(summaries: Sequence[Summary]) -> list[str]:
    """As plain text."""
    winners = {summary.study.name: best for summary in summaries if (best := _best_prediction(summary))}
    found = [*_ranking(winners), *_close_calls(summaries), *_accuracy(winners)] if winners else []
    failed = [each.study.name for each in summaries if each.prediction is not None and each.study.name not in winners]
    if failed:
        found.append(f"No method gave a model that predicts {listed(failed)}.")
    if errors := [summary.fom_window_error for summary in summaries if summary.fom_window_error is not None]:
        found.append(
            "Errors are against the prediction's full model, whose own largest error at the same sets and in the same "
            f"window is {error_span(errors)}."
        )
    if winners:
        found += _speed(winners)
    return [*found, *_replays(summaries)]


def _ranking(winners: dict[str, dict[str, Any]]) -> list[str]:
    studies: dict[str, list[str]] = {}
    for name, row in winners.items():
        studies.setdefault(method_name(row["method"]), []).append(name)
    ranking = "; ".join(f"{method} for {listed(names)}" for method, names in studies.items())
    return [f"At the fresh parameter sets that were tested, the most accurate method is {ranking}."]


def _close_calls(summaries: Sequence[Summary]) -> list[str]:
    calls = []
    for summary in summaries:
        if summary.prediction is None or (best := summary.prediction.best()) is None:
            continue
        others = [row for row in summary.prediction.headline() if row["status"] == OK and row is not best]
        if close := [row["method"] for row in others if row["window_error"] < _CLOSE * best["window_error"]]:
            calls.append(f"{listed([method_name(method) for method in close])} for {summary.study.name}")
    if not calls:
        return []
    return [f"Within a factor of {_CLOSE} of it, so that another seed may change the order: {'; '.join(calls)}."]


def _accuracy(winners: dict[str, dict[str, Any]]) -> list[str]:
    errors = [row["window_error"] for row in winners.values()]
    most_modes = max(row["modes"] for row in winners.values())
    return [
        f"With at most {counted(most_modes, 'mode')}, the best model's largest error in the window is "
        f"{error_span(errors)} of the strike, or of a digital's cash. It can be larger elsewhere in the box, as at the "
        "corners."
    ]


def _replays(summaries: Sequence[Summary]) -> list[str]:
    """Of those whose full model no prediction has measured."""
    found = []
    if alone := [summary.study.name for summary in summaries if summary.prediction is None]:
        found.append(
            f"There is no [predict] table in {listed(alone)}, so those reduced models only replay the run that "
            "they were built from: their speed-ups are not the cost of pricing new parameters."
        )
    if apart := [each for each in summaries if each.study.predict is None or each.study.predict.fom is not None]:
        found.append(
            f"The replay's errors in {listed([each.study.name for each in apart])} are against the full model of "
            "[fom], whose own largest error in the window, at the study's own parameters, is "
            f"{error_span([each.fom_accuracy.error for each in apart])}."
        )
    return found


def _speed(winners: dict[str, dict[str, Any]]) -> list[str]:
    speedups = [row["speedup"] for row in winners.values()]
    ratios = span(cell("speedup", min(speedups)), cell("speedup", max(speedups)))
    text = f"From new parameters to prices, the best model is {ratios} times as fast as that full model"
    if paying := [math.ceil(row["break_even"]) for row in winners.values() if math.isfinite(row["break_even"])]:
        text += f", and training pays for itself after {span(f'{min(paying):,}', f'{max(paying):,}')} parameter sets"
    if never := [name for name, row in winners.items() if not math.isfinite(row["break_even"])]:
        text += f"; for {listed(never)} the training never pays"
    return [text + ". A coarser full model, or a formula where there is one, would be harder to beat."]
