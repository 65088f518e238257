"""Checks on input. Each failure is a ValueError that names the field, its value and what is allowed."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fom.support.arrays import Number, Vector

MOST_DATES = 10_000  # in one list. A grid method stops at each, and this is daily for almost forty years.
_ROUNDING = 1e-12  # of an end: a point that was computed to lie on it may miss it by this much


class Rule(NamedTuple):
    holds: Callable[[Number], Any]
    text: str


FINITE = Rule(lambda x: True, "it must be a finite number")
POSITIVE = Rule(lambda x: x > 0, "it must be above 0")
NOT_NEGATIVE = Rule(lambda x: x >= 0, "it cannot be negative")
FRACTION = Rule(lambda x: (x > 0) & (x < 1), "it must lie between 0 and 1")
CORRELATION = Rule(lambda x: abs(x) <= 1, "a correlation lies between -1 and 1")


def within(low: float, high: float) -> Rule:
    """For a point of a domain whose ends have been rounded."""
    return Rule(
        lambda x: (x >= low - _ROUNDING * abs(low)) & (x <= high + _ROUNDING * abs(high)),
        f"the domain runs from {low:g} to {high:g}",
    )


def number(name: str, value: Any, rule: Rule = FINITE) -> Number:
    """`value` as a float, or as a read-only array of floats."""
    if isinstance(value, float) and math.isfinite(value) and rule.holds(value):
        return float(value)
    try:
        if value is None or np.asarray(value).dtype.kind not in "iufO":
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {value!r}, but it must be a number or an array of numbers.") from None
    good = np.isfinite(array) & rule.holds(array)
    if not good.all():
        index = np.unravel_index(np.argmin(good), array.shape)
        where = f"[{', '.join(map(str, index))}]" if array.ndim else ""
        reason = rule.text if np.isfinite(array[index]) else FINITE.text
        raise ValueError(f"{name}{where} is {array[index]:.12g}, but {reason}.")
    array.flags.writeable = False
    return array if array.ndim else float(array)


def scalar(name: str, value: Any, rule: Rule = FINITE) -> float:
    checked = number(name, value, rule)
    if not isinstance(checked, float):
        raise ValueError(f"{name} is an array of shape {checked.shape}, but here it must be one number.")
    return checked


def dates(name: str, value: Any, rule: Rule) -> Vector:
    """One or more times, as a flat array."""
    times = np.ravel(number(name, value, rule))
    if times.size == 0:
        raise ValueError(f"{name} is empty, but it must hold at least one time.")
    if times.size > MOST_DATES:
        raise ValueError(f"{name} holds {times.size:,} times, but the limit is {MOST_DATES:,}.")
    return times


def check_fields(value: Any, **rules: Rule) -> None:
    """Check and convert the named fields of a frozen dataclass."""
    for name, rule in rules.items():
        object.__setattr__(value, name, number(name, getattr(value, name), rule))


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        allowed = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} is {value!r}, but it must be a whole number {allowed}.")
    return int(value)


def interval(name: str, value: Any, rule: Rule = FINITE) -> tuple[float, float]:
    ends = number(name, value, rule)
    if np.shape(ends) != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"{name} is {value!r}, but it must be two numbers, the lower one first.")
    return float(ends[0]), float(ends[1])


def suggestion(word: Any, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    near = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{name} is {value!r}, but it must be one of {', '.join(allowed)}.{suggestion(value, allowed)}"
        )
    return value


def instance(name: str, value: Any, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} is {value!r}, but it must be {example}.")
