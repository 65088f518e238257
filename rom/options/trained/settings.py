"""The options of each reducer: their usual values, and their checks."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from fom.support.checks import Rule, choice, count, instance, scalar
from fom.systems.box import Box

Check = Callable[[str, Any], Any]

# The upper limits here and below bound the memory and the file's size.
_MOST_BASES = 64
_MOST_CENTRES = 4096
_MOST_LAYERS = 8
_MOST_WIDTH = 1024
_MOST_CHOICES = 100  # of one option in a search, which tries no more candidates than this
_LEARNING_RATE = Rule(lambda x: (x > 0) & (x <= 1), "it must be above 0 and at most 1")


class Setting(NamedTuple):
    usual: Any
    check: Check
    format: int = 1  # the first format of a model's file that has this option


def _between(least: int, most: int) -> Check:
    return partial(count, least=least, most=most)


def _one_of(*allowed: str) -> Check:
    return partial(choice, allowed=allowed)


def _switch(name: str, value: Any) -> bool:
    instance(name, value, bool, "true or false")
    return value


def _power_of_two(name: str, value: Any) -> int:
    if count(name, value, least=1, most=_MOST_BASES).bit_count() != 1:
        raise ValueError(f"{name} is {value}, but it must be a power of two.")
    return int(value)


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_LAYERS:
        raise ValueError(f"{name} is {value!r}, but it must list the widths of 1 to {_MOST_LAYERS} layers.")
    return [count(name, width, least=1, most=_MOST_WIDTH) for width in value]


def _choices(name: str, value: Any) -> dict[str, list[Any]]:
    instance(name, value, Mapping, "a table of lists, such as {'activation': ['relu', 'sigmoid']}")
    checked = {}
    for option, choices in value.items():
        check = _SEARCHABLE[choice(f"an option in {name}", option, _SEARCHABLE)].check
        where = f"{name}.{option}"
        if not isinstance(choices, list | tuple) or not 1 <= len(choices) <= _MOST_CHOICES:
            raise ValueError(f"{where} is {choices!r}, but it must list 1 to {_MOST_CHOICES} values to try.")
        checked[option] = [check(where, each) for each in choices]
    return checked


def check_network(options: Mapping[str, Any], box: Box) -> None:
    """What a network's options ask of each other, and of the box."""
    if options["search_over"] and options["search"] == 0:
        raise ValueError("search is 0, but search_over is given. Set search to the number of candidates to try.")
    may_learn = options["search_over"].get("learns", [options["learns"]])
    if "price" in may_learn and "spot" not in box.varying:  # a digital is priced from the slope along the spot
        raise ValueError(f"spot is {list(box['spot'])}, but a network that learns the price needs a range of spots.")


# The usual values meet the built-in targets on the standard box.
GALERKIN = {
    "modes": Setting(60, _between(4, 160)),
    "bases": Setting(16, _power_of_two),
    "greedy": Setting(False, _switch),
}
KERNEL = {
    "modes": Setting(128, _between(1, 400)),
    "centres": Setting(2816, _between(8, _MOST_CENTRES)),
    "follow_boundary": Setting(True, _switch),
}
DMD = KERNEL | {
    "centres": Setting(768, _between(8, _MOST_CENTRES)),
    "dmd_modes": Setting(8, _between(1, 16)),
}
_SEARCHABLE = {
    "layers": Setting([64, 64, 64], _layers),
    "activation": Setting("tanh", _one_of("tanh", "relu", "sigmoid"), format=2),
    "learns": Setting("difference", _one_of("difference", "price"), format=2),
    "standardise": Setting(True, _switch, format=2),
    "optimiser": Setting("adam", _one_of("adam", "sgd"), format=2),
    "learning_rate": Setting(3e-3, partial(scalar, rule=_LEARNING_RATE), format=2),
    # Smaller batches are slower, and larger ones make fewer steps an epoch.
    "batch_size": Setting(256, _between(1, 65_536), format=2),
}
NETWORK = _SEARCHABLE | {
    "epochs": Setting(120, _between(1, 2000)),
    "labels": Setting("fourier", _one_of("fourier", "adi")),
    "search": Setting(0, _between(0, _MOST_CHOICES)),
    "search_over": Setting({}, _choices, format=2),
}
