"""One equation to solve on a grid, and the scales that its grid has to resolve."""

from dataclasses import dataclass, replace

import numpy as np

from fom.contracts import Bermudan, Option
from fom.market import Market
from fom.model import Heston
from fom.support.arrays import Vector

_ENOUGH_ACROSS = 0.4  # sqrt(1 - rho^2) at |rho| = 0.92, up to which the plain estimates held on random draws
_DRIFT_IN_DEVIATIONS = 3.0, 10.0  # from where the drift begins to outrun the noise, to where the noise is lost


@dataclass(frozen=True, eq=False)
class Problem:
    """One equation, and the points at which its solution is wanted.

    The option has the longest of the maturities and the model the highest of the variances. Any barrier
    knocks out, and has not been hit.
    """

    option: Option
    model: Heston
    market: Market
    spots: Vector
    variances: Vector
    maturities: Vector

    @classmethod
    def at_one_point(cls, option: Option, model: Heston, market: Market) -> "Problem":
        return cls(option, model, market, np.array([market.spot]), np.array([model.v0]), np.array([option.maturity]))

    @property
    def drift(self) -> float:
        return self.market.rate - self.market.dividend

    @property
    def exercise_dates(self) -> set[float]:
        """A Bermudan option's dates after today, in years from now."""
        exercise = self.option.exercise
        times = exercise.times if isinstance(exercise, Bermudan) else ()
        return {min(time, self.option.maturity) for time in times if time > 0}

    @property
    def dates(self) -> list[float]:
        """Today, each date on which the solution may jump, and the maturity, in that order."""
        maturity = self.option.maturity
        paid = {time for time, _ in self.market.cash_dividends if time <= maturity}
        return sorted({0.0, maturity} | paid | self.exercise_dates)

    def smoothing(self) -> tuple[float, float]:
        """The least typical variance among the points, and the distance in log spot that it smooths a kink over."""
        shortest = float(self.maturities.min())
        calmest = replace(self.model, v0=float(self.variances.min()))
        total = max(float(calmest.total_variance(shortest)), 1e-10)
        return total / shortest, total**0.5

    def sharpness(self) -> float:
        """Where the variance lingers near 0, a kink is smoothed over only this fraction of that distance."""
        return min(1.0, max(1.5 * self.smoothing()[1] / (self.model.sigma * self.maturities.min() + 1e-12), 0.02))

    def degeneracy(self) -> float:
        """From 0 to 1: how nearly the solution keeps a jump along a slanting line, which every grid smears.

        At rho = ±1 nothing diffuses across such a line, and where Feller's condition fails, paths gather on it.
        A drift that far outruns the noise carries a jump along in the same way. Refining then gains so slowly
        that its changes understate the error.
        """
        model = self.model
        across = (1 - model.rho**2) ** 0.5
        feller = 2 * model.kappa * model.theta
        gathering = 1.0 if model.sigma**2 > feller else model.sigma**2 / max(feller, 1e-300)
        by_correlation = max(1 - across / _ENOUGH_ACROSS, 0.0) * gathering
        _, deviation = self.smoothing()
        by_drift = np.interp(abs(self.drift) * self.maturities.min() / deviation, _DRIFT_IN_DEVIATIONS, (0.0, 1.0))
        return max(by_correlation, float(by_drift))


def with_neighbours(problem: Problem) -> Problem:
    """The points, then each moved a little down in the spot, then each a little up.

    An error that changes sign nearby can vanish at a point on two grids by chance, but not at all three.
    """
    deviation = np.sqrt(replace(problem.model, v0=problem.variances).total_variance(problem.maturities))
    lower, upper = (0.0, np.inf) if problem.option.barrier is None else problem.option.barrier.ends
    shift = np.exp(0.15 * np.minimum(deviation, 1.0))
    down = np.maximum(problem.spots / shift, 0.5 * (problem.spots + lower))
    up = np.minimum(problem.spots * shift, 0.5 * (problem.spots + upper))
    spots = np.concatenate([problem.spots, down, up])
    return replace(
        problem, spots=spots, variances=np.tile(problem.variances, 3), maturities=np.tile(problem.maturities, 3)
    )
