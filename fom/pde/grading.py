"""One-dimensional grids, graded towards the places where a solution is rough."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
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
    """A point that must be a node, or else lie `midway` between two, and the share of the cells that lie below it."""

    point: float
    fraction: float
    midway: bool = False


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

    def nodes(self, low: float, high: float, cells: int, pins: Sequence[Pin] = ()) -> Vector:
        """The `cells` + 1 nodes from `low` to `high`. The pins are in rising order."""
        if not self.foci:
            return np.linspace(low, high, cells + 1)
        fractions = np.arange(cells + 1) / cells
        below = [round(pin.fraction * cells) for pin in pins]
        if pins:
            # Shifting the log of the odds moves a node to its pin, and keeps the grid smooth between the pins.
            positions = [node + 0.5 if pin.midway else node for node, pin in zip(below, pins)]
            places = _log_odds(np.array(positions) / cells)
            natural = _log_odds(self.fraction(low, high, np.array([pin.point for pin in pins])))
            inner = _log_odds(fractions[1:-1])
            fractions[1:-1] = 1 / (1 + np.exp(-inner - np.interp(inner, places, natural - places)))
        x = self._inverse(self(low) + fractions * (self(high) - self(low)), low, high)
        x[0] = low
        x[-1] = high
        for node, pin in zip(below, pins):
            if pin.midway:
                half = min(pin.point - x[node], x[node + 1] - pin.point)
                x[node : node + 2] = pin.point - half, pin.point + half
            else:
                x[node] = pin.point
        return x

    def fraction(self, low: float, high: float, point: Number) -> Number:
        """The share of the cells between `low` and `high` that lie below `point`."""
        return (self(point) - self(low)) / (self(high) - self(low))

    def pins(self, low: float, high: float, points: Mapping[float, bool], parts: int) -> list[Pin]:
        """What pins `points` for any multiple of `parts` cells. Each is mapped to whether it lies midway."""
        found = []
        below = 0
        for index, point in enumerate(sorted(points)):
            remaining = len(points) - index
            nearest = round(parts * self.fraction(low, high, point))
            below = min(max(nearest, below + 1), parts - remaining)  # each pin and each end has a node of its own
            found.append(Pin(point, below / parts, points[point]))
        return found

    def _inverse(self, targets: Vector, low: float, high: float) -> Vector:
        if len(self.foci) == 1:
            centre, width, weight = self.foci[0]
            return centre + width * np.sinh(targets / weight)
        x = np.interp(targets, *_table(self, low, high))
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


@lru_cache(maxsize=32)  # a ladder cuts many grids from one grading
def _table(grading: Grading, low: float, high: float) -> tuple[Vector, Vector]:
    """The map's values, and the points at which it takes them."""
    points = np.sort(np.concatenate([Grading((focus,)).nodes(low, high, _TABLE_CELLS) for focus in grading.foci]))
    return grading(points), points


def _log_odds(fractions: Vector) -> Vector:
    return np.log(fractions / (1 - fractions))
