"""The Heston operator on a grid, split by direction."""

from functools import cached_property

import numpy as np

from fom.fd import kernels
from fom.fd.conditions import held_nodes
from fom.fd.grid import Grid
from fom.fd.settings import FiniteDifferences
from fom.pde.coefficients import Coefficients, coefficients
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Operator, Vector
from fom.support.compiled import compiled
from fom.systems.linear import Solver, factorise

INSIDE = np.s_[2:-2, 2:-2]


@compiled
def _derivatives(x: Vector, wind: Vector, upwind: bool) -> tuple[Matrix, Matrix, Matrix]:
    """Stencils at the inner nodes: central first and second derivatives, and a first that leans upwind.

    The last is of third order and damps the sawtooth. It leans at every node, not only where the cell's
    Péclet number is large, so that the error stays a smooth function of the cell size for extrapolation.
    """
    n = len(x)
    first, second, leaning = np.zeros((3, n)), np.zeros((3, n)), np.zeros((5, n))
    for i in range(1, n - 1):
        left, right = x[i] - x[i - 1], x[i + 1] - x[i]
        second[0, i], second[2, i] = 2 / (left * (left + right)), 2 / (right * (left + right))
        first[0, i], first[2, i] = -0.5 * right * second[0, i], 0.5 * left * second[2, i]
        first[1, i], second[1, i] = -first[0, i] - first[2, i], -second[0, i] - second[2, i]
        start = i - 1 if wind[i] > 0 else i - 2
        if not upwind or start < 0 or start + 3 >= n:
            leaning[1, i], leaning[2, i], leaning[3, i] = first[0, i], first[1, i], first[2, i]
            continue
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


def _spot_stencils(
    problem: Problem, grid: Grid, settings: FiniteDifferences, weights: Coefficients, held: Vector
) -> Matrix:
    """By row: diffusion for v = 1 (3), convection (5), S d/dS for the mixed term (3), and 0 where held."""
    s = grid.spots
    first, second, leaning = _derivatives(s, problem.drift * s, settings.upwind)
    if grid.corner is not None:  # no stencil leans across a kink
        for node in (grid.corner - 1, grid.corner + 1):
            leaning[:, node] = np.pad(first[:, node], 1)
    low, high = s[1] - s[0], s[-1] - s[-2]
    leaning[2:4, 0] = -1 / low, 1 / low
    if settings.far_slope is None:
        leaning[1:3, -1] = -1 / high, 1 / high
    else:
        second[:2, -1] = 2 / high**2, -2 / high**2
    table = np.vstack([0.5 * weights.one * s**2 * second, weights.drift * s * leaning, s * first, np.ones(len(s))])
    table[:, held] = 0.0
    return table


def _variance_stencils(problem: Problem, v: Vector, settings: FiniteDifferences, weights: Coefficients) -> Matrix:
    """By column: F2 (5), the factors of the spot's diffusion and convection, and rho sigma v d/dv (3)."""
    wind = problem.model.kappa * (problem.model.theta - v)
    first, second, leaning = _derivatives(v, wind, settings.upwind)
    # At v = 0 the equation itself holds, and all its information comes from above.
    leaning[2:, 0] = _one_sided(v[1], v[2])
    if settings.far_variance == "flat":
        second[:2, -1] = np.array([2, -2]) / (v[-1] - v[-2]) ** 2
    elif wind[-1] < 0:
        leaning[2::-1, -1] = _one_sided(v[-2] - v[-1], v[-3] - v[-1])
    reversion = weights.kappa_theta - weights.kappa * v
    table = np.vstack([reversion * leaning, v, np.ones(len(v)), weights.rho_sigma * v * first])
    table[1:4] += 0.5 * weights.sigma_squared * v * second
    table[2] -= weights.rate
    if settings.far_variance == "spot":
        table[:, -1] = 0.0
        table[2, -1] = weights.drift - weights.rate
    return np.ascontiguousarray(table.T)


class SplitOperator:
    """What a scheme sees. It keeps the factors of the last step size, and its own work space.

    It is linear in `weights`, which are the problem's if not given. The stencils lean as the problem's drifts do.
    """

    def __init__(
        self, problem: Problem, grid: Grid, settings: FiniteDifferences, weights: Coefficients | None = None
    ) -> None:
        model, market = problem.model, problem.market
        if weights is None:
            weights = coefficients(model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend)
        self.held = held_nodes(problem, grid)
        self.spot = _spot_stencils(problem, grid, settings, weights, self.held)
        self.variance = _variance_stencils(problem, grid.variances, settings, weights)
        rows, n = len(grid.variances), len(grid.spots)
        self.shape = rows + 4, n + 4
        self._along_variance = np.ascontiguousarray(self.variance.T)
        self._spot_lu, self._variance_lu = np.zeros((5, n + 4, rows)), np.zeros((5, rows + 4, 1))
        self._turned, self._solution = np.zeros((n + 4, rows)), np.zeros(self.shape)
        self._applied = [np.zeros(self.shape), np.zeros(self.shape)]
        self._step = -1.0
        self._whole: dict[float, Solver] = {}

    def apply(self, u: Matrix, mixed: float, straight: float, base: Matrix) -> Matrix:
        self._applied.reverse()
        kernels.apply(u, self.spot, self.variance, self.held, mixed, straight, base, self._applied[0])
        return self._applied[0]

    def solve(self, right_side: Matrix, step: float) -> Matrix:
        if step != self._step:
            self._step, table = step, self._along_variance
            kernels.factorise(self.spot[:3], self.spot[3:8], table[5], table[6], step, self._spot_lu)
            kernels.factorise(table[:3], table[:5], _ZERO, _ONE, step, self._variance_lu)
        kernels.sweep(right_side, self._spot_lu, self._variance_lu, self._turned, self._solution)
        return self._solution

    def solve_whole(self, right_side: Matrix, step: float) -> Matrix:
        from scipy import sparse

        if step not in self._whole:
            self._whole = {step: factorise(sparse.eye_array(self.matrix.shape[0]) - step * self.matrix)}
        inside = right_side[INSIDE]
        self._solution[INSIDE] = self._whole[step](inside.ravel()).reshape(inside.shape)
        return self._solution

    @cached_property
    def matrix(self) -> Operator:
        """F as one sparse matrix, with the spot's index running fastest."""
        from scipy import sparse

        def banded(stencils: Matrix) -> Operator:
            half, n = len(stencils) // 2, stencils.shape[1]
            offsets = range(-half, half + 1)
            return sparse.diags_array(
                [stencils[k + half, max(-k, 0) : n - max(k, 0)] for k in offsets], offsets=offsets
            )

        s, v = self.spot, self._along_variance
        pairs = (v[5:6], s[:3]), (v[6:7], s[3:8]), (v[7:], s[8:11]), (v[:5], s[11:])
        return sum(sparse.kron(banded(in_v), banded(in_s), format="csr") for in_v, in_s in pairs)

    def explicit_bound(self) -> float:
        """The step beyond which the explicit scheme amplifies the grid's sawtooth somewhere."""
        s, v = self.spot, self._along_variance
        return float(-1 / (np.outer(v[5], s[1]) + np.outer(v[6], s[5]) + np.outer(v[2], s[11])).min())


_ZERO, _ONE = np.zeros(1), np.ones(1)
