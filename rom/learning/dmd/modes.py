"""What a DMD fit is: modes that each grow or decay exponentially."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fom.support.arrays import Matrix, Number, Vector
from fom.support.checks import choice, number
from rom.snapshots import capped, norm


@dataclass(frozen=True, eq=False)
class Evidence:
    """The snapshots and the modes in a few orthonormal directions: enough to judge any subset of the modes."""

    snapshots: Matrix  # (directions, times)
    modes: Matrix  # (directions, rank)
    outside: float  # the norm of what the snapshots hold beyond those directions
    elapsed: Vector  # from the first snapshot to each


@dataclass(frozen=True, eq=False)
class DynamicModes:
    """What `fit_dmd` returns: u(t) = the sum of modes * amplitudes * exp(rates (t - start)).

    `modes` has a row for each unknown and a complex column, of length 1, for each mode.
    `eigenvalues` are the factors by which one step multiplies the modes.
    `rates` are their logarithms over the step. The real part is growth, and the imaginary part angular frequency.
    `amplitudes` are the modes' weights at `start`, the time of the first snapshot.
    `step` is the time between snapshots: the mean one, if they are uneven.
    `is_real` says whether the snapshots were real. If so, u is the real part of that sum.

    The rest serves the methods. `partner_offsets` leads from each mode to its conjugate: +1, -1, or 0 if it has none.
    `vanishing` marks the modes that are gone by the second snapshot. `evidence` holds the snapshots, compressed, for
    the `residual`.
    """

    modes: Matrix
    eigenvalues: Vector
    rates: Vector
    amplitudes: Vector
    start: float
    step: float
    is_real: bool
    partner_offsets: Vector = field(repr=False)
    vanishing: Vector = field(repr=False)
    evidence: Evidence = field(repr=False)

    @property
    def rank(self) -> int:
        """The number of modes."""
        return len(self.eigenvalues)

    @cached_property
    def residual(self) -> float:
        """The Frobenius distance of these modes' states from the snapshots they were fitted to, over their norm."""
        evidence = self.evidence
        miss = self._states(evidence.modes, self._weights(evidence.elapsed)) - evidence.snapshots
        return math.hypot(norm(miss), evidence.outside) / math.hypot(norm(evidence.snapshots), evidence.outside)

    def dynamics(self, times: Number) -> Matrix:
        """The weight of each mode, one a row, at each of `times`."""
        times = np.ravel(number("times", times))
        weights = self._weights(times - self.start)
        if not np.isfinite(weights).all():
            too_far = times[~np.isfinite(weights).all(axis=0)][0]
            raise FloatingPointError(f"times holds {too_far:g}, so far from the snapshots that a mode overflows.")
        return weights

    def _weights(self, elapsed: Vector) -> Matrix:
        exponents = self.rates[:, None] * elapsed
        if self.vanishing.any():
            # A step that wipes a mode out cannot be undone, so before the start it keeps its first weight.
            exponents[np.ix_(self.vanishing, elapsed < 0)] = 0
        exponents[self.amplitudes == 0] = 0  # an absent mode stays absent, however fast it would grow
        with np.errstate(over="ignore", invalid="ignore"):
            return self.amplitudes[:, None] * np.exp(exponents)

    def _states(self, modes: Matrix, weights: Matrix) -> Matrix:
        states = modes @ weights
        return states.real if self.is_real else states

    def evaluate(self, times: Number) -> Matrix:
        """The state at any `times`, one a column; or at one time, as a vector. Real if the snapshots were."""
        states = self._states(self.modes, self.dynamics(times))
        return states if np.ndim(times) else states[:, 0]

    def ranked(self, by: str = "amplitude") -> "DynamicModes":
        """The same fit with its modes sorted `by` falling "amplitude", or by falling growth "rate"."""
        choice("by", by, ("amplitude", "rate"))
        weight = np.abs(self.amplitudes) if by == "amplitude" else self.rates.real
        # Conjugates weigh exactly the same, so a stable sort leaves them side by side.
        return self._select(np.argsort(-weight, kind="stable"))

    def truncated(self, rank: int) -> "DynamicModes":
        """The first `rank` modes, and one more where that completes a conjugate pair of real snapshots."""
        rank = capped(rank, self.rank)
        if self.partner_offsets[rank - 1] > 0:
            rank += 1
        return self._select(np.arange(rank))

    def _select(self, index: Vector) -> "DynamicModes":
        return replace(
            self,
            modes=self.modes[:, index],
            eigenvalues=self.eigenvalues[index],
            rates=self.rates[index],
            amplitudes=self.amplitudes[index],
            partner_offsets=self.partner_offsets[index],
            vanishing=self.vanishing[index],
            evidence=replace(self.evidence, modes=self.evidence.modes[:, index]),
        )

    def real_form(self) -> tuple[Matrix, Callable[[Vector], Matrix]]:
        """As many real modes with the same span, and the function from times to their coefficients."""
        if not self.is_real:
            raise ValueError("real_form needs real snapshots, but these were complex: use modes and dynamics(times).")
        first = self.partner_offsets > 0
        second = self.partner_offsets < 0
        # A pair adds up to 2 (Re mode Re weight - Im mode Im weight): each member takes one of the terms.
        factor = np.select([first, second], [2, 2j], default=1)[:, None]
        modes = np.asfortranarray(np.where(second, self.modes.imag, self.modes.real))
        return modes, lambda times: (factor * self.dynamics(times)).real
