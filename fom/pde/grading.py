"""One-dimensional grids, graded towards the places where a solution is rough."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Number, Vector


class Focus(NamedTuple):
    """Cells are small within `width` of `centre`, and grow in proportion to the distance beyond."""

    centre: float
    width: float
    weight: float = 1.0


class Pin(NamedTuple):
    """A point that must be a node, and the share of the cells that lie below it."""

    point: float
    fraction: float


@dataclass(frozen=True)
class Grading:
    """A smooth map under which the grid is uniform: a sum of inverse sinh maps, or with no focus none."""

    foci: tuple[Focus, ...] = ()

    def __call__(self, x: Number) -> Number:
        if not self.foci:
            return x
        return sum(weight * np.arcsinh((x - centre) / width) for centre, width, weight in self.foci)

    def density(self, x: Number) -> Number:
        if not self.foci:
            return np.ones_like(x)
        return sum(weight / np.hypot(x - centre, width) for centre, width, weight in self.foci)

    def nodes(self, low: float, high: float, cells: int, pin: Pin | None = None) -> Vector:
        if not self.foci:
            return np.linspace(low, high, cells + 1)
        fractions = np.linspace(0.0, 1.0, cells + 1)
        if pin is not None:
            # A Möbius map of the unit interval moves that one node, and keeps the grid smooth.
            natural = self.fraction(low, high, pin.point)
            odds = natural / (1 - natural) * (1 - pin.fraction) / pin.fraction
            fractions = odds * fractions / (odds * fractions + 1 - fractions)
        x = self._inverse(self(low) + fractions * (self(high) - self(low)), low, high)
        x[0], x[-1] = low, high
        if pin is not None:
            x[round(pin.fraction * cells)] = pin.point
        return x

    def fraction(self, low: float, high: float, point: float) -> float:
        """The share of the cells between `low` and `high` that lie below `point`."""
        return (self(point) - self(low)) / (self(high) - self(low))

    def pin(self, low: float, high: float, point: float, parts: int) -> Pin:
        """What puts a node on `point` for any multiple of `parts` cells."""
        below = round(parts * self.fraction(low, high, point))
        return Pin(point, min(max(below, 1), parts - 1) / parts)

    def _inverse(self, targets: Vector, low: float, high: float) -> Vector:
        if len(self.foci) == 1:
            centre, width, weight = self.foci[0]
            return centre + width * np.sinh(targets / weight)
        table = np.sort(np.concatenate([Grading((focus,)).nodes(low, high, 200) for focus in self.foci]))
        x = np.interp(targets, self(table), table)
        for _ in range(2):  # Newton's steps
            x -= (self(x) - targets) / self.density(x)
        return x

    def nodes_through(self, low: float, high: float, cells: int, points: Iterable[float]) -> Vector:
        """About `cells` cells, with a node on each of `points` that lies inside."""
        margin = 1e-9 * (high - low)
        breaks = np.array([low, *sorted({p for p in points if low + margin < p < high - margin}), high])
        lengths = self(breaks) - self(low)
        counts = np.maximum(np.diff(np.round(cells * lengths / lengths[-1])), 1).astype(int)
        pieces = [self.nodes(a, b, n)[1:] for (a, b), n in zip(pairwise(breaks), counts)]
        return np.concatenate([[low], *pieces])
