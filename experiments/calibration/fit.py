"""calibrate(): from quotes to parameters, with what the quotes leave uncertain."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.calibration.american import fit_american
from experiments.calibration.quotes import Quotes
from experiments.calibration.reading import Source, read_quotes
from experiments.calibration.residuals import Residuals, model_vols
from experiments.calibration.search import BOUNDS, Found, Space, minimise, own_start
from fom import American, Market, Option, Put, price
from fom.model import PARAMETERS, Heston
from fom.support.arrays import Vector
from fom.support.caller import warn_caller
from fom.support.checks import POSITIVE, choice, instance, scalar
from fom.support.threads import one_thread
from rom import Surrogate

WEIGHTS = ("column", "equal", "vega", "spread")
_QUOTE_NOISE = 2e-4  # in vol: the least that is assumed in judging whether a parameter is determined


@dataclass(frozen=True, eq=False)
class Fit:
    """`residuals` is model less market in vol, one for each of `quotes`; `rmse_vol` is their plain rms."""

    model: Heston
    standard_errors: Mapping[str, float]
    rmse_vol: float
    residuals: Vector
    quotes: Quotes
    method: str
    converged: bool
    seconds: float
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        counts = {"quotes_used": len(self.quotes), "quotes_dropped": len(self.quotes.dropped)}
        others = ("seconds", "standard_errors", "method", "converged", "warnings")
        return {**vars(self.model), "rmse_vol": self.rmse_vol, **counts, **{name: vars(self)[name] for name in others}}


def calibrate(
    quotes: Quotes | Source | Iterable[Source],
    *,
    surrogates: Sequence[Surrogate] = (),
    fixed: Mapping[str, float] | None = None,
    feller: bool = False,
    weights: str = "column",
    start: Heston | None = None,
) -> Fit:
    """Least squares in implied vol. `quotes` comes from `read_quotes`, or is what that takes.

    `weights` is "column" (the quotes' own, else equal), "equal", "vega" or "spread". Without `start`,
    several starting points guard against local minima.
    """
    instance("start", start, Heston | None, "a Heston or None")
    instance("surrogates", surrogates, list | tuple, "a list of trained models from rom.load")
    for surrogate in surrogates:
        instance("surrogate", surrogate, Surrogate, "a trained model from rom.load")
    space = _space(fixed or {}, feller)
    quotes = quotes if isinstance(quotes, Quotes) else read_quotes(quotes)
    if len(quotes) < space.free.sum():
        raise ValueError(
            f"{quotes.file[0]}: {len(quotes)} quotes can be used and {len(quotes.dropped)} cannot, but "
            f"{space.free.sum()} parameters are free. Add quotes, or fix parameters with --fix."
        )
    weight = _weights(quotes, choice("weights", weights, WEIGHTS))
    first = None if start is None else np.array([scalar(name, value) for name, value in vars(start).items()])
    with one_thread():
        _warm_up(quotes, surrogates)
        began = time.perf_counter()
        if quotes.american.any():
            found, method = fit_american(quotes, weight, space, first, surrogates)
        else:
            first = own_start(quotes, weight, space) if first is None else first
            found, method = minimise(Residuals(quotes), weight, space, first, 1e-8), "fourier"
        seconds = time.perf_counter() - began
    errors, doubts = _uncertainty(quotes, weight, space, found)
    for doubt in doubts:
        warn_caller(doubt)
    rmse, model = float(np.sqrt(np.mean(found.residuals**2))), Heston(*found.parameters)
    return Fit(model, errors, rmse, found.residuals, quotes, method, found.converged, seconds, tuple(doubts))


def _warm_up(quotes: Quotes, surrogates: Sequence[Surrogate]) -> None:
    """Loading libraries and compiled loops is no part of a fit's time."""
    import scipy.optimize  # noqa: F401

    model_vols(quotes.take(np.arange(1)), np.array([0.04, 1.0, 0.04, 0.5, -0.5]))
    if quotes.american.any():
        price(Option(Put(1.0), 1.0, American()), Heston(0.04, 1.0, 0.04, 0.5, -0.5), Market(1.0), tol=0.1)
        for surrogate in surrogates:
            surrogate.price(*surrogate.spec.family.contract({name: ends[1] for name, ends in surrogate.box.items()}))


def _space(fixed: Mapping[str, float], feller: bool) -> Space:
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
    return Space(values, feller, BOUNDS)


def _weights(quotes: Quotes, name: str) -> Vector:
    """Of the squared residuals, with a mean of 1."""
    if name == "spread" and np.isnan(quotes.spread).any():
        raise ValueError("weights is 'spread', but that needs a bid and an ask for every quote.")
    weight = np.ones(len(quotes)) if name == "equal" else quotes.weight
    if name == "vega":
        weight = weight * (quotes.vega / quotes.spot) ** 2
    if name == "spread":
        weight = weight / np.maximum(quotes.spread, _QUOTE_NOISE) ** 2
    return weight / weight.mean()


def _uncertainty(quotes: Quotes, weight: Vector, space: Space, found: Found) -> tuple[dict[str, float], list[str]]:
    """Standard errors for independent residuals, and what a user should doubt."""
    free = [name for name in PARAMETERS if name not in space.fixed]
    sizes = np.append(found.parameters[:4], 0.5)[space.free]
    _, values, right = np.linalg.svd(np.sqrt(weight)[:, None] * found.jacobian[:, space.free] * sizes, False)
    relative = np.linalg.norm(right / np.maximum(values, 1e-100)[:, None], axis=0)
    noise = np.sqrt(weight @ found.residuals**2 / max(len(quotes) - len(free), 1))
    errors = dict.fromkeys(PARAMETERS, 0.0) | dict(zip(free, (noise * relative * sizes).tolist()))

    loose = [name for name, size in zip(free, max(noise, _QUOTE_NOISE) * relative) if size > 0.5]
    level = [name for name in free if name in ("v0", "kappa", "theta")]
    single = np.ptp(quotes.maturity) < 1e-6 and len(level) > 1
    doubts = []
    if single or loose:
        names = ", ".join(name for name in free if name in loose or (single and name in level))
        cause = "A single expiry" if single else "The quotes"
        doubts.append(f"{cause} cannot determine {names}. Add expiries or strikes, or fix a parameter with --fix.")
    if edge := space.at_edge(found.parameters):
        doubts.append(f"The fit ended on the bound of {', '.join(edge)}, where standard errors do not hold.")
    if not found.converged:
        doubts.append("The fit reached its limit of steps before it converged.")
    if unresolved := np.count_nonzero(model_vols(quotes, found.parameters)[2] & ~quotes.american):
        doubts.append(
            f"The model's time value is below 1e-12 of the strike for {unresolved} quotes. Their model vols are "
            "upper bounds, so rmse_vol is a little low."
        )
    return errors, doubts
