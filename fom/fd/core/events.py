"""What a date does to the solution between two steps: it knocks out, pays a dividend or allows exercise."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fom.contracts import American, DigitalCall, DigitalPut, Option, continuous_barriers
from fom.dates import Period
from fom.fd.core.conditions import exercise_values, terminal_values
from fom.support.arrays import Matrix, Vector
from fom.support.compiled import compiled_brief
from fom.support.interpolation import lagrange

_JUMP = 3.0  # times the change over either next cell: no smooth function changes even half so much over one
_DROP_WIDTH = 4  # nodes: the integral of a price is then right to the third order, and the price to the second


class _Move(NamedTuple):
    """Where a dividend takes the edges of the cells, and how `lagrange` interpolates there."""

    edges: Matrix  # (cash scales, edges)
    first: Vector
    weights: Matrix


@dataclass(frozen=True, eq=False)
class Events:
    """What the dates do to prices of the shape (cash scales, variances, spots)."""

    option: Option
    spots: Vector
    averaging: bool
    cash_scales: Vector
    _moves: dict[float, _Move] = field(default_factory=dict)  # by amount, as most dividends repeat

    def act(self, period: Period, u: Matrix) -> None:
        """From just after the period's end to just before it, in place. That is the reverse of `Period`'s order."""
        is_american = isinstance(self.option.exercise, American)
        is_paid = period.dividend > 0
        at_maturity = period.end == self.option.maturity  # where the payoff itself stands for exercise
        if period.exercisable and not is_paid and not at_maturity:
            self._exercise(u)
        if period.watched:
            self._knock_out(u)
        if is_paid:
            self._pay(u, period.dividend)
        if is_american or (period.exercisable and is_paid):
            self._exercise(u, is_cut=period.watched)

    def _knock_out(self, u: Matrix) -> None:
        """A node is out for the share of its cell that lies beyond a barrier. A fitted grid cuts no cell."""
        barrier = self.option.barrier
        assert barrier is not None
        u += self._share_beyond_barrier * (barrier.rebate - u)

    @cached_property
    def _share_beyond_barrier(self) -> Vector:
        barrier = self.option.barrier
        assert barrier is not None
        if not self.averaging:
            return np.where(barrier.is_hit(self.spots), 1.0, 0.0)
        # The cells are those of the log of the spot, in which a fitted grid has its barriers midway.
        edges = np.sqrt(self.spots[:-1] * self.spots[1:]) if self.spots[0] > 0 else self._edges[1:-1]
        edges = np.concatenate([self.spots[:1], edges, self.spots[-1:]])
        return 1 - np.diff(np.clip(edges, *barrier.ends)) / np.diff(edges)

    def _pay(self, u: Matrix, amount: float) -> None:
        barrier = self.option.barrier
        lower, _ = continuous_barriers(self.option)
        has_lower_barrier = lower > 0
        rebate = barrier.rebate if barrier is not None and has_lower_barrier else np.nan
        if amount not in self._moves:
            moved = self._edges - amount * self.cash_scales[:, None]
            first, weights = lagrange(self._edges, np.maximum(moved, self.spots[0]).ravel(), _DROP_WIDTH, 0)
            self._moves[amount] = _Move(moved, first, weights)
        _drop(u, self.spots, self._edges, *self._moves[amount], rebate)

    @cached_property
    def _edges(self) -> Vector:
        """Of the cells around the nodes."""
        spots = self.spots
        inner = spots[:-1] + 0.5 * np.diff(spots)
        return np.concatenate([[2 * spots[0] - inner[0]], inner, [2 * spots[-1] - inner[-1]]])

    def _exercise(self, u: Matrix, is_cut: bool = False) -> None:
        """Where the price `is_cut` down to a rebate, the payoff's own kink comes back."""
        is_digital = isinstance(self.option.payoff, DigitalCall | DigitalPut)
        is_american = isinstance(self.option.exercise, American)
        if not self.averaging or (is_american and (is_digital or not is_cut)):
            _exercise(u, self._payoff, self.averaging)
        elif is_digital:
            _exercise_digital(self._averaged_payoff, u)
        else:
            _exercise(u, self._averaged_payoff, averaging=True)

    @cached_property
    def _payoff(self) -> Vector:
        return exercise_values(self.option, self.spots)

    @cached_property
    def _averaged_payoff(self) -> Vector:
        return terminal_values(self.option, self.spots, averaging=True)


@compiled_brief
def _drop(
    u: Matrix, spots: Vector, edges: Vector, moved: Matrix, first: Vector, weights: Matrix, rebate: float
) -> None:
    """u(S) becomes u(S - amount). `rebate` is that of a continuous lower barrier, and NaN if there is none.

    Each node gets the mean over its cell, from the integral of u up to the `moved` edges. Point values would misplace a
    jump by a part of a cell, which is an error of the first order.
    """
    integral = np.zeros(len(edges))
    for scale in range(len(u)):
        for j in range(u.shape[1]):
            for i in range(len(spots)):
                integral[i + 1] = integral[i] + u[scale, j, i] * (edges[i + 1] - edges[i])
            lowest = u[scale, j, 0]
            slope = (u[scale, j, 1] - lowest) / (spots[1] - spots[0])
            before = 0.0
            for i in range(len(edges)):
                point = scale * len(edges) + i
                up_to = 0.0
                for k in range(_DROP_WIDTH):
                    up_to += weights[point, 0, k] * integral[first[point] + k]
                below = moved[scale, i] - spots[0]
                if below < 0 and np.isnan(rebate):
                    # Below the grid u is a straight line, down to a spot of 0, where the spot stays.
                    on_line = max(below, -spots[0])
                    up_to += lowest * below + slope * on_line * (below - 0.5 * on_line)
                elif below < 0:
                    up_to += rebate * below  # knocked out by the drop itself
                if i > 0:
                    u[scale, j, i - 1] = (up_to - before) / (edges[i] - edges[i - 1])
                before = up_to


@compiled_brief
def _exercise(u: Matrix, payoff: Vector, averaging: bool) -> None:
    """With `averaging`, the kink where the two cross is averaged as the payoff's is. A jump is left as it is."""
    last = len(payoff) - 1
    for scale in range(len(u)):
        for j in range(u.shape[1]):
            before = 0.0  # the gain from exercise at the last node
            earlier = 0.0  # and at the one before that
            for i in range(len(payoff)):
                gain = payoff[i] - u[scale, j, i]
                u[scale, j, i] = max(u[scale, j, i], payoff[i])
                if averaging and 1 < i < last and gain * before < 0:
                    after = payoff[i + 1] - u[scale, j, i + 1]
                    slope = gain - before
                    slope_before = (before - earlier) / slope
                    slope_after = (after - gain) / slope
                    smoothness = min(max(2 - 1 / (0.5 * _JUMP * max(abs(slope_before), abs(slope_after))), 0.0), 1.0)
                    place = -before / slope  # of the crossing in its cell
                    u[scale, j, i - 1] += smoothness * abs(slope) * _kink_mean(1 - place, slope_before)
                    u[scale, j, i] += smoothness * abs(slope) * _kink_mean(place, slope_after)
                earlier, before = before, gain


@compiled_brief
def _kink_mean(beyond: float, outer_slope: float) -> float:
    """What a kink adds to a node's mean under its hat function. The share `beyond` of the cell lies past the kink.

    The gain's slope is 1 in that cell, and `outer_slope` in the node's other one. The term in that bend keeps the price
    continuous as the kink passes the node. Without it, a rho's tiny bump could step across a jump.
    """
    bend = min(max(outer_slope, 0.0), 2.0) - 1
    return beyond**2 * (beyond + 0.5 * bend) / 6


def _exercise_digital(share_paid: Vector, u: Matrix) -> None:
    """A node beside the strike is paid for its share in the money, and continues for the rest.

    The continuation value comes from the nearest node out of the money: u itself may have jumped already,
    on a date just after this one.
    """
    unpaid = np.flatnonzero(share_paid == 0)
    continuing = u
    if len(unpaid):
        nearest = unpaid[-1] if unpaid[0] == 0 else unpaid[0]
        continuing = u[..., [nearest]]
    exercised = share_paid + (1 - share_paid) * continuing
    np.maximum(u, exercised, out=u, where=share_paid > 0)
