"""read_quotes(): the steps from files and flags to the quotes of one fit."""

import datetime
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.pairs import Dividends
from experiments.io.reading import Reading
from experiments.io.schedules import DIVIDENDS, RATES, read_dividends, read_rates
from experiments.io.table import from_columns
from experiments.io.tenors import DAYS_A_YEAR, parse_tenor
from experiments.quotes.layout.long import load_quotes, long_table
from experiments.quotes.layout.moments import HOURS_A_DAY, Moment, parse_moment
from experiments.quotes.layout.names import PRICES
from experiments.quotes.layout.titles import loose_number
from experiments.quotes.meaning import picking
from experiments.quotes.meaning.chain import Chain, chain_of
from experiments.quotes.meaning.lifetimes import Fallback
from experiments.quotes.meaning.listing import Listing, joined
from experiments.quotes.meaning.quoted import USES
from experiments.quotes.meaning.rows import Flags, list_rows
from experiments.quotes.meaning.screening import screen
from experiments.quotes.meaning.settlement import at_last_close
from experiments.quotes.quotes import Quotes
from fom.curve import Curve, accrued
from fom.market import Market
from fom.support.caller import warn_caller
from fom.support.checks import FINITE, POSITIVE, choice, instance, scalar

MOST_QUOTES = 200_000
_A_SECOND = 3e-8  # in years

Source = str | Path | Mapping[str, Any]


def read_quotes(
    sources: Source | Iterable[Source],
    *,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    rates: str | Path | Curve | None = None,
    dividends: str | Path | Dividends | None = None,
    payoff: str | None = None,
    exercise: str | None = None,
    maturity: float | str | None = None,
    expiry: str | datetime.date | None = None,
    underlying: str | None = None,
    date: str | datetime.date | None = None,
    use: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Quotes:
    """The quotes that `calibrate` can fit. The keywords are the flags of `heston-rom calibrate`.

    `sources` is a file, columns by name such as a DataFrame, or a list of these. Each may hold a quote a row, a call
    and a put a row, or a grid of vols; and a file may have two header rows, or stacked sections.
    `spot`, `rate`, `dividend` (a yield), `payoff` and `exercise` fill a column that is missing or a cell that is empty.
    `rates` is a file of zero rates or a `Curve`, for the rows that have no rate.
    `dividends` is a file of cash dividends, or pairs of time and amount as a `Market` takes them.
    `maturity`, in years or as a tenor such as "3M", or else `expiry`, a date, serves the rows that have neither.
    `underlying` picks one by name, where there are several.
    `date` is that of the quotes, with a clock time if wanted. Where they have several dates, it picks one.
    `use` is what to fit: "bid-ask", "price", "implied-vol" or "bid-ask-vols". By default, the first that a file has.
    `columns` maps our names to the file's, as in {"days": "Expiry"}.
    `units` says of a column that its bare numbers are "percent" or "fraction"; or of "price", "underlying".
    `decimal` is "point" or "comma", and `day_first` the order in 01/02/2027, where a file leaves them open.
    `sheet` names the sheet of a workbook.

    The result is a `Quotes`. What is ambiguous raises ValueError. What is in doubt gives a warning, which the result's
    `warnings` keeps.
    """
    numbers = {"spot": (spot, POSITIVE), "rate": (rate, FINITE), "dividend": (dividend, FINITE)}
    defaults: dict[str, Any] = {n: scalar(n, value, rule) for n, (value, rule) in numbers.items() if value is not None}
    defaults |= {name: text for name, text in (("payoff", payoff), ("exercise", exercise)) if text is not None}
    instance("underlying", underlying, str | None, "a name")
    instance("rates", rates, str | Path | Curve | None, "a file or a Curve")
    if not isinstance(dividends, str | Path | None):
        dividends = Market(spot=1.0, rate=0.0, cash_dividends=dividends).cash_dividends
    if use is not None:
        choice("--use", use, USES)
    if rate is not None and rates is not None:
        raise ValueError("--rate and --rates are given, but they fill the same rows. Keep one.")
    plain_units = {n: unit for n, unit in (units or {}).items() if not (n in PRICES and unit == "underlying")}
    reading = Reading(columns or {}, plain_units, decimal, day_first, sheet, date)
    flags = Flags(
        defaults=defaults,
        fallback=_fallback(maturity, expiry, day_first),
        use=use,
        in_underlying=len(plain_units) < len(units or {}),
        has_cash_dividends=dividends is not None,
    )
    several: Any = [sources] if isinstance(sources, str | Path) or hasattr(sources, "keys") else sources

    # Rows that already have a fault may hold any numbers.
    with _kept_warnings() as kept, np.errstate(all="ignore"):
        chains = _chains(several, reading, flags, rates, dividends)
        chains = picking.of_one_underlying(chains, underlying)
        chains = picking.of_one_date(chains, _moment("--date", date, day_first), flags.fallback)
        chains = [at_last_close(chain) for chain in chains]
        _check_size(chains, flags.fallback)
        beside = _beside(chains, reading, flags.fallback, has_schedules=rates is not None or dividends is not None)
        adjusted = picking.adjusted_roots(chains, underlying)
        listed = [list_rows(chain, number, flags, adjusted) for number, chain in enumerate(chains)]
        listing = joined([part.listing for part in listed])
        if rates is not None:
            _put_on_curve(listing, rates if isinstance(rates, Curve) else read_rates(Path(rates), beside))
        if dividends is not None:
            advance = max(part.advance for part in listed)
            paid = read_dividends(Path(dividends), beside) if isinstance(dividends, str | Path) else dividends
            listing.cash_dividends = _before_settlement(paid, advance)
        quotes = screen(listing)
        _require_some(quotes)
    return replace(quotes, warnings=tuple(kept), first_expiry=_first_expiry(listing))


def _first_expiry(listing: Listing) -> str:
    row = np.where(listing.sound, listing.maturity, np.inf).argmin()
    days = DAYS_A_YEAR * listing.maturity[row]
    return f"{HOURS_A_DAY * days:,.1f} hours ({days:,.2f} days), {listing.maturity_basis[row]}"


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Yield a list that ends up with the warnings of the block. They are also given, once each, if it succeeds."""
    kept: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield kept
    for message, category in dict.fromkeys((str(item.message), item.category) for item in caught):
        if category is UserWarning:
            kept.append(message)
        warn_caller(message, category)


def _moment(flag: str, value: str | datetime.date | None, day_first: bool | None) -> Moment:
    try:
        return parse_moment(str(value or ""), day_first)
    except ValueError as error:
        raise ValueError(f"{flag} is {value!r}, {error}.") from None


def _fallback(maturity: float | str | None, expiry: str | datetime.date | None, day_first: bool | None) -> Fallback:
    if maturity is None:
        return Fallback(expiry=_moment("--expiry", expiry, day_first))
    if expiry is not None:
        raise ValueError("--maturity and --expiry are given, but they fill the same rows. Keep one.")
    if not isinstance(maturity, str):
        return Fallback(years=scalar("--maturity", maturity, POSITIVE))
    if tenor := parse_tenor(maturity):
        return Fallback(tenor=tenor)
    if (years := loose_number(maturity.replace(",", "."))) is None:
        raise ValueError(f"--maturity is {maturity!r}, but it must be a number of years, or a tenor such as 3M.")
    return Fallback(years=scalar("--maturity", years, POSITIVE))


def _chains(sources: Iterable[Any], reading: Reading, flags: Flags, rates: object, dividends: object) -> list[Chain]:
    reading = reading.without([role for role, file in ((RATES, rates), (DIVIDENDS, dividends)) if file is not None])
    tables = [from_columns("the quotes", s) if hasattr(s, "keys") else load_quotes(Path(s), reading) for s in sources]
    given = set(flags.defaults)
    if rates is not None:
        given.add("rate")
    if flags.fallback.flag:
        given.add("expiry")
    grid_holds = "price" if flags.use == "price" else "implied_vol"
    longs = [long_table(table, reading, given, grid_holds) for table in tables if len(table.cells)]
    chains = [chain_of(long) for long in longs if len(long.table.cells)]
    if not chains:
        names = ", ".join(table.source for table in tables) or "the quotes"
        raise ValueError(f"{names}: there are 0 rows of quotes, but a fit takes from 1 to {MOST_QUOTES:,}.")
    return chains


def _check_size(chains: list[Chain], fallback: Fallback) -> None:
    size = sum(len(np.unique(chain.long.table.lines)) for chain in chains)
    if size > MOST_QUOTES:
        remedy = "Keep fewer"
        if len(picking.dates_in(chains)) > 1:
            remedy = f"Pick one date, as with --date {picking.date_to_pick(chains, fallback)}"
        raise ValueError(
            f"{picking.sources_of(chains)}: there are {size:,} rows of quotes, but a fit takes from 1 to "
            f"{MOST_QUOTES:,}. {remedy}."
        )


def _beside(chains: list[Chain], reading: Reading, fallback: Fallback, has_schedules: bool) -> Reading:
    """How to read the files of rates and dividends, which count from the one date of the quotes."""
    dates = picking.dates_in(chains)
    if len(dates) > 1:
        pick = f"Pick one, as with --date {picking.date_to_pick(chains, fallback)}."
        if has_schedules:
            raise ValueError(f"{picking.several_dates(chains)}, but rates and dividends count from one day. {pick}")
        warn_caller(f"{picking.several_dates(chains)}, and all are fitted as one. {pick}")
    return replace(chains[0].long.columns().for_other_files(reading), date=dates[0] if dates else reading.date)


def _put_on_curve(listing: Listing, curve: Curve) -> None:
    listing.curve = curve
    listing.on_curve = np.isnan(listing.rate) & listing.sound
    maturity = listing.maturity[listing.on_curve]
    listing.rate[listing.on_curve] = accrued(curve, maturity) / maturity
    if listing.sound.any() and not listing.on_curve.any():
        warn_caller("Every quote has its own rate, so --rates is not used.")


def _before_settlement(dividends: Dividends, advance: float) -> Dividends:
    """An option that expires on an ex-date has seen the drop, though the clock has cut its life below whole days."""
    if advance == 0:
        return dividends
    return tuple((max(time - advance - _A_SECOND, time / 2), amount) for time, amount in dividends)


def _require_some(quotes: Quotes) -> None:
    if len(quotes):
        return
    reasons = Counter(item.reason for item in quotes.dropped)
    # A chain may have more zero bids than anything else, but a reason that names a flag is the one to act on.
    by_count = [reason for reason, _ in reasons.most_common()]
    ranked = [reason for reason in by_count if " --" in reason] + [reason for reason in by_count if " --" not in reason]
    first, *others = (next(item for item in quotes.dropped if item.reason == reason) for reason in ranked[:2])
    also = "".join(f" Others are like line {item.line}: {item.reason}" for item in others)
    raise ValueError(f"{first.file}: no quote can be used. Many are like line {first.line}: {first.reason}{also}")
