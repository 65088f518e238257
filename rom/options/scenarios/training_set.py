"""The solves that a family's model has to learn from, and that model."""

import numpy as np

from fom.pde.fidelities import Fidelities
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Vector
from rom.options.scenarios.costs import Account, fitting_cost
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.multi_fidelity import MultiFidelity
from rom.options.scenarios.pod_process import NearestErrors, PodProcess, by_node, fit_pod_process

_FAINT = 0.02  # of the full model's typical error: a mode that adds less is not worth reading
_READING_A_KINK = 2.0  # where the lattice does not resolve the boundary, halving its cells gains 2 and not 4
_ROUNDING = 1e-13
_OUTLIER = 5.0  # times the usual error of a fine solve: such an equation does not suit the grid


class SolveFailed(Exception):
    """The family's grid does not suit one of its equations, so each row is better off on its own."""


class TrainingSet:
    """It pays for every solve. Each fine one has a coarse one of the same row, once the model is asked for.

    The first of each list of `solvers` is in use.
    """

    def __init__(self, frame: Frame, solvers: Fidelities, account: Account, rows: Vector) -> None:
        self.frame = frame
        self.solvers = solvers
        self._account = account
        self.fine_rows = rows
        self.fine = self.solve_finely(rows)
        self.coarse_rows = rows[:0]
        self._coarse = self.fine.values[:0]
        self._coarse_model: PodProcess | None = None  # None while it is out of date
        self._correction: PodProcess | None = None

    def solve_finely(self, rows: Vector) -> Estimate:
        solver = self.solvers.fine[0]
        self._account.pay(solver.cost * len(rows), len(rows))
        found = self.frame.snapshots_with_errors(solver.solve, rows)
        _require_finite(np.array(found))
        return found

    def add_fine(self, rows: Vector, snapshots: Estimate) -> None:
        self.fine_rows = np.concatenate([self.fine_rows, rows])
        self.fine = Estimate(*(np.concatenate(pair) for pair in zip(self.fine, snapshots)))
        self._correction = None

    def solve_coarsely(self, rows: Vector) -> Matrix:
        solver = self.solvers.coarse[0]
        self._account.pay(solver.cost * len(rows), len(rows))
        found = self.frame.snapshots(solver.solve, rows)
        _require_finite(found)
        return found

    def add_coarse(self, rows: Vector, snapshots: Matrix | None = None) -> None:
        """They are solved, unless their `snapshots` are at hand."""
        equations = self.frame.family.equations
        is_new = ~np.isin(equations[rows], equations[self.coarse_rows])
        if not is_new.any():
            return
        found = self.solve_coarsely(rows[is_new]) if snapshots is None else snapshots[is_new]
        self.coarse_rows = np.concatenate([self.coarse_rows, rows[is_new]])
        self._coarse = np.concatenate([self._coarse, found])
        self._coarse_model = None

    def refine_fine(self) -> None:
        """Repeat those solves by the next solver."""
        self.solvers = self.solvers._replace(fine=self.solvers.fine[1:])
        self.fine = self.solve_finely(self.fine_rows)
        self._correction = None

    def refine_coarse(self) -> None:
        self.solvers = self.solvers._replace(coarse=self.solvers.coarse[1:])
        rows = self.coarse_rows
        self.coarse_rows = rows[:0]
        self._coarse = self._coarse[:0]
        self.add_coarse(rows)
        self._correction = None

    def correction(self) -> PodProcess:
        if self._correction is None:
            self.add_coarse(self.fine_rows)
            equations = self.frame.family.equations
            places = np.argmax(equations[self.fine_rows, None] == equations[self.coarse_rows], axis=1)
            # An outlier would spoil the regression far from itself. Its own error still keeps the rows near it out.
            sizes = self._typical_errors()[:, PRICE]
            suits = sizes <= _OUTLIER * np.median(sizes)
            self._correction = self._fit(self.fine_rows[suits], (self.fine.values - self._coarse[places])[suits])
        return self._correction

    def model(self) -> MultiFidelity:
        correction = self.correction()
        if self._coarse_model is None:
            self._coarse_model = self._fit(self.coarse_rows, self._coarse)
        in_vol, in_place = self.frame.lattice.reading_errors(self.fine.values)
        reading = (in_vol + in_place) * (_READING_A_KINK if self.frame.family.has_kinks else 1.0)
        errors = np.hypot(self.fine.errors, reading) + _ROUNDING
        own_errors = NearestErrors(self.frame.family.points[self.fine_rows], by_node(errors))
        return MultiFidelity(self.frame, self._coarse_model, correction, own_errors)

    def _fit(self, rows: Vector, snapshots: Matrix) -> PodProcess:
        self._account.pay(fitting_cost(len(rows)))
        return fit_pod_process(
            self.frame, rows, snapshots, _FAINT * np.median(self._typical_errors(), axis=0) + _ROUNDING
        )

    def _typical_errors(self) -> Matrix:
        """Of each fine solve and term, on average over the rows' nodes."""
        return np.tensordot(self.fine.errors, self.frame.visits / self.frame.family.size, 2)


def _require_finite(snapshots: Matrix) -> None:
    if not np.isfinite(snapshots).all():
        raise SolveFailed
