"""The report's section that sets a published study's figures and findings beside those of this run."""

from collections.abc import Iterable
from typing import Any

from experiments.io.records import Rows
from experiments.report.tables import cell, markdown_table
from experiments.studies.outcome import Summary
from experiments.studies.published import AUTHORS, MOST_TIMED_MODES, TITLE, Published, plotted_rows, published
from experiments.studies.report.names import listed, method_name, span

_WHICH_SPEEDUP = (
    "We set the paper's speed-ups against our `field_speedup`, since its error plots are of the whole field. That is "
    "uncertain: we do not know just what its timings include, and they come from another program on another machine. "
    "So `speedup`, for the price alone, is here too."
)


def section(summary: Summary) -> list[str]:
    """Paragraphs of Markdown, or none if the study is not one of the paper's."""
    paper = published(summary.study)
    if paper is None:
        return []
    timed = _timed_rows(summary, paper)
    theirs = "" if paper.fom_seconds is None else f", and {paper.fom_seconds:g} s in the paper"
    parts = [
        "### Beside the paper",
        f"The replay's full model is that of {AUTHORS}, *{TITLE}*, with its misprints in the boundary values "
        f"corrected. It takes {summary.fom_seconds:.3g} s here ({_spread(summary.fom_readings)}){theirs}.",
    ]
    if not timed:
        return parts
    findings = [*_rankings(timed), *_speed_gaps(paper, timed), *_early_stops(summary, paper)]
    return [
        *parts,
        "At the numbers of modes in the paper's error plots, or at our last if that is lower. The spreads are from the "
        "quickest and slowest readings of both models.",
        markdown_table([_plotted(summary, paper, row) for row in plotted_rows(summary)]),
        f"The ranges over 1 to {MOST_TIMED_MODES} modes. {_WHICH_SPEEDUP if paper.speedups else ''}".strip(),
        markdown_table([_ranges(paper, method, rows) for method, rows in timed.items()]),
        "\n".join(f"- {finding}" for finding in findings),
    ]


def _timed_rows(summary: Summary, paper: Published) -> dict[str, list[dict[str, Any]]]:
    """For each of the paper's methods that has any, our rows at the numbers of modes that the paper times."""
    measured = summary.measured()
    timed = {}
    for method in paper.plotted_modes:
        if rows := [row for row in measured.get(method, []) if row["modes"] <= MOST_TIMED_MODES]:
            timed[method] = rows
    return timed


def _range(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return span(cell("", ordered[0]), cell("", ordered[-1]))


def _spread(readings: list[float]) -> str:
    return "one reading" if len(readings) == 1 else f"{_range(readings)} s over {len(readings)} readings"


def _plotted(summary: Summary, paper: Published, row: dict[str, Any]) -> dict[str, Any]:
    readings = summary.online_readings[summary.place(row)]
    assert readings is not None
    return {
        "method": row["method"],
        "paper's modes": paper.plotted_modes[row["method"]],
        **{name: row[name] for name in ("modes", "window_error", "frobenius_error", "online_seconds")},
        "spread of seconds": _range(readings),
        "speedup": row["speedup"],
        "spread of speedup": _range(full / online for full in summary.fom_readings for online in readings),
    }


def _ranges(paper: Published, method: str, rows: Rows) -> dict[str, Any]:
    columns = ("modes", "field_seconds", "field_speedup", "online_seconds", "speedup")
    ranges = {"method": method} | {name: _range(row[name] for row in rows) for name in columns}
    return ranges if paper.speedups is None else ranges | {"paper's speed-up": _range(paper.speedups[method])}


def _rankings(timed: dict[str, list[dict[str, Any]]]) -> list[str]:
    dmd = {row["modes"]: row for row in timed.get("dmd-exact", [])}
    pairs = [(row, dmd[row["modes"]]) for row in timed.get("pod", []) if row["modes"] in dmd]
    if not pairs:
        return []

    def verdict(column: str, pod_is_lower: bool) -> str:
        wins = len([pod for pod, dmd in pairs if (pod[column] < dmd[column]) == pod_is_lower])
        word = "agrees" if 2 * wins > len(pairs) else "**differs**"
        return f"{word} in `{column}` (the finding holds at {wins} of {len(pairs)} ranks)"

    accuracy = listed([verdict(column, pod_is_lower=True) for column in ("frobenius_error", "window_error")])
    speed = listed([verdict(column, pod_is_lower=False) for column in ("field_seconds", "online_seconds")])
    return [
        f"The paper finds POD the more accurate. Against exact DMD, this replay {accuracy}.",
        f"The paper finds DMD the faster. This replay {speed}.",
    ]


def _speed_gaps(paper: Published, timed: dict[str, list[dict[str, Any]]]) -> list[str]:
    if paper.speedups is None:
        return []
    verdicts = []
    for method, rows in timed.items():
        ours = [row["field_speedup"] for row in rows]
        least, greatest = paper.speedups[method]
        if max(ours) < least:
            relation = "**lies below**"
        elif min(ours) > greatest:
            relation = "**lies above**"
        else:
            relation = "overlaps"
        verdicts.append(f"{relation} the paper's for {method_name(method)}")
    return [f"Our range of `field_speedup` {listed(verdicts)}."]


def _early_stops(summary: Summary, paper: Published) -> list[str]:
    return [
        f"The paper plots {method_name(row['method'])} at {paper.plotted_modes[row['method']]} modes, but here it "
        f"**stops at {row['modes']}**."
        for row in plotted_rows(summary)
        if row["modes"] < paper.plotted_modes[row["method"]]
    ]
