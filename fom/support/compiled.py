"""The one way in which this project compiles a loop."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar

import numba
from numba.extending import overload_method, register_jitable

# Reordering lets loops vectorise. The flags that assume away NaN and infinity stay off, so checks work.
# A callee that is not inlined binds to whichever copy was loaded first, and copies may round differently.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
    "forceinline": True,
    "nogil": True,
}

T = TypeVar("T")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache beside the source or else in the user's cache folder.

    The cache only saves time: if it cannot be read or written, or is damaged, the function is compiled again.
    """
    return _cached(function, _OPTIONS)


def compiled_brief(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for a function that takes microseconds. It keeps the interpreter's lock: handing it over costs more."""
    return _cached(function, _OPTIONS | {"nogil": False})


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    dispatcher = numba.njit(**options)(function)
    with suppress(Exception):  # numba found no folder that it can write to, or has moved a private name
        from fom.support.compile_cache import attach_cache

        attach_cache(dispatcher)
    return dispatcher


@cache
def usable_when_compiled(function: Any) -> Any:
    """The same plain function, which compiled code may now call too."""
    return register_jitable(**_OPTIONS)(function)


def with_compiled_methods(kind: type[T]) -> type[T]:
    """Let compiled code call the methods of a NamedTuple, as Python does."""

    def register(name: str, method: Callable[..., Any]) -> None:
        @overload_method(numba.types.BaseNamedTuple, name, jit_options=_OPTIONS)
        @wraps(method)
        def for_this_kind(self: Any, *arguments: Any, **named: Any) -> Any:
            return method if self.instance_class is kind else None

    for name, method in vars(kind).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            register(name, method)
    return kind
