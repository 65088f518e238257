"""One contract under many scenarios, and the coordinates in which its equations differ."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fom.batch import Batch
from fom.contracts import European
from fom.model import smooth_coordinates
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Vector, arrays_in, column, group_numbers

_DEVIATIONS_IN_CUBE = 6.0  # the unit cube, for which the regression's scales are set, holds three to either side
_ROUNDING = 1e-9  # an input that the others give to within this share of its spread is no further coordinate
_CONSTANT = 1e-12  # and neither is one whose spread is below this


@dataclass(frozen=True, eq=False)
class Family:
    """`batch` holds one contract in units of its strike. A row's cash dividends are the market's over its unit."""

    batch: Batch
    units: Vector

    @property
    def size(self) -> int:
        return self.batch.size

    @property
    def has_kinks(self) -> bool:
        """Whether the price can bend sharply from one scenario to the next, where early exercise sets in."""
        return not isinstance(self.batch.option.exercise, European)

    def take(self, rows: Vector) -> "Family":
        return Family(self.batch.take(rows), self.units[rows])

    @cached_property
    def spots(self) -> Vector:
        return column(self.batch.market.spot, self.size)

    @cached_property
    def variances(self) -> Vector:
        return column(self.batch.model.v0, self.size)

    def problem(self, row: int, spots: Vector, variances: Vector) -> Problem:
        """The equation of one row, to be read at other spots and variances than its own."""
        one = self.batch.row(row)
        maturity = one.option.maturity
        paid = tuple((time, amount / self.units[row]) for time, amount in one.market.cash_dividends if time <= maturity)
        model = replace(one.model, v0=float(variances.max()))
        market = replace(one.market, cash_dividends=paid)
        return Problem(one.option, model, market, spots, variances, np.full(len(spots), maturity))

    @cached_property
    def _inputs(self) -> Matrix:
        """A column for each number of the equation that varies. One solve serves every spot and v0."""
        market = self.batch.market
        numbers = smooth_coordinates(self.batch.model)
        numbers += [array for name, array in arrays_in(market) if name != "spot"]
        if market.cash_dividends:
            numbers.append(self.units.min() / self.units)
        varying = [each for each in numbers if np.ptp(each) > _CONSTANT]
        return np.column_stack([np.empty((self.size, 0)), *varying])

    @cached_property
    def equations(self) -> Vector:
        """The same number for rows that one solve serves."""
        return group_numbers(list(self._inputs.T), self.size)

    @cached_property
    def equation_count(self) -> int:
        return int(self.equations.max()) + 1

    @cached_property
    def points(self) -> Matrix:
        """A row for each row, mostly inside the unit cube, with as few columns as tell the equations apart."""
        from scipy.linalg import qr

        inputs = self._inputs
        if inputs.shape[1] == 0:
            return inputs
        standard = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
        triangle, order = qr(standard, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        independent = np.sort(order[: np.count_nonzero(sizes > _ROUNDING * sizes[0])])
        return 0.5 + standard[:, independent] / _DEVIATIONS_IN_CUBE
