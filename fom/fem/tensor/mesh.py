"""Geometrically graded meshes for hp elements, which deepen and widen as the degree rises.

Cells grow by a fixed ratio away from each singularity: a kink of the payoff, a barrier, and v = 0.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fom.equation import highest_variance
from fom.fem.tensor.line import Line
from fom.fem.tensor.space import TensorSpace, weight_power
from fom.pde.domain import spot_range
from fom.pde.problem import Problem
from fom.support.arrays import Vector

# These were tuned for the least time to 1e-6 over random draws from the standard box.
_STEP_X = 0.7  # the logarithm of the ratio between neighbouring cells
_STEP_V = 0.8
# The chance of leaving the domain has this many zeros, and more with each degree. The error that the ends cause is
# far smaller, since a path must also come back from them.
_TAIL_DIGITS = 1.2
_TAIL_DIGITS_PER_DEGREE = 0.5
_FADING_TAIL_POWER = 0.42  # the noise starts to fade at a variance whose chance is the tail to this power
_CORNER_IN_V = 0.7  # of the width at a barrier, in units of the typical variance
# Products inside a cell whose degrees add to more than this above the degree cost half the work, and gain nothing.
_SPARE_DEGREES = 2

_WIDEST = 1e3  # times a gap: stands for an infinite width, and gives even cells
_SPARE_CELL = 0.2  # a gap that needs this fraction of a cell more than a whole number goes without it
_SAME_LEVEL = 1e-9  # a kink this near to an end shares its node
_FEWEST_NODES = 4  # in x, so that some vertices lie off the two ends


class _Width(NamedTuple):
    """That of the smallest cells, as a share of the distance that a kink is smoothed over."""

    share: float
    at_degree: int
    shrinking: float  # its logarithm falls by this with each degree

    def at(self, degree: int) -> float:
        return self.share * math.exp(self.shrinking * (self.at_degree - degree))


_AT_KINK = _Width(share=0.7, at_degree=5, shrinking=0.3)
# Where a barrier meets v = 0 the solution stays singular for all time.
_AT_CORNER = _Width(share=0.6, at_degree=4, shrinking=0.6)


def geometric_nodes(widths: dict[float, float], step: float) -> Vector:
    """A node on each key. Cells are about `step` times the distance to a key plus its width, which may be infinite."""
    nodes = [min(widths)]
    for (start, start_width), (end, end_width) in pairwise(sorted(widths.items())):
        near = min(start_width, end_width + end - start, _WIDEST * (end - start))
        far = min(end_width, start_width + end - start, _WIDEST * (end - start))
        # Cells grow from the start up to a peak, and then shrink towards the end.
        peak = 0.5 * (end - start + near + far)
        rise = math.log(peak / near)
        fall = math.log(peak / far)
        cells = max(math.ceil((rise + fall) / step - _SPARE_CELL), 1)
        for cell in range(1, cells):
            t = cell * ((rise + fall) / cells)
            nodes.append(start + near * math.expm1(t) if t < rise else end - far * math.expm1(rise + fall - t))
        nodes.append(end)
    return np.array(nodes, dtype=float)


def tensor_space(
    in_v: Vector, in_x: Vector, degree: int, power: float, beyond: float | None = None, decay: float = 0.0
) -> TensorSpace:
    """Adds the cell in which the variance's noise fades out: as wide as the last, or to `beyond` and twice the top.

    `power` and `decay` are those of the weight in v, as for a `Line`.
    """
    end = 2 * in_v[-1] - in_v[-2] if beyond is None else max(beyond, 2 * in_v[-1])
    return TensorSpace(Line(in_x, degree), Line(np.append(in_v, end), degree, power, decay))


def fitted_space(problem: Problem, degree: int) -> TensorSpace:
    """Each degree also gets a larger domain, so that the change from one to the next shows its truncation too."""
    option = problem.option
    model = problem.model
    tail = 10 ** -(_TAIL_DIGITS + _TAIL_DIGITS_PER_DEGREE * degree)
    low, high = spot_range(problem, tail)
    sharpness = float(problem.sharpness())
    typical = sharpness * problem.smoothing().variance
    deviation = sharpness * problem.smoothing().deviation
    widths = {math.log(low): math.inf, math.log(high): math.inf}
    lowest = typical * _AT_KINK.at(degree)
    for kink in option.payoff.legs().kinks:
        if low * (1 + _SAME_LEVEL) < kink.strike < high * (1 - _SAME_LEVEL):
            widths[math.log(kink.strike)] = deviation * _AT_KINK.at(degree)
    barriers = () if option.barrier is None else option.barrier.ends
    for level in barriers:
        if level in (low, high):
            widths[math.log(level)] = deviation * _AT_CORNER.at(degree)
            lowest = _CORNER_IN_V * typical * _AT_CORNER.at(degree)
    in_x = geometric_nodes(widths, _STEP_X)
    if len(in_x) < _FEWEST_NODES:
        in_x = np.union1d(in_x, 0.5 * (in_x[1:] + in_x[:-1]))
    fading_from = highest_variance(model, option.maturity, tail**_FADING_TAIL_POWER)
    in_v = geometric_nodes({0.0: lowest, fading_from: math.inf}, _STEP_V)
    space = tensor_space(in_v, in_x, degree, weight_power(model), highest_variance(model, option.maturity, tail))
    return TensorSpace(space.x, space.v, total_degree=degree + _SPARE_DEGREES)
