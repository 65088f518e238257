"""A book's columns as the options, models and markets that `price` takes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from experiments.io.cells import word
from experiments.io.columns import Columns
from experiments.io.headings import check_headings
from experiments.io.matching import column_flag
from experiments.io.names import COMMON
from experiments.io.pairs import Dividends, boxed, codes, read_cash_dividends, read_curves
from experiments.io.schedules import Schedules
from experiments.io.summaries import fail_totals
from experiments.io.table import key
from experiments.io.underlyings import check_markets
from fom.contracts import PAYOFFS, American, Barrier, Bermudan, European, Option
from fom.curve import Curve, Rate
from fom.market import Market, Rates
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Number, Vector, groups
from fom.support.caller import warn_caller
from fom.support.checks import MOST_DATES, choice

NAMES = COMMON | {
    "v0": "initialvariance var0",
    "kappa": "meanreversion κ",
    "theta": "longrunvariance longtermvariance vbar θ",
    "sigma": "volofvol volvol xi σ ξ",
    "rho": "correlation corr ρ",
    "wing": "",
    "exercise_count": "",
    "lower_barrier": "barrierlower downbarrier lowbarrier",
    "upper_barrier": "barrierupper upbarrier highbarrier",
    "knock": "",
    "rebate": "",
    "cash_dividends": "",
    "rate_curve": "",
    "dividend_curve": "",
    "barrier_count": "",
    "underlying": "",
}
# Without one of these a row still gets a price, but the price of something else.
DECISIVE = ("dividend", "exercise", "cash_dividends", "lower_barrier", "upper_barrier")
_DATED = ("rate_curve", "dividend_curve", "barrier_count")  # as decisive, but only a book has them
_REQUIRED = ("spot", *PARAMETERS)
_BARRIERS_OF_NO_SIDE = ("barrier", "barrierlevel", "barrierprice", "kolevel", "kobarrier", "knockoutlevel")
_SHARES = ("stock", "share", "shares", "equity", "underlying")
_NO_FILES = Schedules()
MOST_EXERCISE_DATES = 1000


@dataclass(frozen=True, eq=False)
class Book:
    columns: Columns
    numbers: dict[str, Vector]
    words: dict[str, Vector]
    curves: dict[str, Vector]  # for the rate and the dividend, a Curve or None. A curve overrides the row's number
    cash_dividends: Vector
    lapsed: Vector  # the expiry date has passed, so the option has been settled

    def kinds(self) -> Iterator[Vector]:
        """The sound rows, in sets that one call of `price` can take."""
        numbers = self.numbers
        keys = [np.isnan(numbers["lower_barrier"]), np.isnan(numbers["upper_barrier"])]
        is_bermudan = self.words["exercise"] == "bermudan"
        has_barrier_dates = ~np.isnan(numbers["barrier_count"])
        keys.append(np.where(is_bermudan, numbers["exercise_count"], 0))
        keys.append(np.where(has_barrier_dates, numbers["barrier_count"], 0))
        keys.append(np.where(is_bermudan | has_barrier_dates, numbers["maturity"], 0))
        keys += map(codes, (*self.words.values(), self.cash_dividends))
        # A curve's rates may differ within a call, but not its times.
        keys += [codes(curve and curve.times for curve in curves) for curves in self.curves.values()]
        rows = np.flatnonzero(self.columns.sound())
        return (rows[group] for group in groups([values[rows] for values in keys], len(rows)))

    def inputs(self, rows: Vector) -> tuple[Option, Heston, Market]:
        """For rows of one kind. Raises if any of them is out of range."""

        def get(name: str) -> Number:
            return self.numbers[name][rows] if len(rows) > 1 else float(self.numbers[name][rows[0]])

        words = {name: values[rows[0]] for name, values in self.words.items()}
        kind = PAYOFFS[choice("payoff", words["payoff"], PAYOFFS)]
        lower, upper = (None if np.isnan(get(name)).all() else get(name) for name in ("lower_barrier", "upper_barrier"))
        knock = choice("knock", words["knock"], ("out", "in"))
        barrier = None
        if lower is not None or upper is not None:
            is_dated = not np.isnan(self.numbers["barrier_count"][rows[0]])
            times = self._dates("barrier_count", rows[0]) if is_dated else None
            barrier = Barrier(lower, upper, knock, get("rebate"), times)
        option = Option(
            kind(*(get(field.name) for field in fields(kind))),
            get("maturity"),
            self._exercise(words["exercise"], rows[0]),
            barrier,
        )
        model = Heston(*map(get, PARAMETERS))
        rates: dict[str, Rate] = {name: _stacked(self.curves[name][rows]) or get(name) for name in Rates._fields}
        return option, model, Market(get("spot"), **rates, cash_dividends=self.cash_dividends[rows[0]])

    def _exercise(self, style: str, row: int) -> European | American | Bermudan:
        if choice("exercise", style, ("european", "american", "bermudan")) != "bermudan":
            return American() if style == "american" else European()
        dates = self.numbers["exercise_count"][row]
        if dates not in range(1, MOST_EXERCISE_DATES + 1):
            raise ValueError(
                f"exercise_count is {dates:g}, but it must be a whole number from 1 to {MOST_EXERCISE_DATES:,}."
            )
        return Bermudan(self._dates("exercise_count", row))

    def _dates(self, name: str, row: int) -> tuple[float, ...]:
        """As many as the column `name` counts, equally spaced, the last at maturity."""
        count = self.numbers[name][row]
        shares = np.arange(1, count + 1) / count
        return tuple(self.numbers["maturity"][row] * shares)


def _stacked(curves: Vector) -> Curve | None:
    """One curve, with arrays for its rates if need be, from those of one kind of rows."""
    first = curves[0]
    if first is None or all(curve is first for curve in curves):
        return first
    return Curve(first.times, tuple(np.array([curve.rates for curve in curves]).T))


def read_book(columns: Columns, schedules: Schedules = _NO_FILES) -> Book:
    """The contents of a book's `columns`. A bad row is noted in their faults, and a bad file raises.

    `schedules` serves the rows that have no rate, or no cash dividends, of their own.
    """
    columns.refuse_misspellings((*DECISIVE, *_DATED))
    _refuse_a_barrier_of_no_side(columns)
    _refuse_unread_exercise(columns)
    check_headings(columns)
    check_markets(columns, schedules.dividends is not None)
    fail_totals(columns)
    columns.require("payoff", *_REQUIRED)
    if "rate_curve" not in columns and schedules.rates is None:
        columns.require("rate")
    words = {
        name: columns.words(name, empty) for name, empty in (("payoff", ""), ("exercise", "european"), ("knock", "out"))
    }
    columns.fail(
        np.isin(words["payoff"], _SHARES),
        "payoff is the underlying itself, but a book holds options. Write it as a call that expires today, "
        "with a strike of 1e-9.",
    )
    if (words["payoff"] != "cash").any():
        columns.require("strike")
    numbers = {"maturity": columns.maturities()}
    for name in ("spot", *PARAMETERS, "strike", "wing", "exercise_count", "lower_barrier", "upper_barrier"):
        numbers[name] = columns.numbers(name)
    numbers |= {"rate": columns.rates("rate"), "dividend": columns.rates("dividend", 0.0)}
    numbers["rebate"] = columns.numbers("rebate", 0.0)
    curves = {"rate": _curves(columns, "rate", schedules.rates), "dividend": _curves(columns, "dividend", None)}
    cash_dividends = _cash_dividends(columns, schedules.dividends)

    # For each number, the mask of the rows that cannot do without it.
    needed: dict[str, Number] = dict.fromkeys(("maturity", *_REQUIRED), True)
    needed |= {"strike": words["payoff"] != "cash", "wing": words["payoff"] == "butterfly"}
    needed["rate"] = ~curves["rate"].astype(bool)
    needed["exercise_count"] = words["exercise"] == "bermudan"
    for name, rows in needed.items():
        shown = "expiry" if name == "maturity" and name not in columns else name
        columns.fail(rows & np.isnan(numbers[name]), f"{shown} is empty.")
    no_barrier = np.isnan(numbers["lower_barrier"]) & np.isnan(numbers["upper_barrier"])
    columns.fail(
        no_barrier & ((words["knock"] == "in") | (numbers["rebate"] != 0)),
        "knock or rebate is given, but there is no lower_barrier or upper_barrier.",
    )
    numbers["barrier_count"] = _barrier_counts(columns, no_barrier)
    columns.fail(
        (columns.words("exercise") == "") & (numbers["exercise_count"] > 1),
        "exercise_count is given, but exercise is empty. Set it to bermudan.",
    )
    columns.warn_of_misspellings((*DECISIVE, "knock", "rebate"))
    lapsed = (numbers["maturity"] < 0) & np.isnan(columns.numbers("maturity"))
    if lapsed.any():
        warn_caller(f"{lapsed.sum():,} of the options expired before today, and are worth 0.")
        numbers["maturity"] = np.where(lapsed, 0.0, numbers["maturity"])
    return Book(columns, numbers, words, curves, cash_dividends, lapsed)


def _refuse_a_barrier_of_no_side(columns: Columns) -> None:
    """It would pass through, and the price would be that of a vanilla."""
    if "lower_barrier" in columns or "upper_barrier" in columns:
        return
    for place, title in columns.unexplained().items():
        written = columns.table.cells[:, place]
        if key(title) in _BARRIERS_OF_NO_SIDE and any(re.search("[1-9]", str(cell)) for cell in set(written)):
            raise ValueError(
                f"{columns.table.source}: the column {title!r} does not say on which side of the spot it lies. Add "
                f"{column_flag('lower_barrier', title)} or {column_flag('upper_barrier', title)}, or split it into "
                "those two columns. A barrier knocks out unless knock is in."
            )


def _refuse_unread_exercise(columns: Columns) -> None:
    """Under whatever name, it would pass through, and the price would be that of a European option."""
    if "exercise" in columns:
        return
    for place, title in columns.unexplained().items():
        written = {word(cell) for cell in set(columns.table.cells[:, place]) if str(cell)[:1].isalpha()}
        if key(title) in ("american", "isamerican") or not written.isdisjoint(("american", "bermudan")):
            raise ValueError(
                f"{columns.table.source}: the column {title!r} seems to give the exercise, but is not read. Write "
                f"european, american or bermudan under exercise, or add {column_flag('exercise', title)}. "
                f"If it is something else, add {columns.ignoring(place)}."
            )


def _curves(columns: Columns, flat: str, from_file: Curve | None) -> Vector:
    """The curves that stand in for the column `flat`. A row's own number or curve comes before any flag or file."""
    name = f"{flat}_curve"
    has_number = columns.filled(flat)
    has_curve = columns.filled(name)
    columns.fail(has_number & has_curve, f"{flat} and {name} are both given, but a row takes one. Empty the other.")
    open_rows = ~(has_number | has_curve)
    curves = read_curves(columns, name, open_rows)
    if from_file is not None:
        curves[open_rows] = from_file
    # `columns` has itself warned of a flag that the column of its own name overrides.
    flags = [given for given in (flat, name) if given in columns.defaults and not columns.filled(given).all()]
    if (flags or from_file is not None) and not open_rows.any():
        columns.warn_of_unused(f"{flat} or {name}")
    return curves


def _cash_dividends(columns: Columns, from_file: Dividends | None) -> Vector:
    dividends = read_cash_dividends(columns)
    if from_file is not None:
        open_rows = ~columns.filled("cash_dividends")
        dividends[open_rows] = boxed(from_file)
        if not open_rows.any():
            columns.warn_of_unused("cash_dividends")
    return dividends


def _barrier_counts(columns: Columns, no_barrier: Vector) -> Vector:
    """NaN where a barrier is watched continuously. The flag is for the rows that have a barrier, if any has."""
    counts = columns.numbers("barrier_count")
    if not no_barrier.all():
        counts[no_barrier & ~columns.filled("barrier_count")] = np.nan
    is_given = ~np.isnan(counts)
    columns.fail(is_given & no_barrier, "barrier_count is given, but there is no lower_barrier or upper_barrier.")
    columns.fail(
        is_given & ((counts < 1) | (counts > MOST_DATES) | (counts != np.round(counts))),
        lambda row: (
            f"barrier_count is {counts[row]:g}, but it must be a whole number from 1 to {MOST_DATES:,}, "
            "or empty for a barrier that is watched continuously."
        ),
    )
    return counts
