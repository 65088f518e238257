"""Adding up a book as its prices arrive, so that memory does not grow with trades times scenarios."""

from typing import NamedTuple

import numpy as np

from experiments.risk.blocks import Block
from experiments.risk.task import TODAY, Fault, Prices
from fom.support.arrays import Matrix, Vector


class EachPrice(NamedTuple):
    """Of one unit, with the shape (scenarios, the book's rows), and NaN where there is no price."""

    values: Matrix
    errors: Matrix


class Totals:
    """Each array has an entry for today, and then one for each row of the file of scenarios.

    `priced` lists the entries that the tasks have a scenario for. Any other has no value.
    """

    def __init__(self, quantities: Vector, size: int, priced: Vector, keep_each: bool) -> None:
        self._quantities = quantities
        self._priced = priced
        self.values = np.full(size, np.nan)
        self.values[priced] = 0.0
        self.errors = self.values.copy()
        self.misses = np.zeros(size, dtype=int)  # the rows whose price is not within the tolerance
        self.first_miss = np.full(size, len(quantities))  # and the first of them
        self.faults: dict[int, Fault] = {}  # by entry, for the first row that it leaves with no price
        self.unpriced_rows: list[int] = []  # those with no price even today
        self.full_solves = 0
        shape = (size, len(quantities))
        self.each = EachPrice(np.full(shape, np.nan), np.full(shape, np.nan)) if keep_each else None

    def add(self, block: Block, prices: Prices) -> None:
        has_price = ~np.isnan(prices.values[TODAY])
        held = np.array([self._quantities[rows].sum() for rows in block.rows])[has_price]
        copies = np.array([len(rows) for rows in block.rows])[has_price]
        first_rows = np.array([rows.min() for rows in block.rows])
        errors = np.where(held == 0, 0.0, prices.errors[:, has_price])  # even an infinite one cancels
        missed = prices.missed[:, has_price]
        with np.errstate(over="ignore", invalid="ignore"):  # a total that is not finite is reported as such
            self.values[self._priced] += (held * prices.values[:, has_price]).sum(axis=1)
            self.errors[self._priced] += (np.abs(held) * errors).sum(axis=1)
        self.misses[self._priced] += np.where(missed, copies, 0).sum(axis=1)
        no_row = len(self._quantities)
        first_miss = np.where(missed, first_rows[has_price], no_row).min(axis=1, initial=no_row)
        np.minimum.at(self.first_miss, self._priced, first_miss)
        self.full_solves += prices.full_solves

        for scenario, fault in prices.faults.items():
            entry = int(self._priced[scenario])
            found = Fault(int(first_rows[fault.trade]), fault.cause)
            self.faults[entry] = min(found, self.faults.get(entry, found))
        for trade, rows in enumerate(block.rows):
            if has_price[trade]:
                self.keep(rows, prices.values[:, trade, None], prices.errors[:, trade, None])
            else:
                self.unpriced_rows += rows.tolist()

    def keep(self, rows: Vector, values: Matrix | float, errors: Matrix | float) -> None:
        """Record the prices of these rows of the book, if each price is wanted."""
        if self.each is not None:
            places = np.ix_(self._priced, rows)
            self.each.values[places] = values
            self.each.errors[places] = errors
