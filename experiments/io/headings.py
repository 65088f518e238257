"""What a table's headings say about its numbers that is not understood: in a title, around the header, or further down.

A book, scenarios, rates and dividends are held to this, as nothing else in them could show a wrong unit.
"""

from collections.abc import Sequence

from experiments.io import remarks
from experiments.io.columns import Columns
from experiments.io.names import DATES, PAIRS, TEXT
from experiments.io.table import key
from fom.support.caller import warn_caller


def check_headings(columns: Columns, names: Sequence[str] | None = None, remedy: str = "") -> None:
    """`names` are the columns that are used, by default all. `remedy` says how to put a title right."""
    wordy = {*TEXT, *DATES} - set(PAIRS)
    numeric = [name for name in names or columns.places if name not in wordy]
    for name in numeric:
        _refuse_remark(columns, name, remedy or "Convert the numbers if need be, and take that out of the title")
    if numeric:
        _refuse_a_second_header(columns, numeric[0])
    if not columns.reading.units:
        _warn_of_units_elsewhere(columns, numeric)


def _refuse_remark(columns: Columns, name: str, remedy: str) -> None:
    unknown = columns.unknown_remark(name)
    if not unknown or name in columns.reading.columns:
        return
    if unknown in ("cent", "cents", "pence", "gbx"):
        remedy = f"To divide the numbers by 100, add --unit {columns.role.qualified(name)}=percent"
    raise ValueError(
        f"{columns.table.source}: the column {columns.title(name)!r} would be read as {name}, but its {unknown!r} is "
        f"not understood. {remedy}. To read it as it stands, add {columns.mapping(name, name)}."
    )


def _refuse_a_second_header(columns: Columns, name: str) -> None:
    """The rows below it would be read under the first one's names. The column `name` shows where to look."""
    table = columns.table
    names = {other: own for own, others in columns.names.items() for other in (key(own), *others.split())}
    first = [names.get(key(title)) for title in table.header]
    for row, cell in enumerate(columns.raw(name)):
        if isinstance(cell, str) and cell[:1].isalpha() and key(cell) in names:
            second = [names.get(key(str(title))) for title in table.cells[row]]
            if sum(map(bool, second)) > 1 and second != first:
                raise ValueError(
                    f"{columns.place(row)}: a second header starts here, with other columns than the first. "
                    "Give each table a file of its own."
                )


def _warn_of_units_elsewhere(columns: Columns, numeric: Sequence[str]) -> None:
    """A line such as `Amounts in cents`, or a row of units, is no part of a title."""
    table = columns.table
    under_titles = table.cells[:1, [columns.places[name] for name in numeric]]
    for cell in (cell for row in (*table.titles, *under_titles) for cell in row):
        if isinstance(cell, str) and remarks.states_a_size(cell):
            warn_caller(
                f"{table.source}: {cell[:60]!r} is not read, since a unit counts only in a column's title or beside a "
                "number. Put it there, or give --unit."
            )
            return
