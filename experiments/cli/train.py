from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.console import progress_bar, table_text
from experiments.cli.options import Scheduler, Workers, flag


def train(
    spec: Annotated[
        str,
        typer.Argument(
            help="What to train: a TOML file, or one of european, down-and-out-call, up-and-out-call, american-put, "
            "american-call and neural-call."
        ),
    ],
    out: Annotated[Path, flag("The .npz file to write the trained model to.", metavar="FILE")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    solves: Annotated[
        Path | None, flag("Keep the full solves in this folder, and reuse those that are there.", metavar="DIR")
    ] = None,
) -> None:
    """Train a reduced model over a box of parameters, and validate it."""
    import rom
    from experiments.io.files import writable_file
    from experiments.training.specs import read_spec

    chosen = read_spec(spec)
    writable_file(out)
    with progress_bar() as progress:
        model = rom.train(chosen, out, workers=workers, scheduler=scheduler, solves=solves, progress=progress)

    print(f"{model.contract} by {model.reducer}: errors over the strike, on {model.spec.validation_draws} fresh draws")
    print(table_text([{"quantity": name, **errors} for name, errors in model.validation.items()], show=_cell_text))
    print(f"Target: an rms of {model.spec.target:.1e}, {'met' if model.meets_target else 'missed'}. Model: {out}")
    if not model.meets_target:
        raise typer.Exit(1)


def _cell_text(column: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value or "")
    return format(value, ".1%" if column == "covered" else ".1e")
