"""From a spec to a validated model in a file."""

import hashlib
import json
import shutil
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from fom.threads import one_thread
from rom.parametric.file import describe, save
from rom.parametric.reducers import REDUCERS
from rom.parametric.solves import Progress, Solver, cluster
from rom.parametric.spec import Spec
from rom.parametric.surrogate import Surrogate
from rom.parametric.validation import validated


def solves_folder(out: Path) -> Path:
    return out.with_name(f"{out.name}.solves")


def train(spec: Spec, out: Path, workers: int, scheduler: str | None, progress: Progress) -> Surrogate:
    """Finished solves wait in `solves_folder(out)` until the file is written, so that a second run resumes."""
    identity = json.dumps([describe(spec), version("heston-rom")], sort_keys=True)
    folder = solves_folder(out) / hashlib.sha256(identity.encode()).hexdigest()[:16]
    with cluster(scheduler), one_thread():
        folder.mkdir(parents=True, exist_ok=True)
        solver = Solver(folder, workers, progress)
        fitted = REDUCERS[spec.reducer].module("offline").fit(spec, solver)
        model = validated(Surrogate(spec, {name: np.array(x, order="C") for name, x in fitted.items()}, {}, {}), solver)
    save(model, out)
    shutil.rmtree(folder)
    with suppress(OSError):  # another spec's solves may be waiting there
        folder.parent.rmdir()
    return model
