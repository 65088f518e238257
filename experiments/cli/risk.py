import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli import options
from experiments.cli.books import BookFlags, open_book, with_book_flags
from experiments.cli.console import note, note_first, progress_bar, table_text
from experiments.cli.options import flag

if TYPE_CHECKING:
    from experiments.risk.outcome import Outcome


@with_book_flags
def risk(
    book: Annotated[Path, typer.Argument(help="A CSV, TSV or xlsx file of trades, which may have a quantity.")],
    scenarios: Annotated[
        Path, typer.Argument(help="A file with a scenario a row, and columns such as spot_factor, rate_shift or v0.")
    ],
    tol: Annotated[
        float | None, flag("Each price's error, as a fraction of the strike. By default, 1e-4.", metavar="X")
    ] = None,
    each: Annotated[bool, flag("Also write each trade's price under each scenario.", "--each")] = False,
    out: Annotated[Path, flag("The folder for the results. By default, results/risk.", metavar="DIR")] = Path(
        "results/risk"
    ),
    seed: Annotated[int, flag("Picks the scenarios on which each reduced model is checked.", metavar="N")] = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quantity: Annotated[float | None, flag("The units held of a trade, negative if short.", metavar="X")] = None,
    *,
    book_flags: BookFlags,
) -> None:
    """Revalue a book under scenarios, for its value at risk and expected shortfall."""
    from experiments.io.files import writable_folder
    from experiments.io.positions import NAMES, read_quantities
    from experiments.io.scenarios import SCENARIOS, read_scenarios
    from experiments.risk.output import write_outcome
    from experiments.risk.run import Request, revalue_book
    from fom.pricing import TOLERANCE
    from fom.support.checks import count, scalar

    started = time.perf_counter()
    request = Request(
        tol=Request.tol if tol is None else scalar("--tol", tol, TOLERANCE),
        seed=count("--seed", seed, 0),
        workers=None if workers is None else count("--workers", workers),
        scheduler=scheduler,
        each=each,
    )
    trades = open_book(book, book_flags, NAMES, own_flags={"quantity": quantity}, beside=[SCENARIOS])
    quantities = read_quantities(trades.columns)
    moves = read_scenarios(scenarios, trades.columns.for_other_files(book_flags.reading()), trades.columns)
    writable_folder(out)
    if trades.columns.unread():
        note(f"{book}: not read: {', '.join(trades.columns.unread())}")
    with progress_bar(quiet=True) as progress:
        outcome = revalue_book(trades, quantities, moves, request, progress)
    seconds = time.perf_counter() - started
    files = write_outcome(outcome, {"tol": request.tol, "seed": request.seed}, seconds, out)

    _name_faults(outcome)
    _print_figures(outcome, moves.moving_columns())
    print(f"{outcome.full_solves:,} full solves, {seconds:.1f} s. In {out}: {', '.join(files)}")
    if outcome.caveats():
        raise typer.Exit(1)


def _name_faults(outcome: "Outcome") -> None:
    book = outcome.book
    causes = (f"{book.place(row)}: {cause}" for row, cause in sorted(book.faults.items()))
    note_first(causes, len(book.faults), "trades are left out, and listed in summary.json")
    for rows in (sorted(outcome.scenarios.faults), outcome.unconverged):
        causes = (f"{outcome.scenarios.place(row)}: {outcome.rows['status'][row]}" for row in rows)
        note_first(causes, len(rows), "scenarios have a cause in their status")


def _print_figures(outcome: "Outcome", moving_columns: list[str]) -> None:
    figures = {"value": outcome.value, "var_99": outcome.var_99, "es_975": outcome.es_975}
    rows = [{"figure": name, "amount": each.value, "error": each.error} for name, each in figures.items()]
    decimals = max(each.decimals for each in figures.values())

    def show(column: str, value: object) -> str:
        return value if isinstance(value, str) else format(value, f",.{decimals}f")

    unit_sizes = "" if "quantity" in outcome.book else ", one unit of each"
    print(f"Trades: {outcome.trades_valued:,}{unit_sizes}. Scenarios: {outcome.scenarios_valued:,}.")
    print(f"Moved by: {', '.join(moving_columns) or 'nothing'}.")
    for caveat in outcome.caveats():
        print(caveat)
    print(table_text(rows, show=show))
