"""The misfit of each expiry: over its whole smile, and at the money, where options trade."""

from typing import NamedTuple

import numpy as np

from experiments.io.tenors import DAYS_A_YEAR
from experiments.quotes.quotes import Quotes
from fom.support.arrays import Vector, groups

POINT = 0.01  # of vol
LAST_DAYS = 14  # within these, events and jumps set the vol, and no diffusion is expected to follow it
_EXPIRY_DECIMALS = 6  # of a year: maturities that agree so far are one expiry
_LEAST_VOLS_A_POINT = 10  # where the vol is lower than so many points, a miss counts for more in proportion


class Expiry(NamedTuple):
    """A row of the misfit by expiry. The figures at the money are NaN if no quote is within a deviation of it."""

    days: float
    quotes: int
    rmse_vol: float
    atm_vol: float  # the market's
    atm_residual: float  # model less market

    @property
    def miss(self) -> float:
        """At the money, in points of vol, or in tenths of the vol if those are smaller."""
        return abs(self.atm_residual) / min(POINT, self.atm_vol / _LEAST_VOLS_A_POINT)

    def describe(self) -> str:
        return f"at {self.days:g} days, {self.atm_vol + self.atm_residual:.1%} for the market's {self.atm_vol:.1%}"


def days_of(quotes: Quotes) -> Vector:
    """To a tenth, as they are shown, so that a rounded maturity or a year of 365.25 days still gives whole ones."""
    return np.round(DAYS_A_YEAR * quotes.maturity, 1)


def log_moneyness(quotes: Quotes) -> Vector:
    return np.log(quotes.strike / quotes.forward)


def smiles_of(quotes: Quotes) -> list[Vector]:
    """The rows of each expiry, by rising moneyness."""
    moneyness = log_moneyness(quotes)
    expiries = groups([np.round(quotes.maturity, _EXPIRY_DECIMALS)], len(quotes))
    return [rows[np.argsort(moneyness[rows])] for rows in expiries]


def standardised_moneyness(quotes: Quotes) -> Vector:
    """log(strike / forward) / (vol √maturity), at the vol at the money: a tick inflates a far quote's own vol."""
    moneyness = log_moneyness(quotes)
    deviation = np.sqrt(quotes.maturity)
    for rows in smiles_of(quotes):
        deviation[rows] *= np.interp(0.0, moneyness[rows], quotes.vol[rows])
    return moneyness / deviation


def by_expiry(quotes: Quotes, residuals: Vector) -> list[Expiry]:
    """At the money is at the forward, linearly between the quotes on either side of it."""
    moneyness = log_moneyness(quotes)
    is_near = np.abs(moneyness) <= quotes.vol * np.sqrt(quotes.maturity)
    days = days_of(quotes)

    def at_the_money(values: Vector, rows: Vector) -> float:
        near = rows[is_near[rows]]
        return float(np.interp(0.0, moneyness[near], values[near])) if len(near) else np.nan

    return [
        Expiry(
            days=float(days[rows[0]]),
            quotes=len(rows),
            rmse_vol=rms(residuals[rows]),
            atm_vol=at_the_money(quotes.vol, rows),
            atm_residual=at_the_money(residuals, rows),
        )
        for rows in smiles_of(quotes)
    ]


def rms(values: Vector) -> float:
    return float(np.sqrt(np.mean(values**2)))


def rmse_atm(expiries: list[Expiry]) -> float:
    """Over the expiries that have quotes near the money, or NaN if none has."""
    residuals = [expiry.atm_residual for expiry in expiries if expiry.atm_vol > 0]
    return rms(np.array(residuals)) if residuals else np.nan


def judged(expiries: list[Expiry]) -> list[Expiry]:
    """Those that a fit must meet at the money: the ones beyond the last days, or all if there are no such."""
    quoted = [expiry for expiry in expiries if expiry.atm_vol > 0]
    return [expiry for expiry in quoted if expiry.days > LAST_DAYS] or quoted


def worst(expiries: list[Expiry]) -> Expiry | None:
    return max(judged(expiries), key=lambda expiry: expiry.miss, default=None)
