"""One finite-difference solve, with every choice in the caller's hands and the whole surface returned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fom.batch import require_scalars
from fom.contracts import American, Call, Option, Put, is_hit_today
from fom.fd.grid import Grid, layout
from fom.fd.plan import stretches, times_of
from fom.fd.schemes import SCHEMES, USUAL_CORRECTOR
from fom.fd.settings import FiniteDifferences, weights_of
from fom.greeks import LEVEL, SENSITIVITIES, VALUE, greeks_from
from fom.market import Market
from fom.model import Heston
from fom.pde.problem import Problem
from fom.result import GREEKS
from fom.support.arrays import Matrix, Number, Vector
from fom.support.caller import warn_caller
from fom.support.checks import POSITIVE, choice, number, within

MOST_SNAPSHOT_ENTRIES = 250_000_000  # 2 GB


class ExerciseBoundary(NamedTuple):
    """The spot at which exercise begins, of shape (times to maturity, variances); NaN where it never does."""

    times: Vector
    spots: Matrix


@dataclass(frozen=True, eq=False)
class Surface:
    """Today's prices on the grid, of shape (variances, spots). It carries no error estimate.

    `snapshots`, if asked for, has a column for each of `times` to maturity: the prices then, flattened.
    """

    spots: Vector
    variances: Vector
    values: Matrix
    time_decay: Matrix
    explicit_bound: float
    exercise_boundary: ExerciseBoundary | None = None
    _corner: int | None = None
    times: Vector | None = None
    snapshots: Matrix | None = None
    _option: Option | None = None

    def at(self, spot: Number, v0: Number, quantity: str = "price") -> Number:
        """The "price", or any Greek but the two rhos, between the nodes. Arrays broadcast."""
        from fom.fd.exercise_edge import floor_of
        from fom.fd.reading import on_exercise, read

        names = ("price", *GREEKS[:-2])
        row = names.index(choice("quantity", quantity, names))
        spot, v0 = np.broadcast_arrays(
            number("spot", spot, within(self.spots[0], self.spots[-1])), number("v0", v0, within(0, self.variances[-1]))
        )
        grid = Grid(self.spots, self.variances, self._corner)
        spots, variances = spot.flatten(), v0.flatten()
        floor = None if self._option is None else floor_of(self._option, self.spots)
        reading = read(self.values, grid, spots, variances, SENSITIVITIES, floor)
        found = np.vstack([reading.values, -read(self.time_decay, grid, spots, variances, VALUE).values])
        if self._option is not None and floor is not None:
            now = on_exercise(self._option.payoff, spots, SENSITIVITIES)
            found = np.where((reading.clearance < 0) & (now[LEVEL] > 0), now, found)
        with np.errstate(invalid="ignore"):  # the Greeks in the spot are 0 / 0 at a spot of 0
            return greeks_from(spot.ravel(), v0.ravel(), found, found[0], found[0])[row].reshape(spot.shape)[()]


def solve_fd(
    option: Option, model: Heston, market: Market, settings: FiniteDifferences | None = None, *, snapshots: bool = False
) -> Surface:
    """The prices of one option on a whole grid.

    `option` may have any exercise, and barriers that knock out. `model` and `market` hold one number for each field.
    `settings` chooses the scheme and the grid; with `richardson`, two grids are solved.
    `snapshots` keeps the prices after every step too, for a reducer to learn from.
    """
    settings = settings or FiniteDifferences()
    if snapshots:
        if settings.richardson:
            raise ValueError("snapshots is true, but with richardson there is no one grid and no one set of steps.")
        require_room(settings)
    require_scalars(option, model, market)
    number("maturity", option.maturity, POSITIVE)
    if option.barrier is not None and option.barrier.knock == "in":
        raise ValueError(
            "knock is 'in', but a surface solves the knock-out. Use price(), or subtract from the vanilla."
        )
    problem = Problem.at_one_point(option, model, market)
    surface = _solve(problem, settings, 1, snapshots)
    if settings.richardson:
        # A first-order scheme takes four times the steps, so that its errors in time and space fall alike.
        order = SCHEMES[settings.scheme].order(weights_of(settings), model.rho)
        fine = _solve(problem, replace(settings, steps=settings.steps * 2 // order), 2)
        values, decay = (
            better[::2, ::2] + (better[::2, ::2] - rough) / 3
            for better, rough in ((fine.values, surface.values), (fine.time_decay, surface.time_decay))
        )
        if isinstance(option.exercise, American):
            values = np.maximum(values, option.payoff(surface.spots))
        surface = replace(surface, values=values, time_decay=decay)
    legs = option.payoff.legs()
    size = option.payoff(surface.spots).max() + option.payoff.scale + legs.stock * surface.spots[-1]
    size += 0.0 if option.barrier is None else option.barrier.rebate
    growth = sum(-min(*period.rates, 0) * (period.end - period.start) for period in problem.periods)
    if not np.abs(surface.values).max() <= 10 * size * np.exp(growth):
        remedy = "Take more steps, or a larger theta."
        if weights_of(settings).corrector != USUAL_CORRECTOR:
            remedy = f"Take more steps, a larger theta, or a corrector_weight nearer {USUAL_CORRECTOR}."
        warn_caller(f"The {settings.scheme} solution has blown up. {remedy}", RuntimeWarning)
    return surface


def require_room(settings: FiniteDifferences) -> None:
    """For the snapshots of one solve."""
    size = (settings.spot_cells + 1) * (settings.variance_cells + 1) * settings.steps
    if size > MOST_SNAPSHOT_ENTRIES:
        raise ValueError(
            f"The cells and steps give snapshots of {size:,} prices, but the limit is {MOST_SNAPSHOT_ENTRIES:,}."
        )


def _solve(problem: Problem, settings: FiniteDifferences, refinement: int, keep_steps: bool = False) -> Surface:
    from fom.fd.exercise_edge import exercise_boundary
    from fom.fd.march import march
    from fom.fd.operator import SplitOperator
    from fom.support.interpolation import lagrange

    option = problem.option
    grid = layout(problem, settings).grid(refinement * settings.spot_cells, refinement * settings.variance_cells)
    number("spot", problem.market.spot, within(grid.spots[0], grid.spots[-1]))
    number("v0", problem.model.v0, within(0, grid.variances[-1]))
    plan, bound = stretches(problem, settings, refinement), SplitOperator(problem, grid, settings).explicit_bound()
    longest = max(stretch.steps.max() for stretch in plan)
    if settings.implicitness == 0 and longest > bound:
        needed = int(settings.steps * longest / bound) + 1
        message = f"The step {longest:.3g} is beyond the explicit bound {bound:.3g}. Take at least {needed:,} steps."
        warn_caller(message, RuntimeWarning)

    times = times_of(plan)
    recent = min(4, len(plan[-1].steps))
    slope = lagrange(times[-recent:], times[-1:], 4, 1)[1][0, 1]
    has_boundary = isinstance(option.exercise, American) and isinstance(option.payoff, Call | Put)
    decay = np.zeros((len(grid.variances), len(grid.spots)))
    boundary, kept = [], []
    wanted = range(0 if keep_steps or has_boundary else len(times) - recent, len(times))
    with np.errstate(over="ignore", invalid="ignore"):
        for step, (field,) in zip(wanted, march(problem, grid, settings, plan, wanted)):
            if step >= len(times) - recent:
                decay -= slope[step - len(times)] * field
            if keep_steps:
                kept.append(field.flatten())
            if has_boundary:
                boundary.append(exercise_boundary(option, grid.spots, field))
    values = np.maximum(field, option.payoff(grid.spots)) if option.can_exercise_now else field.copy()
    if option.barrier is not None and option.barrier.times is not None:
        is_out = is_hit_today(option.barrier, grid.spots)
        values[:, is_out] = option.barrier.rebate
        decay[:, is_out] = 0.0
    edge = ExerciseBoundary(times, np.array(boundary)) if has_boundary else None
    snapshots = np.array(kept).T if keep_steps else None
    return Surface(grid.spots, grid.variances, values, decay, bound, edge, grid.corner, times, snapshots, option)
