"""Whether a file's prices are in the strike's currency: they may be in coins, in cents, or be vols."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from experiments.io.columns import Columns
from experiments.quotes.meaning.listing import Listing
from experiments.quotes.meaning.parity import pairs_by_expiry, theil_sen_line
from experiments.quotes.meaning.quoted import prices_or_vols, stated_vols
from fom.black import black_call, implied_deviation
from fom.support.arrays import Vector
from fom.support.caller import warn_caller

_LEAST_COMPARED = 3  # quotes: fewer show no common factor
_LEAST_PRICE = 1e-3  # of the forward: below it a tick spoils a ratio of prices
_LEAST_FACTOR = 1.2  # nearer to 1, another rate or day count could be the cause
# A factor is common if the middle half of the ratios spans less than this share of its logarithm, or of e squared's.
_FACTOR_SCATTER = 0.15
_LARGEST_LOG = 2.0
_SLOPE_FACTOR = 3.0  # call less put falls by about 1 a strike: beyond this factor no discount explains it
_SAME_FACTOR = 1.25  # two factors within this of one another are taken to be one
_LEAST_SPOT = 2.0  # nearer to 1, prices in units of the underlying look like any others
_VOLS_APART = 0.2  # relative, in the median: vendors' other forwards and models do far less
_LEAST_LIKELY_VOL = 0.005  # at the money
_LEAST_COIN_VOL = 0.1
_NEAREST = 5  # quotes that stand for the money
_DEEP = 0.1  # in the money, over the strike
_IN_THE_MONEY = 0.02
_STALE_SHARE = 0.9  # of its intrinsic value: a stale price still reaches this
_MOST_WITHIN = 0.8  # of the prices, once they are in the right units
_MOST_WRONG_WAY = 0.3  # of the steps from one strike to the next


class Known(NamedTuple):
    is_coin: bool
    in_underlying: bool  # the user says that the prices are in units of the underlying
    are_prices: bool  # the user says that they are not vols


class _Factor(NamedTuple):
    """By which the prices exceed those in the strike's currency."""

    size: float
    evidence: str


def settle(listing: Listing, columns: Columns, names: tuple[str, ...], known: Known) -> None:
    """Convert prices in units of the underlying, and refuse those in any other. `names` are their columns."""
    source = columns.table.source
    is_vouched_for = any(name in columns.reading.units for name in names)
    may_be_vols = len(names) > 1 and not known.are_prices
    forward = _rough_forwards(listing)
    vols = stated_vols(columns)
    if known.in_underlying or (not is_vouched_for and _in_underlying(listing, forward, vols, known, may_be_vols)):
        money = np.where(listing.spot > 0, listing.spot, forward)
        listing.fail(~(money > 0), "its price is in units of the underlying, which needs a spot. Give --spot.")
        listing.low = listing.low * money
        listing.high = listing.high * money
        if not (known.in_underlying or known.is_coin):
            warn_caller(
                f"{source}: the prices are read as units of the underlying, and multiplied by the spot. "
                f"To read them as they stand, add {_unit_flags(names, 'fraction')}."
            )
    factor = None if is_vouched_for else _factor_by_vols(listing, forward, vols)
    if factor is None and may_be_vols and not _look_like_prices(listing):
        raise prices_or_vols(columns, has_payoffs=True)
    if factor is None and not is_vouched_for:
        factor = _factor_by_pairs(listing)
    if factor is not None:
        raise _other_units(source, names, factor, has_vols=bool((vols > 0).any()))
    _warn_of_doubts(listing, forward, vols, columns)


def _unit_flags(names: tuple[str, ...], unit: str) -> str:
    return " ".join(f"--unit {name}={unit}" for name in names)


def _other_units(source: str, names: tuple[str, ...], factor: _Factor, has_vols: bool) -> ValueError:
    remedies = ["Fit the vols with --use implied-vol."] if has_vols else []
    if _agree(factor.size, 100):
        remedies.append(f"If the prices are in cents, or for 100 shares, add {_unit_flags(names, 'percent')}.")
    else:
        remedies.append("To fit the prices, convert them to the strike's currency, for one unit of the underlying.")
    return ValueError(
        f"{source}: the prices are about {factor.size:.3g} times {factor.evidence}, so they are in other units than "
        f"the strikes. {' '.join(remedies)} To read them as they stand, add {_unit_flags(names, 'fraction')}."
    )


def _agree(first: float, second: float) -> bool:
    return bool(1 / _SAME_FACTOR < first / second < _SAME_FACTOR)


def _rough_forwards(listing: Listing) -> Vector:
    """Good enough to judge units by. Call less put is 0 at the forward in any units, and near it if American."""
    forward = replace(listing, rate=np.nan_to_num(listing.rate)).carried()
    forward = np.where(listing.forward > 0, listing.forward, forward)
    for pairs in pairs_by_expiry(listing, listing.sound):
        line = theil_sen_line(pairs)
        if line.discount > 0 and pairs.strikes.min() <= line.forward <= pairs.strikes.max():
            forward[pairs.rows] = line.forward
    return np.where(listing.sound & (forward > 0), forward, np.nan)


def _intrinsic(listing: Listing, forward: Vector) -> Vector:
    return np.maximum(listing.sign * (forward - listing.strike), 0.0)


def _discounts(listing: Listing) -> Vector:
    return np.exp(-np.nan_to_num(listing.rate) * listing.maturity)


def _own_vols(listing: Listing, forward: Vector) -> Vector:
    """Those of the prices out of the money, as if European; NaN for the others."""
    vols = np.full(len(listing), np.nan)
    rows = np.flatnonzero(_intrinsic(listing, forward) == 0)
    time_value = (listing.mid / _discounts(listing))[rows]
    vols[rows] = implied_deviation(time_value, forward[rows], listing.strike[rows]) / np.sqrt(listing.maturity[rows])
    return vols


def _vol_at_the_money(listing: Listing, forward: Vector) -> float:
    vols = _own_vols(listing, forward)
    rows = np.flatnonzero(vols > 0)
    nearest = rows[np.argsort(np.abs(np.log(listing.strike / forward))[rows])[:_NEAREST]]
    return float(np.median(vols[nearest])) if len(nearest) else np.nan


def _in_underlying(listing: Listing, forward: Vector, vols: Vector, known: Known, may_be_vols: bool) -> bool:
    is_known = forward > 0
    if not is_known.any() or (money := float(np.median(forward[is_known]))) < _LEAST_SPOT:
        return False
    if factor := _factor_by_pairs(listing) or _factor_by_vols(listing, forward, vols):
        return _agree(factor.size, 1 / money)
    if may_be_vols and not known.is_coin:
        return False
    intrinsic = _intrinsic(listing, forward)
    converted = listing.mid * forward
    fits = (_STALE_SHARE * intrinsic <= converted) & (converted < np.maximum(forward, listing.strike))
    if fits[is_known].mean() < _MOST_WITHIN:
        return False
    in_the_money = intrinsic > _IN_THE_MONEY * listing.strike
    if in_the_money.sum() >= _LEAST_COMPARED:
        return bool(np.median((listing.mid / intrinsic)[in_the_money]) < 1 / _LEAST_SPOT)
    return known.is_coin and _vol_at_the_money(listing, forward) < _LEAST_COIN_VOL


def _factor_by_vols(listing: Listing, forward: Vector, vols: Vector) -> _Factor | None:
    """Wrong vols would move the prices in and out of the money by very different factors."""
    low = np.minimum(forward, listing.strike)
    high = np.maximum(forward, listing.strike)
    expected = _discounts(listing) * (_intrinsic(listing, forward) + black_call(low, high, vols**2 * listing.maturity))
    logs = np.log(listing.mid / expected)[expected > _LEAST_PRICE * forward]
    if len(logs) < _LEAST_COMPARED:
        return None
    lower, median, upper = np.quantile(logs, [0.25, 0.5, 0.75])
    is_common = upper - lower < _FACTOR_SCATTER * min(abs(median), _LARGEST_LOG)
    if not is_common or abs(median) < np.log(_LEAST_FACTOR):
        return None
    return _Factor(float(np.exp(median)), "those that the file's own vols give")


def _factor_by_pairs(listing: Listing) -> _Factor | None:
    lines = [(theil_sen_line(pairs), pairs.strikes) for pairs in pairs_by_expiry(listing, listing.sound)]
    slopes = [line.discount for line, strikes in lines if strikes.min() <= line.forward <= strikes.max()]
    if 2 * len(slopes) <= len(lines):
        return None
    slope = float(np.median(slopes))
    if not slope > 0 or 1 / _SLOPE_FACTOR < slope < _SLOPE_FACTOR:
        return None
    return _Factor(slope, "those that put-call parity allows")


def _look_like_prices(listing: Listing) -> bool:
    """A call's price falls with the strike and a put's rises, and neither is far below its payoff. Vols do not."""
    rows = np.flatnonzero(listing.sound)
    keys = [listing.sign[rows], listing.maturity[rows], listing.day[rows]]
    order = np.lexsort([listing.strike[rows], *keys])
    is_step = np.all([np.diff(column[order]) == 0 for column in keys], axis=0)
    rows = rows[order]
    is_step &= np.diff(listing.strike[rows]) > 0
    is_wrong_way = is_step & (listing.sign[rows][1:] * np.diff(listing.mid[rows]) > 0)
    intrinsic = _intrinsic(listing, np.fmax(listing.spot, listing.forward))
    is_deep = (intrinsic > _DEEP * listing.strike) & listing.sound
    is_far_below = is_deep & (listing.high < _DEEP * intrinsic)
    # Each count allows for one stray quote.
    slope_fits = is_wrong_way.sum() <= _MOST_WRONG_WAY * is_step.sum() + 1
    level_fits = is_far_below.sum() <= is_deep.sum() / 2 + 1
    return slope_fits and level_fits


def _warn_of_doubts(listing: Listing, forward: Vector, vols: Vector, columns: Columns) -> None:
    source = columns.table.source
    own = _own_vols(listing, forward)
    is_compared = (own > 0) & (vols > 0) & (listing.mid > _LEAST_PRICE * forward)
    if is_compared.sum() >= _LEAST_COMPARED and np.median(np.abs(vols / own - 1)[is_compared]) > _VOLS_APART:
        warn_caller(
            f"{source}: the prices give vols of about {np.median(own[is_compared]):.1%}, but "
            f"{columns.title('implied_vol')} holds about {np.median(vols[is_compared]):.1%}. The prices are fitted, "
            "since vendors' vols are often wrong. Check the spot and the date, or fit the vols with --use implied-vol."
        )
    elif (vol := _vol_at_the_money(listing, forward)) < _LEAST_LIKELY_VOL:
        warn_caller(
            f"{source}: the prices give a vol of only {vol:.2%} near the money. If they are in units of the "
            "underlying, add --unit price=underlying."
        )
