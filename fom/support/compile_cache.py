"""numba's cache of machine code, with checksums. All use of numba's private names is here, and any may fail.

It is there for safety and not for speed. With `cache=True`, numba runs a damaged file as machine code, fails on a full
disk, and keeps stale code after a callee in another file has changed. Its public interface can change none of that.
Loading a function costs 9.4 ms, against 7.9 from numba's own cache.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from fom.support.release import modules_in
from fom.support.storage import whole_file

_DIGEST_BYTES = hashlib.sha256().digest_size
# Those of the disk and of a changed numba. Not all exceptions, since ctypes dresses Ctrl-C as one of its own.
_FAILURES = (OSError, ImportError, AttributeError, TypeError, LookupError, ValueError)


def attach_cache(dispatcher: Any) -> None:
    dispatcher._cache = _OptionalCache(dispatcher.py_func)  # where cache=True puts numba's own


@cache
def _stamps(folder: Path) -> list[tuple[str, int, int]]:
    """What changes whenever a source file in the folder does."""
    states = {path.name: path.stat() for path in modules_in(folder)}
    return [(name, state.st_mtime_ns, state.st_size) for name, state in states.items()]


class _OptionalCache(FunctionCache):
    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches only the function's own file, but its code holds that of all that it calls.
        callees = [_stamps(Path(file).parent) for file in (function.__code__.co_filename, __file__)]
        origin = repr((numba.__version__, self._impl.locator.get_source_stamp(), callees))
        del self._cache_file  # raises if numba keeps its own files under another name, where they would go stale
        self._cache_file = _CheckedFiles(Path(self.cache_path), self._impl.filename_base, origin)

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        with suppress(*_FAILURES):
            return super().load_overload(*arguments, **named)
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        with suppress(*_FAILURES):
            super().save_overload(*arguments, **named)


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
