"""A file of scenarios: for each row, how it moves the market and the model."""

import difflib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.io import book, cells
from experiments.io.cells import Cell
from experiments.io.columns import Columns, open_beside
from experiments.io.matching import LIKENESS, column_flag
from experiments.io.reading import Reading
from experiments.io.table import Role, key
from fom.market import Rates
from fom.model import PARAMETERS
from fom.support.arrays import Number, Vector
from fom.support.caller import warn_caller

SCENARIOS = Role("scenarios", usual_columns="spot_factor and rate_shift")
MOVABLE = ("spot", *Rates._fields, *PARAMETERS)
MOST_SCENARIOS = 250_000  # one trade's scenarios are priced in one call, so this bounds a worker's memory

# The end of a column's name, and its usual spellings as keys.
_SUFFIXES = {
    "": ("",),
    "_shift": ("shift", "bump", "shiftbp", "shiftbps"),
    "_factor": ("factor", "multiplier"),
}
_MOVE_NAMES = {
    name + suffix: " ".join(stem + end for stem in (name, *book.NAMES[name].split()) for end in ends)
    for name in MOVABLE
    for suffix, ends in _SUFFIXES.items()
}
# The columns that may name a scenario, best first.
_LABEL_NAMES = {"name": "scenario scenarioname label", "id": "scenarioid", "date": "scenariodate"}
_NAMES = _MOVE_NAMES | _LABEL_NAMES

# Words that mark a column of numbers as an attempt to move something.
_MOVING_WORDS = {*MOVABLE, "rates", "div", "dividends", "vol", "volatility", "variance", "strike", "maturity", "days"}
_MOVING_ENDS = ("shift", "factor", "shock", "bump", "change", "move", "return", "returns", "relative", "log")
_SUMMARY_NAME = re.compile(r"((grand |sub-?)?totals?|sum|average|mean):?", re.IGNORECASE)
_BASIS_POINTS_IN_ONE = 10_000
_LARGEST_LIKELY_SHIFT = 0.1  # of a rate. A bare number beyond ten percentage points is likelier in percent


class Move(NamedTuple):
    """What each scenario does to one number: put a `level` in its place unless that is NaN, multiply, and add."""

    level: Vector
    factor: Vector
    shift: Vector

    def applied(self, value: Number, scenarios: Vector | int) -> Number:
        level = self.level[scenarios]
        with np.errstate(over="ignore"):  # an infinite result is refused by name where it is used
            return np.where(np.isnan(level), value, level) * self.factor[scenarios] + self.shift[scenarios]

    def after_no_change(self, scenarios: Vector) -> "Move":
        """A first scenario that changes nothing, and then these."""
        return Move(
            level=np.append(np.nan, self.level[scenarios]),
            factor=np.append(1.0, self.factor[scenarios]),
            shift=np.append(0.0, self.shift[scenarios]),
        )


@dataclass(frozen=True, eq=False)
class Scenarios:
    columns: Columns  # whose faults name the rows that cannot be used
    names: Vector
    moves: dict[str, Move]  # for those of MOVABLE that the file has a column for

    def moving_columns(self) -> list[str]:
        """Those that are not empty, by this project's names."""
        return [name for name in _MOVE_NAMES if any(map(cells.word, self.columns.raw(name)))]


def read_scenarios(path: Path, reading: Reading) -> Scenarios:
    """A bad row is noted in the columns' faults, and a bad file raises."""
    columns = open_beside(path, _NAMES, reading, SCENARIOS)
    if columns.size > MOST_SCENARIOS:
        raise ValueError(f"{path}: there are {columns.size:,} scenarios, but the limit is {MOST_SCENARIOS:,}.")
    _check_unread(columns)
    _check_remarks(columns)
    moved = [name for name in MOVABLE if any(name + suffix in columns for suffix in _SUFFIXES)]
    if not moved:
        raise ValueError(
            f"{path}: no column moves anything. Name one NAME, NAME_shift or NAME_factor, where NAME is one of "
            f"{', '.join(MOVABLE)}; or map one with --column {SCENARIOS.qualified('OURS')}=THEIRS."
        )
    if columns.size == 0:
        raise ValueError(f"{path}: there is a header, but no scenario.")
    moves = {
        name: Move(
            level=_numbers(columns, name, otherwise=np.nan),
            factor=_numbers(columns, f"{name}_factor", otherwise=1.0),
            shift=_numbers(columns, f"{name}_shift", otherwise=0.0),
        )
        for name in moved
    }
    names = _written_names(columns)
    _fail_rows_that_are_no_scenarios(columns, names)
    numbered = [name or str(number) for number, name in enumerate(names, start=1)]
    return Scenarios(columns, np.array(numbered, dtype=object), moves)


def _written_names(columns: Columns) -> list[str]:
    label = next((name for name in _LABEL_NAMES if name in columns), "name")
    return [cells.word(cell) if isinstance(cell, float) else cell.strip() for cell in columns.raw(label)]


def _fail_rows_that_are_no_scenarios(columns: Columns, names: list[str]) -> None:
    """Every cell is optional, so a line of totals or of dashes would otherwise pass for a scenario."""
    columns.fail(
        np.array([bool(_SUMMARY_NAME.fullmatch(name)) for name in names]),
        lambda row: f"the name is {names[row]!r}, so the row seems to sum up the others. Remove or rename it.",
    )
    is_void = [not any(_has_content(cell) for cell in row) for row in columns.table.cells]
    columns.fail(np.array(is_void), "the row has neither a name nor a number.")


def _has_content(cell: Cell) -> bool:
    return any(map(str.isalnum, str(cell)))


def _numbers(columns: Columns, name: str, otherwise: float) -> Vector:
    """A column's fractions, percentages and basis points, with `otherwise` for an empty cell."""
    if name not in columns:
        return np.full(columns.size, otherwise)
    written = columns.raw(name)
    in_percent = np.array(["%" in str(cell) for cell in written])
    in_points = np.array([isinstance(cell, str) and bool(cells.BASIS_POINTS.search(cell)) for cell in written])
    if cells.BASIS_POINTS.search(columns.title(name)):
        in_points = ~in_percent
    if name in ("spot", "spot_shift"):
        is_share = in_percent | in_points | (columns.unit(name) == "percent")
        columns.fail(
            is_share & columns.filled(name),
            lambda row: (
                f"{columns.title(name)} is {str(written[row])[:60]!r}, a share, but it must be an amount. "
                "For a fall of 5%, write 0.95 under spot_factor."
            ),
        )

    def points(cell: Cell) -> float:
        return cells.parse_number(_without_points(cell), columns.marks) / _BASIS_POINTS_IN_ONE

    is_rate = name.removesuffix("_shift") in Rates._fields
    read = columns.rates if is_rate else columns.numbers
    values = read(name, raw=np.where(in_points, "", written))
    if is_rate and name.endswith("_shift") and columns.unit(name) is None:
        _warn_of_large_shifts(columns, name, np.where(in_percent, np.nan, values))
    from_points = columns.parse(name, points, np.nan, float, raw=np.where(in_points, written, ""))
    values = np.where(in_points, from_points, values)
    is_unknown = np.isnan(values)
    is_unknown[is_unknown] = [_has_content(cell) for cell in written[is_unknown]]  # such as NaN or n/a
    columns.fail(is_unknown, lambda row: f"{name} is {written[row]!r}. Give a number, or for no change an empty cell.")
    return np.where(np.isnan(values), otherwise, values)


def _without_points(cell: Cell) -> Cell:
    return cell if isinstance(cell, float) else cells.BASIS_POINTS.sub("", cell)


def _warn_of_large_shifts(columns: Columns, name: str, bare: Vector) -> None:
    large = np.flatnonzero((np.abs(bare) > _LARGEST_LIKELY_SHIFT) & columns.sound())
    if len(large) > 0:
        value = float(bare[large[0]])
        warn_caller(
            f"{columns.place(large[0])}: {name} is {value:g}, and is read as a fraction, but it "
            f"{columns.percent_or_fraction(name, value)}."
        )


def _check_unread(columns: Columns) -> None:
    """Refuse a column that seems meant to move something, since the risk would be that of other scenarios."""
    table = columns.table
    read = {key(table.header[place]): table.cells[:, place] for place in columns.places.values()}
    harmless = []
    for place, title in enumerate(table.header):
        written = table.cells[:, place]
        is_read = key(title) in read and (read[key(title)] == written).all()  # or is the copy of one that is
        if is_read or not any(map(cells.word, written)):
            continue
        near = difflib.get_close_matches(key(title), list(_MOVE_NAMES), n=1, cutoff=LIKENESS)
        if (near or _speaks_of_a_move(title)) and any(map(_is_number, set(written))):
            ours = SCENARIOS.qualified(near[0] if near else "OURS")
            remedy = f"Rename or remove the column, or map it with {column_flag(ours, title)}."
            if key(title).startswith(("vol", "iv", "impliedvol")) and not key(title).startswith(("volof", "volvol")):
                remedy = "v0 and theta are variances: to move a vol by a factor, put its square under v0_factor."
            raise ValueError(
                f"{table.source}: the column {title!r} is not understood, but seems meant to move something. "
                f"A scenario takes NAME, NAME_shift or NAME_factor, once each, for {', '.join(MOVABLE)}. " + remedy
            )
        harmless.append(repr(title) if title else f"column {place + 1}")
    if harmless:
        warn_caller(f"{table.source}: not read, and so without effect: {', '.join(harmless)}.")


def _check_remarks(columns: Columns) -> None:
    """The reader skips what a name has in brackets, and so would take `rate (shift)` for the rate itself."""
    for name in [name for name in _MOVE_NAMES if name in columns and name not in columns.reading.columns]:
        title = columns.title(name)
        if any(word in _MOVING_ENDS and word not in key(title) for word in _words(title)):
            raise ValueError(
                f"{columns.table.source}: the column {title!r} would be read as {name}, whatever its brackets say. "
                "Name it NAME to replace, NAME_shift to add, or NAME_factor to multiply."
            )


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", title.lower())


def _speaks_of_a_move(title: str) -> bool:
    is_other_name = any(key(title) in others.split() for others in _MOVE_NAMES.values())
    return is_other_name or key(title).endswith(_MOVING_ENDS) or not _MOVING_WORDS.isdisjoint(_words(title))


def _is_number(cell: Cell) -> bool:
    try:
        return not math.isnan(cells.parse_number(_without_points(cell), marks={"."}))
    except ValueError:
        return False
