"""The cells of an xlsx workbook that hold something, as the sheet shows them.

The parts of the file (ECMA-376) are read here as streams. openpyxl's public read-only rows tell neither a hidden row
nor a formula beside its value. They are little slower on a plain sheet: 0.32 s against 0.27 s for 5,000 rows of 10.
But they fill every gap, so one coloured cell in the last column makes 1,000 rows take 0.53 s against 0.055 s.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601
from openpyxl.xml.functions import iterparse

from experiments.io.cells import Cell, Uncalculated, as_cell
from experiments.io.number_formats import formatted

_MOST_COLUMNS = 16_384  # of a sheet, by the file format
_MOST_ROWS = 2**31  # far above the format's 1,048,576, which some writers overrun
_CONTROL_CHARACTER = re.compile(r"_x(00[01][0-9A-F]|005F)_")  # how a workbook spells what XML cannot hold
_TRUE = ("1", "true")


class FilledRow(NamedTuple):
    line: int
    cells: dict[int, Cell]  # by the number of their column
    is_hidden: bool


class Sheet(NamedTuple):
    part: str  # its path in the archive
    is_hidden: bool


class _Link(NamedTuple):
    kind: str
    part: str


class _Style(NamedTuple):
    number_format: str = "General"
    is_date: bool = False


class Workbook:
    """The work goes with what the file stores, however far apart its cells are, and whatever size it states."""

    def __init__(self, data: bytes, most_bytes: int) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(item.file_size for item in self._archive.infolist()) > most_bytes:
            raise ValueError(f"it unpacks to more than the limit of {most_bytes // 2**20} MB")
        self._parts = set(self._archive.namelist())
        main = {link.kind: link.part for link in self._links("").values()}.get("officeDocument", "xl/workbook.xml")
        links = self._links(main)
        parts = {link.kind: link.part for link in links.values()}
        self.sheets: dict[str, Sheet] = {}
        settings: dict[str, str] = {}
        for element in self._elements(main, "sheet", "workbookPr", "calcPr"):
            attributes = {_local(name): value for name, value in element.attrib.items()}
            if _local(element.tag) != "sheet":
                settings |= attributes
            elif (link := links.get(attributes.get("id", ""))) and link.kind == "worksheet":
                self.sheets[attributes["name"]] = Sheet(link.part, attributes.get("state", "visible") != "visible")
        self._epoch = MAC_EPOCH if settings.get("date1904") in _TRUE else WINDOWS_EPOCH
        self.days_to_epoch = (self._epoch - WINDOWS_EPOCH).days
        self._awaits_calculation = settings.get("fullCalcOnLoad") in _TRUE
        self._styles = self._read_styles(parts.get("styles"))
        self._texts: list[str] = []
        self._further_texts = map(_text, self._elements(parts.get("sharedStrings"), "si"))

    def filled_rows(self, name: str) -> Iterator[FilledRow]:
        line = last_filled = column = 0
        cells: dict[int, Cell] = {}
        for element in self._elements(self.sheets[name].part, "c", "row"):
            if _local(element.tag) == "c":
                letters = element.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if column > _MOST_COLUMNS:
                    raise ValueError(f"a row has more than {_MOST_COLUMNS:,} cells")
                if (cell := self._shown(element)) != "":
                    cells[column] = cell
                continue
            line = int(float(element.get("r", line + 1)))
            if cells:
                if not last_filled < line < _MOST_ROWS:
                    raise ValueError(f"row {line} is out of order")
                last_filled = line
                yield FilledRow(line, cells, element.get("hidden") in _TRUE)
            cells = {}
            column = 0

    def _shown(self, element: Any) -> Cell:
        children = {_local(child.tag): child for child in element}
        kind = element.get("t", "n")
        stored = children["v"].text if "v" in children else None
        # A program that cannot calculate stores no result, or stores 0 and asks for a calculation on opening.
        if "f" in children and kind == "n" and (not stored or (stored == "0" and self._awaits_calculation)):
            return Uncalculated(f"={children['f'].text or ''}")
        if kind == "inlineStr" and "is" in children:
            return _text(children["is"])
        if not stored:
            return ""
        if kind == "s":
            return self._shared_text(int(stored))
        if kind == "n":
            return self._number(stored, int(element.get("s") or 0))
        if kind == "b":
            return str(stored in _TRUE)
        return as_cell(from_ISO8601(stored)) if kind == "d" else _unescaped(stored)

    def _number(self, stored: str, style_number: int) -> Cell:
        # Some writers refer to styles that they leave out, and a spreadsheet shows those plainly.
        style = self._styles.get(style_number, _Style())
        number = int(stored) if stored.lstrip("-").isdigit() else float(stored)
        if style.is_date:
            try:
                return as_cell(from_excel(number, self._epoch, timedelta=is_timedelta_format(style.number_format)))
            except (OverflowError, ValueError):
                return "#VALUE!"
        cell = as_cell(number)
        return cell if isinstance(cell, str) or style == _Style() else formatted(cell, style.number_format)

    def _shared_text(self, number: int) -> str:
        """Read no further than is needed, so that a table past its limit is refused early."""
        while len(self._texts) <= number:
            if (text := next(self._further_texts, None)) is None:
                raise ValueError("a cell's text is missing")
            self._texts.append(text)
        return self._texts[number]

    def _read_styles(self, part: str | None) -> dict[int, _Style]:
        formats = dict(BUILTIN_FORMATS)
        used: list[int] = []
        for element in self._elements(part, "numFmts", "cellXfs"):
            if _local(element.tag) == "numFmts":
                formats |= {int(child.get("numFmtId")): child.get("formatCode", "General") for child in element}
            else:
                used = [int(child.get("numFmtId", 0)) for child in element]
        codes = [formats.get(number, "General") for number in used]
        return {place: _Style(code, is_date_format(code)) for place, code in enumerate(codes)}

    def _links(self, part: str) -> dict[str, _Link]:
        """The parts to which one refers, by their ids."""
        folder, name = posixpath.split(part)
        links = {}
        for element in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship"):
            target = posixpath.normpath(posixpath.join(folder, element.get("Target"))).lstrip("/")
            if target in self._parts:
                links[element.get("Id")] = _Link(posixpath.basename(element.get("Type")), target)
        return links

    def _elements(self, part: str | None, *tags: str) -> Iterator[Any]:
        """Each is emptied once it has been used."""
        if part is None:
            return
        with self._archive.open(part) as source:
            for _, element in iterparse(source):
                if _local(element.tag) in tags:
                    yield element
                    element.clear()


def _local(tag: str) -> str:
    """Without its namespace, of which the format has several."""
    return tag.rpartition("}")[2]


def _text(element: Any) -> str:
    """Plain, or in runs with a font each. A guide to its pronunciation is left out."""
    runs = [element, *(child for child in element if _local(child.tag) == "r")]
    return _unescaped("".join(child.text or "" for run in runs for child in run if _local(child.tag) == "t"))


def _unescaped(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda match: chr(int(match[1], 16)), text)
