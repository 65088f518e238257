"""The box of parameters that a model is trained on, and points in it. Spots and barriers are over the strike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np

from fom.support.arrays import Matrix, Number, Vector, column
from fom.support.checks import CORRELATION, NOT_NEGATIVE, POSITIVE, Rule, choice, number

Points: TypeAlias = dict[str, Number]  # each a float or a flat array

STANDARD = {
    "kappa": (0.5, 5.0),
    "theta": (0.02, 0.25),
    "sigma": (0.1, 1.0),
    "rho": (-0.9, 0.0),
    "rate": (0.0, 0.08),
    "dividend": (0.0, 0.05),
    "v0": (0.01, 0.25),
    "maturity": (0.125, 2.0),
    "spot": (0.7, 1.3),
}
_RATE = Rule(lambda x: abs(x) <= 1, "it must lie between -1 and 1")
_RULES = {
    **dict.fromkeys(("kappa", "theta", "sigma"), NOT_NEGATIVE),
    **{"rho": CORRELATION, "rate": _RATE, "dividend": _RATE, "v0": POSITIVE, "barrier": POSITIVE},
    "maturity": Rule(lambda x: (x >= 1e-3) & (x <= 30), "it must lie between 0.001 and 30 years"),
    "spot": Rule(lambda x: (x >= 0.05) & (x <= 20), "it is over the strike, and must lie between 0.05 and 20"),
}


@dataclass(frozen=True)
class Box(Mapping[str, tuple[float, float]]):
    """The two ends of each parameter. Equal ends fix it."""

    ranges: Mapping[str, Number]

    def __post_init__(self) -> None:
        checked = {}
        for name, ends in self.ranges.items():
            values = number(name, ends, _RULES[choice("parameter", name, _RULES)])
            if np.shape(values) != (2,) or values[0] > values[1]:
                raise ValueError(f"{name} is {ends!r}, but it must be two numbers, the lower one first.")
            checked[name] = float(values[0]), float(values[1])
        object.__setattr__(self, "ranges", {name: checked[name] for name in _RULES if name in checked})

    def __getitem__(self, name: str) -> tuple[float, float]:
        return self.ranges[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    def ends(self, names: Sequence[str]) -> Matrix:
        """The lower ends, and then the upper."""
        return np.array([self[name] for name in names]).T

    def corners(self, names: Sequence[str]) -> list[dict[str, float]]:
        return [dict(zip(names, corner)) for corner in product(*(sorted(set(self[name])) for name in names))]

    def outside(self, name: str, values: Number) -> Number:
        low, high = self[name]
        return (values < low - 1e-12 * abs(low)) | (values > high + 1e-12 * abs(high))


def stretch(unit: Matrix, ends: Matrix) -> Matrix:
    return ends[0] + unit * (ends[1] - ends[0])


def to_unit(values: Matrix, ends: Matrix) -> Matrix:
    return (values - ends[0]) / np.where(ends[1] > ends[0], ends[1] - ends[0], np.inf)


def sobol(count: int, dimensions: int, seed: int | Sequence[int]) -> Matrix:
    """Points of the unit cube, reaching a little beyond it and clipped: errors gather on its faces."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
    return np.clip(1.1 * engine.random_base2((count - 1).bit_length())[:count] - 0.05, 0.0, 1.0)


def size_of(points: Points) -> int:
    return max((len(values) for values in points.values() if isinstance(values, np.ndarray)), default=1)


def take(points: Points, rows: Vector | slice) -> Points:
    return {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in points.items()}


def stack(columns: Sequence[Number], size: int) -> Matrix:
    out = np.empty((size, len(columns)))
    for place, values in enumerate(columns):
        out[:, place] = values
    return out


def variants(points: Points, changes: Sequence[Points]) -> Points:
    """The points once for each change, so that one evaluation serves a whole difference stencil."""
    size = size_of(points)
    return {
        name: np.concatenate([column(change.get(name, values), size) for change in changes])
        if isinstance(values, np.ndarray) or any(name in change for change in changes)
        else values
        for name, values in points.items()
    }
