"""Rows of numbers and text as Markdown and LaTeX, with users' text kept as text."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from experiments.io.records import Rows, columns_of

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
} | {character: "\\" + character for character in "&%$#_{}"}
# What pdflatex can set with no package: these letters, and these accents on the letters of Europe's alphabets.
_LATEX_LETTERS = "ßæÆøØœŒłŁı"
_LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LAST_EUROPEAN_LETTER = "ž"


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


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|#$&~]|(?<![a-z0-9])_|_(?![a-z0-9]))", r"\\\1", " ".join(text.split()))


def markdown_table(rows: Rows, columns: Sequence[str] | None = None) -> str:
    columns = columns or columns_of(rows)
    lines = [[markdown_text(name) for name in columns], ["---"] * len(columns)]
    lines += [[markdown_text(cell(name, row.get(name))) for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_text(text: str) -> str:
    """A character that would stop pdflatex is written as its code point."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _latex_character(character: str) -> str:
    if character.isascii() and character.isprintable():
        return _LATEX.get(character, character)
    is_accented = character <= _LAST_EUROPEAN_LETTER and unicodedata.normalize("NFD", character)[-1] in _LATEX_ACCENTS
    return character if is_accented or character in _LATEX_LETTERS else f"(U+{ord(character):04X})"
