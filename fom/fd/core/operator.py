"""The Heston operator on a grid, split by direction."""

from typing import NamedTuple

import numpy as np

from fom.equation import Coefficients, coefficients_of
from fom.fd.core import kernels, stencils
from fom.fd.core.conditions import held_nodes
from fom.fd.core.grid import Grid
from fom.fd.core.kernels import CONVECTION, DIFFUSION, DRIFT, FACTORS, LEAD, LEFT, POINTWISE, TABLE_ROWS, TOP
from fom.fd.core.settings import FiniteDifferences
from fom.fd.core.stencils import CONVECTION_ROWS, DIFFUSION_ROWS, SLOPE_ROWS
from fom.market import Rates
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Operator, Vector
from fom.support.compiled import with_compiled_methods
from fom.support.lanes import LANES, aligned_zeros, padded
from fom.systems.matrices import Solver, factorise


@with_compiled_methods
class SplitArrays(NamedTuple):
    """What a scheme sees, in a form that compiled code can take. `schemes.Split` says what the methods do."""

    spot: Matrix
    variance: Matrix
    spot_lu: Matrix
    variance_lu: Matrix
    factored_step: Vector  # of one entry, so that a method can change it
    euler: Matrix
    solution: Matrix
    slope: Vector
    turned: Matrix
    one_line: Matrix  # the variance's one set of factors has no diffusion of the spot, and all of its own stencil

    def explicit_change(self, u: Matrix, dt: float, forcing: Matrix) -> Matrix:
        """dt (F u + forcing), where an empty forcing is none. The next call overwrites it."""
        is_forced = len(forcing) > 0
        share = dt if is_forced else 0.0
        base = forcing if is_forced else u  # any field will do for a share of 0
        kernels.apply(u, self.spot, self.variance, dt, dt, base, share, self.slope, self.euler)
        return self.euler

    def apply(self, u: Matrix, mixed: float, straight: float, base: Matrix) -> Matrix:
        kernels.apply(u, self.spot, self.variance, mixed, straight, base, 1.0, self.slope, base)
        return base

    def solve(self, right_side: Matrix, step: float) -> Matrix:
        drifts = self.variance[DRIFT]
        if step != self.factored_step[0]:
            self.factored_step[0] = step
            kernels.factorise(self.spot, self.variance[POINTWISE], drifts, step, self.spot_lu)
            kernels.factorise(self.variance, self.one_line[0], self.one_line[1], step, self.variance_lu)
        kernels.sweep_spot(right_side, self.spot, drifts, step, self.spot_lu, self.turned, self.solution)
        kernels.sweep_variance(self.variance, step, self.variance_lu, self.solution)
        return self.solution

    def add(self, u: Matrix, change: Matrix, weight: float = 1.0) -> None:
        kernels.add(u, weight, change)


class SplitOperator:
    """The operator of one problem, at the rates last given to `use`, and at first at today's.

    It is linear in `weights`, which are the problem's if not given. The stencils lean as the problem's drifts do.
    """

    def __init__(
        self, problem: Problem, grid: Grid, settings: FiniteDifferences, weights: Coefficients | None = None
    ) -> None:
        today = problem.periods[0].rates
        own = coefficients_of(problem.model, today)
        if weights is None:
            weights = own
        self.held = held_nodes(problem, grid)
        self.inside = np.s_[..., TOP : TOP + len(grid.variances), LEFT : LEFT + len(grid.spots)]
        self._grid = grid
        self._settings = settings
        self._weights = weights
        self._unrated = stencils.variance_stencils(grid.variances, settings, weights, leaning_for=own)

        rows = padded(len(grid.variances))
        columns = padded(len(grid.spots))
        self.shape = rows + 2 * TOP, columns + 2 * LEFT
        euler, solution = aligned_zeros(2, *self.shape)
        self.arrays = SplitArrays(
            spot=aligned_zeros(TABLE_ROWS, columns),
            variance=np.zeros((TABLE_ROWS, rows)),
            spot_lu=aligned_zeros(rows // LANES, LEAD + columns, FACTORS, LANES),
            variance_lu=np.zeros((1, LEAD + rows, FACTORS, LANES)),
            factored_step=np.zeros(1),
            euler=euler,
            solution=solution,
            slope=aligned_zeros(self.shape[1]),
            turned=aligned_zeros(columns, LANES),
            one_line=np.array([[0.0] * LANES, [1.0] * LANES]),
        )
        self.arrays.variance[:, : len(grid.variances)] = self._unrated
        self._rising: bool | None = None
        self._rates: Rates | None = None
        self._set(weights.rate, weights.drift, rising=today.drift > 0)

    def use(self, rates: Rates, rising: bool) -> None:
        """Change to these rates, with stencils that lean for a drift that is `rising` or not."""
        if rates != self._rates:
            self._rates = rates
            self._set(rates.rate, rates.drift, rising)

    def _set(self, rate: float, drift: float, rising: bool) -> None:
        if rising != self._rising:
            self._rising = rising
            table = stencils.spot_stencils(self._grid, self._settings, self._weights, self.held, rising)
            self.arrays.spot[:, : table.shape[1]] = table
        stencils.set_rates(self.arrays.variance, self._unrated, self._settings, rate, drift)
        self.arrays.factored_step[0] = np.nan
        self._whole: dict[float, Solver] = {}

    def solve_whole(self, right_side: Matrix, step: float) -> Matrix:
        from scipy import sparse

        inside = right_side[self.inside]
        if step not in self._whole:
            self._whole = {step: factorise(sparse.eye_array(inside.size) - step * self.matrix)}
        self.arrays.solution[self.inside] = self._whole[step](inside.ravel()).reshape(inside.shape)
        return self.arrays.solution

    @property
    def tables(self) -> tuple[Matrix, Matrix]:
        """Of the spot and of the variance, without their padding."""
        return self.arrays.spot[:, : len(self._grid.spots)], self.arrays.variance[:, : len(self._grid.variances)]

    @property
    def matrix(self) -> Operator:
        """F as one sparse matrix, with the spot's index running fastest."""
        from scipy import sparse

        def banded(rows: Matrix) -> Operator:
            rows = np.atleast_2d(rows)
            half = len(rows) // 2
            n = rows.shape[1]
            offsets = range(-half, half + 1)
            return sparse.diags_array([rows[k + half, max(-k, 0) : n - max(k, 0)] for k in offsets], offsets=offsets)

        s, v = self.tables
        products = (
            (v[POINTWISE], s[DIFFUSION_ROWS]),
            (v[DRIFT], s[CONVECTION_ROWS]),
            (v[SLOPE_ROWS], s[SLOPE_ROWS]),
            (v[CONVECTION_ROWS], s[POINTWISE]),
        )
        return sum(sparse.kron(banded(in_v), banded(in_s), format="csr") for in_v, in_s in products)

    def explicit_bound(self) -> float:
        """The step beyond which the explicit scheme amplifies the grid's sawtooth somewhere."""
        s, v = self.tables
        centres = (
            np.outer(v[POINTWISE], s[DIFFUSION])
            + np.outer(v[DRIFT], s[CONVECTION])
            + np.outer(v[CONVECTION], s[POINTWISE])
        )
        return float(-1 / centres.min())
