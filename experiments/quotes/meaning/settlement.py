"""The hours that a count of whole days misses: the time of the quote, and the time of the settlement."""

import datetime
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from experiments.io import roots
from experiments.io.columns import Columns
from experiments.io.table import key
from experiments.quotes.layout.moments import HOURS_A_DAY, new_york_offset
from experiments.quotes.meaning.chain import Chain, Moments
from fom.support.arrays import Vector, groups
from fom.support.caller import warn_caller

_OPEN = 9.5  # hours, on the exchange's clock
_CLOSE = 16.0
_COIN_SETTLEMENT = 8.0  # in UTC
_FRIDAY = 5  # a day's number modulo 7
_SATURDAY = 6
_THIRD_WEEK = (15, 21)  # days of the month
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
# Until then, listed options expired on the day after their last trade.
_LAST_SATURDAY_EXPIRY = datetime.date(2015, 12, 31).toordinal()


class Hours(NamedTuple):
    extra_days: Vector  # to add to the days between the two dates
    basis: Vector  # in words: between which hours that counts, and which of them are assumed


def at_last_close(chain: Chain) -> Chain:
    """A table that was saved at a weekend shows Friday's close. One that counts its days has counted from its date."""
    hours = _on_clock(Moments(chain.day, chain.hour, chain.utc_offset), _new_york(chain.day))
    day = chain.day + hours // HOURS_A_DAY
    since_friday = (day - _FRIDAY) % 7
    is_shut = chain.is_us & (chain.hour > 0) & np.isin(since_friday, (1, 2))
    if not is_shut.any() or any(name in chain.long.columns() for name in ("days", "maturity")):
        return chain
    friday = day - since_friday
    warn_caller(
        f"{chain.long.table.source}: its time falls on a weekend, so the quotes are taken to be those of the close on "
        f"Friday, {datetime.date.fromordinal(int(friday[is_shut][0]))}."
    )
    return replace(chain, day=np.where(is_shut, friday, chain.day), hour=np.where(is_shut, np.nan, chain.hour))


def hours_of(chain: Chain, columns: Columns, expiry: Moments, contracts: list[Vector]) -> Hours:
    """With no clock, a quote is of the hour at which its market closes.

    `contracts` holds the columns that tell one option from another.
    """
    is_coin = chain.is_coin
    is_us = chain.is_us
    close = np.where(is_coin, _COIN_SETTLEMENT, _CLOSE)
    # Midnight stands for a plain date. But coins trade then, unless their expiries are written in the same way.
    has_time = (chain.hour > 0) | (is_coin & (expiry.hour != 0))
    quote = Moments(chain.day, np.where(has_time, chain.hour, np.nan), chain.utc_offset)
    expiry = expiry._replace(hour=np.where(expiry.hour > 0, expiry.hour, np.nan))

    # A time in UTC does not tell the exchange. It is taken for New York only from the hour at which that opens.
    in_utc = (chain.utc_offset == 0) & ~is_coin & ~is_us
    quoted_at = _by_snapshot(chain, _on_clock(quote, _exchange(chain, chain.day)), contracts)
    is_elsewhere = in_utc & (chain.is_abroad | (quoted_at % HOURS_A_DAY < _OPEN))
    quoted_at[is_elsewhere & np.isnan(expiry.hour + expiry.utc_offset)] = np.nan

    is_late = is_us & (expiry.day % 7 == _SATURDAY) & (expiry.day <= _LAST_SATURDAY_EXPIRY)
    # Options that settle in the morning stop trading the day before.
    is_early = key(columns.title("expiry")).startswith("lasttrad") & (expiry.day % 7 != _FRIDAY)
    at_the_open = _settles_at_the_open(chain, columns, expiry.day - is_late + is_early)
    stated = np.where(np.isnan(quoted_at) | at_the_open, np.nan, _on_clock(expiry, _exchange(chain, expiry.day)))
    usual = np.where(at_the_open, _OPEN, close)
    hours = np.where(np.isnan(stated), usual, stated) - np.where(np.isnan(quoted_at), close, quoted_at)
    in_new_york = is_us | (in_utc & ~np.isnan(quoted_at))
    clock = np.select([is_coin, in_new_york], ["UTC", "New York's clock"], "the exchange's clock")
    return Hours(
        extra_days=hours / HOURS_A_DAY - is_late + (is_early & at_the_open),
        basis="from " + _said(quoted_at, close) + " to " + _said(stated, usual) + " by " + clock.astype(object),
    )


def _said(stated: Vector, usual: Vector) -> Vector:
    @cache
    def text(minutes: int, is_assumed: bool) -> str:
        return f"{minutes // 60 % HOURS_A_DAY:02}:{minutes % 60:02}{' (assumed)' if is_assumed else ''}"

    minutes = np.round(60 * np.where(np.isnan(stated), usual, stated)).astype(int)
    return np.array(list(map(text, minutes.tolist(), np.isnan(stated).tolist())), dtype=object)


def _new_york(days: Vector) -> Vector:
    distinct, day_of_row = np.unique(days, return_inverse=True)
    return np.array([new_york_offset(day) for day in distinct])[day_of_row]


def _exchange(chain: Chain, days: Vector) -> Vector:
    """Its hours ahead of UTC on those days. Where it is not known, a quote's zone other than UTC is the exchange's."""
    offset = np.where(chain.is_us | (chain.utc_offset == 0), _new_york(days), chain.utc_offset)
    return np.where(chain.is_coin, 0.0, offset)


def _on_clock(moments: Moments, offset: Vector) -> Vector:
    """A time with no zone is on that clock already."""
    return moments.hour + np.nan_to_num(offset - moments.utc_offset)


def _by_snapshot(chain: Chain, hours: Vector, contracts: list[Vector]) -> Vector:
    """A day's quotes share their median time, so that an expiry has one maturity, unless they repeat through it."""
    hours = hours.copy()
    timed = np.flatnonzero(~np.isnan(hours))
    for group in groups([np.nan_to_num(chain.day[timed])], len(timed)):
        rows = timed[group]
        options = groups([np.nan_to_num(column[rows]) for column in contracts], len(rows))
        if np.ptp(hours[rows]) > 0 and len(rows) >= 2 * len(options):
            warn_caller(
                f"{chain.long.table.source}: options are quoted at several times of one day, and all are fitted as "
                "one. To fit one time, keep only its rows."
            )
        else:
            hours[rows] = np.median(hours[rows])
    return hours


def _settles_at_the_open(chain: Chain, columns: Columns, expiry: Vector) -> Vector:
    """The root says so. A file that names only the index is taken to list its monthly options on third Fridays."""
    morning_roots = list(roots.SETTLED_AT_THE_OPEN)
    names_are_roots = len(set(chain.name[chain.is_quote])) > len(set(chain.underlying[chain.is_quote]))
    # A chain that goes on past a third Friday without listing it has had that expiry moved by a holiday.
    listed = expiry[~np.isnan(expiry)]
    is_moved = _is_third_friday(expiry + 1) & ~np.isin(expiry + 1, listed) & (expiry < listed.max(initial=0))
    is_morning = _is_third_friday(expiry) | is_moved | (chain.underlying == "VIX") | names_are_roots
    by_name = np.isin(chain.name, morning_roots) & is_morning
    by_root = np.where(chain.root == "", by_name, np.isin(chain.root, morning_roots))
    stated = columns.words("am_settlement")
    return np.where(stated == "", by_root, np.isin(stated, ("1", "true", "yes", "y", "am")))


def _is_third_friday(days: Vector) -> Vector:
    dates = (np.nan_to_num(days, nan=_UNIX_EPOCH) - _UNIX_EPOCH).astype(int).astype("M8[D]")
    day_of_month = (dates - dates.astype("M8[M]")).astype(int) + 1
    first, last = _THIRD_WEEK
    return (days % 7 == _FRIDAY) & (first <= day_of_month) & (day_of_month <= last)
