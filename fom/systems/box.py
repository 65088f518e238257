"""A box of named parameters, and points in it: a scrambled Sobol design to learn from, and uniform draws to test on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from fom.support.arrays import Matrix, Number
from fom.support.checks import instance, number, scalar, suggestion

Parameters: TypeAlias = dict[str, float]

_ROUNDING = 1e-12  # of an end: a value that was computed to lie on it may miss it by this much
# A design reaches this far beyond each face and is clipped back onto it, since that is where errors gather.
_OVERREACH = 0.05


@dataclass(frozen=True)
class Box(Mapping[str, tuple[float, float]]):
    """The two ends of each parameter, read like the dictionary `ranges` that gives them. Equal ends fix one."""

    ranges: Mapping[str, Any]

    def __post_init__(self) -> None:
        instance("box", self.ranges, Mapping, "a dictionary such as {'diffusion': (0.5, 2.0)}")
        checked = {}
        for name, ends in self.ranges.items():
            instance("a name in box", name, str, "text")
            values = number(name, ends)
            if np.shape(values) != (2,) or values[0] > values[1]:
                raise ValueError(f"{name} is {ends!r}, but it must be two numbers, the lower one first.")
            checked[name] = float(values[0]), float(values[1])
        object.__setattr__(self, "ranges", checked)

    def __getitem__(self, name: str) -> tuple[float, float]:
        return self.ranges[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.ranges)

    def __len__(self) -> int:
        return len(self.ranges)

    def __eq__(self, other: object) -> bool:
        return self.ranges == other

    @property
    def varying(self) -> list[str]:
        """The names of the parameters whose ends differ."""
        return [name for name, (low, high) in self.items() if low < high]

    @property
    def centre(self) -> Parameters:
        """The middle of each range."""
        return {name: 0.5 * (low + high) for name, (low, high) in self.items()}

    def ends(self, names: Sequence[str]) -> Matrix:
        """A row of the lower ends, and a row of the upper, with a column for each of `names`."""
        return np.array([self[name] for name in names]).reshape(-1, 2).T

    def corners(self, names: Sequence[str] | None = None) -> list[Parameters]:
        """Every combination of the ends of `names`, by default of all the parameters."""
        names = list(self) if names is None else names
        return [dict(zip(names, corner)) for corner in product(*(sorted(set(self[name])) for name in names))]

    def outside(self, name: str, values: Number) -> Number:
        """Which `values` of the parameter `name` lie beyond its ends by more than rounding."""
        low, high = self[name]
        return (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))

    def checked(self, parameters: Mapping[str, Any]) -> Parameters:
        """`parameters` as one point of the box. A parameter that the box fixes may be left out."""
        for name in parameters:
            if name not in self.ranges:
                known = ", ".join(self) or "none"
                raise ValueError(f"{name} is not a parameter of this box.{suggestion(name, self)} It has {known}.")
        point = {}
        for name, (low, high) in self.ranges.items():
            if name not in parameters and low < high:
                raise ValueError(f"{name} is missing, but it must be given, from {low:g} to {high:g}.")
            point[name] = scalar(name, parameters.get(name, low))
            if self.outside(name, point[name]):
                raise ValueError(f"{name} is {point[name]:.12g}, but the box runs from {low:g} to {high:g}.")
        return point

    def points(self, unit: Matrix) -> list[Parameters]:
        """The points for the rows of `unit`, which lie in the unit cube of the varying parameters."""
        names = self.varying
        ends = self.ends(names)
        return [self.centre | dict(zip(names, row)) for row in np.clip(stretch(unit, ends), *ends).tolist()]

    def in_unit_cube(self, points: Sequence[Parameters]) -> Matrix:
        """A row in that cube for each of `points`: the inverse of the method of that name."""
        names = self.varying
        return to_unit(np.array([[point[name] for name in names] for point in points]), self.ends(names))

    def design(self, count: int, seed: int) -> list[Parameters]:
        """`count` points to learn from, which fill the box evenly: a Sobol sequence, scrambled by `seed`."""
        return self.points(sobol(count, len(self.varying), seed))

    def draw(self, count: int, seed: int) -> list[Parameters]:
        """`count` points to judge on: uniform, and independent of the design that has the same `seed`."""
        return self.points(np.random.default_rng([seed, 1]).random((count, len(self.varying))))


def stretch(unit: Matrix, ends: Matrix) -> Matrix:
    low, high = ends
    return low + unit * (high - low)


def to_unit(values: Matrix, ends: Matrix) -> Matrix:
    low, high = ends
    return (values - low) / np.where(high > low, high - low, np.inf)


def sobol(count: int, dimensions: int, seed: int | Sequence[int]) -> Matrix:
    """Points of the unit cube, some of them on its faces. A larger count keeps the first ones."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
    unit = engine.random_base2((count - 1).bit_length())[:count]
    return np.clip((1 + 2 * _OVERREACH) * unit - _OVERREACH, 0.0, 1.0)
