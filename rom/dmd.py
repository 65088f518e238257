"""Dynamic mode decomposition: snapshots as a sum of modes that each grow or decay exponentially."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fom.arrays import Matrix, Number, Vector
from fom.checks import choice, number
from fom.threads import one_thread
from rom.snapshots import capped, checked, resolved, thin_qr

# The Gram matrix squares the condition number, so modes near sqrt(eps) are already rounding noise.
_GRAM_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class DynamicModes:
    """u(t) = the real part of the sum of modes * amplitudes * exp(rates (t - start))."""

    modes: Matrix  # (dofs, rank), each of length 1
    eigenvalues: Vector  # of one step
    amplitudes: Vector
    start: float
    step: float

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    @property
    def rates(self) -> Vector:
        return _logarithm(self.eigenvalues) / self.step

    def dynamics(self, times: Number) -> Matrix:
        """The weight of each mode, one a row, at each time."""
        elapsed = np.ravel(number("times", times)) - self.start
        return self.amplitudes[:, None] * np.exp(self.rates[:, None] * elapsed)

    def evaluate(self, times: Number) -> Matrix:
        """The state at any times, one a column; or at one time, as a vector."""
        states = (self.modes @ self.dynamics(times)).real
        return states if np.ndim(times) else states[:, 0]

    def ranked(self, by: str = "amplitude") -> "DynamicModes":
        """The modes in order of falling "amplitude", or of falling growth "rate"."""
        weight = np.abs(self.amplitudes) if choice("by", by, ("amplitude", "rate")) == "amplitude" else self.rates.real
        return self._select(np.argsort(-weight, kind="stable"))

    def truncated(self, rank: int) -> "DynamicModes":
        """The first `rank` modes, and one more where that completes a conjugate pair."""
        rank = capped(rank, self.rank)
        splits_pair = rank < self.rank and np.count_nonzero(self.eigenvalues[:rank].imag) % 2
        return self._select(np.arange(rank + splits_pair))

    def _select(self, index: Vector) -> "DynamicModes":
        return replace(
            self,
            modes=self.modes[:, index],
            eigenvalues=self.eigenvalues[index],
            amplitudes=self.amplitudes[index],
        )

    def real_form(self) -> tuple[Matrix, Callable[[Vector], Matrix]]:
        """As many real modes with the same span, and the function from times to their coefficients."""
        lower = self.eigenvalues.imag < 0
        # A pair adds up to 2 (Re mode Re weight - Im mode Im weight): each member takes one of the terms.
        factor = np.where(lower, 2j, np.where(self.eigenvalues.imag > 0, 2, 1))[:, None]
        modes = np.asfortranarray(np.where(lower, self.modes.imag, self.modes.real))
        return modes, lambda times: (factor * self.dynamics(times)).real


def _logarithm(eigenvalues: Vector) -> Vector:
    return np.log(np.where(eigenvalues == 0, 1e-300, eigenvalues) + 0j)


def fit_dmd(
    snapshots: Matrix, times: Vector, rank: int, variant: str = "exact", amplitudes: str = "all"
) -> DynamicModes:
    """`rank` modes of equally spaced snapshots.

    `variant` is "exact" (Tu et al.) or "chen" (from the Gram matrix). The amplitudes fit "all" the
    snapshots by least squares, or the "first" alone.
    """
    fit, _ = prepare_dmd(snapshots, times, variant, amplitudes)
    return fit(rank)


@one_thread()
def prepare_dmd(
    snapshots: Matrix, times: Vector, variant: str = "exact", amplitudes: str = "all"
) -> tuple[Callable[[int], DynamicModes], int]:
    """Do the work that all ranks share. Returns the function that fits one rank, and the highest rank."""
    snapshots = checked(snapshots, least=2)
    start, step = _spacing(times, snapshots.shape[1])
    choice("amplitudes", amplitudes, ("all", "first"))
    small, lift, decompose, available = _VARIANTS[choice("variant", variant, _VARIANTS)](snapshots)
    if available == 0:
        raise ValueError("snapshots is zero before its last column, so it shows no dynamics.")

    @one_thread()
    def fit(rank: int) -> DynamicModes:
        eigenvalues, modes = decompose(capped(rank, available))
        modes = modes / np.maximum(np.linalg.norm(modes, axis=0), 1e-300)
        weights = _fit_amplitudes(modes, eigenvalues, small if amplitudes == "all" else small[:, :1])
        full = (np.ascontiguousarray(modes, dtype=complex).view(float).T @ lift.T).T
        return DynamicModes(np.ascontiguousarray(full).view(complex), eigenvalues + 0j, weights, start, step)

    return fit, available


# A variant gives the snapshots in a few orthonormal directions, those directions, a function from a rank
# to eigenvalues and modes in those directions, and the highest rank that it resolves.
_Variant = tuple[Matrix, Matrix, Callable[[int], tuple[Vector, Matrix]], int]


def _exact(snapshots: Matrix) -> _Variant:
    from pydmd import DMD

    factors = thin_qr(snapshots)
    left, values, _ = np.linalg.svd(factors.r, full_matrices=False)
    left = left[:, : resolved(values, 1e-15)]
    small = left.T @ factors.r

    def decompose(rank: int) -> tuple[Vector, Matrix]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Input data condition number")  # true of all smooth data
            # Any other type than int makes PyDMD keep every mode.
            fitted = DMD(svd_rank=int(rank), exact=True).fit(small)
        return fitted.eigs, fitted.modes

    return small, factors.q_times(left), decompose, resolved(np.linalg.svd(small[:, :-1], compute_uv=False))


def _chen(snapshots: Matrix) -> _Variant:
    size = np.abs(snapshots).max()  # squares of very large or small data would overflow or vanish
    scaled = snapshots / size
    gram = scaled.T @ scaled
    squares, right = np.linalg.eigh(gram[:-1, :-1])
    values, right = np.sqrt(np.abs(squares[::-1])), right[:, ::-1]
    available = resolved(values, _GRAM_NOISE)
    inverse = right[:, :available] / values[:available]
    before, after = scaled[:, :-1] @ inverse, scaled[:, 1:] @ inverse
    operator = before.T @ after
    directions, triangle = np.linalg.qr(after)

    def decompose(rank: int) -> tuple[Vector, Matrix]:
        eigenvalues, vectors = np.linalg.eig(operator[:rank, :rank])
        return eigenvalues, triangle[:, :rank] @ vectors

    return directions.T @ snapshots, directions, decompose, available


_VARIANTS = {"exact": _exact, "chen": _chen}


def _fit_amplitudes(modes: Matrix, eigenvalues: Vector, snapshots: Matrix) -> Vector:
    """Jovanović's least squares, solved directly: its normal equations lose half the digits."""
    directions, triangle = np.linalg.qr(modes)
    exponents = _logarithm(eigenvalues) * np.arange(snapshots.shape[1])[:, None]
    peak = exponents.real.max(axis=0)  # a growing mode would otherwise drown the rest
    in_time, history = np.linalg.qr(np.exp(exponents - peak))
    design = (history[:, None, :] * triangle).reshape(-1, len(eigenvalues))
    target = in_time.conj().T @ (directions.conj().T @ snapshots).T
    weights = np.linalg.lstsq(design, target.ravel())[0] * np.exp(-peak)
    # Real data gives conjugate pairs. Making that exact lets ranking keep each pair together.
    partner = np.abs(eigenvalues[:, None] - eigenvalues.conj()).argmin(axis=1)
    return np.where(eigenvalues.imag == 0, weights.real, 0.5 * (weights + weights[partner].conj()))


def _spacing(times: Vector, columns: int) -> tuple[float, float]:
    times = number("times", times)
    if np.shape(times) != (columns,):
        raise ValueError(f"times has shape {np.shape(times)}, but snapshots has {columns} columns.")
    step = (times[-1] - times[0]) / (columns - 1)
    if step <= 0 or np.abs(np.diff(times) - step).max() > 1e-6 * step:
        raise ValueError("times must rise in equal steps, as DMD fits one step's map.")
    return float(times[0]), float(step)
