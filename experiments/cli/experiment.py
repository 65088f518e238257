from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.console import progress_bar, table_text
from experiments.cli.options import flag
from experiments.numerical import EXPERIMENTS, run_experiment


def experiment(
    name: Annotated[str | None, typer.Argument(help="The experiment to run, as --list names it.")] = None,
    list_names: Annotated[bool, flag("Name the experiments, and say what each asks.", "--list")] = False,
    quick: Annotated[bool, flag("Tiny sizes: a check, not a measure.", "--quick")] = False,
    out: Annotated[Path, flag("The files go to DIR/NAME. By default, results.", metavar="DIR")] = Path("results"),
) -> None:
    """Run one numerical experiment: tables, figures and a report."""
    if list_names:
        print(table_text([{"name": name, "question": text} for name, text in EXPERIMENTS.items()]), end="")
        return
    if name is None:
        raise ValueError(f"NAME is missing. It is one of {', '.join(EXPERIMENTS)}.")
    with progress_bar() as progress:
        report = run_experiment(name, out, quick=quick, progress=progress)
    print(f"{report.read_text(encoding='utf-8')}\nReport: {report}")
