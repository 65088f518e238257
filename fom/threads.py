"""Keeping BLAS to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - its BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """numpy and scipy each bring a BLAS whose idle threads spin, so work that uses both runs up to five
    times faster on one thread. Its rounding then does not depend on the machine's cores either."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
