"""European prices and Greeks from Lewis's integral: the default Fourier method."""

from collections.abc import Callable

import numpy as np

from fom.batch import Batch
from fom.fourier.quadrature import integrals, legendre_rule
from fom.greeks import SENSITIVITIES, VALUE, european_greeks
from fom.model import Heston
from fom.result import Estimate
from fom.support.arrays import Matrix, Number, Vector, column, sort_into_groups

UnitPuts = Callable[[Heston, Number, Vector, float, bool, int], tuple[Matrix, Vector]]


def unit_puts(
    model: Heston, maturity: Number, k: Vector, tol: float, digital: bool = False, terms: int = VALUE
) -> tuple[Matrix, Vector]:
    """Undiscounted puts over their strike (or digital puts) at k = log(F / K), with errors.

    The first row of the result is the value, and the others are the derivatives that `terms` selects.
    """
    columns = (maturity, model.v0, model.kappa, model.theta, model.sigma, model.rho)
    order, starts = sort_into_groups(columns, len(k))
    leaders = order[starts[:-1]]
    rows = np.empty((len(leaders), len(columns)))
    for i, values in enumerate(columns):
        rows[:, i] = values[leaders] if isinstance(values, np.ndarray) else values
    rule = legendre_rule(24 if tol < 1e-7 else 16)
    found, bounds = integrals(rows, k[order], starts, digital, terms, tol, *rule)
    values, error = np.empty((terms, len(k))), np.empty(len(k))
    values[:, order], error[order] = -found.T, bounds
    floor = 0.0 if digital else np.maximum(-np.expm1(k), 0.0)
    values[0] = np.minimum(np.maximum(1 + values[0], floor), 1.0)
    return values, error


def price_european(batch: Batch, tol: float, greeks: bool = False, puts: UnitPuts = unit_puts) -> Estimate:
    """Any payoff as its legs, with the puts among them from Lewis's integral or another formula."""
    model, market, maturity = batch.model, batch.market, batch.option.maturity
    legs = batch.option.payoff.legs()
    forward = column(market.forward(maturity), batch.size)
    discount = market.discount(maturity)
    terms = SENSITIVITIES if greeks else VALUE
    share = tol / max(sum(abs(kink.weight) for kink in legs.kinks), 1) / np.maximum.reduce(discount, None, initial=1)

    total = np.zeros((terms, batch.size))
    total[:2] = legs.stock * forward
    total[0] += legs.cash
    error = 1e-15 * np.abs(total[0])
    for kink in legs.kinks:
        values, bound = puts(model, maturity, np.log(forward / kink.strike), share, kink.digital, terms)
        size = kink.weight * (1.0 if kink.digital else kink.strike)
        total += size * values
        error += abs(size) * bound
    total *= discount
    errors = np.full(total.shape, np.inf)
    errors[0] = discount * error
    found = Estimate(total, errors)
    with np.errstate(invalid="ignore"):
        return european_greeks(batch, found) if greeks else found
