"""Sharing independent work among threads, and keeping BLAS to one."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_allowed: ContextVar[int | None] = ContextVar("the threads that `in_parallel` may use", default=None)

# Most builds of BLAS have one setting for the whole process, so all who are inside `one_thread` share one record.
# That is for safety, and the reason to use threadpoolctl's controllers and not its `threadpool_limits`: two threads
# that overlap in that each restore what they found, which leaves BLAS on one thread for good. Entering and leaving
# costs 22 µs, against 17 by a kept controller's `limit` and 1,150 by `threadpool_limits`.
_lock = threading.RLock()
_entries: Counter[int] = Counter()  # how many times each thread is inside
_shared_before: dict[Any, int] = {}  # the setting to restore, for each such library


@contextmanager
def on_threads(workers: int | None) -> Iterator[None]:
    """Let `in_parallel` use so many threads. None leaves it as it is."""
    token = _allowed.set(workers or _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


@cache
def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    from joblib import cpu_count

    return cpu_count()


def in_parallel(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`work` on each item, begun in their order, so put the longest first. Work inside it stays on its own thread."""
    workers = min(_allowed.get() or cores(), len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return [work(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    try:
        with on_threads(1):
            futures = [pool.submit(copy_context().run, work, item) for item in items]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C or an error, only the work under way is finished


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep this caller's `in_parallel` to one thread, and BLAS too. It also serves as a decorator."""
    with one_blas_thread(), on_threads(1):
        yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Until the last caller in any thread has left.

    numpy and scipy each bring a BLAS whose idle threads spin, so work that uses both runs up to five
    times faster on one thread. Its rounding then does not depend on the machine's cores either.
    """
    libraries = _libraries()
    caller = threading.get_ident()
    own_before: dict[Any, int] = {}
    try:
        with _lock:
            _entries[caller] += 1
            for library in libraries:
                if (threads := library.num_threads) != 1:
                    before = own_before if _is_set_per_thread(library) else _shared_before
                    before.setdefault(library, threads)
                    _set(library, 1)
        yield
    finally:
        with _lock:
            _entries[caller] -= 1
            if _entries[caller] <= 0:
                del _entries[caller]
            _restore(own_before)
            if not _entries:
                _restore(_shared_before)


@cache
def _libraries() -> list[Any]:
    """Finding them takes milliseconds, and setting them microseconds."""
    import scipy.linalg  # noqa: F401 - its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_set_per_thread(library: Any) -> bool:
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return library.internal_api == "mkl"


def _set(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    if library.internal_api == "openblas":
        # threadpoolctl ignores all other threads until this one lets go, and another may be the last to leave.
        library.clear_controlling_thread()


def _restore(before: dict[Any, int]) -> None:
    while before:
        _set(*before.popitem())


def _forget_other_threads() -> None:
    """Only the thread that forked lives on in the child, so the others would never leave."""
    for other in _entries.keys() - {threading.get_ident()}:
        del _entries[other]
    if not _entries:
        _restore(_shared_before)
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads)
