"""Weights that fade away from where options are traded, for an inner product in which to reduce a model."""

import math
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Number

# A sharper weight spends fewer modes on the far field, but makes the reduced systems less stable.
_FADING_POWER_IN_X = 2  # of 1 + (x / one deviation)^2
_FADING_POWER_IN_V = 3
_FADING_VARIANCE = 1.6  # of the level
_LAYER_POWER = 2  # with it, the built-in call and butterfly err a quarter less at 40 modes


class TradedRegion(NamedTuple):
    level: float  # the highest v0 or theta
    maturity: float
    centre: float = 0.0  # in log spot

    def in_log_spot(self, x: Number) -> Number:
        deviation = math.sqrt(self.level * self.maturity)
        return (1 + np.square((x - self.centre) / deviation)) ** -_FADING_POWER_IN_X

    def in_variance(self, v: Number) -> Number:
        return (1 + v / (_FADING_VARIANCE * self.level)) ** -_FADING_POWER_IN_V

    def between_layers(self, v: Number) -> Number:
        """A further factor for a domain cut off at both ends of the variance, whose layers there matter to no price."""
        return v / (v + self.level) * (1 + v / (_FADING_VARIANCE * self.level)) ** -_LAYER_POWER
