"""The model's European implied vols at the quotes, with their derivatives by the five parameters."""

from typing import NamedTuple

import numpy as np

from experiments.quotes.quotes import Quotes
from fom.black import black_vega, implied_deviation
from fom.fourier.lewis import unit_puts_in_groups
from fom.greeks import GRADIENT
from fom.model import PARAMETERS
from fom.result import PRICE
from fom.support.arrays import Matrix, Vector, sort_into_groups

RESOLVED = 1e-12  # the least time value, over the strike, that the integral can tell from 0
MOST_SHARE = 1 - 1e-9  # of the highest time value that has a vol


class ModelVols(NamedTuple):
    vols: Vector
    jacobian: Matrix
    is_unresolved: Vector  # the price is within the integral's tolerance of a limit, so the vol is only a bound


class Smiles:
    """The model's vols at fixed quotes, as a function of the parameters. What those leave alone is computed once."""

    def __init__(self, quotes: Quotes, tol: float = RESOLVED) -> None:
        self.tol = tol
        self._order, self._starts = sort_into_groups([quotes.maturity], len(quotes))
        self._back = np.argsort(self._order)
        maturity = quotes.maturity[self._order]
        self._root = np.sqrt(maturity)
        self._forward = (quotes.forward / quotes.strike)[self._order]
        self._log_forward = np.log(self._forward)
        self._payoff = np.maximum(-np.expm1(self._log_forward), 0.0)
        self._most = MOST_SHARE * np.minimum(self._forward, 1.0)
        self._expiries = maturity[self._starts[:-1]]
        self._deviation = quotes.vol[self._order] * self._root  # the last one found starts the next inversion

    def __call__(self, parameters: Vector) -> ModelVols:
        # A row for each expiry: its maturity, and then the parameters.
        models = np.empty((len(self._expiries), 1 + len(PARAMETERS)))
        models[:, 0] = self._expiries
        models[:, 1:] = parameters
        puts = unit_puts_in_groups(models, self._log_forward, self._starts, self.tol, terms=GRADIENT).values
        time_value = puts[PRICE] - self._payoff
        kept = np.minimum(np.maximum(time_value, self.tol), self._most)
        self._deviation = implied_deviation(kept, self._forward, 1.0, guess=self._deviation)
        is_resolved = kept == time_value
        vega = self._root * black_vega(self._forward, 1.0, self._deviation)
        vol_by_price = np.where(is_resolved, 1.0, 0.0) / vega  # a vol that is held at a limit does not move
        price_by_parameters = puts[PRICE + 1 :]
        return ModelVols(
            vols=(self._deviation / self._root)[self._back],
            jacobian=(price_by_parameters * vol_by_price).T[self._back],
            is_unresolved=~is_resolved[self._back],
        )


def model_vols(quotes: Quotes, parameters: Vector) -> ModelVols:
    return Smiles(quotes)(parameters)
