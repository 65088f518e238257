"""Running many tasks in this process, on worker processes or on a Dask cluster, with their results in order."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, Protocol, TypeVar
from weakref import WeakSet

from fom.support.caller import warn_caller
from fom.support.release import release
from fom.support.threads import in_parallel, one_thread
from rom.running.sealed import sealed, what_is_lacking

T = TypeVar("T")

# More keeps the workers busy behind one slow task; fewer holds less in memory, and loses less to an interruption.
_TASKS_AHEAD_PER_WORKER = 8
_TASKS_HANDED_OVER_PER_WORKER = 2  # one under way and one ready, which is what loky's queue has room for
_QUEUING_SECONDS = 0.001
_LOOK_SECONDS = 1.0  # between two checks that the other side is still there
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 3.0  # without workers before a warning: Dask replaces a dead one in about that time
_PATIENCE_SECONDS = 60.0  # for a worker to join, or for a busy scheduler to answer
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Workers(Protocol):
    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Each task's result, in the order of the tasks, as soon as it is there. A task's own exception is raised."""


_shared: ContextVar[Workers | None] = ContextVar("shared workers", default=None)


@contextmanager
def shared_workers() -> Iterator[None]:
    """In this block, each `start_workers()` with no arguments takes the same processes, which start only once."""
    with start_workers() as workers:
        token = _shared.set(workers)
        try:
            yield
        finally:
            _shared.reset(token)


@contextmanager
def start_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """`count` processes, by default one for each core, or else the Dask cluster at the address `scheduler`.

    A count of 1 works in this process. Tasks must pickle, and run with one BLAS thread. No process outlives the
    block. Lost workers raise ChildProcessError, a lost scheduler ConnectionError, and an empty cluster TimeoutError.
    A cluster that lacks this release raises ValueError.
    """
    from joblib import cpu_count

    if count is None and scheduler is None and (shared := _shared.get()) is not None:
        yield shared
        return
    count = count or cpu_count()
    if scheduler is not None:
        with closing(_Cluster(scheduler)) as cluster:
            cluster.require_this_release()
            yield cluster
    elif count == 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield _ThisProcess()
    elif (executor_type := _find_loky()) is None:
        warn_caller("This joblib lacks the pool of processes that heston-rom uses, so one process does all the work.")
        yield _ThisProcess()
    else:
        with closing(_Processes(count, executor_type)) as processes:
            yield processes


def _find_loky() -> Any:
    """joblib does not promise to keep its copy of loky where it is, but neither public pool will do.

    The spawned workers of concurrent.futures crash in a user's script that has no guard on `__main__`. Those of
    joblib's Parallel outlive their block: two of two did, each with at least 39 MB, and none of these.
    """
    try:
        from joblib.externals.loky import ProcessPoolExecutor
    except ImportError:
        return None
    return ProcessPoolExecutor


def _on_one_thread(task: Callable[[], T]) -> T:
    with one_thread():  # so that the rounding does not depend on the worker
        return task()


def _in_order(pool: "_Processes | _Cluster", tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
    futures: deque[Any] = deque()
    for task in tasks:
        futures.append(pool.submit(task))
        while len(futures) >= _TASKS_AHEAD_PER_WORKER * max(pool.size, 1):
            yield from pool.take(futures)
    while futures:
        yield from pool.take(futures)


class Threads:
    """Those of `in_parallel`, which cost nothing to start. A lone task has them all for its own work."""

    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        return iter(in_parallel(lambda task: task(), list(tasks)))


class _ThisProcess:
    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        return (_on_one_thread(task) for task in tasks)


class _Processes:
    """joblib's own pool is shared and outlives its work, so this takes a private one of the same kind, from loky.

    Threads hand the tasks over. A KeyboardInterrupt never reaches them, so it cannot leave a worker half started.
    """

    def __init__(self, size: int, executor_type: Any) -> None:
        self.size = size
        self._executor_type = executor_type
        self._threads = ThreadPoolExecutor(_TASKS_HANDED_OVER_PER_WORKER * size)
        self._lock = threading.Lock()  # over the next three
        self._executor: Any = None
        self._handed_over: WeakSet[Future[Any]] = WeakSet()
        self._is_closed = False
        # loky replaces a worker whose memory has grown, which loses no work.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given to the executor")

    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        try:
            yield from _in_order(self, tasks)
        except BrokenExecutor as error:
            raise ChildProcessError(
                "A worker was killed or crashed, perhaps for lack of memory. Fewer workers need less."
            ) from error

    def submit(self, task: Callable[[], Any]) -> Any:
        return self._threads.submit(self._hand_over, task)

    def take(self, futures: deque[Any]) -> list[Any]:
        """Remove the first future, and wait for its result."""
        return [futures.popleft().result()]

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            if self._executor is None:
                return
            try:
                # loky dies with a KeyError if it is stopped before it has queued each task for the workers.
                while not all(future.running() or future.done() for future in self._handed_over):
                    time.sleep(_QUEUING_SECONDS)
            finally:
                self._executor.shutdown(kill_workers=True)
        self._threads.shutdown()

    def _hand_over(self, task: Callable[[], T]) -> T:
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._executor = self._executor or self._new_executor()
            _shield_children()  # the pool starts its workers when it has work
            future = self._executor.submit(_on_one_thread, task)
            self._handed_over.add(future)
        return future.result()

    def _new_executor(self) -> Any:
        if os.name == "posix":
            _shield_children()
            resource_tracker.ensure_running()  # its start lifts the shield, so it must not come with the first worker's
        one_thread_each = dict.fromkeys(_THREAD_VARIABLES, "1")
        return self._executor_type(self.size, initializer=_follow, initargs=(os.getpid(),), env=one_thread_each)


def _shield_children() -> None:
    """Block the requests to stop in this thread, and so in the processes that it starts.

    One may reach the whole group, but it is for the parent to stop the others: loky would wait for ever for the rest
    of a result that a worker was sending.
    """
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})


def _follow(parent: int) -> None:
    """Make this worker end with its parent, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_LOOK_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, where it cannot be blocked
    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


class _Cluster:
    """Dask gives a dead worker's tasks to the others, so the work fails only when that cannot help."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client

            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ImportError:
            raise ValueError("scheduler is given, but Dask is missing. Install the extra 'cluster'.") from None
        except (OSError, ValueError) as error:
            raise ValueError(f"scheduler is {address!r}, but none answers there: {error}") from None
        self._address = address
        self._counted_at = -_LOOK_SECONDS
        self.size = 0  # the threads of all its workers, when last counted
        logging.getLogger("distributed.client").addFilter(self._is_worth_logging)

    def require_this_release(self) -> None:
        """Of the scheduler and the workers that it has now. One that joins later is asked by each of its tasks."""
        question = sealed(release)
        try:
            with self._connection():
                self._client.run_on_scheduler(pickle.loads, question, callback_timeout=_PATIENCE_SECONDS)
        except ImportError as error:
            raise self._refusal("that scheduler", error) from error
        # A worker that is busy or dying may not answer, and the tasks will ask it again.
        with self._connection(), suppress(TimeoutError):
            answers = self._client.run(pickle.loads, question, on_error="return", callback_timeout=_CONNECT_SECONDS)
            for worker, answer in answers.items():
                if isinstance(answer, ImportError):
                    raise self._refusal(f"its worker {worker}", answer) from answer

    def run(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        from distributed import KilledWorker

        try:
            yield from _in_order(self, tasks)
        except KilledWorker as error:
            raise ChildProcessError(
                f"Workers of the Dask scheduler at {self._address} were killed or crashed again and again on one "
                "task, perhaps for lack of memory."
            ) from error
        except ImportError as error:
            raise self._refusal("one of its workers", error) from error

    def submit(self, task: Callable[[], Any]) -> Any:
        with self._connection():
            return self._client.submit(pickle.loads, sealed(partial(_on_one_thread, task)), pure=False)

    def take(self, futures: deque[Any]) -> list[Any]:
        """Remove the first future and the finished ones behind it, and fetch their results in one round trip."""
        ready = [futures.popleft()]
        self._wait_for(ready[0])
        if ready[0].status == "error":
            ready[0].result()  # raises what the task raised
        while futures and futures[0].status == "finished":
            ready.append(futures.popleft())
        with self._connection():
            # With no time limit, a worker that died just now would be waited for for ever.
            fetch = partial(self._client.gather, ready, asynchronous=True)
            return self._client.sync(fetch, callback_timeout=_PATIENCE_SECONDS)

    def close(self) -> None:
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(self._is_worth_logging)

    def _refusal(self, who: str, error: ImportError) -> ValueError:
        return ValueError(
            f"scheduler is {self._address!r}, but {who} lacks this release of heston-rom, {release()}: "
            f"{what_is_lacking(error)}. Install the same one there, and start it again."
        )

    def _is_worth_logging(self, record: logging.LogRecord) -> bool:
        """Dask logs tracebacks as it tries to reconnect, and the ConnectionError says the same in one line."""
        return self._client.status == "running"

    def _wait_for(self, future: Any) -> None:
        last_with_workers = time.monotonic()
        warned = False
        while not self._finishes_soon(future):
            if self.size > 0:
                last_with_workers = time.monotonic()
            without_workers = time.monotonic() - last_with_workers
            if without_workers >= _QUIET_SECONDS and not warned:
                warnings.warn(
                    f"The Dask scheduler at {self._address} has no workers. "
                    f"Waiting up to {_PATIENCE_SECONDS:g} s for one to join.",
                    stacklevel=1,
                )
                warned = True
            if without_workers >= _PATIENCE_SECONDS:
                raise TimeoutError(
                    f"The Dask scheduler at {self._address} has had no workers for {_PATIENCE_SECONDS:g} s. Start some."
                )

    def _finishes_soon(self, future: Any) -> bool:
        """Wait a little for `future`, and keep the count of workers fresh."""
        with self._connection():
            with suppress(TimeoutError):
                future.exception(timeout=_LOOK_SECONDS)  # waits without fetching the result
            if future.status != "cancelled" and time.monotonic() - self._counted_at >= _LOOK_SECONDS:
                self.size = sum(self._client.nthreads(callback_timeout=_PATIENCE_SECONDS).values())
                self._counted_at = time.monotonic()
        return future.status in ("finished", "error", "cancelled")

    @contextmanager
    def _connection(self) -> Iterator[None]:
        """Dask reports a lost scheduler in many ways, depending on what it was doing at the time."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise ConnectionError(f"The Dask scheduler at {self._address} is lost, or dropped the work.") from error
            raise
