"""What to train: a contract, a box, a reducer with its options, and a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fom.support.checks import Rule, choice, count, instance, scalar, suggestion
from fom.systems.box import Box
from rom.options.trained.box import checked_ranges
from rom.options.trained.families import BELOW, FAMILIES, Family
from rom.options.trained.reducers import REDUCERS

_LEAST_BARRIER_GAP = 0.01  # from the strike: the coordinate between the two is divided by their distance
_MOST_MATURITY_RATIO = 256  # each doubling adds stored times, and sharpens the kink that one mesh must hold


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What `train` is to make. Only `contract` is required, and a bad field raises ValueError.

    `contract` is "european" (calls, puts and digitals), "american-put", "american-call", or a knock-out from
        "down-and-out-call", "down-and-out-put", "up-and-out-call" and "up-and-out-put".
    `reducer` is "pod-galerkin", "pod-kernel", "dmd" or "neural". If empty, it is "pod-kernel" for an American option
        and "pod-galerkin" for the others.
    `target` is the rms error to reach, over the strike. It sets how fine the full solves are, not the model's size.
    `seed` fixes the training samples and the validation draws.
    `samples` is the number of parameter sets to learn from. If 0, it is the reducer's usual number.
    `validation_draws` is the number of fresh parameter sets that scale the model's error. As many others test it.
    `box` gives the lower and upper end of any of kappa, theta, sigma, rho, v0, rate, dividend, maturity, spot and
        barrier, such as {"kappa": (1, 3)}. The last two are over the strike. Equal ends fix a parameter, and one
        that is left out takes its standard range.
    `options` gives the reducer's own settings by name, such as {"modes": 40}. docs/trained-models.md lists them.

    Once made, a spec holds every value in full, with the defaults filled in.
    """

    contract: str
    reducer: str = ""
    target: float = 5e-5
    seed: int = 0
    samples: int = 0
    validation_draws: int = 160
    box: Any = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        family = FAMILIES[choice("contract", self.contract, FAMILIES)]
        usual_reducer = "pod-kernel" if family.american else "pod-galerkin"
        name = choice("reducer", self.reducer or usual_reducer, REDUCERS)
        reducer = REDUCERS[name]
        if not reducer.suits(family):
            others = ", ".join(other for other, candidate in REDUCERS.items() if candidate.suits(family))
            raise ValueError(f"reducer is {name!r}, which cannot learn {self.contract}. Use one of {others}.")
        scalar("target", self.target, Rule(lambda x: (x > 0) & (x < 1), "it is a fraction of the strike"))
        count("seed", self.seed, least=0)
        count("validation_draws", self.validation_draws, least=4, most=10_000)
        options = _checked_options(name, self.options)
        samples = count("samples", self.samples or reducer.samples.usual, reducer.samples.least, reducer.samples.most)
        box = _checked_box(family, self.box)
        reducer.check_together(options, box)
        vars(self).update(reducer=name, samples=samples, options=options, box=box)  # as the fields are frozen

    @property
    def family(self) -> Family:
        """The options that `contract` stands for."""
        return FAMILIES[self.contract]


def _checked_options(reducer: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of the `reducer`, with its usual value where none is given."""
    instance("options", given, Mapping, "a table of the reducer's options")
    settings = REDUCERS[reducer].options
    for name in given:
        if name not in settings:
            known = ", ".join(settings)
            raise ValueError(f"{name} is not an option of {reducer}.{suggestion(name, settings)} It has {known}.")
    return {name: setting.check(name, given.get(name, setting.usual)) for name, setting in settings.items()}


def _checked_box(family: Family, ranges: Mapping[str, Any]) -> Box:
    instance("box", ranges, Mapping, "a table of ranges, such as {'kappa': (1, 3)}")
    standard = family.standard_box()
    for name in ranges:
        choice("box parameter", name, standard)
    box = checked_ranges({**standard, **ranges})
    if family.has_barrier:
        _check_barrier(family.side, box)
    shortest, longest = box["maturity"]
    if longest > _MOST_MATURITY_RATIO * shortest:
        raise ValueError(
            f"maturity is {[shortest, longest]}, but the longest can be {_MOST_MATURITY_RATIO} times the shortest "
            "at most."
        )
    return box


def _check_barrier(side: int, box: Box) -> None:
    nearest_to_strike = min(side * (level - 1) for level in box["barrier"])
    if nearest_to_strike < _LEAST_BARRIER_GAP:
        where = f"at most {1 - _LEAST_BARRIER_GAP}" if side == BELOW else f"at least {1 + _LEAST_BARRIER_GAP}"
        raise ValueError(f"barrier is {list(box['barrier'])}, but it is over the strike, and must be {where}.")
    some_are_alive = any(side * (level - spot) > 0 for spot in box["spot"] for level in box["barrier"])
    if not some_are_alive:
        raise ValueError(f"spot is {list(box['spot'])}, but all of that is knocked out.")
