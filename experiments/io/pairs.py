"""Cells that hold time:value pairs: a row's curves and its cash dividends."""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from experiments.io import remarks
from experiments.io.cells import Ambiguous, Cell, decimal_marks, parse_number, word
from experiments.io.columns import HIGHEST_LIKELY_RATE, Columns, cause_of, doubtful_rates
from experiments.io.tenors import LONGEST_YEARS, Tenor, parse_tenor
from fom.curve import Curve
from fom.support.arrays import Vector, groups

Dividends: TypeAlias = tuple[tuple[float, float], ...]  # (time, amount), as a market holds them

_BETWEEN_PAIRS = re.compile(r"[\s;]+|,\s")
# A comma with no space after it may be a decimal mark, unless nothing else parts a value from the next time.
_LONE_COMMA = re.compile(r"(:[^:,\s;]+),(?=[^:,\s;]+:)")
_CURVE_FORM = "time:rate pairs, such as 1:0.05 2:0.035 or 3M:4.5% 1Y:4%"
_DIVIDENDS_FORM = "time:amount pairs, such as 0.25:1.5 0.75:1.5"


class Pair(NamedTuple):
    time: float | Tenor
    value: float
    has_percent_sign: bool

    def years(self, today: datetime.date | None) -> float:
        return self.time.years(today) if isinstance(self.time, Tenor) else self.time


Pairs: TypeAlias = tuple[Pair, ...]


def parse_pairs(cell: Cell, marks: set[str], form: str) -> Pairs:
    """`marks` holds the file's decimal mark, for a cell that does not show its own. `form` words the refusal."""
    text = " ".join(word(cell).split()).replace(" :", ":").replace(": ", ":").replace(" %", "%")
    written = [pair.split(":") for pair in _BETWEEN_PAIRS.split(_LONE_COMMA.sub(r"\1 ", text)) if pair]
    own_marks = decimal_marks(part for pair in written for part in pair)
    if len(own_marks) == 1:
        marks = own_marks
    try:
        return tuple(_pair(time, value, marks) for time, value in written)
    except Ambiguous:
        raise
    except ValueError:
        raise ValueError(f"but it must hold {form}") from None


def _pair(time: str, value: str, marks: set[str]) -> Pair:
    pair = Pair(parse_tenor(time) or parse_number(time, marks), parse_number(value, marks), "%" in value)
    if "%" in time or not math.isfinite(pair.years(None)) or not math.isfinite(pair.value):
        raise ValueError
    return pair


def curve_through(points: Iterable[tuple[float, float]]) -> Curve:
    """From (time, rate) points in any order. One at time 0 is left out, since its rate accrues over no time."""
    rates: dict[float, float] = {}
    for time, rate in points:
        if not 0 <= time <= LONGEST_YEARS:
            raise ValueError(f"but its times are in years, from 0 to {LONGEST_YEARS}")
        if rates.setdefault(time, rate) != rate:
            raise ValueError(f"but it has two rates for the time {time:g}")
    times = sorted(rates.keys() - {0.0})
    if not times:
        raise ValueError("but a curve needs a time above 0")
    return Curve(tuple(times), tuple(rates[time] for time in times))


def read_curves(columns: Columns, name: str, open_rows: Vector) -> Vector:
    """A `Curve` or None for each row. The column's flag fills only the empty cells of the mask `open_rows`."""
    cells = _cells_or_flag(columns, name, open_rows)
    written = columns.parse(name, lambda cell: parse_pairs(cell, columns.marks, _CURVE_FORM), (), raw=cells)
    unit = columns.unit(name)
    distinct = dict(zip(cells, written))
    doubtful = set() if unit else _doubtful(distinct.values())
    if not unit and not doubtful:
        for cell, pair in ((cell, pair) for cell, pairs in distinct.items() for pair in pairs):
            if not pair.has_percent_sign and abs(pair.value) > HIGHEST_LIKELY_RATE:
                columns.warn_of_high_rate(name, cells.tolist().index(cell), pair.value)
                break

    def curve(pairs: Pairs, today: datetime.date | None) -> Curve | None:
        points = []
        for pair in pairs:
            is_bare = not pair.has_percent_sign
            if is_bare and pair.value in doubtful:
                raise ValueError(f"in which {pair.value:g} {columns.percent_or_fraction(name, pair.value)}")
            rate = pair.value / remarks.PARTS_OF_ONE.get(unit or "", 1) if is_bare else pair.value
            points.append((pair.years(today), rate))
        return curve_through(points) if points else None

    return _for_each_row(columns, name, cells, written, curve)


def read_cash_dividends(columns: Columns) -> Vector:
    """The `Dividends` of each row."""
    name = "cash_dividends"
    cells = _cells_or_flag(columns, name, open_rows=np.ones(columns.size, dtype=bool))
    written = columns.parse(name, lambda cell: parse_pairs(cell, columns.marks, _DIVIDENDS_FORM), (), raw=cells)

    def dividends(pairs: Pairs, today: datetime.date | None) -> Dividends:
        if any(pair.has_percent_sign or remarks.scale_in(columns.title(name)) for pair in pairs):
            raise ValueError("but it must hold amounts, not percentages")
        return tuple((pair.years(today), pair.value) for pair in pairs)

    return _for_each_row(columns, name, cells, written, dividends)


def _cells_or_flag(columns: Columns, name: str, open_rows: Vector) -> Vector:
    cells = columns.raw(name).copy()
    if name in columns.defaults:
        cells[open_rows & ~columns.filled(name)] = columns.defaults[name]
    return cells


def _doubtful(cells: Iterable[Pairs]) -> set[float]:
    """The bare rates that may be percentages."""
    bare = np.array([pair.value for pairs in cells for pair in pairs if not pair.has_percent_sign])
    return set(bare[doubtful_rates(bare)].tolist())


def _for_each_row(
    columns: Columns, name: str, cells: Vector, written: Vector, make: Callable[[Pairs, datetime.date | None], Any]
) -> Vector:
    """What `make` gives for a row's pairs and date, once for the rows that agree in both. A failure is their fault."""
    distinct = dict(zip(cells, written))
    has_tenors = any(isinstance(pair.time, Tenor) for pairs in distinct.values() for pair in pairs)
    days = np.nan_to_num(columns.todays()) if has_tenors else np.zeros(columns.size)  # 0 where there is no date
    made = np.empty(columns.size, dtype=object)
    for rows in groups([codes(cells), days], columns.size):
        first = rows[0]
        today = datetime.date.fromordinal(int(days[first])) if days[first] else None
        try:
            value = make(written[first], today)
        except ValueError as error:
            value = make((), None)
            for row in rows.tolist():
                columns.faults.setdefault(row, cause_of(name, cells[first], error))
        made[rows] = boxed(value)
    return made


def codes(values: Iterable[Any]) -> Vector:
    """A whole number for each value, the same for those that are equal."""
    values = list(values)
    numbers = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return np.fromiter(map(numbers.__getitem__, values), dtype=int, count=len(values))


def boxed(value: Any) -> Vector:
    """What assigns `value` whole to each of an array's places, where numpy would spread a tuple over them."""
    return np.fromiter([value], dtype=object)
