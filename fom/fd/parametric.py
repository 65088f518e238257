"""An American option on one grid for a whole box of parameters: its snapshots, and its equation as fixed terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fom.batch import require_no_dates, require_scalars
from fom.contracts import American, Option
from fom.fd.core.grid import Grid, covering, layout
from fom.fd.core.settings import FiniteDifferences
from fom.fd.core.time_steps import stretches, times_of
from fom.fd.surface import require_room
from fom.market import Market
from fom.model import EQUATION_PARAMETERS, Heston
from fom.pde.parameters import OF_THE_MARKET, HestonBox
from fom.pde.problem import Problem
from fom.support.arrays import Matrix, Number, Operator, Vector
from fom.support.checks import POSITIVE, instance, number, within
from fom.systems.box import Parameters
from fom.systems.obstacle import ObstacleSystem
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import Term


@dataclass(frozen=True, eq=False)
class AmericanParametrisation:
    """What `parametrise_american` gives. A state holds the prices on the grid, with the spot's index running fastest.

    `system` is the equation over the box. Its `solve(**parameters)` gives a state for each of its `times` to maturity,
    one a column. They lie above its `floor`, the payoff, and where the holder waits they obey its `linear` system.
    `settings` is the `FiniteDifferences` in use, with the domain filled in.
    `spots` and `variances` are the grid's nodes in each direction.
    `inner_product` is a diagonal matrix for fitting a basis, which weighs the nodes near the spot and v0 most.
    `probe` takes a state to prices between the nodes.
    """

    system: ObstacleSystem
    settings: FiniteDifferences
    spots: Vector
    variances: Vector
    inner_product: Operator

    def probe(self, spot: Number, variance: Number) -> Operator:
        """The sparse matrix that takes a state to prices, with a row for each point.

        `spot` and `variance` give the points, within the grid. They may be arrays, which broadcast.
        It is bilinear, so that a state above the payoff at the nodes gives prices above a convex payoff.
        """
        from scipy import sparse

        spots, variances = np.broadcast_arrays(
            number("spot", spot, within(self.spots[0], self.spots[-1])),
            number("variance", variance, within(0, self.variances[-1])),
        )
        columns, in_spot = _between_nodes(self.spots, spots.ravel())
        rows, in_variance = _between_nodes(self.variances, variances.ravel())
        nodes = rows[:, :, None] * len(self.spots) + columns[:, None, :]
        weights = in_variance[:, :, None] * in_spot[:, None, :]
        points = np.repeat(np.arange(spots.size), weights[0].size)
        return sparse.csr_array((weights.ravel(), (points, nodes.ravel())), (spots.size, len(self.system.floor)))


def parametrise_american(
    option: Option, model: Heston, market: Market, box: Mapping[str, Any], settings: FiniteDifferences | None = None
) -> AmericanParametrisation:
    """As `parametrise`, for an American option, by finite differences on one grid for the whole box.

    Its `system` has `solve(**parameters)`, which gives the snapshots at its `times`, and the payoff as its `floor`.
    `experiments.predict` takes that system. There are also a `probe`, an `inner_product` and the `settings`.

    `option` is American, and may have barriers that knock it out.
    `model` and `market` give the parameters that the box leaves out. There may be no cash dividends.
    `box` gives the two ends of any of kappa, theta, sigma, rho, rate and dividend. It may be empty.
    `settings` is a `FiniteDifferences`, without Richardson's step or a call's far conditions. What it leaves open is
    fitted to all of the box's corners.
    """
    from scipy import sparse

    from fom.fd.core import conditions
    from fom.fd.core.operator import SplitOperator

    settings = check(option, model, market, settings, box)
    ranges = HestonBox.around(model, market, box)
    solver = _Solver(option, model, market, ranges, settings)
    grid = solver.grid
    centre = solver.problem(ranges.box.centre)
    spots, variances = (nodes.ravel() for nodes in np.meshgrid(grid.spots, grid.variances))
    split = SplitOperator(centre, grid, settings)
    initial = conditions.terminal_values(option, grid.spots, settings.averaging)
    initial[split.held] = conditions.held_values(option, grid.spots[split.held])

    positive = np.maximum(grid.spots, grid.spots[1])  # a grid may start at a spot of 0
    areas = np.outer(np.gradient(grid.variances), np.gradient(grid.spots) / positive).ravel()
    mass = sparse.diags_array(areas, format="csr")
    stiffness = [
        Term(share.coefficient, -mass @ SplitOperator(centre, grid, settings, share.weights).matrix)
        for share in ranges.shares
    ]
    linear = ParametricSystem(ranges.box, mass, stiffness, np.tile(initial, len(grid.variances)))
    times = times_of(stretches(centre, settings))
    system = ObstacleSystem(linear, conditions.exercise_values(option, spots), times, solver.solve)

    # Every node counts alike, as the grid is finest where the exercise boundary moves.
    region = ranges.traded_region(option.maturity, math.log(market.spot))
    weights = region.in_log_spot(np.log(np.maximum(spots, grid.spots[1]))) * region.in_variance(variances)
    inner_product = sparse.diags_array(weights, format="csr")
    return AmericanParametrisation(system, settings, grid.spots, grid.variances, inner_product)


def check(
    option: Option, model: Heston, market: Market, settings: FiniteDifferences | None, box: Mapping[str, Any]
) -> FiniteDifferences:
    """The settings with their domain fitted to the box, after every check that needs no solve."""
    instance("option", option, Option, "an Option, such as Option(Put(strike=100), 1.0, American())")
    instance("model", model, Heston, "a Heston")
    instance("market", market, Market, "a Market")
    instance("settings", settings, FiniteDifferences | None, "a FiniteDifferences or None")
    require_scalars(option, model, market)
    number("maturity", option.maturity, POSITIVE)
    settings = settings or FiniteDifferences()
    if option.exercise != American():
        raise ValueError(f"exercise is {type(option.exercise).__name__}, but it must be American.")
    require_no_dates(option, market)
    if option.barrier is not None and (option.barrier.knock == "in" or option.barrier.is_hit(market.spot)):
        raise ValueError("barrier knocks in, or the spot has passed it, but the option must be alive until it is hit.")
    if settings.richardson or settings.far_slope is not None or settings.far_variance == "spot":
        raise ValueError("settings has richardson, a far_slope or far_variance 'spot', but one system holds none.")
    require_room(settings)

    corners = _Solver(option, model, market, HestonBox.around(model, market, box), settings).corners()
    settings = covering(corners, settings)
    assert settings.spot_range and settings.highest_variance
    number("spot", market.spot, within(*settings.spot_range))
    number("v0", model.v0, within(0, settings.highest_variance))
    return settings


@dataclass(frozen=True, eq=False)
class _Solver:
    option: Option
    model: Heston
    market: Market
    ranges: HestonBox
    settings: FiniteDifferences

    def problem(self, point: Parameters) -> Problem:
        model = replace(self.model, **{name: point[name] for name in EQUATION_PARAMETERS if name in point})
        rates: dict[str, Any] = {name: point[name] for name in OF_THE_MARKET if name in point}
        return Problem.at_one_point(self.option, model, replace(self.market, **rates))

    def corners(self) -> list[Problem]:
        return [self.problem(corner) for corner in self.ranges.box.corners()]

    @cached_property
    def grid(self) -> Grid:
        """Graded for the corner at which the payoff's kink stays sharpest."""
        sharpest = min(self.corners(), key=_width_of_kink)
        return layout(sharpest, self.settings).grid(self.settings.spot_cells, self.settings.variance_cells)

    def solve(self, /, **parameters: float) -> Matrix:
        from fom.fd.core.march import march

        problem = self.problem(self.ranges.box.checked(parameters))
        fields = march(problem, self.grid, self.settings, stretches(problem, self.settings))
        return np.array([field.flatten() for field in fields]).T


def _width_of_kink(problem: Problem) -> float:
    _, deviation = problem.smoothing()
    return deviation * problem.sharpness()


def _between_nodes(nodes: Vector, points: Vector) -> tuple[Matrix, Matrix]:
    """For each point, the two nodes around it and their weights."""
    from fom.support.interpolation import lagrange

    first, weights = lagrange(nodes, np.clip(points, nodes[0], nodes[-1]), 2, 0)
    return np.column_stack([first, first + 1]), weights[:, 0]
