"""Many solves at once, each kept on disk: memory stays bounded, and no solve is made twice.

A solve is known by all that determines it: its function, its arguments by their content, and the release. So any runs
may share a folder. To share much, give a task only the arguments that it depends on.
"""

import hashlib
import io
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial, reduce
from pathlib import Path
from types import FunctionType
from typing import Any, overload

import numpy as np

from fom.support.arrays import Matrix
from fom.support.release import VERSION
from fom.support.storage import whole_file
from rom.running.workers import Workers

Progress = Callable[[str, float], None]

FORMAT = 1
LABEL_FILE = "heston-rom-solves.json"
_NAME_DIGITS = 32  # hexadecimal: 128 bits, so two solves never share a name by chance
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Solves(Sequence[Matrix]):
    """Results that are read from disk one at a time."""

    paths: Sequence[Path]

    def __len__(self) -> int:
        return len(self.paths)

    def __iter__(self) -> Iterator[Matrix]:
        return map(_read, self.paths)

    @overload
    def __getitem__(self, index: int) -> Matrix: ...

    @overload
    def __getitem__(self, index: slice) -> "Solves": ...

    def __getitem__(self, index: int | slice) -> "Matrix | Solves":
        if isinstance(index, slice):
            return Solves(self.paths[index])
        return _read(self.paths[index])


@dataclass(frozen=True)
class Solver:
    """Only this process writes to `folder`, so workers need share no disk. Nothing in it is ever removed."""

    folder: Path
    workers: Workers
    progress: Progress

    def __call__(self, tasks: Sequence[partial[Matrix]], label: str) -> Solves:
        """Run the `tasks` whose results are not yet on disk, and report their progress under `label`.

        A task is a module's function, with arguments made of numbers, text, arrays, classes, tuples, lists, mappings
        and dataclasses. Anything else raises TypeError, since its content could change unseen.
        """
        paths = [self.folder / _file_name(task) for task in tasks]
        missing = {path: task for path, task in zip(paths, tasks) if not _is_whole(path)}
        done = len(paths) - len(missing)
        self.progress(label, done / len(paths))
        for path, result in zip(missing, self.workers.run(missing.values())):
            if not np.isfinite(result).all():
                raise FloatingPointError("A full solve in this box is not finite. Narrow the box.")
            _write(path, result)
            done += 1
            self.progress(label, done / len(paths))
        return Solves(paths)


def prepare_folder(folder: Path) -> None:
    """Make a folder for solves that outlive their run, and have it say its format. Refuses one of another format."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"solves is {str(folder)!r}, which is a file, but it must name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        found = json.loads((folder / LABEL_FILE).read_bytes())["format"]
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        # A lost or damaged label does no harm, as each solve's name depends on the format too.
        with whole_file(folder / LABEL_FILE) as file:
            file.write(json.dumps({"kind": "heston-rom solves", "format": FORMAT}).encode())
        return
    if found != FORMAT:
        raise ValueError(
            f"solves is {str(folder)!r}, whose format is {found!r}, but this release keeps format {FORMAT}. "
            "Name another folder, or upgrade heston-rom."
        )


def _file_name(task: partial[Matrix]) -> str:
    identity = json.dumps([FORMAT, VERSION, _content(task)])
    return f"{hashlib.sha256(identity.encode()).hexdigest()[:_NAME_DIGITS]}.npy"


def _content(value: Any) -> Any:
    """`value` as plain lists for JSON, which are equal only if a function could not tell the values apart."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, type | FunctionType):
        return ["definition", _importable_name(value)]
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        parts = [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    elif isinstance(value, partial):
        parts = [value.func, value.args, dict(sorted(value.keywords.items()))]
    elif is_dataclass(value):
        parts = [(field.name, getattr(value, field.name)) for field in fields(value)]
    elif isinstance(value, Mapping):
        parts = list(value.items())  # in their own order, on which a task may rely
    elif isinstance(value, tuple | list):
        parts = list(value)
    else:
        raise TypeError(f"A solve's argument is a {type(value).__name__}, which cannot be known by its content.")
    return [_importable_name(type(value)), *map(_content, parts)]


def _importable_name(definition: Any) -> str:
    """A lambda, a closure or a local class shares its name with others that behave differently."""
    name = f"{definition.__module__}.{definition.__qualname__}"
    module = sys.modules.get(definition.__module__)
    found = reduce(lambda owner, part: getattr(owner, part, None), definition.__qualname__.split("."), module)
    if found is not definition:
        raise TypeError(f"A solve cannot be known by {name}. Define it at the top of a module.")
    return name


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that one solve's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _write(path: Path, result: Matrix) -> None:
    """An .npy file with a checksum after its data, where numpy does not look."""
    stream = io.BytesIO()
    np.save(stream, result, allow_pickle=False)
    content = stream.getvalue()
    with whole_file(path) as file:
        file.write(content + _checksum(path, content))


def _read(path: Path) -> Matrix:
    return np.load(path, allow_pickle=False)


def _is_whole(path: Path) -> bool:
    try:
        stored = path.read_bytes()
    except OSError:
        return False
    content = stored[:-_CHECKSUM_BYTES]
    checksum = stored[-_CHECKSUM_BYTES:]
    return checksum == _checksum(path, content)
