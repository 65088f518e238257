"""What the PDE solvers share: which rows one solve can serve, and how its output becomes prices and Greeks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fom.batch import Batch
from fom.contracts import Bermudan, Option, Struck
from fom.greeks import SENSITIVITIES, VALUE, european_greeks, greeks_from
from fom.model import Heston, Market
from fom.result import Estimate, outputs
from fom.support.arrays import Matrix, Number, Vector, arrays_in, column, groups

_MATURITY_SPAN = 16.001  # of the longest to the shortest in one solve: beyond it one mesh suits neither
_RATE_BUMP = 5e-4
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


class Solved(NamedTuple):
    values: Matrix  # (VALUE or SENSITIVITIES, points)
    error: Vector
    at_rates: Callable[[Market], Vector]  # the prices at other rates, on the same grids


Solver = Callable[[Problem, float, int], Solved]


def price_by_pde(solver: Solver, batch: Batch, tol: float, greeks: bool) -> Estimate:
    if not batch.is_vanilla:
        values, error = _solve(solver, batch, tol, greeks, with_rhos=greeks)
        return Estimate(
            greeks_from(batch.market.spot, batch.model.v0, values[:-2], *values[-2:]) if greeks else values, error
        )
    # In forward prices the rates leave the equation: nothing drifts, and all rates share one solve.
    maturity = batch.option.maturity
    discount = np.exp(-batch.market.rate * maturity)
    forward = replace(batch, market=Market(batch.market.forward(maturity)))
    values, error = _solve(solver, forward, min(tol / np.max(discount), 0.1), greeks, with_rhos=False)
    return Estimate(european_greeks(batch, discount * values) if greeks else discount * values, discount * error)


def _solve(solver: Solver, batch: Batch, tol: float, greeks: bool, with_rhos: bool) -> Estimate:
    terms = SENSITIVITIES if greeks else VALUE
    values, error = np.empty((outputs(True) if with_rhos else terms, batch.size)), np.empty(batch.size)
    for rows, problem in shared_solves(batch):
        solved = solver(problem, tol, terms)
        values[:terms, rows], error[rows] = solved.values, solved.error
        for place, name in enumerate(("rate", "dividend") if with_rhos else (), start=terms):
            level = getattr(problem.market, name)
            up, down = (replace(problem.market, **{name: level + step}) for step in (_RATE_BUMP, -_RATE_BUMP))
            values[place, rows] = (solved.at_rates(up) - solved.at_rates(down)) / (2 * _RATE_BUMP)
    scale = batch.option.payoff.scale
    return Estimate(values * scale, error * scale)


def shared_solves(batch: Batch) -> Iterator[tuple[Vector, Problem]]:
    """Each set of rows that one solve serves, with its problem in units of the strike."""
    unit = _unit(batch)
    option, model, market = _in_units(batch.option, unit), batch.model, batch.market
    spots, variances = column(market.spot / unit, batch.size), column(model.v0, batch.size)
    maturities = column(option.maturity, batch.size)
    keys = [np.round(array, 13) for name, array in arrays_in(option) if name != "maturity"]
    keys += [model.kappa, model.theta, model.sigma, model.rho, market.rate, market.dividend]
    if market.cash_dividends:
        keys.append(unit)
    if market.cash_dividends or isinstance(option.exercise, Bermudan):
        keys.append(maturities)  # dates are fixed in calendar time, so each maturity has its own equation
    for alike in groups(keys, batch.size):
        spans = np.floor(np.log(maturities[alike].max() / maturities[alike]) / np.log(_MATURITY_SPAN))
        for part in groups([spans], len(alike)):
            rows = alike[part]
            longest = rows[maturities[rows].argmax()]
            one, size = replace(batch, option=option).row(longest), column(unit, batch.size)[longest]
            dividends = tuple((t, amount / size) for t, amount in market.cash_dividends if t <= one.option.maturity)
            yield (
                rows,
                Problem(
                    one.option,
                    replace(one.model, v0=float(variances[rows].max())),
                    replace(one.market, spot=float(spots[longest]), cash_dividends=dividends),
                    spots[rows],
                    variances[rows],
                    maturities[rows],
                ),
            )


def _unit(batch: Batch) -> Number:
    payoff, barrier = batch.option.payoff, batch.option.barrier
    if isinstance(payoff, Struck):
        return payoff.strike
    if barrier is None:
        return batch.market.spot
    return barrier.upper if barrier.lower is None else barrier.lower


def _in_units(option: Option, unit: Number) -> Option:
    payoff, barrier = option.payoff, option.barrier
    if barrier is not None:
        lower, upper = (None if level is None else level / unit for level in (barrier.lower, barrier.upper))
        barrier = replace(barrier, lower=lower, upper=upper, rebate=barrier.rebate / payoff.scale)
    scaled = replace(payoff, **{name: level / unit for name, level in vars(payoff).items()})
    return replace(option, payoff=scaled, barrier=barrier)
