"""What the rows above a table say of the market: its spot, date, expiry, rates and name."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from experiments.io import cells
from experiments.io.cells import Cell
from experiments.io.table import key
from experiments.quotes.layout.moments import parse_moment

_LABELS = {
    "spot": "last spot spotprice spotref spotlevel lastprice underlyingprice underlyinglast underlyingvalue "
    "stockprice indexlevel underlying s0",
    "date": "date asof ason asofdate quotedate valuationdate pricingdate tradedate datadate",
    "expiry": "expiry expiration expirydate expirationdate expdate expires",
    "rate": "rate interestrate riskfreerate",
    "dividend": "dividendyield divyield dividend",
    "underlying": "underlying symbol ticker underlyingsymbol",
}
_LONGEST = 300  # characters: a longer title is prose
_LARGEST_BARE_YIELD = 0.2  # a larger dividend with no percent sign is likelier to be cash
_LABELLED = re.compile(r"[#\s]*([^\W\d][\w ]*?(?: ?\(%\))?) ?[:=]\s*(.+)")
_NEXT_FACT = re.compile(r"[;|]|,? +(?=[A-Za-z]+ ?[:=])|, (?=[A-Za-z][A-Za-z ]*[:=])")
_AS_OF = re.compile(r"\bas (?:of|on|at):? (.+)", re.IGNORECASE)
_NAME_AND_LEVEL = re.compile(r"underlying (?:index|stock) ?: ?(\S+) +([\d.,]+)", re.IGNORECASE)
_TICKER = re.compile(r"[\^$.]?[A-Z][A-Z.\d]{0,9}")
_TICKER_AND_NAME = re.compile(rf"({_TICKER.pattern}) \(.+\)")
_QUOTES_FOR = re.compile(rf"(?i:quotes?|options?|chain) (?:for|on) ({_TICKER.pattern})(?: on | as | at |,|$)")


def title_facts(titles: Sequence[Sequence[Cell]]) -> dict[str, Cell]:
    """Cells by the name of the column that they stand for. The first that makes sense counts."""
    facts: dict[str, Cell] = {}
    for label, value in _labelled(titles):
        for name, labels in _LABELS.items():
            if name not in facts and key(label) in labels.split() and _fits(name, label, value):
                facts[name] = f"{value}%" if "%" in label and "%" not in str(value) else value
    return facts


def is_label(cell: Cell) -> bool:
    """Whether a cell is one such as Spot or Expiry, whose value may stand in the next."""
    return any(key(str(cell)) in labels.split() for labels in _LABELS.values())


def is_number(cell: Cell) -> bool:
    return loose_number(cell) is not None


def loose_number(cell: Cell) -> float | None:
    """For judging what a cell is, before the file's decimal mark is known. 1,234 is taken to have thousands."""
    try:
        value = cells.parse_number(cell, {"."})
    except ValueError:
        return None
    return value if abs(value) < float("inf") else None


def is_date(cell: Cell) -> bool:
    """A date that no plain number could be mistaken for."""
    try:
        return cells.looks_like_date(cell) and parse_moment(cell, None).day > 0
    except cells.Ambiguous:
        return True
    except ValueError:
        return False


def _fits(name: str, label: str, value: Cell) -> bool:
    if name in ("date", "expiry"):
        return is_date(value)
    if name == "underlying":
        return bool(_TICKER.fullmatch(str(value)))
    number = loose_number(value)
    if number is None:
        return False
    is_percent = "%" in f"{label}{value}"
    if name == "spot":
        return number > 0 and not is_percent
    return key(label) != "dividend" or is_percent or number <= _LARGEST_BARE_YIELD


def _labelled(titles: Sequence[Sequence[Cell]]) -> Iterator[tuple[str, Cell]]:
    """Each label with what may be its value."""
    for row in titles:
        for cell, following in pairwise([*row, ""]):
            if isinstance(cell, str) and len(cell) <= _LONGEST:
                yield from _around(cell.strip(), following)
    for above, below in pairwise(titles):
        if len(above) == len(below) > 1 and not any(is_number(cell) or is_date(cell) for cell in above):
            yield from zip(map(str, above), below)


def _around(text: str, following: Cell) -> Iterator[tuple[str, Cell]]:
    yield text, following.strip() if isinstance(following, str) else following
    for part in (text, *_NEXT_FACT.split(text)):
        if match := _LABELLED.fullmatch(part):
            yield match[1], match[2].strip()
            if re.match(r"\d{4}\b", str(following)):  # an unquoted comma has cut off a date's year
                yield match[1], f"{match[2]}, {following}"
    if match := _AS_OF.search(text):
        yield "date", match[1]
    if match := _QUOTES_FOR.search(text):
        yield "underlying", match[1]
    if match := _NAME_AND_LEVEL.search(text):
        yield "underlying", match[1]
        yield "spot", match[2]
    if (match := _TICKER_AND_NAME.fullmatch(text)) and is_number(following):
        yield "underlying", match[1]
        yield "spot", following
    if re.match(r"[A-Za-z]{3} \d\d? \d{4} @", text):  # any other date without a label may be that of the printout
        yield "date", text
