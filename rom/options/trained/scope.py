"""What a trained model covers: a user's options as points of its box, or the reason why they are none."""

import numpy as np

from fom.batch import Batch
from fom.contracts import Struck
from fom.market import curves_in
from fom.systems.box import Box
from rom.options.trained.box import Points
from rom.options.trained.families import Family
from rom.options.trained.spec import Spec


def points_of(spec: Spec, batch: Batch) -> Points:
    """They may lie outside the box. Raises ValueError for another contract than the spec's."""
    cause = _mismatch(spec.family, batch)
    if cause is not None:
        raise ValueError(f"{cause}, but this model is trained for the contract {spec.contract}.")
    option = batch.option
    market = batch.market
    assert isinstance(option.payoff, Struck)
    points = vars(batch.model) | {"rate": market.rate, "dividend": market.dividend, "maturity": option.maturity}
    points["spot"] = market.spot / option.payoff.strike
    if option.barrier is not None:
        points["barrier"] = option.barrier.ends[spec.family.barrier_end] / option.payoff.strike
    return points


def check_inside(box: Box, points: Points) -> None:
    for name, values in points.items():
        outside = box.outside(name, values)
        any_outside = outside.any() if isinstance(outside, np.ndarray) else outside  # np.any is slow on one number
        if any_outside:
            label = f"{name} / strike" if name in ("spot", "barrier") else name
            value = np.ravel(values)[np.argmax(outside)]
            low, high = box[name]
            raise ValueError(f"{label} is {value:.6g}, but this model is trained from {low:g} to {high:g}.")


def _mismatch(family: Family, batch: Batch) -> str | None:
    """The first way in which the options differ from the family's."""
    option = batch.option
    barrier = option.barrier
    if type(option.payoff) not in family.payoffs:
        return f"payoff is {option.payoff.name}"
    if option.exercise != family.exercise:
        return f"exercise is {type(option.exercise).__name__}"
    sides = [side for side in ("lower", "upper") if getattr(barrier, side, None) is not None]
    barrier_name = " and ".join(sides) or None
    if barrier_name != family.barrier_name:
        return f"barrier is {barrier_name}"
    if barrier is not None and barrier.knock == "in":
        return "knock is 'in'"
    if barrier is not None and np.any(barrier.rebate):
        return "rebate is not 0"
    if batch.market.cash_dividends:
        return "cash_dividends is not empty"
    if barrier is not None and barrier.times is not None:
        return "barrier has times"
    return next((f"{name} is a curve" for name in curves_in(batch.market)), None)
