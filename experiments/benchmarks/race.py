"""One task's contenders, each at its cheapest accurate setting, timed in turn and put in tables."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.search import Ladder, Run, Search, cheapest
from experiments.io.records import Rows
from experiments.timing import alternate
from fom import Result
from fom.support.arrays import Number
from rom import Surrogate

OURS = "heston-rom"
_LOWER_BOUND = "missed: the ratio is a lower bound"
_QUICK_SEARCH_SECONDS = 0.1
# Short tasks get more rounds than long ones, as they are noisier and cost less.
_RACE_SECONDS = 1.0
_MOST_ROUNDS = 7


@dataclass(frozen=True)
class Setup:
    quick: bool = False
    surrogates: tuple[Surrogate, ...] = ()
    quotes: Path | None = None
    seed: int = 0


class Task(NamedTuple):
    """`error` judges a contender's answer. A search needs the `accuracy` to meet, and stops after `search_seconds`."""

    name: str
    error: Callable[[Any], float]
    accuracy: float | None = None
    search_seconds: float = 10.0


class Fixed(NamedTuple):
    """A contender whose setting is given. If one run does the task `batch` times, its time is shared among them."""

    run: Run
    setting: str = ""
    batch: int = 1


Contenders = Mapping[str, Fixed | Iterable[Ladder]]


class Report(NamedTuple):
    """A row for each task and contender; for each contender over the tasks; for each search; for each setting tried."""

    rows: Rows
    summary: Rows = ()
    searches: Rows = ()
    trials: Rows = ()


def largest_error(exact: Number, scale: Number = 1.0) -> Callable[[Any], float]:
    """The judge of prices, given as numbers or as a Result, against `exact` and in units of `scale`."""

    def error(answer: Any) -> float:
        values = answer.value if isinstance(answer, Result) else answer
        return float(np.max(np.abs(values - exact) / scale))

    return error


def race(setup: Setup, task: Task, contenders: Contenders) -> Report:
    """Ratios are to the first contender. One that is given as ladders runs at the setting that a search finds."""
    entries: dict[str, Fixed] = {}
    searches: dict[str, Search] = {}
    for name, contender in contenders.items():
        if isinstance(contender, Fixed):
            entries[name] = contender
            continue
        assert task.accuracy is not None
        limit = _QUICK_SEARCH_SECONDS if setup.quick else task.search_seconds
        searches[name] = cheapest(contender, task.error, task.accuracy, limit)
        setting = searches[name].chosen.setting
        entries[name] = Fixed(setting.answer, setting.name)

    heading = {"task": task.name} | ({} if task.accuracy is None else {"accuracy": task.accuracy})
    results = _in_turn(setup, {name: entry.run for name, entry in entries.items()})
    rows: list[dict[str, Any]] = []
    for name, (answer, seconds) in results.items():
        seconds /= entries[name].batch
        error = task.error(answer)
        first_seconds = rows[0]["seconds"] if rows else seconds
        measured = {"contender": name, "seconds": seconds, "ratio": seconds / first_seconds, "error": error}
        remarks = {"setting": entries[name].setting, "note": _note(task, answer, error, searches.get(name))}
        rows.append(heading | measured | remarks)
    return Report(
        rows,
        searches=[heading | {"searched": name} | _digest(task, search) for name, search in searches.items()],
        trials=[heading | {"contender": name} | row for name, search in searches.items() for row in _record(search)],
    )


def _in_turn(setup: Setup, runs: Mapping[str, Run]) -> dict[str, tuple[Any, float]]:
    results = alternate(runs, rounds=1)
    rounds = min(int(_RACE_SECONDS / sum(seconds for _, seconds in results.values())), _MOST_ROUNDS)
    return results if setup.quick or rounds < 2 else alternate(runs, rounds)


def _note(task: Task, answer: Any, error: float, search: Search | None) -> str:
    if search is not None:
        return "" if search.met else _LOWER_BOUND
    notes = []
    if not np.all(getattr(answer, "converged", True)):
        notes.append("did not converge")
    if task.accuracy is not None and not error <= task.accuracy:
        notes.append("misses the accuracy")
    return ", and ".join(notes)


def _digest(task: Task, search: Search) -> dict[str, Any]:
    hits = [trial.seconds for trial in search.trials if trial.error <= (task.accuracy or 0.0)]
    return {
        "settings_tried": len(search.trials),
        "search_seconds": search.seconds,
        "complete": search.complete,
        "chosen_seconds": search.chosen.seconds,
        "luckiest_seconds": min(hits, default=None),
    }


def _record(search: Search) -> list[dict[str, Any]]:
    return [
        {
            "setting": trial.setting.name,
            "seconds": trial.seconds,
            "error": trial.error,
            "chosen": trial is search.chosen,
        }
        for trial in search.trials
    ]


def joined(reports: Sequence[Report]) -> Report:
    return Report(*([row for table in tables for row in table] for tables in zip(*reports)))


def summarised(reports: Sequence[Report]) -> Report:
    """The races of several tasks, with each contender's median and worst. The worst ratio is the least."""
    report = joined(reports)
    accuracies = {row["accuracy"] for row in report.rows}
    heading = {"accuracy": accuracies.pop()} if len(accuracies) == 1 else {}
    summary = []
    for name in dict.fromkeys(row["contender"] for row in report.rows):
        own = [row for row in report.rows if row["contender"] == name]
        seconds = [row["seconds"] for row in own]
        ratios = [row["ratio"] for row in own]
        figures = {
            "contender": name,
            "median_seconds": statistics.median(seconds),
            "worst_seconds": max(seconds),
            "median_ratio": statistics.median(ratios),
            "worst_ratio": min(ratios),
            "missed": f"{sum(1 for row in own if row['note'])} of {len(own)}",
        }
        summary.append(heading | figures)
    return report._replace(summary=summary)
