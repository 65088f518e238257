import logging
import os
import signal
import sys
import threading
import time
import warnings
from functools import partial
from itertools import count, islice

import dask
import psutil
import pytest
from distributed import LocalCluster

from rom.running import sealed, workers
from rom.running.workers import start_workers
from support import ROOT, refusal

local_cluster = partial(
    LocalCluster, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", protocol="tcp"
)
squares = [partial(pow, number, 2) for number in range(40)]
kill_own_process = partial(signal.raise_signal, signal.SIGKILL)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(workers, "_LOOK_SECONDS", 0.05)
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0.1)


def check_order_and_failures(pool):
    slow_first = [partial(time.sleep, 0.1), *squares]
    assert list(pool.run(slow_first)) == [None, *(number * number for number in range(40))]
    endless = (partial(abs, -number) for number in count())
    assert list(islice(pool.run(endless), 3)) == [0, 1, 2]
    with pytest.raises(FileNotFoundError):
        list(pool.run([partial(os.stat, "")]))


def test_one_worker_is_this_process():
    with start_workers(1) as pool:
        check_order_and_failures(pool)
        assert list(pool.run([os.getpid])) == [os.getpid()]


def test_processes_keep_the_order_and_end_with_the_block(monkeypatch):
    monkeypatch.setenv("PATH", "")  # a slim container has no pgrep
    with start_workers(2) as pool:
        check_order_and_failures(pool)
        used = set(pool.run([os.getpid] * 8))
        next(pool.run([os.getpid, partial(time.sleep, 600)]))
    assert not any(map(psutil.pid_exists, used))


def test_a_cluster_of_one_thread_does_the_work_and_reports_a_killed_worker():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(n_workers=1, silence_logs=logging.CRITICAL) as cluster,
        start_workers(1, cluster.scheduler_address) as pool,
    ):
        assert os.getpid() not in pool.run([os.getpid])
        check_order_and_failures(pool)
        with pytest.raises(ChildProcessError, match="killed or crashed"):
            list(pool.run([kill_own_process]))


def test_an_empty_cluster_is_waited_for_until_a_worker_joins(impatient, monkeypatch):
    with (
        local_cluster(n_workers=0, processes=False) as cluster,
        start_workers(scheduler=cluster.scheduler_address) as pool,
        warnings.catch_warnings(action="always", category=UserWarning),
    ):
        monkeypatch.setattr(warnings, "showwarning", lambda *_: cluster.scale(1))
        assert list(pool.run(squares[:3])) == [0, 1, 4]


def test_a_cluster_that_loses_all_its_workers_is_not_waited_for_for_ever(impatient, monkeypatch):
    with (
        local_cluster(n_workers=1, processes=False) as cluster,
        start_workers(scheduler=cluster.scheduler_address) as pool,
    ):
        results = pool.run(squares)
        next(results)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 1.0)
        with pytest.warns(match="has no workers. Waiting"), pytest.raises(TimeoutError, match="no workers for 1 s"):
            list(results)


def test_a_lost_scheduler_is_named(impatient):
    with local_cluster(n_workers=1, processes=False) as cluster:
        address = cluster.scheduler_address
        with start_workers(scheduler=address) as pool:
            results = pool.run(squares)
            next(results)
            cluster.close()
            with pytest.raises(ConnectionError, match=f"{address} is lost"):
                list(results)


def test_shared_processes_serve_every_block_and_end_with_the_outer_one():
    before = set(psutil.Process().children())
    with workers.shared_workers():
        with start_workers() as first:
            ids = set(first.run([os.getpid] * 4))
        with start_workers() as second, start_workers(1) as own:
            assert second is first and list(second.run([partial(abs, -1)])) == [1]
            assert list(own.run([os.getpid])) == [os.getpid()]
    assert not ids & {child.pid for child in set(psutil.Process().children()) - before}


def test_without_loky_this_process_does_the_work(monkeypatch):
    monkeypatch.delattr("joblib.externals.loky.ProcessPoolExecutor")
    with pytest.warns(match="one process does all the work"), start_workers(2) as pool:
        assert list(pool.run([os.getpid])) == [os.getpid()]


def test_a_worker_without_this_release_is_refused_at_the_start_or_with_its_first_task():
    def change_release():
        sealed.release = lambda: "9.9.9"

    def remove_release():
        sys.modules["rom.running.sealed"] = None

    with local_cluster(n_workers=1, silence_logs=logging.CRITICAL) as cluster, cluster.get_client() as client:
        address = cluster.scheduler_address
        with start_workers(scheduler=address) as pool:
            for change, cause in ((change_release, "it has 9.9.9"), (remove_release, "it has another, or none")):
                client.run(change)
                with pytest.raises(ValueError, match=f"one of its workers lacks this release .*: {cause}"):
                    list(pool.run(squares[:1]))
                with pytest.raises(ValueError, match=f"its worker tcp.*: {cause}"), start_workers(scheduler=address):
                    pass


def test_a_scheduler_without_this_release_is_refused(monkeypatch, tmp_path):
    here = threading.current_thread()
    monkeypatch.setattr(sealed, "release", lambda: "ours" if threading.current_thread() is here else "9.9.9")
    files = ROOT / "examples/risk_book.csv", ROOT / "examples/risk_scenarios.csv"
    with local_cluster(n_workers=0, processes=False, silence_logs=logging.CRITICAL) as cluster:
        message = refusal("risk", *files, "--out", tmp_path, "--scheduler", cluster.scheduler_address)
    assert "that scheduler lacks this release" in message and "it has 9.9.9" in message
