"""Vendors' layouts of option chains, rewritten as plain tables with one quote a row."""

import re
from dataclasses import replace

import numpy as np

from experiments.io.cells import Cell
from experiments.io.table import Table, key

_SYMBOL = re.compile(r"([A-Z][A-Z.\d]{0,6}?) *(\d{6})([CP])(\d{8})")
SYMBOL_NAMES = "contractsymbol optionsymbol occsymbol contractname"
_EUROPEAN_ROOTS = {"SPX", "SPXW", "XSP", "NDX", "NDXP", "RUT", "RUTW", "DJX", "XEO"}


def with_column(table: Table, name: str, cells: list[Cell]) -> Table:
    column = np.fromiter(cells, dtype=object, count=len(cells))
    return replace(table, header=[*table.header, name], cells=np.column_stack([table.cells, column]))


def unpair(table: Table) -> Table:
    """Cboe puts a call and a put in one row, each after its symbol, under the same names."""
    keys = [key(name) for name in table.header]
    if not {"calls", "puts"} <= set(keys):
        return table
    calls, puts = keys.index("calls"), keys.index("puts")
    own = [i for i in range(calls + 1, puts) if keys[i] in keys[puts:]]
    twins = [keys.index(keys[i], puts) for i in own]
    shared = [i for i in range(len(keys)) if i not in (calls, puts, *own, *twins)]
    sides = table.cells[:, [*shared, calls, *own]], table.cells[:, [*shared, puts, *twins]]
    both = replace(
        table,
        header=[*(table.header[i] for i in shared), "symbol", *(table.header[i] for i in own)],
        cells=np.stack(sides, axis=1).reshape(2 * len(table.cells), len(shared) + 1 + len(own)),
        lines=table.lines.repeat(2),
        overlong={2 * row + side: cells for row, cells in table.overlong.items() for side in (0, 1)},
    )
    return with_column(both, "payoff", ["call", "put"] * len(table.cells))


def titled(table: Table, label: str) -> str | None:
    """What follows `label:` in a title row, as Cboe gives the spot and the date."""
    found = (re.fullmatch(rf"\s*{label}\s*:\s*(.+)", title, re.IGNORECASE) for title in table.titles)
    return next((match[1] for match in found if match), None)


def decode_symbols(cells: list[Cell]) -> tuple[dict[str, list[Cell]], bool]:
    """The columns that OCC symbols such as ABC270618C00125000 hold, and whether any is not an index option."""
    matches = [_SYMBOL.fullmatch(str(cell).strip().upper()) for cell in cells]
    if not any(matches):
        return {}, False
    columns: dict[str, list[Cell]] = {
        "expiry": [f"20{match[2]}" if match else "" for match in matches],
        "payoff": [match[3] if match else "" for match in matches],
        "strike": [int(match[4]) / 1000 if match else "" for match in matches],
    }
    return columns, any(match[1] not in _EUROPEAN_ROOTS for match in matches if match)
