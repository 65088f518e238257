"""From a spec to a validated model in a file."""

import hashlib
import json
import shutil
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from fom.support.caller import warn_caller
from fom.support.checks import count, instance
from fom.support.storage import is_stream
from fom.support.threads import one_thread
from rom.options.trained.file import describe, save
from rom.options.trained.reducers import REDUCERS
from rom.options.trained.spec import Spec
from rom.options.trained.surrogate import Surrogate
from rom.options.trained.validation import validated
from rom.solves import Progress, Solver
from rom.workers import start_workers

_MOST_WORKERS = 1024  # more is surely a slip of the finger


def solves_folder(out: Path) -> Path:
    """Beside `out`; but for a device such as /dev/stdout, in the working folder."""
    parent = Path() if is_stream(out) else out.parent
    return parent / f"{out.name}.solves"


def train(
    spec: Spec,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda label, fraction: None,
) -> Surrogate:
    """Train the model that `spec` describes, validate it, and save it to the file `out`. Warns of a missed target.

    The solves run on `workers` processes, by default one for each core, or on the Dask cluster at the address
    `scheduler`. `progress` is called with the name of each stage and the fraction of it that is done.

    Finished solves wait in the folder `out` + ".solves" until the file is written, so that a second run resumes.
    A full disk, a killed worker or a lost cluster raises an OSError.
    """
    instance("spec", spec, Spec, "a Spec, such as Spec(contract='american-put')")
    if workers is not None:
        workers = count("workers", workers, 1, _MOST_WORKERS)
    out = Path(out)
    if out.is_dir():
        raise ValueError(f"out is {str(out)!r}, which is a folder, but it must name a file.")
    identity = json.dumps([describe(spec), version("heston-rom")], sort_keys=True)
    folder = solves_folder(out) / hashlib.sha256(identity.encode()).hexdigest()[:16]
    with start_workers(workers, scheduler) as pool, one_thread():
        folder.mkdir(parents=True, exist_ok=True)
        solver = Solver(folder, pool, progress)
        try:
            fitted = REDUCERS[spec.reducer].module("offline").fit(spec, solver)
            model = validated(spec, {name: np.array(x, order="C") for name, x in fitted.items()}, solver)
            save(model, out)
        except (OSError, MemoryError) as error:
            error.add_note("Run the same training again to resume.")
            raise
    shutil.rmtree(folder)
    with suppress(OSError):  # another spec's solves may be waiting there
        folder.parent.rmdir()
    if not model.meets_target:
        warn_caller(
            f"The target was missed: the rms error is {model.validation['price']['rms']:.1e}, not {spec.target:.1e}. "
            "The model is saved. Raise samples or the size in its options, or narrow the box."
        )
    return model
