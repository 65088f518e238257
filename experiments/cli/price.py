import math
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import options
from experiments.cli.books import BookFlags, open_book, with_book_flags
from experiments.cli.console import note, note_first, progress_bar, table_text
from experiments.cli.options import flag


@with_book_flags
def price(
    book: Annotated[
        Path | None, typer.Argument(help="A CSV, TSV or xlsx file. Without one, the flags give one option.")
    ] = None,
    method: Annotated[
        str,
        flag(
            "auto (the default) takes the fastest that can price each row. Or fourier, fem (finite elements), adi "
            "(finite differences) or mc (Monte Carlo); or one Fourier formula: lewis, heston, carr-madan or cos.",
            metavar="NAME",
        ),
    ] = "auto",
    tol: Annotated[
        float | None,
        flag(
            "The error to reach, as a fraction of the strike. By default, 1e-10 for a Fourier formula, 1e-5 for fem "
            "and adi, and 1e-3 for mc.",
            metavar="X",
        ),
    ] = None,
    greeks: Annotated[
        bool, flag("Add the Greeks, the implied vol, and the errors of delta, gamma and vega.", "--greeks")
    ] = False,
    surrogate: options.Surrogates = None,
    output_format: Annotated[
        str | None,
        flag("The form of the output. By default table, or what --out ends in.", "--format", metavar="table|csv|json"),
    ] = None,
    out: Annotated[Path | None, flag("Write here, not to standard output.", metavar="FILE")] = None,
    seed: Annotated[int, flag("Fixes the random numbers of mc. By default, 0.", metavar="N")] = 0,
    workers: options.Workers = None,
    *,
    book_flags: BookFlags,
) -> None:
    """Price a book, or one option, with an error beside each price."""
    import rom
    from experiments.books.pricing import Request, price_book
    from experiments.io.book import NAMES
    from experiments.io.files import writable_file
    from fom.methods import METHODS
    from fom.pricing import TOLERANCE
    from fom.support.checks import choice, count, scalar

    request = Request(
        method=choice("--method", method, ("auto", *METHODS)),
        tol=None if tol is None else scalar("--tol", tol, TOLERANCE),
        greeks=greeks,
        seed=count("--seed", seed, 0),
        surrogates=tuple(map(rom.load, surrogate or ())),
        workers=None if workers is None else count("--workers", workers),
    )
    output_format = choice("--format", output_format or _format_of(out), ("table", "csv", "json"))
    if out is not None:
        writable_file(out)
    contents = open_book(book, book_flags, NAMES)
    columns = contents.columns
    if columns.unread():
        note(f"Passed through unread: {', '.join(columns.unread())}")
    with progress_bar(quiet=True) as progress:
        results = price_book(contents, request, progress)
    if book is None and columns.faults:
        raise ValueError(columns.faults[0])
    _write(_render(contents, results, output_format), out)

    bad = (results["status"] != "ok").nonzero()[0]
    causes = (("" if book is None else f"{columns.place(row)}: ") + results["status"][row] for row in bad)
    note_first(causes, len(bad), "rows have a cause in their status")
    if len(bad):
        raise typer.Exit(1)


def _format_of(out: Path | None) -> str:
    suffix = "" if out is None else out.suffix.lower()
    if suffix in (".xlsx", ".xls"):
        raise ValueError(f"{out}: a workbook cannot be written. Write a .csv file, which spreadsheets open.")
    if out is None or suffix == ".txt":
        return "table"
    return "json" if suffix == ".json" else "csv"


def _render(book: Any, results: Mapping[str, Any], output_format: str) -> Iterable[str]:
    from experiments.io.output import as_csv, as_json, merged

    columns = merged(book, results, parsed=output_format == "json")
    if output_format != "table":
        return (as_csv if output_format == "csv" else as_json)(columns)

    def show(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        if math.isnan(value):
            return ""
        if name not in results:
            return format(value, ".15g")
        if name.endswith("error"):
            return format(value, ".1e")
        return format(value, ".12g" if name == "price" else ".6g")

    return [table_text([dict(zip(columns, row)) for row in zip(*columns.values())], list(columns), show)]


def _write(pieces: Iterable[str], out: Path | None) -> None:
    from fom.support.storage import whole_file

    if out is None:
        sys.stdout.writelines(pieces)
        return
    with whole_file(out) as file:
        file.writelines(piece.encode() for piece in pieces)
