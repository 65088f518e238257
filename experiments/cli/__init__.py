"""The command `heston-rom`. Each command imports its work when it runs, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from experiments.cli import bench, calibrate, compare, experiment, price, risk, train
from experiments.cli.console import plain_failures, prepare_standard_output, report_failure
from experiments.cli.options import FILLING

app = typer.Typer(
    help="Reduced-order models of option prices under the Heston model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(plain_failures(compare.compare))
app.command(epilog=FILLING)(plain_failures(price.price))
app.command(epilog=FILLING)(plain_failures(risk.risk))
app.command()(plain_failures(experiment.experiment))
app.command()(plain_failures(train.train, if_interrupted="Interrupted. Run the same command again to resume."))
app.command(epilog=FILLING)(plain_failures(calibrate.calibrate))
app.command()(plain_failures(bench.bench))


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
