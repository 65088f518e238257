"""From a spec to a validated model in a file."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fom.support.caller import warn_caller
from fom.support.checks import count, instance
from fom.support.release import VERSION
from fom.support.storage import is_stream
from fom.support.threads import one_thread
from rom.options.trained.offline.validation import validated
from rom.options.trained.reducers import REDUCERS
from rom.options.trained.spec import Spec
from rom.options.trained.storage.file import describe, save
from rom.options.trained.surrogate import Surrogate
from rom.running.solves import Progress, Solver, prepare_folder
from rom.running.workers import start_workers

_MOST_WORKERS = 1024  # more is surely a slip of the finger
_FOLDER_DIGITS = 16  # hexadecimal: ample to tell apart the specs that are trained to one file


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
    solves: str | Path | None = None,
    progress: Progress = lambda label, fraction: None,
) -> Surrogate:
    """Train a model, validate it, save it and return it. A missed target gives a warning, and the model all the same.

    `spec` is the `Spec` that describes the model.
    `out` is the file to write, whole or not at all.
    `workers` is the number of processes that make the full solves; by default one for each core.
    `scheduler` is the address of a Dask cluster, which makes them instead.
    `solves` names a folder that keeps them. A later run that is given it makes only those that it lacks, whatever its
        options, reducer, samples or `out`. Without it, finished solves wait in the folder `out` + ".solves" until the
        file is written, so that an interrupted run resumes.
    `progress` is called with the name of each stage and the fraction of it that is done.

    Bad arguments raise ValueError. A full disk, a killed worker or a lost cluster raises an OSError.
    """
    instance("spec", spec, Spec, "a Spec, such as Spec(contract='american-put')")
    if workers is not None:
        workers = count("workers", workers, 1, _MOST_WORKERS)
    out = Path(out)
    if out.is_dir():
        raise ValueError(f"out is {str(out)!r}, which is a folder, but it must name a file.")
    if solves is not None:
        instance("solves", solves, str | os.PathLike, "the path of a folder")
        if Path(solves).resolve() == out.resolve():
            raise ValueError(f"solves and out are both {str(out)!r}, but one names a folder and the other a file.")
    with start_workers(workers, scheduler) as pool, one_thread(), _folder_for(spec, out, solves) as folder:
        solver = Solver(folder, pool, progress)
        try:
            fitted = REDUCERS[spec.reducer].offline.fit(spec, solver)
            model = validated(fitted, solver)
            save(model, out)
        except (OSError, MemoryError) as error:
            error.add_note("Run the same training again to resume.")
            raise
    if not model.meets_target:
        warn_caller(
            f"The target was missed: the rms error is {model.validation['price']['rms']:.1e}, not {spec.target:.1e}. "
            "The model is saved. Raise samples or the size in its options, or narrow the box."
        )
    return model


@contextmanager
def _folder_for(spec: Spec, out: Path, kept: str | Path | None) -> Iterator[Path]:
    """The user's folder; or else one for this spec alone, which is removed if the block succeeds."""
    if kept is not None:
        prepare_folder(Path(kept))
        out.parent.mkdir(parents=True, exist_ok=True)
        yield Path(kept)
        return
    identity = json.dumps([describe(spec), VERSION], sort_keys=True)
    folder = solves_folder(out) / hashlib.sha256(identity.encode()).hexdigest()[:_FOLDER_DIGITS]
    folder.mkdir(parents=True, exist_ok=True)
    yield folder
    shutil.rmtree(folder)
    with suppress(OSError):  # another spec's solves may be waiting there
        folder.parent.rmdir()
