"""Grids of vols: a tenor a row and a strike or moneyness a column, or the other way round."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.io.cells import Cell, word
from experiments.io.reading import Reading
from experiments.io.table import Table, key
from experiments.io.tenors import parse_tenor
from experiments.quotes.layout.names import LEVELS, QUOTED, TIMES, name_of
from experiments.quotes.layout.titles import is_date, loose_number

AT_THE_MONEY = ("atm", "atms", "atmf", "atmvol")
_DELTA = re.compile(
    r"\d{1,2}(d|delta|δ)?(rr|bf|fly|str|riskreversal|butterfly)|\d{1,2}(d|delta|δ)(c|p|call|put)|\d{1,2}(delta|δ)"
    r"|(rr|bf|fly|call|put|c|p)\d{1,2}(d|delta|δ)|(rr|bf|fly|delta)\d{1,2}|(10|25)(c|p)"
)
_LABEL_PREFIX = re.compile(r"^(k|t|x|iv|vol|strike)[ _=]*(?=\d)")  # as in K=90, and R's X90
_LEAST_LABELS = 2
_LEAST_LABELS_ALONE = 3  # with no corner before them, two rising numbers are too common to mark a header
_WIDEST_LEVELS = 4.0  # largest over least: the tenors of a surface span more than this, and its strikes less
_WIDEST_LABELS = 2000.0  # from a day to five years
_SAMPLE = 200  # rows that show what a column holds


class _Axes(NamedTuple):
    down: int  # the place of the column that labels the rows
    down_title: str
    across_title: str


def _label(cell: Cell) -> Cell:
    return cell if isinstance(cell, float) else _LABEL_PREFIX.sub("", word(cell))


def _kind(cell: Cell) -> str | None:
    """Of a label: a time, a share of the spot, or a number that may be either or a strike."""
    label = _label(cell)
    if parse_tenor(label) or is_date(label):
        return "time"
    if key(str(label)) in AT_THE_MONEY:
        return "share"
    if loose_number(label) is None:
        return None
    return "share" if "%" in str(label) else "number"


def heads_a_grid(row: Sequence[Cell]) -> bool:
    """Whether a row is some names and then labels of one axis, in order."""
    filled = [cell for cell in row if word(cell)]
    kinds = [_kind(cell) for cell in filled]
    first = next((place for place, kind in enumerate(kinds) if kind), len(kinds))
    labels = [cell for cell, kind in zip(filled, kinds) if kind]
    if len(labels) < _LEAST_LABELS or None in kinds[first : first + len(labels)]:
        return False
    if "time" in kinds:
        return set(kinds) <= {"time", None}
    numbers = np.array([number for cell in labels if (number := loose_number(_label(cell))) is not None])
    is_in_order = bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())
    if not is_in_order or len(labels) < (_LEAST_LABELS if has_corner(row) else _LEAST_LABELS_ALONE):
        return False
    return "number" not in kinds or (len(numbers) > 0 and 0 < numbers.max() <= _WIDEST_LABELS * numbers.min())


def has_corner(row: Sequence[Cell]) -> bool:
    """Whether a row starts with a name or an empty cell, as a row of data does not."""
    return _kind(row[0]) is None


def by_delta(source: str) -> ValueError:
    return ValueError(
        f"{source}: the options are quoted by delta, whose conventions the file does not state: spot or forward "
        "delta, with the premium or without, and which strike is at the money. Convert the deltas to strikes, "
        "and give the columns strike, maturity and implied_vol, with forward or with spot, rate and dividend."
    )


def melted(table: Table, reading: Reading, holds: str) -> Table | None:
    """A row for each cell of a grid, in a column named `holds`. None if the table is no grid."""
    names = [name_of(title, reading) for title in table.header]
    if "strike" not in names and any(_DELTA.fullmatch(key(title)) for title in table.header):
        raise by_delta(table.source)
    across = [place for place, title in enumerate(table.header) if not names[place] and _kind(title)]
    has_quotes = any(name in QUOTED for name in names[1:])  # the corner may well say "Implied vol"
    if has_quotes or len(across) < _LEAST_LABELS or len(across) == len(names):
        return None
    axes = _axes(table, names, across)
    _refuse_a_second_grid(table, axes.down)
    labels = np.array([_label(table.header[place]) for place in across], dtype=object)

    # A row such as Forward gives a figure for each column.
    row_names = [name_of(str(cell), reading) for cell in table.cells[:, axes.down]]
    figures = {str(table.cells[row, axes.down]): table.cells[row, across] for row, n in enumerate(row_names) if n}
    rows = np.flatnonzero([name is None for name in row_names])
    is_filled = np.array([[bool(word(cell)) for cell in row] for row in table.cells[rows][:, across]], dtype=bool)
    row_of, column_of = np.nonzero(is_filled.reshape(len(rows), len(across)))

    header = [axes.down_title if place == axes.down else title for place, title in enumerate(table.header)]
    long = replace(table, header=header).only([place for place in range(len(header)) if place not in across])
    long = long.take(rows[row_of]).with_column(axes.across_title, labels[column_of])
    for title, cells in figures.items():
        long = long.with_column(title, cells[column_of])
    return long.with_column(holds, table.cells[rows[row_of], np.array(across)[column_of]])


def _axes(table: Table, names: list[str | None], across: list[int]) -> _Axes:
    corner = next(place for place in range(len(names)) if place not in across)
    down = next((place for place, name in enumerate(names) if name in (*LEVELS, *TIMES)), corner)
    labels = [table.header[place] for place in across]
    side = table.cells[:_SAMPLE, down].tolist()
    across_kinds = set(map(_kind, labels))
    down_kinds = set(map(_kind, side))
    title = table.header[down]
    # Deltas such as 25D look like tenors.
    if "time" in across_kinds & down_kinds or "delta" in key(title) or _has_deltas(side):
        raise by_delta(table.source)

    if "time" in across_kinds or "share" in down_kinds or names[down] in LEVELS:
        times_run_down = False
    elif "time" in down_kinds or "share" in across_kinds or names[down] in TIMES:
        times_run_down = True
    elif _is_wide(side) != _is_wide(labels):
        times_run_down = _is_wide(side)
    else:
        raise ValueError(
            f"{table.source}: this looks like a grid of vols, but it does not say whether its rows are strikes or "
            "maturities. Name the first column strike, moneyness, maturity or days."
        )
    says_moneyness = any("moneyness" in str(cell).lower() for row in (*table.titles, [title]) for cell in row)
    level = "moneyness" if says_moneyness else "level"
    time = "days" if "day" in title.lower() else "maturity"
    if times_run_down:
        return _Axes(down, title if names[down] in TIMES else time, level)
    return _Axes(down, title if names[down] in LEVELS else level, time)


def _refuse_a_second_grid(table: Table, down: int) -> None:
    """Its cells would be read under the labels of the first."""
    for row, line in zip(table.cells, table.lines):
        if word(row[down]) == word(table.header[down]) and heads_a_grid(row):
            raise ValueError(
                f"{table.source}, line {line}: a second grid starts here, with other labels than the first. "
                "Give each grid a file of its own."
            )


def _has_deltas(labels: Sequence[Cell]) -> bool:
    return any(_DELTA.fullmatch(key(str(cell))) for cell in labels)


def _is_wide(labels: Sequence[Cell]) -> bool:
    numbers = [number for cell in labels if (number := loose_number(_label(cell)))]
    return bool(numbers) and max(numbers) >= _WIDEST_LEVELS * min(numbers)
