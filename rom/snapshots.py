"""What POD and DMD share: checking snapshots, compressing them, and deciding how many modes are real."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fom.arrays import Matrix, Vector
from fom.checks import count

# Below this fraction of the largest singular value a direction is rounding noise.
NOISE = 1e-13


class RankWarning(UserWarning):
    """More modes were asked for than the snapshots hold, so fewer were returned."""


def checked(snapshots: Any, least: int = 1) -> Matrix:
    if np.iscomplexobj(snapshots):
        raise ValueError("snapshots is complex, but it must be real: stack the real and imaginary parts.")
    matrix = np.asarray(snapshots, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] == 0 or matrix.shape[1] < least:
        raise ValueError(
            f"snapshots has shape {matrix.shape}, but it needs a column a time step, and at least {least}."
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"snapshots[{row}, {column}] is {matrix[row, column]}, but every entry must be finite.")
    if not matrix.any():
        raise ValueError("snapshots is zero everywhere, so it has no modes.")
    return matrix


def resolved(singular_values: Vector, noise: float = NOISE) -> int:
    return int(np.count_nonzero(singular_values > noise * singular_values[0]))


def capped(rank: int, available: int) -> int:
    rank = count("rank", rank)
    if rank > available:
        message = f"rank is {rank}, but only {available} modes stand above rounding noise: using {available}."
        warnings.warn(message, RankWarning, stacklevel=3)
    return min(rank, available)


@dataclass(frozen=True, eq=False)
class ThinQR:
    """S = Q R, with Q kept as Householder reflections: forming it would cost more than factorising."""

    reflections: Matrix
    blocks: Matrix
    r: Matrix

    def q_times(self, small: Matrix) -> Matrix:
        from scipy.linalg.lapack import dgemqrt

        padded = np.zeros((len(self.reflections), small.shape[1]), order="F")
        padded[: len(small)] = small
        return dgemqrt(self.reflections, self.blocks, padded, overwrite_c=True)[0]


def thin_qr(matrix: Matrix) -> ThinQR:
    from scipy.linalg.lapack import dgeqrt

    size = min(matrix.shape)
    packed, blocks, _ = dgeqrt(min(size, 32), matrix)
    return ThinQR(packed[:, :size], blocks, np.triu(packed[:size]))
