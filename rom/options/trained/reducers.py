"""The parametric reducers, behind one interface. Each one's module is loaded when it is used."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from fom.support.checks import choice, count
from rom.options.trained.families import Family

Check = Callable[[str, Any], Any]


class Samples(NamedTuple):
    usual: int
    least: int
    most: int


class Setting(NamedTuple):
    usual: Any
    check: Check


class Reducer(NamedTuple):
    """`offline` names the module with fit(spec, solver) -> arrays.

    `online` names the one with evaluate(family, box, arrays, points) -> (values, error indicator), and with
    what a file is checked against: LAYOUT, each array's kind and dimensions, and is_consistent.
    """

    offline: str
    online: str
    suits: Callable[[Family], bool]
    samples: Samples
    options: Mapping[str, Setting]

    def module(self, stage: str) -> Any:
        return import_module(f"rom.options.trained.{getattr(self, stage)}")


def _between(least: int, most: int) -> Check:
    return partial(count, least=least, most=most)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} is {value!r}, but it must be true or false.")
    return value


def _power_of_two(name: str, value: Any) -> int:
    if count(name, value, least=1, most=64).bit_count() != 1:
        raise ValueError(f"{name} is {value}, but it must be a power of two.")
    return int(value)


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= 8:
        raise ValueError(f"{name} is {value!r}, but it must list the widths of 1 to 8 layers.")
    return [count(name, width, least=1, most=1024) for width in value]


# The usual values meet the built-in targets on the standard box. The upper limits bound the memory and the file's size.
_KERNEL_OPTIONS = {
    "modes": Setting(128, _between(1, 400)),
    "centres": Setting(2816, _between(8, 4096)),
    "follow_boundary": Setting(True, _switch),
}
REDUCERS = {
    "pod-galerkin": Reducer(
        offline="galerkin.offline",
        online="galerkin.online",
        suits=lambda family: not family.american,
        samples=Samples(usual=1024, least=8, most=65_536),
        options={
            "modes": Setting(60, _between(4, 160)),
            "bases": Setting(16, _power_of_two),
            "greedy": Setting(False, _switch),
        },
    ),
    "pod-kernel": Reducer(
        offline="kernel.offline",
        online="kernel.online",
        suits=lambda family: True,
        samples=Samples(usual=3072, least=16, most=65_536),
        options=_KERNEL_OPTIONS,
    ),
    "dmd": Reducer(
        offline="kernel.offline",
        online="kernel.online",
        suits=lambda family: True,
        samples=Samples(usual=1024, least=16, most=65_536),
        options={
            **_KERNEL_OPTIONS,
            "centres": Setting(768, _between(8, 4096)),
            "dmd_modes": Setting(8, _between(1, 16)),
        },
    ),
    "neural": Reducer(
        offline="neural",
        online="neural",
        suits=lambda family: family.is_vanilla,
        samples=Samples(usual=400_000, least=500, most=2_000_000),
        options={
            "layers": Setting([64, 64, 64], _layers),
            "epochs": Setting(120, _between(1, 2000)),
            "labels": Setting("fourier", partial(choice, allowed=("fourier", "adi"))),
            "search": Setting(0, _between(0, 100)),
        },
    ),
}
