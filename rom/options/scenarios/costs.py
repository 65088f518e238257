"""What reducing a family costs. The unit is one price by the full model at its least effort.

Costs come from the sizes of grids and matrices, so that no result depends on a clock. They were measured.
"""

from dataclasses import dataclass

HARDNESS = 1.6  # the cost in full of a row that a model misses, over that of a typical row

# Fitting costs a constant, and then one more for so many solves, and one for so many of their square.
_LEAST_FITTING_COST = 2.0
_SOLVES_A_FIT = 12
_SQUARES_A_FIT = 8000
# The like for the regression at one row.
_SOLVES_A_ROW = 3e5
_SQUARES_A_ROW = 1e8


def fitting_cost(solves: int) -> float:
    """Of a model of so many, with the errors of the subsample's rows."""
    return _LEAST_FITTING_COST + solves / _SOLVES_A_FIT + solves**2 / _SQUARES_A_FIT


def evaluation_cost(solves: int) -> float:
    """Of such a model, at one row."""
    return solves / _SOLVES_A_ROW + solves**2 / _SQUARES_A_ROW


@dataclass
class Account:
    """Of one family. It bounds what attempts to reduce it can lose."""

    allowance: float  # what may still be lost against the full model, in its prices
    price: float = 1.0  # the cost of one of those
    solves: int = 0
    spent: float = 0.0

    def can_pay(self, cost: float, saved: float = 0.0) -> bool:
        """`saved` counts the prices that the model at hand would spare."""
        return cost / self.price <= self.allowance + saved

    def pay(self, cost: float, solves: int = 0) -> None:
        self.allowance -= cost / self.price
        self.spent += cost
        self.solves += solves
