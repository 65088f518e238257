"""From quote files to Quotes. Nothing ambiguous is guessed, and each quote left out keeps its reason."""

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.calibration.quotes import Quotes, joined
from experiments.calibration.screening import Quoted, looks_like_prices, screen
from experiments.io import book, cells, chains
from experiments.io.columns import COMMON, Columns, Reading, load
from experiments.io.table import Table, from_columns
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import FINITE, POSITIVE, choice, scalar

_EXOTIC = ("lower_barrier", "upper_barrier", "cash_dividends")
NAMES = COMMON | {
    "implied_vol": "iv vol volatility impliedvolatility impvol implvol ivol midiv midvol marketvol bsvol",
    "price": "mid midprice optionprice marketprice premium lastprice last lastsale settlement settle close",
    "bid": "bidprice bestbid",
    "ask": "askprice offer bestask bestoffer",
    "bid_vol": "bidiv ivbid bidimpliedvol",
    "ask_vol": "askiv ivask askimpliedvol",
    "forward": "fwd f forwardprice",
    "weight": "w weights",
    "symbol": chains.SYMBOL_NAMES,
    **{name: book.NAMES[name] for name in _EXOTIC},
}
USES = ("bid-ask", "bid-ask-vols", "price", "implied-vol")
MOST_QUOTES = 200_000

Source = str | Path | Mapping[str, Any]


def read_quotes(
    sources: Source | Iterable[Source],
    *,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    payoff: str | None = None,
    exercise: str | None = None,
    date: str | datetime.date | None = None,
    use: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
) -> Quotes:
    """Read files, or columns by name such as a DataFrame. The keywords are the flags of `heston-rom calibrate`."""
    numbers = {"spot": (spot, POSITIVE), "rate": (rate, FINITE), "dividend": (dividend, FINITE)}
    defaults: dict[str, Any] = {n: scalar(n, value, rule) for n, (value, rule) in numbers.items() if value is not None}
    defaults |= {"payoff": payoff, "exercise": exercise}
    reading = Reading(columns or {}, units or {}, decimal, day_first, sheet, date)
    if use is not None:
        choice("--use", use, USES)
    several: Any = [sources] if isinstance(sources, str | Path) or hasattr(sources, "keys") else sources
    tables = [from_columns("the quotes", s) if hasattr(s, "keys") else load(Path(s), NAMES, reading) for s in several]
    size = sum(len(table.cells) for table in tables)
    if not 0 < size <= MOST_QUOTES:
        names = ", ".join(table.source for table in tables)
        raise ValueError(f"{names}: there are {size:,} rows of quotes, but a fit takes from 1 to {MOST_QUOTES:,}.")
    quotes = joined([_read(_columns(table, reading, defaults), use) for table in tables if len(table.cells)])
    if len(quotes) == 0:
        reason, _ = Counter(item.reason for item in quotes.dropped).most_common(1)[0]
        first = next(item for item in quotes.dropped if item.reason == reason)
        raise ValueError(f"{first.file}: no quote can be used. Most are like line {first.line}: {reason}")
    return quotes


def _columns(table: Table, reading: Reading, defaults: dict[str, Any]) -> Columns:
    table = chains.unpair(table)
    plain = Columns(table, NAMES, reading, {})
    decoded, may_be_american = chains.decode_symbols(plain.raw("symbol").tolist())
    for name in decoded.keys() - plain.places.keys():
        table = chains.with_column(table, name, decoded[name])
    if may_be_american and "exercise" not in plain and defaults["exercise"] is None:
        warn_caller(
            f"{table.source}: the quotes are taken as European, but options on US shares are American. "
            "Say which with --exercise."
        )
    last = chains.titled(table, "last")
    if last and "spot" not in plain and "spot" not in defaults:
        table = chains.with_column(table, "spot", [last] * len(table.cells))
    return Columns(table, NAMES, replace(reading, date=reading.date or _title_date(table, reading)), defaults)


def _title_date(table: Table, reading: Reading) -> str | None:
    """The date in a title row. One that cannot be read is left out, so that a file that needs it asks for --date."""
    text = chains.titled(table, "date")
    try:
        cells.parse_date(text or "", reading.day_first)
    except ValueError:
        return None
    return text


def _read(columns: Columns, use: str | None) -> Quotes:
    columns.require("strike")
    columns.refuse_misspellings(book.DECISIVE)
    columns.warn_of_misspellings(("rate", "dividend", "exercise", "weight"))
    numbers = {"maturity": columns.maturities(), "strike": columns.numbers("strike")}
    numbers |= {name: columns.numbers(name) for name in ("spot", "forward")}
    numbers |= {"rate": columns.rates("rate"), "dividend": columns.rates("dividend", 0.0)}
    numbers["weight"] = columns.numbers("weight", 1.0)
    payoff, exercise = columns.words("payoff"), columns.words("exercise", "european")
    columns.fail(~np.isin(payoff, ("call", "put", "")), lambda row: f"payoff is {payoff[row]!r}, not a call or put.")
    columns.fail(
        ~np.isin(exercise, ("european", "american")),
        lambda row: f"exercise is {exercise[row]!r}, but it must be european or american.",
    )
    for name in _EXOTIC:
        columns.fail(columns.words(name) != "", f"it has {name}, which a fit does not take.")
    if len({cells.word(cell) for cell in columns.raw("date")} - {""}) > 1:
        warn_caller(f"{columns.table.source}: quotes of several dates are fitted as one.")
    quoted = _quoted(columns, use or _usual_use(columns, payoff))
    if use is None and quoted.two_sided and not quoted.in_vol and not looks_like_prices(numbers, payoff, quoted):
        raise _prices_or_vols(columns)
    return screen(columns, numbers, payoff, exercise == "american", quoted)


def _prices_or_vols(columns: Columns) -> ValueError:
    return ValueError(
        f"{columns.table.source}: {columns.title('bid')} and {columns.title('ask')} may be prices or implied vols. "
        "Say which with --use bid-ask-vols, or with --use bid-ask for prices, which need a payoff."
    )


def _usual_use(columns: Columns, payoff: Vector) -> str:
    """Live quotes come before last prices, and both before vols, which rest on someone else's forward."""

    def has(*names: str) -> bool:
        return all(any(map(cells.word, columns.raw(name))) for name in names)

    typed = (payoff != "").any()
    if has("bid", "ask") and typed:
        return "bid-ask"
    if has("price") and (typed or not has("implied_vol")):
        return "price"
    if has("implied_vol"):
        return "implied-vol"
    if has("bid_vol", "ask_vol"):
        return "bid-ask-vols"
    if has("bid", "ask"):
        raise _prices_or_vols(columns)
    raise ValueError(
        f"{columns.table.source}: no column holds an implied_vol, a price, or a bid and an ask. "
        f"Map one with --column, as in --column price=NAME. The columns are {', '.join(columns.table.header)}."
    )


def _quoted(columns: Columns, use: str) -> Quoted:
    in_vol = "vol" in use
    names = ("bid", "ask") if use.startswith("bid") else (use.replace("-", "_"),)
    names = ("bid_vol", "ask_vol") if use == "bid-ask-vols" and "bid_vol" in columns else names
    columns.require(*names, *("payoff",) * (not in_vol))
    sides = [_vols(columns, name) if in_vol else columns.numbers(name) for name in names]
    for name, values in zip(names, sides):
        columns.fail(np.isnan(values), f"{name} is empty.")
        columns.fail(values <= 0, f"{name} is zero or less.")
    columns.fail(sides[0] > sides[-1], "the quote is crossed: its bid is above its ask.")
    return Quoted(sides[0], sides[-1], in_vol, len(sides) == 2)


def _vols(columns: Columns, name: str) -> Vector:
    vols, unit = columns.numbers(name, unit_of="implied_vol"), columns.reading.units.get("implied_vol")
    bare = np.array(["%" not in str(cell) for cell in columns.raw(name)]) & (vols > 0)
    if unit is None and "%" not in columns.title(name) and bare.any():
        # The far wings of a one-day expiry do pass 200%, but the middle of a surface hardly does.
        doubtful = bare & (vols > (2 if np.median(vols[bare]) > 2 else 10))
        if doubtful.any():
            row = doubtful.argmax()
            raise ValueError(
                f"{columns.table.source}, line {columns.table.lines[row]}: {columns.title(name)} is {vols[row]:g}, "
                f"which may mean {vols[row]:g}% or {100 * float(vols[row]):g}%. "
                "Say which with --unit implied_vol=percent or --unit implied_vol=fraction."
            )
    return vols
