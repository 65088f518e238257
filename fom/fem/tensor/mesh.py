"""Geometric meshes for tensor elements, which deepen and widen as the degree rises."""

import math
from itertools import pairwise

import numpy as np

from fom.fem.tensor.line import Line
from fom.fem.tensor.space import TensorSpace, weight_power
from fom.pde.domain import highest_variance, spot_range
from fom.pde.problem import Problem
from fom.support.arrays import Vector

# The steps and rates below were tuned for the least time to 1e-6 over random draws from the standard box.
_STEP_X, _STEP_V = 0.7, 0.8


def geometric_nodes(widths: dict[float, float], step: float) -> Vector:
    """A node on each key. Cells are about `step` times the distance to a key plus its width, which may be infinite."""
    nodes = [np.array([min(widths)])]
    for (a, near), (b, far) in pairwise(sorted(widths.items())):
        near, far = min(near, far + b - a, 1e3 * (b - a)), min(far, near + b - a, 1e3 * (b - a))
        peak = 0.5 * (b - a + near + far)
        rise, fall = math.log(peak / near), math.log(peak / far)
        t = np.linspace(0, rise + fall, max(math.ceil((rise + fall) / step - 0.2), 1) + 1)[1:]
        nodes.append(np.where(t < rise, a + near * np.expm1(t), b - far * np.expm1(rise + fall - t)))
    return np.concatenate(nodes)


def tensor_space(in_v: Vector, in_x: Vector, degree: int, power: float, beyond: float | None = None) -> TensorSpace:
    """Adds the cell in which the variance's noise fades out: as wide as the last, or to `beyond` and twice the top."""
    end = 2 * in_v[-1] - in_v[-2] if beyond is None else max(beyond, 2 * in_v[-1])
    return TensorSpace(Line(in_x, degree), Line(np.append(in_v, end), degree, power))


def fitted_space(problem: Problem, degree: int) -> TensorSpace:
    """Each degree also gets a larger domain, so that the change from one to the next shows its truncation too."""
    option, model = problem.option, problem.model
    tail = 10 ** -(3 + 0.4 * degree)
    low, high = spot_range(problem, tail)
    typical, deviation = np.multiply(problem.smoothing(), problem.sharpness())
    at_kink, at_corner = 0.7 * math.exp(0.2 * (4 - degree)), math.exp(0.6 * (2 - degree))
    widths, lowest = {math.log(low): math.inf, math.log(high): math.inf}, typical * at_kink
    for kink in option.payoff.legs().kinks:
        if low * (1 + 1e-9) < kink.strike < high * (1 - 1e-9):
            widths[math.log(kink.strike)] = deviation * at_kink
    for level in () if option.barrier is None else option.barrier.ends:
        if level in (low, high):  # where a barrier meets v = 0 the solution stays singular for all time
            widths[math.log(level)], lowest = deviation * at_corner, 0.5 * typical * at_corner
    in_x = geometric_nodes(widths, _STEP_X)
    if len(in_x) < 4:
        in_x = np.union1d(in_x, 0.5 * (in_x[1:] + in_x[:-1]))
    in_v = geometric_nodes({0.0: lowest, highest_variance(model, option.maturity, tail**0.4): math.inf}, _STEP_V)
    return tensor_space(in_v, in_x, degree, weight_power(model), highest_variance(model, option.maturity, tail))
