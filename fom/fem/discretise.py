"""The method of lines: from an option to the system M u' + A u = l(tau) whose solution is its value.

`discretise` does so for one model. `parametrise` does so for a box of them, on one space, with the affine
decomposition A(p) = sum_q c_q(p) A_q that projection needs.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fom.batch import require_kinds, require_no_dates, require_scalars
from fom.contracts import European, Option, Struck
from fom.fem.dg import boundaries
from fom.fem.dg.load import Forcing, compressed_load, exact_load
from fom.fem.fitting import fitted, mesh_lines
from fom.fem.settings import FiniteElements
from fom.fem.tensor.contract import TensorModel
from fom.fem.tensor.mesh import tensor_space
from fom.market import Market, Rates
from fom.model import Heston
from fom.pde.domain import reference_strike
from fom.pde.parameters import OF_THE_MARKET, HestonBox
from fom.pde.traded import TradedRegion
from fom.support.arrays import Number, Operator, Vector
from fom.support.checks import POSITIVE, instance, number, within
from fom.systems.linear import LinearSystem
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import Term

Probe = Callable[[Vector, Vector], Operator]  # (v, x) -> the matrix from a state to the prices there


@dataclass(frozen=True, eq=False)
class _OnSpace:
    settings: FiniteElements
    _strike: float
    _probe: Probe

    def probe(self, spot: Number, variance: Number) -> Operator:
        """The sparse matrix that takes a state to the prices at `spot` and `variance`, with a row for each point.

        The two broadcast, and must lie in the domain.
        """
        assert self.settings.variance and self.settings.log_spot
        low, high = self._strike * np.exp(self.settings.log_spot)
        spots, variances = np.broadcast_arrays(
            number("spot", spot, within(low, high)),
            number("variance", variance, within(*self.settings.variance)),
        )
        return self._probe(variances.ravel(), np.log(spots.ravel() / self._strike))


@dataclass(frozen=True, eq=False)
class Discretisation(_OnSpace):
    """The finite-element model of one option, which `discretise` returns.

    `system` is a `LinearSystem` in the time to maturity. `probe(spot, variance)` reads prices from its states.
    `settings` is a `FiniteElements` with nothing left open, so it gives the same space for any model and market.
    """

    system: LinearSystem


@dataclass(frozen=True, eq=False)
class Parametrisation(_OnSpace):
    """The finite-element model of one option for a box of parameters, which `parametrise` returns.

    `system` is a `ParametricSystem` in the time to maturity. `probe(spot, variance)` reads prices from its states,
    whatever the parameters.
    `settings` is a `FiniteElements` with nothing left open.
    `inner_product` is a matrix to reduce the system in.
    """

    system: ParametricSystem
    _weighted_mass: Callable[[], Operator]

    @cached_property
    def inner_product(self) -> Operator:
        """The mass matrix, weighted towards the spot and v0. Modes that are fitted in it give closer prices."""
        return self._weighted_mass()


class _Assembled(NamedTuple):
    mass: Operator
    stiffness: list[Term]
    initial: Vector
    forcings: list[Forcing]
    probe: Probe
    weighted_mass: Callable[[TradedRegion], Operator]


def discretise(option: Option, model: Heston, market: Market, settings: FiniteElements | None = None) -> Discretisation:
    """The finite-element model of one option: its `system`, a `probe` for its prices, and its `settings`.

    `option` is European, and may have barriers that knock it out.
    `model` and `market` hold one number for each parameter, and no cash dividends.
    `settings` chooses the elements and the mesh. By default: triangles, or tensor elements if there is a barrier.
    """
    settings = check(option, model, market, settings)
    assert settings.integrator
    parts = _assemble(option, model, market, settings, HestonBox.around(model, market, {}))
    (stiffness,) = parts.stiffness  # in a box of one point, nothing varies
    load = exact_load(parts.forcings, Rates(market.rate, market.dividend))
    system = LinearSystem(parts.mass, stiffness.value, parts.initial, load, settings.integrator)
    return Discretisation(settings, reference_strike(option, market), parts.probe, system)


def parametrise(
    option: Option, model: Heston, market: Market, box: Mapping[str, Any], settings: FiniteElements | None = None
) -> Parametrisation:
    """The finite-element model of one option for a whole box of parameters, on one space.

    It has a `system`, which is a `ParametricSystem` with a fixed mass matrix and initial state, a `probe` for its
    prices at any spot and variance, an `inner_product` to reduce it in, and its `settings`.

    `option` is European, and may have barriers that knock it out.
    `model` and `market` give the parameters that the box leaves out, and the v0 and spot that the mesh is fitted to.
    `box` gives the two ends of any of kappa, theta, sigma, rho, rate and dividend, such as {"sigma": (0.3, 0.6)}.
    `settings` is as for `discretise`. What it leaves open is fitted to all of the box's corners.
    """
    ranges = _checked_box(option, model, market, box)
    settings = check(option, model, market, settings, box)
    assert settings.integrator
    parts = _assemble(option, model, market, settings, ranges)
    load = compressed_load(parts.forcings, ranges, option.maturity)
    system = ParametricSystem(ranges.box, parts.mass, parts.stiffness, parts.initial, load, settings.integrator)
    strike = reference_strike(option, market)
    region = ranges.traded_region(option.maturity, math.log(market.spot / strike))
    return Parametrisation(settings, strike, parts.probe, system, partial(parts.weighted_mass, region))


def check(
    option: Option, model: Heston, market: Market, settings: FiniteElements | None, box: Mapping[str, Any] | None = None
) -> FiniteElements:
    """The settings fitted to the model, or to a box around it, after every check that needs no assembly."""
    ranges = _checked_box(option, model, market, {} if box is None else box)
    instance("settings", settings, FiniteElements | None, "a FiniteElements or None")
    if settings is None:
        settings = FiniteElements(elements="triangles" if option.barrier is None else "tensor")
    settings = fitted(settings, option, market, ranges)
    conditions = _conditions(option, market, settings)
    rates = [name for name in OF_THE_MARKET if name in ranges.box]
    if rates and not all(condition.is_uniform for condition in conditions):
        raise ValueError(
            f"box names {rates[0]}, but a {option.payoff.name}'s {settings.boundaries!r} boundaries are no sum of "
            f"fixed terms in it. Use boundaries 'natural', or leave {rates[0]} out of the box."
        )
    return settings


def _checked_box(option: Option, model: Heston, market: Market, box: Mapping[str, Any]) -> HestonBox:
    require_kinds(option, model, market)
    require_scalars(option, model, market)
    number("maturity", option.maturity, POSITIVE)
    if option.exercise != European():
        raise ValueError(
            f"exercise is {type(option.exercise).__name__}, but a linear system holds only a European option."
        )
    require_no_dates(option, market)
    if option.barrier is None:
        if not isinstance(option.payoff, Struck):
            raise ValueError(f"payoff is {option.payoff.name}, but with no barrier a discretisation needs a strike.")
    elif option.barrier.knock != "out":
        raise ValueError(
            "knock is 'in', but a discretisation takes only barriers that knock out. "
            "With no rebate, a knock-in is worth the plain option less the knock-out."
        )
    elif option.barrier.is_hit(market.spot):
        lower, upper = option.barrier.ends
        raise ValueError(f"spot is {market.spot:g}, but the option is alive only between {lower:g} and {upper:g}.")
    return HestonBox.around(model, market, box)


def _assemble(option: Option, model: Heston, market: Market, settings: FiniteElements, box: HestonBox) -> _Assembled:
    assert settings.degree and settings.weight_power is not None and settings.weight_decay is not None
    strike = reference_strike(option, market)
    in_v, in_x = mesh_lines(settings, option, strike)
    if settings.elements == "tensor":
        space = tensor_space(in_v, in_x, settings.degree, settings.weight_power, decay=settings.weight_decay)
        tensor = TensorModel(space, option, model, market, strike)
        stiffness = [Term(share.coefficient, tensor.stiffness(share.weights)) for share in box.shares]
        return _Assembled(tensor.mass(), stiffness, tensor.initial, [], tensor.probe, tensor.weighted_mass)

    from fom.fem.dg.sipg import Sipg
    from fom.fem.dg.triangles import Triangles

    triangles = Triangles(in_v, in_x, settings.degree)
    sipg = Sipg(triangles, _conditions(option, market, settings), box.corners)
    # Upwinding is fixed for the whole box, so the size of the drift has no term here.
    shares = [share for share in box.shares if any(share.weights._replace(drift_size=0.0))]
    return _Assembled(
        mass=sipg.mass,
        stiffness=[Term(share.coefficient, sipg.stiffness(share.weights)) for share in shares],
        initial=sipg.projection(lambda v, x: option.payoff(strike * np.exp(x))),
        forcings=sipg.forcings(shares),
        probe=triangles.probe,
        weighted_mass=partial(triangles.weighted_mass, grows=option.payoff.legs().stock != 0),
    )


def _conditions(option: Option, market: Market, settings: FiniteElements) -> boundaries.Conditions:
    strike = reference_strike(option, market)
    if settings.boundaries == "natural":
        return boundaries.natural(option, strike)
    assert settings.variance
    return boundaries.published(option, strike, settings.variance)
