"""A book's columns as the options, models and markets that `price` takes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from experiments.io.cells import Cell, parse_number, word
from experiments.io.columns import COMMON, Columns
from fom.contracts import PAYOFFS, American, Barrier, Bermudan, European, Option
from fom.market import Market
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Number, Vector, groups
from fom.support.caller import warn_caller
from fom.support.checks import choice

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
}
# These change the price in a way that this release cannot compute. Each has what it can do instead.
_UNSUPPORTED = {
    "rate_curve": "takes only a flat rate",
    "dividend_curve": "takes only a flat dividend",
    "barrier_count": "prices only barriers that are watched continuously",
}
# Without one of these a row still gets a price, but the price of something else.
DECISIVE = ("dividend", "exercise", "cash_dividends", "lower_barrier", "upper_barrier")
_REQUIRED = ("spot", "rate", *PARAMETERS)
MOST_EXERCISE_DATES = 1000


@dataclass(frozen=True, eq=False)
class Book:
    columns: Columns
    numbers: dict[str, Vector]
    words: dict[str, Vector]
    lapsed: Vector  # the expiry date has passed, so the option has been settled

    def kinds(self) -> Iterator[Vector]:
        """The sound rows, in sets that one call of `price` can take."""
        numbers = self.numbers
        keys = [np.isnan(numbers["lower_barrier"]), np.isnan(numbers["upper_barrier"])]
        keys += [
            np.where(self.words["exercise"] == "bermudan", numbers[name], 0) for name in ("maturity", "exercise_count")
        ]
        for values in self.words.values():
            codes = {value: code for code, value in enumerate(dict.fromkeys(values))}
            keys.append(np.fromiter(map(codes.__getitem__, values), dtype=int))
        rows = np.flatnonzero(self.columns.sound())
        return (rows[group] for group in groups([key[rows] for key in keys], len(rows)))

    def inputs(self, rows: Vector) -> tuple[Option, Heston, Market]:
        """For rows of one kind. Raises if any of them is out of range."""

        def get(name: str) -> Number:
            return self.numbers[name][rows] if len(rows) > 1 else float(self.numbers[name][rows[0]])

        words = {name: values[rows[0]] for name, values in self.words.items()}
        kind = PAYOFFS[choice("payoff", words["payoff"], PAYOFFS)]
        lower, upper = (None if np.isnan(get(name)).all() else get(name) for name in ("lower_barrier", "upper_barrier"))
        knock = choice("knock", words["knock"], ("out", "in"))
        option = Option(
            kind(*(get(field.name) for field in fields(kind))),
            get("maturity"),
            self._exercise(words["exercise"], rows[0]),
            None if lower is None and upper is None else Barrier(lower, upper, knock, get("rebate")),
        )
        return (
            option,
            Heston(*map(get, PARAMETERS)),
            Market(get("spot"), get("rate"), get("dividend"), words["cash_dividends"]),
        )

    def _exercise(self, style: str, row: int) -> European | American | Bermudan:
        if choice("exercise", style, ("european", "american", "bermudan")) != "bermudan":
            return American() if style == "american" else European()
        dates = self.numbers["exercise_count"][row]
        if dates not in range(1, MOST_EXERCISE_DATES + 1):
            raise ValueError(
                f"exercise_count is {dates:g}, but it must be a whole number from 1 to {MOST_EXERCISE_DATES:,}."
            )
        return Bermudan(tuple(self.numbers["maturity"][row] * np.arange(1, dates + 1) / dates))


def read_book(columns: Columns) -> Book:
    """The contents of a book's `columns`. A bad row is noted in their faults, and a bad file raises."""
    columns.refuse_misspellings((*DECISIVE, *_UNSUPPORTED))
    columns.require("payoff", "spot", *PARAMETERS)
    if "rate_curve" not in columns:
        columns.require("rate")
    for name, limit in _UNSUPPORTED.items():
        columns.fail(columns.words(name) != "", f"{name} is given, but this release {limit}.")
    words = {
        name: columns.words(name, empty) for name, empty in (("payoff", ""), ("exercise", "european"), ("knock", "out"))
    }
    if (words["payoff"] != "cash").any():
        columns.require("strike")
    numbers = {"maturity": columns.maturities()}
    for name in ("spot", *PARAMETERS, "strike", "wing", "exercise_count", "lower_barrier", "upper_barrier"):
        numbers[name] = columns.numbers(name)
    numbers |= {"rate": columns.rates("rate"), "dividend": columns.rates("dividend", 0.0)}
    numbers["rebate"] = columns.numbers("rebate", 0.0)
    flag = columns.defaults.get("cash_dividends", "")
    words["cash_dividends"] = columns.parse(
        "cash_dividends", lambda cell: _dividends(word(cell) or flag, columns.marks), ()
    )

    needed: dict[str, Number] = dict.fromkeys(("maturity", *_REQUIRED), True)
    needed |= {"strike": words["payoff"] != "cash", "wing": words["payoff"] == "butterfly"}
    needed["exercise_count"] = words["exercise"] == "bermudan"
    for name, rows in needed.items():
        columns.fail(
            rows & np.isnan(numbers[name]), f"{name if name in columns or name != 'maturity' else 'expiry'} is empty."
        )
    no_barrier = np.isnan(numbers["lower_barrier"]) & np.isnan(numbers["upper_barrier"])
    columns.fail(
        no_barrier & ((words["knock"] == "in") | (numbers["rebate"] != 0)),
        "knock or rebate is given, but there is no lower_barrier or upper_barrier.",
    )
    columns.fail(
        (columns.words("exercise") == "") & (numbers["exercise_count"] > 1),
        "exercise_count is given, but exercise is empty. Set it to bermudan.",
    )
    columns.warn_of_misspellings((*DECISIVE, "knock", "rebate"))
    lapsed = (numbers["maturity"] < 0) & np.isnan(columns.numbers("maturity"))
    if lapsed.any():
        warn_caller(f"{lapsed.sum():,} of the options expired before today, and are worth 0.")
        numbers["maturity"] = np.where(lapsed, 0.0, numbers["maturity"])
    return Book(columns, numbers, words, lapsed)


def _dividends(cell: Cell, marks: set[str]) -> tuple[tuple[float, float], ...]:
    text = ":".join(part.strip() for part in str(cell).split(":"))
    pairs = [pair.split(":") for pair in re.split(r"[\s;]+|,\s", text) if pair]
    if "%" in str(cell):
        raise ValueError("but it must hold amounts, not percentages")
    try:
        return tuple((parse_number(time, marks), parse_number(amount, marks)) for time, amount in pairs)
    except ValueError:
        raise ValueError("but it must hold time:amount pairs, such as 0.25:1.5 0.75:1.5") from None
