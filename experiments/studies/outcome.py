"""What a study finds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.studies.comparison import Comparison, relative_error
from experiments.studies.measuring import OK
from experiments.studies.spec import Study
from fom.fem.discretise import Discretisation
from fom.fem.settings import reference_strike
from fom.support.arrays import Matrix
from rom.pod import PodBasis

HEADLINE_MODES = 8


@dataclass(frozen=True)
class Summary:
    """The numbers of summary.json and the rows of errors.csv."""

    study: Study
    dofs: int
    fom_price: float
    reference_price: float
    adi_price: float
    adi_error: float
    fom_seconds: float
    rows: list[dict[str, Any]]

    @property
    def fom_error(self) -> float:
        return relative_error(self.fom_price, self.reference_price)

    def by_method(self) -> dict[str, list[dict[str, Any]]]:
        methods = dict.fromkeys(row["method"] for row in self.rows)
        return {method: [row for row in self.rows if row["method"] == method] for method in methods}

    def measured(self) -> dict[str, list[dict[str, Any]]]:
        """Each method's rows that have numbers. A method with none is left out."""
        measured = {method: _with_numbers(rows) for method, rows in self.by_method().items()}
        return {method: rows for method, rows in measured.items() if rows}

    def headline(self) -> list[dict[str, Any]]:
        """One row for each method, at the same number of modes where the method has a model there."""
        return [_headline_row(rows) for rows in self.by_method().values()]


def _with_numbers(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row for row in rows if row["status"] == OK]


def _headline_row(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The largest model up to the headline's size, or else the smallest above it, or else why there is none."""
    if small_enough := _with_numbers(rows[:HEADLINE_MODES]):
        return small_enough[-1]
    if larger := _with_numbers(rows):
        return larger[0]
    return rows[:HEADLINE_MODES][-1]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A summary with the large arrays behind it, which live only until the study's files are written."""

    summary: Summary
    full: Discretisation
    comparison: Comparison
    basis: PodBasis


def window(study: Study) -> tuple[Matrix, Matrix]:
    """A grid of spots and variances around the study's own, cut to its domain."""
    assert study.elements.log_spot and study.elements.variance
    spot_ends = reference_strike(study.option, study.market) * np.exp(study.elements.log_spot)
    spots = np.clip(study.market.spot * np.array([0.7, 1.3]), *spot_ends)
    variances = np.clip(study.model.v0 * np.array([0.5, 2.0]), *study.elements.variance)
    spot_grid, variance_grid = np.meshgrid(
        np.linspace(spots[0], spots[1], 61), np.linspace(variances[0], variances[1], 41)
    )
    return spot_grid, variance_grid
