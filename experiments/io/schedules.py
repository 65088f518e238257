"""Files of one day's market, which any command may take beside its main table: zero rates, and cash dividends."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.io import cells, remarks
from experiments.io.cells import Cell
from experiments.io.columns import Columns, open_beside
from experiments.io.headings import check_headings
from experiments.io.names import COMMON, DATES
from experiments.io.pairs import Dividends, curve_through
from experiments.io.reading import Reading
from experiments.io.table import Role, key
from experiments.io.tenors import DAYS_A_YEAR, LONGEST_YEARS, parse_tenor
from experiments.io.underlyings import check_payer
from experiments.io.wide_rates import as_long
from fom.curve import Curve
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import MOST_DATES

_MOST_ROWS = 10 * MOST_DATES  # a file may also hold the past
RATES = Role("rates", usual_columns="maturity and rate", most_rows=_MOST_ROWS, tenors_head_columns=True)
DIVIDENDS = Role("dividends", usual_columns="ex_date and amount", most_rows=_MOST_ROWS)

_RATE_NAMES = {
    "maturity": COMMON["maturity"].replace(" tenor", "") + " time year maturities months maturitymonths",
    "days": COMMON["days"] + " day termdays tenordays",
    "expiry": COMMON["expiry"] + " enddate pillardate",
    "tenor": "term period pillar tenors tenoryears termyears tenormonths termmonths",
    "date": "dates",
    "rate": COMMON["rate"] + " rates zero zerorate zerorates zeroyield zerocouponrate spotrate yield ratepct",
    "currency": "ccy curve curvename",
}
_DIVIDEND_NAMES = {
    "ex_date": "exdividenddate exdivdate exdividend exdiv exeffdate exdt exday",
    "time": "t years maturity tenor",
    "days": "",
    "date": "dates dividenddate",
    "amount": "dividend dividends div cash cashamount cashdividend cashdividends dividendamount divamount "
    "amountpershare dividendpershare dps grossamount value",
    "ticker": "symbol underlying stock isin ric security",
}
# The columns that may say when, best first. A bare `date` is last, since beside another it is that of the quote.
_RATE_TIMES = ("maturity", "days", "expiry", "tenor", "date")
_DIVIDEND_TIMES = ("ex_date", "time", "days", "date")
_NOTES = ("comment", "comments", "note", "notes", "source", "description", "name", "id")
_LATEST_LIKELY_START = 10  # years: a file that starts later more likely counts in days or months


class Schedules(NamedTuple):
    """What --rates and --dividends hold. Each is None where there is no such file."""

    rates: Curve | None = None
    dividends: Dividends | None = None


def read_schedules(main: Columns, reading: Reading, rates: Path | None, dividends: Path | None) -> Schedules:
    """The files beside the table `main`, as of its date. `reading` holds the flags for them all."""
    if rates is None and dividends is None:
        return Schedules()
    reading = replace(main.for_other_files(reading), date=_only_date(main))
    return Schedules(
        None if rates is None else read_rates(rates, reading),
        None if dividends is None else read_dividends(dividends, reading, main),
    )


def read_rates(path: Path, reading: Reading) -> Curve:
    """Continuously compounded zero rates. Dates and tenors count from `reading.date`."""
    columns = as_long(open_beside(path, _RATE_NAMES, reading, RATES))
    when = _time_column(columns, _RATE_TIMES)
    columns.require("rate")
    _require_one(columns, "currency")
    check_headings(columns, [when, "rate"])
    times = _years(columns, when)
    rates = columns.rates("rate")
    columns.fail(np.isnan(rates), "rate is empty.")
    columns.fail(times < 0, lambda row: f"{when} is {columns.raw(when)[row]!r}, which is before today.")
    _raise_first_fault(columns, np.ones(columns.size, dtype=bool))
    for first, second, repeat in _repeats(columns, when, times, np.arange(columns.size)):
        if rates[first] != rates[second]:
            raise ValueError(f"{repeat}, with another rate. Keep one of them.")
        warn_caller(f"{repeat}, with the same rate.")
    if not (times > 0).any():
        raise ValueError(f"{path}: there is a header, but no rate for a time after today.")
    _check_times(columns, when, times[times > 0])
    _warn_of_unread(columns)
    return curve_through(zip(times.tolist(), rates.tolist()))


def read_dividends(path: Path, reading: Reading, book: Columns | None = None) -> Dividends:
    """The dividends to come after `reading.date`. One that goes ex on that day has left the spot already."""
    columns = open_beside(path, _DIVIDEND_NAMES, reading, DIVIDENDS)
    when = _time_column(columns, _DIVIDEND_TIMES)
    columns.require("amount")
    _require_one(columns, "ticker")
    if book is not None:
        check_payer(columns, book)
    check_headings(columns, [when, "amount"])
    times = _years(columns, when)
    amounts = columns.numbers("amount")
    columns.fail(np.isnan(amounts), "amount is empty.")
    columns.fail(amounts < 0, lambda row: f"amount is {amounts[row]:g}, but it cannot be negative.")
    is_past = times <= 0
    _raise_first_fault(columns, ~is_past)
    to_come = np.flatnonzero(~is_past & (amounts > 0))
    for _, _, repeat in _repeats(columns, when, times, to_come):
        raise ValueError(f"{repeat}. Remove a repeated row, or add up two dividends of one day.")
    if len(to_come) == 0:
        warn_caller(f"{path}: no dividend goes ex after today, so none is paid.")
        return ()
    _check_times(columns, when, times[to_come])
    _warn_of_unread(columns)
    return tuple(sorted(zip(times[to_come].tolist(), amounts[to_come].tolist())))


def _only_date(main: Columns) -> datetime.date | None:
    days = main.todays()
    dates = [datetime.date.fromordinal(int(day)) for day in np.unique(days[np.isfinite(days)])]
    if len(dates) > 1:
        raise ValueError(
            f"{main.table.source}: its rows have dates from {dates[0]} to {dates[-1]}, but a file of rates or "
            "dividends counts from one day. Give each date's rows a file of their own."
        )
    return dates[0] if dates else None


def _time_column(columns: Columns, names: Sequence[str]) -> str:
    """The one that --column names, or else the best that can be used."""
    present = [name for name in names if name in columns]
    if not present:
        columns.require(names[0])
    mapped = [name for name in present if name in columns.reading.columns]
    usable = [name for name in present if columns.reading.date or name not in DATES]
    return (mapped or usable or present)[0]


def _require_one(columns: Columns, name: str) -> None:
    first_rows: dict[str, int] = {}
    for row, text in enumerate(columns.words(name)):
        if text:
            first_rows.setdefault(text, row)
    if len(first_rows) > 1:
        first, second, *_ = first_rows.values()
        raw = columns.raw(name)
        raise ValueError(
            f"{columns.place(second)}: {columns.title(name)} is {raw[second]!r} after {raw[first]!r}, "
            "but the file serves every option. Keep the rows of one."
        )


def _warn_of_unread(columns: Columns) -> None:
    """A column such as `unit` or `compounding` may say what the numbers mean. Notes, dates and currencies do not."""

    def is_plain(cell: Cell) -> bool:
        return not cells.word(cell) or cells.looks_like_date(cell) or remarks.is_money(str(cell))

    unread = [
        repr(title)
        for place, title in columns.unexplained().items()
        if title and key(title) not in _NOTES and not all(map(is_plain, set(columns.table.cells[:, place])))
    ]
    if unread:
        warn_caller(f"{columns.table.source}: not read, and so without effect: {', '.join(unread)}.")


def _years(columns: Columns, name: str) -> Vector:
    """From today to each row's time, which is a tenor, a date or a number."""
    today = columns.reading.today()
    day_first = columns.day_first(name)
    a_year = columns.a_year(name)
    if name not in DATES:
        columns.warn_of_remark(name)

    def parser(cell: Cell) -> float:
        if tenor := parse_tenor(cell):
            return tenor.years(today)
        if name in DATES or cells.looks_like_date(cell):
            date = cells.parse_date(cell, day_first)
            if date is None:
                return np.nan
            if today is None:
                raise ValueError("but a date needs today's date. Give it with --date")
            return (date - today).days / DAYS_A_YEAR
        if "%" in str(cell):
            raise ValueError("in percent, but it must be a time")
        try:
            return cells.parse_number(cell, columns.marks) / a_year
        except cells.Ambiguous:
            raise
        except ValueError:
            raise ValueError("which is not a number, a tenor such as 3M, or a date") from None

    years = columns.parse(name, parser, np.nan, float)
    columns.fail(np.isnan(years), f"{name} is empty.")
    columns.fail(
        years > LONGEST_YEARS,
        lambda row: (
            f"{name} is {columns.raw(name)[row]!r}, which is over {LONGEST_YEARS} years away. "
            "Name the column days or date if it holds those."
        ),
    )
    return years


def _raise_first_fault(columns: Columns, matters: Vector) -> None:
    """A book can do without a bad row, but here each one changes every price."""
    for row in sorted(columns.faults):
        if matters[row]:
            raise ValueError(f"{columns.place(row)}: {columns.faults[row]}")


def _repeats(columns: Columns, name: str, times: Vector, rows: Vector) -> Iterator[tuple[int, int, str]]:
    """Each two of `rows` that have one time, and the start of a message that says so."""
    first_rows: dict[float, int] = {}
    for row in rows.tolist():
        first = first_rows.setdefault(times[row], row)
        if first != row:
            cell = columns.raw(name)[row]
            yield first, row, f"{columns.place(row)}: {name} is {cell!r}, the time of line {columns.table.lines[first]}"


def _check_times(columns: Columns, name: str, times: Vector) -> None:
    source = columns.table.source
    if len(times) > MOST_DATES:
        raise ValueError(f"{source}: there are {len(times):,} times, but the limit is {MOST_DATES:,}.")
    if times.min() > _LATEST_LIKELY_START:
        warn_caller(
            f"{source}: the first {name} is {times.min():g} years away. Name the column days if it holds those."
        )
