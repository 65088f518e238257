"""The report that ties the studies' findings, tables and figures together."""

from collections.abc import Mapping, Sequence
from urllib.parse import quote

from experiments.report import study_findings, study_paper
from experiments.report.names import PRICE_ONLY, counted, listed, method_name, percent, reference_name
from experiments.report.study_figures import FIGURES, PREDICTION_FIGURES, Drawing
from experiments.report.tables import Rows, markdown_table, markdown_text
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary

_SAME_CURVE = 0.05  # a relative gap between two errors that a log axis cannot show
_KEY = """\
## How to read the tables

A model that **predicts** learns from full solves over a box of parameters, and is judged at fresh ones. The other
models **replay the run** that they were built from: their speed-ups measure compression, and leave out that run.
In the figures, *u* is the full model's price, *uᵣ* that of *r* modes, *U* the snapshots and *K* the strike.

| Column | Meaning |
| --- | --- |
| `window_error` | The largest difference from the full model at maturity, in a window around the spot and `v0` |
| `worst_price_error` | The largest at the spot and `v0`, over all steps. Both are over the strike or a digital's cash |
| `l2_error`, `projection_error` | Relative, in the mass matrix's norm; and the least that the modes would allow |
| `worst_relative_error` | The largest over all steps of the price error over that step's price, which may be tiny |
| `online_seconds`, `speedup` | For the price at every step; and the full model's time over that |
| `field_seconds`, `field_speedup` | The same for the whole field at every step |
| `offline_seconds`, `break_even` | The training with its solves; and the parameter sets after which it has paid |"""


def markdown(summaries: Sequence[Summary]) -> str:
    parts = [
        "# Reduced models of the Heston equation",
        markdown_text(" ".join(study_findings.sentences(summaries))),
        markdown_table(study_findings.table(summaries)),
        _KEY,
    ]
    for summary in summaries:
        parts += [f"## {markdown_text(summary.study.name)}", _full_model(summary)]
        parts += [*_prediction(summary), *_replay(summary), *study_paper.section(summary)]
        parts += ["### Figures of the replay", *_figures(summary, FIGURES)]
    return "\n\n".join(parts) + "\n"


def _link(summary: Summary, file: str) -> str:
    return f"[{file}]({quote(summary.study.name)}/{file})"


def _figures(summary: Summary, figures: Mapping[str, Drawing]) -> list[str]:
    folder = quote(summary.study.name)
    return [
        f"![{drawing.caption}]({folder}/{stem}.png)\n\n*{drawing.caption}.* [PDF]({folder}/{stem}.pdf)"
        for stem, drawing in figures.items()
    ]


def _full_model(summary: Summary) -> str:
    study = summary.study
    spots, variances = study.window()
    contract = study.option.payoff.name
    if study.is_american:
        contract = f"American {contract}"
    if study.option.barrier is not None:
        contract = f"knock-out {contract}"
    text = (
        f"The full model ({summary.dofs:,} unknowns, {study.steps} steps) prices this {contract} at "
        f"{summary.fom_price:.8g}. The reference ({reference_name(summary)}) is {summary.reference_price:.8g}, so "
        f"the full model is **{percent(summary.fom_error)}** from it, and more modes cannot mend that. "
    )
    if summary.reference_method == "adi":
        text += f"The reference's own estimated error is {summary.adi_error:.1e}. "
    else:
        text += f"ADI finite differences give {summary.adi_price:.8g} ± {summary.adi_error:.1e}. "
    return text + (
        f"The window holds spots from {spots.min():.4g} to {spots.max():.4g} and variances from {variances.min():.3g} "
        f"to {variances.max():.3g}. Settings and versions: {_link(summary, 'summary.json')}."
    )


def _prediction(summary: Summary) -> list[str]:
    asked = summary.study.predict
    prediction = summary.prediction
    if asked is None or prediction is None:
        return []
    box = listed([f"`{name}` from {low:g} to {high:g}" for name, (low, high) in asked.box.items()])
    return [
        "### Prediction",
        f"Each method learns from {counted(asked.training, 'full solve')} with {box}, and is judged at the worst of "
        f"{counted(asked.testing, 'fresh parameter set')}. A full solve for new parameters takes "
        f"{prediction.fom_seconds:.3g} s. Each method's model with the least `window_error`:",
        markdown_table(study_findings.prediction_rows(summary)),
        *_price_only(prediction.measured()),
        *_failures(prediction.rows),
        f"Every row: {_link(summary, 'prediction.csv')}. For a paper: {_link(summary, 'prediction.tex')}.",
        *_figures(summary, PREDICTION_FIGURES),
    ]


def _replay(summary: Summary) -> list[str]:
    text = f"These models replay the run that they were built from, which takes {summary.fom_seconds:.3g} s."
    if summary.study.is_american:
        text += " Early exercise leaves no linear equation to project, so of the built-in methods only DMD can do so."
    return [
        "### Replay",
        text,
        markdown_table(study_findings.replay_rows(summary)),
        *_worst_steps(summary),
        *_price_only(summary.measured()),
        *_chen(summary),
        *_early_stops(summary),
        *_failures(summary.rows),
        f"Every row: {_link(summary, 'errors.csv')}. For a paper: {_link(summary, 'speedup.tex')}.",
    ]


def _worst_steps(summary: Summary) -> list[str]:
    shares = [
        f"{percent(error)} for {markdown_text(method_name(row['method']))}"
        for row in summary.headline()
        if (error := summary.worst_relative_error(row)) is not None
    ]
    if not shares:
        return []
    return [
        f"At its worst step, the price of these models is off by {listed(shares)}. The full model's price lies between "
        f"{summary.fom_prices.min():.3g} and {summary.fom_prices.max():.3g} over the steps."
    ]


def _price_only(measured: Mapping[str, Rows]) -> list[str]:
    if PRICE_ONLY not in measured:
        return []
    return ["Rational Krylov uses no snapshots and fits only the price, so its field errors are large by design."]


def _chen(summary: Summary) -> list[str]:
    measured = summary.measured()
    exact = {row["modes"]: row["frobenius_error"] for row in measured.get("dmd-exact", [])}
    chen = {row["modes"]: row["frobenius_error"] for row in measured.get("dmd-chen", [])}
    gaps = {modes: abs(chen[modes] / exact[modes] - 1) for modes in chen if exact.get(modes)}
    if not gaps:
        return []
    if apart := [str(modes) for modes, gap in gaps.items() if gap > _SAME_CURVE]:
        text = (
            f"But for rounding, Chen's curve lies on exact DMD's. Here their `frobenius_error` parts by up to "
            f"{percent(max(gaps.values()))}, at these numbers of modes: {', '.join(apart)}."
        )
    else:
        text = (
            "Chen's curve lies on exact DMD's: at each rank that both have, their `frobenius_error` differs by at most "
            f"{percent(max(gaps.values()))}. The two differ only in how they find the singular vectors."
        )
    if max(chen) < max(exact):
        text += (
            f" Chen's variant stops at {counted(max(chen), 'mode')} because it takes them from the Gram matrix, which "
            "loses the singular values below about 1e-8 of the largest."
        )
    return [text]


def _early_stops(summary: Summary) -> list[str]:
    last_rows = [rows[-1] for rows in summary.by_method().values()]
    reached = {row["method"]: row["modes"] for row in last_rows if row["status"] == OK}
    caps = [
        f"{markdown_text(method_name(method))} at {modes}"
        for method, modes in reached.items()
        if modes < summary.study.max_modes
    ]
    if not caps:
        return []
    return [
        f"Of the {summary.study.max_modes} modes asked for, these methods stop early: {', '.join(caps)}. A built-in "
        "method stops where it finds no further mode that it can tell from rounding noise."
    ]


def _failures(rows: Rows) -> list[str]:
    ranks: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row["status"] != OK:
            ranks.setdefault((row["method"], row["status"]), []).append(str(row["modes"]))
    if not ranks:
        return []
    table = [
        {"method": method, "modes": ", ".join(modes), "status": status} for (method, status), modes in ranks.items()
    ]
    return ["These ranks have no model, and so no numbers:", markdown_table(table)]
