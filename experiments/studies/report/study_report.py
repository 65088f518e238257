"""The report that ties the studies' findings, tables and figures together."""

from collections.abc import Mapping, Sequence
from urllib.parse import quote

from experiments.io.records import Rows
from experiments.report.tables import markdown_table, markdown_text
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary
from experiments.studies.report import study_findings, study_paper
from experiments.studies.report.names import PRICE_ONLY, counted, fresh_sets, listed, method_name, percent
from experiments.studies.report.study_figures import FIGURES, PREDICTION_FIGURES, Drawing
from experiments.studies.study import Study

_SAME_CURVE = 0.05  # a relative gap between two errors that a log axis cannot show
_KEY = """\
## How to read the tables

A model that **predicts** learns from full solves over a box of parameters, and is judged at fresh ones. The other
models **replay the run** that they were built from: their speed-ups measure compression, and leave out that run.
In the figures, *u* is the full model's price, *uᵣ* that of *r* modes, *U* the snapshots and *K* the strike.

| Column | Meaning |
| --- | --- |
| `window_error` | The largest difference from the full model in today's price, in a window around the spot and `v0` |
| `full_model_error` | The same for the full model itself, against the reference prices. More modes cannot mend it |
| `worst_price_error` | From the full model at the spot and `v0`, over all steps. All three: over the strike or cash |
| `l2_error`, `projection_error` | Relative, in the mass matrix's norm; and the least that the modes would allow |
| `worst_relative_error` | The largest over all steps of the price error over that step's price, which may be tiny |
| `online_seconds`, `speedup` | For the price at every step; and the full model's time over that |
| `field_seconds`, `field_speedup` | The same for the whole field at every step |
| `offline_seconds`, `break_even` | The training with its solves; and the parameter sets after which it has paid |"""


def markdown(summaries: Sequence[Summary]) -> str:
    parts = [
        "# Reduced models of the Heston equation",
        "\n".join(f"- {markdown_text(sentence)}" for sentence in study_findings.sentences(summaries)),
        markdown_table(study_findings.table(summaries)),
        _KEY,
    ]
    for summary in summaries:
        parts += [f"## {markdown_text(summary.study.name)}", _problem(summary)]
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


def _problem(summary: Summary) -> str:
    study = summary.study
    contract = study.option.payoff.name
    if study.is_american:
        contract = f"American {contract}"
    if study.option.barrier is not None:
        contract = f"knock-out {contract}"
    own = listed([f"`{name}` {value:g}" for name, value in study.settings()["model"].items()])
    text = f"For this {contract}, the study's own parameters are {own}. The window holds {_window(study)}."
    if _window(study.predicting) != _window(study):
        text += f" In the prediction, whose domain differs, it holds {_window(study.predicting)}."
    return f"{text} Settings and versions: {_link(summary, 'summary.json')}."


def _window(study: Study) -> str:
    spots, variances = study.window()
    return (
        f"spots from {spots.min():.4g} to {spots.max():.4g} and variances from {variances.min():.3g} "
        f"to {variances.max():.3g}"
    )


def _prediction(summary: Summary) -> list[str]:
    asked = summary.study.predict
    prediction = summary.prediction
    if asked is None or prediction is None:
        return []
    box = listed([f"`{name}` from {low:g} to {high:g}" for name, (low, high) in asked.box.items()])
    return [
        "### Prediction",
        study_findings.predicting_model(summary),
        f"Each method learns from {counted(asked.training, 'full solve')} with {box}, and is judged at the worst of "
        f"the {fresh_sets(summary.study)}. Each method's model with the least `window_error` there:",
        markdown_table(study_findings.prediction_rows(summary)),
        *_shared_kernel(prediction.measured()),
        *_early_states(summary.study.predicting),
        *_price_only(prediction.measured()),
        *_failures(prediction.rows),
        f"Every row: {_link(summary, 'prediction.csv')}. For a paper: {_link(summary, 'prediction.tex')}.",
        *_figures(summary, PREDICTION_FIGURES),
    ]


def _shared_kernel(measured: Mapping[str, Rows]) -> list[str]:
    if not {"pod-regression", "dmd"} <= measured.keys():
        return []
    return ["POD regression and parametric DMD share their modes and their kernel, so their errors tend to coincide."]


def _early_states(study: Study) -> list[str]:
    if study.elements is None or study.elements.integrator != "exponential":
        return []
    return [
        "With this exponential integrator, the built-in methods that learn fit their modes to a few weighted states "
        "from before the first step, besides the snapshots. A reducer of your own finds the same in `training.solves`."
    ]


def _replay(summary: Summary) -> list[str]:
    text = "These models replay the run that they were built from, so their errors hold for no other parameters."
    if summary.study.is_american:
        text += " Early exercise leaves no linear equation to project, so of the built-in methods only DMD can do so."
    return [
        "### Replay",
        f"{study_findings.replayed_model(summary)} {_by_finite_differences(summary)}",
        text,
        markdown_table(study_findings.replay_rows(summary)),
        *_worst_steps(summary),
        *_price_only(summary.measured()),
        *_chen(summary),
        *_early_stops(summary),
        *_failures(summary.rows),
        f"Every row: {_link(summary, 'errors.csv')}. For a paper: {_link(summary, 'speedup.tex')}.",
    ]


def _by_finite_differences(summary: Summary) -> str:
    if summary.reference_method == "adi":
        return f"The reference's own estimated error at the spot is {summary.adi_error:.1e}."
    return f"At the spot, ADI finite differences give {summary.adi_price:.8g} ± {summary.adi_error:.1e}."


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
