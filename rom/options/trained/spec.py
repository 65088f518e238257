"""What to train: a contract, a box, a reducer with its options, and a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fom.support.checks import Rule, choice, count, instance, scalar, suggestion
from fom.systems.box import Box
from rom.options.trained.box import checked_ranges
from rom.options.trained.families import FAMILIES, Family
from rom.options.trained.reducers import REDUCERS


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What to train. Whatever is left out takes the standard value.

    contract: the family of options, such as "european" or "american-put".
    reducer: "pod-galerkin", "pod-kernel", "dmd" or "neural".
    target: the rms error to reach, over the strike.
    seed: for the training samples and the validation draws.
    samples: the number of parameter sets to learn from.
    validation_draws: the number of fresh parameter sets on which the errors are measured.
    box: the lower and upper end of each parameter, by name. Spots and barriers are over the strike.
    options: the reducer's own settings, by name.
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
        name = choice("reducer", self.reducer or ("pod-kernel" if family.american else "pod-galerkin"), REDUCERS)
        reducer = REDUCERS[name]
        if not reducer.suits(family):
            others = ", ".join(other for other, candidate in REDUCERS.items() if candidate.suits(family))
            raise ValueError(f"reducer is {name!r}, which cannot learn {self.contract}. Use one of {others}.")
        scalar("target", self.target, Rule(lambda x: (x > 0) & (x < 1), "it is a fraction of the strike"))
        count("seed", self.seed, 0)
        count("validation_draws", self.validation_draws, 4, 10_000)
        instance("box", self.box, Mapping, "a table of ranges, such as {'kappa': (1, 3)}")
        instance("options", self.options, Mapping, "a table of the reducer's options")
        for key in self.options.keys() - reducer.options.keys():
            known = ", ".join(reducer.options)
            raise ValueError(f"{key} is not an option of {name}.{suggestion(key, reducer.options)} It has {known}.")
        options = {key: check(key, self.options.get(key, usual)) for key, (usual, check) in reducer.options.items()}
        samples = count("samples", self.samples or reducer.samples[0], *reducer.samples[1:])
        vars(self).update(reducer=name, samples=samples, options=options, box=checked_box(family, self.box))

    @property
    def family(self) -> Family:
        return FAMILIES[self.contract]


def checked_box(family: Family, ranges: Mapping[str, Any]) -> Box:
    standard = family.standard_box()
    box = checked_ranges(standard | {choice("box parameter", name, standard): ends for name, ends in ranges.items()})
    if family.side:
        if min(family.side * (level - 1) for level in box["barrier"]) < 0.01:
            where = "at most 0.99" if family.side < 0 else "at least 1.01"
            raise ValueError(f"barrier is {list(box['barrier'])}, but it is over the strike, and must be {where}.")
        if min(family.side * (spot - level) for spot in box["spot"] for level in box["barrier"]) >= 0:
            raise ValueError(f"spot is {list(box['spot'])}, but all of that is knocked out.")
    if box["maturity"][1] > 256 * box["maturity"][0]:
        raise ValueError(f"maturity is {list(box['maturity'])}, but the longest can be 256 times the shortest at most.")
    return box
