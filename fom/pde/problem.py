"""One equation to solve on a grid, and the scales that its grid has to resolve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fom.contracts import Option, continuous_barriers
from fom.curve import accrued
from fom.dates import Period, timeline
from fom.equation import feller_ratio
from fom.market import Market, curves_in
from fom.model import Heston
from fom.support.arrays import Matrix, Number, Vector

_LEAST_TOTAL = 1e-10  # variance, so that a grid has a scale where there is none
_ENOUGH_ACROSS = 0.4  # sqrt(1 - rho^2) at |rho| = 0.92, up to which the plain estimates held on random draws
_DRIFT_IN_DEVIATIONS = 3.0, 10.0  # from where the drift begins to outrun the noise, to where the noise is lost
# In deviations: far enough for an error that crosses 0 to show, and near enough to speak for the point.
_NEIGHBOUR_MOVES = np.array([[-0.15], [0.15]])
_LONGEST_DEVIATION = 1.0  # a move must stay well inside the domain, which stops growing with the deviation
# The sharpness is this times the typical vol, over sigma sqrt(maturity), which is about how far the vol can move.
_SHARPNESS_FACTOR = 1.5
_LEAST_SHARPNESS = 0.02  # a smaller one would crowd the cells at the kink, and leave too few for the rest
_TINY = 1e-12  # stands for a sigma of 0 in a quotient


class Smoothing(NamedTuple):
    """How little the payoff's kinks are smoothed, at the shortest maturity and the lowest variance."""

    variance: float  # the mean until that maturity
    deviation: float  # of the log spot by then


@dataclass(frozen=True, eq=False)
class Problem:
    """One equation, and the points at which its solution is wanted.

    The option has the longest of the maturities and the model the highest of the variances. Any barrier
    knocks out, and has not been hit. A point's cash dividends are the market's times its `cash_scales`, at most 1.
    """

    option: Option
    model: Heston
    market: Market
    spots: Vector
    variances: Vector
    maturities: Vector
    cash_scales: Vector | None = None

    @classmethod
    def at_one_point(cls, option: Option, model: Heston, market: Market) -> "Problem":
        return cls(option, model, market, np.array([market.spot]), np.array([model.v0]), np.array([option.maturity]))

    def take(self, points: Vector) -> "Problem":
        """The same equation, at the points with these numbers."""
        return replace(
            self,
            spots=self.spots[points],
            variances=self.variances[points],
            maturities=self.maturities[points],
            cash_scales=None if self.cash_scales is None else self.cash_scales[points],
        )

    def fitted_to_points(self) -> "Problem":
        """With no longer a maturity and no higher a variance than the points have."""
        option = replace(self.option, maturity=float(self.maturities.max()))
        return replace(self, option=option, model=replace(self.model, v0=float(self.variances.max())))

    @cached_property
    def periods(self) -> list[Period]:
        return timeline(self.option, self.market)

    @cached_property
    def drift(self) -> float:
        """Of the spot, on average until maturity."""
        market = self.market
        if not curves_in(market):
            return market.rate - market.dividend
        maturity = self.option.maturity
        return float(accrued(market.rate, maturity) - accrued(market.dividend, maturity)) / maturity

    def smoothing(self) -> Smoothing:
        """The least typical variance among the points, and the distance in log spot that it smooths a kink over."""
        return self._smoothing

    @cached_property
    def _smoothing(self) -> Smoothing:
        shortest = float(self.maturities.min())
        calmest = replace(self.model, v0=float(self.variances.min()))
        total = max(float(calmest.total_variance(shortest)), _LEAST_TOTAL)
        return Smoothing(variance=total / shortest, deviation=total**0.5)

    def deviations(self) -> Vector:
        """Of the log spot at each point's maturity."""
        return np.sqrt(np.maximum(replace(self.model, v0=self.variances).total_variance(self.maturities), _LEAST_TOTAL))

    def sharpness(self) -> float:
        """Where the variance lingers near 0, a kink is smoothed over only this fraction of that distance."""
        fraction = _SHARPNESS_FACTOR * self.smoothing().deviation / (self.model.sigma * self.maturities.min() + _TINY)
        return min(1.0, max(fraction, _LEAST_SHARPNESS))

    def degeneracy(self) -> float:
        """From 0 to 1: how nearly the solution keeps a jump along a slanting line, which every grid smears.

        At rho = ±1 nothing diffuses across such a line, and where Feller's condition fails, paths gather on it.
        A drift that far outruns the noise carries a jump along in the same way. Refining then gains so slowly
        that its changes understate the error.
        """
        model = self.model
        across = (1 - model.rho**2) ** 0.5
        gathering = 1 / max(feller_ratio(model), 1.0)
        by_correlation = max(1 - across / _ENOUGH_ACROSS, 0.0) * gathering
        deviation = self.smoothing().deviation
        by_drift = np.interp(abs(self.drift) * self.maturities.min() / deviation, _DRIFT_IN_DEVIATIONS, (0.0, 1.0))
        return max(by_correlation, float(by_drift))


def drift_outruns_noise(maturity: Number, model: Heston, market: Market) -> Vector:
    """Whether the spot's path is so nearly certain that a barrier's jump is carried along, and hardly smoothed."""
    carried = np.abs(accrued(market.rate, maturity) - accrued(market.dividend, maturity))
    begins, _ = _DRIFT_IN_DEVIATIONS
    return np.greater_equal(carried, begins * np.sqrt(model.total_variance(maturity)))


def moved_spots(problem: Problem, moves: Matrix) -> Matrix:
    """The points' spots, in a row for each move. `moves` is a column, in deviations of the log spot.

    None goes more than half way to a barrier that is watched continuously.
    """
    lower, upper = continuous_barriers(problem.option)
    spots = problem.spots * np.exp(moves * np.minimum(problem.deviations(), _LONGEST_DEVIATION))
    return np.minimum(np.maximum(spots, 0.5 * (problem.spots + lower)), 0.5 * (problem.spots + upper))


def with_neighbours(problem: Problem) -> Problem:
    """The points, then each moved a little down in the spot, then each a little up.

    An error that changes sign nearby can vanish at a point on two grids by chance, but not at all three.
    """
    down, up = moved_spots(problem, _NEIGHBOUR_MOVES)
    thrice = problem.take(np.tile(np.arange(len(problem.spots)), 3))
    return replace(thrice, spots=np.concatenate([problem.spots, down, up]))
