"""Stacked parametric DMD: one DMD of all the solves gives the rates, and a Gaussian process their amplitudes.

    a(p, t) = sum over the rates of amplitude(p) exp(rate t)

Rates that were fitted to each solve alone would cross and merge as the parameters move, and could not be matched.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.spacing import even_step
from fom.support.threads import one_thread
from rom.learning.dmd.fit import prepare_dmd
from rom.learning.dmd.modes import DynamicModes
from rom.learning.dmd.spectra import most_delays
from rom.learning.kernels import Covariance
from rom.learning.pod_regression import History, checked_samples, regress_arrays
from rom.snapshots import norm, resolved, thin_qr

# Of the histories' norm. A regression over parameters rarely does better, and more rates would only fit noise.
_CLOSE_ENOUGH = 1e-6
# More exponentials than this are too nearly dependent to help.
_MOST_RATES = 16
# Growth is believed where forbidding it makes the miss this many times larger.
_EVIDENCE_OF_GROWTH = 10.0
# Combinations of the exponentials that are this much smaller than the largest would magnify rounding.
_DEPENDENT = 1e-11
# With a larger miss than this, the histories may have more rates than shapes, as a standing wave has.
_POOR_MISS = 1e-3


@dataclass(frozen=True, eq=False)
class SharedDynamics:
    """Real combinations of a DMD's exponentials, orthonormal over the times of the snapshots.

    The exponentials themselves are nearly dependent, so their own amplitudes are large and cancel.
    """

    exponentials: History
    combinations: Matrix  # (functions, exponentials)
    at_snapshots: Matrix  # (functions, times)

    @classmethod
    def of(cls, dmd: DynamicModes, times: Vector) -> "SharedDynamics":
        _, exponentials = dmd.real_form()
        sampled = exponentials(times)
        sizes = np.abs(sampled).max(axis=1)
        sizes[sizes == 0] = 1
        left, singular_values, right = np.linalg.svd(sampled / sizes[:, None], full_matrices=False)
        kept = slice(resolved(singular_values, _DEPENDENT))
        combinations = (left[:, kept] / singular_values[kept]).T / sizes
        return cls(exponentials, combinations, at_snapshots=right[kept])

    def __call__(self, times: Vector) -> Matrix:
        """The functions, one a row, at any `times`."""
        return self.combinations @ self.exponentials(times)

    def amplitudes(self, histories: Matrix) -> Matrix:
        """The weights of the functions that fit best, for histories along the last axis."""
        return histories @ self.at_snapshots.T

    def miss(self, histories: Matrix) -> float:
        """What that fit leaves of the histories, over their norm."""
        return norm(histories - self.amplitudes(histories) @ self.at_snapshots) / norm(histories)


@one_thread()
def regress_dynamics(
    unit_points: Matrix, coefficients: Matrix, times: Vector, covariance: Covariance | None = None
) -> Callable[[Vector], History]:
    """The function from a point of the unit cube to the history of the coefficients there, at any time.

    `unit_points` has a row for each solve: its parameters, in the unit cube.
    `coefficients` has the shape (solves, rank, times).
    `times` rise. Uneven ones take the optimised DMD, which is slower.
    `covariance` spares the search for a kernel and a trend.
    """
    unit_points, coefficients, times = checked_samples(unit_points, coefficients, times)
    dynamics = _fitting_dynamics(stack_histories(coefficients), times)
    at_point = regress_arrays(unit_points, dynamics.amplitudes(coefficients), covariance)

    def predict(point: Vector) -> History:
        amplitudes = at_point(point)
        return lambda wanted: amplitudes @ dynamics(wanted)

    return predict


def stack_histories(solves: Iterable[Matrix]) -> Matrix:
    """A few rows with the same DMD as all the rows of `solves`, which are read one at a time."""
    remaining = iter(solves)
    triangle = thin_qr(next(remaining)).r
    for histories in remaining:
        triangle = thin_qr(np.vstack([triangle, histories])).r
    return triangle


def shared_dmd(stacked: Matrix, times: Vector, most_rates: int, delays: int = 1) -> DynamicModes:
    """The DMD of stacked histories, with `most_rates` modes or as many as they hold."""
    variant = "optimised" if len(times) > 1 and even_step(times) is None else "exact"
    fit, available = prepare_dmd(stacked, times, variant, delays=delays)
    return fit(min(most_rates, available))


def _fitting_dynamics(stacked: Matrix, times: Vector) -> SharedDynamics:
    shapes = resolved(np.linalg.svd(stacked, compute_uv=False), _CLOSE_ENOUGH)
    dynamics = _without_spurious_growth(shared_dmd(stacked, times, min(shapes, _MOST_RATES)), stacked, times)
    delays = min(_MOST_RATES // shapes, most_delays(len(times)))
    if dynamics.miss(stacked) <= _POOR_MISS or delays < 2:
        return dynamics
    delayed = _without_spurious_growth(shared_dmd(stacked, times, _MOST_RATES, delays), stacked, times)
    return min(dynamics, delayed, key=lambda candidate: candidate.miss(stacked))


def _without_spurious_growth(dmd: DynamicModes, stacked: Matrix, times: Vector) -> SharedDynamics:
    """The weakest modes of decaying data can come out growing, and would swamp the rest beyond the snapshots."""
    free = SharedDynamics.of(dmd, times)
    if (dmd.rates.real <= 0).all():
        return free
    # Mirrored, two growing rates stay apart. Set to 0, they would become one.
    mirrored = -np.abs(dmd.rates.real) + 1j * dmd.rates.imag
    decaying = SharedDynamics.of(replace(dmd, rates=mirrored), times)
    is_real_growth = decaying.miss(stacked) > _EVIDENCE_OF_GROWTH * max(free.miss(stacked), _CLOSE_ENOUGH)
    return free if is_real_growth else decaying
