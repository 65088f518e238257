"""European prices and Greeks from Lewis's integral (Lewis, 2001): the default Fourier method.

With k = log(F / K), and integrals over u > 0, an undiscounted put over its strike and a digital put are

    put     = 1 - exp(k / 2) / pi  integral Re[exp(iuk) phi(u - i/2) / (u^2 + 1/4)] du
    digital = 1 - exp(k / 2) / pi  integral Re[exp(iuk) phi(u - i/2) / (1/2 + iu)] du
"""

from collections.abc import Callable

import numpy as np

from fom.batch import Batch
from fom.fourier.quadrature import integrals, legendre_rule
from fom.greeks import SENSITIVITIES, SLOPE, VALUE, european_greeks
from fom.model import Heston, parameters
from fom.result import PRICE, Estimate
from fom.support.arrays import Matrix, Number, Vector, column, sort_into_groups

UnitPuts = Callable[[Heston, Number, Vector, float, bool, int], Estimate]

# Nodes on a panel. More cost more on each, and pay only where a tight tolerance would otherwise split the panels.
_FEW_NODES = 16
_MANY_NODES = 24
_TIGHT_TOL = 1e-7
_LEG_ROUNDING = 1e-15  # of the worth of the stock and the cash


def unit_puts(
    model: Heston, maturity: Number, k: Vector, tol: float, digital: bool = False, terms: int = VALUE
) -> Estimate:
    """Undiscounted puts over their strike (or digital puts) at k = log(F / K).

    The first row of the result is the value, and the others are the derivatives that `terms` selects.
    """
    columns = (maturity, *parameters(model))
    order, starts = sort_into_groups(columns, len(k))
    leaders = order[starts[:-1]]  # the first row of each group
    rows = np.empty((len(leaders), len(columns)))
    for i, values in enumerate(columns):
        rows[:, i] = values[leaders] if isinstance(values, np.ndarray) else values
    found = unit_puts_in_groups(rows, k[order], starts, tol, digital, terms)
    values = np.empty((terms, len(k)))
    errors = np.empty((terms, len(k)))
    values[:, order] = found.values
    errors[:, order] = found.errors
    values[PRICE] = within_bounds(values[PRICE], k, digital)
    return Estimate(values, errors)


def within_bounds(puts: Vector, k: Vector, digital: bool) -> Vector:
    """Such puts, held within the bounds that rule out arbitrage."""
    floor = 0.0 if digital else np.maximum(-np.expm1(k), 0.0)
    return np.minimum(np.maximum(puts, floor), 1.0)


def unit_puts_in_groups(
    rows: Matrix, k: Vector, starts: Vector, tol: float, digital: bool = False, terms: int = VALUE
) -> Estimate:
    """As `unit_puts`, for inputs in the form that `integrals` takes, and with no bounds on the value."""
    rule = legendre_rule(_MANY_NODES if tol < _TIGHT_TOL else _FEW_NODES)
    found, bounds = integrals(rows, k, starts, digital, terms, tol, *rule)
    values = -found.T
    values[PRICE] += 1
    return Estimate(values, bounds.T)


def price_european(batch: Batch, tol: float, greeks: bool = False, puts: UnitPuts = unit_puts) -> Estimate:
    """Any payoff as its legs, with the puts among them from Lewis's integral or another formula."""
    maturity = batch.option.maturity
    legs = batch.option.payoff.legs()
    forward = column(batch.market.forward(maturity), batch.size)
    discount = batch.market.discount(maturity)
    terms = SENSITIVITIES if greeks else VALUE
    puts_held = max(sum(abs(kink.weight) for kink in legs.kinks), 1)
    largest_discount = np.maximum.reduce(discount, axis=None, initial=1)  # above 1 only for a negative rate
    share = tol / puts_held / largest_discount

    values = np.zeros((terms, batch.size))
    values[PRICE] = legs.stock * forward + legs.cash
    if greeks:
        values[SLOPE] = legs.stock * forward
    errors = _LEG_ROUNDING * np.abs(values)
    for kink in legs.kinks:
        put = puts(batch.model, maturity, np.log(forward / kink.strike), share, kink.digital, terms)
        size = kink.weight * (1.0 if kink.digital else kink.strike)
        values += size * put.values
        errors += abs(size) * put.errors
    found = Estimate(discount * values, discount * errors)
    return european_greeks(batch, found) if greeks else found
