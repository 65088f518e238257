"""The one way in which this project compiles a loop."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import overload_method, register_jitable

from fom.support.storage import whole_file

# Reordering lets loops vectorise. The flags that assume away NaN and infinity stay off, so checks work.
# A callee that is not inlined binds to whichever copy was loaded first, and copies may round differently.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "forceinline": True,
    "nogil": True,
}
_DIGEST_BYTES = hashlib.sha256().digest_size

T = TypeVar("T")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache beside the source or else in the user's cache folder.

    The cache only saves time: if it cannot be read or written, or is damaged, the function is compiled again.
    """
    return _cached(function, _OPTIONS)


def compiled_brief(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a function that takes microseconds. It keeps the interpreter's lock: handing it over costs more."""
    return _cached(function, _OPTIONS | {"nogil": False})


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # numba found no folder that it can write to
        dispatcher._cache = _OptionalCache(function)  # where cache=True puts numba's own
    return dispatcher


@cache
def usable_when_compiled(function: Any) -> Any:
    """The same plain function, which compiled code may now call too."""
    return register_jitable(**_OPTIONS)(function)


def with_compiled_methods(kind: type[T]) -> type[T]:
    """Let compiled code call the methods of a NamedTuple, as Python does."""

    def register(name: str, method: Callable[..., Any]) -> None:
        @overload_method(numba.types.BaseNamedTuple, name, jit_options=_OPTIONS)
        @wraps(method)
        def for_this_kind(self: Any, *arguments: Any, **named: Any) -> Any:
            return method if self.instance_class is kind else None

    for name, method in vars(kind).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            register(name, method)
    return kind


@cache
def _stamps(folder: Path) -> list[tuple[str, int, int]]:
    """What changes whenever a source file in the folder does."""
    states = {path.name: path.stat() for path in folder.glob("*.py")}
    return sorted((name, state.st_mtime_ns, state.st_size) for name, state in states.items())


class _OptionalCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the function's own file, but its code holds that of all that it calls.
        callees = [_stamps(Path(file).parent) for file in (function.__code__.co_filename, __file__)]
        origin = repr((numba.__version__, self._impl.locator.get_source_stamp(), callees))
        self._cache_file = _CheckedFiles(Path(self.cache_path), self._impl.filename_base, origin)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


class _CheckedFiles:
    """A file for each compiled signature, which starts with a digest of its content and of its `origin`.

    numba's own files have no checksum, so a damaged one would be run as machine code. Their index is also written
    before them, so a full disk can leave it pointing to the code of an older source.
    """

    def __init__(self, folder: Path, stem: str, origin: str) -> None:
        self._folder = folder
        self._stem = stem
        self._origin = origin

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != self._digest(content):
            return None
        stored_key, code = pickle.loads(content)
        return code if stored_key == key else None  # two types may print alike

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        with whole_file(self._path(key)) as file:
            file.write(self._digest(content) + content)

    def flush(self) -> None:
        """numba's word for forgetting all that is cached."""
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._origin.encode() + content).digest()
