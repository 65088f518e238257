"""Any table of quotes as a long one, with one quote a row and a column for all that its titles say."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.cells import Cell, word
from experiments.io.columns import Columns
from experiments.io.matching import title_at
from experiments.io.reading import Reading
from experiments.io.symbols import parse_symbol
from experiments.io.table import Table, key, read_table
from experiments.quotes.layout import grids, headers, sections, sides
from experiments.quotes.layout.names import FALLBACKS, LEVELS, NAMES, QUOTED, TIMES, name_of
from experiments.quotes.layout.titles import is_date, is_number, loose_number, title_facts
from fom.support.arrays import Vector

_GRID_HEADER = 2  # a row of labels counts as so many names
_WHOLE_HEADER = 3  # and a strike beside a quote as so many more, which no row of numbers can match
_SAMPLE = 50  # rows that show what a column holds
_YEARLESS = re.compile(r"[a-z]{3} \d\d?")
_BY_BLOCK = ("date", "spot", "underlying")  # often written only where they change
_FIRST_ROWS = 2  # a row of units may come before the first quote
_ONCE = ("rate", "dividend", "exercise")  # sometimes written on the first row alone
_NEAR_THE_STRIKES = 2.0  # a number within this factor of them is a price, and not the code of a share


@dataclass(frozen=True, eq=False)
class LongTable:
    table: Table
    reading: Reading
    is_grid: bool
    title_date: Cell  # empty if the titles give none

    def columns(self, defaults: Mapping[str, Any] | None = None) -> Columns:
        return Columns(self.table, NAMES, self.reading, defaults or {}, fallbacks=FALLBACKS)


def load_quotes(path: Path, reading: Reading) -> Table:
    return read_table(path, lambda row: _count_names(row, reading), reading.sheet)


def _count_names(row: Sequence[Cell], reading: Reading) -> int:
    """How well a row would serve as the header. A name that has its value beside it belongs to a title."""

    def name(cell: Cell) -> str | None:
        if isinstance(cell, float) or not cell:
            return None
        side = sides.sided(cell, reading)
        return name_of(side.stem if side else cell, reading)

    names = {cell: name(cell) for cell in set(row)}
    named = {cell for cell in row if names[cell]}
    if grids.heads_a_grid(row):
        return max(len(named), 1 if grids.has_corner(row) else 0) + _GRID_HEADER
    labels = {cell for cell, following in pairwise(row) if names[cell] and (is_number(following) or is_date(following))}
    heads = {names[cell] for cell in named - labels}
    has_quotes = heads.intersection(QUOTED) or sides.banner_order(row)  # columns may be named just Call and Put
    is_whole = heads.intersection((*LEVELS, "symbol")) and has_quotes
    return max(len(named - labels), min(len(named), 1)) + (_WHOLE_HEADER if is_whole else 0)


def long_table(table: Table, reading: Reading, given: Collection[str], grid_holds: str) -> LongTable:
    """`given` names the columns that flags fill, which come before the titles. A grid's cells are `grid_holds`."""
    table = sections.unstacked(headers.with_one_header(table, reading), reading, given)
    table = _filled_down(_without_yearless_expiries(table, reading), reading, given)
    grid = grids.melted(table, reading, grid_holds)
    table = sides.unpaired(table, reading) if grid is None else grid
    facts = title_facts(table.titles)
    long = LongTable(table, _with_symbols(table, reading), grid is not None, facts.pop("date", ""))
    long = _with_spot_named(long)
    columns = long.columns()
    table = long.table
    stated = {*columns.places, *given}
    if stated.intersection(TIMES) or "symbol" in long.reading.columns:
        stated.add("expiry")
    for name, cell in facts.items():
        if name not in stated:
            table = table.with_column(name, cell)
    return replace(long, table=table)


def _without_yearless_expiries(table: Table, reading: Reading) -> Table:
    """A column of expiries such as Mar 19 gives way to another that has them in full."""
    expiries = [place for place, title in enumerate(table.header) if name_of(title, reading) == "expiry"]
    yearless = [i for i in expiries if any(_YEARLESS.fullmatch(word(cell)) for cell in table.cells[:_SAMPLE, i])]
    if len(yearless) == len(expiries):
        return table
    return table.only([place for place in range(len(table.header)) if place not in yearless])


def _filled_down(table: Table, reading: Reading, given: Collection[str]) -> Table:
    """Fill in the columns that state a value once for the rows below it, as merged cells do."""
    names = [name_of(title, reading) for title in table.header]
    by_block = list(_BY_BLOCK)
    if sum(name in TIMES for name in names) == 1 and not set(given).intersection(TIMES):
        by_block += TIMES
    filled = table.cells.copy()
    for place, name in enumerate(names):
        if name in given or name not in (*by_block, *_ONCE):
            continue
        column = table.cells[:, place]
        has_value = np.array([bool(word(cell)) for cell in column])
        values = np.count_nonzero(has_value)
        is_sparse = values <= len(column) / 2 if name in by_block else values == 1
        if has_value[:_FIRST_ROWS].any() and is_sparse:
            last_with_value = np.maximum.accumulate(np.where(has_value, np.arange(len(column)), 0))
            filled[:, place] = column[last_with_value]
    return replace(table, cells=filled)


def _with_symbols(table: Table, reading: Reading) -> Reading:
    """The column of symbols is known by what it holds, since it goes by too many names."""
    counts = [sum(parse_symbol(cell) is not None for cell in column) for column in table.cells[:_SAMPLE].T]
    if "symbol" in reading.columns or not any(counts):
        return reading
    return replace(reading, columns={**reading.columns, "symbol": title_at(table, int(np.argmax(counts)))})


def _with_spot_named(long: LongTable) -> LongTable:
    """A column named Underlying holds a name in some files and the spot in others. A spot of 0 is one not known."""
    columns = long.columns()
    header = list(long.table.header)
    cells = long.table.cells
    if "underlying" not in long.reading.columns and key(columns.title("underlying")) == "underlying":
        levels = _sample(columns.raw("underlying"))
        strikes = _sample(columns.raw("strike"))
        is_near = (
            not strikes or min(strikes) / _NEAR_THE_STRIKES < max(levels, default=0) < max(strikes) * _NEAR_THE_STRIKES
        )
        if levels and is_near:
            header[columns.places["underlying"]] = "" if "spot" in columns else "spot"
    if "spot" in columns and set(_sample(columns.raw("spot"))) == {0}:
        cells = cells.copy()
        spots = cells[:, columns.places["spot"]]
        spots[[loose_number(cell) == 0 for cell in spots]] = ""
    return replace(long, table=replace(long.table, header=header, cells=cells))


def _sample(column: Vector) -> list[float]:
    """The numbers among some cells from all over a column."""
    cells = column[:: max(len(column) // _SAMPLE, 1)]
    return [number for cell in cells if (number := loose_number(cell)) is not None]
