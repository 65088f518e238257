"""The shares or indices that a book names, and the inputs that would give one name's market to another."""

import re

import numpy as np

from experiments.io import cells
from experiments.io.cells import Cell
from experiments.io.columns import Columns
from experiments.io.matching import add_fallbacks
from experiments.io.roots import underlying_of
from experiments.io.symbols import parse_symbol
from experiments.io.table import key
from fom.model import PARAMETERS
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_CONTRACT_TITLES = ("ticker", "symbol", "optionsymbol", "contractsymbol")  # which may name the option itself
_OTHER_TITLES = (
    "underlyingsymbol underlyingticker underlyingname underlyingasset underlyingid underlier underlyer undsymbol und "
    f"undl stock stocksymbol root asset {' '.join(_CONTRACT_TITLES)}"
)
_LISTED = 5  # names in a message


def underlyings(columns: Columns) -> Vector:
    """Each row's, or an empty text."""
    add_fallbacks(columns.table, {"underlying": _OTHER_TITLES}, columns.places, columns.ignored)
    may_be_contract = key(columns.title("underlying")) in _CONTRACT_TITLES
    return columns.parse("underlying", lambda cell: _name(cell, may_be_contract), "")


def _name(cell: Cell, may_be_contract: bool) -> str:
    if contract := parse_symbol(cell):
        return underlying_of(contract.root)
    name = underlying_of(cells.word(cell))
    if may_be_contract and re.search(r"[A-Z].*\d", name):  # as in ABC Jun 125 Call
        first, *others = re.split(r"[\s_-]+", name)
        return underlying_of(first) if others and first.isalpha() and first not in ("CALL", "PUT", "C", "P") else ""
    return name


def check_markets(book: Columns, has_dividends: bool) -> None:
    """A spot or cash dividends belong to one name. A model or a yield may be meant for all, but seldom is."""
    names = underlyings(book)
    shared = []
    for column in ("spot", "cash_dividends", "dividend", "dividend_curve", *PARAMETERS):
        is_file = column == "cash_dividends" and has_dividends
        served = _distinct(names[~book.filled(column)]) if is_file or column in book.defaults else []
        if len(served) < 2 or book.defaults.get(column) == 0:
            continue
        if column in ("spot", "cash_dividends"):
            flag = "--dividends" if is_file else f"--{column.replace('_', '-')}"
            raise ValueError(
                f"{book.table.source}: {book.title('underlying')} holds {_listed(served)}, but {flag} would serve them "
                f"all. Give the book a column {column}, or each name a book of its own. If they are one underlying, "
                f"add {book.ignoring(book.places['underlying'])}."
            )
        shared.append(column)
    if shared:
        warn_caller(
            f"{book.table.source}: {book.title('underlying')} holds {_listed(_distinct(names))}, which all get the "
            f"same {', '.join(shared)}. Columns of the book can give each its own."
        )


def check_payer(dividends: Columns, book: Columns) -> None:
    """The file's ticker, if it has one, must be that of the trades that it serves."""
    payers = _distinct(dividends.parse("ticker", lambda cell: _name(cell, may_be_contract=False), ""))
    names = underlyings(book)
    served = _distinct(names[~book.filled("cash_dividends")])
    if not payers or not served or served == payers:
        return
    mismatch = (
        f"{dividends.table.source}: these are the dividends of {payers[0]}, but they would serve {_listed(served)}"
    )
    if payers[0] in names or len(served) > 1:
        raise ValueError(f"{mismatch}. Give the book a column cash_dividends, or each name a book of its own.")
    warn_caller(f"{mismatch}. They are taken to be one share.")  # an ISIN beside a ticker looks just so


def check_scenarios(scenarios: Columns, book: Columns | None) -> None:
    """A scenario moves every trade, so it cannot be for one name among several."""
    held = [] if book is None else _distinct(underlyings(book))
    moved = _distinct(underlyings(scenarios))
    source = scenarios.table.source
    if moved and len({*moved, *held}) > 1:
        in_book = f", and the book holds {_listed(held)}" if held else ""
        raise ValueError(
            f"{source}: {scenarios.title('underlying')} holds {_listed(moved)}{in_book}, but a scenario moves every "
            "trade. Run each name's trades under its own scenarios, and add up the pnl. To move all alike, add "
            f"{scenarios.ignoring(scenarios.places['underlying'])}."
        )
    if book is not None and len(held) > 1 and scenarios.filled("spot").any():
        raise ValueError(
            f"{source}: {scenarios.title('spot')} would give {_listed(held)} one spot. Move them with spot_factor. "
            f"If they are one underlying, add {book.ignoring(book.places['underlying'])}."
        )


def _distinct(names: Vector) -> list[str]:
    return [name for name in dict.fromkeys(np.ravel(names).tolist()) if name]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(name[:30] for name in names[:_LISTED]) + more
