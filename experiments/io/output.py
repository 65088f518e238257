"""Priced rows as CSV or JSON, a block of rows at a time."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.io.book import Book
from experiments.io.files import FORMAT, csv_text
from fom.support.arrays import Vector

_CELLS_A_BLOCK = 200_000  # which bounds the memory that the text takes


def merged(book: Book, results: Mapping[str, Vector], parsed: bool = False) -> dict[str, Vector]:
    """The input's columns and then the results. With `parsed`, a number that was read is given as a number."""
    table = book.columns.table
    columns: dict[str, Vector] = {}
    names = {place: name for name, place in book.columns.places.items()}
    written = set(table.header)

    def free_title(title: str, place: int) -> str:
        """A name that no result and no other column has."""

        def is_taken(name: str) -> bool:
            return name.lower() in results or name in columns or (name != title and name in written)

        name = title or f"column_{place + 1}"
        if is_taken(name) and f"input_{name}" in columns:  # a prefix for each repeat would grow without bound
            name = f"{name}_{place + 1}"
        while is_taken(name):
            name = f"input_{name}"
        return name

    for place, title in enumerate(table.header):
        values = table.cells[:, place]
        if parsed and names.get(place) in book.numbers:
            numbers = book.numbers[names[place]]
            values = np.where(np.isfinite(numbers) & (values != ""), numbers.astype(object), values)
        columns[free_title(title, place)] = values
    if table.overlong:
        extra = np.full(len(table.cells), "", dtype=object)
        for row, cells in table.overlong.items():
            extra[row] = table.separator.join(map(str, cells))
        columns[free_title("extra_cells", len(table.header))] = extra
    return columns | dict(results)


def _blocks(columns: Mapping[str, Vector]) -> Iterator[Iterator[tuple[Any, ...]]]:
    rows = max(_CELLS_A_BLOCK // len(columns), 1)
    for start in range(0, len(columns["status"]), rows):
        yield zip(*(values[start : start + rows].tolist() for values in columns.values()))


def as_csv(columns: Mapping[str, Vector]) -> Iterator[str]:
    yield csv_text([list(columns)])
    yield from map(csv_text, _blocks(columns))


def _json_value(value: Any) -> Any:
    """Null for an empty cell, and for NaN and infinity, which JSON lacks."""
    is_missing = value == "" or (isinstance(value, float) and not math.isfinite(value))
    return None if is_missing else value


def as_json(columns: Mapping[str, Vector]) -> Iterator[str]:
    yield f'{{"format": {FORMAT}, "rows": ['
    for index, block in enumerate(_blocks(columns)):
        rows = (dict(zip(columns, map(_json_value, row))) for row in block)
        yield ("," if index else "") + ",".join("\n" + json.dumps(row, ensure_ascii=False) for row in rows)
    yield "\n]}\n"
