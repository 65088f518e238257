"""How much of each trade a book holds."""

import numpy as np

from experiments.io import book
from experiments.io.columns import Columns
from experiments.io.table import key
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

NAMES = book.NAMES | {
    "quantity": "qty quantities position positionsize size contracts units lots holding holdings",
    "side": "buysell longshort",
    "multiplier": "contractsize lotsize contractmultiplier",
}
_BOUGHT = ("buy", "b", "bought", "long", "l")
_SOLD = ("sell", "s", "sold", "short")
# Columns that may change what a position is worth, but do not say how.
_SIZES = {"direction", "notional", "amount"}


def read_quantities(columns: Columns) -> Vector:
    """The options held, negative for a short position: the quantity, times any multiplier, on any side."""
    columns.refuse_misspellings(["quantity", "multiplier"])
    columns.warn_of_misspellings(["quantity"])
    for title in columns.unread():
        if key(title) in _SIZES:
            warn_caller(
                f"{columns.table.source}: the column {title!r} is not read. "
                "Only quantity, multiplier and side give a position's size."
            )
    quantities = _factors(columns, "quantity", "Write it, or fill such cells with --quantity.")
    multipliers = _factors(columns, "multiplier", "Write 1 if there is none.")
    columns.fail(multipliers <= 0, lambda row: f"multiplier is {multipliers[row]:g}, but it must be positive.")
    return _on_their_side(columns, quantities * multipliers)


def _factors(columns: Columns, name: str, remedy: str) -> Vector:
    """1 where there is no such column. An empty cell is a fault: beside other rows' numbers, it is likelier a gap."""
    if name not in columns:
        return np.ones(columns.size)
    factors = columns.numbers(name)
    columns.fail(np.isnan(factors), f"{name} is empty. {remedy}")
    return factors


def _on_their_side(columns: Columns, quantities: Vector) -> Vector:
    """A sold quantity may be written with either sign."""
    sides = columns.words("side")
    is_bought = np.isin(sides, _BOUGHT)
    is_sold = np.isin(sides, _SOLD)
    is_unknown = ~is_bought & ~is_sold & (sides != "")
    columns.fail(is_unknown, lambda row: f"side is {sides[row][:60]!r}, but it must be buy, sell, long or short.")
    columns.fail(is_bought & (quantities < 0), "the side is long, but the quantity is negative. Change one.")
    return np.where(is_sold, -np.abs(quantities), quantities)
