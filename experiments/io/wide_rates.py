"""Rates with a date a row and a tenor a column, as the US Treasury publishes its par yields."""

import datetime
from dataclasses import replace

import numpy as np

from experiments.io import cells, remarks
from experiments.io.columns import Columns
from experiments.io.tenors import parse_tenor
from fom.support.caller import warn_caller


def as_long(columns: Columns) -> Columns:
    """Today's rates, a tenor a row. A table that has a column of rates comes back as it is."""
    table = columns.table
    titles = {place: remarks.split(title) for place, title in columns.unexplained().items()}
    tenors = {place: name for place, (name, _) in titles.items() if parse_tenor(name)}
    if "rate" in columns or not tenors or columns.size == 0:
        return columns
    row = _todays_row(columns)
    if row in columns.faults:
        raise ValueError(f"{columns.place(row)}: {columns.faults[row]}")
    units = {titles[place][1] for place in tenors}
    if len(units) > 1:
        raise ValueError(f"{table.source}: the tenors differ in what their brackets say. Give all in one unit.")
    others = [repr(table.header[place]) for place in titles.keys() - tenors.keys() if table.header[place]]
    quoted = [place for place in tenors if cells.word(table.cells[row, place])]  # not every tenor is issued every year
    long = replace(
        table,
        header=["tenor", f"rate {units.pop()}".strip()],
        cells=np.array([[tenors[place], table.cells[row, place]] for place in quoted], dtype=object).reshape(-1, 2),
        lines=np.full(len(quoted), table.lines[row]),
        overlong={},
    )
    reading = replace(columns.reading, columns={})
    as_written = Columns(long, columns.names, reading, {}, columns.role)
    notes = ["a tenor a column is how par yields are published, but they are taken as zero rates"]
    if as_written.unit("rate") is None and (np.abs(as_written.numbers("rate")) >= 1).any():
        reading = replace(reading, units={**reading.units, "rate": "percent"})
        notes.append("in percent")
    unread = f" Not read: {', '.join(others)}." if others else ""
    warn_caller(f"{columns.place(row)}: {', '.join(notes)}, continuously compounded.{unread}")
    return Columns(long, columns.names, reading, {}, columns.role)


def _todays_row(columns: Columns) -> int:
    today = columns.reading.today()
    days = columns.dates("date")
    todays = np.flatnonzero(days == (today.toordinal() if today else np.nan))
    if len(todays) == 1:
        return int(todays[0])
    if columns.size > 1:
        found = f"{len(todays):,} are for {today}" if today else "today's date is not given"
        raise ValueError(
            f"{columns.table.source}: there are {columns.size:,} rows of rates by tenor, and {found}. "
            "Keep one row, or pick one by its date with --date."
        )
    if today and np.isfinite(days[0]):
        warn_caller(
            f"{columns.place(0)}: these are the rates of {datetime.date.fromordinal(int(days[0]))}, not {today}."
        )
    return 0
