"""The command `heston-rom`. Each command imports its work when it runs, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

from experiments.cli import bench, calibrate, compare, experiment, price, train
from experiments.cli.console import plain_failures

app = typer.Typer(
    help="Reduced-order models of option prices under the Heston model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (compare.compare, price.price, experiment.experiment, train.train, calibrate.calibrate, bench.bench):
    app.command()(plain_failures(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"heston-rom {version('heston-rom')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file gets UTF-8 whatever the locale, and a terminal never fails
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    app(prog_name="heston-rom")
