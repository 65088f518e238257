"""The Heston operator as tables of stencils, one for each direction. `kernels.py` names their rows."""

from typing import NamedTuple

import numpy as np

from fom.equation import Coefficients, variance_drift
from fom.fd.core.grid import Grid
from fom.fd.core.kernels import CONVECTION, DIFFUSION, DRIFT, POINTWISE, SLOPE, TABLE_ROWS
from fom.fd.core.settings import FiniteDifferences
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief

DIFFUSION_ROWS = slice(DIFFUSION - 1, DIFFUSION + 2)
CONVECTION_ROWS = slice(CONVECTION - 2, CONVECTION + 3)
SLOPE_ROWS = slice(SLOPE - 1, SLOPE + 2)


class _Derivatives(NamedTuple):
    """Stencils, with a column for each node. They are 0 at the two ends."""

    first: Matrix  # central, of 3 nodes
    second: Matrix
    leaning: Matrix  # a first derivative of 5 nodes


@compiled_brief
def _derivatives(x: Vector, wind: Vector, upwind: bool) -> tuple[Matrix, Matrix, Matrix]:
    """The stencil that leans upwind is of third order, and damps the sawtooth.

    It leans at every node, not only where the cell's Péclet number is large, so that the error stays a smooth
    function of the cell size for extrapolation.
    """
    n = len(x)
    first = np.zeros((3, n))
    second = np.zeros((3, n))
    leaning = np.zeros((5, n))
    for i in range(1, n - 1):
        left = x[i] - x[i - 1]
        right = x[i + 1] - x[i]
        second[0, i] = 2 / (left * (left + right))
        second[2, i] = 2 / (right * (left + right))
        second[1, i] = -second[0, i] - second[2, i]
        first[0, i] = -0.5 * right * second[0, i]
        first[2, i] = 0.5 * left * second[2, i]
        first[1, i] = -first[0, i] - first[2, i]

        start = i - 1 if wind[i] > 0 else i - 2
        if not upwind or start < 0 or start + 3 >= n:
            for k in range(3):
                leaning[k + 1, i] = first[k, i]
            continue
        # The slope at this node of the cubic through four, of which two lie upwind.
        for j in range(start, start + 4):
            if j != i:
                weight = 1 / (x[j] - x[i])
                for k in range(start, start + 4):
                    if k != i and k != j:
                        weight *= (x[i] - x[k]) / (x[j] - x[k])
                leaning[j - i + 2, i] = weight
                leaning[2, i] -= weight
    return first, second, leaning


def _one_sided(near: float, far: float) -> Vector:
    """The second-order first derivative from a node and two others at these signed distances."""
    return np.array([-(near + far) / (near * far), far / (near * (far - near)), -near / (far * (far - near))])


def spot_stencils(grid: Grid, settings: FiniteDifferences, weights: Coefficients, held: Vector, rising: bool) -> Matrix:
    """For a drift of 1, with stencils that lean for one that is `rising` or not. All are 0 at the `held` nodes."""
    s = grid.spots
    first, second, leaning = _Derivatives(*_derivatives(s, s if rising else -s, settings.upwind))
    if grid.corner is not None:  # no stencil leans across a kink
        for node in (grid.corner - 1, grid.corner + 1):
            leaning[:, node] = np.pad(first[:, node], 1)
    # At an end the price is linear, so its slope is that of the last cell. A given slope mirrors the node before it.
    low = s[1] - s[0]
    high = s[-1] - s[-2]
    leaning[2:4, 0] = -1 / low, 1 / low
    if settings.far_slope is None:
        leaning[1:3, -1] = -1 / high, 1 / high
    else:
        second[:2, -1] = 2 / high**2, -2 / high**2
    table = np.zeros((TABLE_ROWS, len(s)))
    table[DIFFUSION_ROWS] = 0.5 * weights.one * s**2 * second
    table[CONVECTION_ROWS] = s * leaning
    table[SLOPE_ROWS] = s * first
    table[POINTWISE] = 1.0
    table[:, held] = 0.0
    return table


def variance_stencils(
    v: Vector, settings: FiniteDifferences, weights: Coefficients, leaning_for: Coefficients
) -> Matrix:
    """With no rate and no drift of the spot. They lean upwind for the drift of `leaning_for`."""
    wind = variance_drift(leaning_for, v)
    first, second, leaning = _Derivatives(*_derivatives(v, wind, settings.upwind))
    # At v = 0 the equation itself holds, and all its information comes from above.
    leaning[2:, 0] = _one_sided(v[1], v[2])
    if settings.far_variance == "flat":
        second[:2, -1] = np.array([2, -2]) / (v[-1] - v[-2]) ** 2
    elif wind[-1] < 0:
        leaning[2::-1, -1] = _one_sided(v[-2] - v[-1], v[-3] - v[-1])
    table = np.zeros((TABLE_ROWS, len(v)))
    table[CONVECTION_ROWS] = variance_drift(weights, v) * leaning
    table[CONVECTION - 1 : CONVECTION + 2] += 0.5 * weights.sigma_squared * v * second
    table[SLOPE_ROWS] = weights.rho_sigma * v * first
    table[POINTWISE] = v
    if settings.far_variance == "spot":
        table[:, -1] = 0.0
    return table


def set_rates(table: Matrix, unrated: Matrix, settings: FiniteDifferences, rate: float, drift: float) -> None:
    """Put the discount and the spot's drift into the variance's `table`, which without them is `unrated`."""
    nodes = unrated.shape[1]
    table[CONVECTION, :nodes] = unrated[CONVECTION] - rate
    table[DRIFT, :nodes] = drift
    if settings.far_variance == "spot":
        table[CONVECTION, nodes - 1] = drift - rate
        table[DRIFT, nodes - 1] = 0.0
