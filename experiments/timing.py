"""Timing on a noisy machine."""

import math
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_SHORT_SECONDS = 0.02  # one reading of a shorter task is mostly the cost of a cold cache, whoever's task it is


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work`, and the seconds that it took."""
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def readings(work: Callable[[], Any], repeats: int) -> list[float]:
    """The seconds of each of so many runs."""
    return [timed(work)[1] for _ in range(repeats)]


def median_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    return statistics.median(readings(work, repeats))


def alternate(contenders: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, tuple[Any, float]]:
    """Each contender's result and median time. They take turns, after a warm-up, so noise falls on all alike."""
    results = {name: work() for name, work in contenders.items()}
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            _, seconds = timed(work)
            samples[name].append(seconds if seconds > _SHORT_SECONDS else median_seconds(work))
    return {name: (results[name], statistics.median(samples[name])) for name in contenders}


def peak_megabytes(workers: int = 0) -> float:
    """The most memory that this process has held, where the system says so, and `workers` times its largest child's."""
    status = Path("/proc/self/status")  # getrusage would also count the parent's memory before the fork
    match = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    if match is None:
        return math.nan
    import resource

    own_kilobytes = int(match[1])
    child_kilobytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return (own_kilobytes + workers * child_kilobytes) / 1024


def describe_machine() -> str:
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
