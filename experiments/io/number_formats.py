"""What a workbook's number format shows beside a number: a percent sign, or a label such as bp."""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from experiments.io import remarks
from experiments.io.cells import Cell, Shown

# The parts of a number format: quoted text; a character that is escaped, or that pads; a bracket; any other character.
_FORMAT_PART = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.', re.DOTALL)
_LONGEST_FORMAT = 255  # Excel's limit
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([+-]?\d*\.?\d+)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}


class _Section(NamedTuple):
    """What a number format does with the numbers that meet one condition."""

    comparison: str | None
    bound: float
    shows_digits: bool
    shows_percent: bool
    scales: bool  # a bare % shows 0.05 as 5%, while a quoted or escaped one shows 5 as 5%
    shows_plus: bool
    decimals: int
    label: str  # any words beside the digits, unless they are a currency


@lru_cache(maxsize=256)
def _sections(number_format: str) -> list[_Section]:
    groups: list[list[str]] = [[]]
    for part in _FORMAT_PART.findall(number_format[:_LONGEST_FORMAT]):
        if part == ";":
            groups.append([])
        else:
            groups[-1].append(part)
    groups = groups[:3]  # a fourth is for text
    # Unless they state a condition, two sections part at 0, and three are for above, below and at 0.
    usual: dict[int, list[str | None]] = {1: [None], 2: [">=", None], 3: [">", "<", None]}
    return [_section(parts, comparison) for parts, comparison in zip(groups, usual[len(groups)])]


def _section(parts: list[str], usual_comparison: str | None) -> _Section:
    condition = next(filter(None, map(_CONDITION.fullmatch, parts)), None)
    codes = "".join(part for part in parts if len(part) == 1)
    texts = "".join(part for part in parts if part[0] in '"\\')
    label = re.sub(r'["\\]', "", texts).strip(" ()+-")
    # A comma after the digits shows thousands, which the label then names. The stored number is whole.
    is_scaled_down = bool(re.search(r"[0#],+(?![0#?,])", codes))
    is_labelled = any(map(str.isalpha, label)) and not is_scaled_down and not remarks.is_money(label)
    return _Section(
        comparison=condition[1] if condition else usual_comparison,
        bound=float(condition[2]) if condition else 0.0,
        shows_digits=bool(re.search(r"[0#?]|general", codes, re.IGNORECASE)),
        shows_percent="%" in codes + texts,
        scales="%" in codes,
        shows_plus="+" in codes + texts,
        decimals=codes.partition(".")[2].count("0"),
        label=label if is_labelled else "",
    )


def formatted(value: float, number_format: str) -> Cell:
    """The text of a number that is shown as a percentage or with a label, with every digit; any other as it is."""
    sections = _sections(number_format)
    fitting = (s for s in sections if s.comparison is None or _COMPARISONS[s.comparison](value, s.bound))
    section = next(fitting, sections[0])
    if not section.shows_digits:  # the number is hidden, or is a dash, but it is in the unit of the others
        section = sections[0]
    if section.shows_percent:
        percent = Decimal(repr(value)).scaleb(2 if section.scales else 0)
        return Shown.of(percent, section.decimals, "%", with_plus=section.shows_plus)
    return Shown.of(Decimal(repr(value)), 0, f" {section.label}") if section.label else value
