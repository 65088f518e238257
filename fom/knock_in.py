"""In-out parity, so that a pricing method need know only barriers that knock out.

knock-in = vanilla - knock-out + rebate * no-touch
"""

from dataclasses import replace

import numpy as np

from fom.batch import Batch
from fom.contracts import Cash
from fom.methods import FORMULA, Pricer
from fom.result import Estimate

# The tolerance is shared among the costly terms. Fourier's accuracy is so cheap that it is asked for a
# sliver of one share, and the knock-out leaves room for that.
_FOURIER_SHARE = 1e-4
_KNOCK_OUT_SHARE = 0.99
_LOOSEST_NO_TOUCH = 1e-2  # however small the rebate, a looser solve would save nothing and its estimate mean little


def price_knock_in(pricer: Pricer, batch: Batch, tol: float, greeks: bool) -> Estimate:
    """The option without its barrier, less the knock-out, plus the rebate's worth of no-touch."""
    assert batch.option.barrier is not None
    rebate = batch.option.barrier.rebate
    most_rebate = float(np.max(rebate / batch.option.payoff.scale))
    plain = batch.with_option(barrier=None)
    out = batch.with_option(barrier=replace(batch.option.barrier, knock="out", rebate=0.0))

    costly_terms = 1  # the knock-out
    if most_rebate > 0:
        costly_terms += 1
    if not plain.is_vanilla:
        costly_terms += 1
    share = tol / costly_terms

    whole = FORMULA.pricer(plain, _FOURIER_SHARE * share, greeks) if plain.is_vanilla else pricer(plain, share, greeks)
    knock_out = pricer(out, _KNOCK_OUT_SHARE * share, greeks)
    values = whole.values - knock_out.values
    errors = whole.errors + knock_out.errors
    if most_rebate > 0:
        no_touch = pricer(out.with_option(payoff=Cash()), min(share / most_rebate, _LOOSEST_NO_TOUCH), greeks)
        values += rebate * no_touch.values
        errors += np.abs(rebate) * no_touch.errors
    return Estimate(values, errors)
