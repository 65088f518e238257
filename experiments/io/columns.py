"""A table's columns by this project's names, as numbers, dates and words, with each bad cell's cause."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io import cells
from experiments.io.cells import Cell
from experiments.io.matching import a_letter_apart, add_fallbacks, column_flag, match_columns, nearest_unread, title_at
from experiments.io.names import AMOUNTS, SYNONYMS, TEXT
from experiments.io.reading import Reading, date_of_flag
from experiments.io.table import MAIN, Role, Table, key, read_table
from experiments.io.tenors import DAYS_A_YEAR, LONGEST_YEARS, units_a_year
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import choice

_HIGHEST_LIKELY_RATE = 0.25  # beside a bare rate that is surely in percent, one above this is in doubt too
# A letter off a shorter name is as often a word of its own: iv beside div, stale beside style, tx_type beside ex_type.
_SHORTEST_TELLING_NAME = 7
# The rows that show whether a column's numbers have commas, and whether its maturities are dates.
_COMMA_SAMPLE = 1000
_DATE_SAMPLE = 100


def cause_of(name: str, cell: Cell, error: ValueError) -> str:
    """A row's fault, from the clause that a parser raised."""
    return f"{name} is {str(cell)[:60]!r}, {error}."


def doubtful_rates(bare: Vector) -> Vector:
    """A bare 3.5 is far likelier to be 3.5% than 350%, so it puts the column's other bare numbers in doubt too."""
    sizes = np.abs(bare)
    large = np.count_nonzero(sizes >= 1)
    if large == 0:
        return np.zeros(len(bare), dtype=bool)
    are_most_large = 2 * large > np.count_nonzero(sizes > 0)
    return sizes > (0 if are_most_large else _HIGHEST_LIKELY_RATE)


def load(path: Path, names: Mapping[str, str], reading: Reading, role: Role = MAIN) -> Table:
    """The table whose header has the most of these `names`, or of the titles that --column gives."""
    known = {key(title) for title in (*names, *reading.columns.values())}
    known.update(other for others in names.values() for other in others.split())

    def count(row: Sequence[Cell]) -> int:
        return len(known.intersection(key(cell) for cell in set(row) if isinstance(cell, str)))

    return read_table(path, count, reading.sheet, role)


def open_beside(path: Path, names: Mapping[str, str], reading: Reading, role: Role) -> "Columns":
    """The columns of a file that a command reads beside its main one."""
    reading = reading.of_file(role, names)
    return Columns(load(path, names, reading, role), names, reading, {}, role)


class Columns:
    """`defaults` stands in for a column that is missing and for a cell that is empty.

    `fallbacks` holds further keys for some names, best first. They serve where no column has one of the usual ones.
    """

    def __init__(
        self,
        table: Table,
        names: Mapping[str, str],
        reading: Reading,
        defaults: Mapping[str, Any],
        role: Role = MAIN,
        fallbacks: Mapping[str, str] | None = None,
    ) -> None:
        self.table = table
        self.reading = reading
        self.size = len(table.cells)
        self.names = names
        self.role = role
        self.defaults = {name: value for name, value in defaults.items() if value is not None}
        self.places = match_columns(table, names, reading.columns, role)
        add_fallbacks(table, fallbacks or {}, self.places)
        for name, unit in reading.units.items():
            choice(f"--unit {choice('--unit', name, names)}", unit, ("percent", "fraction"))
        self.faults: dict[int, str] = dict.fromkeys(
            table.overlong, "the row has more cells than the header: is a decimal comma or a separator not quoted?"
        )
        for name in self.defaults.keys() & self.places.keys():
            if self.filled(name).all():
                self.warn_of_unused(name)

    def __contains__(self, name: str) -> bool:
        return name in self.places or name in self.defaults

    def raw(self, name: str) -> Vector:
        return self.table.cells[:, self.places[name]] if name in self.places else np.full(self.size, "", dtype=object)

    def filled(self, name: str) -> Vector:
        """The mask of the rows that have a cell of their own, be it good or bad."""
        if name not in self.places:
            return np.zeros(self.size, dtype=bool)
        return self.parse(name, lambda cell: bool(cells.word(cell)), False, bool)

    def place(self, row: int) -> str:
        return f"{self.table.source}, line {self.table.lines[row]}"

    def title(self, name: str) -> str:
        return self.table.header[self.places[name]] if name in self.places else name

    def mapping(self, ours: str, name: str) -> str:
        """The flag that reads the column `name` as `ours`, ready for a shell."""
        return column_flag(self.role.qualified(ours), title_at(self.table, self.places[name]))

    def require(self, *names: str, has_flag: bool = True) -> None:
        for name in names:
            if name not in self:
                near = nearest_unread(name, self.table, self.places)
                hint = f"Is it {near!r}? " if near else ""
                mapping = f"map one with --column {self.role.qualified(name)}=NAME"
                remedies = f"{mapping}, or give it as a flag" if self.role == MAIN and has_flag else f"or {mapping}"
                raise ValueError(f"{self.table.source}: {name} is missing. {hint}Add the column, {remedies}.")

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

    def parse(
        self, name: str, parser: Callable[[Cell], Any], missing: Any, dtype: Any = object, raw: Vector | None = None
    ) -> Vector:
        """Each distinct cell, the column's or those of `raw`, is parsed once. A bad one gives `missing` and a fault."""
        written = (self.raw(name) if raw is None else raw).tolist()
        parsed = {}
        causes = {}
        for cell in dict.fromkeys(written):
            try:
                parsed[cell] = parser(cell)
            except cells.Ambiguous as error:
                raise ValueError(f"{self.place(written.index(cell))}: {name} is {cell!r}, {error}.") from None
            except ValueError as error:
                parsed[cell] = missing
                causes[cell] = cause_of(name, cell, error)
        if causes:
            self.fail(np.array([cell in causes for cell in written]), lambda row: causes[written[row]])
        return np.fromiter(map(parsed.__getitem__, written), dtype=dtype, count=self.size)

    @cached_property
    def marks(self) -> set[str]:
        """The file's decimal mark: none or both if that is not known."""
        if self.reading.decimal is not None:
            return {"." if choice("--decimal", self.reading.decimal, ("point", "comma")) == "point" else ","}
        numeric = self.places.keys() - TEXT
        if found := cells.decimal_marks(cell for name in numeric for cell in set(self.raw(name))):
            return found
        # Where commas part the cells, a decimal comma would have to be quoted.
        has_quoted_commas = any("," in str(cell) for name in numeric for cell in self.raw(name)[:_COMMA_SAMPLE])
        return {"."} if self.table.separator == "," and not has_quoted_commas else set()

    def numbers(
        self, name: str, otherwise: float = np.nan, unit_of: str | None = None, raw: Vector | None = None
    ) -> Vector:
        """With `otherwise` for an empty cell that no flag fills. The column takes the unit of `unit_of`, if given."""
        unit = self.reading.units.get(unit_of or name)
        in_percent = "%" in self.title(name) if unit is None else unit == "percent"

        def parser(cell: Cell) -> float:
            value = cells.parse_number(cell, self.marks)
            if math.isnan(value):
                is_flag_in_percent = unit == "percent" and name in self.defaults
                return self.defaults.get(name, otherwise) / (100 if is_flag_in_percent else 1)
            if math.isinf(value):
                raise ValueError("which is too large to compute with")
            if (unit_of or name) in AMOUNTS and unit is None and (in_percent or "%" in str(cell)):
                raise ValueError("in percent, but it must be an amount")
            return value / 100 if in_percent and "%" not in str(cell) else value

        return self.parse(name, parser, np.nan, float, raw)

    def unit(self, name: str) -> str | None:
        """That of a column's bare numbers, if --unit or the title gives one."""
        return self.reading.units.get(name, "percent" if "%" in self.title(name) else None)

    def rates(self, name: str, otherwise: float = np.nan, raw: Vector | None = None) -> Vector:
        """Numbers, with a fault for each that may be a percentage without its sign."""
        values = self.numbers(name, otherwise, raw=raw)
        if self.unit(name) is None and (np.abs(values) >= 1).any():
            is_bare = np.array(["%" not in str(cell) for cell in self.raw(name)])
            self.fail(
                doubtful_rates(np.where(is_bare, values, 0.0)),
                lambda row: f"{name} is {values[row]:g}, which {self.percent_or_fraction(name, float(values[row]))}.",
            )
        return values

    def percent_or_fraction(self, name: str, value: float) -> str:
        """The question about a doubtful rate."""
        flag = f"--unit {self.role.qualified(name)}"
        return f"may mean {value:g}% or {100 * value:g}%. Say which with {flag}=percent or {flag}=fraction"

    def words(self, name: str, otherwise: str = "") -> Vector:
        def parser(cell: Cell) -> str:
            text = cells.word(cell) or cells.word(self.defaults.get(name, otherwise))
            text = "-".join(text.replace("_", " ").rstrip(".").split())
            return SYNONYMS.get(name, {}).get(text, text)

        return self.parse(name, parser, "")

    def day_first(self, *names: str) -> bool | None:
        """As the flag says, or else as the dates in these columns show."""
        if self.reading.day_first is not None:
            return self.reading.day_first
        evidence = cells.day_first_evidence({cell for name in names for cell in self.raw(name)})
        return evidence.pop() if len(evidence) == 1 else None

    def dates(self, name: str, default: Any = None) -> Vector:
        """Days since the start of the calendar, or NaN."""
        day_first = self.day_first("expiry", "date", "maturity")
        otherwise = date_of_flag(name, default, self.reading.day_first)

        def parser(cell: Cell) -> float:
            date = cells.parse_date(cell, day_first) or otherwise
            return date.toordinal() if date else np.nan

        return self.parse(name, parser, np.nan, float)

    def todays(self) -> Vector:
        """The `dates` on which the rows are valued."""
        return self.dates("date", self.reading.date)

    def maturities(self) -> Vector:
        """Years, from whichever of maturity, days and expiry a row has. Actual/365."""
        if "expiry" not in self.places and any(map(cells.looks_like_date, self.raw("maturity")[:_DATE_SAMPLE])):
            self.places["expiry"] = self.places.pop("maturity")
        if not any(name in self for name in ("days", "expiry")):
            self.require("maturity")
        years = self.numbers("maturity") / units_a_year(self.title("maturity"))
        years = np.where(np.isnan(years), self.numbers("days") / DAYS_A_YEAR, years)
        if "expiry" in self and np.isnan(years).any():
            if self.reading.date is None and "date" not in self.places:
                if np.isnan(years).all():
                    raise ValueError(f"{self.table.source}: an expiry needs today's date. Give it with --date.")
                self.fail(np.isnan(years), "maturity is empty, and an expiry needs --date.")
                return years
            days = self.dates("expiry", self.defaults.get("expiry")) - self.todays()
            years = np.where(np.isnan(years), days / DAYS_A_YEAR, years)
        self.fail_if_too_long(years)
        return years

    def fail_if_too_long(self, years: Vector) -> None:
        self.fail(
            years > LONGEST_YEARS,
            lambda row: (
                f"maturity is {years[row]:g}, but it is in years, up to {LONGEST_YEARS}. "
                "Name the column days or expiry if it holds those."
            ),
        )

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
                if any(a_letter_apart(written, spelling) for spelling in spellings):
                    raise ValueError(
                        f"{self.table.source}: the column {title!r} looks like a misspelt {name}. If it is that, add "
                        f"{column_flag(name, title)}. If not, rename it, as to {f'my_{title}'!r}, "
                        "and it passes through unread."
                    )

    def warn_of_unused(self, what: str) -> None:
        warn_caller(f"{self.table.source} has its own {what} in every row, so the one given is not used.")

    def warn_of_misspellings(self, optional: Sequence[str]) -> None:
        """Name each unread column that resembles a missing one of `optional`, though it may well be something else."""
        for name in optional:
            if name not in self and (near := nearest_unread(name, self.table, self.places)):
                warn_caller(
                    f"{self.table.source}: the column {near!r} is not read. "
                    f"If it is {name}, add --column '{name}={near}'."
                )
