"""The hours that a count of whole days misses: the time of the quote, and the time of the settlement."""

import datetime

import numpy as np

from experiments.calibration.reading.chain import Chain, Moments
from experiments.io.columns import Columns
from experiments.io.quotes import roots
from experiments.io.quotes.moments import HOURS_A_DAY, new_york_offset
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


def extra_days(chain: Chain, columns: Columns, expiry: Moments, contracts: list[Vector]) -> Vector:
    """To add to the days between the two dates. With no clock, a quote is of the hour at which its market closes.

    `contracts` holds the columns that tell one option from another.
    """
    is_coin = chain.is_coin
    is_us = ~is_coin & (chain.contract.astype(bool) | np.isin(chain.underlying, list(roots.US_INDICES)))
    close = np.where(is_coin, _COIN_SETTLEMENT, _CLOSE)
    quoted_at = _local_hours(Moments(chain.day, chain.hour, chain.utc_offset), is_coin, is_us)
    quoted_at = _by_snapshot(chain, quoted_at, contracts)

    is_late = is_us & (expiry.day % 7 == _SATURDAY) & (expiry.day <= _LAST_SATURDAY_EXPIRY)
    last_day = np.where(is_late, expiry.day - 1, expiry.day)
    stated = np.where(np.isnan(quoted_at), np.nan, _local_hours(expiry, is_coin, is_us))
    settled_at = np.where(np.isnan(stated), close, stated)
    settled_at = np.where(_settles_at_the_open(chain, columns, last_day), _OPEN, settled_at)
    hours = settled_at - np.where(np.isnan(quoted_at), close, quoted_at)
    return hours / HOURS_A_DAY - np.where(is_late, 1, 0)


def _local_hours(moments: Moments, is_coin: Vector, is_us: Vector) -> Vector:
    """A time with no zone is the exchange's. So is one in a zone other than UTC, unless the exchange is known."""
    days, day_of_row = np.unique(moments.day, return_inverse=True)
    new_york = np.array([new_york_offset(day) for day in days])[day_of_row]
    exchange = np.where(is_us | (moments.utc_offset == 0), new_york, moments.utc_offset)
    exchange = np.where(is_coin, 0.0, exchange)
    return moments.hour + np.nan_to_num(exchange - moments.utc_offset)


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
    dates = (np.nan_to_num(expiry, nan=_UNIX_EPOCH) - _UNIX_EPOCH).astype(int).astype("M8[D]")
    day_of_month = (dates - dates.astype("M8[M]")).astype(int) + 1
    first, last = _THIRD_WEEK
    is_monthly = (expiry % 7 == _FRIDAY) & (first <= day_of_month) & (day_of_month <= last)
    by_name = np.isin(chain.name, morning_roots) & (is_monthly | names_are_roots)
    by_root = np.where(chain.root == "", by_name, np.isin(chain.root, morning_roots))
    stated = columns.words("am_settlement")
    return np.where(stated == "", by_root, np.isin(stated, ("1", "true", "yes", "y", "am")))
