"""From an option to a LinearSystem whose solution is its value."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fom.batch import require_scalars
from fom.contracts import European, Option, Struck
from fom.fem.dg import boundaries
from fom.fem.settings import FiniteElements, fitted, mesh_lines, reference_strike
from fom.fem.tensor.contract import TensorModel
from fom.fem.tensor.mesh import tensor_space
from fom.fem.tensor.space import weight_power
from fom.market import Market
from fom.model import Heston
from fom.support.arrays import Number, Operator, Vector
from fom.support.checks import POSITIVE, number, within
from fom.systems.linear import LinearSystem


@dataclass(frozen=True, eq=False)
class Discretisation:
    """`system` runs in time to maturity. `settings` has nothing left open, so it repeats the model."""

    system: LinearSystem
    settings: FiniteElements
    _strike: float
    _probe: Callable[[Vector, Vector], Operator]

    def probe(self, spot: Number, variance: Number) -> Operator:
        """The sparse matrix that takes a state to the prices at these points, which broadcast."""
        assert self.settings.variance and self.settings.log_spot
        low, high = self._strike * np.exp(self.settings.log_spot)
        spots, variances = np.broadcast_arrays(
            number("spot", spot, within(low, high)),
            number("variance", variance, within(*self.settings.variance)),
        )
        return self._probe(variances.ravel(), np.log(spots.ravel() / self._strike))


def check(option: Option, model: Heston, market: Market, settings: FiniteElements) -> FiniteElements:
    """The fitted settings, after every check that needs no assembly."""
    require_scalars(option, model, market)
    number("maturity", option.maturity, POSITIVE)
    plain = option.exercise == European() and option.barrier is None and not market.cash_dividends
    if not plain or not isinstance(option.payoff, Struck):
        raise ValueError("A discretisation takes a European option with a strike, and no barrier or cash dividends.")
    settings = fitted(settings, option, model, market)
    _conditions(option, market, settings)
    return settings


def discretise(option: Option, model: Heston, market: Market, settings: FiniteElements | None = None) -> Discretisation:
    """The finite-element model of a European option."""
    from fom.fem.dg import sipg

    settings = check(option, model, market, settings or FiniteElements())
    assert settings.degree and settings.integrator
    strike, lines = reference_strike(option, market), mesh_lines(settings, option, model, market)
    if settings.elements == "tensor":
        tensor = TensorModel(tensor_space(*lines, settings.degree, weight_power(model)), option, model, market, strike)
        system, probe = tensor.system(), tensor.probe
    else:
        space, conditions = sipg.Triangles(*lines, settings.degree), _conditions(option, market, settings)
        system = sipg.assemble(space, model, market, conditions, lambda v, x, _: option.payoff(strike * np.exp(x)))
        probe = space.probe
    return Discretisation(replace(system, integrator=settings.integrator), settings, strike, probe)


def _conditions(option: Option, market: Market, settings: FiniteElements) -> boundaries.Conditions:
    strike = reference_strike(option, market)
    if settings.boundaries == "natural":
        return boundaries.natural(option.payoff, market, strike)
    assert settings.variance
    return boundaries.published(option.payoff, market, strike, settings.variance)
