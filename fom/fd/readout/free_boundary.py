"""Finding the exercise boundary in a field of prices."""

from typing import NamedTuple

import numpy as np

from fom.contracts import American, Call, Option
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief
from fom.support.interpolation import count_below

_LEAST_RISE = 1e-100  # only keeps a division finite: the result is then clipped


class Floor(NamedTuple):
    """What exercise gives at each node in the spot. It is 0 where the price would not leave it smoothly."""

    values: Vector
    slopes: Vector

    def exercised(self, fields: Matrix) -> Matrix:
        """Which nodes of one field or several are in the exercise region."""
        return (fields <= self.values) & (self.values > 0)


def floor_of(option: Option, spots: Vector) -> Floor | None:
    """None if the option has no such boundary: a digital is exercised at its strike, with a kink."""
    if not isinstance(option.exercise, American) or option.payoff.pays_cash:
        return None
    values = option.payoff(spots)
    values[[0, -1]] = 0.0  # an end may be a continuous barrier
    return Floor(values, option.payoff.slope(spots) + np.zeros(len(spots)))


@compiled_brief
def locate(
    exercised: Matrix, spots: Vector, variances: Vector, at_spots: Vector, at_variances: Vector, reach: int
) -> tuple[Vector, Vector, Vector]:
    """For each point, its clearance, edge and slant.

    The clearance is infinite where no node within `reach` is exercised, minus infinite well inside, and otherwise 0.
    The edge is the nearest spot at which exercise begins or ends, or NaN.
    The slant is the number of columns by which that moves between the two rows around the point.
    """
    rows, columns = exercised.shape
    clearances = np.full(len(at_spots), np.inf)
    edges = np.full(len(at_spots), np.nan)
    slants = np.full(len(at_spots), 0.0)
    for point in range(len(at_spots)):
        left = min(max(count_below(spots, at_spots[point]) - 1, 0), columns - 2)
        below = min(max(count_below(variances, at_variances[point]) - 1, 0), rows - 2)
        is_inside = True
        for j in range(max(below + 1 - reach, 0), min(below + 1 + reach, rows)):
            for i in range(max(left + 1 - reach, 1), min(left + 1 + reach, columns - 1)):
                if exercised[j, i]:
                    clearances[point] = 0.0
                elif 0 <= j - below <= 1 and -1 <= i - left <= 2:  # the grid's boundary can be a node too far out
                    is_inside = False
        if is_inside:
            clearances[point] = -np.inf

        lower = _nearest_edge(exercised[below], left)
        upper = _nearest_edge(exercised[below + 1], left)
        if lower and upper:
            share = (at_variances[point] - variances[below]) / (variances[below + 1] - variances[below])
            edges[point] = (1 - share) * spots[lower] + share * spots[upper]
            slants[point] = abs(upper - lower)
        elif lower or upper:
            edges[point] = spots[max(lower, upper)]
    return clearances, edges, slants


@compiled_brief
def _nearest_edge(exercised: Vector, column: int) -> int:
    """The nearest node of a row that is exercised while the next is not, or the reverse. 0 if there is none."""
    last = len(exercised) - 3
    for distance in range(len(exercised)):
        for i in (column - distance, column + distance):
            if 1 <= i <= last and exercised[i] != exercised[i + 1]:
                return i
    return 0


def exercise_boundary(option: Option, spots: Vector, field: Matrix) -> Vector:
    """For each variance, the edge of the exercise region of a call or put that is nearest the strike."""
    if isinstance(option.payoff, Call):
        spots, field = spots[::-1], field[:, ::-1]
    payoff = option.payoff(spots)
    rows = np.arange(len(field))
    # The first node may be a continuous barrier, and three more are needed beyond the last that is exercised.
    exercised = ((field <= payoff) & (payoff > 0))[:, 1:-3]
    last = exercised.shape[1] - exercised[:, ::-1].argmax(axis=1)

    # The time value leaves 0 as a square, so its root is a line that places the edge within the cell.
    near = last + 2
    far = last + 3
    root_near = np.sqrt(np.maximum(field[rows, near] - payoff[near], 0))
    root_far = np.sqrt(np.maximum(field[rows, far] - payoff[far], 0))
    edge = spots[near] - root_near * (spots[far] - spots[near]) / np.maximum(root_far - root_near, _LEAST_RISE)
    low = np.minimum(spots[last - 1], spots[last + 1])
    high = np.maximum(spots[last - 1], spots[last + 1])
    return np.where(exercised.any(axis=1), np.clip(edge, low, high), np.nan)
