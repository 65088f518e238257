"""Square matrices, dense or sparse alike: checking and factorising them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fom.support.arrays import Operator, Vector

Solver = Callable[[Vector], Vector]

_WORST_RESIDUAL = 1e-10  # relative, of a sparse solve: sound factors leave far less, and unsound ones far more
# SuperLU's settings: an ordering for the symmetric pattern that finite elements give, with pivots on the diagonal.
_UNPIVOTED = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
_PIVOTED: dict[str, Any] = {}


def is_sparse(matrix: Any) -> bool:
    if isinstance(matrix, np.ndarray):  # a reduced model then never waits for scipy.sparse to load
        return False
    from scipy import sparse

    return sparse.issparse(matrix)


def _to_csr(matrix: Any) -> Operator:
    from scipy import sparse

    return sparse.csr_array(matrix, dtype=float)


def checked_matrix(name: str, given: Any, dofs: int, as_sparse: bool) -> Operator:
    """`given` as a real, finite matrix for `dofs` unknowns, sparse or dense. `name` is for the refusal."""
    if np.iscomplexobj(given):
        raise ValueError(f"{name} is complex, but it must be real.")
    try:
        matrix = _to_csr(given) if as_sparse else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is a {type(given).__name__}, but it must be a matrix of numbers.") from None
    if matrix.shape != (dofs, dofs):
        raise ValueError(f"{name} has shape {matrix.shape}, but initial has {dofs} entries.")
    if not np.isfinite(matrix.data if as_sparse else matrix).all():
        raise ValueError(f"{name} holds NaN or infinity, but every entry must be finite.")
    return matrix


def factorise(matrix: Operator) -> Solver:
    """The function that solves with `matrix`, by LU. A sparse one is pivoted only if it must be, as that adds fill."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse.linalg import splu

    if isinstance(matrix, np.ndarray):
        return partial(lu_solve, lu_factor(matrix))
    # SuperLU's transposed solve is the quicker one, and the transpose of CSR is the CSC that it wants.
    transposed = matrix.tocsr().T
    probe = matrix @ np.cos(np.arange(matrix.shape[0]))  # of no pattern that a mesh has, and the same on every run
    for settings in (_UNPIVOTED, _PIVOTED):
        try:
            factors = splu(transposed, **settings)
        except RuntimeError:
            continue
        # Without pivoting the factors can be inaccurate, and only a residual shows it.
        residual = matrix @ factors.solve(probe, "T") - probe
        if np.abs(residual).max() <= _WORST_RESIDUAL * np.abs(probe).max():
            return lambda vector: factors.solve(vector, "T")
    raise FloatingPointError("The matrix of a time step is singular.")


def is_positive_definite(matrix: Operator) -> bool:
    """Of a symmetric matrix, by the signs of its pivots."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    try:
        if not is_sparse(matrix):
            np.linalg.cholesky(matrix)
            return True
        factors = splu(sparse.csc_array(matrix), **_UNPIVOTED)
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    stayed_on_diagonal = np.array_equal(factors.perm_r, factors.perm_c)
    return stayed_on_diagonal and bool((factors.U.diagonal() > 0).all())
