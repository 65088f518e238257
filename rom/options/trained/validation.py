"""Judging a trained model on fresh draws: half of them set its `error`, and the other half test it."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fom.contracts import Call, Payoff
from fom.support.arrays import Matrix, Vector
from fom.systems.box import stretch
from rom.options.trained.box import Points, variants
from rom.options.trained.evaluation import Evaluator
from rom.options.trained.labels import labels
from rom.options.trained.spec import Spec
from rom.options.trained.surrogate import Surrogate, kind_of
from rom.solves import Solver

POINTS_A_DRAW = 32
_COVERAGE = 0.985  # above the promised 95%, as the points of one draw fail together


def draw(spec: Spec, seed: Iterable[int]) -> Points:
    """One parameter set, uniform in the box, at random spots and maturities. The options are alive."""
    rng, box, side = np.random.default_rng(list(seed)), spec.box, spec.family.side
    points: Points = {name: rng.uniform(*ends) for name, ends in box.items()}
    low, high = box["spot"]
    ends = np.array(
        [max(low, points["barrier"]) if side < 0 else low, min(high, points["barrier"]) if side > 0 else high]
    )
    spots = stretch(rng.random(POINTS_A_DRAW), ends)
    return points | {"spot": spots, "maturity": stretch(rng.random(POINTS_A_DRAW), np.array(box["maturity"]))}


def _payoffs(spec: Spec) -> tuple[type[Payoff], ...]:
    return spec.family.payoffs[::2]  # each put has its call's errors, by parity


def truth(spec: Spec, seed: Vector) -> Matrix:
    """For each kind of payoff: prices, deltas and gammas at one draw."""
    return np.array([labels(spec.family, draw(spec, seed), spec.target, payoff, True) for payoff in _payoffs(spec)])


def validated(spec: Spec, arrays: Mapping[str, Matrix], solver: Solver) -> Surrogate:
    model = Evaluator(spec, arrays)
    seeds = [np.array([spec.seed, 1, index]) for index in range(2 * spec.validation_draws)]
    exact = np.array(list(solver([partial(truth, spec, seed) for seed in seeds], "validating")))
    draws, calibration, report = [draw(spec, seed) for seed in seeds], {}, {}
    for place, payoff in enumerate(_payoffs(spec)):
        found, indicators = zip(*(model.with_greeks(payoff, points) for points in draws))
        misses = np.abs(np.array(found)[:, :3] - exact[:, place]).swapaxes(0, 1)
        (first, second), (first_marks, second_marks) = np.split(misses, 2, axis=1), np.split(np.array(indicators), 2)
        floor = float(np.median(np.nan_to_num(first_marks))) + 1e-300
        factor = float(np.quantile(np.nan_to_num(first[0] / (first_marks + floor)), _COVERAGE))
        errors = np.nan_to_num(factor * (second_marks + floor), nan=np.inf, posinf=np.inf)
        calibration[kind_of(payoff)] = factor, floor
        report[kind_of(payoff)] = _summary(second[0]) | {
            "covered": float(np.mean(errors >= second[0])),
            "median_error": float(np.median(errors)),
        }
        if not payoff.pays_cash:
            report |= {"delta": _summary(second[1]), "gamma": _summary(second[2])}
            above = np.array([points["spot"] > 1 for points in draws[spec.validation_draws :]])
            if spec.family.american and above.any():
                report["price above the strike"] = _summary(second[0][above])
    breaches = np.max([_breaches(model, points) for points in draws[: spec.validation_draws]], axis=0)
    report |= {name: {"largest": float(x)} for name, x in zip(("monotonicity breach", "convexity breach"), breaches)}
    return Surrogate(spec, arrays, calibration, report)


def _summary(misses: Matrix) -> dict[str, Any]:
    return {"rms": float(np.sqrt(np.mean(misses**2))), "mean": float(misses.mean()), "largest": float(misses.max())}


def _breaches(model: Evaluator, points: Points) -> tuple[float, float]:
    """The most that a spread or a butterfly, on strikes 1% of the spot apart, falls below 0."""
    family, box = model.spec.family, model.spec.box
    strikes = points["spot"] * (1 / points["spot"] + np.array([[-0.01], [0.0], [0.01]]))
    scaled: Points = {name: points[name] / strikes for name in ("spot", "barrier") if name in points}
    inside = ~np.any([box.outside(name, values).any(axis=0) for name, values in scaled.items()], axis=0)
    changes = [{name: values[i] for name, values in scaled.items()} for i in range(3)]
    low, middle, high = strikes * model.unit_prices(family.payoff, variants(points, changes))[0].reshape(3, -1)
    spread = middle - high if family.payoff is Call else high - middle
    return np.max(-spread[inside], initial=0.0), np.max((2 * middle - low - high)[inside], initial=0.0)
