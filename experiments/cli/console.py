"""The terminal: results on standard output; progress, warnings and failures on standard error."""

import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from experiments.report.tables import Rows, cell, columns_of


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def note(message: object) -> None:
    print(_printable(str(message)), file=sys.stderr)


def plain_failures(command: Callable[..., None]) -> Callable[..., None]:
    """Turn unusable input into one message and exit code 2, and each warning into one line."""

    @functools.wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            try:
                command(*args, **kwargs)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, FloatingPointError, MemoryError) as error:
                note(f"error: {str(error) or 'there is not enough memory.'}")
                raise typer.Exit(2) from None

    return guarded


def table_text(rows: Rows, columns: Sequence[str] | None = None, show: Callable[[str, Any], str] = cell) -> str:
    """Aligned columns. They are never cut to the terminal's width, since that would cut digits."""
    columns = columns or columns_of(rows)
    padded = []
    for name in columns:
        texts = [_printable(name), *(_printable(show(name, row.get(name))) for row in rows)]
        width, numeric = max(map(len, texts)), any(isinstance(row.get(name), int | float) for row in rows)
        texts.insert(1, "-" * width)
        padded.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*padded))


@contextmanager
def progress_bar(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows a label and the fraction done. Off a terminal, `quiet` shows nothing."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    parts = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    shown = ""
    with Progress(
        *parts, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2
    ) as bar:
        task = bar.add_task("", total=1.0)

        def advance(label: str, fraction: float) -> None:
            nonlocal shown
            bar.update(task, description=_printable(label), completed=fraction)
            if not (console.is_terminal or quiet) and label != shown:  # a log gets one line for each stage
                note(f"{fraction:4.0%} {label}")
            shown = label

        yield advance
