from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.console import note, table_text
from experiments.cli.options import flag

_LEGEND = """\
Seconds are medians, on one thread. A ratio is that row's time over that of its task's first row.
A peer runs at the cheapest setting that a search found to meet the accuracy, and the search is not in its time.
The search knows the answer. Our own prices do not, and their time includes their error estimate.
A search is complete unless its time limit cut it off. Its luckiest setting met the accuracy, if only by chance.
QuantLib's grids are steps x spot nodes x variance nodes, and two grids are joined by Richardson's step.
"""


def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME ...]", help="The benchmarks to run, as --list names them. By default, all."),
    ] = None,
    list_names: Annotated[
        bool, typer.Option("--list", help="Name the benchmarks, and say what each measures.")
    ] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Small sizes and one round: a check, not a measure.")] = False,
    surrogate: Annotated[
        list[Path] | None, flag("A trained model, to spare training the built-in one. May be repeated.", metavar="FILE")
    ] = None,
    quotes: Annotated[Path | None, flag("The quotes for the benchmark calibrate.", metavar="FILE")] = None,
    searches: Annotated[
        Path | None, flag("Write every setting that was tried, with its time and error, as CSV.", metavar="FILE")
    ] = None,
    seed: Annotated[int, flag("Picks the random cases of the benchmark coverage.", metavar="N")] = 0,
) -> None:
    """Time this project and its peers side by side, and check its errors."""
    import rom
    from experiments.benchmarks import BENCHMARKS
    from experiments.benchmarks.race import Setup
    from experiments.io.files import write_csv
    from experiments.timing import describe_machine
    from fom.support.checks import choice, count
    from fom.support.threads import one_thread

    if list_names:
        print(table_text([{"name": name, "measures": run.__doc__} for name, run in BENCHMARKS.items()]), end="")
        return
    chosen = [choice("benchmark", name, BENCHMARKS) for name in names or BENCHMARKS]
    setup = Setup(quick, tuple(map(rom.load, surrogate or ())), quotes, count("seed", seed, least=0))
    print(f"{describe_machine()}\n{_LEGEND}")
    trials: list[dict[str, Any]] = []
    skipped = False
    for name in chosen:
        try:
            with one_thread():
                report = BENCHMARKS[name](setup)
        except ModuleNotFoundError as error:
            note(f"{name}: skipped, as its peer {error.name} is not installed. It comes with the extra 'dev'.")
            skipped = True
            continue
        tables = [table_text(rows) for rows in (report.rows, report.summary, report.searches) if rows]
        print(f"{name}: {BENCHMARKS[name].__doc__}", *tables, sep="\n", flush=True)
        trials += [{"benchmark": name, **trial} for trial in report.trials]
        if searches is not None:  # after each benchmark, so that a long run that is stopped keeps its record
            write_csv(searches, trials)
    if skipped:
        raise typer.Exit(1)
