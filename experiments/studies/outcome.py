"""What a study finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.accuracy import Accuracy
from experiments.studies.comparison import Comparison, relative_error
from experiments.studies.measuring import OK
from experiments.studies.study import Study
from fom.support.arrays import Number, Operator, Vector
from rom.projection.pod import PodBasis

HEADLINE_MODES = 8  # the rank at which a report's tables set the methods side by side

Probe = Callable[[Number, Number], Operator]  # (spot, variance) -> the matrix from a state to the prices there


class Predicted(NamedTuple):
    """A study's prediction. `rows` are those of prediction.csv, and `fom_seconds` is the time of one full solve."""

    rows: list[dict[str, Any]]
    fom_seconds: float

    def measured(self) -> dict[str, list[dict[str, Any]]]:
        """Each method's rows that have numbers. A method with none is left out."""
        return _by_method(_with_numbers(self.rows))

    def headline(self) -> list[dict[str, Any]]:
        """Each method's most accurate model, or else why it has none."""
        return [_most_accurate(rows) or rows[-1] for rows in _by_method(self.rows).values()]

    def best(self) -> dict[str, Any] | None:
        """The row with the least `window_error`, if any has numbers."""
        return _most_accurate(self.rows)


@dataclass(frozen=True)
class Summary:
    """What `run_studies` returns for one study: the numbers of summary.json, and the rows of its tables.

    Up to `prediction`, all is of the replay: its full model, at the study's own parameters.

    `study` holds its settings, and `dofs` is the number of the full model's unknowns.
    `fom_price` is the full model's price today, at the spot and `v0`, and `fom_prices` that at each step.
    `reference_price` is the accurate price that it is held against, by `reference_method`: "fourier", "fem" or "adi".
    `fom_accuracy` holds the full model's largest `error` against such prices in the window.
    `adi_price` is the price by finite differences, and `adi_error` its estimated error.
    `fom_seconds` is the time of the full model's solve: the median of `fom_readings`.
    `rows` are those of errors.csv, a dictionary for each method and rank of the replay.
    `price_errors` has, for each row, the model's price less the full model's at each step, and `online_readings` the
    seconds of which its `online_seconds` is the median. Both have None where a row has no model.
    `prediction` has the `rows` of prediction.csv, or is None for a study with no [predict] table.
    `predicting_accuracy` then holds its full model's largest `error` against the reference, over the test points and
    the window, and `predicting_dofs` is the number of that model's unknowns.
    """

    study: Study
    dofs: int
    fom_price: float
    reference_price: float
    adi_price: float
    adi_error: float
    fom_seconds: float
    rows: list[dict[str, Any]]
    reference_method: str
    fom_readings: list[float]
    fom_accuracy: Accuracy
    fom_prices: Vector = field(compare=False)
    price_errors: list[Vector | None] = field(compare=False)
    online_readings: list[list[float] | None] = field(compare=False)
    prediction: Predicted | None = None
    predicting_accuracy: Accuracy | None = None
    predicting_dofs: int | None = None

    @property
    def fom_error(self) -> float:
        """The relative distance of `fom_price` from `reference_price`."""
        return relative_error(self.fom_price, self.reference_price)

    @property
    def fom_window_error(self) -> float | None:
        """The predicting full model's largest error, over the test points and the window, over the strike."""
        return None if self.predicting_accuracy is None else self.predicting_accuracy.error

    def by_method(self) -> dict[str, list[dict[str, Any]]]:
        """The replay's `rows`, by the label of their method."""
        return _by_method(self.rows)

    def measured(self) -> dict[str, list[dict[str, Any]]]:
        """Each method's rows that have numbers. A method with none is left out."""
        return _by_method(_with_numbers(self.rows))

    def headline(self) -> list[dict[str, Any]]:
        """One row for each method, at the same number of modes where the method has a model there."""
        return [_headline_row(rows) for rows in self.by_method().values()]

    def place(self, row: dict[str, Any]) -> int:
        """The index of `row` in `rows`, and so in `price_errors` and `online_readings`."""
        return next(index for index, other in enumerate(self.rows) if other is row)

    def worst_relative_error(self, row: dict[str, Any]) -> float | None:
        """Of the price of the model in `row`, over all the steps at which the full model's is not 0."""
        errors = self.price_errors[self.place(row)]
        priced = self.fom_prices != 0
        if errors is None or not priced.any():
            return None
        return float(np.abs(errors[priced] / self.fom_prices[priced]).max())


def _by_method(rows: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    methods = dict.fromkeys(row["method"] for row in rows)
    return {method: [row for row in rows if row["method"] == method] for method in methods}


def _most_accurate(rows: list[dict[str, Any]]) -> dict[str, Any] | None:
    return min(_with_numbers(rows), key=lambda row: row["window_error"], default=None)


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
    probe: Probe
    comparison: Comparison
    basis: PodBasis
