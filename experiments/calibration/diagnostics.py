"""A fit's standard errors, from the Gauss-Newton covariance, and the warnings that its user should see.

    covariance = s² (Jᵀ W J)⁻¹,    s² = Σ weight residual² / (quotes - free parameters)

J is the Jacobian of the residuals, and W the diagonal of the weights, whose mean is 1.
"""

from typing import NamedTuple

import numpy as np

from experiments.calibration import misfit
from experiments.calibration.search import RHO, ParameterSpace, Solution
from experiments.quotes.quotes import HAS_A_TWIN, Quotes
from fom.model import PARAMETERS
from fom.support.arrays import Vector

QUOTE_NOISE = 2e-4  # in vol: the least that is assumed in judging whether a parameter is determined
TOLERABLE_MISS = 2.0  # in points at the money: Heston's best fits to real surfaces of an index come within it
NEAR_THE_MONEY = "near the money"  # the weights that "auto" turns to
_RHO_SIZE = 0.5  # against which its error is judged, as the others' are against their values
_LOOSE = 0.5  # a standard error above this share of its parameter's size leaves that undetermined
_LEAST_SINGULAR_VALUE = 1e-100  # an undetermined parameter gets a huge error, whose square is still finite
_SAME_EXPIRY = 1e-6  # in years
_MANY_OUTSIDE = 0.15  # of the quotes that have a price: stale ones alone rarely break the bounds so often
_POOR_FIT = 0.05  # an rms in vol: Heston fits real surfaces better, even with their one-day wings
_WINGS = 2.0  # deviations from the forward

_FAR_WINGS = "Most of that is far in the wings, where one tick is many points: leave them out, as with --min-delta 0.1"
_WRONG_FORWARD = "The spot, the rate or the dividends are probably wrong, or American quotes are taken as European"
_WRONG_UNITS = "The prices or vols are probably in other units, or the maturities are"
_CAUSES = {
    "v0": _WRONG_UNITS,
    "theta": "The expiries are probably too short to tell theta from kappa: fix one with --fix kappa=2",
    "kappa": "The quotes show no reversion that the model could follow: hold it with --fix kappa=2",
    "sigma": "Pennies in the wings, stale quotes or very short expiries are the likely cause: see smiles.png",
    "rho": "The smile is more lopsided than the model can be, or the forward is wrong: see smiles.png",
}


class Diagnostics(NamedTuple):
    standard_errors: dict[str, float]  # for independent residuals
    warnings: list[str]


def of_quotes(quotes: Quotes) -> list[str]:
    outside = sum("no-arbitrage" in item.reason for item in quotes.dropped)
    twins = sum(item.reason == HAS_A_TWIN for item in quotes.dropped)
    priced = len(quotes) + outside + twins
    if outside <= _MANY_OUTSIDE * priced:
        return []
    return [
        f"{outside:,} of {priced:,} prices lie outside the no-arbitrage bounds, so the rest are in doubt too. "
        f"{_WRONG_FORWARD}, or the prices are in other units. Check --spot, --rate, --dividends and --exercise."
    ]


def of_fit(quotes: Quotes, weight: Vector, space: ParameterSpace, found: Solution, weights: str) -> Diagnostics:
    free = [name for name in PARAMETERS if name not in space.fixed]
    sizes = found.parameters.copy()
    sizes[RHO] = _RHO_SIZE
    by_sizes = found.jacobian.copy()
    by_sizes[:, RHO] *= _RHO_SIZE
    scaled = np.sqrt(weight)[:, None] * by_sizes[:, space.free]
    _, singular_values, directions = np.linalg.svd(scaled, full_matrices=False)
    # Each free parameter's standard error, over its size, for a unit of noise in the vols.
    by_noise = np.linalg.norm(directions / np.maximum(singular_values, _LEAST_SINGULAR_VALUE)[:, None], axis=0)
    if weights == NEAR_THE_MONEY:  # the quotes that are weighed down add nothing: Kish's effective sample size
        by_noise *= np.sqrt(np.mean(weight**2))
    degrees_of_freedom = max(len(quotes) - len(free), 1)
    noise = np.sqrt(weight @ found.residuals**2 / degrees_of_freedom)
    errors = dict.fromkeys(PARAMETERS, 0.0) | dict(zip(free, (noise * by_noise * sizes[space.free]).tolist()))

    warnings = []
    loose = [name for name, share in zip(free, max(noise, QUOTE_NOISE) * by_noise) if share > _LOOSE]
    levels = [name for name in free if name in ("v0", "kappa", "theta")]
    is_single = np.ptp(quotes.maturity) < _SAME_EXPIRY and len(levels) > 1
    if is_single or loose:
        names = ", ".join(name for name in free if name in loose or (is_single and name in levels))
        cause = "A single expiry" if is_single else "The quotes"
        warnings.append(f"{cause} cannot determine {names}. Add expiries or strikes, or fix a parameter with --fix.")
    for name in space.at_edge(found.parameters):
        warnings.append(f"The fit ended on the bound of {name}, where standard errors do not hold. {_CAUSES[name]}.")
    if noise > _POOR_FIT:
        squares = weight * found.residuals**2
        is_far = np.abs(misfit.standardised_moneyness(quotes)) > _WINGS
        cause = _FAR_WINGS if squares[is_far].sum() > squares[~is_far].sum() else _WRONG_FORWARD
        warnings.append(f"The fit misses the quotes by {100 * noise:.0f} points of vol. {cause}.")
    worst = misfit.worst(misfit.by_expiry(quotes, found.residuals))
    if worst is not None and worst.miss > TOLERABLE_MISS:
        warnings.append(
            f"The fit misses the vol at the money: {worst.describe()}. See smiles.png. If the wings pull it away, "
            "leave them out, as with --min-delta 0.1; if the model cannot follow all the expiries, fit fewer, with "
            "--min-days and --max-days."
        )
    if not found.converged:
        warnings.append("The fit reached its limit of steps before it converged.")
    if unresolved := np.count_nonzero(found.is_unresolved & ~quotes.needs_grid):
        warnings.append(
            f"The model's time value is below 1e-12 of the strike for {unresolved} quotes. Their model vols are "
            "upper bounds, so rmse_vol is too low."
        )
    return Diagnostics(errors, warnings)
