"""The one way in which this project compiles a loop."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering lets loops vectorise. The flags that assume away NaN and infinity stay off, so checks work.
# A callee that is not inlined binds to whichever copy was loaded first, and copies may round differently.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "forceinline": True,
    "nogil": True,
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it can write to
        return numba.njit(**_OPTIONS)(function)
