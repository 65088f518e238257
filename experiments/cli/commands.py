"""The list of commands. Each imports its work when it runs, so that `--help` is quick."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from experiments.cli import bench, calibrate, compare, experiment, price, risk, train
from experiments.cli.console import plain_failures, prepare_standard_output, report_failure
from experiments.cli.options import FILLING
from experiments.cli.signals import INTERRUPTED
from fom.support.release import VERSION

app = typer.Typer(
    help="Reduced-order models of option prices under the Heston model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add(command: Callable[..., None], epilog: str | None = None, if_interrupted: str = INTERRUPTED) -> None:
    # Left to itself, the list of commands cuts each description at the end of its first line.
    app.command(short_help=command.__doc__, epilog=epilog)(plain_failures(command, if_interrupted))


_add(compare.compare)
_add(price.price, epilog=FILLING)
_add(risk.risk, epilog=FILLING)
_add(experiment.experiment)
_add(train.train, if_interrupted=f"{INTERRUPTED} Run the same command again to resume.")
_add(calibrate.calibrate, epilog=FILLING)
_add(bench.bench)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"heston-rom {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def run() -> None:
    prepare_standard_output()
    try:
        try:
            app(prog_name="heston-rom")
        finally:
            sys.stdout.flush()  # a short result meets a full disk only here
    except BrokenPipeError:
        sys.exit(1)  # in silence, as typer does
    except OSError as error:
        report_failure(error)
        sys.exit(2)
