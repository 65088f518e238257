"""A table's columns by this project's names, as numbers, dates and words, with each bad cell's cause."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io import cells, remarks
from experiments.io.cells import Cell
from experiments.io.matching import (
    a_letter_apart,
    add_fallbacks,
    column_flag,
    match_columns,
    nearest,
    place_named,
    title_at,
)
from experiments.io.names import AMOUNTS, DATES, SYNONYMS, TEXT, YIELDS
from experiments.io.reading import IGNORE, Reading, date_of_flag
from experiments.io.table import MAIN, Role, Table, key, read_table
from experiments.io.tenors import DAYS_A_YEAR, LONGEST_YEARS, parse_tenor, units_a_year, without_unit
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import choice

HIGHEST_LIKELY_RATE = 0.2  # few markets have had higher rates, while many have had rates of 0.2% to 1%
_TIMES = ("maturity", "time", "tenor", "days")
# A letter off a shorter name is as often a word of its own: iv beside div, stale beside style, tx_type beside ex_type.
_SHORTEST_TELLING_NAME = 7
# The rows that show whether a column's numbers have commas, and whether its maturities are dates.
_COMMA_SAMPLE = 1000
_DATE_SAMPLE = 100


def cause_of(name: str, cell: Cell, error: ValueError) -> str:
    """A row's fault, from the clause that a parser raised."""
    if isinstance(cell, cells.Uncalculated):
        error = ValueError("a formula that was never calculated. Open the workbook in a spreadsheet, and save it")
    return f"{name} is {str(cell)[:60]!r}, {error}."


def doubtful_rates(bare: Vector) -> Vector:
    """A bare 3.5 is far likelier to be 3.5% than 350%, so it puts the column's other bare numbers in doubt too."""
    sizes = np.abs(bare)
    large = np.count_nonzero(sizes >= 1)
    if large == 0:
        return np.zeros(len(bare), dtype=bool)
    are_most_large = 2 * large > np.count_nonzero(sizes > 0)
    return sizes > (0 if are_most_large else HIGHEST_LIKELY_RATE)


def own_unit(cell: Cell) -> str | None:
    """That which a cell states, and which comes before its column's."""
    if isinstance(cell, float):
        return None
    if "%" in cell:
        return "percent"
    return None if cell[-1:].isdigit() else remarks.scale_in(cell)


def load(path: Path, names: Mapping[str, str], reading: Reading, role: Role = MAIN) -> Table:
    """The table whose header has the most of these `names`, or of the titles that --column gives."""
    known = {key(title) for title in (*names, *reading.columns.values())}
    known.update(other for others in names.values() for other in others.split())

    def count(row: Sequence[Cell]) -> int:
        texts = {cell for cell in row if isinstance(cell, str)}
        tenors = sum(parse_tenor(text) is not None for text in texts) if role.tenors_head_columns else 0
        return len(known.intersection(map(key, texts))) + (tenors > 1)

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
        self.ignored = {place_named(table, title) for title in reading.ignored()}
        self.places = match_columns(table, names, reading.mapped(), role, self.ignored)
        add_fallbacks(table, fallbacks or {}, self.places, self.ignored)
        self._remarked: set[str] = set()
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

    def for_other_files(self, reading: Reading) -> Reading:
        """Without a unit or a sheet that is meant for this table, which must not change how the others are read."""
        units = {name: unit for name, unit in reading.units.items() if name not in self.places}
        return replace(reading, units=units, sheet=None if self.table.is_sheet else reading.sheet)

    def raw(self, name: str) -> Vector:
        if name not in self.places:
            return np.full(self.size, "", dtype=object)
        written = self.table.cells[:, self.places[name]]
        if name in DATES and self.table.days_to_epoch:
            return np.array([cells.counted_from_1900(cell, self.table.days_to_epoch) for cell in written], dtype=object)
        return written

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

    def ignoring(self, place: int) -> str:
        """The flag that passes over a column, ready for a shell."""
        return column_flag(self.role.qualified(IGNORE), title_at(self.table, place))

    def require(self, *names: str, has_flag: bool = True) -> None:
        for name in names:
            if name not in self:
                near = nearest(name, self.unread())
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
        if found := cells.decimal_marks(cell for name in numeric for cell in self._bare_cells(name)):
            return found
        # Where commas part the cells, a decimal comma would have to be quoted.
        has_quoted_commas = any("," in str(cell) for name in numeric for cell in self.raw(name)[:_COMMA_SAMPLE])
        return {"."} if self.table.separator == "," and not has_quoted_commas else set()

    def _bare_cells(self, name: str) -> set[Cell]:
        """The distinct cells, with 2.5bp as 2.5."""
        typed = (cell for cell in set(self.raw(name)) if type(cell) is str)
        return {remarks.without_scale(cell) if cell[-1:].isalpha() else cell for cell in typed}

    def numbers(
        self, name: str, otherwise: float = np.nan, unit_of: str | None = None, raw: Vector | None = None
    ) -> Vector:
        """With `otherwise` for an empty cell that no flag fills. The column takes the unit of `unit_of`, if given."""
        self.warn_of_remark(name)
        given_unit = self.reading.units.get(unit_of or name)
        column_unit = given_unit or remarks.scale_in(self.title(name))
        is_amount = (unit_of or name) in AMOUNTS and given_unit is None

        def parser(cell: Cell) -> float:
            stated = own_unit(cell)
            value = cells.parse_number(self._without_label(name, cell, stated), self.marks)
            if math.isnan(value):
                is_flag_in_percent = given_unit == "percent" and name in self.defaults
                return self.defaults.get(name, otherwise) / (100 if is_flag_in_percent else 1)
            if math.isinf(value):
                raise ValueError("which is too large to compute with")
            if name in YIELDS and cells.has_currency(cell):
                raise ValueError("a sum of money, but it must be a rate. Cash dividends go under cash_dividends")
            unit = stated or column_unit or "fraction"
            if is_amount and unit != "fraction":
                raise ValueError(f"in {unit}, but it must be an amount")
            return value if stated and "%" in str(cell) else value / remarks.PARTS_OF_ONE.get(unit, 1)

        return self.parse(name, parser, np.nan, float, raw)

    def _without_label(self, name: str, cell: Cell, stated: str | None) -> Cell:
        """The number in a cell such as 25bp, or in one that a workbook shows as 5 lots."""
        if isinstance(cell, cells.Shown) and "%" not in cell:
            digits, _, label = cell.partition(" ")
            if self._not_understood(name, " ".join(remarks.words(label))) and name not in self.reading.units:
                raise ValueError(f"whose {label!r} is not understood. Take it out of the cell's number format")
            return float(digits)
        if stated and "%" not in str(cell):
            if not cells.word(digits := remarks.without_scale(str(cell))):
                raise ValueError("which is not a number")
            return digits
        return cell

    def unit(self, name: str) -> str | None:
        """That of a column's bare numbers, if --unit or the title gives one: percent, bp or fraction."""
        return self.reading.units.get(name) or remarks.scale_in(self.title(name))

    def a_year(self, name: str) -> float:
        """How many of the bare numbers in a column of times make a year."""
        return DAYS_A_YEAR if name == "days" else units_a_year(self.title(name))

    def unknown_remark(self, name: str) -> str:
        """What a column's title says that is not understood. It may say the column's name again, as in Strike (K)."""
        remark = remarks.remark_of(self.title(name))
        if self.role == MAIN:
            remark = remark.strip("* ")  # a form marks its required fields so, but in a scenario it may mean times
        holds_dates = name in _TIMES and any(map(cells.looks_like_date, self.raw(name)[:_DATE_SAMPLE]))
        if holds_dates or key(remark) in (key(name), *self.names.get(name, "").split()):
            return ""
        unknown = self._not_understood(name, remark)
        return "" if name in self.reading.units and remarks.is_size(unknown) else unknown

    def _not_understood(self, name: str, remark: str) -> str:
        unknown = remarks.not_understood(remark, name)
        return without_unit(unknown, self.a_year(name)) if name in _TIMES else unknown

    def warn_of_remark(self, name: str) -> None:
        if name not in self._remarked and (unknown := self.unknown_remark(name)):
            warn_caller(
                f"{self.table.source}: the column {self.title(name)!r} is read as {name}, whatever {unknown!r} means."
            )
        self._remarked.add(name)

    def rates(self, name: str, otherwise: float = np.nan, highest_likely: float = HIGHEST_LIKELY_RATE) -> Vector:
        """Numbers, with a fault or a warning for each that may be a percentage without its sign."""
        values = self.numbers(name, otherwise)
        if self.unit(name) is not None or not (np.abs(values) > highest_likely).any():
            return values
        is_bare = self.parse(name, lambda cell: own_unit(cell) is None, False, bool) & self.filled(name)
        self.fail(
            doubtful_rates(np.where(is_bare | ~self.filled(name), values, 0.0)),
            lambda row: f"{name} is {values[row]:g}, which {self.percent_or_fraction(name, float(values[row]))}.",
        )
        for row in np.flatnonzero(is_bare & (np.abs(values) > highest_likely) & self.sound())[:1]:
            self.warn_of_high_rate(name, row, float(values[row]))
        return values

    def warn_of_high_rate(self, name: str, row: int, value: float) -> None:
        doubt = self.percent_or_fraction(name, value)
        warn_caller(f"{self.place(row)}: {name} is {value:g}, and is read as a fraction, but it {doubt}.")

    def percent_or_fraction(self, name: str, value: float) -> str:
        """The question about a doubtful rate."""
        flag = f"--unit {self.role.qualified(name)}"
        return f"may mean {value:g}% or {100 * value:g}%. Say which with {flag}=percent or {flag}=fraction"

    def words(self, name: str, otherwise: str = "") -> Vector:
        def parser(cell: Cell) -> str:
            if isinstance(cell, cells.Uncalculated):
                raise ValueError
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
        years = self.numbers("maturity") / self.a_year("maturity")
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

    def unexplained(self) -> dict[int, str]:
        """By their places, the titles of the columns that are neither read nor passed over at the user's word."""
        explained = {*self.places.values(), *self.ignored}
        return {place: title for place, title in enumerate(self.table.header) if place not in explained}

    def refuse_misspellings(self, optional: Sequence[str]) -> None:
        """Stop at an unread column that is a letter off a missing one of `optional`, or that adds a unit to its name.

        It would pass through, and the result would be that of another contract or market.
        """
        for name in optional:
            if name in self.places:
                continue
            spellings = [key(name), *self.names[name].split()]
            telling = [text for text in spellings if len(text) >= _SHORTEST_TELLING_NAME]
            for title in self.unexplained().values():
                written = key(title)
                ends = [written.removeprefix(text) for text in spellings if len(text) > 1 and written.startswith(text)]
                if any(map(remarks.is_size, ends)) or any(a_letter_apart(written, text) for text in telling):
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
            if name not in self and (near := nearest(name, list(self.unexplained().values()))):
                warn_caller(
                    f"{self.table.source}: the column {near!r} is not read. "
                    f"If it is {name}, add --column '{name}={near}'."
                )
