"""One file's rows, with the date, the underlying and the contract that each belongs to."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from experiments.io import cells, roots
from experiments.io.cells import Cell
from experiments.io.columns import Columns
from experiments.io.symbols import parse_symbol
from experiments.io.table import key
from experiments.quotes.layout.long import LongTable
from experiments.quotes.layout.moments import HOURS_A_DAY, Moment, parse_clock, parse_moment
from experiments.quotes.layout.names import LEVELS
from experiments.quotes.layout.titles import is_number, loose_number
from fom.support.arrays import Vector

_CONTRACT_CODE = re.compile(r"[A-Z].*(\d\D*){4}")  # letters and then four digits: no ticker, but a symbol of some form
_SNAPSHOT = re.compile(r"bid(\d\d)(\d\d)")  # a title such as bid_1545 gives the time
_LONGEST_NAME = 60


class Moments(NamedTuple):
    """The fields of a `Moment` for each row."""

    day: Vector
    hour: Vector
    utc_offset: Vector

    @classmethod
    def of(cls, moments: Vector) -> "Moments":
        return cls(*np.array(moments.tolist(), dtype=float).reshape(-1, len(cls._fields)).T)


@dataclass(frozen=True, eq=False)
class Chain:
    """Each array has an entry a row, which is NaN, empty or None where the file does not say."""

    long: LongTable
    day: Vector  # of the quote
    hour: Vector
    utc_offset: Vector
    date_fault: Vector
    contract: Vector  # what the row's symbol spells out
    root: Vector  # of the option, where the file tells it from the underlying
    name: Vector  # of the underlying, as it is written
    is_quote: Vector  # not a footer or a total

    @property
    def underlying(self) -> Vector:
        known = {name: roots.underlying_of(name) for name in set(self.name)}
        return np.array([known[name] for name in self.name], dtype=object)

    @property
    def root_or_name(self) -> Vector:
        return np.where(self.root == "", self.name, self.root)

    @property
    def is_coin(self) -> Vector:
        by_symbol = np.array([bool(contract and contract.is_coin) for contract in self.contract], dtype=bool)
        return by_symbol | np.isin(self.underlying, list(roots.COINS))

    @property
    def is_abroad(self) -> Vector:
        return np.isin(self.underlying, list(roots.INDICES_ABROAD))

    @property
    def is_us(self) -> Vector:
        """Known to be listed in the United States, by its index or by the form of its symbol."""
        by_symbol = self.contract.astype(bool) & ~self.is_coin & ~self.is_abroad
        return by_symbol | np.isin(self.underlying, list(roots.US_INDICES))

    def take(self, is_kept: Vector) -> "Chain":
        rows = np.flatnonzero(is_kept)
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "long"}
        return Chain(replace(self.long, table=self.long.table.take(rows)), **arrays)


def chain_of(long: LongTable) -> Chain:
    columns = long.columns()
    # Rows that are set aside may hold the only date that shows the order of day and month.
    day_first = columns.day_first("expiry", "date", "maturity")
    long = replace(long, reading=replace(long.reading, day_first=day_first))
    moments = _moments(columns, long.title_date, day_first)
    contract = columns.parse("symbol", parse_symbol, None)
    root = np.array([own.root if own else "" for own in contract], dtype=object)
    root = np.where(root == "", _names(columns, "root"), root)
    name = _names(columns, "underlying")
    name = np.where(name == "", root, name)
    if not any(contract):
        name = np.where(name == "", _names(columns, "symbol"), name)
    is_quote = np.array([own is not None for own in contract], dtype=bool)
    for level in LEVELS:
        is_quote |= columns.parse(level, is_number, False, bool)
    return Chain(
        long=long,
        day=moments.day,
        hour=moments.hour,
        utc_offset=moments.utc_offset,
        date_fault=np.array([columns.faults.get(row, "") for row in range(columns.size)], dtype=object),
        contract=contract,
        root=root,
        name=name,
        is_quote=is_quote,
    )


def _names(columns: Columns, name: str) -> Vector:
    def parser(cell: Cell) -> str:
        text = roots.plain_name(cells.word(cell)[:_LONGEST_NAME])
        return "" if _CONTRACT_CODE.match(text) and key(columns.title(name)) in ("symbol", "ticker") else text

    return columns.parse(name, parser, "")


def _moments(columns: Columns, title_date: Cell, day_first: bool | None) -> Moments:
    try:
        titled = parse_moment(title_date, day_first)
    except cells.Ambiguous as error:
        if columns.reading.date is None and "date" not in columns:
            raise ValueError(f"{columns.table.source}: the date in its title is {title_date!r}, {error}.") from None
        titled = Moment()

    def parser(cell: Cell) -> Moment:
        return parse_moment(cell, day_first) if "date" in columns else titled

    moments = columns.parse("date", parser, Moment())
    if "clock" in columns:
        clocks = {pair: _with_clock(*pair) for pair in set(zip(moments, columns.raw("clock")))}
        moments = np.fromiter(map(clocks.__getitem__, zip(moments, columns.raw("clock"))), dtype=object)
    found = Moments.of(moments)
    if snapshot := _SNAPSHOT.fullmatch(key(columns.title("bid"))):
        is_open = ~(found.hour > 0)
        found.hour[is_open] = int(snapshot[1]) + int(snapshot[2]) / 60
        found.utc_offset[is_open] = np.nan
    return found


def _with_clock(moment: Moment, cell: Cell) -> Moment:
    if moment.hour > 0 or not cells.word(cell):
        return moment
    number = loose_number(cell)
    if number is None:
        return parse_clock(cell, moment.day)
    hour = number * HOURS_A_DAY if number < 1 else number  # a spreadsheet stores a time as a share of a day
    return Moment(moment.day, hour) if 0 < hour <= HOURS_A_DAY else moment
