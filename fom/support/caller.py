"""Warnings that point at the user's own line, however deep in these packages they arise."""

import inspect
import warnings

# contextlib holds the wrapper of each function that a context manager decorates.
_NOT_THE_USER = ("fom", "rom", "experiments", "contextlib")


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest line of the call stack that lies outside these packages."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
