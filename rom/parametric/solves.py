"""Many solves at once, each kept on disk: memory stays bounded, and an interrupted run resumes."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fom.arrays import Matrix
from fom.storage import whole_file
from fom.threads import one_thread

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Solves:
    """Results that are read from disk one at a time."""

    paths: Sequence[Path]

    def __iter__(self) -> Iterator[Matrix]:
        return (np.load(path, allow_pickle=False) for path in self.paths)

    def __getitem__(self, part: slice) -> "Solves":
        return Solves(self.paths[part])


def _run(task: Callable[[], Matrix]) -> Matrix:
    with one_thread():  # so that the rounding does not depend on the worker
        return task()


@dataclass(frozen=True)
class Solver:
    """`folder` must belong to one spec. Only this process writes to it, so workers need share no disk."""

    folder: Path
    workers: int
    progress: Progress

    def __call__(self, tasks: Sequence[partial[Matrix]], label: str) -> Solves:
        """A task is known by its function and its last argument, an array."""
        from joblib import Parallel, delayed

        keys = (task.func.__name__.encode() + np.asarray(task.args[-1]).tobytes() for task in tasks)
        paths = [self.folder / f"{hashlib.sha256(key).hexdigest()[:24]}.npy" for key in keys]
        missing = {path: task for path, task in zip(paths, tasks) if not _is_whole(path)}
        self.progress(label, 1 - len(missing) / len(paths))
        if missing:
            results = Parallel(self.workers, return_as="generator")(delayed(_run)(task) for task in missing.values())
            for left, (result, path) in enumerate(zip(results, missing), start=1 - len(missing)):
                if not np.isfinite(result).all():
                    raise FloatingPointError("A full solve in this box is not finite. Narrow the box.")
                with whole_file(path) as file:
                    np.save(file, result)
                self.progress(label, 1 + left / len(paths))
        return Solves(paths)


def _is_whole(path: Path) -> bool:
    with suppress(OSError, ValueError, EOFError):
        return np.load(path, mmap_mode="r", allow_pickle=False) is not None
    return False


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    with ExitStack() as stack:
        if scheduler is not None:
            from joblib import parallel_config

            try:
                from distributed import Client

                stack.enter_context(Client(scheduler, timeout=10))
            except ImportError:
                raise ValueError("scheduler is given, but Dask is missing. Install the extra 'cluster'.") from None
            except (OSError, ValueError) as error:
                raise ValueError(f"scheduler is {scheduler!r}, but none answers there: {error}") from None
            stack.enter_context(parallel_config(backend="dask"))
        yield
