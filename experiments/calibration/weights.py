"""How much each squared residual counts.

Least squares in vol gives a quote of one tick, whose vol may be 100 points too high, the same say as one at the money.
So "auto" checks the plain fit at the money, and where it misses, fits again with weights that taper in the wings and
over the last days.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.calibration import misfit
from experiments.calibration.diagnostics import NEAR_THE_MONEY, QUOTE_NOISE, TOLERABLE_MISS
from experiments.calibration.search import Solution
from experiments.calibration.selection import grid_weights
from experiments.quotes.quotes import Quotes
from fom.support.arrays import Vector

WEIGHTS = ("auto", "column", "equal", "vega", "spread")
_SOUND_MISS = 1.0  # in points at the money: a plain fit within it is not tried again
# The factors by which tapering must cut rmse_atm to be kept. Any smile that is not quite Heston's gains about three, at
# the wings' cost. So a tolerable fit gives way only to a gain that shows the wings to be noise.
_GAIN_OVER_TOLERABLE = 5.0
_GAIN_OVER_POOR = 1.2
_LAST_DAYS_POWER = 4  # a week then counts a sixteenth, and a day next to nothing
_LEAST_WEIGHT = 1e-12  # above 0, so that every expiry has a weighted mean


class Weighted(NamedTuple):
    found: Solution
    weight: Vector
    name: str  # of the weights that were used
    warnings: tuple[str, ...] = ()


def weighted_fit(quotes: Quotes, name: str, fit: Callable[[Vector], Solution]) -> Weighted:
    """`fit` takes the weights. Under "auto", a file's own weights are the user's choice, and stay."""
    weight = _weights(quotes, name)
    plain = Weighted(fit(weight), weight, "column" if name == "auto" else name)
    if name != "auto" or np.ptp(quotes.weight) > 0:
        return plain
    before = misfit.by_expiry(quotes, plain.found.residuals)
    worst = misfit.worst(before)
    if worst is None or worst.miss <= _SOUND_MISS:
        return plain

    taper = _taper(quotes)
    weight = _with_mean_one(weight * taper)
    found = fit(weight)
    after = misfit.by_expiry(quotes, found.residuals)
    gain = _GAIN_OVER_TOLERABLE if worst.miss <= TOLERABLE_MISS else _GAIN_OVER_POOR
    if gain * misfit.rmse_atm(misfit.judged(after)) > misfit.rmse_atm(misfit.judged(before)):
        return plain
    warning = (
        f"Equal weights miss the vol at the money: {worst.describe()}. So quotes in the wings and of the last days are "
        "weighed down. rmse_vol still counts them in full: judge the fit by rmse_atm. For equal weights, add "
        "--weights equal."
    )
    return Weighted(found, weight, NEAR_THE_MONEY, (warning,))


def _weights(quotes: Quotes, name: str) -> Vector:
    if name == "spread" and np.isnan(quotes.spread).any():
        raise ValueError("weights is 'spread', but that needs a bid and an ask for every quote. Use --weights vega.")
    weight = np.ones(len(quotes)) if name == "equal" else quotes.weight
    if name == "vega":
        weight = weight * (quotes.vega / quotes.spot) ** 2
    if name == "spread":
        weight = weight / np.maximum(quotes.spread, QUOTE_NOISE) ** 2
    return _with_mean_one(weight * grid_weights(quotes))


def _taper(quotes: Quotes) -> Vector:
    """exp(-z²) at z deviations from the forward, as the square of vega fades, and less again over the last days."""
    taper = np.exp(-(misfit.standardised_moneyness(quotes) ** 2))
    days = misfit.days_of(quotes)
    if days.max() > misfit.LAST_DAYS:
        taper *= np.minimum(days / misfit.LAST_DAYS, 1.0) ** _LAST_DAYS_POWER
    return np.maximum(taper, _LEAST_WEIGHT)


def _with_mean_one(weight: Vector) -> Vector:
    return weight / weight.mean()
