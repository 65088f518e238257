"""Rows of numbers and text as Markdown and LaTeX, with users' text kept as text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def cell(name: str, value: Any) -> str:
    """A value as a person wants to read it, going by the name of its column."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value)
    if "error" in name:
        return f"{value:.1e}"
    if "price" in name:
        return f"{value:.8g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def columns_of(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|#$&~]|(?<![a-z0-9])_|_(?![a-z0-9]))", r"\\\1", " ".join(text.split()))


def markdown_table(rows: Rows, columns: Sequence[str] | None = None) -> str:
    columns = columns or columns_of(rows)
    lines = [[markdown_text(name) for name in columns], ["---"] * len(columns)]
    lines += [[markdown_text(cell(name, row.get(name))) for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_text(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda match: _LATEX.get(match[0], "\\" + match[0]), text)
