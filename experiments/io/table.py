"""Finding the table in a CSV, TSV or xlsx file: its header, its rows, and the title lines above them."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from experiments.io import remarks
from experiments.io.cells import Cell, as_cell
from experiments.io.files import decode, read_bytes
from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller

if TYPE_CHECKING:
    from experiments.io.workbook import Workbook

MOST_BYTES = 512 * 2**20
MOST_CELLS = 60_000_000
_TITLE_ROWS = 60  # the header is looked for among so many rows
_NAMES_OF_A_TABLE = 2  # a sheet of notes may well hold one known name
_HEAD_CHARACTERS = 2**16  # of a text file, in which each separator is tried
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip archive

_Row = tuple[int, list[Cell]]  # its line, and its cells
NameCount = Callable[[Sequence[Cell]], int]  # how many known names a row holds


class Role(NamedTuple):
    """What a file is for, where a command reads several. The main one has no name."""

    name: str = ""
    usual_columns: str = "strike and maturity"
    most_rows: int = MOST_CELLS
    tenors_head_columns: bool = False

    def qualified(self, column: str) -> str:
        """A column of this file as --column and --unit name it."""
        return f"{self.name}.{column}" if self.name else column


MAIN = Role()


class _Header(NamedTuple):
    known_names: int
    line: int

    def merit(self) -> tuple[int, int]:
        """More known names are better, and among equals the earlier line."""
        return self.known_names, -self.line


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    header: list[str]
    cells: Matrix  # of Cell, (rows, columns)
    lines: Vector
    overlong: dict[int, list[Cell]]  # by row, the cells beyond the header's
    above: tuple[tuple[Cell, ...], ...] = ()  # the rows above the header, with each cell in its place
    separator: str = ","
    repeated_headers: tuple[int, ...] = ()  # the lines on which the header stands again, which are not among the rows
    days_to_epoch: int = 0  # from the usual day 0 of spreadsheets to this one's, which may be in 1904

    @property
    def titles(self) -> tuple[tuple[Cell, ...], ...]:
        """The rows above the header, without their empty cells."""
        return tuple(tuple(cell for cell in row if not _is_blank([cell])) for row in self.above)

    @property
    def is_sheet(self) -> bool:
        return not self.separator

    def take(self, rows: Vector) -> "Table":
        """The rows with these numbers, which may repeat."""
        places = np.flatnonzero(np.isin(rows, list(self.overlong))).tolist()
        overlong = {place: self.overlong[rows[place]] for place in places}
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], overlong=overlong)

    def with_column(self, title: str, cells: Cell | Sequence[Cell] | Vector) -> "Table":
        """One more column. A single cell serves every row."""
        column = np.empty(len(self.cells), dtype=object)
        column[:] = cells
        return replace(self, header=[*self.header, title], cells=np.column_stack([self.cells, column]))

    def only(self, places: Sequence[int]) -> "Table":
        """The columns at these places."""
        return replace(self, header=[self.header[place] for place in places], cells=self.cells[:, list(places)])


def from_columns(source: str, columns: Mapping[str, Any]) -> Table:
    """Columns by name, which broadcast. The first row counts as line 1."""
    try:
        arrays = np.broadcast_arrays(*(np.atleast_1d(columns[name]) for name in columns))
    except ValueError:
        raise ValueError(f"{source}: the columns differ in length.") from None
    texts = [array.ravel().astype("M8[s]" if array.dtype.kind == "M" else object).tolist() for array in arrays]
    cells = np.array([[as_cell(value) for value in column] for column in texts], dtype=object).T
    return Table(source, [str(name) for name in columns], cells, np.arange(1, len(cells) + 1), {})


def key(name: str) -> str:
    """A column's name with case, spacing, punctuation and any unit in brackets taken out."""
    stem, _ = remarks.split(name.casefold())
    return re.sub(r"[\W_]+", "", stem.casefold())


def read_table(path: Path, known: NameCount, sheet: str | None = None, role: Role = MAIN) -> Table:
    """The header is the row with the most `known` names."""
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise ValueError(f"{path}: this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        return _read_workbook(path, data, known, sheet, role)
    text = decode(data)
    del data
    if "\0" in text:
        raise ValueError(f"{path}: this is not a text file or a workbook. Save it as CSV or .xlsx.")
    head = text[:_HEAD_CHARACTERS]
    # Of 40 quote files, half with semicolons and decimal commas, this finds the separator of all, csv.Sniffer of 35.
    headers = {mark: _find_header(_split(head, mark), known) for mark in ",;\t|"}
    separator = max(headers, key=lambda mark: headers[mark].known_names)
    try:
        return _collect(str(path), _split(text, separator), headers[separator], separator, role)
    except csv.Error as error:
        raise ValueError(f"{path}: {error}: a quotation mark is not closed.") from None


def _split(text: str, separator: str) -> Iterator[_Row]:
    text_has_ended = False

    def lines() -> Iterator[str]:
        """One at a time. A StringIO would halve the time of splitting, but hold four more bytes for each character."""
        nonlocal text_has_ended
        for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text):
            yield match[0]
        text_has_ended = True

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    line = 1
    width = 0
    for row in reader:
        extra_lines = reader.line_num - line
        if extra_lines:
            # A cell may hold line breaks, but one that also holds the separators of whole rows has swallowed them.
            holds_rows = width > 1 and any(cell.count(separator) >= (width - 1) * extra_lines for cell in row)
            if holds_rows or text_has_ended:
                raise csv.Error(f"line {line} runs on into the next rows")
        yield line, list(row)
        line = reader.line_num + 1
        width = max(width, len(row))


def _find_header(rows: Iterable[_Row], known: NameCount) -> _Header:
    candidates = [_Header(known_names=0, line=0)]
    try:
        for line, row in islice(rows, _TITLE_ROWS):
            candidates.append(_Header(known(row), line))
    except csv.Error:
        pass  # the wrong separator, or a fault that reading the rows will report
    return max(candidates, key=_Header.merit)


def _collect(source: str, rows: Iterator[_Row], found: _Header, separator: str, role: Role) -> Table:
    if found.known_names == 0:
        raise ValueError(
            f"{source}: no header was found. It needs a row of names, such as {role.usual_columns}, set apart by "
            f"commas, semicolons or tabs; --column {role.qualified('OURS')}=THEIRS maps other names."
        )
    above = []
    for line, names in rows:
        if line == found.line:
            break
        above.append(tuple(names))
    header = [f"{name:.15g}" if isinstance(name, float) else name.strip() for name in names]
    width = _filled_length(names)  # grows to take in any column that has cells but no name
    overlong = {}
    flat: list[Cell] = []  # short rows are padded only when the table is known to be within the limit
    lengths: list[int] = []
    lines: list[int] = []
    shared: dict[Cell, Cell] = {}  # one copy of each text keeps a long book small
    repeated_headers = []
    for line, row in rows:
        if row == names:
            repeated_headers.append(line)
            continue
        if _is_blank(row):
            continue
        if len(row) > width:
            if not _is_blank(row[len(header) :]):
                overlong[len(lines)] = row[len(header) :]
            if not _is_blank(row[width : len(header)]):
                width = _filled_length(row[: len(header)])
            row = row[:width]
        flat.extend(map(shared.setdefault, row, row))
        lengths.append(len(row))
        lines.append(line)
        _check_size(source, len(lines), width, role)
    cells = _padded(flat, lengths, width)
    return Table(
        source, header[:width], cells, np.array(lines), overlong, tuple(above), separator, tuple(repeated_headers)
    )


def _check_size(source: str, rows: int, width: int, role: Role) -> None:
    if rows > role.most_rows:
        raise ValueError(f"{source}: the table has more than the limit of {role.most_rows:,} rows. Keep fewer.")
    if rows * width > MOST_CELLS:
        raise ValueError(f"{source}: the table has more than the limit of {MOST_CELLS:,} cells. Split it.")


def _padded(flat: list[Cell], lengths: list[int], width: int) -> Matrix:
    """Rows of the given lengths, which follow one another in `flat`, filled up with empty cells."""
    given = np.fromiter(flat, dtype=object, count=len(flat))
    if len(given) == len(lengths) * width:
        return given.reshape(len(lengths), width)
    cells = np.full((len(lengths), width), "", dtype=object)
    cells[np.arange(width) < np.array(lengths)[:, None]] = given
    return cells


def _is_blank(row: Iterable[Cell]) -> bool:
    return not any(not isinstance(cell, str) or cell.strip() for cell in row)


def _filled_length(row: list[Cell]) -> int:
    """The length without the blank cells at the end."""
    return next((length for length in range(len(row), 0, -1) if not _is_blank([row[length - 1]])), 0)


@contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the archive and its XML raise many kinds for a damaged file
        raise ValueError(f"{path}: this cannot be read as an .xlsx workbook: {error}.") from None


def _read_workbook(path: Path, data: bytes, known: NameCount, wanted: str | None, role: Role) -> Table:
    from experiments.io.workbook import Workbook  # openpyxl is slow to import

    with _reading_workbook(path):
        book = Workbook(data, MOST_BYTES)
    sheet, header = _choose_sheet(path, book, known, wanted, role)
    rows = []
    used: set[int] = set()  # the other columns are left out, so that a far cell does not widen every row
    below_header = 0
    with _reading_workbook(path):
        for row in book.filled_rows(sheet):
            rows.append(row)
            used.update(row.cells)
            below_header += row.line > header.line
            if below_header > role.most_rows or below_header * len(used) > MOST_CELLS:
                break
    _check_size(str(path), below_header, len(used), role)
    if hidden := [row.line for row in rows if row.is_hidden and row.line > header.line]:
        others = f", as are {len(hidden) - 1:,} more" if len(hidden) > 1 else ""
        warn_caller(f"{path}: row {hidden[0]} is hidden{others}. Hidden rows are read: delete any that must not count.")
    columns = sorted(used)
    full_rows = ((row.line, [row.cells.get(column, "") for column in columns]) for row in rows)
    return replace(_collect(str(path), full_rows, header, "", role), days_to_epoch=book.days_to_epoch)


def _choose_sheet(
    path: Path, book: "Workbook", known: NameCount, wanted: str | None, role: Role
) -> tuple[str, _Header]:
    """The sheet that is `wanted`, or else the one with a table. A hidden one serves only if no other can."""
    if not book.sheets:
        raise ValueError(f"{path}: this workbook has no sheet of cells.")
    if role.name and wanted not in book.sheets:  # --sheet may be meant for another file
        wanted = next((name for name in book.sheets if key(name) == role.name), None)
    if wanted not in (None, *book.sheets):
        raise ValueError(f"{path}: --sheet is {wanted!r}, but the sheets are {', '.join(book.sheets)}.")
    with _reading_workbook(path):
        headers = {
            name: _find_header(((row.line, list(row.cells.values())) for row in book.filled_rows(name)), known)
            for name in book.sheets
            if wanted in (None, name)
        }
    tables = [name for name, header in headers.items() if header.known_names >= _NAMES_OF_A_TABLE]
    tables = [name for name in tables if not book.sheets[name].is_hidden] or tables
    if len(tables) > 1:
        remedy = f"Name the one to read {role.name!r}" if role.name else "Choose one with --sheet"
        raise ValueError(f"{path}: several sheets hold a table: {', '.join(tables)}. {remedy}.")
    chosen = max(tables or headers, key=lambda name: headers[name].merit())
    if wanted is None and book.sheets[chosen].is_hidden and headers[chosen].known_names:
        warn_caller(f"{path}: the sheet {chosen!r} is hidden, but it is read, since no other holds a table.")
    return chosen, headers[chosen]
