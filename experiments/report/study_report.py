"""The report that ties the studies' tables and figures together, and the speed-up table in LaTeX."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from experiments.report.study_figures import FIGURES
from experiments.report.tables import markdown_table, markdown_text
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary

HEADLINE = ("method", "modes", "price_error", "exact_error", "frobenius_error", "speedup", "field_speedup", "status")

_PREAMBLE = """\
# POD and DMD reduced models of the Heston equation

**These reduced models replay the run they were built from.** Each is fitted to the snapshots of one full
solve and judged on that same solve, at the same parameters. The speed-ups measure compression: they are
not the cost of pricing new parameters, and they leave out the full solve and `offline_seconds`.

`price_error` and `frobenius_error` are relative to the full model, and `exact_error` to the Lewis
integral. A reduced model inherits the full model's own distance from the exact price, however many modes
it has. `speedup` is for the price at every step, and `field_speedup` for the whole field at every step."""


def overview(summaries: Sequence[Summary]) -> list[dict[str, Any]]:
    return [
        {
            "study": summary.study.name,
            "dofs": summary.dofs,
            "fom_price": summary.fom_price,
            "adi_price": summary.adi_price,
            "exact_price": summary.reference_price,
            "fom_off_by": f"{100 * summary.fom_error:.2g}%",
            "fom_seconds": summary.fom_seconds,
        }
        for summary in summaries
    ]


def markdown(summaries: Sequence[Summary]) -> str:
    parts = [_PREAMBLE, markdown_table(overview(summaries))]
    for summary in summaries:
        study, folder = summary.study, quote(summary.study.name)
        parts += [
            f"## {markdown_text(study.name)}",
            f"The full model ({summary.dofs:,} unknowns, {study.steps} steps) "
            f"prices this {study.option.payoff.name} at {summary.fom_price:.8g}. The exact price is "
            f"{summary.reference_price:.8g}, so the full model is **{100 * summary.fom_error:.2g}%** from it. "
            f"ADI finite differences give {summary.adi_price:.8g} ± {summary.adi_error:.1e}.",
            markdown_table(summary.headline(), HEADLINE),
            *_caps(summary),
            *_failures(summary),
            f"Every row: [errors.csv]({folder}/errors.csv). Settings and versions: "
            f"[summary.json]({folder}/summary.json). For a paper: [speedup.tex]({folder}/speedup.tex), "
            "and a PDF beside each figure.",
            *(f"![{caption}]({folder}/{name}.png)" for name, (caption, _) in FIGURES.items()),
        ]
    return "\n\n".join(parts) + "\n"


def _caps(summary: Summary) -> list[str]:
    last_rows = [rows[-1] for rows in summary.by_method().values()]
    reached = {row["method"]: row["modes"] for row in last_rows if row["status"] == OK}
    caps = [
        f"{markdown_text(method)} at {modes}" for method, modes in reached.items() if modes < summary.study.max_modes
    ]
    if not caps:
        return []
    return [
        f"Of the {summary.study.max_modes} modes asked for, these methods stop early: {', '.join(caps)}. A built-in "
        "method stops where the snapshots hold no further mode that it can tell from rounding noise."
    ]


def _failures(summary: Summary) -> list[str]:
    ranks: dict[tuple[str, str], list[str]] = {}
    for row in summary.rows:
        if row["status"] != OK:
            ranks.setdefault((row["method"], row["status"]), []).append(str(row["modes"]))
    if not ranks:
        return []
    rows = [
        {"method": method, "modes": ", ".join(modes), "status": status} for (method, status), modes in ranks.items()
    ]
    return ["These ranks have no model, and so no numbers:", markdown_table(rows)]
