"""The errors of a trained model's Greeks, for a strike of 1.

A Greek's error is the slope of the price's error. So it is that error at the point, over the distance in which it
changes. Validation measured this along the spot. Along the rest it is a share of the parameter's own size, or of
its range in the box if that is less: the model's nodes lie within that range, and its error turns between them.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fom.model import PARAMETERS, Heston
from fom.result import GREEK_ROWS, PRICE, outputs
from fom.support.arrays import Matrix, Number, Vector
from rom.options.trained.box import Points
from rom.options.trained.evaluation import takes_rates_exactly
from rom.options.trained.spec import Spec

# The factors were set on a dozen models, of all reducers and of wide and narrow boxes, to cover over 90% of their
# points. Larger ones would cover a few more, and overstate all the rest.
_OVER_MEAN = 3.0  # an error of delta or gamma, over the mean miss in validation
_ALONG_VOL = 3.5  # the vol is sqrt(v0)
_TWICE_ALONG_VOL = 40.0
_ALONG_MATURITY = 2.0
# In the box's range of a rate that the model has to learn. An exercise boundary moves with it.
_ALONG_RATE = 0.7
_ALONG_RATE_WITH_EXERCISE = 4.0


class _Roughness(NamedTuple):
    """The errors of delta and gamma over the price's, with the spot in units of its deviation at maturity."""

    slope: float
    curvature: float


_SMOOTHEST = _Roughness(slope=2.0, curvature=8.0)  # a validation on few draws may have been lucky
_UNMEASURED = _Roughness(slope=7.0, curvature=150.0)  # where it failed on a draw: the roughest of those models


def unit_errors(
    spec: Spec, validation: Mapping[str, Mapping[str, float]], kind: str, points: Points, error: Vector
) -> Matrix:
    """The price's `error`, and then a row for each Greek. `kind` names the payoff's entry in `validation`."""
    roughness = _roughness(spec, validation, kind)
    deviation = _deviation(points)
    vol_scale = _scale(np.sqrt(points["v0"]), np.sqrt(spec.box["v0"]))
    maturity = points["maturity"]
    delta = roughness.slope * error / deviation
    through_forward = maturity * (points["spot"] * delta + error)
    greeks = {
        "delta": delta,
        "gamma": roughness.curvature * error / deviation**2,
        "vega": _ALONG_VOL * error / vol_scale,
        "vanna": _ALONG_VOL * math.sqrt(roughness.curvature) * error / (deviation * vol_scale),
        "volga": _TWICE_ALONG_VOL * error / points["v0"],
        "time_decay": _ALONG_MATURITY * error / _scale(maturity, spec.box["maturity"]),
        "rate_rho": through_forward + _along_rate(spec, "rate", error),
        "dividend_rho": through_forward + _along_rate(spec, "dividend", error),
    }
    errors = np.empty((outputs(greeks=True), len(error)))
    errors[PRICE] = error
    for name, row in GREEK_ROWS.items():
        errors[row] = greeks[name]
    return errors


def _scale(size: Number, ends: Number) -> Number:
    low, high = ends
    return np.minimum(size, high - low) if high > low else size


def _deviation(points: Points) -> Number:
    """Of the spot at maturity, roughly."""
    model = Heston(*(points[name] for name in PARAMETERS))
    return points["spot"] * np.sqrt(model.total_variance(points["maturity"]))


def _roughness(spec: Spec, validation: Mapping[str, Mapping[str, float]], kind: str) -> _Roughness:
    typical_error = validation.get(kind, {}).get("median_error", math.nan)
    delta_miss = validation.get("delta", {}).get("mean", math.nan)
    gamma_miss = validation.get("gamma", {}).get("mean", math.nan)
    if not all(0 < figure < math.inf for figure in (typical_error, delta_miss, gamma_miss)):
        return _UNMEASURED
    if kind == "digital":  # which is a put's slope, so each of its derivatives is one higher than the one measured
        growth = gamma_miss / delta_miss
        delta_miss *= growth
        gamma_miss *= growth
    deviation = _deviation({name: 0.5 * (low + high) for name, (low, high) in spec.box.items()})
    return _Roughness(
        slope=max(_OVER_MEAN * delta_miss * deviation / typical_error, _SMOOTHEST.slope),
        curvature=max(_OVER_MEAN * gamma_miss * deviation**2 / typical_error, _SMOOTHEST.curvature),
    )


def _along_rate(spec: Spec, name: str, error: Vector) -> Number:
    """What a rho's error gains from learning that rate. Where the box fixes it, there is no such rho."""
    if takes_rates_exactly(spec) or name not in spec.box.varying:
        return 0.0
    low, high = spec.box[name]
    factor = _ALONG_RATE_WITH_EXERCISE if spec.family.american else _ALONG_RATE
    return factor * error / (high - low)
