"""The cells of an xlsx workbook that hold something, as the sheet shows them."""

import io
import operator
import re
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.worksheet._reader import CELL_TAG, FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.functions import iterparse

from experiments.io.cells import Cell, Percentage, as_cell

_MOST_COLUMNS = 16_384  # of a sheet, by the file format
_MOST_ROWS = 2**31  # far above the format's 1,048,576, which some writers overrun
_CONTROL_CHARACTER = re.compile(r"_x(00[01][0-9A-F])_")  # how a workbook spells what XML cannot hold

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


class FilledRow(NamedTuple):
    line: int
    cells: dict[int, Cell]  # by the number of their column


def open_sheets(data: bytes, most_bytes: int) -> dict[str, Any]:
    """The sheets by their names, not yet read."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > most_bytes:
            raise ValueError(f"it unpacks to more than the limit of {most_bytes // 2**20} MB")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    return {sheet.title: sheet for sheet in book.worksheets}


def filled_rows(sheet: Any) -> Iterator[FilledRow]:
    """The work goes with what the file stores, however far apart its cells are, and whatever size it states.

    openpyxl's own rows fill every gap, and one coloured cell can leave 16,383 of them. So this drives its parser.
    """
    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        last_line = 0
        for element in _row_elements(source):
            line, stored = parser.parse_row(element)
            cells = {}
            for fields, cell_element in zip(stored, element):
                cell = _shown(sheet, fields, cell_element)
                if cell != "":
                    cells[fields["column"]] = cell
            if cells:
                if not last_line < line < _MOST_ROWS:
                    raise ValueError(f"row {line} is out of order")
                last_line = line
                yield FilledRow(line, cells)


def _row_elements(source: Any) -> Iterator[Any]:
    width = 0
    for _, element in iterparse(source):
        if element.tag == CELL_TAG:
            width += 1
            if width > _MOST_COLUMNS:
                raise ValueError(f"a row has more than {_MOST_COLUMNS:,} cells")
        elif element.tag == ROW_TAG:
            yield element
            element.clear()
            width = 0


def _shown(sheet: Any, fields: dict[str, Any], element: Any) -> Cell:
    value = fields["value"]
    if value is None:
        # A formula that was never calculated must not pass for an empty cell. One that gave no text is of type str.
        formula = element.find(FORMULA_TAG) if fields["data_type"] == "n" else None
        return "" if formula is None else f"={formula.text or ''}"
    cell = as_cell(value)
    if isinstance(cell, str):
        return _CONTROL_CHARACTER.sub(lambda match: chr(int(match[1], 16)), cell)
    return _formatted(cell, _number_format(sheet, fields["style_id"] or 0))


def _number_format(sheet: Any, style: int) -> str:
    try:
        return ReadOnlyCell(sheet, row=1, column=1, value=None, style_id=style).number_format
    except IndexError:  # some writers refer to styles that they leave out, and a spreadsheet shows those plainly
        return "General"


class _Section(NamedTuple):
    """What a number format does with the numbers that meet one condition."""

    comparison: str | None
    bound: float
    shows_digits: bool
    shows_percent: bool
    scales: bool  # a bare % shows 0.05 as 5%, while a quoted or escaped one shows 5 as 5%
    decimals: int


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
    return _Section(
        comparison=condition[1] if condition else usual_comparison,
        bound=float(condition[2]) if condition else 0.0,
        shows_digits=bool(re.search(r"[0#?]|general", codes, re.IGNORECASE)),
        shows_percent="%" in codes + texts,
        scales="%" in codes,
        decimals=codes.partition(".")[2].count("0"),
    )


def _formatted(value: float, number_format: str) -> Cell:
    """The text of a number that is shown as a percentage, with every digit; any other number as it is."""
    if "%" not in number_format:
        return value
    sections = _sections(number_format)
    fitting = (s for s in sections if s.comparison is None or _COMPARISONS[s.comparison](value, s.bound))
    section = next(fitting, sections[0])
    if not section.shows_digits:  # the number is hidden, or is a dash, but it is in the unit of the others
        section = sections[0]
    if not section.shows_percent:
        return value
    return Percentage.of(Decimal(repr(value)).scaleb(2 if section.scales else 0), section.decimals)
