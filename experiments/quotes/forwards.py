"""The forward that a spot, a rate and the dividends give, for rows as they are read and as they are fitted."""

from typing import TYPE_CHECKING

import numpy as np

from fom.curve import accrued
from fom.support.arrays import Vector

if TYPE_CHECKING:
    from experiments.quotes.meaning.listing import Listing
    from experiments.quotes.quotes import Quotes


def carried_forward(rows: "Quotes | Listing", pays_cash: Vector | bool = True) -> Vector:
    """At each row's maturity. The cash dividends count only in the rows of the mask `pays_cash`."""
    forward = rows.spot * np.exp((rows.rate - rows.dividend) * rows.maturity)
    for time, amount in rows.cash_dividends:
        until_paid = rows.rate * time
        if rows.curve is not None:
            until_paid = np.where(rows.on_curve, accrued(rows.curve, time), until_paid)
        growth = rows.rate * rows.maturity - until_paid - rows.dividend * (rows.maturity - time)
        forward -= np.where(pays_cash & (time <= rows.maturity), amount * np.exp(growth), 0.0)
    return forward
