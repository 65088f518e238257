from typing import Annotated

import typer

from experiments.cli.console import note, table_text


def bench(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME ...]", help="All of them if none.")] = None,
    list_names: Annotated[bool, typer.Option("--list", help="Name the benchmarks.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes and one round: a check, not a measure.")] = False,
) -> None:
    """Time this project and its peers side by side."""
    from experiments.benchmarks import BENCHMARKS, describe_machine
    from experiments.benchmarks.race import Setup
    from fom.checks import choice
    from fom.threads import one_thread

    if list_names:
        print(table_text([{"name": name, "measures": run.__doc__} for name, run in BENCHMARKS.items()]), end="")
        return
    chosen = [choice("benchmark", name, BENCHMARKS) for name in names or BENCHMARKS]
    print(
        f"{describe_machine()}\nSeconds are medians, on one thread. A ratio is that row's time over this project's.\n"
    )
    skipped = False
    for name in chosen:
        try:
            with one_thread():
                rows = BENCHMARKS[name](Setup(quick))
        except ModuleNotFoundError as error:
            note(f"{name}: skipped, as its peer {error.name} is not installed. It comes with the extra 'dev'.")
            skipped = True
            continue
        print(f"{name}: {BENCHMARKS[name].__doc__}\n{table_text(rows)}", flush=True)
    if skipped:
        raise typer.Exit(1)
