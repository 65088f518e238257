"""Numbers, dates and words as people and spreadsheets spell them. What is ambiguous is never guessed."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

Cell = str | float  # a float only where a spreadsheet stored a number

_EMPTY = {"", "-", "--", "—", "na", "n/a", "nan", "null", "none"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\u200e": None, "\u200f": None})
_CURRENCY = re.compile(r"[$€£¥₹]|^(usd|eur|gbp|chf|jpy) ?| ?(usd|eur|gbp|chf|jpy)$")
# Such as 1.234 and 1,234, whose mark may set off decimals or thousands.
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# By decimal mark, the numbers that can be read with it. The other mark, a space or an apostrophe may group the digits.
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}}|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_MONTHS = "january february march april may june july august september october november december"
CENTURY = 2000  # of a year that is written with two digits
_CLOCK = re.compile(r"(t|,? (at |@ ?)?)\d{1,2}:\d{2}.*$")
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([-/. ]) ?(\d{1,2}) ?[-/. ] ?(\d{1,4})\.?")
_DAY_COUNT = re.compile(r"[2-7]\d{4}(\.\d*)?")  # a spreadsheet's, from 1954 to 2119
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


class Ambiguous(ValueError):
    """A spelling with two readings. It stops the whole file, as it casts doubt on its neighbours too."""


class Shown(str):
    """A spreadsheet's number with the unit that it is shown in. Its point says nothing of the file's decimal mark."""

    __slots__ = ()

    @classmethod
    def of(cls, number: Decimal, least_decimals: int, unit: str, with_plus: bool = False) -> "Shown":
        whole, _, decimals = format(number, "+f" if with_plus else "f").partition(".")
        decimals = decimals.rstrip("0").ljust(least_decimals, "0")
        digits = f"{whole}.{decimals}".removesuffix(".")
        if _EITHER_MARK.fullmatch(digits):  # with a fourth decimal it cannot be thousands
            digits += "0"
        return cls(digits + unit)


class Uncalculated(str):
    """A formula for which the workbook holds no result."""

    __slots__ = ()


def as_cell(value: Any) -> Cell:
    """A value from a spreadsheet or an array. A whole number that a float would round stays text."""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    return "" if value is None else str(value)


def word(cell: Cell) -> str:
    """A cell in lower case, without spaces around it; empty for any usual mark of a missing value."""
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.strip().lower().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    return "" if text in _EMPTY else text


def _digits(text: str) -> str:
    """Without a currency or a percent sign, and with a leading minus for an accountant's (5) or 5-."""
    text = _CURRENCY.sub("", text).strip()
    text = "-" + text[1:-1].strip() if text.startswith("(") and text.endswith(")") else text
    text = text.removesuffix("%").strip()
    return "-" + text[:-1] if text.endswith("-") else text


def has_content(cell: Cell) -> bool:
    """Whether it holds more than punctuation."""
    return any(map(str.isalnum, str(cell)))


def has_currency(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_CURRENCY.search(word(cell)))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks for which some cell is proof."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, float | Shown):
            continue
        if "," in cell or ("." in cell and "." not in marks):
            digits = _digits(word(cell))
            fits = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]
            marks.update(fits if len(fits) == 1 else ())
    return marks


def parse_number(cell: Cell, marks: set[str]) -> float:
    """NaN for an empty cell. `marks` holds the file's decimal mark: none or both if that is not known."""
    if isinstance(cell, float):
        return cell
    if marks == {"."} and _WITH_MARK["."].fullmatch(cell) and "," not in cell:
        return float(cell.replace(" ", "").replace("'", ""))
    text = word(cell)
    if not text:
        return math.nan
    digits = _digits(text)
    fits = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]
    if not fits:
        raise ValueError("which is not a number")
    if _EITHER_MARK.fullmatch(digits):
        if len(marks) != 1 and "%" in text:  # no percentage here runs into thousands
            marks = {"," if "," in digits else "."}
        if len(marks) != 1:
            raise Ambiguous("which may have decimals or thousands. Say which with --decimal point or --decimal comma")
        fits = list(marks)
    plain = re.sub(r"[^\de+-]", lambda match: "." if match[0] == fits[0] else "", digits)
    if "%" not in text:
        return float(plain)
    # An exponent gives the float that the fraction's own digits would, while a division rounds a second time.
    return float(plain) / 100 if "e" in plain else float(f"{plain}e-2")


def day_first_evidence(cells: Iterable[Cell]) -> set[bool]:
    """True if some date can only have its day first, and False if some can only have its month first."""
    found = set()
    for cell in cells:
        match = _NUMERIC_DATE.fullmatch(_CLOCK.sub("", word(cell)))
        if match and len(match[1]) <= 2 and max(int(match[1]), int(match[3])) > 12:
            found.add(int(match[1]) > 12)
    return found


def counted_from_1900(cell: Cell, days_to_epoch: int) -> Cell:
    """A count of days from a workbook's own epoch, as one from the usual epoch. Any other cell as it is."""
    return float(word(cell)) + days_to_epoch if _DAY_COUNT.fullmatch(word(cell)) else cell


def looks_like_date(cell: Cell) -> bool:
    text = _CLOCK.sub("", word(cell))
    return bool(_NUMERIC_DATE.fullmatch(text) or re.fullmatch(r"(19|20)\d{6}", text) or _month_in(text))


def _month_in(text: str) -> int:
    words = re.findall(r"[a-z]{3,}", text)
    return next((n for n, month in enumerate(_MONTHS.split(), 1) for name in words if month.startswith(name)), 0)


def parse_date(cell: Cell, day_first: bool | None) -> datetime.date | None:
    """It takes 11 µs to dateutil's 28, and refuses to guess the order of day and month."""
    text = _CLOCK.sub("", word(cell))
    if not text:
        return None
    text = re.sub(r"[年月]", "-", text).removesuffix("日")
    numbers = re.findall(r"\d+", text)
    if _DAY_COUNT.fullmatch(text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(numbers[0]))
    if re.fullmatch(r"(19|20)\d{6}(\.0*)?", text):
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:8])
    elif (month := _month_in(text)) and len(numbers) == 2:
        year, day = map(int, numbers if len(numbers[0]) == 4 else numbers[::-1])
    elif _NUMERIC_DATE.fullmatch(text) and len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif _NUMERIC_DATE.fullmatch(text):
        month, day, year = map(int, numbers)
        if day_first is None and day != month and max(day, month) <= 12:
            raise Ambiguous("which may have its day or its month first. Say which with --day-first or --month-first")
        if day_first or (day_first is None and month > 12):
            day, month = month, day
    else:
        raise ValueError("which is not a date such as 2027-06-18")
    try:
        return datetime.date(CENTURY + year if year < 100 else year, month, day)
    except (ValueError, OverflowError):
        raise ValueError("which is not a date in the calendar") from None
