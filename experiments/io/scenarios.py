"""A file of scenarios: for each row, how it moves the market and the model."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.io import book, cells, remarks, summaries
from experiments.io.cells import Cell
from experiments.io.columns import HIGHEST_LIKELY_RATE, Columns, open_beside, own_unit
from experiments.io.headings import check_headings
from experiments.io.matching import LIKENESS, column_flag
from experiments.io.reading import Reading
from experiments.io.table import Role, key
from experiments.io.underlyings import check_scenarios
from fom.market import Rates
from fom.model import PARAMETERS
from fom.support.arrays import Number, Vector
from fom.support.caller import warn_caller

MOVABLE = ("spot", *Rates._fields, *PARAMETERS)
MOST_SCENARIOS = 250_000  # one trade's scenarios are priced in one call, so this bounds a worker's memory
SCENARIOS = Role("scenarios", usual_columns="spot_factor and rate_shift", most_rows=MOST_SCENARIOS)

# The end of a column's name, and its usual spellings as keys.
_SUFFIXES = {
    "": ("",),
    "_shift": ("shift", "bump", "shiftbp", "shiftbps", "shiftpct", "shiftpp"),
    "_factor": ("factor", "multiplier"),
}
_MOVE_NAMES = {
    name + suffix: " ".join(stem + end for stem in (name, *book.NAMES[name].split()) for end in ends)
    for name in MOVABLE
    for suffix, ends in _SUFFIXES.items()
}
# The columns that may name a scenario, best first.
_LABEL_NAMES = {"name": "scenario scenarioname label", "id": "scenarioid", "date": "scenariodate"}
_NAMES = _MOVE_NAMES | _LABEL_NAMES | {"underlying": ""}

# Words that mark a column of numbers as an attempt to move something.
_MOVING_WORDS = {*MOVABLE, "rates", "div", "dividends", "vol", "volatility", "variance", "strike", "maturity", "days"}
_MOVING_ENDS = ("shift", "factor", "shock", "bump", "change", "move", "return", "returns", "relative", "log")
_SIGNS_OF_CHANGE = ("δ", "∆", "chg", "±")
_FAR_SPOT_FACTOR = 4.0  # beyond any ordinary stress of the spot, either way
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


def read_scenarios(path: Path, reading: Reading, trades: Columns | None = None) -> Scenarios:
    """For the book `trades`. A bad row is noted in the columns' faults, and a bad file raises."""
    columns = open_beside(path, _NAMES, reading, SCENARIOS)
    check_scenarios(columns, trades)
    _check_unread(columns)
    present = [name for name in _MOVE_NAMES if name in columns]
    check_headings(columns, present, "Name it NAME to replace, NAME_shift to add, or NAME_factor to multiply")
    if not present:
        raise ValueError(
            f"{path}: no column moves anything. Name one NAME, NAME_shift or NAME_factor, where NAME is one of "
            f"{', '.join(MOVABLE)}; or map one with --column {SCENARIOS.qualified('OURS')}=THEIRS."
        )
    if columns.size == 0:
        raise ValueError(f"{path}: there is a header, but no scenario.")
    names = _written_names(columns)
    labels = summaries.labels_of(columns, names, present)
    summaries.fail_named(columns, labels)
    numbers = {name: _numbers(columns, name) for name in present}
    summaries.check_rows(columns, labels, numbers)
    for name, values in numbers.items():
        _refuse_signed_changes(columns, name, values)
    if "spot_factor" in numbers:
        _warn_of_unlikely_factors(columns, numbers["spot_factor"][columns.sound()])

    def filled(name: str, otherwise: float) -> Vector:
        values = numbers.get(name, np.full(columns.size, np.nan))
        return np.where(np.isnan(values), otherwise, values)

    moves = {
        name: Move(level=filled(name, np.nan), factor=filled(f"{name}_factor", 1.0), shift=filled(f"{name}_shift", 0.0))
        for name in MOVABLE
        if any(name + suffix in numbers for suffix in _SUFFIXES)
    }
    numbered = [name or str(number) for number, name in enumerate(names, start=1)]
    return Scenarios(columns, np.array(numbered, dtype=object), moves)


def _written_names(columns: Columns) -> list[str]:
    label = next((name for name in _LABEL_NAMES if name in columns), "name")
    return [cells.word(cell) if isinstance(cell, float) else cell.strip() for cell in columns.raw(label)]


def _numbers(columns: Columns, name: str) -> Vector:
    """A column's fractions, percentages and basis points, with NaN for an empty cell."""
    written = columns.raw(name)
    if name in ("spot", "spot_shift"):
        is_share = columns.parse(name, lambda cell: bool(own_unit(cell)), False, bool)
        columns.fail(
            (is_share | (columns.unit(name) in remarks.PARTS_OF_ONE)) & columns.filled(name),
            lambda row: (
                f"{columns.title(name)} is {str(written[row])[:60]!r}, a share, but it must be an amount. "
                "For a fall of 5%, write 0.95 under spot_factor."
            ),
        )
    if name.removesuffix("_shift") in Rates._fields:
        values = columns.rates(name, highest_likely=HIGHEST_LIKELY_RATE if name in MOVABLE else _LARGEST_LIKELY_SHIFT)
    else:
        values = columns.numbers(name)
    is_unknown = np.isnan(values)
    is_unknown[is_unknown] = [cells.has_content(cell) for cell in written[is_unknown]]  # such as NaN or n/a
    columns.fail(is_unknown, lambda row: f"{name} is {written[row]!r}. Give a number, or for no change an empty cell.")
    return values


def _refuse_signed_changes(columns: Columns, name: str, values: Vector) -> None:
    """+5 and -5% are how people write a change. Under a level or a factor, they put the whole column in doubt."""
    if name.endswith("_shift") or name == "rho" or name in columns.reading.columns:
        return
    is_factor = name.endswith("_factor")
    in_percent = columns.unit(name) == "percent"
    written = columns.raw(name)
    for row in np.flatnonzero(columns.sound()).tolist():
        cell = written[row]
        has_plus = isinstance(cell, str) and cell.lstrip("' ").startswith("+")
        if is_factor and (has_plus or values[row] < 0):
            is_change = in_percent or "%" in str(cell) or 0 <= values[row] < 1
        else:
            is_change = has_plus
        if is_change:
            rewrite = (
                "For a rise of 5%, write 1.05 or 105%" if is_factor else f"To add it, name the column {name}_shift"
            )
            raise ValueError(
                f"{columns.place(row)}: {columns.title(name)} is {cell!r}, whose sign suggests a change, but the "
                f"column {'multiplies' if is_factor else 'replaces'} the book's value. {rewrite}. "
                f"To read it as it stands, add {columns.mapping(name, name)}."
            )


def _warn_of_unlikely_factors(columns: Columns, factors: Vector) -> None:
    """One scenario may halve the spot, but where most do, the column more likely holds returns or percentages."""
    given = factors[np.isfinite(factors)]
    is_far = (given < 1 / _FAR_SPOT_FACTOR) | (given > _FAR_SPOT_FACTOR)
    if len(given) > 0 and is_far.mean() > 0.5 and "spot_factor" not in columns.reading.units:
        warn_caller(
            f"{columns.table.source}: most of {columns.title('spot_factor')} is far from 1, like {given[is_far][0]:g}. "
            "It multiplies the spot: a fall of 5% is 0.95, and not -0.05 or 95."
        )


def _check_unread(columns: Columns) -> None:
    """Refuse a column that seems meant to move something, since the risk would be that of other scenarios."""
    table = columns.table
    read = {key(table.header[place]): table.cells[:, place] for place in columns.places.values()}
    harmless = []
    for place, title in columns.unexplained().items():
        written = table.cells[:, place]
        is_read = key(title) in read and (read[key(title)] == written).all()  # or is the copy of one that is
        if is_read or not any(map(cells.word, written)):
            continue
        near = difflib.get_close_matches(key(title), list(_MOVE_NAMES), n=1, cutoff=LIKENESS)
        if (near or _speaks_of_a_move(title)) and any(map(_is_number, set(written))):
            ours = SCENARIOS.qualified(near[0] if near else "OURS")
            remedy = f"Map it with {column_flag(ours, title)}, or pass over it with {columns.ignoring(place)}."
            if key(title).startswith(("vol", "iv", "impliedvol")) and not key(title).startswith(("volof", "volvol")):
                remedy = "v0 and theta are variances: to move a vol by a factor, put its square under v0_factor."
            raise ValueError(
                f"{table.source}: the column {title!r} is not understood, but seems meant to move something. "
                f"A scenario takes NAME, NAME_shift or NAME_factor, once each, for {', '.join(MOVABLE)}. " + remedy
            )
        harmless.append(repr(title) if title else f"column {place + 1}")
    if harmless:
        warn_caller(f"{table.source}: not read, and so without effect: {', '.join(harmless)}.")


def _speaks_of_a_move(title: str) -> bool:
    is_other_name = any(key(title) in others.split() for others in _MOVE_NAMES.values())
    says_change = any(sign in title.casefold() for sign in _SIGNS_OF_CHANGE)
    return (
        is_other_name
        or says_change
        or key(title).endswith(_MOVING_ENDS)
        or not _MOVING_WORDS.isdisjoint(remarks.words(title))
    )


def _is_number(cell: Cell) -> bool:
    try:
        return not math.isnan(cells.parse_number(remarks.without_scale(str(cell)), marks={"."}))
    except ValueError:
        return False
