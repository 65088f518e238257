"""The box of parameters that a model is trained on, and points in it. Spots and barriers are over the strike."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from fom.support.arrays import Matrix, Number, Vector, column
from fom.support.checks import CORRELATION, NOT_NEGATIVE, POSITIVE, Rule, choice, number
from fom.systems.box import Box

Points: TypeAlias = dict[str, Number]  # each a float or a flat array

STANDARD = {
    "kappa": (0.5, 5.0),
    "theta": (0.02, 0.25),
    "sigma": (0.1, 1.0),
    "rho": (-0.9, 0.0),
    "rate": (0.0, 0.08),
    "dividend": (0.0, 0.05),
    "v0": (0.01, 0.25),
    "maturity": (0.125, 2.0),
    "spot": (0.7, 1.3),
}
_RATE = Rule(lambda x: abs(x) <= 1, "it must lie between -1 and 1")
_RULES = {
    "kappa": NOT_NEGATIVE,
    "theta": NOT_NEGATIVE,
    "sigma": NOT_NEGATIVE,
    "rho": CORRELATION,
    "rate": _RATE,
    "dividend": _RATE,
    "v0": POSITIVE,
    "barrier": POSITIVE,
    "maturity": Rule(lambda x: (x >= 1e-3) & (x <= 30), "it must lie between 0.001 and 30 years"),
    "spot": Rule(lambda x: (x >= 0.05) & (x <= 20), "it is over the strike, and must lie between 0.05 and 20"),
}


def checked_ranges(ranges: Mapping[str, Number]) -> Box:
    """The box, with its parameters in the order that stored models rely on."""
    for name, ends in ranges.items():
        number(name, ends, _RULES[choice("parameter", name, _RULES)])
    return Box({name: ranges[name] for name in _RULES if name in ranges})


def size_of(points: Points) -> int:
    """The number of points, which is 1 if every parameter is a float."""
    return max((len(values) for values in points.values() if isinstance(values, np.ndarray)), default=1)


def take(points: Points, rows: Vector | slice) -> Points:
    """Some of the points. A parameter that they all share stays a float."""
    return {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in points.items()}


def stack(columns: Sequence[Number], size: int) -> Matrix:
    """A matrix of `size` rows, from columns that are each a float or a flat array."""
    out = np.empty((size, len(columns)))
    for place, values in enumerate(columns):
        out[:, place] = values
    return out


def variants(points: Points, changes: Sequence[Points]) -> Points:
    """The points once for each change, so that one evaluation serves a whole difference stencil."""
    size = size_of(points)
    repeated = dict(points)
    for name, values in points.items():
        if isinstance(values, np.ndarray) or any(name in change for change in changes):
            repeated[name] = np.concatenate([column(change.get(name, values), size) for change in changes])
    return repeated
