from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.console import progress_bar, table_text
from experiments.cli.options import flag

if TYPE_CHECKING:
    from experiments.studies.outcome import Summary

_LINE = 110  # characters of running text
_STUDIES_HELP = "Study files, or built-in names: call, butterfly, digital, barrier, american. By default, all five."


def compare(
    studies: Annotated[list[str] | None, typer.Argument(metavar="[STUDY.toml ...]", help=_STUDIES_HELP)] = None,
    out: Annotated[Path, flag("The folder for the results. By default, results.", metavar="DIR")] = Path("results"),
    export: Annotated[bool, flag("Also save snapshots, matrices and bases as .npz.", "--export")] = False,
) -> None:
    """Compare reduced models with the full model, at fresh parameters and on the run that built them."""
    from experiments.studies.report import study_findings
    from experiments.studies.run import run_studies
    from experiments.studies.spec import BUILT_IN

    with ExitStack() as open_bar:
        advance: Callable[[str, float], None] = open_bar.enter_context(progress_bar())

        def finished(summary: "Summary") -> None:
            nonlocal advance
            open_bar.close()  # a live bar would take what is printed to standard error, and wrap its lines
            _print_study(summary)
            advance = open_bar.enter_context(progress_bar())

        summaries = run_studies(
            studies or BUILT_IN,
            out,
            export=export,
            progress=lambda label, fraction: advance(label, fraction),
            finished=finished,
        )
    print(*(fill(sentence, _LINE) for sentence in study_findings.sentences(summaries)), sep="\n", end="\n\n")
    print(table_text(study_findings.table(summaries)))
    print(f"Report: {out / 'report.md'}")


def _print_study(summary: "Summary") -> None:
    from experiments.studies.report.study_findings import predicting_model, prediction_rows, replay_rows, replayed_model

    name = summary.study.name
    if summary.prediction is not None:
        print(f"{name}: prediction at fresh parameters, by each method's most accurate model")
        print(fill(predicting_model(summary), _LINE), table_text(prediction_rows(summary)), sep="\n\n")
    print(f"{name}: replay of the run that built the models")
    print(fill(replayed_model(summary), _LINE), table_text(replay_rows(summary)), sep="\n\n", flush=True)
