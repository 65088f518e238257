"""One finite-difference solve, with every choice in the caller's hands and the whole surface returned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fom.batch import require_scalars
from fom.contracts import American, Call, Option, Put, is_hit_today
from fom.early_exercise import Located, decide_today
from fom.fd.core.grid import Grid, layout
from fom.fd.core.schemes import SCHEMES, USUAL_CORRECTOR
from fom.fd.core.settings import FiniteDifferences, weights_of
from fom.fd.core.time_steps import Stretch, stretches, times_of
from fom.greeks import SENSITIVITIES, VALUE, greeks_from
from fom.market import Market
from fom.model import Heston
from fom.pde.problem import Problem
from fom.result import GREEKS
from fom.support.arrays import Matrix, Number, Vector
from fom.support.caller import warn_caller
from fom.support.checks import POSITIVE, choice, number, within

MOST_SNAPSHOT_ENTRIES = 250_000_000  # 2 GB
_DECAY_STEPS = 4  # time decay is the slope of a cubic through the last steps, which keeps any scheme's order
_BLOWN_UP = 10  # times the most that the contract can be worth: far beyond any wiggle of a stable scheme
_QUANTITIES = ("price", *(name for name in GREEKS if not name.endswith("_rho")))


class ExerciseBoundary(NamedTuple):
    """Where the holder of an American call or put begins to exercise.

    `times` holds the time to maturity after each step.
    `spots`, of shape (times, variances), holds the spot at which exercise begins, and NaN where it never does.
    """

    times: Vector
    spots: Matrix


@dataclass(frozen=True, eq=False)
class Surface:
    """Today's prices on a grid, as `solve_fd` gives them. They carry no error estimate. `at` reads between the nodes.

    `spots` and `variances` are the grid's nodes in each direction.
    `values` holds the prices, of shape (variances, spots), and `time_decay` their change in a year as time passes.
    `explicit_bound` is the longest step, in years, that is safe for the explicit scheme on this grid.
    `exercise_boundary` has `times` and `spots` for an American call or put, and is otherwise None.
    `times` holds the time to maturity after each step.
    `snapshots`, if asked for, has a column for each of those: the prices then, with the spot's index running fastest.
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
        """One quantity today, between the nodes.

        `spot` and the variance `v0` lie within the grid. They may be arrays, which broadcast.
        `quantity` is "price", "delta", "gamma", "vega", "vanna", "volga" or "time_decay", as `price` defines them.
        """
        from fom.fd.readout.free_boundary import floor_of
        from fom.fd.readout.interpolation import read

        row = _QUANTITIES.index(choice("quantity", quantity, _QUANTITIES))
        spot = number("spot", spot, within(self.spots[0], self.spots[-1]))
        v0 = number("v0", v0, within(0, self.variances[-1]))
        spot, v0 = np.broadcast_arrays(spot, v0)
        spots = spot.flatten()
        variances = v0.flatten()

        grid = Grid(self.spots, self.variances, self._corner)
        floor = None if self._option is None else floor_of(self._option, self.spots)
        region = None if floor is None else floor.exercised(self.values)
        reading = read(self.values, grid, spots, variances, SENSITIVITIES, floor, region)
        by_maturity = -read(self.time_decay, grid, spots, variances, VALUE).values
        found = np.vstack([reading.values, by_maturity])
        if self._option is not None:
            barrier = self._option.barrier
            is_out = False if barrier is None else is_hit_today(barrier, spots)
            decision = decide_today(self._option, spots, found, Located(reading.clearance, found))
            found = np.where(is_out, found, decision.values)
        no_rho = np.full(len(spots), np.nan)  # one solve gives neither
        with np.errstate(invalid="ignore"):  # the Greeks in the spot are 0 / 0 at a spot of 0
            return greeks_from(spots, variances, found, no_rho, no_rho)[row].reshape(spot.shape)[()]


def solve_fd(
    option: Option, model: Heston, market: Market, settings: FiniteDifferences | None = None, *, snapshots: bool = False
) -> Surface:
    """The prices of one option on a whole grid of spots and variances, by finite differences.

    `option` may have any exercise, and barriers that knock out.
    `model` and `market` hold one number for each field. Their v0 and spot must lie within the domain.
    `settings` is a `FiniteDifferences`, which chooses the scheme, the grid and the steps. None takes its defaults.
    `snapshots` keeps the prices after every step too, for a reducer to learn from. It excludes Richardson's step.

    The result has the nodes `spots` and `variances`, the prices `values`, and `at(spot, v0, quantity)` for prices and
    Greeks between the nodes. It has no error estimate: for that, use `price`. A solution that blows up gives a warning.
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
    surface = _solve(problem, settings, refinement=1, keep_steps=snapshots)
    if settings.richardson:
        surface = _extrapolated(problem, settings, surface)
    if _has_blown_up(problem, surface):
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


def _extrapolated(problem: Problem, settings: FiniteDifferences, coarse: Surface) -> Surface:
    """Richardson's step, at the coarse grid's nodes."""
    from fom.fd.adaptive.levels import extrapolate

    if SCHEMES[settings.scheme].order(weights_of(settings), problem.model.rho) == 1:
        # With four times the steps in all, the error in time falls as the one in space does.
        settings = replace(settings, steps=2 * settings.steps)
    fine = _solve(problem, settings, refinement=2)
    values = extrapolate(coarse.values, fine.values[::2, ::2])
    if isinstance(problem.option.exercise, American):
        values = np.maximum(values, problem.option.payoff(coarse.spots))
    return replace(coarse, values=values, time_decay=extrapolate(coarse.time_decay, fine.time_decay[::2, ::2]))


def _has_blown_up(problem: Problem, surface: Surface) -> bool:
    option = problem.option
    payoff = option.payoff
    most_paid = payoff(surface.spots).max() + payoff.scale + payoff.legs().stock * surface.spots[-1]
    if option.barrier is not None:
        most_paid += option.barrier.rebate
    by_negative_rates = sum(-min(*period.rates, 0) * (period.end - period.start) for period in problem.periods)
    is_bounded = np.abs(surface.values).max() <= _BLOWN_UP * most_paid * np.exp(by_negative_rates)  # and not NaN
    return not is_bounded


def _warn_beyond_bound(plan: list[Stretch], steps: int, bound: float) -> None:
    longest = max(stretch.steps.max() for stretch in plan)
    if longest > bound:
        needed = int(steps * longest / bound) + 1
        message = f"The step {longest:.3g} is beyond the explicit bound {bound:.3g}. Take at least {needed:,} steps."
        warn_caller(message, RuntimeWarning)


def _solve(problem: Problem, settings: FiniteDifferences, refinement: int, keep_steps: bool = False) -> Surface:
    from fom.fd.core.march import march
    from fom.fd.core.operator import SplitOperator
    from fom.fd.readout.free_boundary import exercise_boundary
    from fom.support.interpolation import lagrange

    option = problem.option
    grid = layout(problem, settings).grid(refinement * settings.spot_cells, refinement * settings.variance_cells)
    number("spot", problem.market.spot, within(grid.spots[0], grid.spots[-1]))
    number("v0", problem.model.v0, within(0, grid.variances[-1]))
    plan = stretches(problem, settings, refinement)
    bound = SplitOperator(problem, grid, settings).explicit_bound()
    if settings.implicitness == 0:
        _warn_beyond_bound(plan, settings.steps, bound)

    times = times_of(plan)
    first_recent = len(times) - min(_DECAY_STEPS, len(plan[-1].steps))  # none lies beyond a date
    _, weights = lagrange(times[first_recent:], times[-1:], _DECAY_STEPS, 1)
    _, in_slope = weights[0]
    has_boundary = isinstance(option.exercise, American) and isinstance(option.payoff, Call | Put)
    wanted = range(0 if keep_steps or has_boundary else first_recent, len(times))

    decay = np.zeros((len(grid.variances), len(grid.spots)))
    boundary = []
    kept = []
    with np.errstate(over="ignore", invalid="ignore"):
        for step, (field,) in zip(wanted, march(problem, grid, settings, plan, wanted)):
            if step >= first_recent:
                decay -= in_slope[step - first_recent] * field
            if keep_steps:
                kept.append(field.flatten())
            if has_boundary:
                boundary.append(exercise_boundary(option, grid.spots, field))
    values = np.maximum(field, option.payoff(grid.spots)) if option.can_exercise_now else field.copy()
    if option.barrier is not None and option.barrier.times is not None:
        is_out = is_hit_today(option.barrier, grid.spots)
        values[:, is_out] = option.barrier.rebate
        decay[:, is_out] = 0.0
    return Surface(
        spots=grid.spots,
        variances=grid.variances,
        values=values,
        time_decay=decay,
        explicit_bound=bound,
        exercise_boundary=ExerciseBoundary(times, np.array(boundary)) if has_boundary else None,
        times=times,
        snapshots=np.array(kept).T if keep_steps else None,
        _corner=grid.corner,
        _option=option,
    )
