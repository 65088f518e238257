"""Proper orthogonal decomposition."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.checks import Rule, scalar
from fom.support.threads import one_thread
from rom.snapshots import NEGLIGIBLE, NOISE, capped, checked, resolved, thin_qr


@dataclass(frozen=True, eq=False)
class Basis:
    """Modes, one a column, orthonormal in the inner product they were built with."""

    modes: Matrix  # (dofs, rank)
    singular_values: Vector  # all of the snapshots', not only the modes'

    @property
    def rank(self) -> int:
        return self.modes.shape[1]

    def truncated(self, rank: int) -> "Basis":
        """The first `rank` modes."""
        return replace(self, modes=self.modes[:, : capped(rank, self.rank)])


@one_thread()
def fit_pod(
    snapshots: Matrix,
    inner_product: Operator | None = None,
    rank: int | None = None,
    rtol: float | None = None,
) -> Basis:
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
    # Scaling to a unit diagonal keeps the inner product well conditioned on a graded mesh.
    scale = np.sqrt(_diagonal(inner_product, len(snapshots)))[:, None]
    factors = thin_qr(snapshots * scale)
    left, singular_values, _ = np.linalg.svd(factors.r, full_matrices=False)
    # Directions at the level of rounding stay noise in any well-conditioned inner product.
    kept = max(resolved(singular_values, NEGLIGIBLE), 1)
    above_input_noise = resolved(singular_values, data.noise)
    modes = factors.q_times(left[:, :kept]) / scale
    rotation = np.eye(kept)
    if inner_product is not None:
        root = _cholesky(modes.conj().T @ (inner_product @ modes)).conj().T
        left, singular_values[:kept], _ = np.linalg.svd(root * singular_values[:kept])
        rotation = np.linalg.solve(root, left)
        singular_values[::-1].sort()

    available = resolved(singular_values)
    if data.noise > NOISE:
        # The input was rounded entry by entry, and an inner product that weighs slopes would magnify that.
        available = min(available, above_input_noise)
    if rtol is not None:
        rtol = scalar("rtol", rtol, Rule(lambda x: (x > 0) & (x < 1), "it must lie between 0 and 1"))
        tails = np.cumsum((singular_values[::-1] / singular_values[0]) ** 2)[::-1]
        rank = int(np.count_nonzero(tails > rtol**2 * tails[0]))
    size = available if rank is None else capped(rank, available)
    return Basis((rotation[:, :size].T @ modes.T).T, singular_values)


def stream_pod(blocks: Iterable[Matrix], rank: int) -> Matrix:
    """`rank` orthonormal modes of snapshots that come a few columns at a time, in bounded memory.

    If the snapshots hold fewer, other directions fill the basis up.
    """
    held: list[Matrix] = []
    keep = 2 * rank

    def compress() -> tuple[Matrix, Vector]:
        together = np.hstack(held)
        factors = thin_qr(np.pad(together, ((0, 0), (0, max(rank - together.shape[1], 0)))))
        left, values, _ = np.linalg.svd(factors.r, full_matrices=False)
        return factors.q_times(left[:, :keep]), values[:keep]

    for block in blocks:
        if sum(part.shape[1] for part in held) > 3 * keep:
            held = [np.multiply(*compress())]
        held.append(block)
    return compress()[0][:, :rank]


def _diagonal(inner_product: Operator | None, dofs: int) -> Vector:
    if inner_product is None:
        return np.ones(dofs)
    if getattr(inner_product, "shape", None) != (dofs, dofs):
        raise ValueError(f"inner_product has shape {np.shape(inner_product)}, but it must be a {dofs} x {dofs} matrix.")
    diagonal = np.asarray(inner_product.diagonal().real, dtype=float).ravel()
    if not (diagonal > 0).all():
        raise ValueError("inner_product has a diagonal entry that is not above 0, but it must be positive definite.")
    return diagonal


def _cholesky(gram: Matrix) -> Matrix:
    try:
        if np.abs(gram - gram.conj().T).max() <= 1e-8 * np.abs(gram).max():
            return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "inner_product must be finite, symmetric (Hermitian, if complex) and positive definite, and it is not."
    )
