"""One-dimensional grids, graded towards the places where a solution is rough."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Number, Vector

# With several foci the map has no inverse in closed form. A table with this many cells for each focus starts so
# near it that this many of Newton's steps leave an error far below the smallest cell.
_TABLE_CELLS = 200
_NEWTON_STEPS = 2
_SLIVER = 1e-9  # of the whole length: a node this near an end would leave a cell that is mostly rounding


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
        """The map's slope, to which the number of cells in a unit of length is proportional."""
        if not self.foci:
            return np.ones_like(x)
        return sum(weight / np.hypot(x - centre, width) for centre, width, weight in self.foci)

    def nodes(self, low: float, high: float, cells: int, pin: Pin | None = None) -> Vector:
        """The `cells` + 1 nodes from `low` to `high`."""
        if not self.foci:
            return np.linspace(low, high, cells + 1)
        fractions = np.linspace(0.0, 1.0, cells + 1)
        if pin is not None:
            # A Möbius map of the unit interval moves that one node, and keeps the grid smooth.
            natural = self.fraction(low, high, pin.point)
            odds = natural / (1 - natural) * (1 - pin.fraction) / pin.fraction
            fractions = odds * fractions / (odds * fractions + 1 - fractions)
        x = self._inverse(self(low) + fractions * (self(high) - self(low)), low, high)
        x[0] = low
        x[-1] = high
        if pin is not None:
            x[round(pin.fraction * cells)] = pin.point
        return x

    def fraction(self, low: float, high: float, point: float) -> float:
        """The share of the cells between `low` and `high` that lie below `point`."""
        return (self(point) - self(low)) / (self(high) - self(low))

    def pin(self, low: float, high: float, point: float, parts: int) -> Pin:
        """What puts a node on `point` for any multiple of `parts` cells."""
        below = round(parts * self.fraction(low, high, point))
        below = min(max(below, 1), parts - 1)  # the ends are nodes of their own
        return Pin(point, below / parts)

    def _inverse(self, targets: Vector, low: float, high: float) -> Vector:
        if len(self.foci) == 1:
            centre, width, weight = self.foci[0]
            return centre + width * np.sinh(targets / weight)
        table = np.sort(np.concatenate([Grading((focus,)).nodes(low, high, _TABLE_CELLS) for focus in self.foci]))
        x = np.interp(targets, self(table), table)
        for _ in range(_NEWTON_STEPS):
            x -= (self(x) - targets) / self.density(x)
        return x

    def nodes_through(self, low: float, high: float, cells: int, points: Iterable[float]) -> Vector:
        """About `cells` cells, with a node on each of `points` that lies inside."""
        margin = _SLIVER * (high - low)
        inside = {point for point in points if low + margin < point < high - margin}
        breaks = np.array([low, *sorted(inside), high])
        lengths = self(breaks) - self(low)
        cells_below = np.round(cells * lengths / lengths[-1])
        counts = np.maximum(np.diff(cells_below), 1).astype(int)
        pieces = [self.nodes(a, b, n)[1:] for (a, b), n in zip(pairwise(breaks), counts)]
        return np.concatenate([[low], *pieces])
