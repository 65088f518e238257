"""Proper orthogonal decomposition (POD) with Gaussian process regression, and the error that each leaves.

    snapshot(p) = mean + modes @ coefficients(p),    coefficients(p) = weights(p) @ those of the snapshots

A row's deviation is the process's standard deviation, scaled by the leave-one-out errors of the snapshots nearby.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fom.result import PRICE
from fom.support.arrays import Matrix, Vector
from rom.learning.gaussian_process import Prediction, Process
from rom.learning.tuning import likeliest_covariance
from rom.options.scenarios.frame import Frame
from rom.options.scenarios.lattice import Stencils
from rom.projection.pod import fit_pod

_MOST_MODES = 80
_DROPPED_DEVIATIONS = 2.0  # what the dropped modes add to an error, in their root mean square
_NOISE_IN_SPREAD = 0.3  # the noise is not to be predicted, but some of it is structure too fine for the snapshots
# Beyond its snapshots a regression's weights grow, and its misses outgrow its spread by this power of their squares.
_TAIL_POWER = 0.3
_NEAREST = 0.03  # a squared distance in the unit cube, of about one deviation: nearer snapshots count alike
_SHARED = 0.2  # of a squared error: the share that is taken from all the snapshots, as the near ones are few


class LocalErrors(NamedTuple):
    """An error for each snapshot, term and node. A row takes those of the snapshots that its regression leans on."""

    squares: Matrix  # (terms, nodes, snapshots)

    @classmethod
    def of(cls, squares: Matrix) -> "LocalErrors":
        """From the shape of the snapshots."""
        squares = (1 - _SHARED) * squares + _SHARED * np.median(squares, axis=0)
        return cls(by_node(squares))

    def at(self, weights: Matrix, nodes: Vector) -> Matrix:
        """The root of the sum of the weighted errors' squares, of the shape (terms, rows), for rows at these nodes."""
        leaning = weights**2
        return np.sqrt([np.einsum("ij,ij->i", leaning, squares[nodes]) for squares in self.squares])


class NearestErrors(NamedTuple):
    """The same for errors that are no misses of a regression. A row takes those of the nearest snapshots."""

    points: Matrix
    errors: Matrix  # (terms, nodes, snapshots)

    def at(self, points: Matrix, nodes: Vector) -> Matrix:
        from scipy.spatial.distance import cdist

        nearness = np.square(1 / (cdist(points, self.points, "sqeuclidean") + _NEAREST))
        nearness *= nearness
        found = [np.einsum("ij,ij->i", nearness, errors[nodes]) for errors in self.errors]
        return found / nearness.sum(axis=1)


def by_node(snapshots: Matrix) -> Matrix:
    """From the shape of the snapshots to (terms, nodes, snapshots)."""
    return np.ascontiguousarray(np.moveaxis(snapshots.reshape(*snapshots.shape[:2], -1), 0, -1))


class Deviations(NamedTuple):
    of_regression: Matrix
    of_noise: Matrix  # in a solve of the row itself


class Term(NamedTuple):
    """The POD of the price, or of one of its sensitivities."""

    mean: Matrix
    modes: Matrix  # (variances, places, modes)
    coefficients: Matrix  # (snapshots, modes)
    dropped: Vector  # the error that the other modes would remove, at each node


@dataclass(frozen=True, eq=False)
class PodProcess:
    terms: list[Term]
    process: Process
    misses: LocalErrors  # from leaving each snapshot out in turn, over the process's spread there
    left_out_spreads: Vector | None  # those spreads, if the prices may have kinks

    def values(self, prediction: Prediction, stencils: Stencils) -> Matrix:
        """Of the shape (terms, rows), as are the next two."""
        found = [
            stencils.read(term.mean) + stencils.read_sum(term.modes, prediction.weights @ term.coefficients)
            for term in self.terms
        ]
        return np.array(found)

    def deviations(self, prediction: Prediction, nodes: Vector) -> Deviations:
        weights = prediction.weights
        leverage = np.einsum("ij,ij->i", weights, weights)
        sizes = self.misses.at(weights, nodes) / np.sqrt(leverage)
        noise = self.process.covariance.nugget**0.5
        spread = np.hypot(prediction.spread, _NOISE_IN_SPREAD * noise) * np.maximum(leverage, 1.0) ** _TAIL_POWER
        if self.left_out_spreads is None:
            return Deviations(spread * sizes, noise * sizes)
        # Between close snapshots a smooth kernel is surer than the onset of early exercise allows. A kink's miss
        # shrinks only in proportion to the distance from them, as w (1 - w) does for their weights w.
        by_kinks = self.misses.at(weights * (1 - weights) * self.left_out_spreads, nodes)
        by_kinks /= np.minimum(np.sqrt(leverage), 1.0)  # many small weights average noise away, but not a kink
        return Deviations(np.maximum(spread * sizes, by_kinks), noise * sizes)

    def dropped(self, nodes: Vector) -> Matrix:
        return np.array([term.dropped[nodes] for term in self.terms])


def fit_pod_process(frame: Frame, rows: Vector, snapshots: Matrix, faint: Vector) -> PodProcess:
    """`snapshots` are those of the family's `rows`. A mode is kept if it adds more than its term's `faint` to them."""
    from scipy.ndimage import uniform_filter

    terms = [_compress(values, least) for values, least in zip(snapshots.swapaxes(0, 1), faint)]
    # The covariance suits the prices where the rows are.
    prices = terms[PRICE]
    weighted_modes = (np.sqrt(frame.visits)[..., None] * prices.modes).reshape(prices.mean.size, -1)
    weighted = prices.coefficients @ np.linalg.qr(weighted_modes).R.T
    points = frame.family.points[rows]
    process = Process.through(points, likeliest_covariance(points, weighted))

    misses = np.stack([np.inner(process.misses(term.coefficients), term.modes) for term in terms], axis=1)
    squares = np.abs(uniform_filter(misses**2, size=(1, 1, 3, 3), mode="nearest"))  # a row lies between the nodes
    left_out_spreads = process.left_out_deviations() if frame.family.has_kinks else None
    return PodProcess(terms, process, LocalErrors.of(squares), left_out_spreads)


def _compress(snapshots: Matrix, faint: float) -> Term:
    mean = snapshots.mean(axis=0)
    variation = (snapshots - mean).reshape(len(snapshots), -1)
    modes = np.zeros((mean.size, 0))
    if np.abs(variation).max() > faint:
        basis = fit_pod(variation.T)
        sizes = basis.singular_values[: basis.rank] / np.sqrt(variation.size)
        modes = np.ascontiguousarray(basis.modes[:, : min(np.count_nonzero(sizes > faint), _MOST_MODES)])
    coefficients = variation @ modes
    dropped = _DROPPED_DEVIATIONS * np.sqrt(np.mean((variation - coefficients @ modes.T) ** 2, axis=0))
    return Term(mean, modes.reshape(*mean.shape, modes.shape[1]), coefficients, dropped)
