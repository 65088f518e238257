"""Many solves at once, each kept on disk: memory stays bounded, and an interrupted run resumes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fom.support.arrays import Matrix
from fom.support.storage import whole_file
from rom.workers import Workers

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Solves:
    """Results that are read from disk one at a time."""

    paths: Sequence[Path]

    def __iter__(self) -> Iterator[Matrix]:
        return (np.load(path, allow_pickle=False) for path in self.paths)

    def __getitem__(self, part: slice) -> "Solves":
        return Solves(self.paths[part])


@dataclass(frozen=True)
class Solver:
    """`folder` must belong to one spec. Only this process writes to it, so workers need share no disk."""

    folder: Path
    workers: Workers
    progress: Progress

    def __call__(self, tasks: Sequence[partial[Matrix]], label: str) -> Solves:
        """Run the `tasks` whose results are not yet on disk, and report their progress under `label`."""
        paths = [self._path(task) for task in tasks]
        missing = {path: task for path, task in zip(paths, tasks) if not _is_whole(path)}
        done = len(paths) - len(missing)
        self.progress(label, done / len(paths))
        for path, result in zip(missing, self.workers.run(missing.values())):
            if not np.isfinite(result).all():
                raise FloatingPointError("A full solve in this box is not finite. Narrow the box.")
            with whole_file(path) as file:
                np.save(file, result)
            done += 1
            self.progress(label, done / len(paths))
        return Solves(paths)

    def _path(self, task: partial[Matrix]) -> Path:
        """A task is known by its function and its last argument, an array."""
        key = task.func.__name__.encode() + np.asarray(task.args[-1]).tobytes()
        return self.folder / f"{hashlib.sha256(key).hexdigest()[:24]}.npy"


def _is_whole(path: Path) -> bool:
    with suppress(OSError, ValueError, EOFError):
        return np.load(path, mmap_mode="r", allow_pickle=False) is not None
    return False
