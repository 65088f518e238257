"""The terminal: results on standard output; progress, warnings and failures on standard error."""

import functools
import io
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import typer

from experiments.cli.signals import INTERRUPTED, INTERRUPTED_CODE, stop_signals
from experiments.io.records import Rows, columns_of
from experiments.report.tables import cell
from fom.support.storage import NamedWriter

_CLOSED = -1  # a descriptor that refuses every write
_LISTED = 10  # messages of one kind: more would push the result off the screen


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def note(message: object) -> None:
    """One line on standard error. If that is full or gone, the exit code must still be the right one."""
    if sys.stderr is None:
        return
    try:
        print(_printable(str(message)), file=sys.stderr)
    except OSError:
        sys.stderr = io.StringIO()  # or Python would fail on the same line as it exits


def note_first(messages: Iterable[str], total: int, rest: str) -> None:
    """The first few of `total` messages. `rest` ends the sentence that counts the others."""
    for message in islice(messages, _LISTED):
        note(message)
    if total > _LISTED:
        note(f"{total - _LISTED:,} more {rest}.")


def report_failure(error: BaseException) -> None:
    """The one message of a command that could not finish."""
    if isinstance(error, OSError) and error.filename is not None:
        cause = f"{error.filename}: {error.strerror}."
    else:
        cause = str(error) or "there is not enough memory."
    note(" ".join(["error:", cause, *getattr(error, "__notes__", ())]))


def plain_failures(command: Callable[..., None], if_interrupted: str = INTERRUPTED) -> Callable[..., None]:
    """Turn unusable input or unfinished work into one message and exit code 2, and each warning into one line.

    A request to stop ends the command as Ctrl-C does, with the message `if_interrupted`.
    """

    @functools.wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            try:
                with stop_signals():
                    command(*args, **kwargs)
            except KeyboardInterrupt:
                note(if_interrupted)
                raise typer.Exit(INTERRUPTED_CODE) from None
            except BrokenPipeError:  # the reader has had enough, as `head` does
                raise
            except (ValueError, OSError, FloatingPointError, MemoryError) as error:
                report_failure(error)
                raise typer.Exit(2) from None

    return guarded


class _StandardOutput(NamedWriter):
    """Fails once, by name, and drops the rest: Python would otherwise fail again as it exits."""

    failed = False

    def write(self, data: Any) -> int:
        if self.failed:
            return len(data)
        try:
            return super().write(data)
        except OSError:
            self.failed = True
            raise


def prepare_standard_output() -> None:
    """A terminal never fails on a character. A file or a pipe gets UTF-8 whatever the locale, and names itself."""
    if sys.stdout is not sys.__stdout__:  # the calling program has put its own there
        return
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.isatty():
        sys.stdout.reconfigure(errors="backslashreplace")
        return
    descriptor = _CLOSED if sys.stdout is None else sys.stdout.fileno()
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(_StandardOutput(descriptor, "standard output")),
        encoding="utf-8",
        errors="backslashreplace",
        line_buffering=getattr(sys.stdout, "write_through", False),  # as python -u asks
    )


def table_text(rows: Rows, columns: Sequence[str] | None = None, show: Callable[[str, Any], str] = cell) -> str:
    """Aligned columns. They are never cut to the terminal's width, since that would cut digits."""
    columns = columns or columns_of(rows)
    padded = []
    for name in columns:
        texts = [_printable(name), *(_printable(show(name, row.get(name))) for row in rows)]
        width = max(map(len, texts))
        numeric = any(isinstance(row.get(name), int | float) for row in rows)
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
