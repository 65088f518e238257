"""Reading text in any common encoding, and writing files whole or not at all."""

import codecs
import csv
import json
import math
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from experiments.io.records import Rows, columns_of
from fom.support.storage import is_stream, whole_file

FORMAT = 1

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDS = "\r\n\v\f\x1c\x1d\x1e\x85\u2028\u2029"  # each ends a line for some program
_PLAIN_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s?%?")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe has no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}.") from None
    raise ValueError(f"{path}: the file is larger than the limit of {limit // 2**20} MB.")


def decode(data: bytes) -> str:
    """Text by its byte-order mark; else UTF-16 if it looks so, UTF-8, or last of all Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:4096]
    if head.count(0) > len(head) // 4:  # in UTF-16, one of the two bytes of each ASCII character is 0
        is_little_endian = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if is_little_endian else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def writable_folder(folder: Path) -> Path:
    """Make `folder` and prove that it takes files, so that long work does not end in a failed write."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise ValueError(f"{folder}: this folder cannot be written: {reason}. Choose another with --out.") from None


def writable_file(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"{path}: this is a folder, but --out must name a file.")
    if not is_stream(path):
        writable_folder(path.parent)


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode())


def json_text(content: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **_finite(content)}, indent=2, ensure_ascii=False) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@lru_cache(maxsize=4096)
def inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula, with the apostrophe that keeps it text."""
    starts_formula = text.lstrip()[:1] in ("=", "+", "-", "@") and not _PLAIN_NUMBER.fullmatch(text.strip())
    return "'" + text if starts_formula else text


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows that end in a line feed. Text stays in its cell whatever it holds, and NaN is an empty cell."""
    lines: list[str] = []
    # The writer quotes only the line ends that its terminator holds, so it gets them all, and they are cut off after.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator=_LINE_ENDS)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return "".join(line.removesuffix(_LINE_ENDS) + "\n" for line in lines)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return inert(value)
    is_nan = value != value
    return "" if is_nan else value


def write_csv(path: Path, rows: Rows) -> None:
    columns = columns_of(rows)
    write_text(path, csv_text([columns, *([row.get(name) for name in columns] for row in rows)]))
