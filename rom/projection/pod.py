"""Proper orthogonal decomposition, or POD (Sirovich, 1987).

    minimise  sum over the snapshots u of |u - V Vᵀ W u|²,    subject to  Vᵀ W V = I

The norm is that of the inner product W, so the modes V are the leading left singular vectors of the snapshots in it.
`fit_pod` finds them by a thin QR, and `stream_pod` incrementally.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import FRACTION, scalar
from fom.support.threads import one_thread
from rom.projection.basis import Basis
from rom.snapshots import NEGLIGIBLE, NOISE, ThinQR, capped, check_inner_product, checked, resolved, thin_qr

_SPARE_FACTOR = 2  # a stream keeps this many times the modes wanted, as later snapshots may promote the others
_HELD_FACTOR = 3  # and compresses once it holds this many times that: more costs memory, and fewer repeats work
_FAINT = 0.02  # of the last singular value that is wanted: a block's weaker directions hardly move the modes
_GRAM_NOISE = 1e-15  # of the largest square
_ASYMMETRY = 1e-8  # of its largest entry: more in the Gram matrix of an inner product is not rounding


@dataclass(frozen=True, eq=False)
class PodBasis(Basis):
    """What `fit_pod` returns.

    `modes` has a column for each mode, the strongest first. They are orthonormal in the inner product of the fit.
    `singular_values` are all of the snapshots', not only the modes'.
    `test` is None, so a projection is Galerkin's.
    """

    singular_values: Vector


@one_thread()
def fit_pod(
    snapshots: Matrix,
    inner_product: Operator | None = None,
    rank: int | None = None,
    rtol: float | None = None,
) -> PodBasis:
    """The modes that hold the most of `snapshots`.

    `snapshots` holds a state in each column: real or complex, of any precision. Complex ones give complex modes.
    `inner_product` is the symmetric, or Hermitian, positive definite matrix in which the modes are orthonormal.
    `rank` is the number of modes. Or `rtol` asks for the fewest that hold all but that share of the snapshots' norm.

    With neither, every mode above rounding noise: 1e-13 of the first in double precision, as the Gram matrix is
    never formed, 5e-7 in single precision and 5e-4 in half.
    """
    data = checked(snapshots)
    snapshots = data.values
    if inner_product is not None and np.iscomplexobj(inner_product):
        snapshots = snapshots.astype(complex)
    if rank is not None and rtol is not None:
        raise ValueError(f"rank is {rank} and rtol is {rtol}, but only one of them can decide the size.")
    found = _decompose(snapshots, inner_product)
    singular_values = found.singular_values
    available = resolved(singular_values)
    if data.noise > NOISE:
        # The input was rounded entry by entry, and an inner product that weighs slopes would magnify that.
        available = min(available, resolved(found.unweighted_values, data.noise))
    if rtol is not None:
        rtol = scalar("rtol", rtol, FRACTION)
        # Entry n is the energy that n modes leave out.
        tails = np.cumsum((singular_values[::-1] / singular_values[0]) ** 2)[::-1]
        rank = int(np.count_nonzero(tails > rtol**2 * tails[0]))
    size = available if rank is None else capped(rank, available)
    return found.basis(size)


def stream_pod(blocks: Iterable[Matrix], rank: int, inner_product: Operator | None = None) -> PodBasis:
    """`rank` modes of snapshots that come a few columns at a time, in bounded memory.

    If the snapshots hold fewer, other directions fill the basis up, as far as there are unknowns.
    """
    # 40 modes of 3,000 x 1,024 take 0.10 s, against 0.42 for scikit-learn's IncrementalPCA, which has no inner product.
    held: list[Matrix] = []
    keep = _SPARE_FACTOR * rank

    def compress(size: int) -> PodBasis:
        together = np.hstack(held)
        padded = np.pad(together, ((0, 0), (0, max(rank - together.shape[1], 0))))
        return _decompose(padded, inner_product, least=rank).basis(size)

    def strongest() -> tuple[Matrix, float]:
        """The `keep` leading directions, each times its singular value, and the size of one that is too faint."""
        together = np.hstack(held)
        squares, directions = _gram_spectrum(together, inner_product)
        last_wanted = squares[-min(rank, len(squares))]
        faint_square = _FAINT**2 * last_wanted
        if len(squares) >= rank and faint_square > _GRAM_NOISE * squares[-1]:
            return together @ directions[:, -keep:], float(np.sqrt(faint_square))
        basis = compress(keep)
        return basis.modes * basis.singular_values[: basis.rank], _FAINT * basis.singular_values[:rank][-1]

    faint = 0.0
    for block in blocks:
        if sum(part.shape[1] for part in held) > _HELD_FACTOR * keep:
            leading, faint = strongest()
            held = [leading]
        held.append(without_faint(block, inner_product, faint))
    if faint > 0:
        leading, _ = strongest()
        held = [leading]
    return compress(rank)


def without_faint(block: Matrix, inner_product: Operator | None, faint: float) -> Matrix:
    """Fewer columns with the same POD, but for its singular values below `faint`."""
    if faint == 0 or block.shape[1] == 1:
        return block
    squares, directions = _gram_spectrum(block, inner_product)
    if faint**2 < _GRAM_NOISE * squares[-1]:
        return block
    return block @ directions[:, squares >= min(faint**2, squares[-1])]


def _gram_spectrum(states: Matrix, inner_product: Operator | None) -> tuple[Vector, Matrix]:
    """Squared singular values, rising, and right singular vectors. Far quicker than QR, but with half its digits."""
    return np.linalg.eigh(states.conj().T @ (states if inner_product is None else inner_product @ states))


@dataclass(frozen=True, eq=False)
class _Decomposition:
    """The modes are q_times(rotation) / scale, of which only those that are wanted get formed."""

    factors: ThinQR
    scale: Matrix
    rotation: Matrix
    singular_values: Vector
    unweighted_values: Vector  # the singular values without the inner product

    def basis(self, size: int) -> PodBasis:
        return PodBasis(self.factors.q_times(self.rotation[:, :size]) / self.scale, self.singular_values)


def _decompose(snapshots: Matrix, inner_product: Operator | None, least: int = 1) -> _Decomposition:
    # Scaling to a unit diagonal keeps the inner product well conditioned on a graded mesh.
    scale = np.sqrt(_diagonal(inner_product, len(snapshots)))[:, None]
    factors = thin_qr(snapshots * scale)  # so 20 modes of 27,648 x 100 take 89 ms, against 146 by scipy's `svd`
    left, unweighted, _ = np.linalg.svd(factors.r, full_matrices=False)
    if inner_product is None:
        return _Decomposition(factors, scale, left, unweighted, unweighted)
    # Directions at the level of rounding stay noise in any well-conditioned inner product.
    kept = max(resolved(unweighted, NEGLIGIBLE), least)
    directions = factors.q_times(left[:, :kept]) / scale
    root = _cholesky(directions.conj().T @ (inner_product @ directions)).conj().T
    turned, weighted, _ = np.linalg.svd(root * unweighted[:kept])
    singular_values = np.sort(np.append(weighted, unweighted[kept:]))[::-1]
    return _Decomposition(factors, scale, left[:, :kept] @ np.linalg.solve(root, turned), singular_values, unweighted)


def _diagonal(inner_product: Operator | None, dofs: int) -> Vector:
    if inner_product is None:
        return np.ones(dofs)
    check_inner_product(inner_product, dofs)
    diagonal = np.asarray(inner_product.diagonal().real, dtype=float).ravel()
    if not (diagonal > 0).all():
        raise ValueError("inner_product has a diagonal entry that is not above 0, but it must be positive definite.")
    return diagonal


def _cholesky(gram: Matrix) -> Matrix:
    try:
        if np.abs(gram - gram.conj().T).max() <= _ASYMMETRY * np.abs(gram).max():
            return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "inner_product must be finite, symmetric (Hermitian, if complex) and positive definite, and it is not."
    )
