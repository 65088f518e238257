"""The parametric reducers, behind one interface. Each one's module is loaded when it is used."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from fom.support.checks import choice, count
from rom.options.trained.families import Family

Check = Callable[[str, Any], Any]


class Reducer(NamedTuple):
    """`offline` names the module with fit(spec, solver) -> arrays.

    `online` names the one with evaluate(family, box, arrays, points) -> (values, error indicator), and with
    what a file is checked against: LAYOUT, each array's kind and dimensions, and is_consistent.
    """

    offline: str
    online: str
    suits: Callable[[Family], bool]
    samples: tuple[int, int, int]  # usual, least and most
    options: Mapping[str, tuple[Any, Check]]  # each one's usual value and its check

    def module(self, stage: str) -> Any:
        return import_module(f"rom.options.trained.{getattr(self, stage)}")


def _between(least: int, most: int) -> Check:
    return partial(count, least=least, most=most)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} is {value!r}, but it must be true or false.")
    return value


def _power_of_two(name: str, value: Any) -> int:
    if count(name, value, 1, 64).bit_count() != 1:
        raise ValueError(f"{name} is {value}, but it must be a power of two.")
    return int(value)


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= 8:
        raise ValueError(f"{name} is {value!r}, but it must list the widths of 1 to 8 layers.")
    return [count(name, width, 1, 1024) for width in value]


_KERNEL = {"modes": (128, _between(1, 400)), "centres": (2816, _between(8, 4096)), "follow_boundary": (True, _switch)}
REDUCERS = {
    "pod-galerkin": Reducer(
        "galerkin.offline",
        "galerkin.online",
        lambda family: not family.american,
        (1024, 8, 65_536),
        {"modes": (60, _between(4, 160)), "bases": (16, _power_of_two), "greedy": (False, _switch)},
    ),
    "pod-kernel": Reducer("kernel.offline", "kernel.online", lambda family: True, (3072, 16, 65_536), _KERNEL),
    "dmd": Reducer(
        "kernel.offline",
        "kernel.online",
        lambda family: True,
        (1024, 16, 65_536),
        _KERNEL | {"centres": (768, _between(8, 4096)), "dmd_modes": (8, _between(1, 16))},
    ),
    "neural": Reducer(
        "neural",
        "neural",
        lambda family: family.is_vanilla,
        (400_000, 500, 2_000_000),
        {
            "layers": ([64, 64, 64], _layers),
            "epochs": (120, _between(1, 2000)),
            "labels": ("fourier", partial(choice, allowed=("fourier", "adi"))),
            "search": (0, _between(0, 100)),
        },
    ),
}
