"""Dynamic mode decomposition, or DMD (Tu et al.).

    u(t) = sum over the modes of amplitude * mode * exp(rate (t - start)),    rate = log(eigenvalue) / step

By default the amplitudes fit all the snapshots by least squares (Jovanović et al.).
"""

from collections.abc import Callable

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller
from fom.support.checks import choice, count, number
from fom.support.spacing import even_step, in_double
from fom.support.threads import one_thread
from rom.learning.dmd.modes import DynamicModes, Evidence
from rom.learning.dmd.optimised import optimised
from rom.learning.dmd.spectra import Spectrum, chen, delayed, exact, made_conjugate, vanishes
from rom.snapshots import capped, checked

# A right fit leaves the data's noise as its residual, which is a few percent for usable measurements. A fit that
# lacks a leading mode, or cannot oscillate, leaves tens of percent. The warning lies between the two.
POOR_RESIDUAL = 0.1
# A mode that grows by more than exp(this) over the snapshots has no amplitude that a float can hold.
_LARGEST_EXPONENT = 700.0

_ONE_STEP_VARIANTS = {"exact": exact, "chen": chen}


class ResidualWarning(UserWarning):
    """A fit does not reproduce the snapshots that it was fitted to."""


def fit_dmd(
    snapshots: Matrix, times: Vector, rank: int, variant: str = "exact", amplitudes: str = "all", delays: int = 1
) -> DynamicModes:
    """The dynamic modes of `snapshots`. It warns if their relative `residual` is above 10%.

    `snapshots` holds a state in each column: real or complex, of any precision.
    `times` holds the time of each column. They rise, and in equal steps unless the variant is "optimised".
    `rank` is the number of modes. An oscillation of real data takes two.
    `variant` is "exact" (Tu et al.), "chen" (from the Gram matrix), or "optimised" (Askham and Kutz), which is
    slower, takes uneven times and is not biased by noise.
    `amplitudes` fits the modes' weights to "all" the snapshots by least squares, or to the "first" alone.
    `delays` stacks that many copies of the snapshots, each a step later, for data with more rates than
    shapes: a standing wave, or a single series. The modes keep the rows of `snapshots`.
    """
    fit, available = prepare_dmd(snapshots, times, variant, amplitudes, delays)
    found = fit(rank)
    if not found.residual <= POOR_RESIDUAL:
        remedies = [f"delays={2 * delays} or more, with two modes for each oscillation, if a wave stands still"]
        if found.rank < available:
            remedies.append(f"a higher rank, up to {available}")
        if amplitudes == "first":
            remedies.append('amplitudes="all"')
        if variant != "optimised":
            remedies.append('variant="optimised" if the data is noisy')
        warn_caller(
            f"The fit does not reproduce its snapshots: its residual is {found.residual:.0%} of their norm. "
            f"Try {'; or '.join(remedies)}.",
            ResidualWarning,
        )
    return found


@one_thread()
def prepare_dmd(
    snapshots: Matrix, times: Vector, variant: str = "exact", amplitudes: str = "all", delays: int = 1
) -> tuple[Callable[[int], DynamicModes], int]:
    """Do the work that all ranks share. Returns the function that fits one rank, and the highest rank.

    The arguments are those of `fit_dmd`. A poor fit gives no warning here: the caller judges it.
    """
    data = checked(snapshots, least=2)
    columns = data.values.shape[1]
    times = _checked_times(times, columns)
    choice("variant", variant, (*_ONE_STEP_VARIANTS, "optimised"))
    choice("amplitudes", amplitudes, ("all", "first"))
    delays = count("delays", delays, most=columns - 1)

    start = float(times[0])
    step = float(times[-1] - start) / (columns - 1)
    is_even = even_step(times) is not None
    steps = np.arange(columns) if is_even else (times - start) / step
    if variant == "optimised":
        decomposition = optimised(data, steps, is_even, delays)
    elif is_even:
        decomposition = delayed(_ONE_STEP_VARIANTS[variant], data, delays)
    else:
        raise ValueError(
            f"times has steps from {np.diff(times).min():.7g} to {np.diff(times).max():.7g}, but variant {variant!r} "
            'needs equal steps, as it fits one step\'s map. variant="optimised" takes uneven times.'
        )
    if decomposition.available == 0:
        raise ValueError("snapshots is zero before its last column, so it shows no dynamics.")
    compressed = decomposition.compressed
    # With delays, the first stacked snapshot is made of that many columns.
    fitted = slice(None) if amplitudes == "all" else slice(delays)

    @one_thread()
    def fit(rank: int) -> DynamicModes:
        spectrum = decomposition.spectrum(capped(rank, decomposition.available))
        lengths = np.linalg.norm(spectrum.modes, axis=0)
        modes = spectrum.modes / np.where(lengths > 0, lengths, 1)
        weights = _fit_amplitudes(modes, spectrum, compressed.coordinates[:, fitted], steps[fitted])
        if data.is_real:  # exactly conjugate amplitudes let ranking keep each pair together
            weights = made_conjugate(weights, spectrum.partner_offsets)
        return DynamicModes(
            modes=compressed.expand(modes),
            eigenvalues=spectrum.eigenvalues,
            rates=spectrum.logarithms / step,
            amplitudes=weights,
            start=start,
            step=step,
            is_real=data.is_real,
            partner_offsets=spectrum.partner_offsets,
            vanishing=vanishes(np.exp(spectrum.logarithms.real * steps[1]), data.noise),
            evidence=Evidence(compressed.coordinates, modes, compressed.outside, elapsed=step * steps),
        )

    return fit, decomposition.available


def _fit_amplitudes(modes: Matrix, spectrum: Spectrum, snapshots: Matrix, steps: Vector) -> Vector:
    """Jovanović's least squares, solved directly: its normal equations lose half the digits."""
    directions, triangle = np.linalg.qr(modes)
    exponents = spectrum.logarithms * steps[:, None]
    peak = exponents.real.max(axis=0)  # a growing mode would otherwise drown the rest
    in_time, history = np.linalg.qr(np.exp(exponents - peak))
    design = (history[:, None, :] * triangle).reshape(-1, modes.shape[1])
    target = in_time.conj().T @ (directions.conj().T @ snapshots).T
    at_peak = np.linalg.lstsq(design, target.ravel())[0]
    return np.where(peak < _LARGEST_EXPONENT, at_peak * np.exp(-peak), 0)


def _checked_times(times: Vector, columns: int) -> Vector:
    values = number("times", times)
    if np.shape(values) != (columns,):
        raise ValueError(f"times has shape {np.shape(values)}, but snapshots has {columns} columns.")
    rises = np.diff(values) > 0
    if not rises.all():
        index = int(np.argmin(rises)) + 1
        raise ValueError(
            f"times[{index}] is {values[index]:.12g}, after {values[index - 1]:.12g}, but times must rise."
        )
    return in_double(times)
