"""The Black-Scholes formula."""

import numpy as np

from fom.arrays import Number


def black_call(forward: Number, strike: Number, total_variance: Number) -> Number:
    """The undiscounted price of a call."""
    from scipy.special import ndtr

    deviation = np.sqrt(total_variance) + 1e-150
    d = np.log(forward / strike) / deviation + 0.5 * deviation
    return forward * ndtr(d) - strike * ndtr(d - deviation)
