"""The suite itself runs inside `one_thread`, so these need a process of their own."""

import json
import os

import pytest

from support import ROOT, python

SCRIPT = """
import json, os, threading
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from fom.support.threads import one_thread

def threads():
    return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")

def enter_in_another_thread():
    inside, may_leave = threading.Event(), threading.Event()
    def stay():
        with one_thread():
            inside.set()
            may_leave.wait()
    thread = threading.Thread(target=stay)
    thread.start()
    inside.wait()
    return lambda: (may_leave.set(), thread.join())

def in_child(measure):
    if (child := os.fork()) == 0:
        os._exit(measure())
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

@one_thread()
def nested(depth):
    return [*nested(depth - 1), threads()] if depth else []

setter = threading.Thread(target=threadpool_limits, args=(3, "blas"))  # a living thread would keep sole control
setter.start()
setter.join()
seen = {"nested": [*nested(2), threads()]}

leave_first, leave_second = enter_in_another_thread(), enter_in_another_thread()
leave_first()
seen["overlapping"] = [threads()]
if hasattr(os, "fork"):
    seen["forked"] = [in_child(threads), in_child(one_thread()(threads)), one_thread()(in_child)(threads)]
leave_second()
seen["overlapping"].append(threads())

try:
    one_thread()(lambda: 1 / 0)()
except ZeroDivisionError:
    seen["failed"] = threads()
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def seen():
    return json.loads(python("-c", SCRIPT, cwd=ROOT, timeout=120))


def test_only_the_outermost_call_restores_the_threads(seen):
    assert seen["nested"] == [1, 1, 3]


def test_only_the_last_thread_to_leave_restores_them(seen):
    assert seen["overlapping"] == [1, 3]


def test_a_failure_restores_them(seen):
    assert seen["failed"] == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork here.")
def test_a_child_is_bound_only_by_the_thread_that_forked(seen):
    outside, entered_after, entered_before = seen["forked"]
    assert (outside, entered_after, entered_before) == (3, 1, 1)
