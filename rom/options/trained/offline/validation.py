"""Hold-out validation on fresh draws: half of them set a model's `ErrorScale`, and the other half test it."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fom.contracts import Call, DigitalCall, Payoff
from fom.support.arrays import Matrix
from fom.systems.box import stretch
from rom.options.trained.box import Points, variants
from rom.options.trained.error_scale import ErrorScale, kind_of
from rom.options.trained.evaluation import Evaluator
from rom.options.trained.families import ABOVE, BELOW, Family
from rom.options.trained.offline.fitted import Fitted
from rom.options.trained.offline.labels import labels
from rom.options.trained.spec import Spec
from rom.options.trained.surrogate import Surrogate
from rom.running.solves import Solver

_POINTS_A_DRAW = 32  # they share one full solve, so they cost little, but they fail together
_STREAM = 1  # keeps these draws apart from those that training makes with the same seed
_STRIKE_GAP = 0.01  # of the spot, between the strikes of a spread or a butterfly


class _Misses(NamedTuple):
    """The model's absolute errors, and its indicator. Each has a row for each draw."""

    price: Matrix
    delta: Matrix
    gamma: Matrix
    indicator: Matrix


def draw(spec: Spec, seed: Iterable[int]) -> Points:
    """One parameter set, uniform in the box, at random spots and maturities. The options are alive."""
    rng = np.random.default_rng(list(seed))
    points: Points = {name: rng.uniform(*ends) for name, ends in spec.box.items()}
    low, high = spec.box["spot"]
    if spec.family.side == BELOW:
        low = max(low, points["barrier"])
    if spec.family.side == ABOVE:
        high = min(high, points["barrier"])
    points["spot"] = stretch(rng.random(_POINTS_A_DRAW), np.array([low, high]))
    points["maturity"] = stretch(rng.random(_POINTS_A_DRAW), np.array(spec.box["maturity"]))
    return points


def truth(family: Family, points: Points, target: float) -> Matrix:
    """For each kind of payoff: prices, deltas and gammas at one draw. No reducer enters, so all share these solves."""
    return np.array([labels(family, points, target, payoff, finer=True) for payoff in _payoffs(family)])


def validated(fitted: Fitted, solver: Solver) -> Surrogate:
    spec = fitted.spec
    arrays = {name: np.array(values, order="C") for name, values in fitted.arrays.items()}  # as a file gives them
    model = Evaluator(spec, arrays)
    draws = [draw(spec, (spec.seed, _STREAM, index)) for index in range(2 * spec.validation_draws)]
    solves = solver([partial(truth, spec.family, points, spec.target) for points in draws], "validating")
    exact_by_payoff = np.stack(list(solves), axis=1)
    scaling = slice(spec.validation_draws)
    testing = slice(spec.validation_draws, None)

    error_scales = {}
    report = {}
    for payoff, exact in zip(_payoffs(spec.family), exact_by_payoff):
        kind = kind_of(payoff)
        for_scaling = _misses(model, payoff, draws[scaling], exact[scaling])
        error_scales[kind] = ErrorScale.covering(for_scaling.price, for_scaling.indicator)
        misses = _misses(model, payoff, draws[testing], exact[testing])
        report[kind] = _summary(misses.price) | _coverage(error_scales[kind], misses)
        if payoff.pays_cash:
            continue
        report["delta"] = _summary(misses.delta)
        report["gamma"] = _summary(misses.gamma)
        above = np.array([points["spot"] > 1 for points in draws[testing]])
        if spec.family.american and above.any():
            report["price above the strike"] = _summary(misses.price[above])
    monotonicity, convexity = np.max([_arbitrage_violations(model, points) for points in draws[scaling]], axis=0)
    report["monotonicity breach"] = {"largest": float(monotonicity)}
    report["convexity breach"] = {"largest": float(convexity)}
    return Surrogate(spec, arrays, error_scales, report, fitted.training)


def _payoffs(family: Family) -> tuple[type[Payoff], ...]:
    """Each European put has its call's errors, by parity."""
    return (Call, DigitalCall) if family.is_vanilla else (family.payoff,)


def _misses(model: Evaluator, payoff: type[Payoff], draws: list[Points], exact: Matrix) -> _Misses:
    found = [model.with_greeks(payoff, points) for points in draws]
    price, delta, gamma, *_ = np.stack([one.values for one in found], axis=1)
    true_price, true_delta, true_gamma = exact.swapaxes(0, 1)
    return _Misses(
        price=np.abs(price - true_price),
        delta=np.abs(delta - true_delta),
        gamma=np.abs(gamma - true_gamma),
        indicator=np.array([one.indicator for one in found]),
    )


def _coverage(error_scale: ErrorScale, misses: _Misses) -> dict[str, float]:
    errors = np.nan_to_num(error_scale.errors(misses.indicator), nan=np.inf, posinf=np.inf)
    covered = np.count_nonzero(errors >= misses.price)
    return {"covered": float(covered / errors.size), "median_error": float(np.median(errors))}


def _summary(misses: Matrix) -> dict[str, Any]:
    return {"rms": float(np.sqrt(np.mean(misses**2))), "mean": float(misses.mean()), "largest": float(misses.max())}


def _arbitrage_violations(model: Evaluator, points: Points) -> tuple[float, float]:
    """The most that a spread, and a butterfly, falls below 0."""
    family = model.spec.family
    strikes = np.array([1 + gaps * _STRIKE_GAP * points["spot"] for gaps in (-1, 0, 1)])
    over_strike: list[str] = ["spot", "barrier"] if family.has_barrier else ["spot"]
    changes = [{name: points[name] / strike for name in over_strike} for strike in strikes]
    outside = [model.spec.box.outside(name, values) for change in changes for name, values in change.items()]
    inside = ~np.any(outside, axis=0)
    unit_prices = model.unit_prices(family.payoff, variants(points, changes)).values
    low, middle, high = strikes * unit_prices.reshape(strikes.shape)
    spread = middle - high if family.payoff is Call else high - middle
    butterfly = low - 2 * middle + high
    return np.max(-spread[inside], initial=0.0), np.max(-butterfly[inside], initial=0.0)
