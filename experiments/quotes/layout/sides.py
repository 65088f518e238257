"""Tables with a call and a put in each row, under prefixed, repeated or mirrored names."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.io.cells import Cell
from experiments.io.reading import Reading
from experiments.io.symbols import parse_symbol
from experiments.io.table import Table, key
from experiments.quotes.layout.names import PRICES, QUOTED, name_of
from experiments.quotes.layout.titles import is_date, is_number, loose_number
from fom.support.arrays import Vector

_WORDS = {"call": ("calls", "call", "ce", "c"), "put": ("puts", "put", "pe", "p")}
_COPY = re.compile(r"(\.{1,3}|_)\d{1,2}$")  # how pandas and R tell a repeated name from the first
_CLEAR_TREND = 0.7  # prices that agree so well on which side is which overrule the labels
_SAMPLE = 200  # rows that show what a column holds


class Sided(NamedTuple):
    payoff: str
    stem: str  # the rest of the title


class _Pair(NamedTuple):
    title: str
    call: int  # the place of each side's column
    put: int


def sided(title: str, reading: Reading) -> Sided | None:
    """For a title such as Call Bid, [P_ASK] or iv_put, whose rest is a name of ours."""
    text = title.strip(" []")
    for payoff, words in _WORDS.items():
        for word in words:
            stems = []
            if text.lower().startswith(word):
                stems.append(text[len(word) :].lstrip(" _.:-"))
            if text.lower().removesuffix(")").endswith(word):
                stems.append(text.removesuffix(")")[: -len(word)].rstrip(" _.:-("))
            for stem in stems:
                if len(stem) > 1 and name_of(stem, reading):
                    return Sided(payoff, stem)
    return None


def unpaired(table: Table, reading: Reading) -> Table:
    """A row for each call and each put. A table that has one quote a row comes back as it is."""
    labels = {_side_named(title): place for place, title in enumerate(table.header)}
    prefixed = _prefixed(table, reading)
    pairs = [
        _Pair(stem, places["call"], places["put"]) for stem, places in prefixed.items() if len(places) == len(_WORDS)
    ]
    pairs += _repeated(table, reading, labels)
    if "call" in labels and "put" in labels:
        title = _title_of_bare_side(table, [labels["call"], labels["put"]], has_quotes=_hold_quotes(pairs, reading))
        pairs.append(_Pair(title, labels["call"], labels["put"]))
    if not _hold_quotes(pairs, reading):
        return _one_side(table, reading, prefixed)

    paired = {place for pair in pairs for place in (pair.call, pair.put)}
    taken = {key(pair.title) for pair in pairs}
    shared = [place for place, title in enumerate(table.header) if place not in paired and key(title) not in taken]
    # A call and a put may share a vol, but a price that stands once is that of one side at most.
    shared = [place for place in shared if name_of(table.header[place], reading) not in PRICES]
    calls = table.cells[:, [*shared, *(pair.call for pair in pairs)]]
    puts = table.cells[:, [*shared, *(pair.put for pair in pairs)]]
    header = [*(table.header[place] for place in shared), *(pair.title for pair in pairs)]
    doubled = table.take(np.arange(len(table.cells)).repeat(2))
    both = replace(doubled, header=header, cells=np.stack([calls, puts], axis=1).reshape(-1, len(header)))
    if any(name_of(pair.title, reading) == "payoff" for pair in pairs):
        return both
    return both.with_column("payoff", ["call", "put"] * len(table.cells))


def _side_named(title: str) -> str | None:
    return {"call": "call", "calls": "call", "put": "put", "puts": "put"}.get(key(title))


def _hold_quotes(pairs: list[_Pair], reading: Reading) -> bool:
    return any(name_of(pair.title, reading) in QUOTED for pair in pairs)


def _prefixed(table: Table, reading: Reading) -> dict[str, dict[str, int]]:
    """For each stem, the place of its column by payoff. A user who maps such a column wants that side alone."""
    spellings: dict[str, str] = {}
    found: dict[str, dict[str, int]] = defaultdict(dict)
    for place, title in enumerate(table.header):
        if side := sided(title, reading):
            if key(title) != key(side.stem) and name_of(title, reading) in QUOTED:
                return {}
            found[spellings.setdefault(key(side.stem), side.stem)].setdefault(side.payoff, place)
    return found


def _one_side(table: Table, reading: Reading, prefixed: dict[str, dict[str, int]]) -> Table:
    """A table whose only quotes stand under names such as call_price."""
    payoffs = {payoff for places in prefixed.values() for payoff in places}
    names = {name_of(title, reading) for title in table.header}
    if len(payoffs) != 1 or names.intersection((*QUOTED, "payoff")):
        return table
    (payoff,) = payoffs
    stems = {places[payoff]: stem for stem, places in prefixed.items()}
    header = [stems.get(place, title) for place, title in enumerate(table.header)]
    return replace(table, header=header).with_column("payoff", payoff)


def _repeated(table: Table, reading: Reading, labels: dict[str | None, int]) -> list[_Pair]:
    """The names that stand once on the left and once on the right, in the same order or mirrored."""
    by_key: dict[str, list[int]] = defaultdict(list)
    for place, title in enumerate(table.header):
        if name_of(_COPY.sub("", title), reading) and not sided(title, reading):
            by_key[key(_COPY.sub("", title))].append(place)
    twice = [places for places in by_key.values() if len(places) == 2]
    once = {name_of(own, reading): places[0] for own, places in by_key.items() if len(places) == 1}
    if not twice or "payoff" in once:
        return []
    pairs = [_Pair(_COPY.sub("", table.header[left]), call=left, put=right) for left, right in twice]
    flanks_strike = all(pair.call < once.get("strike", -1) < pair.put for pair in pairs)
    order = [side for side in labels if side] or banner(table)
    if len(pairs) == 1 and not flanks_strike and len(order) < len(_WORDS):
        return []
    trend = _trend(table, reading, pairs)
    goes_by_labels = len(order) >= len(_WORDS) and abs(trend) < _CLEAR_TREND
    puts_are_first = order[0] == "put" if goes_by_labels else trend > 0
    return [_Pair(pair.title, call=pair.put, put=pair.call) for pair in pairs] if puts_are_first else pairs


def payoff_named(cell: Cell) -> str | None:
    """For a label such as CALLS, Put options or CE."""
    label = key(str(cell)).removesuffix("options")
    return next((payoff for payoff, words in _WORDS.items() if label in words), None)


def banner_order(row: Sequence[Cell]) -> list[str]:
    """Both payoffs in the order of a row such as CALLS, PUTS; or none, if the row does not name both."""
    payoffs = list(dict.fromkeys(filter(None, map(payoff_named, row))))
    return payoffs if len(payoffs) == len(_WORDS) else []


def banner(table: Table) -> list[str]:
    """The order of the payoffs in the nearest row above the header that names both."""
    return next(filter(None, map(banner_order, reversed(table.above))), [])


def _trend(table: Table, reading: Reading, pairs: list[_Pair]) -> float:
    """Up to 1 if the left price gains on the right one as the strike rises, as a put's does on a call's."""
    strikes = [place for place, title in enumerate(table.header) if name_of(title, reading) == "strike"]
    prices = [pair for pair in pairs if name_of(pair.title, reading) in PRICES]
    if not strikes or not prices:
        return 0.0

    def numbers(place: int) -> Vector:
        return np.array([loose_number(cell) for cell in table.cells[:_SAMPLE, place]], dtype=float)

    strike = numbers(strikes[0])
    steps = [np.sign(np.diff(strike)) * np.sign(np.diff(numbers(pair.call) - numbers(pair.put))) for pair in prices]
    return max((float(np.nansum(own)) / len(strike) for own in steps), key=abs)


def _title_of_bare_side(table: Table, places: list[int], has_quotes: bool) -> str:
    """What the columns that are named just Calls and Puts hold."""
    sample = table.cells[:_SAMPLE, places].ravel()
    if any(map(parse_symbol, sample)):
        return "symbol"
    if any(map(is_date, sample)):
        return "expires"
    return "price" if any(map(is_number, sample)) and not has_quotes else "side"
