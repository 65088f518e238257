"""Tenors such as ON, 2W, 3M and 1Y6M, and the years that they last."""

import calendar
import datetime
import re
from typing import NamedTuple

from experiments.io import remarks
from experiments.io.cells import Cell, word

DAYS_A_YEAR = 365  # Actual/365, as for every date
LONGEST_YEARS = 200  # a longer time is likelier to be a count of days, or a date as a spreadsheet stores it
_MONTHS_A_YEAR = 12


class Tenor(NamedTuple):
    months: float = 0.0
    days: float = 0.0

    def years(self, today: datetime.date | None) -> float:
        """From `today`, whole months follow the calendar, ignoring holidays. With no date, each is a twelfth."""
        plain = self.months / _MONTHS_A_YEAR + self.days / DAYS_A_YEAR
        if today is None or plain > LONGEST_YEARS:
            return plain
        whole_months, rest = divmod(self.months, 1)
        days = (_months_after(today, int(whole_months)) - today).days + self.days
        return days / DAYS_A_YEAR + rest / _MONTHS_A_YEAR


_SPELLINGS = {
    "d day days": Tenor(days=1),
    "w wk wks week weeks": Tenor(days=7),
    "m mo mos mth mths month months": Tenor(months=1),
    "y yr yrs year years": Tenor(months=_MONTHS_A_YEAR),
}
_UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split()}
# The money market's names, each by the day on which its loan ends.
_NAMED = {"on": Tenor(days=1), "overnight": Tenor(days=1), "tn": Tenor(days=2), "sn": Tenor(days=3)}
# Three decimals are left out, since 1,000 days may be a thousand.
_TERM = re.compile(r"(\d{1,5}(?:[.,]\d{1,2})?)[ -]?([a-z]+) ?")


def parse_tenor(cell: Cell) -> Tenor | None:
    """None if the cell holds something else."""
    text = word(cell)
    if named := _NAMED.get(text.replace("/", "")):
        return named
    if not re.fullmatch(f"(?:{_TERM.pattern})+", text):
        return None
    months = 0.0
    days = 0.0
    for digits, spelling in _TERM.findall(text):
        if spelling not in _UNITS:
            return None
        count = float(digits.replace(",", "."))
        months += count * _UNITS[spelling].months
        days += count * _UNITS[spelling].days
    return Tenor(months, days)


def units_a_year(title: str) -> float:
    """How many of a column's bare numbers make a year, by the unit that its `title` names. Years need no name."""
    name, remark = remarks.split(title)
    spellings = [*remarks.words(remark), *re.findall("day|week|month", name.lower()), *remarks.words(name)[1:]]
    unit = next((_UNITS[spelling] for spelling in spellings if spelling in _UNITS), _UNITS["year"])
    return DAYS_A_YEAR / unit.days if unit.days else _MONTHS_A_YEAR / unit.months


def without_unit(remark: str, a_year: float) -> str:
    """A remark without the words for the unit of which `a_year` make a year."""
    return " ".join(text for text in remark.split() if text not in _UNITS or units_a_year(f"t ({text})") != a_year)


def _months_after(start: datetime.date, months: int) -> datetime.date:
    """The same day of a later month, or its last if it is too short."""
    years, months_into_year = divmod(start.month - 1 + months, _MONTHS_A_YEAR)
    year = start.year + years
    month = months_into_year + 1
    _, last_day = calendar.monthrange(year, month)
    return datetime.date(year, month, min(start.day, last_day))
