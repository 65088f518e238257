from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.console import note, table_text
from experiments.cli.options import flag


def bench(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME ...]", help="All of them if none.")] = None,
    list_names: Annotated[bool, typer.Option("--list", help="Name the benchmarks.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes and one round: a check, not a measure.")] = False,
    surrogate: Annotated[
        list[Path] | None, flag("A trained model, to spare training the built-in one. May be repeated.", metavar="FILE")
    ] = None,
    quotes: Annotated[Path | None, flag("The quotes for the benchmark calibrate.", metavar="FILE")] = None,
) -> None:
    """Time this project and its peers side by side."""
    import rom
    from experiments.benchmarks import BENCHMARKS
    from experiments.benchmarks.race import Setup
    from experiments.timing import describe_machine
    from fom.checks import choice
    from fom.threads import one_thread

    if list_names:
        print(table_text([{"name": name, "measures": run.__doc__} for name, run in BENCHMARKS.items()]), end="")
        return
    chosen = [choice("benchmark", name, BENCHMARKS) for name in names or BENCHMARKS]
    print(
        f"{describe_machine()}\nSeconds are medians, on one thread. A ratio is that row's time over this project's.\n"
    )
    setup, skipped = Setup(quick, tuple(map(rom.load, surrogate or ())), quotes), False
    for name in chosen:
        try:
            with one_thread():
                rows = BENCHMARKS[name](setup)
        except ModuleNotFoundError as error:
            note(f"{name}: skipped, as its peer {error.name} is not installed. It comes with the extra 'dev'.")
            skipped = True
            continue
        print(f"{name}: {BENCHMARKS[name].__doc__}\n{table_text(rows)}", flush=True)
    if skipped:
        raise typer.Exit(1)
