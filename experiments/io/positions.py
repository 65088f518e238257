"""How much of each trade a book holds."""

import re

import numpy as np

from experiments.io import book, cells, remarks
from experiments.io.cells import Cell
from experiments.io.columns import Columns
from experiments.io.matching import column_flag, title_at
from experiments.io.table import key
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

NAMES = book.NAMES | {
    "quantity": "qty quantities position positionsize size contracts units lots holding holdings",
    "side": "buysell longshort",
    "multiplier": "contractsize lotsize contractmultiplier",
}
_SIDES = {
    1: re.compile(r"(buy|bought)([ -]to[ -](open|close))?|b|bot|bt[oc]|long|l|purchased?"),
    -1: re.compile(r"(sell|sold)([ -]to[ -](open|close)|[ -]short)?|s|ss|sld|st[oc]|short|write|written"),
}
_SIGNS = {"1": 1, "+1": 1, "+": 1, "-1": -1}  # sides only under a name that says so
# These are the side only if they hold sides: BS may be a Black-Scholes price, and a direction that of a barrier.
_MAYBE_SIDE = ("bs", "ls", "direction", "dir", "action", "sign", "way", "buyorsell", "longorshort", "tradeside")
_PEOPLE = ("trader", "desk", "owner", "user", "counterparty", "client", "broker")
_LONGEST_INITIALS = 3
# Words for what may change a position's worth, but does not say how.
_SIZES = {
    "direction",
    "notional",
    "nominal",
    "amount",
    "side",
    "sign",
    "short",
    "sold",
    "qty",
    "quantity",
    "multiplier",
}


def read_quantities(columns: Columns) -> Vector:
    """The options held, negative for a short position: the quantity, times any multiplier, on any side."""
    columns.refuse_misspellings(["quantity", "multiplier"])
    columns.warn_of_misspellings(["quantity"])
    quantities = _factors(columns, "quantity", "Write it, or fill such cells with --quantity.")
    multipliers = _factors(columns, "multiplier", "Write 1 if there is none.")
    columns.fail(multipliers <= 0, lambda row: f"multiplier is {multipliers[row]:g}, but it must be positive.")
    if "side" not in columns:
        _find_side(columns, quantities)
    for place, title in columns.unexplained().items():
        if _SIZES.intersection(remarks.words(title)):
            warn_caller(
                f"{columns.table.source}: the column {title!r} is not read. Only quantity, multiplier and side give "
                f"a position's size. Map it with --column, or pass over it with {columns.ignoring(place)}."
            )
    return _on_their_side(columns, quantities * multipliers)


def _factors(columns: Columns, name: str, remedy: str) -> Vector:
    """1 where there is no such column. An empty cell is a fault: beside other rows' numbers, it is likelier a gap."""
    if name not in columns:
        return np.ones(columns.size)
    factors = columns.numbers(name)
    columns.fail(np.isnan(factors), f"{name} is empty. {remedy}")
    return factors


def _side(cell: Cell) -> int | None:
    text = cells.word(cell).replace("_", " ").rstrip(".")
    return next((side for side, spellings in _SIDES.items() if spellings.fullmatch(text)), None)


def _find_side(columns: Columns, quantities: Vector) -> None:
    """A column of sides goes by too many names, so it is known by what it holds. Left unread, it makes shorts long."""
    for place, title in columns.unexplained().items():
        written = columns.table.cells[:, place]
        texts = set(map(cells.word, set(written))) - {""}
        sides = {text: _side(text) for text in texts}
        has_sides = any(sides.values()) or (bool(texts) and texts <= _SIGNS.keys())
        if key(title) in _MAYBE_SIDE and (has_sides or "/" in title):
            columns.places["side"] = place
            return
        sold = {text for text, side in sides.items() if side == -1}
        # Among other things, an S is as likely somebody's initial.
        if key(title) in _PEOPLE or not (all(sides.values()) or any(len(text) > _LONGEST_INITIALS for text in sold)):
            continue
        is_sold = np.array([cells.word(cell) in sold for cell in written])
        for row in np.flatnonzero(is_sold & (quantities > 0))[:1]:
            raise ValueError(
                f"{columns.place(row)}: {title or 'a column with no name'} is {written[row]!r}, which may mean a short "
                f"position. If it does, add {column_flag('side', title_at(columns.table, place))}. "
                f"If not, add {columns.ignoring(place)}."
            )


def _on_their_side(columns: Columns, quantities: Vector) -> Vector:
    """A sold quantity may be written with either sign."""

    def parser(cell: Cell) -> int:
        side = _side(cell) or _SIGNS.get(cells.word(cell), 0)
        if not side and cells.word(cell):
            raise ValueError("but it must be buy, sell, long or short")
        return side

    sides = columns.parse("side", parser, 0, int)
    columns.fail((sides > 0) & (quantities < 0), "the side is long, but the quantity is negative. Change one.")
    return np.where(sides < 0, -np.abs(quantities), quantities)
