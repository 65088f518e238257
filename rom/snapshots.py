"""What POD and DMD share: checking snapshots, compressing them, and deciding how many modes are real."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.support.caller import warn_caller
from fom.support.checks import count

# Below this fraction of the largest singular value a direction is rounding noise.
NOISE = 1e-13
# The same for snapshots of lower precision. Rounding each entry moves a singular value by under half an eps of the
# largest, whatever the matrix's size. Single precision gets more, as data is computed in it and not only stored.
_NOISE_IN_EPS = {"float16": 0.5, "float32": 4.0}
# What lies below this fraction changes no digit of the snapshots, and can be dropped before any other work.
NEGLIGIBLE = 1e-15
_QR_BLOCK = 32  # columns that LAPACK reflects at once: its own usual choice


class RankWarning(UserWarning):
    """More modes were asked for than the snapshots hold, so fewer were returned."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Checked snapshots in double precision, with the rounding noise of the precision that they came in."""

    values: Matrix  # (dofs, times), real or complex
    noise: float  # as a fraction of the largest singular value

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.values)


def checked(snapshots: Any, least: int = 1, name: str = "snapshots") -> Snapshots:
    """A finite matrix of at least `least` columns. Messages call it `name`."""
    try:
        given = np.asarray(snapshots)
        matrix = np.asarray(given, dtype=complex if np.iscomplexobj(given) else float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is a {type(snapshots).__name__}, but it must be a dense array of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] == 0 or matrix.shape[1] < least:
        raise ValueError(
            f"{name} has shape {matrix.shape}, but it must be a matrix with a state in each column, and at least "
            f"{least} of them. A single series is one row."
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"{name}[{row}, {column}] is {matrix[row, column]}, but every entry must be finite.")
    if not matrix.any():
        raise ValueError(f"{name} is zero everywhere, so it has no modes.")
    return Snapshots(matrix, _noise(given))


def check_inner_product(inner_product: Any, dofs: int) -> None:
    """Refuse what is not a dense or sparse matrix for `dofs` unknowns."""
    if not hasattr(inner_product, "shape"):
        kind = type(inner_product).__name__
        raise ValueError(f"inner_product is a {kind}, but it must be a numpy array or a sparse matrix.")
    if inner_product.shape != (dofs, dofs):
        raise ValueError(f"inner_product has shape {inner_product.shape}, but it must be a {dofs} x {dofs} matrix.")


def _noise(given: Matrix) -> float:
    precision = given.real.dtype
    if precision.name not in _NOISE_IN_EPS:
        return NOISE
    limits = np.finfo(precision)
    # Entries near the smallest that the type holds have fewer digits than its eps promises.
    underflow = float(limits.smallest_subnormal) / float(np.abs(given).max()) / 2
    return max(_NOISE_IN_EPS[precision.name] * float(limits.eps), underflow)


def norm(values: Matrix) -> float:
    """The Frobenius norm, by BLAS, which neither overflows nor underflows on the way."""
    from scipy import linalg

    return float(linalg.norm(values.ravel(order="K"), check_finite=False))


def resolved(singular_values: Vector, noise: float = NOISE) -> int:
    """The numerical rank: how many stand above `noise` times the first."""
    return int(np.count_nonzero(singular_values > noise * singular_values[0]))


def capped(rank: int, available: int) -> int:
    """`rank`, checked; or `available`, with a warning, if that is less."""
    rank = count("rank", rank)
    if rank > available:
        message = f"rank is {rank}, but only {available} modes stand above rounding noise: using {available}."
        warn_caller(message, RankWarning)
    return min(rank, available)


@dataclass(frozen=True, eq=False)
class ThinQR:
    """S = Q R, with Q kept as Householder reflections: forming it would cost more than factorising.

    For 27,648 x 100, this and 20 columns of Q take 62 ms, against 190 for scipy's `qr`.
    """

    reflections: Matrix
    blocks: Matrix
    r: Matrix

    def q_times(self, small: Matrix) -> Matrix:
        from scipy.linalg.lapack import dgemqrt, zgemqrt

        multiply = zgemqrt if np.iscomplexobj(self.reflections) else dgemqrt
        padded = np.zeros((len(self.reflections), small.shape[1]), dtype=self.reflections.dtype, order="F")
        padded[: len(small)] = small
        return multiply(self.reflections, self.blocks, padded, overwrite_c=True)[0]


def thin_qr(matrix: Matrix) -> ThinQR:
    from scipy.linalg.lapack import dgeqrt, zgeqrt

    factorise = zgeqrt if np.iscomplexobj(matrix) else dgeqrt
    size = min(matrix.shape)
    packed, blocks, _ = factorise(min(size, _QR_BLOCK), matrix)
    return ThinQR(packed[:, :size], blocks, np.triu(packed[:size]))


@dataclass(frozen=True, eq=False)
class Compressed:
    """Snapshots as directions @ coordinates, and a rest that is orthogonal to the directions."""

    directions: Matrix  # (dofs, few), orthonormal
    coordinates: Matrix  # (few, times)
    outside: float = 0.0  # the norm of the rest

    def expand(self, small: Matrix) -> Matrix:
        """directions @ small, as a complex matrix."""
        if np.iscomplexobj(self.directions):
            return self.directions @ small
        # Real and imaginary parts as columns of their own spare a complex copy of the directions.
        parts = np.ascontiguousarray(small, dtype=complex).view(float)
        return np.ascontiguousarray((parts.T @ self.directions.T).T).view(complex)


def compress(snapshots: Matrix) -> Compressed:
    """The snapshots in their own singular directions, the strongest first."""
    factors = thin_qr(snapshots)
    left, values, _ = np.linalg.svd(factors.r, full_matrices=False)
    left = left[:, : resolved(values, NEGLIGIBLE)]
    return Compressed(factors.q_times(left), left.conj().T @ factors.r)
