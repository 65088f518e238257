"""calibrate(): from quotes to parameters, with what the quotes leave uncertain."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from experiments.calibration import diagnostics, misfit
from experiments.calibration.american import fit_as_european, fit_on_grids
from experiments.calibration.filters import Filters
from experiments.calibration.search import ParameterSpace, Solution, fit_vols
from experiments.calibration.selection import is_stale, usable
from experiments.calibration.vols import prices_near
from experiments.calibration.weights import WEIGHTS, weighted_fit
from experiments.quotes.meaning import Source, read_quotes
from experiments.quotes.quotes import Quotes
from fom import American, Market, Option, Put, implied_vol, price
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import POSITIVE, choice, instance, scalar
from fom.support.threads import one_blas_thread
from rom import Surrogate


@dataclass(frozen=True, eq=False)
class Fit:
    """What `calibrate` returns.

    `model` is the fitted `fom.Heston`, with a standard error for each parameter in `standard_errors`, by name.
    `quotes` are those that were used, and their `dropped` the others.
    `residuals` is model less market in implied vol for each, and `rmse_vol` their plain rms. An American quote's vol
    is the one at which the American option has its price.
    `method` says what priced the quotes, `seconds` is the time of the fit alone, and `warnings` what to doubt.
    `converged` is false if the fit stopped at its limit of steps.
    `weights` names those that were used: "auto" ends as "column" or as "near the money".
    """

    model: Heston
    standard_errors: Mapping[str, float]
    rmse_vol: float
    residuals: Vector
    quotes: Quotes
    method: str
    converged: bool
    seconds: float
    warnings: tuple[str, ...]
    weights: str = "column"

    @property
    def by_expiry(self) -> list[misfit.Expiry]:
        """Each expiry's `days`, count of `quotes` and `rmse_vol`, and at the money its `atm_vol` and `atm_residual`."""
        return misfit.by_expiry(self.quotes, self.residuals)

    @property
    def rmse_atm(self) -> float:
        """The rms over the expiries of the residual at the money. NaN if no quote is near the money."""
        return misfit.rmse_atm(self.by_expiry)

    @property
    def inside_bid_ask(self) -> float | None:
        """The share of the two-sided quotes whose model price lies between their sides. None if there are none."""
        quotes = self.quotes
        is_two_sided = ~np.isnan(quotes.bid)
        if not is_two_sided.any():
            return None
        prices = prices_near(quotes, quotes.vol + self.residuals)
        return float(np.mean(((quotes.bid <= prices) & (prices <= quotes.ask))[is_two_sided]))

    def summary(self) -> dict[str, Any]:
        """What fit.json holds."""
        counts = {"quotes_used": len(self.quotes), "quotes_dropped": len(self.quotes.dropped)}
        names = ("inside_bid_ask", "seconds", "standard_errors", "method", "converged", "warnings", "weights")
        return {
            **vars(self.model),
            "rmse_vol": self.rmse_vol,
            "rmse_atm": self.rmse_atm,
            **counts,
            **{name: getattr(self, name) for name in names},
            "first_expiry": self.quotes.first_expiry,
            "by_expiry": [expiry._asdict() for expiry in self.by_expiry],
        }


def calibrate(
    quotes: Quotes | Source | Iterable[Source],
    *,
    surrogates: Sequence[Surrogate] = (),
    fixed: Mapping[str, float] | None = None,
    feller: bool = False,
    weights: str = "auto",
    start: Heston | None = None,
    min_days: float | None = None,
    max_days: float | None = None,
    min_delta: float | None = None,
) -> Fit:
    """The parameters that best give the quotes, by least squares in implied vol.

    `quotes` comes from `read_quotes`, or is what that takes: a file, columns by name, or a list of these.
    `surrogates` are trained models from `rom.load`. They price the first rounds of the American quotes that they cover.
    `fixed` holds some parameters at given values, by name.
    `feller` keeps 2 kappa theta at or above sigma squared.
    `weights` weighs the squared residuals: "column" by the quotes' own weights, or equally if they have none; "equal";
    "vega", which is close to fitting prices; or "spread", by the inverse square of each quote's bid-ask spread.
    "auto" is "column", unless equal weights miss the vol at the money: it then weighs down the wings and the last days,
    with a warning.
    `start` is the one `fom.Heston` to search from. Without it, the start comes from the smiles.
    `min_days` and `max_days` leave out the quotes that expire sooner or later, and `min_delta`, such as 0.1, those
    further from the money on either side.

    The result is a `Fit`, whose `model` holds the parameters.
    """
    instance("start", start, Heston | None, "a Heston or None")
    instance("surrogates", surrogates, list | tuple, "a list of trained models from rom.load")
    for surrogate in surrogates:
        instance("surrogate", surrogate, Surrogate, "a trained model from rom.load")
    space = _space(fixed or {}, feller)
    choice("weights", weights, WEIGHTS)
    filters = Filters(min_days, max_days, min_delta)
    first = None if start is None else np.array([scalar(name, value) for name, value in vars(start).items()])
    quotes = quotes if isinstance(quotes, Quotes) else read_quotes(quotes)
    on_grids = bool(quotes.needs_grid.any())
    of_quotes = diagnostics.of_quotes(quotes)
    for doubt in of_quotes:  # before a refusal for too few quotes, which this would explain
        warn_caller(doubt)
    source = quotes.file[0] if len(quotes) else "the quotes"

    with one_blas_thread():
        _warm_up(on_grids)
        began = time.perf_counter()
        quotes = filters.by_days(quotes)
        quotes = filters.by_delta(usable(quotes) if quotes.needs_grid.any() else quotes)
        _require_enough(source, quotes, space, filters)
        fit = fit_as_european if quotes.needs_grid.any() else fit_vols
        weighted = weighted_fit(quotes, weights, partial(fit, quotes, space=space, start=first))
        found, weight, method = weighted.found, weighted.weight, "fourier"
        if quotes.needs_grid.any():
            found, weight, method = fit_on_grids(quotes, weight, space, found, surrogates)
            quotes, weight, found = _without_stale(quotes, weight, found)
        seconds = time.perf_counter() - began
        errors, of_fit = diagnostics.of_fit(quotes, weight, space, found, weighted.name)
    for doubt in (*weighted.warnings, *of_fit):
        warn_caller(doubt)
    return Fit(
        model=Heston(*found.parameters),
        standard_errors=errors,
        rmse_vol=misfit.rms(found.residuals),
        residuals=found.residuals,
        quotes=quotes,
        method=method,
        converged=found.converged,
        seconds=seconds,
        warnings=(*quotes.warnings, *of_quotes, *weighted.warnings, *of_fit),
        weights=weighted.name,
    )


def _require_enough(source: str, quotes: Quotes, space: ParameterSpace, filters: Filters) -> None:
    if len(quotes) < space.free.sum():
        remedy = f"Loosen {' or '.join(filters.given)}" if filters.given else "Add quotes"
        raise ValueError(
            f"{source}: {len(quotes)} quotes can be used and {len(quotes.dropped)} cannot, but "
            f"{space.free.sum()} parameters are free. {remedy}, or fix parameters with --fix."
        )


def _without_stale(quotes: Quotes, weight: Vector, found: Solution) -> tuple[Quotes, Vector, Solution]:
    """They had next to no weight, and would only spoil the figures."""
    kept = ~is_stale(quotes, found.residuals)
    by_quote = ("vols", "residuals", "jacobian", "is_unresolved")
    found = found._replace(**{name: getattr(found, name)[kept] for name in by_quote})
    quotes = quotes.without(~kept, "it is in the money and far from the fit, so it is taken to be stale.")
    return quotes, weight[kept] / weight[kept].mean(), found


@cache
def _warm_up(on_grids: bool) -> None:
    """Loading libraries and compiled loops is no part of a fit's time."""
    import scipy.optimize  # noqa: F401

    model = Heston(v0=0.04, kappa=1.0, theta=0.04, sigma=0.5, rho=-0.5)
    market = Market(1.0, rate=0.05)
    put = Option(Put(1.0), 1.0, American()) if on_grids else Option(Put(1.0), 1.0)
    price(Option(Put(1.0), 1.0), model, market)
    implied_vol(price(put, model, market, tol=0.1).value, put, market)


def _space(fixed: Mapping[str, float], feller: bool) -> ParameterSpace:
    values = {choice("fixed parameter", name, PARAMETERS): scalar(name, value) for name, value in fixed.items()}
    model = Heston(**dict.fromkeys(PARAMETERS, 1.0) | values)
    if len(values) == len(PARAMETERS):
        raise ValueError("All five parameters are fixed, which leaves nothing to fit. Use price with them.")
    if model.kappa == model.sigma == 0:
        raise ValueError("kappa and sigma are both fixed at 0, which leaves Black-Scholes. Free one of them.")
    if feller:
        for name in ("kappa", "theta", "sigma"):
            scalar(f"with Feller's condition, {name}", getattr(model, name), POSITIVE)
        if {"kappa", "theta", "sigma"} <= values.keys() and 2 * model.kappa * model.theta < model.sigma**2:
            raise ValueError("The fixed kappa, theta and sigma break Feller's condition. Free one of them.")
    return ParameterSpace(values, feller)
