"""Each quote's time to expiry, from years, days, a date, a symbol, a tenor or a flag: the first that a row has."""

import datetime
from typing import NamedTuple

import numpy as np

from experiments.io import cells
from experiments.io.cells import Cell
from experiments.io.columns import Columns
from experiments.io.tenors import DAYS_A_YEAR, Tenor, parse_tenor, units_a_year
from experiments.quotes.layout.moments import Moment, parse_moment
from experiments.quotes.layout.names import TIMES
from experiments.quotes.layout.titles import is_date, loose_number
from experiments.quotes.meaning.chain import Chain, Moments
from experiments.quotes.meaning.settlement import hours_of
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_LONGEST_LIKELY_YEARS = 50  # whole numbers that go beyond this are likelier to be days
_LEAST_SERIAL = 20_000  # a spreadsheet's number for a date is above this


class Fallback(NamedTuple):
    """What --maturity or --expiry gives the rows that have no time of their own."""

    years: float = np.nan
    tenor: Tenor | None = None
    expiry: Moment = Moment()

    @property
    def flag(self) -> str | None:
        if not np.isnan(self.expiry.day):
            return "--expiry"
        return "--maturity" if self.tenor or not np.isnan(self.years) else None


class Lifetimes(NamedTuple):
    years: Vector
    extra_years: Vector  # the part that is due to the hours of quote and settlement
    basis: Vector  # in words: how the time was counted


def lifetimes(chain: Chain, columns: Columns, fallback: Fallback, terms: list[Vector]) -> Lifetimes:
    """Actual/365. `terms` holds the columns that tell the options of one expiry apart."""
    source = columns.table.source
    if not (any(name in columns for name in TIMES) or any(chain.contract) or fallback.flag):
        raise ValueError(
            f"{source}: no column holds a maturity, days or an expiry. Map one, as with --column expiry=NAME; or if "
            "all the quotes share one, give --expiry YYYY-MM-DD or --maturity YEARS. "
            f"The columns are {', '.join(columns.table.header)}."
        )
    years = _bare(columns, "maturity") / units_a_year(columns.title("maturity"))
    _refuse_days_as_years(columns, years)
    days = _bare(columns, "days")
    is_counted = ~np.isnan(years) | ~np.isnan(days)
    tenors = np.full(columns.size, None, dtype=object)
    for name in TIMES:
        tenors = np.where(tenors.astype(bool), tenors, columns.parse(name, parse_tenor, None))
    has_tenor = tenors.astype(bool)
    expiry = _expiries(chain, columns, needed=~is_counted & ~has_tenor)

    is_open = ~is_counted & ~has_tenor & np.isnan(expiry.day)
    if fallback.flag and not is_open.any():
        warn_caller(f"{source} has its own maturity or expiry in every row, so {fallback.flag} is not used.")
    years[is_open] = fallback.years
    expiry = Moments(*(np.where(is_open, given, own) for given, own in zip(fallback.expiry, expiry)))
    for row in np.flatnonzero(is_open):
        tenors[row] = fallback.tenor

    # Days with a fraction have the hours in them already.
    counts_hours = np.isnan(years) & (np.isnan(days) | (np.nan_to_num(days) % 1 == 0).all())
    days = np.where(np.isnan(days), expiry.day - chain.day, days)
    expiry = expiry._replace(day=np.where(np.isnan(expiry.day), chain.day + days, expiry.day))
    counts_hours &= ~np.isnan(days)
    hours = hours_of(chain, columns, expiry, [days, years, *terms])
    extra = np.where(counts_hours, hours.extra_days, 0.0)
    years = np.where(np.isnan(years), (days + extra) / DAYS_A_YEAR, years)
    for row in np.flatnonzero(np.isnan(years) & tenors.astype(bool)):
        today = None if np.isnan(chain.day[row]) else datetime.date.fromordinal(int(chain.day[row]))
        years[row] = tenors[row].years(today)

    columns.fail(np.isnan(years) & (chain.date_fault != ""), lambda row: chain.date_fault[row])
    lacks_date = np.isnan(years) & ~np.isnan(expiry.day)
    if lacks_date.any() and np.isnan(years).all() and not any(chain.date_fault[lacks_date]):
        raise ValueError(f"{source}: an expiry needs today's date. Give it with --date YYYY-MM-DD.")
    columns.fail(lacks_date, "its date is empty, and an expiry needs one. Give --date YYYY-MM-DD.")
    columns.fail_if_too_long(years)
    columns.fail(np.isnan(years), "maturity is empty.")
    columns.fail(years <= 0, "it has expired: its maturity is not above 0.")
    return Lifetimes(years, extra / DAYS_A_YEAR, np.where(counts_hours, hours.basis, "as it is given"))


def _bare(columns: Columns, name: str) -> Vector:
    """The cells that are neither tenors nor dates, as numbers."""
    is_other = columns.parse(name, lambda cell: bool(parse_tenor(cell)) or cells.looks_like_date(cell), False, bool)
    return columns.numbers(name, raw=np.where(is_other, "", columns.raw(name)))


def _refuse_days_as_years(columns: Columns, years: Vector) -> None:
    stated = years[~np.isnan(years)]
    if "maturity" in columns.reading.columns or not len(stated):
        return
    if (stated % 1 == 0).all() and stated.max() > _LONGEST_LIKELY_YEARS:
        likely = "expiry" if stated.min() > _LEAST_SERIAL else "days"
        raise ValueError(
            f"{columns.table.source}: {columns.title('maturity')} runs up to {stated.max():g}, which is too long for "
            f"years. Say what it holds, as with {columns.mapping(likely, 'maturity')}."
        )


def _expiries(chain: Chain, columns: Columns, needed: Vector) -> Moments:
    """From a column of dates, or else from the symbols. A bad cell matters only where the expiry is `needed`."""
    by_symbol = np.array([own.expiry.toordinal() if own else np.nan for own in chain.contract])
    needed = needed & np.isnan(by_symbol)
    holds_date = columns.parse("maturity", cells.looks_like_date, False, bool)
    written = np.where(holds_date & ~columns.filled("expiry"), columns.raw("maturity"), columns.raw("expiry"))
    _refuse_counts_as_dates(columns, written[needed & chain.is_quote])

    def strict(cell: Cell) -> Moment:
        return parse_moment(cell, columns.reading.day_first)

    def lenient(cell: Cell) -> Moment:
        try:
            return strict(cell)
        except ValueError:
            return Moment()

    columns.parse("expiry", strict, Moment(), raw=np.where(needed, written, ""))
    found = Moments.of(columns.parse("expiry", lenient, Moment(), raw=written))
    return found._replace(day=np.where(np.isnan(found.day), by_symbol, found.day))


def _refuse_counts_as_dates(columns: Columns, written: Vector) -> None:
    distinct = set(written)
    numbers = [number for cell in distinct if (number := loose_number(cell)) is not None]
    if numbers and max(numbers) < _LEAST_SERIAL and not any(map(is_date, distinct)):
        raise ValueError(
            f"{columns.table.source}: {columns.title('expiry')} holds numbers such as {max(numbers):g}, and not "
            f"dates. Say what they count: {columns.mapping('days', 'expiry')} for days, or "
            f"{columns.mapping('maturity', 'expiry')} for years."
        )
