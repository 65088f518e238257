"""Running studies, one after another."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from experiments.io.files import writable_folder, write_text
from experiments.studies.comparison import choose_reducers
from experiments.studies.files import export_arrays, write_tables
from experiments.studies.outcome import Summary
from experiments.studies.report import study_figures, study_report
from experiments.studies.solving import replay_study, with_prediction
from experiments.studies.spec import BUILT_IN, read_study
from experiments.studies.study import Study
from rom import predictors as predicting
from rom.reducers import Reducer
from rom.running.workers import shared_workers


@shared_workers()
def run_studies(
    studies: Iterable[str | Path] = BUILT_IN,
    out: str | Path = "results",
    *,
    reducers: Mapping[str, Reducer] | None = None,
    predictors: Mapping[str, predicting.Reducer] | None = None,
    export: bool = False,
    progress: Callable[[str, float], None] = lambda label, fraction: None,
    finished: Callable[[Summary], None] = lambda summary: None,
) -> list[Summary]:
    """Run studies and write their tables, figures and report, as `heston-rom compare` does.

    `studies` are TOML files or built-in names, and `out` is the folder for their results.
    `reducers` adds your own, by label, to the methods of each study's replay: each has the shape that `compare` takes.
    `predictors` does so for each study's prediction, in the shape that `predict` takes.
    `export` also saves snapshots, matrices and bases.
    `progress` is told each stage and the fraction done, and `finished` is given each study's summary as it ends.

    The result has a `Summary` for each study, in their order.
    """
    chosen = [read_study(source) for source in ([studies] if isinstance(studies, str | Path) else studies)]
    names = [study.name.casefold() for study in chosen]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two studies have the name {name!r}, but each needs its own folder. Rename one.")
    if predictors and all(study.predict is None for study in chosen):
        raise ValueError("predictors are given, but no study has a [predict] table. Add one, with a box.")
    out = writable_folder(Path(out))
    folders = [writable_folder(out / study.name) for study in chosen]

    summaries = []
    for index, (study, folder) in enumerate(zip(chosen, folders)):

        def advance(stage: str, fraction: float, index: int = index) -> None:
            progress(f"{chosen[index].name}: {stage}", (index + fraction) / len(chosen))

        summaries.append(_run_study(study, folder, reducers or {}, predictors or {}, export, advance))
        finished(summaries[-1])
    write_text(out / "report.md", study_report.markdown(summaries))
    return summaries


def _run_study(
    study: Study,
    folder: Path,
    reducers: Mapping[str, Reducer],
    predictors: Mapping[str, predicting.Reducer],
    export: bool,
    progress: Callable[[str, float], None],
) -> Summary:
    methods = choose_reducers(study.methods, study.amplitudes) | dict(reducers)
    stages = ["full model", *methods, "reference"]
    if study.predict is not None:
        stages += [f"predicting, {stage}" for stage in ("full model", *study.predict.methods, *predictors, "reference")]
    stages.append("figures")

    def advance(stage: str) -> None:
        progress(stage, stages.index(stage) / len(stages))

    outcome = replay_study(study, methods, advance)
    if study.predict is not None:
        summary = with_prediction(outcome.summary, predictors, lambda stage: advance(f"predicting, {stage}"))
        outcome = replace(outcome, summary=summary)
    advance("figures")
    write_tables(outcome.summary, folder)
    study_figures.draw_all(outcome, folder)
    if export:
        export_arrays(outcome, folder)
    return outcome.summary
