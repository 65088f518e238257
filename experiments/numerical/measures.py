"""What several experiments measure in the same way."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.reference import Inputs
from fom import FiniteDifferences, Result, price, solve_fd

ADI_SCHEMES = ("douglas", "craig-sneyd", "modified-craig-sneyd", "hundsdorfer-verwer")
HESTON_CONDITIONS: dict[str, Any] = {"far_slope": 1.0, "far_variance": "spot"}  # his own, for a call
ORDER_SLACK = 0.2  # from theory: what terms of higher order leave on grids that take seconds


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def largest(values: np.ndarray) -> float:
    return float(np.abs(values).max())


def fitted_order(errors: Sequence[float], sizes: Sequence[float]) -> float:
    slope, _ = np.polyfit(np.log(sizes), np.log(errors), 1)
    return float(-slope)


def order_of_three(solutions: Sequence[np.ndarray]) -> float:
    """From the two changes between solutions that are each twice as fine, which leaves out any error they share."""
    coarse, middle, fine = solutions
    return float(np.log2(rms(middle - coarse) / rms(fine - middle)))


def by_fourier(inputs: Inputs, spots: Any, variances: Any, greeks: bool = False) -> Result:
    """The exact values at these points, which broadcast."""
    option, model, market = inputs
    return price(option, replace(model, v0=variances), replace(market, spot=spots), greeks=greeks)


def quantities(result: Result) -> dict[str, np.ndarray]:
    return {"price": result.value, **vars(result.greeks)}


def stable_prices(inputs: Inputs, settings: FiniteDifferences, spots: np.ndarray) -> np.ndarray:
    """At these spots and v0. They are infinite where the solver finds that its solution has blown up."""
    _, model, _ = inputs
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        found = solve_fd(*inputs, settings).at(spots, model.v0)
    has_blown_up = any("blown up" in str(warning.message) for warning in caught)
    return np.where(has_blown_up, np.inf, found)


def explicit_steps(inputs: Inputs, settings: FiniteDifferences) -> int:
    """The fewest that keep within the explicit scheme's bound on this grid."""
    option, _, _ = inputs
    # The bound is the grid's own, so one step of a stable scheme finds it.
    bound = solve_fd(*inputs, replace(settings, scheme="douglas", steps=1, damping=1)).explicit_bound
    return int(option.maturity / bound) + 1


def column(rows: Sequence[dict[str, Any]], name: str, **wanted: Any) -> list[Any]:
    """The entries under `name`, of the rows that have the `wanted` values."""
    return [row[name] for row in rows if all(row[key] == value for key, value in wanted.items())]


def verdict(agrees: bool) -> str:
    return "agrees" if agrees else "disagrees"
