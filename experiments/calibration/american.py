"""Fitting quotes that have no formula: those with early exercise or cash dividends.

Such a quote's implied vol is nearly the model's European vol at its strike, and the gap between them hardly moves with
the parameters. So Fourier's vols are fitted, the chain is priced once in full, the gaps are renewed, and so on.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from experiments.calibration.quotes import Quotes
from experiments.calibration.search import Found, Space, fit_vols, minimise
from experiments.calibration.selection import stale_weights
from experiments.calibration.vols import contracts, vols_near, vols_of
from fom import Heston, Market, Option, price
from fom.model import PARAMETERS
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from rom import Surrogate

Pricer = Callable[[Option, Heston, Market], Vector]

_ROUGH_LEVEL = 6  # of the grids for the first rounds, which cost a quarter of a chain to the tolerance
_FULL_TOL = 1e-4  # its prices are typically ten times nearer
# A stage ends when a fit moves the prices by less than this rms over the strike: the gaps then move ten times less.
_ROUGHLY_SETTLED = 5e-4
_SETTLED = 6e-5
_NOISE_SHARE = 0.1  # of the misfit: a move below that is lost in it
_MOST_ROUNDS = 8  # in each stage
_REWEIGHINGS = 3  # of the stale quotes, in the first fit


class GridFit(NamedTuple):
    found: Found
    weight: Vector  # with the stale quotes weighed down
    method: str


def fit_on_grids(
    quotes: Quotes, weight: Vector, space: Space, start: Vector | None, surrogates: Sequence[Surrogate]
) -> GridFit:
    """`quotes` are `with_grid_vols`. The residuals are in those vols."""
    found = fit_vols(quotes, weight, space, start)
    for _ in range(_REWEIGHINGS):
        found = minimise(quotes, weight * stale_weights(quotes, found.residuals), space, found.parameters)
    _warn_of_uncovered(quotes, surrogates)

    found, _ = _settle(quotes, weight, space, found, partial(_rough, surrogates), _ROUGHLY_SETTLED)
    model = Heston(*found.parameters)
    is_trained = any(
        np.any(surrogate.covers(option, model, market))
        for _, option, market in contracts(quotes)
        for surrogate in surrogates
    )
    found, prices = _settle(quotes, weight, space, found, _full, _SETTLED)

    on_grid = quotes.needs_grid
    residuals = found.residuals.copy()
    own = quotes.take(on_grid)
    residuals[on_grid] += vols_of(own, prices) - vols_near(own, prices)
    method = "trained model, checked by adi" if is_trained else "adi"
    return GridFit(found._replace(residuals=residuals), weight * stale_weights(quotes, found.residuals), method)


def _settle(
    quotes: Quotes, weight: Vector, space: Space, found: Found, pricer: Pricer, settled: float
) -> tuple[Found, Vector]:
    """Renew the gaps by `pricer` and fit again, until the fit stands still. With it come the last prices."""
    on_grid = quotes.needs_grid
    own = quotes.take(on_grid)
    prices = np.empty(len(own))

    def rms_over_strike(vols: Vector) -> float:
        return float(np.sqrt(np.average((vols * quotes.vega / quotes.strike) ** 2, weights=weight)))

    for _ in range(_MOST_ROUNDS):
        model = Heston(*found.parameters)
        for rows, option, market in contracts(own):
            prices[rows] = pricer(option, model, market)
        residuals = found.residuals.copy()
        residuals[on_grid] = vols_near(own, prices) - own.vol
        targets = replace(quotes, vol=found.vols - residuals)
        before = found
        found = minimise(targets, weight * stale_weights(quotes, residuals), space, found.parameters)
        move = rms_over_strike(found.vols - before.vols)
        if move <= max(settled, _NOISE_SHARE * rms_over_strike(found.residuals)):
            return found, prices
    return found._replace(converged=False), prices


def _full(option: Option, model: Heston, market: Market) -> Vector:
    return price(option, model, market, tol=_FULL_TOL).value


def _rough(surrogates: Sequence[Surrogate], option: Option, model: Heston, market: Market) -> Vector:
    """By the first trained model that covers each row, and else on coarse grids."""
    from fom.batch import flatten
    from fom.fd.fixed import price_on_level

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
        (prices[left],) = price_on_level(some.option, some.model, some.market, _ROUGH_LEVEL)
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
