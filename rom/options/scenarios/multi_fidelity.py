"""Two-level multi-fidelity regression (Kennedy and O'Hagan, 2000).

    fine(p) = coarse(p) + correction(p)

Many coarse solves train the first term, and a few fine ones the second. Each is a `PodProcess`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.learning.gaussian_process import Prediction
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.pod_process import NearestErrors, PodProcess

_ROWS_A_BLOCK = 512  # their kernel values stay in the cache
# Of the coarse regression's deviation. Where many coarse solves leave a row unknown, a few fine ones know little too.
_LEFT_BY_OWN_SOLVE = 0.1
_HARD_ROWS = 1.4  # times the correction's deviation: its largest misses are at the rows that need such a solve


class Errors(NamedTuple):
    floor: Matrix  # what more solves would not lower: the full model's error, dropped modes and reading between nodes
    coarse: Matrix  # one standard deviation of that regression
    correction: Matrix
    noise: Matrix  # and of a coarse solve, about the smooth function that the regressions follow

    @property
    def deviation(self) -> Matrix:
        return np.hypot(self.coarse, self.correction)

    def total(self, safety: Vector) -> Matrix:
        """`safety` holds a number of deviations for each term. The two parts are independent upper estimates."""
        return np.hypot(self.floor, safety[:, None] * self.deviation)

    def with_own_solve(self) -> "Errors":
        """Where a coarse solve of the row itself stands in for that regression."""
        coarse = np.hypot(self.noise, _LEFT_BY_OWN_SOLVE * self.coarse)
        return self._replace(coarse=coarse, correction=_HARD_ROWS * self.correction)


@dataclass(frozen=True, eq=False)
class MultiFidelity:
    """All that it returns has the shape (terms, rows)."""

    frame: Frame
    coarse: PodProcess
    correction: PodProcess
    own_errors: NearestErrors  # of the fine solves, and of reading them

    def errors(self, rows: Vector) -> Errors:
        blocks = [self._errors(block, *self._predictions(block), self.frame.nodes[block]) for block in _blocks(rows)]
        return Errors(*np.concatenate(blocks, axis=-1))

    def at_all_rows(self) -> tuple[Matrix, Matrix, Errors]:
        """The coarse values, their corrections, and the errors of their sums."""
        frame = self.frame
        family = frame.family
        coarse = frame.baseline(family.spots, len(self.coarse.terms))
        corrections = np.empty(coarse.shape)
        errors = np.empty((len(Errors._fields), *coarse.shape))
        for rows in _blocks(np.arange(family.size)):
            of_coarse, of_correction = self._predictions(rows)
            stencils = frame.lattice.stencils(frame.places[rows], family.variances[rows])
            coarse[:, rows] += self.coarse.values(of_coarse, stencils)
            corrections[:, rows] = self.correction.values(of_correction, stencils)
            errors[..., rows] = self._errors(rows, of_coarse, of_correction, frame.nodes[rows])
        return coarse, corrections, Errors(*errors)

    def snapshot(self, row: int, nodes: Vector) -> tuple[Matrix, Matrix, Errors]:
        """The same for one row's equation, at these nodes."""
        of_coarse, of_correction = (
            Prediction(*(np.repeat(part, len(nodes), axis=0) for part in prediction))
            for prediction in self._predictions(np.array([row]))
        )
        lattice = self.frame.lattice
        stencils = lattice.stencils(lattice.places[nodes % len(lattice.places)], lattice.variances[nodes])
        errors = self._errors(np.full(len(nodes), row), of_coarse, of_correction, nodes)
        return self.coarse.values(of_coarse, stencils), self.correction.values(of_correction, stencils), errors

    def _predictions(self, rows: Vector) -> tuple[Prediction, Prediction]:
        points = self.frame.family.points[rows]
        return self.coarse.process(points), self.correction.process(points)

    def _errors(self, rows: Vector, of_coarse: Prediction, of_correction: Prediction, nodes: Vector) -> Errors:
        dropped = np.hypot(self.coarse.dropped(nodes), self.correction.dropped(nodes))
        correction = self.correction.deviations(of_correction, nodes)
        return Errors(
            floor=np.hypot(self.own_errors.at(self.frame.family.points[rows], nodes), dropped),
            coarse=self.coarse.deviations(of_coarse, nodes).of_regression,
            correction=correction.of_regression,
            noise=correction.of_noise,
        )


def _blocks(rows: Vector) -> list[Vector]:
    return np.split(rows, np.arange(_ROWS_A_BLOCK, len(rows), _ROWS_A_BLOCK))
