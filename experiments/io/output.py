"""A priced book as CSV or JSON, a block of rows at a time."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from experiments.io.book import Book
from experiments.io.files import FORMAT, csv_text
from fom.arrays import Vector

_BLOCK = 10_000


def merged(book: Book, results: Mapping[str, Vector], parsed: bool = False) -> dict[str, Vector]:
    """The input's columns and then the results. With `parsed`, a number that was read is given as a number."""
    table, columns = book.columns.table, {}
    names = {place: name for name, place in book.columns.places.items()}
    for place, title in enumerate(table.header):
        title = title or f"column_{place + 1}"
        while title.lower() in results or title in columns or (title != table.header[place] and title in table.header):
            title = f"input_{title}"
        values = table.cells[:, place]
        if parsed and names.get(place) in book.numbers:
            numbers = book.numbers[names[place]]
            values = np.where(np.isfinite(numbers) & (values != ""), numbers.astype(object), values)
        columns[title] = values
    if table.overlong:
        columns["extra_cells"] = np.full(len(table.cells), "", dtype=object)
        for row, cells in table.overlong.items():
            columns["extra_cells"][row] = table.separator.join(map(str, cells))
    return columns | dict(results)


def _blocks(columns: Mapping[str, Vector]) -> Iterator[Iterator[tuple[Any, ...]]]:
    for start in range(0, len(columns["price"]), _BLOCK):
        yield zip(*(values[start : start + _BLOCK].tolist() for values in columns.values()))


def as_csv(columns: Mapping[str, Vector]) -> Iterator[str]:
    yield csv_text([list(columns)])
    yield from map(csv_text, _blocks(columns))


def as_json(columns: Mapping[str, Vector]) -> Iterator[str]:
    yield f'{{"format": {FORMAT}, "rows": ['
    for index, block in enumerate(_blocks(columns)):
        rows = (
            {n: None if x == "" or x != x or x in (np.inf, -np.inf) else x for n, x in zip(columns, row)}
            for row in block
        )
        yield ("," if index else "") + ",".join("\n" + json.dumps(row, ensure_ascii=False) for row in rows)
    yield "\n]}\n"
