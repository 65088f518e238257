"""Revaluing a book under scenarios: in this process, on worker processes or on a cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from experiments.io.book import Book
from experiments.io.columns import Columns
from experiments.io.scenarios import Scenarios
from experiments.risk.blocks import Block, cut_into_blocks
from experiments.risk.outcome import Outcome, outcome_of
from experiments.risk.task import NO_NUMBER, TODAY, Task
from experiments.risk.totals import Totals
from fom.contracts import is_hit_today
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.threads import cores
from rom.options.scenarios.revaluation import DEFAULT_TOL
from rom.running.workers import start_workers

MOST_PRICES = 1_000_000_000  # trades times scenarios: hours of a core, even by formula
MOST_KEPT_PRICES = 25_000_000  # with their errors, 400 MB
_SECONDS_WORTH_PROCESSES = 8.0  # of work on one core. Starting them takes two or three, and two cores save half


@dataclass(frozen=True)
class Request:
    tol: float = DEFAULT_TOL
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    each: bool = False  # keep every trade's prices


def revalue_book(
    book: Book, quantities: Vector, scenarios: Scenarios, request: Request, progress: Callable[[str, float], None]
) -> Outcome:
    """Bad trades and scenarios are noted in their files' faults. Raises if either file has nothing else."""
    _check_size(book.columns.size, scenarios.columns.size, request.each)
    _require_a_sound_row(scenarios.columns, "scenario")
    readable = np.flatnonzero(scenarios.columns.sound())
    # Today's prices come from the same calls as the scenarios', so that most of their errors cancel in the pnl.
    moves = {name: move.after_no_change(readable) for name, move in scenarios.moves.items()}
    priced = np.append(TODAY, 1 + readable)
    blocks = cut_into_blocks(book, moves, len(priced))
    _require_a_sound_row(book.columns, "trade")
    _warn_of_barriers_hit(book, blocks)

    totals = Totals(quantities, 1 + scenarios.columns.size, priced, request.each)
    totals.keep(np.flatnonzero(book.lapsed & book.columns.sound()), values=0.0, errors=0.0)
    seconds = sum(block.seconds for block in blocks)
    allowed = request.workers or cores()
    processes = min(allowed, len(blocks)) if seconds > _SECONDS_WORTH_PROCESSES else 1
    is_in_this_process = processes == 1 and request.scheduler is None
    threads = allowed if is_in_this_process else 1
    tasks = (Task(block.trades, moves, len(priced), request.tol, request.seed, threads) for block in blocks)
    done = 0.0
    progress("revaluing", done)
    with start_workers(processes, request.scheduler) as workers:
        for block, prices in zip(blocks, workers.run(tasks)):
            totals.add(block, prices)
            done += block.seconds / seconds
            progress("revaluing", done)

    book.columns.faults |= dict.fromkeys(totals.unpriced_rows, NO_NUMBER)
    _require_a_sound_row(book.columns, "trade")
    _note_faults(totals, book.columns, scenarios.columns)
    _require_a_sound_row(scenarios.columns, "scenario")
    return outcome_of(book.columns, quantities, scenarios, totals)


def _check_size(trades: int, scenarios: int, each: bool) -> None:
    prices = trades * scenarios
    size = f"{trades:,} trades under {scenarios:,} scenarios are {prices:,} prices"
    if prices > MOST_PRICES:
        raise ValueError(f"{size}, but the limit is {MOST_PRICES:,}. Split the book, and add up the parts' pnl.")
    if each and prices > MOST_KEPT_PRICES:
        raise ValueError(f"{size}, but --each keeps at most {MOST_KEPT_PRICES:,}. Leave it out, or split the book.")


def _require_a_sound_row(columns: Columns, what: str) -> None:
    if len(columns.faults) == columns.size:
        raise ValueError(f"{columns.place(0)}: {columns.faults[0]} No {what} in the file can be used.")


def _warn_of_barriers_hit(book: Book, blocks: Sequence[Block]) -> None:
    """A book does not say what has happened, so each scenario's own spot decides whether a barrier is hit."""
    hit: list[int] = []
    for block in blocks:
        barrier = block.trades.option.barrier
        if barrier is not None:
            is_hit = np.broadcast_to(is_hit_today(barrier, block.trades.market.spot), block.trades.size)
            hit += [row for trade in np.flatnonzero(is_hit) for row in block.rows[trade]]
    if hit:
        others = f", as for {len(hit) - 1:,} more" if len(hit) > 1 else ""
        warn_caller(
            f"{book.columns.place(min(hit))}: the spot is at or past the barrier{others}. A scenario that moves it "
            "back undoes the hit, so remove a trade that is knocked out, and the barrier of one that is knocked in."
        )


def _note_faults(totals: Totals, book: Columns, scenarios: Columns) -> None:
    for entry, fault in totals.faults.items():
        scenarios.faults[entry - 1] = f"for the trade at {book.place(fault.trade)}, {fault.cause}"
    is_finite = np.isfinite(totals.values)
    scenarios.fail(~(is_finite[1:] & is_finite[TODAY]), "the book's value is too large to compute with.")
