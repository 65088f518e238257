"""Cutting a book into blocks of trades, each of which is one call under all the scenarios.

The blocks do not depend on the workers, and so neither do the prices.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from experiments.books.faults import check_plan, sound_rows
from experiments.io.book import Book
from experiments.io.scenarios import Move
from fom.batch import Batch, flatten
from fom.methods import Sharing
from fom.model import STATE, parameters
from fom.pde.sharing import shared_solves
from fom.planning import plan
from fom.support.arrays import Vector, arrays_in, column, groups, sort_into_groups

# Trades times scenarios in one call. More lets a longer chain share its solves, and takes more memory.
_PRICES_A_BLOCK = 100_000
# From about so many equations on, each maturity gets a reduced model of its own, so nothing is lost by giving it a
# block of its own too. Below that, the full model serves several maturities with one solve.
_EQUATIONS_TO_REDUCE = 300
# Rough costs on one core. They only weigh the progress bar, and decide whether processes are worth starting.
_SECONDS_A_SOLVE = 0.01
_SECONDS_A_PRICE = 4e-6


class Block(NamedTuple):
    trades: Batch  # all different
    rows: list[Vector]  # for each of them, the book's rows that hold it
    seconds: float  # that it may take


def cut_into_blocks(book: Book, moves: Mapping[str, Move], scenarios: int) -> list[Block]:
    """Blocks of all the trades that need a price. Those that cannot have one are noted in the book's faults."""
    equations = _count_equations(moves, scenarios)
    most_trades = max(_PRICES_A_BLOCK // scenarios, 1)
    blocks = []
    for kind in list(book.kinds()):
        rows = sound_rows(kind, lambda rows: check_plan(*book.inputs(rows)), book.columns.faults)
        rows = rows[~book.lapsed[rows]]
        if len(rows) == 0:
            continue
        batch, _ = flatten(*book.inputs(rows))
        copies = groups([array for _, array in arrays_in(batch)], len(rows))
        trades = batch.take(np.array([alike[0] for alike in copies]))
        solves = 0 if trades.is_vanilla else min(equations, _EQUATIONS_TO_REDUCE)
        for chain in _chains(trades, by_maturity=equations >= _EQUATIONS_TO_REDUCE):
            for start in range(0, len(chain), most_trades):
                chosen = chain[start : start + most_trades]
                seconds = solves * _SECONDS_A_SOLVE + len(chosen) * scenarios * _SECONDS_A_PRICE
                blocks.append(Block(trades.take(chosen), [rows[copies[trade]] for trade in chosen], seconds))
    return blocks


def _count_equations(moves: Mapping[str, Move], scenarios: int) -> int:
    """Those of one trade. One solve serves every spot and v0."""
    numbers = [array for name, move in moves.items() if name not in ("spot", STATE) for array in move]
    _, starts = sort_into_groups([np.nan_to_num(array, nan=np.inf) for array in numbers], scenarios)
    return len(starts) - 1


def _chains(trades: Batch, by_maturity: bool) -> Iterator[Vector]:
    """Sets of trades that gain by being priced together, each in an order in which neighbours gain most."""
    maturities = column(trades.option.maturity, trades.size)
    for part in plan(trades, "auto", greeks=False):
        members = np.arange(trades.size)[part.rows]
        if part.sharing is not Sharing.BY_EQUATION:
            # A formula's costly part depends only on the model and the maturity.
            order, _ = sort_into_groups([maturities[members], *parameters(part.batch.model)], len(members))
            yield members[order]
            continue
        for sharing, problem in shared_solves(part.batch):
            chain = members[sharing[np.lexsort([problem.spots, problem.maturities])]]
            keys = [maturities[chain]] if by_maturity else []
            yield from (chain[alike] for alike in groups(keys, len(chain)))
