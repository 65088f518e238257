"""Fitting American quotes: on trained models where they reach, and always checked on the full model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from experiments.calibration.quotes import Quotes
from experiments.calibration.residuals import Group, Residuals, american_inputs, american_sides
from experiments.calibration.search import Found, Space, minimise, own_start
from fom import Heston, Market, Option
from fom.black import implied_deviation
from fom.model import PARAMETERS
from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller
from rom import Surrogate

_LEVEL = 16  # of the full model's grids: fixed, so that differences between nearby parameters are smooth
_AGREEMENT = 7e-5  # rms over the strike, between a trained model and its check


def _full(option: Option, model: Heston, market: Market) -> Matrix:
    from fom.fd.fixed import price_on_level

    return price_on_level(option, model, market, _LEVEL)[0]


def _reduced(surrogate: Surrogate, option: Option, model: Heston, market: Market) -> Matrix:
    return surrogate.price(option, model, market).value


def _groups(quotes: Quotes, surrogates: Sequence[Surrogate]) -> list[Group]:
    found = []
    for rows in american_sides(quotes):
        for surrogate in surrogates:
            ends = surrogate.spec.box.ends(PARAMETERS)
            if len(rows) and (covered := surrogate.covers(*american_inputs(quotes.take(rows), Heston(*ends[0])))).any():
                found.append(Group(rows[covered], partial(_reduced, surrogate), 1e-4, ends))
                rows = rows[~covered]
        if len(rows):
            found.append(Group(rows, _full, 3e-3))
    return found


def _start(quotes: Quotes, weight: Vector, space: Space) -> Vector:
    """Out of the money, an American price is nearly a European one."""
    floor = np.maximum(np.where(quotes.is_call, 1, -1) * (quotes.forward - quotes.strike), 0.0)
    deviation = implied_deviation(quotes.price / quotes.discount - floor, quotes.forward, quotes.strike)
    usable = (deviation > 0) & (quotes.price > 1e-5 * quotes.strike)
    usable &= (floor == 0) if (usable & (floor == 0)).sum() >= 10 else True
    if usable.sum() < 5:
        return np.array([0.06, 2.0, 0.06, 0.5, -0.5])
    european = replace(quotes, american=np.zeros(len(quotes), bool), vol=deviation / np.sqrt(quotes.maturity))
    return own_start(european.take(usable), weight[usable], space, tries=1 if usable.sum() >= 20 else 4)


def fit_american(
    quotes: Quotes, weight: Vector, space: Space, start: Vector | None, surrogates: Sequence[Surrogate]
) -> tuple[Found, str]:
    """The fit, with the full model's residuals, and the method that it ended on."""
    groups, full = _groups(quotes, surrogates), _groups(quotes, ())
    boxes = np.array([group.ends for group in groups if group.ends is not None] + [space.ends])
    inside = replace(space, ends=np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)]))
    pinned = space.pinned(inside.ends[0])
    usable = (inside.ends[0] < inside.ends[1])[space.free].all() and (pinned == np.clip(pinned, *inside.ends)).all()
    left = sum(len(group.rows) for group in groups if group.ends is None or not usable)
    if surrogates and left:
        warn_caller(f"No trained model covers {left} of the American quotes, so ADI prices them.")
    if start is None:
        start = _start(quotes, weight, space)

    if usable and len(boxes) > 1:
        for _ in range(3):
            found = minimise(Residuals(quotes, groups), weight, inside, start, 1e-3)
            start = found.parameters
            if inside.at_edge(start) or (start != np.clip(start, *inside.ends)).any():
                break
            checked = found._replace(residuals=Residuals(quotes, full)(start)[0])
            gaps = (checked.residuals - found.residuals) * quotes.vega
            if np.sqrt(np.mean((gaps / quotes.strike) ** 2)) <= _AGREEMENT:
                return checked, "trained model, checked by adi"
            # The gap hardly moves with the parameters, so fitting again with it added corrects the fit.
            groups = [group._replace(offset=group.offset + gaps[group.rows]) for group in groups]
    return minimise(Residuals(quotes, full), weight, space, start, 1e-3, 40), "adi"
