"""Optimised DMD (Askham and Kutz, 2018), which fits all the snapshots at once, at any times.

    minimise over the rates and modes  sum over t of |u(t) - sum of mode * exp(rate t)|²

PyDMD's variable projection does the search. It only goes downhill, so it is tried from several starts. Time is
counted in mean steps from the first snapshot, so that a rate is the logarithm of an eigenvalue.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.learning.dmd.spectra import (
    Decomposition,
    Spectrum,
    delayed,
    exact,
    made_conjugate,
    most_delays,
    partner_offsets,
)
from rom.snapshots import Snapshots, compress, norm, resolved

# A mode may grow by exp(this) over the snapshots: far beyond any data, and its square does not overflow.
_MOST_GROWTH = 200.0
# A start that grew faster would drown every other mode in the first least squares.
_MOST_GROWTH_AT_START = 20.0
# No fit beats the snapshots' own SVD at its rank. Within this factor of that, no other start is tried.
_NEAR_BEST = 1.1
# Where the SVD leaves less than this share, the data is clean, and the search ends once it is that near the best.
_CLEAN = 1e-4
# The start for noisy snapshots stacks this many copies: more would average more noise, and cost more.
_SMOOTHING_DELAYS = 30
# The search ends when a step gains less than this share of the error, or after this many steps.
_STALL = 1e-6
_MOST_STEPS = 100
# PyDMD damps a rate in proportion to its effect on the data, but only between effects of 1e-6 and 1.
# Data of this norm keeps the weak modes of smooth snapshots from being frozen by the lower limit.
_DATA_NORM = 1e6


@dataclass(frozen=True, eq=False)
class _Rates:
    values: Vector
    partner_offsets: Vector


def optimised(snapshots: Snapshots, steps: Vector, is_even: bool, delays: int) -> Decomposition:
    """For snapshots taken `steps` mean steps after the first. `delays` lets the modes outnumber their rank."""
    compressed = compress(snapshots.values)
    small = replace(snapshots, values=compressed.coordinates / norm(compressed.coordinates))
    singular_values = np.linalg.norm(small.values, axis=1)
    data_rank = resolved(singular_values, snapshots.noise)
    one_step = delayed(exact, _resampled(small, steps), delays)
    available = min(data_rank * delays, len(steps) - delays)
    if is_even or delays > 1:
        available = min(available, one_step.available)

    def spectrum(rank: int) -> Spectrum:
        leading = replace(small, values=small.values[: min(rank, data_rank)])
        unavoidable = norm(singular_values[rank:])
        good_enough = max(_NEAR_BEST * unavoidable, snapshots.noise)
        # What the leading directions may add to it. In noisy data, the last digits of the fit still move the rates.
        goal = math.sqrt(_NEAR_BEST**2 - 1) * unavoidable if unavoidable < _CLEAN else 0.0
        least_miss = math.inf
        for start in _starts(one_step, leading, steps, rank):
            found = _descend(leading, steps, is_even, start, max(goal, snapshots.noise))
            modes, miss = _modes(small.values, steps, found.values)
            if miss < least_miss:
                least_miss = miss
                best = _as_spectrum(found, modes, snapshots.is_real)
            if miss <= good_enough:
                break
        return best

    return Decomposition(compressed, spectrum, available)


def _resampled(snapshots: Snapshots, steps: Vector) -> Snapshots:
    """At as many even times. Straight lines between snapshots are crude, but never magnify their noise."""
    even = np.arange(len(steps))
    return replace(snapshots, values=np.array([np.interp(even, steps, row) for row in snapshots.values]))


def _starts(one_step: Decomposition, leading: Snapshots, steps: Vector, rank: int) -> Iterator[_Rates]:
    """Guesses at the rates, each for another kind of data."""
    # Exact DMD is right already for clean data at even times.
    if rank <= one_step.available:
        found = one_step.spectrum(rank)
        yield _Rates(found.logarithms, found.partner_offsets)

    # Many delays average out the noise that damps exact DMD's modes.
    delays = min(_SMOOTHING_DELAYS, most_delays(len(steps)))
    if delays > 1:
        smoothed = delayed(exact, _resampled(leading, steps), delays)
        if rank <= smoothed.available:
            found = smoothed.spectrum(rank)
            yield _Rates(found.logarithms, found.partner_offsets)

    # The trapezoidal rule needs no resampling, which is poor where times come in bursts.
    if rank == len(leading.values):
        middles = (leading.values[:, 1:] + leading.values[:, :-1]) / 2
        slopes = np.diff(leading.values) / np.diff(steps)
        rates = np.linalg.eigvals(np.linalg.lstsq(middles.T, slopes.T)[0].T) + 0j
        yield _Rates(rates, partner_offsets(rates, leading.is_real))

    # Diffusion decays on every scale from the whole run down to the first step.
    decays = np.geomspace(1 / steps[-1], 2 / steps[1], rank)
    yield _Rates(-decays + 0j, np.zeros(rank, dtype=int))


def _descend(leading: Snapshots, steps: Vector, is_even: bool, start: _Rates, goal: float) -> _Rates:
    """The rates at the nearest minimum, or the first whose relative error is within `goal`.

    For real snapshots, pairs stay conjugate and lone modes stay real.
    """
    from pydmd import BOPDMD

    rank = len(start.values)
    span = steps[-1]
    # A lone mode of real data cannot oscillate, except by changing its sign at each even step.
    lone_frequencies = start.values.imag if is_even else np.zeros(rank)

    def allowed(rates: Vector, most_growth: float = _MOST_GROWTH) -> Vector:
        rates = np.where(np.isfinite(rates), rates, start.values)
        if leading.is_real:
            paired = made_conjugate(rates, start.partner_offsets)
            rates = np.where(start.partner_offsets == 0, rates.real + 1j * lone_frequencies, paired)
        return np.minimum(rates.real, most_growth / span) + 1j * rates.imag

    rates = allowed(start.values, _MOST_GROWTH_AT_START)
    # PyDMD wants a row for each mode.
    data = _DATA_NORM * np.pad(leading.values, ((0, rank - len(leading.values)), (0, 0)))
    # PyDMD warns of the condition number, and whenever noise keeps it from its tolerance. The residual tells more.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        search = BOPDMD(
            svd_rank=rank,
            proj_basis=np.eye(rank),
            init_alpha=rates,
            eig_constraints=allowed,
            varpro_opts_dict={"tol": goal, "eps_stall": _STALL, "maxiter": _MOST_STEPS},
        )
        try:
            rates = search.fit(data, steps).eigs
        except np.linalg.LinAlgError:
            return replace(start, values=rates)  # the other starts may do better, and the best is kept
    return replace(start, values=rates)


def _modes(snapshots: Matrix, steps: Vector, rates: Vector) -> tuple[Matrix, float]:
    """The modes that fit best with these rates, of any length, and the norm of what they miss."""
    exponents = steps[:, None] * rates
    histories = np.exp(exponents - exponents.real.max(axis=0))
    modes = np.linalg.lstsq(histories, snapshots.T)[0].T
    return modes, norm(modes @ histories.T - snapshots)


def _as_spectrum(rates: _Rates, modes: Matrix, is_real: bool) -> Spectrum:
    eigenvalues = np.exp(rates.values)
    if is_real:  # rounding apart, these are conjugate already
        eigenvalues = made_conjugate(eigenvalues, rates.partner_offsets)
        modes = made_conjugate(modes, rates.partner_offsets)
    return Spectrum(eigenvalues, rates.values, rates.partner_offsets, modes)
