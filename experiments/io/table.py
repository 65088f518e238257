"""Finding the table in a CSV, TSV or xlsx file: its header, its rows, and the title lines above them."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from experiments.io.files import decode, read_bytes
from fom.arrays import Matrix, Vector

MOST_BYTES = 512 * 2**20
MOST_CELLS = 60_000_000
_TITLE_ROWS = 60

Cell = str | float  # a float only where a spreadsheet stored a number
_Row = tuple[int, list[Cell]]


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    header: list[str]
    cells: Matrix  # of Cell, (rows, columns)
    lines: Vector
    overlong: dict[int, list[Cell]]  # by row, the cells beyond the header's
    titles: tuple[str, ...] = ()
    separator: str = ","


def from_columns(source: str, columns: Mapping[str, Any]) -> Table:
    """Columns by name, which broadcast. The first row counts as line 1."""
    try:
        arrays = np.broadcast_arrays(*(np.atleast_1d(columns[name]) for name in columns))
    except ValueError:
        raise ValueError(f"{source}: the columns differ in length.") from None
    texts = [array.ravel().astype("M8[D]" if array.dtype.kind == "M" else object).tolist() for array in arrays]
    cells = np.array([[_cell(value) for value in column] for column in texts], dtype=object).T
    return Table(source, [str(name) for name in columns], cells, np.arange(1, len(cells) + 1), {})


def key(name: str) -> str:
    """A column's name with case, spacing, punctuation and any unit in brackets taken out."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\S)\s*(\(.*\)|\[.*\]|\bin ?%)\s*$", "", name))


def read_table(path: Path, known: Collection[str], sheet: str | None = None) -> Table:
    """The header is the row with the most of the `known` keys."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path}: this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(path, data, known, sheet)
    text = decode(data)
    del data
    if "\0" in text:
        raise ValueError(f"{path}: this is not a text file or a workbook. Save it as CSV or .xlsx.")
    head = text[: 2**16]
    separator = max(",;\t|", key=lambda mark: _find_header(_split(head, mark), known)[0])
    try:
        return _collect(str(path), _split(text, separator), _find_header(_split(head, separator), known), separator)
    except csv.Error as error:
        raise ValueError(f"{path}: {error}: a quotation mark is not closed.") from None


def _split(text: str, separator: str) -> Iterator[_Row]:
    # Lines come one at a time from a pattern, as a StringIO would hold four bytes for each character.
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text))
    reader, line, width = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1, 0
    for row in reader:
        # A cell may hold line breaks, but one that also holds the separators of whole rows has swallowed them.
        extra_lines = reader.line_num - line
        if extra_lines and width > 1 and any(cell.count(separator) >= (width - 1) * extra_lines for cell in row):
            raise csv.Error(f"line {line} runs on into the next rows")
        yield line, list(row)
        line, width = reader.line_num + 1, max(width, len(row))


def _find_header(rows: Iterable[_Row], known: Collection[str]) -> tuple[int, int]:
    """The number of known names in the best row, and minus its line."""
    scores = [(0, 0)]
    try:
        for line, row in islice(rows, _TITLE_ROWS):
            scores.append((len({key(cell) for cell in row if isinstance(cell, str)} & set(known)), -line))
    except csv.Error:
        pass  # the wrong separator, or a fault that reading the rows will report
    return max(scores)


def _collect(source: str, rows: Iterator[_Row], found: tuple[int, int], separator: str) -> Table:
    if found[0] == 0:
        raise ValueError(
            f"{source}: no header was found. It needs a row of names, such as strike and maturity, set apart by "
            "commas, semicolons or tabs; --column maps other names."
        )
    titles = []
    for line, names in rows:
        if line == -found[1]:
            break
        titles += [str(cell) for cell in names if cell != ""]
    header = [str(name).strip() for name in names]
    width, overlong = len(header), {}
    flat: list[Cell] = []
    lines: list[int] = []
    shared: dict[Cell, Cell] = {}  # one copy of each text keeps a long book small
    for line, row in rows:
        if row == names or _is_blank(row):
            continue
        if len(row) != width:
            if not _is_blank(row[width:]):
                overlong[len(lines)] = row[width:]
            row = (row + [""] * width)[:width]
        flat.extend(map(shared.setdefault, row, row))
        lines.append(line)
        if len(flat) > MOST_CELLS:
            raise ValueError(f"{source}: the table has more than the limit of {MOST_CELLS:,} cells. Split it.")
    cells = np.fromiter(flat, dtype=object, count=len(flat)).reshape(len(lines), width)
    while width > 1 and not header[width - 1] and _is_blank(cells[:, width - 1]):
        width -= 1
    return Table(source, header[:width], cells[:, :width], np.array(lines), overlong, tuple(titles), separator)


def _is_blank(row: Iterable[Cell]) -> bool:
    return not any(not isinstance(cell, str) or cell.strip() for cell in row)


def _read_workbook(path: Path, data: bytes, known: Collection[str], wanted: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MOST_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES // 2**20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False)]
            sheets = {
                values.title: list(_sheet_rows(values, formulas))
                for values, formulas in zip(books[0].worksheets, books[1].worksheets)
                if wanted in (None, values.title)
            }
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise ValueError(f"{path}: this cannot be read as an .xlsx workbook: {error}.") from None
    if not sheets:
        raise ValueError(f"{path}: --sheet is {wanted!r}, but the sheets are {', '.join(books[0].sheetnames)}.")
    headers = {name: _find_header(rows, known) for name, rows in sheets.items()}
    tables = [name for name, (score, _) in headers.items() if score >= 2] or [max(headers, key=headers.__getitem__)]
    if len(tables) > 1:
        raise ValueError(f"{path}: several sheets hold a table: {', '.join(tables)}. Choose one with --sheet.")
    return _collect(str(path), iter(sheets[tables[0]]), headers[tables[0]], "")


def _sheet_rows(values: Any, formulas: Any) -> Iterator[_Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(values_only=True)), start=1):
        # A formula that was never calculated must not pass for an empty cell.
        yield (
            line,
            [_cell(raw if c.value is None and c.data_type == "n" else c.value) for c, raw in zip(row, written)],
        )


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    return "" if value is None else str(value)
