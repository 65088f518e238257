"""From a spec to a validated model in a file."""

import hashlib
import json
import shutil
import warnings
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from fom.checks import count, instance
from fom.threads import one_thread
from rom.parametric.file import describe, save
from rom.parametric.reducers import REDUCERS
from rom.parametric.solves import Progress, Solver, cluster
from rom.parametric.spec import Spec
from rom.parametric.surrogate import Surrogate
from rom.parametric.validation import validated


def solves_folder(out: Path) -> Path:
    return out.with_name(f"{out.name}.solves")


def train(
    spec: Spec,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda label, fraction: None,
) -> Surrogate:
    """Train, validate and save, on all cores by default or on the Dask `scheduler`. Warns of a missed target.

    Finished solves wait in the folder `out` + ".solves" until the file is written, so that a second run resumes.
    """
    instance("spec", spec, Spec, "a Spec, such as Spec(contract='american-put')")
    out, jobs = Path(out), -1 if workers is None else count("workers", workers, 1, 1024)
    if out.is_dir():
        raise ValueError(f"out is {str(out)!r}, which is a folder, but it must name a file.")
    identity = json.dumps([describe(spec), version("heston-rom")], sort_keys=True)
    folder = solves_folder(out) / hashlib.sha256(identity.encode()).hexdigest()[:16]
    with cluster(scheduler), one_thread():
        folder.mkdir(parents=True, exist_ok=True)
        solver = Solver(folder, jobs, progress)
        fitted = REDUCERS[spec.reducer].module("offline").fit(spec, solver)
        model = validated(spec, {name: np.array(x, order="C") for name, x in fitted.items()}, solver)
    save(model, out)
    shutil.rmtree(folder)
    with suppress(OSError):  # another spec's solves may be waiting there
        folder.parent.rmdir()
    if not model.meets_target:
        warnings.warn(
            f"The target was missed: the rms error is {model.validation['price']['rms']:.1e}, not {spec.target:.1e}. "
            "The model is saved. Raise samples or the size in its options, or narrow the box.",
            stacklevel=2,
        )
    return model
