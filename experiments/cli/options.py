"""Flags that more than one command takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from experiments.io.reading import Reading


def flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


FILLING = "A flag with the name of a column fills that column where it is missing, and its empty cells."
Spot = Annotated[float | None, flag("The underlying's price today.", metavar="X")]
Rate = Annotated[float | None, flag("The interest rate, continuously compounded: 0.05 is 5%.", metavar="X")]
Dividend = Annotated[float | None, flag("The dividend yield, continuously compounded. By default, 0.", metavar="X")]

Date = Annotated[str | None, flag("Today's date, from which expiries and tenors count.", metavar="YYYY-MM-DD")]
Column = Annotated[
    list[str] | None,
    flag(
        "Read the file's column THEIRS as OURS; ignore=THEIRS passes over it. May be repeated.", metavar="OURS=THEIRS"
    ),
]
Unit = Annotated[
    list[str] | None, flag("How to read a column's bare numbers. May be repeated.", metavar="NAME=percent|fraction")
]
Decimal = Annotated[str | None, flag("The decimal mark, where the file leaves it open.", metavar="point|comma")]
DayFirst = Annotated[bool | None, flag("How to read a date such as 01/02/2027.", "--day-first/--month-first")]
Surrogates = Annotated[
    list[Path] | None, flag("A model from `train`, for the options that it covers. May be repeated.", metavar="FILE")
]
RatesFile = Annotated[
    Path | None, flag("Zero rates by maturity, days, tenor or date, for the rows that have no rate.", metavar="FILE")
]
DividendsFile = Annotated[
    Path | None, flag("Cash amounts by ex_date or time, for the rows that have no cash dividends.", metavar="FILE")
]
Scheduler = Annotated[str | None, flag("Send the solves to this Dask scheduler.", metavar="ADDRESS")]
Sheet = Annotated[str | None, flag("The sheet to read, where several of a workbook hold a table.", metavar="NAME")]
Workers = Annotated[int | None, flag("How many solves run at once. By default, one for each core.", metavar="N")]

# Each set of flags gives one thing in different ways.
_RIVALS = (("rate", "rate_curve", "rates"), ("dividend", "dividend_curve"), ("cash_dividends", "dividends"))


def spelt(name: str) -> str:
    """The flag of a command's argument."""
    return f"--{name.replace('_', '-')}"


def refuse_rivals(flags: Mapping[str, Any]) -> None:
    for rivals in _RIVALS:
        given = [spelt(name) for name in rivals if flags.get(name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} are given, but they fill the same rows. Keep one.")


def pairs(name: str, items: list[str] | None) -> dict[str, str]:
    for item in items or ():
        if "=" not in item:
            raise ValueError(f"{name} is {item!r}, but it must have the form NAME=VALUE.")
    return {left.strip().lower(): right.strip() for left, _, right in (item.partition("=") for item in items or ())}


def reading(
    column: list[str] | None,
    unit: list[str] | None,
    decimal: str | None,
    day_first: bool | None,
    sheet: str | None,
    date: str | None,
) -> "Reading":
    from experiments.io.reading import IGNORE, Reading

    columns = {}
    for item in column or ():
        ((ours, theirs),) = pairs("--column", [item]).items()
        columns[f"{ours} {theirs}" if ours.endswith(IGNORE) else ours] = theirs
    return Reading(columns, pairs("--unit", unit), decimal, day_first, sheet, date)
