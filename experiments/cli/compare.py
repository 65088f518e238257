from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.console import progress_bar, table_text


def compare(
    studies: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY.toml ...]", help="Study files, or built-in names: call, butterfly, digital."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the report, tables and figures.")] = Path(
        "results"
    ),
    export: Annotated[bool, typer.Option("--export", help="Also save snapshots, matrices and bases as .npz.")] = False,
) -> None:
    """Compare POD and DMD reduced models with the full model."""
    from experiments.report.study_report import HEADLINE, overview
    from experiments.studies.run import run_studies
    from experiments.studies.spec import BUILT_IN

    with progress_bar() as progress:
        summaries = run_studies(studies or BUILT_IN, out, export=export, progress=progress)
    rows = [{"study": summary.study.name, **row} for summary in summaries for row in summary.headline()]
    print(table_text(overview(summaries)))
    print(table_text(rows, ("study", *HEADLINE)))
    print(f"Report: {out / 'report.md'}")
