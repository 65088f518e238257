"""A front-fixing coordinate for an American option's fields. It pins both places where the price is rough.

It is -1 deep in the exercise region, 0 on the exercise boundary, 1 at the strike and 2 at the far end, and
linear in the log of the spot between them. A `front` is the log of the spot on the boundary.
"""

from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector

# A front stays within this share of the deep end, and this far from the strike in log spot, so that no piece
# of the coordinate shrinks to nothing.
_DEEPEST_SHARE = 0.95
_NEAREST_TO_STRIKE = 0.01


class Ends(NamedTuple):
    """The logs of the spot at the coordinate's two ends. They lie on either side of the strike's, which is 0."""

    deep: float
    far: float


def held_clear(fronts: Matrix, ends: Ends) -> Matrix:
    deepest = _DEEPEST_SHARE * ends.deep
    nearest = _NEAREST_TO_STRIKE if ends.deep > 0 else -_NEAREST_TO_STRIKE
    return np.clip(fronts, min(deepest, nearest), max(deepest, nearest))


def from_log_spot(log_spot: Vector, fronts: Vector, ends: Ends) -> Vector:
    fronts = held_clear(fronts, ends)
    past_strike = log_spot / ends.far
    past_front = 1 - log_spot / fronts
    exercised = (fronts - log_spot) / (ends.deep - fronts)
    return np.where(past_strike > 0, 1 + past_strike, np.where(past_front > 0, past_front, exercised))


def to_log_spot(coordinate: Vector, fronts: Matrix, ends: Ends) -> Matrix:
    fronts = held_clear(fronts, ends)
    piece = np.where(coordinate < 0, ends.deep - fronts, fronts)
    return np.where(coordinate > 1, (coordinate - 1) * ends.far, fronts - coordinate * piece)
