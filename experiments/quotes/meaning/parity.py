"""The implied forward and discount, from put-call parity by Theil-Sen regression (Theil, 1950; Sen, 1968).

    call - put = discount (forward - strike)

Over one expiry's strikes that is a line. Its slope is the median of the slopes between pairs of strikes, so that stale
quotes do no harm. American options obey only bounds, which check a forward but cannot give one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.quotes.meaning.listing import Listing
from fom.support.arrays import Vector, groups
from fom.support.caller import warn_caller

_MOST_PAIRS = 60  # those nearest the money, which are the freshest
_AMERICAN_PAIRS = 5  # fewer, since early exercise soon takes over in the money
_DISCOUNT_NOISE = 0.02  # in its logarithm: what wide quotes can do to a short expiry's
_HIGHEST_RATE = 0.5
_USUAL_RATES = (-0.02, 0.25)
_MANY_ABSURD = 0.25  # of the expiries: wide quotes may spoil one or two
_RATE_NOISE = 0.003  # in the discount: a tick over a few strikes
_FORWARD_TOLERANCE = 0.003  # relative: about what the spot moves while a chain is saved


class Pairs(NamedTuple):
    """Those of one expiry on one date, nearest the money first."""

    rows: Vector  # all of that expiry's, paired or not
    strikes: Vector
    differences: Vector  # call less put


class ParityLine(NamedTuple):
    forward: float
    discount: float


def pairs_by_expiry(listing: Listing, among: Vector) -> Iterator[Pairs]:
    rows = np.flatnonzero(among & listing.sound & ~listing.in_vol)
    sign = listing.sign
    mid = listing.mid
    for group in groups([listing.maturity[rows], listing.day[rows], listing.market[rows]], len(rows)):
        own = rows[group]
        calls = own[sign[own] > 0]
        puts = own[sign[own] < 0]
        strikes, i, j = np.intersect1d(listing.strike[calls], listing.strike[puts], return_indices=True)
        differences = mid[calls[i]] - mid[puts[j]]
        nearest = np.argsort(np.abs(differences))[:_MOST_PAIRS]
        if len(strikes) > 1:
            yield Pairs(own, strikes[nearest], differences[nearest])


def theil_sen_line(pairs: Pairs) -> ParityLine:
    """Only slopes that span a third of the strikes or more count.

    For 60 pairs it takes 0.09 ms. scipy's `theilslopes` counts every slope, is as accurate, and takes 0.45 ms.
    """
    order = np.argsort(pairs.strikes)
    strikes = pairs.strikes[order]
    differences = pairs.differences[order]
    i, j = np.triu_indices(len(order), max(len(order) // 3, 1))
    discount = np.median((differences[i] - differences[j]) / (strikes[j] - strikes[i]))
    return ParityLine(float(np.median(strikes + differences / discount)), float(discount))


def is_plausible(line: ParityLine, maturity: float) -> bool:
    return line.forward > 0 and bool(abs(np.log(line.discount)) < _DISCOUNT_NOISE + _HIGHEST_RATE * maturity)


def fill_in_forwards(listing: Listing) -> None:
    """European pairs give each expiry the rate or the forward that it lacks, and check those that it has."""
    carried = listing.carried()
    misses = []
    implied_discounts = {}
    for pairs in pairs_by_expiry(listing, ~listing.american):
        rows = pairs.rows
        line = theil_sen_line(pairs)
        maturity = listing.maturity[rows[0]]
        lacks_rate = np.isnan(listing.rate[rows])
        lacks_forward = np.isnan(listing.forward[rows]) & ~(carried[rows] > 0)
        if lacks_rate.any() and line.discount > 0:
            implied_discounts[rows[0]] = line.discount
        if is_plausible(line, maturity):
            listing.rate[rows[lacks_rate]] = -np.log(line.discount) / maturity
            listing.forward[rows[lacks_forward]] = line.forward
        is_carried = np.isnan(listing.forward[rows[0]]) and carried[rows[0]] > 0
        if is_carried and abs(line.forward / carried[rows[0]] - 1) > _FORWARD_TOLERANCE:
            misses.append((maturity, rows[0], line.forward))
    _warn_of_absurd_rates(listing, implied_discounts)
    if misses:
        maturity, row, implied = max(misses)
        warn_caller(
            f"{listing.file[row]}: at maturity {maturity:.3g}, spot, rate and dividend give a forward of "
            f"{carried[row]:.6g}, but the call-put pairs give {implied:.6g}{_and_others(len(misses))}. "
            "Check them, or leave the rate out."
        )


def _warn_of_absurd_rates(listing: Listing, discounts: dict[int, float]) -> None:
    """Early exercise steepens call less put, as a negative rate would. `discounts` is by a row of each expiry."""
    rows = np.array(list(discounts), dtype=int)
    maturity = listing.maturity[rows]
    rates = -np.log(list(discounts.values())) / maturity
    excess = np.abs(rates - np.clip(rates, *_USUAL_RATES)) * maturity
    is_absurd = excess > _RATE_NOISE
    if is_absurd.any() and is_absurd.mean() >= _MANY_ABSURD:
        worst = excess.argmax()
        warn_caller(
            f"{listing.file[rows[worst]]}: at maturity {maturity[worst]:.3g}, the call-put pairs imply a rate of "
            f"{rates[worst]:.1%}. American quotes that are taken as European do that: if they are, give --exercise "
            "american with --rate. If not, check the expiries, or give --rate."
        )


def check_american_pairs(listing: Listing) -> None:
    """Early exercise leaves only bounds: call less put lies from the prepaid forward less K to S less K discounted."""
    carried = np.where(np.isnan(listing.forward), listing.carried(), listing.forward)
    misses = []
    for pairs in pairs_by_expiry(listing, listing.american & (carried > 0)):
        row = pairs.rows[0]
        strikes = pairs.strikes[:_AMERICAN_PAIRS]
        differences = pairs.differences[:_AMERICAN_PAIRS]
        discount = np.exp(-listing.rate[row] * listing.maturity[row])
        prepaid = discount * carried[row]
        below = np.median(min(prepaid, listing.spot[row]) - max(discount, 1) * strikes - differences)
        above = np.median(differences - max(prepaid, listing.spot[row]) + min(discount, 1) * strikes)
        if max(below, above) > _FORWARD_TOLERANCE * listing.spot[row]:
            misses.append((listing.maturity[row], row, "lower" if below > above else "higher"))
    if misses:
        maturity, row, direction = max(misses)
        warn_caller(
            f"{listing.file[row]}: at maturity {maturity:.3g}, spot, rate and dividends give a forward of "
            f"{carried[row]:.6g}, but the calls and puts need a {direction} one{_and_others(len(misses))}. "
            "Check --spot and --rate, and give the dividends with --dividends FILE or a yield with --dividend."
        )


def _and_others(misses: int) -> str:
    return f", and {misses - 1} shorter expiries disagree too" if misses > 1 else ""
