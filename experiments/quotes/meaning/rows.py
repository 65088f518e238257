"""One file's columns as a listing."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.io import book
from experiments.io.columns import Columns
from experiments.io.roots import is_european
from experiments.quotes.layout.names import EXOTIC
from experiments.quotes.meaning import units
from experiments.quotes.meaning.chain import Chain
from experiments.quotes.meaning.lifetimes import Fallback, lifetimes
from experiments.quotes.meaning.listing import Listing
from experiments.quotes.meaning.quoted import read_quoted, usual_use
from experiments.quotes.meaning.strikes import strikes
from fom.support.arrays import Vector, groups
from fom.support.caller import warn_caller

_MOST_REPEATS = 1.5  # rows an option: a few repeats are two roots or two exchanges
_SHARED_MARKET = -1  # of the files that hold only calls or only puts, which may be the halves of one chain


class Flags(NamedTuple):
    defaults: Mapping[str, Any]  # by the column that each fills
    fallback: Fallback
    use: str | None
    in_underlying: bool  # the prices are in units of the underlying
    has_cash_dividends: bool


class Listed(NamedTuple):
    listing: Listing
    advance: float  # in years: the most by which the clock has brought an expiry forward


def list_rows(chain: Chain, number: int, flags: Flags, adjusted_roots: Collection[str]) -> Listed:
    """`number` tells this file from the others."""
    columns = chain.long.columns(flags.defaults)
    columns.refuse_misspellings(book.DECISIVE)
    for root in adjusted_roots:
        reason = f"its root, {root}, is an adjusted one: it delivers something else than {root[:-1]} does."
        columns.fail(chain.root_or_name == root, reason)
    spot = _spots(columns)
    forward = columns.numbers("forward")
    strike = strikes(chain, columns, spot, forward)
    payoff = _payoffs(chain, columns)
    times = lifetimes(chain, columns, flags.fallback, [strike, payoff == "call"])
    columns.warn_of_misspellings(("rate", "dividend", "exercise", "weight"))
    rate = columns.rates("rate")
    dividend = columns.rates("dividend", 0.0)
    weight = columns.numbers("weight", 1.0)
    columns.fail(~(weight > 0), "weight is empty, or not above 0.")
    american = _is_american(columns)
    for name in EXOTIC:
        remedy = " Give them with --dividends FILE, and remove the column." if name == "cash_dividends" else ""
        columns.fail(columns.words(name) != "", f"it has {name}, which a fit does not take.{remedy}")

    has_payoffs = bool((payoff != "").any())
    quoted = read_quoted(columns, flags.use or usual_use(columns, has_payoffs), has_payoffs)
    columns.fail((payoff == "") & (not quoted.in_vol), "payoff is empty.")
    _warn_of_exercise(chain, columns, flags, quoted.in_vol)
    has_both_payoffs = {"call", "put"} <= set(payoff)
    listing = Listing(
        file=np.full(columns.size, columns.table.source, dtype=object),
        line=columns.table.lines,
        fault=np.array([columns.faults.get(row, "") for row in range(columns.size)], dtype=object),
        market=np.full(columns.size, number if has_both_payoffs else _SHARED_MARKET),
        day=np.nan_to_num(chain.day),
        payoff=payoff,
        american=american,
        strike=strike,
        maturity=times.years,
        maturity_basis=times.basis,
        spot=spot,
        forward=forward,
        rate=rate,
        dividend=dividend,
        states_dividend=np.full(columns.size, "dividend" in columns),
        on_curve=np.zeros(columns.size, dtype=bool),
        weight=weight,
        low=quoted.low,
        high=quoted.high,
        in_vol=np.full(columns.size, quoted.in_vol),
        is_two_sided=np.full(columns.size, quoted.is_two_sided),
    )
    _warn_of_repeats(listing)
    if not quoted.in_vol:
        known = units.Known(bool(chain.is_coin.any()), flags.in_underlying, are_prices=flags.use is not None)
        units.settle(listing, columns, quoted.names, known)
    return Listed(listing, -float(times.extra_years[listing.sound].min(initial=0.0)))


def _spots(columns: Columns) -> Vector:
    spot = columns.numbers("spot")
    if not np.isnan(spot).all():
        return spot
    mid = 0.5 * (columns.numbers("spot_bid") + columns.numbers("spot_ask"))
    return np.where(mid > 0, mid, np.nan)


def _payoffs(chain: Chain, columns: Columns) -> Vector:
    """A column comes before a symbol, and both before the flag."""
    payoff = columns.words("payoff")
    by_symbol = np.array([own.payoff if own else "" for own in chain.contract], dtype=object)
    is_stated = columns.filled("payoff") & np.isin(payoff, ("call", "put"))
    payoff = np.where(is_stated | (by_symbol == ""), payoff, by_symbol)
    columns.fail(~np.isin(payoff, ("call", "put", "")), lambda row: f"payoff is {payoff[row]!r}, not a call or put.")
    return payoff


def _is_american(columns: Columns) -> Vector:
    exercise = columns.words("exercise", "european")
    columns.fail(
        ~np.isin(exercise, ("european", "american")),
        lambda row: f"exercise is {exercise[row]!r}, but it must be european or american.",
    )
    return exercise == "american"


def _warn_of_repeats(listing: Listing) -> None:
    """They point to a date, an expiry or a name that the file states in a way that was not understood."""
    terms = [column[listing.sound] for column in (listing.day, listing.maturity, listing.strike, listing.sign)]
    rows = int(listing.sound.sum())
    options = len(groups(terms, rows))
    if len(groups([*terms, listing.mid[listing.sound]], rows)) > _MOST_REPEATS * options:
        warn_caller(
            f"{listing.file[0]}: its {rows:,} quotes are on only {options:,} options, and all are fitted as one. If "
            "they are of several dates, expiries, payoffs or underlyings, map the column that says so, as with "
            "--column date=NAME."
        )


def _warn_of_exercise(chain: Chain, columns: Columns, flags: Flags, in_vol: bool) -> None:
    """A name that is not an index's may be a share's. Its vols, unlike its prices, mean much the same either way."""
    if "exercise" in columns.defaults or columns.filled("exercise").any():
        return
    names = set(chain.underlying[chain.is_quote & ~chain.is_coin]) - {""}
    may_be_share = any(not is_european(name) for name in names) if names else flags.has_cash_dividends
    if may_be_share and (not in_vol or any(chain.contract)):
        warn_caller(
            f"{columns.table.source}: the quotes are taken as European, but listed options on shares and funds are "
            "mostly American. Say which with --exercise american or --exercise european."
        )
