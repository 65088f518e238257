"""Exact DMD (Tu et al.) and the variant of Chen et al., with or without time-delay embedding.

S₀ and S₁ are the snapshots without their last and their first column, and S₀ ≈ U Σ Vᵀ. Then

    Uᵀ S₁ V Σ⁻¹ w = eigenvalue w,    exact mode = S₁ V Σ⁻¹ w,    projected mode = U w

Exact DMD takes Σ and V from an SVD of S₀, and Chen's variant from the eigenvectors of S₀ᵀS₀.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fom.support.arrays import Matrix, Vector
from rom.snapshots import Compressed, Snapshots, compress, norm, resolved

# The Gram matrix squares the condition number, so modes near sqrt(eps) are already rounding noise.
_GRAM_NOISE = 1e-7
# Stands in for an eigenvalue of exactly 0, which has no logarithm.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The modes of one rank. For real snapshots, conjugates stand side by side."""

    eigenvalues: Vector
    logarithms: Vector  # of the eigenvalues: the rates, with one step as the unit of time
    partner_offsets: Vector  # from a mode to its conjugate: +1, -1, or 0 if it has none
    modes: Matrix  # in the directions of the compressed snapshots


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The work that all ranks share."""

    compressed: Compressed
    spectrum: Callable[[int], Spectrum]  # of a rank
    available: int  # the highest rank


def vanishes(eigenvalues: Vector, noise: float) -> Vector:
    """Which eigenvalues are 0, as far as snapshots with this much rounding noise can tell.

    An exact mode is about as long as its eigenvalue, so its relative error is noise / eigenvalue. To treat the
    eigenvalue as 0 errs by the eigenvalue itself. The two errors meet at the square root of the noise.
    """
    return np.abs(eigenvalues) <= math.sqrt(noise)


def partner_offsets(eigenvalues: Vector, is_real: bool) -> Vector:
    """For eigenvalues as LAPACK lists those of a real matrix: each pair together, the upper one first."""
    return np.sign(eigenvalues.imag).astype(int) if is_real else np.zeros(len(eigenvalues), dtype=int)


def made_conjugate(values: Matrix, offsets: Vector) -> Matrix:
    """Each entry along the last axis averaged with its partner's conjugate. One with no partner becomes real."""
    partners = np.arange(len(offsets)) + offsets
    return (values + values[..., partners].conj()) / 2


def _spectrum(snapshots: Snapshots, eigenvalues: Vector, modes: Matrix, projected: Callable[[], Matrix]) -> Spectrum:
    # An exact mode is the image of the projected one under a step, so it vanishes with its eigenvalue.
    vanishing = vanishes(eigenvalues, snapshots.noise)
    if vanishing.any():
        modes = np.where(vanishing, projected(), modes)
    eigenvalues = eigenvalues + 0j
    logarithms = np.log(np.where(eigenvalues == 0, _TINY, eigenvalues))
    return Spectrum(eigenvalues, logarithms, partner_offsets(eigenvalues, snapshots.is_real), modes)


def exact(snapshots: Snapshots) -> Decomposition:
    """Tu et al.'s DMD, by PyDMD on the compressed snapshots.

    With its amplitudes, a fit of 27,648 x 100 then takes 72 ms, against 320 for PyDMD on the snapshots themselves.
    """
    from pydmd import DMD

    compressed = compress(snapshots.values)

    def fit(rank: int, exact_modes: bool) -> DMD:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Input data condition number")  # true of all smooth data
            # Any other type than int makes PyDMD keep every mode.
            return DMD(svd_rank=int(rank), exact=exact_modes).fit(compressed.coordinates)

    def spectrum(rank: int) -> Spectrum:
        fitted = fit(rank, exact_modes=True)
        return _spectrum(snapshots, fitted.eigs, fitted.modes, lambda: fit(rank, exact_modes=False).modes)

    singular_values = np.linalg.svd(compressed.coordinates[:, :-1], compute_uv=False)
    return Decomposition(compressed, spectrum, resolved(singular_values, snapshots.noise))


def chen(snapshots: Snapshots) -> Decomposition:
    """Chen et al.'s DMD, from the Gram matrix of the snapshots."""
    values = snapshots.values
    scaled = values / np.abs(values).max()  # squares of very large or small data would overflow or vanish
    gram = scaled.conj().T @ scaled
    squares, right = np.linalg.eigh(gram[:-1, :-1])
    singular_values = np.sqrt(np.abs(squares[::-1]))
    available = resolved(singular_values, max(_GRAM_NOISE, snapshots.noise))
    inverse = right[:, ::-1][:, :available] / singular_values[:available]
    before = scaled[:, :-1] @ inverse
    after = scaled[:, 1:] @ inverse
    operator = before.conj().T @ after

    directions, triangle = np.linalg.qr(np.hstack([after, before]))
    small_after, small_before = np.hsplit(triangle, 2)
    coordinates = directions.conj().T @ values
    compressed = Compressed(directions, coordinates, outside=norm(values - directions @ coordinates))

    def spectrum(rank: int) -> Spectrum:
        eigenvalues, vectors = np.linalg.eig(operator[:rank, :rank])
        modes = small_after[:, :rank] @ vectors
        return _spectrum(snapshots, eigenvalues, modes, lambda: small_before[:, :rank] @ vectors)

    return Decomposition(compressed, spectrum, available)


def most_delays(times: int) -> int:
    """Each delay shortens the snapshots by one, so a guess at their number takes a third of the times at most."""
    return times // 3


def delayed(variant: Callable[[Snapshots], Decomposition], snapshots: Snapshots, delays: int) -> Decomposition:
    """`variant` on `delays` copies of the snapshots, each a step later, with its modes cut back to the first copy."""
    if delays == 1:
        return variant(snapshots)
    # Compressing first gives the same modes, without `delays` copies of the full snapshots.
    compressed = compress(snapshots.values)
    rows, columns = compressed.coordinates.shape
    length = columns - delays + 1
    copies = [compressed.coordinates[:, delay : delay + length] for delay in range(delays)]
    stacked = variant(replace(snapshots, values=np.vstack(copies)))
    first_copy = stacked.compressed.directions[:rows]

    def spectrum(rank: int) -> Spectrum:
        found = stacked.spectrum(rank)
        return replace(found, modes=first_copy @ found.modes)

    return Decomposition(compressed, spectrum, stacked.available)
