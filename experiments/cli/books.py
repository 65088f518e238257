"""What the commands that take a book share: the flags that say how to read it, and the reading."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from experiments.cli import options
from experiments.cli.options import flag

if TYPE_CHECKING:
    from experiments.io.book import Book
    from experiments.io.reading import Reading
    from experiments.io.table import Role


@dataclass(frozen=True)
class BookFlags:
    """Each field is a flag. One with the name of a column fills that column."""

    params: Annotated[Path | None, flag("A TOML file whose [model] fills the model's columns.", metavar="FILE")] = None
    rates: options.RatesFile = None
    dividends: options.DividendsFile = None
    payoff: Annotated[str | None, flag("call, put, digital-call, digital-put, butterfly or cash.", metavar="NAME")] = (
        None
    )
    spot: options.Spot = None
    strike: Annotated[float | None, flag("The strike; for a butterfly, the middle one.", metavar="X")] = None
    wing: Annotated[float | None, flag("From a butterfly's middle strike to each outer one.", metavar="X")] = None
    maturity: Annotated[float | None, flag("The time to expiry.", metavar="YEARS")] = None
    expiry: Annotated[str | None, flag("In place of a maturity. It needs --date.", metavar="YYYY-MM-DD")] = None
    rate: options.Rate = None
    dividend: options.Dividend = None
    rate_curve: Annotated[str | None, flag("Zero rates by time, as in '1:0.05 2:0.035'.", metavar="PAIRS")] = None
    dividend_curve: Annotated[str | None, flag("Dividend yields by time, in the same form.", metavar="PAIRS")] = None
    v0: Annotated[float | None, flag("The variance today: 0.04 is a vol of 20%.", metavar="X")] = None
    kappa: Annotated[float | None, flag("The speed at which the variance reverts to theta.", metavar="X")] = None
    theta: Annotated[float | None, flag("The long-run variance.", metavar="X")] = None
    sigma: Annotated[float | None, flag("The volatility of the variance.", metavar="X")] = None
    rho: Annotated[float | None, flag("The correlation of the spot and the variance.", metavar="X")] = None
    exercise: Annotated[str | None, flag("european (the default), american or bermudan.", metavar="STYLE")] = None
    exercise_count: Annotated[
        float | None, flag("A Bermudan option's number of exercise dates, equally spaced.", metavar="N")
    ] = None
    lower_barrier: Annotated[float | None, flag("A barrier that the spot hits by falling.", metavar="X")] = None
    upper_barrier: Annotated[float | None, flag("A barrier that the spot hits by rising.", metavar="X")] = None
    knock: Annotated[
        str | None, flag("Whether a hit ends the option (the default) or starts it.", metavar="out|in")
    ] = None
    rebate: Annotated[float | None, flag("Paid if the option is knocked out, or is never knocked in.", metavar="X")] = (
        None
    )
    barrier_count: Annotated[
        float | None, flag("A barrier's number of monitoring dates. By default, it is continuous.", metavar="N")
    ] = None
    cash_dividends: Annotated[str | None, flag("Amounts by time, as in '0.25:1.5 0.75:1.5'.", metavar="PAIRS")] = None
    date: options.Date = None
    column: options.Column = None
    unit: options.Unit = None
    decimal: options.Decimal = None
    day_first: options.DayFirst = None
    sheet: options.Sheet = None

    def __post_init__(self) -> None:
        options.refuse_rivals(vars(self))

    def reading(self) -> "Reading":
        return options.reading(self.column, self.unit, self.decimal, self.day_first, self.sheet, self.date)


def with_book_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of `BookFlags` in place of the command's argument `book_flags`."""
    shared = inspect.signature(BookFlags).parameters
    own = [each for name, each in inspect.signature(command).parameters.items() if name != "book_flags"]

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        book_flags = BookFlags(**{name: arguments.pop(name) for name in shared})
        command(**arguments, book_flags=book_flags)

    signature = inspect.Signature([*own, *shared.values()])
    vars(gathering)["__signature__"] = signature
    gathering.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return gathering


def open_book(
    path: Path | None,
    flags: BookFlags,
    names: Mapping[str, str],
    own_flags: Mapping[str, Any] | None = None,
    beside: Sequence["Role"] = (),
) -> "Book":
    """The book at `path`, whose columns have these `names`; or with no path, the one option that the flags give.

    A command may have `own_flags` that fill columns too, and read further files `beside` the book.
    """
    from experiments.io.book import read_book
    from experiments.io.columns import Columns, load
    from experiments.io.schedules import DIVIDENDS, RATES, read_schedules
    from experiments.io.table import from_columns
    from experiments.io.toml import read_parameters
    from fom.support.checks import scalar

    values = {**vars(flags), **(own_flags or {})}
    given = read_parameters(flags.params) if flags.params else {}
    given |= {name: values[name] for name in names if name != "date" and values.get(name) is not None}
    for name, value in given.items():
        if isinstance(value, float):
            scalar(options.spelt(name), value)
    reading = flags.reading()
    schedules = [role for role, file in ((RATES, flags.rates), (DIVIDENDS, flags.dividends)) if file]
    book_reading = reading.without([*schedules, *beside])
    if path is None:
        if not given:
            raise ValueError("There is nothing to price. Give a book, or flags such as --payoff call --strike 100.")
        columns = Columns(from_columns("the flags", given), names, book_reading, {})
    else:
        columns = Columns(load(path, names, book_reading), names, book_reading, given)
        if columns.size == 0:
            raise ValueError(f"{path}: there is a header, but no row to price.")
    return read_book(columns, read_schedules(columns, reading, flags.rates, flags.dividends))
