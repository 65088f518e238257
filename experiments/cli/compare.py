from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.console import progress_bar, table_text
from experiments.cli.options import flag

if TYPE_CHECKING:
    from experiments.studies.outcome import Summary

_STUDIES_HELP = "Study files, or built-in names: call, butterfly, digital, barrier, american. By default, all five."


def compare(
    studies: Annotated[list[str] | None, typer.Argument(metavar="[STUDY.toml ...]", help=_STUDIES_HELP)] = None,
    out: Annotated[Path, flag("The folder for the results. By default, results.", metavar="DIR")] = Path("results"),
    export: Annotated[bool, flag("Also save snapshots, matrices and bases as .npz.", "--export")] = False,
) -> None:
    """Compare reduced models with the full model, at fresh parameters and on the run that built them."""
    from experiments.report import study_findings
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
    print(*study_findings.sentences(summaries), sep="\n", end="\n\n")
    print(table_text(study_findings.table(summaries)))
    print(f"Report: {out / 'report.md'}")


def _print_study(summary: "Summary") -> None:
    from experiments.report.names import percent, reference_name
    from experiments.report.study_findings import prediction_rows, replay_rows

    print(
        f"{summary.study.name}: the full model gives {summary.fom_price:.8g} in {summary.fom_seconds:.3g} s, "
        f"{percent(summary.fom_error)} from {summary.reference_price:.8g} ({reference_name(summary)}).\n"
    )
    if summary.prediction is not None:
        print("Prediction at fresh parameters, by each method's most accurate model:")
        print(table_text(prediction_rows(summary)))
    print("Replay of the run that built the models:")
    print(table_text(replay_rows(summary)), flush=True)
