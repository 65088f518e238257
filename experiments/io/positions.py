"""How much of each trade a book holds."""

import numpy as np

from experiments.io import book
from experiments.io.columns import Columns
from experiments.io.table import key
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

NAMES = book.NAMES | {"quantity": "qty quantities position positionsize size contracts units lots holding holdings"}
# Columns that change what a position is worth, and that a book may well have in place of a signed quantity.
_SIZES = {"side", "buysell", "longshort", "direction", "multiplier", "contractsize", "lotsize", "notional", "amount"}


def read_quantities(columns: Columns) -> Vector:
    """Negative for a short position, and 1 throughout where there is no such column.

    An empty cell is a fault: beside other rows' quantities, it is likelier a gap than a 1.
    """
    columns.refuse_misspellings(["quantity"])
    columns.warn_of_misspellings(["quantity"])
    for title in columns.unread():
        if key(title) in _SIZES:
            warn_caller(
                f"{columns.table.source}: the column {title!r} is not read. "
                "Only quantity gives a position's size, and it is negative for a short one."
            )
    if "quantity" not in columns:
        return np.ones(columns.size)
    quantities = columns.numbers("quantity")
    columns.fail(np.isnan(quantities), "quantity is empty. Write it, or fill such cells with --quantity.")
    return quantities
