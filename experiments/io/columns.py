"""A table's columns by this project's names, as numbers, dates and words, with each bad cell's cause."""

import datetime
import difflib
import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io import cells
from experiments.io.cells import Cell
from experiments.io.table import Table, key, read_table
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import choice

# Each column's other usual names, as keys.
COMMON = {
    "payoff": "type optiontype cp callput putcall cpflag right kind payofftype",
    "spot": "s s0 spotprice underlyingprice underlyinglast stockprice",
    "strike": "k strikeprice exerciseprice strikes",
    "maturity": "t tau ttm tte texp timetomaturity timetoexpiry timetoexpiration years maturityyears tenor",
    "days": "dte daystoexpiry daystoexpiration daystomaturity maturitydays",
    "expiry": "expiration expirationdate expirydate maturitydate exdate expdate expiredate",
    "date": "quotedate valuationdate asofdate asof pricingdate",
    "rate": "r interestrate riskfreerate riskfree rfr rf domesticrate",
    "dividend": "q dividendyield divyield dvdyld divyld div foreignrate",
    "exercise": "style exercisestyle exercisetype extype optionstyle",
}
TEXT = {"payoff", "exercise", "knock", "expiry", "date", "cash_dividends", "rate_curve", "dividend_curve", "symbol"}
SYNONYMS = {
    "payoff": {
        "c": "call",
        "p": "put",
        "calls": "call",
        "puts": "put",
        "binary-call": "digital-call",
        "binary-put": "digital-put",
    },
    "exercise": {"e": "european", "a": "american", "eu": "european", "am": "american"},
    "knock": {"knock-in": "in", "knock-out": "out"},
}
# A percentage of one of these is of something that the file does not name, most often the spot.
_AMOUNTS = {"spot", "forward", "strike", "wing", "lower_barrier", "upper_barrier", "rebate", "price", "bid", "ask"}
_LONGEST_MATURITY = 200
# A letter off a shorter name is as often a word of its own: iv beside div, stale beside style, tx_type beside ex_type.
_SHORTEST_TELLING_NAME = 7


@dataclass(frozen=True)
class Reading:
    """What settles how a file is read. `columns` maps this project's names to the file's.

    `units` says of a column whether its bare numbers are "percent" or "fraction".
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    date: str | datetime.date | None = None


def keys_of(names: Mapping[str, str], reading: Reading) -> set[str]:
    return {k for name, others in names.items() for k in (key(name), *others.split())} | set(
        map(key, reading.columns.values())
    )


def load(path: Path, names: Mapping[str, str], reading: Reading) -> Table:
    return read_table(path, keys_of(names, reading), reading.sheet)


class Columns:
    """`defaults` stands in for a column that is missing and for a cell that is empty."""

    def __init__(self, table: Table, names: Mapping[str, str], reading: Reading, defaults: Mapping[str, Any]) -> None:
        self.table, self.reading, self.size = table, reading, len(table.cells)
        self.names = names
        self.defaults = {name: value for name, value in defaults.items() if value is not None}
        self.places = _match(table, names, reading.columns)
        for name, unit in reading.units.items():
            choice(f"--unit {choice('--unit', name, names)}", unit, ("percent", "fraction"))
        self.faults: dict[int, str] = dict.fromkeys(
            table.overlong, "the row has more cells than the header: is a decimal comma or a separator not quoted?"
        )
        for name in self.defaults.keys() & self.places.keys():
            if all(map(cells.word, set(self.raw(name)))):
                warn_caller(f"{table.source} has its own {name} in every row, so the one given is not used.")

    def __contains__(self, name: str) -> bool:
        return name in self.places or name in self.defaults

    def raw(self, name: str) -> Vector:
        return self.table.cells[:, self.places[name]] if name in self.places else np.full(self.size, "", dtype=object)

    def title(self, name: str) -> str:
        return self.table.header[self.places[name]] if name in self.places else name

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                near = _near(name, self.table, self.places)
                hint = f"Is it {near!r}? " if near else ""
                raise ValueError(
                    f"{self.table.source}: {name} is missing. {hint}Add the column, map one with "
                    f"--column {name}=NAME, or give it as a flag."
                )

    def fail(self, rows: Vector, cause: str | Callable[[int], str]) -> None:
        """Record a cause for each row of a mask that has none yet."""
        for row in np.flatnonzero(rows).tolist():
            if row not in self.faults:
                self.faults[row] = cause if isinstance(cause, str) else cause(row)

    def sound(self) -> Vector:
        """The mask of the rows that have no fault so far."""
        mask = np.ones(self.size, dtype=bool)
        mask[list(self.faults)] = False
        return mask

    def parse(self, name: str, parser: Callable[[Cell], Any], missing: Any, dtype: Any = object) -> Vector:
        """Each distinct cell is parsed once. A cell that fails gives `missing` and a fault."""
        raw = self.raw(name).tolist()
        parsed, causes = {}, {}
        for cell in dict.fromkeys(raw):
            try:
                parsed[cell] = parser(cell)
            except cells.Ambiguous as error:
                line = self.table.lines[raw.index(cell)]
                raise ValueError(f"{self.table.source}, line {line}: {name} is {cell!r}, {error}.") from None
            except ValueError as error:
                parsed[cell], causes[cell] = missing, f"{name} is {str(cell)[:60]!r}, {error}."
        if causes:
            self.fail(np.array([cell in causes for cell in raw]), lambda row: causes[raw[row]])
        return np.fromiter(map(parsed.__getitem__, raw), dtype=dtype, count=self.size)

    @cached_property
    def marks(self) -> set[str]:
        if self.reading.decimal is not None:
            return {"." if choice("--decimal", self.reading.decimal, ("point", "comma")) == "point" else ","}
        found = cells.decimal_marks(cell for name in self.places.keys() - TEXT for cell in set(self.raw(name)))
        quoted_commas = any("," in str(cell) for name in self.places.keys() - TEXT for cell in self.raw(name)[:1000])
        return found or ({"."} if self.table.separator == "," and not quoted_commas else set())

    def numbers(self, name: str, otherwise: float = np.nan, unit_of: str | None = None) -> Vector:
        unit = self.reading.units.get(unit_of or name)
        in_percent = "%" in self.title(name) if unit is None else unit == "percent"

        def parser(cell: Cell) -> float:
            value = cells.parse_number(cell, self.marks)
            if value != value:
                return self.defaults.get(name, otherwise) / (100 if unit == "percent" and name in self.defaults else 1)
            if math.isinf(value):
                raise ValueError("which is too large to compute with")
            if (unit_of or name) in _AMOUNTS and unit is None and (in_percent or "%" in str(cell)):
                raise ValueError("in percent, but it must be an amount")
            return value / 100 if in_percent and "%" not in str(cell) else value

        return self.parse(name, parser, np.nan, float)

    def rates(self, name: str, otherwise: float = np.nan) -> Vector:
        """A bare 3.5 is far likelier to be 3.5% than 350%, so it puts the column's other bare numbers in doubt too."""
        values = self.numbers(name, otherwise)
        if name not in self.reading.units and "%" not in self.title(name) and (np.abs(values) >= 1).any():
            bare = np.array(["%" not in str(cell) for cell in self.raw(name)]) & (np.abs(values) > 0)
            large = bare & (np.abs(values) >= 1)
            self.fail(
                bare & (large | (2 * large.sum() > bare.sum()) | (np.abs(values) > 0.25)),
                lambda row: (
                    f"{name} is {values[row]:g}, which may mean {values[row]:g}% or {100 * float(values[row]):g}%. "
                    f"Say which with --unit {name}=percent or --unit {name}=fraction."
                ),
            )
        return values

    def words(self, name: str, otherwise: str = "") -> Vector:
        def parser(cell: Cell) -> str:
            text = cells.word(cell) or cells.word(self.defaults.get(name, otherwise))
            text = "-".join(text.replace("_", " ").rstrip(".").split())
            return SYNONYMS.get(name, {}).get(text, text)

        return self.parse(name, parser, "")

    def dates(self, name: str, default: Any = None) -> Vector:
        """Days since the start of the calendar, or NaN."""
        day_first = self.reading.day_first
        if day_first is None:
            evidence = cells.day_first_evidence({*self.raw("expiry"), *self.raw("date"), *self.raw("maturity")})
            day_first = evidence.pop() if len(evidence) == 1 else None
        try:
            otherwise = cells.parse_date(str(default or ""), self.reading.day_first)
        except ValueError as error:
            raise ValueError(f"--{name} is {default!r}, {error}.") from None

        def parser(cell: Cell) -> float:
            date = cells.parse_date(cell, day_first) or otherwise
            return date.toordinal() if date else np.nan

        return self.parse(name, parser, np.nan, float)

    def maturities(self) -> Vector:
        """Years, from whichever of maturity, days and expiry a row has. Actual/365."""
        if "expiry" not in self.places and any(map(cells.looks_like_date, self.raw("maturity")[:100])):
            self.places["expiry"] = self.places.pop("maturity")
        if not any(name in self for name in ("days", "expiry")):
            self.require("maturity")
        years = self.numbers("maturity") / (365 if "day" in self.title("maturity").lower() else 1)
        years = np.where(np.isnan(years), self.numbers("days") / 365, years)
        if "expiry" in self and np.isnan(years).any():
            if self.reading.date is None and "date" not in self.places:
                if np.isnan(years).all():
                    raise ValueError(f"{self.table.source}: an expiry needs today's date. Give it with --date.")
                self.fail(np.isnan(years), "maturity is empty, and an expiry needs --date.")
                return years
            days = self.dates("expiry", self.defaults.get("expiry")) - self.dates("date", self.reading.date)
            years = np.where(np.isnan(years), days / 365, years)
        self.fail(
            years > _LONGEST_MATURITY,
            lambda row: (
                f"maturity is {years[row]:g}, but it is in years, up to {_LONGEST_MATURITY}. "
                "Name the column days or expiry if it holds those."
            ),
        )
        return years

    def unread(self) -> list[str]:
        return [title for place, title in enumerate(self.table.header) if title and place not in self.places.values()]

    def refuse_misspellings(self, optional: Sequence[str]) -> None:
        """Stop at an unread column that is a letter off a missing one of `optional`, or off another name for it.

        It would pass through, and the result would be that of another contract or market.
        """
        unread = {key(title): title for title in self.unread()}
        for name in optional:
            if name in self.places:
                continue
            spellings = [text for text in (key(name), *self.names[name].split()) if len(text) >= _SHORTEST_TELLING_NAME]
            for written, title in unread.items():
                if any(_a_letter_apart(written, spelling) for spelling in spellings):
                    raise ValueError(
                        f"{self.table.source}: the column {title!r} looks like a misspelt {name}. If it is that, add "
                        f"--column {shlex.quote(f'{name}={title}')}. If not, rename it, as to {f'my_{title}'!r}, "
                        "and it passes through unread."
                    )

    def warn_of_misspellings(self, optional: Sequence[str]) -> None:
        """Name each unread column that resembles a missing one of `optional`, though it may well be something else."""
        for name in optional:
            if name not in self and (near := _near(name, self.table, self.places)):
                warn_caller(
                    f"{self.table.source}: the column {near!r} is not read. "
                    f"If it is {name}, add --column '{name}={near}'."
                )


def _a_letter_apart(first: str, second: str) -> bool:
    """Whether one letter more, less or changed, or two neighbours swapped, turns one word into the other."""
    for place, (one, other) in enumerate(zip(first, second)):
        if one != other:
            rest, other_rest = first[place + 1 :], second[place + 1 :]
            changed = rest == other_rest
            added_or_dropped = rest == second[place:] or first[place:] == other_rest
            swapped = rest[:1] == other and other_rest[:1] == one and rest[1:] == other_rest[1:]
            return changed or added_or_dropped or swapped
    return abs(len(first) - len(second)) == 1


def _near(name: str, table: Table, places: Mapping[str, int]) -> str | None:
    unused = {key(title): title for i, title in enumerate(table.header) if i not in places.values()}
    matches = difflib.get_close_matches(key(name), unused, n=1, cutoff=0.72)
    return unused[matches[0]] if matches else None


def _match(table: Table, names: Mapping[str, str], mapped: Mapping[str, str]) -> dict[str, int]:
    """A column that the user maps comes first, then one with our own name, then one with another name."""
    keys, places = [key(title) for title in table.header], {}
    for name, title in mapped.items():
        choice("--column", name, names)
        found = [i for i, own in enumerate(table.header) if own == title] or [
            i for i, k in enumerate(keys) if k == key(title)
        ]
        if not found:
            raise ValueError(
                f"{table.source}: --column names {title!r}, but the columns are {', '.join(table.header)}."
            )
        places[name] = found[0]
    for name, others in names.items():
        free = [i for i in range(len(keys)) if i not in places.values() and name not in places]
        found = [i for i in free if keys[i] == key(name)] or [i for i in free if keys[i] in others.split()]
        if any((table.cells[:, i] != table.cells[:, found[0]]).any() for i in found[1:]):
            titles = " and ".join(repr(table.header[i]) for i in found)
            raise ValueError(
                f"{table.source}: both {titles} could be {name}. Rename one, or choose with --column {name}=NAME."
            )
        if found:
            places[name] = found[0]
    return places
