"""Calls that travel to a Dask process as bytes, and run there only if it has this release of heston-rom.

Another release would give its own numbers. And a Dask worker shuts down on a task that it cannot unpickle, so the task
is `pickle.loads` of these bytes, which fails as any task may.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fom.support.release import release


def sealed(call: Callable[[], Any]) -> bytes:
    """`pickle.loads` of this returns what `call` does, or raises ImportError in a process that lacks this release."""
    from distributed.protocol.pickle import dumps

    return pickle.dumps(_Seal(release(), dumps(call)))


def what_is_lacking(error: ImportError) -> str:
    if error.name in ("rom", __package__, __name__):
        return "it has another, or none"
    return str(error)


@dataclass(frozen=True)
class _Seal:
    release: str
    call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, (self.release, self.call)


def _open(expected: str, call: bytes) -> Any:
    if release() != expected:
        raise ImportError(f"it has {release()}")
    return pickle.loads(call)()
