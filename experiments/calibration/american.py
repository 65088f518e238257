"""De-Americanisation, for the quotes that have no formula: those with early exercise or cash dividends.

    correction(p) = implied vol of the contract's ADI price at p - European vol(p)
    next p = argmin over q of  Σ weight (European vol(q) + correction(p) - quoted vol)²

The usual method takes the correction once, from a binomial tree, and can be far off (Burkovska, Gass, Glau, Mahlstedt,
Schoutens and Wohlmuth, 2018). Here it is Heston's own, and is renewed by fixed-point iteration. It hardly moves with p,
so a few rounds do. Where dividends are large beside the vol it does move, and is then linearised in p.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from experiments.calibration.residuals import model_vols
from experiments.calibration.search import RHO, Correction, ParameterSpace, Solution, fit_vols, minimise, to_logs
from experiments.calibration.selection import stale_weights
from experiments.calibration.vols import vols_near, vols_of
from experiments.quotes.contracts import contracts
from experiments.quotes.quotes import Quotes
from fom import Heston, Market, Option, price
from fom.batch import flatten
from fom.model import PARAMETERS
from fom.pricing import smooth_price
from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller
from rom import Surrogate

Pricer = Callable[[Option, Heston, Market], Vector]

_ROUGH_LEVEL = 6  # of the grids for the first rounds, which cost a quarter of a chain to the tolerance
_FULL_TOL = 1e-4  # its prices are typically ten times nearer
# A stage ends when a fit moves the prices by less than this rms over the strike. The correction moves ten times less.
_ROUGHLY_SETTLED = 5e-4
_SETTLED = 6e-5
_NOISE_SHARE = 0.1  # of the misfit: a move below that is lost in it
_SLOW = 0.3  # a move above this share of the one before shows that the correction needs its slopes
_SLOPE_STEP = 0.02  # in the logs: long enough to drown a coarse grid's noise
_MOST_ROUNDS = 12  # in each stage
_REWEIGHINGS = 3  # of the stale quotes, in the first fit


class GridFit(NamedTuple):
    found: Solution
    weight: Vector  # with the stale quotes weighed down
    method: str


def fit_as_european(quotes: Quotes, weight: Vector, space: ParameterSpace, start: Vector | None) -> Solution:
    """With no correction, so with no grid, but near enough to choose weights by. `quotes` are `with_grid_vols`."""
    found = fit_vols(quotes, weight, space, start)
    for _ in range(_REWEIGHINGS):
        found = minimise(quotes, weight * stale_weights(quotes, found.residuals), space, found.parameters)
    return found


def fit_on_grids(
    quotes: Quotes, weight: Vector, space: ParameterSpace, found: Solution, surrogates: Sequence[Surrogate]
) -> GridFit:
    """From what `fit_as_european` has `found`. The residuals are in the quotes' own vols."""
    _warn_of_uncovered(quotes, surrogates)

    rounds = _FixedPoint(quotes, weight, space)
    found, _ = rounds.settle(found, partial(_rough, surrogates), _ROUGHLY_SETTLED)
    model = Heston(*found.parameters)
    is_trained = any(
        np.any(surrogate.covers(option, model, market))
        for _, option, market in contracts(quotes)
        for surrogate in surrogates
    )
    found, prices = rounds.settle(found, _full, _SETTLED)

    on_grid = quotes.needs_grid
    residuals = found.residuals.copy()
    own = quotes.take(on_grid)
    residuals[on_grid] += vols_of(own, prices) - vols_near(own, prices)
    method = "trained model, checked by adi" if is_trained else "adi"
    return GridFit(found._replace(residuals=residuals), weight * stale_weights(quotes, found.residuals), method)


class _FixedPoint:
    """Each round prices the chain, renews the correction and fits again."""

    def __init__(self, quotes: Quotes, weight: Vector, space: ParameterSpace) -> None:
        self._quotes = quotes
        self._on_grid = quotes.take(quotes.needs_grid)
        self._weight = weight
        self._space = space
        self._needs_slopes = False

    def settle(self, found: Solution, pricer: Pricer, settled: float) -> tuple[Solution, Vector]:
        """Until the fit stands still. With it come the last prices."""
        quotes = self._quotes
        last_move = np.inf
        for _ in range(_MOST_ROUNDS):
            start = found.parameters
            prices = self._prices(pricer, start)
            correction = Correction.zero(len(quotes))._replace(values=self._correction(prices, found.vols))
            if self._needs_slopes:
                correction = correction._replace(slopes=self._slopes(start))
            residuals = found.vols + correction.values - quotes.vol
            weight = self._weight * stale_weights(quotes, residuals)
            found = minimise(quotes, weight, self._space, start, correction=correction)
            move = self._rms_over_strike(found.residuals - residuals)
            if move <= max(settled, _NOISE_SHARE * self._rms_over_strike(found.residuals)):
                return found, prices
            self._needs_slopes |= move > _SLOW * last_move
            last_move = move
        return found._replace(converged=False), prices

    def _prices(self, pricer: Pricer, parameters: Vector) -> Vector:
        prices = np.empty(len(self._on_grid))
        for rows, option, market in contracts(self._on_grid):
            prices[rows] = pricer(option, Heston(*parameters), market)
        return prices

    def _correction(self, prices: Vector, european_vols: Vector) -> Vector:
        vols = european_vols.copy()
        vols[self._quotes.needs_grid] = vols_near(self._on_grid, prices)
        return vols - european_vols

    def _slopes(self, parameters: Vector) -> Matrix:
        """The correction's Jacobian, by one-sided differences on coarse grids."""

        def correction(at: Vector) -> Vector:
            return self._correction(self._prices(partial(_rough, ()), at), model_vols(self._quotes, at).vols)

        here = correction(parameters)
        slopes = Correction.zero(len(here)).slopes
        for place in np.flatnonzero(self._space.free):
            moved = parameters.copy()
            if place == RHO:
                moved[RHO] -= np.copysign(_SLOPE_STEP, moved[RHO])  # towards 0, so that it stays a correlation
            else:
                moved[place] -= _SLOPE_STEP * moved[place]
            slopes[:, place] = (correction(moved) - here) / (to_logs(moved) - to_logs(parameters))[place]
        return slopes

    def _rms_over_strike(self, vols: Vector) -> float:
        quotes = self._quotes
        return float(np.sqrt(np.average((vols * quotes.vega / quotes.strike) ** 2, weights=self._weight)))


def _full(option: Option, model: Heston, market: Market) -> Vector:
    return price(option, model, market, tol=_FULL_TOL).value


def _rough(surrogates: Sequence[Surrogate], option: Option, model: Heston, market: Market) -> Vector:
    """By the first trained model that covers each row, and else on coarse grids."""
    batch, _ = flatten(option, model, market)
    prices = np.empty(batch.size)
    left = np.arange(batch.size)
    for surrogate in surrogates:
        covered = left[np.ravel(surrogate.covers(option, model, market))[left]]
        if len(covered):
            some = batch.take(covered)
            prices[covered] = surrogate.price(some.option, some.model, some.market).value
            left = np.setdiff1d(left, covered)
    if len(left):
        some = batch.take(left)
        (prices[left],) = smooth_price(some.option, some.model, some.market, _ROUGH_LEVEL)
    return prices


def _warn_of_uncovered(quotes: Quotes, surrogates: Sequence[Surrogate]) -> None:
    if not surrogates:
        return
    left = 0
    for rows, option, market in contracts(quotes.take(quotes.american)):
        is_covered = np.zeros(len(rows), dtype=bool)
        for surrogate in surrogates:
            lowest, _ = surrogate.spec.box.ends(PARAMETERS)
            is_covered |= surrogate.covers(option, Heston(*lowest), market)
        left += int(np.count_nonzero(~is_covered))
    if left:
        warn_caller(f"No trained model covers {left} of the American quotes, so ADI prices them.")
