"""Headers of several rows, where Calls and Puts span the names of the columns, or stand under them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from experiments.io.cells import Cell, word
from experiments.io.reading import Reading
from experiments.io.table import Table
from experiments.io.tenors import parse_tenor
from experiments.quotes.layout.names import QUOTED, TIMES, name_of
from experiments.quotes.layout.sides import banner, banner_order, payoff_named
from experiments.quotes.layout.titles import is_date, is_number

_MOST_FURTHER_ROWS = 2  # pandas writes three in all: the payoffs, the quotes' names, and the name of the index


def with_one_header(table: Table, reading: Reading) -> Table:
    """The names of all the header's rows in one, with the row of Calls and Puts among the titles."""
    table = _as_wide_as_the_lower_row(table, reading)
    width = len(table.header)
    over = _header_rows([row for row in reversed(table.above) if any(map(word, row))], reading)[::-1]
    under = _header_rows(table.cells[:_MOST_FURTHER_ROWS].tolist(), reading)
    rows = [[*map(str, row), *[""] * width][:width] for row in (*over, table.header, *under)]
    payoffs = next(filter(banner_order, rows), None)
    names = [row for row in rows if row is not payoffs]
    if payoffs is None or _names_a_quote(payoffs, reading) or not any(_names_a_quote(row, reading) for row in names):
        _refuse_expiries_side_by_side(table, reading)
        return table

    is_under_the_names = payoffs is rows[-1]
    header: list[str] = []
    for place, label in enumerate(payoffs):
        written = [row[place].strip() for row in names if word(row[place])]
        if written:
            header.append(next((title for title in written if name_of(title, reading)), written[-1]))
        elif payoff_named(label) and is_under_the_names and header:  # one name spans a call's column and a put's
            header.append(header[-1])
        else:
            header.append(label.strip() if name_of(label, reading) else "")
    body = table.take(np.arange(len(under), len(table.cells)))
    return replace(body, header=header, above=(*table.above, tuple(payoffs)))


def _as_wide_as_the_lower_row(table: Table, reading: Reading) -> Table:
    """An upper row may end at Puts, with no empty cells over the last of the names that it spans."""
    if 0 not in table.overlong or not banner_order(table.header):
        return table
    further = len(table.overlong[0])
    if not _header_rows([[*table.cells[0], *table.overlong[0]]], reading):
        return table
    cells = np.full((len(table.cells), further), "", dtype=object)
    for row, beyond in table.overlong.items():
        cells[row, : len(beyond)] = beyond[:further]
    overlong = {row: beyond[further:] for row, beyond in table.overlong.items() if any(map(word, beyond[further:]))}
    header = [*table.header, *[""] * further]
    return replace(table, header=header, cells=np.column_stack([table.cells, cells]), overlong=overlong)


def _header_rows(rows: Sequence[Sequence[Cell]], reading: Reading) -> list[Sequence[Cell]]:
    """The first of the rows next to the header, as far as they hold names and no data."""
    found = []
    for row in rows[:_MOST_FURTHER_ROWS]:
        texts = [str(cell) for cell in row if word(cell)]
        is_all_names = all(name_of(text, reading) for text in texts)  # unlike a title such as Symbol, SPX
        is_names = (is_all_names or _names_a_quote(texts, reading)) and not any(map(is_date, row))
        if any(map(is_number, row)) or not (is_names or banner_order(row)):
            break
        found.append(row)
    return found


def _names_a_quote(row: Sequence[str], reading: Reading) -> bool:
    return any(name_of(title, reading) in QUOTED for title in row)


def _refuse_expiries_side_by_side(table: Table, reading: Reading) -> None:
    """Names that stand twice would be taken for those of a call and a put."""
    names = [name_of(title, reading) for title in table.header]
    if not table.above or banner(table) or any(name in TIMES for name in names):
        return
    quoted = [title for title, name in zip(table.header, names) if name in QUOTED]
    spanning = table.titles[-1]
    expiries = [str(cell) for cell in spanning if is_date(cell) or parse_tenor(cell)]
    if len(set(quoted)) < len(quoted) and len(set(expiries)) > 1 and len(spanning) <= len(expiries) + 1:
        raise ValueError(
            f"{table.source}: the row above the header sets the expiries {', '.join(expiries)} side by side. "
            "Put them below one another, with a column for the expiry."
        )
