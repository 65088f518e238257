"""POD-greedy (Haasdonk and Ohlberger, 2008). Each round enriches the modes V where the reduced model is worst:

    p* = the training point with the largest  max over t of |u(t) - V a(t)| / max over t of |u(t)|
    V  = [V, the leading POD modes of (I - V Vᵀ W) u(p*)]

The norm is that of the inner product W. The weak greedy search takes an error indicator from `bounds.py` in place of
the error, and solves only the points that it picks. The strong one solves them all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fom.support.arrays import Matrix, Operator, Vector
from fom.support.caller import warn_caller
from fom.support.checks import FRACTION, count, instance, number, scalar
from fom.support.spacing import in_double
from fom.support.threads import one_thread
from fom.systems.box import Box, Parameters
from fom.systems.parametric import ParametricSystem
from rom.projection.basis import Basis
from rom.projection.bounds import residual_of, why_no_bound
from rom.projection.early_states import solve_to_learn
from rom.projection.galerkin import central_mass, project, weighting
from rom.projection.pod import fit_pod, without_faint
from rom.snapshots import NOISE

MOST_TRAINING = 4096
_DESIGN_POINTS = 32
_MOST_CORNER_AXES = 4  # up to 16 corners join the training set, as the worst errors usually lie there
# A round adds the modes whose singular value is at least this share of the first: a lower one takes fewer rounds,
# and ends with more modes.
_SHARE_OF_FIRST = 0.05
_SKETCH_ROWS = 48  # which give a norm to about a tenth, at a fraction of the cost of the exact one
_MOST_EFFECTIVITY = 1e3  # the bound over the true error, beyond which it says too little of where the error is
_SAFETY_FACTOR = 2.0  # the bound may be this much sharper at an unsolved point than at any solved one
_GRAM_FLOOR = 1e-7  # a relative error below this is lost in the difference of two squared norms

# From the reduced system and its modes to a relative bound at each training point.
_Indicator = Callable[[ParametricSystem, Matrix], Vector]


@dataclass(frozen=True, eq=False)
class GreedyBasis(Basis):
    """What `fit_greedy` returns.

    `modes` has a column for each mode, in the order in which they were found.
    `test` holds the test functions if an `inner_product` was given, and is otherwise None.
    `history` has a dictionary for each round of the search. It holds the number of `modes` so far, the largest relative
    `error` over the training set, the `parameters` at which it lies, the `guide` that found them ("bound" or
    "true errors"), and the number of full `solves` so far.
    """

    history: list[dict[str, Any]]


@one_thread()
def fit_greedy(
    system: ParametricSystem,
    times: Vector,
    rtol: float = 1e-4,
    max_modes: int = 60,
    *,
    inner_product: Operator | None = None,
    training: int | Sequence[Mapping[str, float]] | None = None,
    seed: int = 0,
) -> GreedyBasis:
    """A basis on which `project(system, basis)` meets `rtol` over the training set. It warns if it stops short.

    `system` is a `ParametricSystem`.
    `times` are those at which the system is solved and judged.
    `rtol` is for the largest error over the times, relative to the largest norm of the state.
    `max_modes` ends the search in any case.
    `inner_product` weighs where errors matter; by default it is the mass matrix. The modes are orthonormal in it,
    errors are measured in it, and the basis brings the `test` functions that make the projection Galerkin's in it.
    `training` lists parameters, or counts points that fill the box by `seed`. By default: 32, and up to 16 corners.

    Where `error_bound` applies and is sharp, a quick estimate of it guides the search, and only the points that it
    picks are solved in full. Otherwise all are, and their true errors guide it.
    """
    instance("system", system, ParametricSystem, "a ParametricSystem")
    rtol = scalar("rtol", rtol, FRACTION)
    max_modes = count("max_modes", max_modes)
    if np.ndim(number("times", times)) != 1 or len(times) == 0:
        raise ValueError(f"times has shape {np.shape(times)}, but it must list at least one time.")
    times = in_double(times)
    points = _training_set(system.box, training, count("seed", seed, 0))

    @cache
    def solve(index: int) -> Matrix:
        return solve_to_learn(system.at(**points[index]), times)

    indicator = _bound_as_indicator(system, times, points) if inner_product is None else None
    basis = _Search(system, times, points, solve, inner_product, indicator).run(rtol, max_modes)
    reached = basis.history[-1]["error"]
    if not reached <= rtol:
        remedy = "Raise max_modes" if basis.rank == max_modes else "The snapshots hold no more: raise rtol"
        warn_caller(f"rtol is {rtol:g}, but {basis.rank} modes reach only {reached:.1e}. {remedy}, or narrow the box.")
    return basis


def greedy_from_snapshots(
    system: ParametricSystem,
    times: Vector,
    parameters: Sequence[Parameters],
    snapshots: Sequence[Matrix],
    *,
    rtol: float,
    max_modes: int,
    inner_product: Operator | None = None,
) -> GreedyBasis:
    """The same search by true errors, on solves that are there already. It holds one of them at a time.

    Each solve's last columns are those at `times`. Any before them only lend their modes.
    """
    return _Search(system, times, parameters, snapshots.__getitem__, inner_product).run(rtol, max_modes)


def _training_set(box: Box, training: int | Sequence[Mapping[str, float]] | None, seed: int) -> list[Parameters]:
    if training is None:
        corners = box.corners() if len(box.varying) <= _MOST_CORNER_AXES else []
        points = box.design(_DESIGN_POINTS, seed) + corners
    elif isinstance(training, Sequence):
        count("the length of training", len(training), 1, MOST_TRAINING)
        for point in training:
            instance("an entry of training", point, Mapping, "a dictionary of parameters")
        points = [box.checked(point) for point in training]
    else:
        points = box.design(count("training", training, 1, MOST_TRAINING), seed)
    return list({tuple(point.values()): point for point in points}.values())


def _bound_as_indicator(system: ParametricSystem, times: Vector, points: list[Parameters]) -> _Indicator | None:
    """A cheap error indicator, or None where there is no bound.

    Guiding needs no proof, and true errors set the scale. So the bound leaves out growth, the mass matrix's
    diagonal stands for it, and each residual's norm is read from a few random sums of its entries.
    """
    if why_no_bound(system):
        return None
    sketch = np.random.default_rng(0).standard_normal((_SKETCH_ROWS, system.dofs))
    sketch /= np.sqrt(_SKETCH_ROWS * system.mass.diagonal())

    def indicator(small: ParametricSystem, modes: Matrix) -> Vector:
        residual = residual_of(system, small, modes, times, sketch.dot)

        def relative_bound(point: Parameters) -> float:
            try:
                bounds, norms = residual.accumulated(point, rate=0.0)
            except FloatingPointError:
                return np.inf
            return bounds.max() / norms.max() if bounds.any() else 0.0

        with np.errstate(all="ignore"):
            return np.nan_to_num([relative_bound(point) for point in points], nan=np.inf, posinf=np.inf)

    return indicator


@dataclass
class _Solved:
    """What is kept of a training point's full solution, at the times that are judged."""

    squares: Vector  # of its norms
    coordinates: Matrix  # along the modes so far


class _Search:
    """`solve` gives a training point's snapshots. Its last columns are those at `times`."""

    def __init__(
        self,
        system: ParametricSystem,
        times: Vector,
        points: Sequence[Parameters],
        solve: Callable[[int], Matrix],
        inner_product: Operator | None,
        indicator: _Indicator | None = None,
    ) -> None:
        self.system = system
        self.times = times
        self.points = points
        self.solve = solve
        self.indicator = indicator
        mass = central_mass(system)
        self.product = mass if inner_product is None else inner_product
        self.to_tests = None if inner_product is None else weighting(mass, inner_product)
        self.modes = self.tests = self.weighted_modes = np.zeros((system.dofs, 0))
        self.solved: dict[int, _Solved] = {}

    def run(self, rtol: float, max_modes: int) -> GreedyBasis:
        history: list[dict[str, Any]] = []
        worst_first = list(range(len(self.points)))
        # Where a point's snapshots hold nothing new, the next worst one is tried.
        while any(self._enrich(index, max_modes) for index in worst_first):
            errors = self._errors()
            worst_first = np.argsort(-errors, kind="stable").tolist()
            history.append(
                {
                    "modes": self.modes.shape[1],
                    "error": float(errors.max()),
                    "parameters": self.points[worst_first[0]],
                    "guide": "true errors" if self.indicator is None else "bound",
                    "solves": len(self.solved),
                }
            )
            if errors.max() <= rtol or self.modes.shape[1] >= max_modes:
                break
        if not history:
            raise ValueError("system has a solution of zero at every training point, so it has no modes.")
        return GreedyBasis(self.modes, history, test=None if self.to_tests is None else self.tests)

    def _enrich(self, index: int, max_modes: int) -> bool:
        """Add the leading modes of what the basis misses at this point, and say whether there were any."""
        snapshots = self.solve(index)
        size = np.sqrt(self._solved(index).squares.sum())
        rest = self._projection_error(self._projection_error(snapshots))  # Gram-Schmidt twice, as once is not enough
        if not rest.any():
            return False
        longest = np.sqrt(self._squares(rest).max())  # which the first singular value cannot be below
        found = fit_pod(without_faint(rest, self.product, _SHARE_OF_FIRST * longest), self.product)
        values = found.singular_values[: found.rank]
        wanted = np.count_nonzero((values >= _SHARE_OF_FIRST * values[0]) & (values > NOISE * size))
        new = self._projection_error(found.modes[:, : min(wanted, max_modes - self.modes.shape[1])])
        if new.size:
            self.modes = np.hstack([self.modes, new])
            self.weighted_modes = np.hstack([self.weighted_modes, self.product @ new])
            self.tests = self.modes if self.to_tests is None else np.hstack([self.tests, self.to_tests(new)])
        return new.size > 0

    def _projection_error(self, states: Matrix) -> Matrix:
        """The states less their projection on the modes."""
        return states - self.modes @ (self.weighted_modes.T @ states)

    def _errors(self) -> Vector:
        """At each training point: the true error where it is solved, and otherwise one judged from the bound."""
        small = project(self.system, self.modes, test=self.tests)
        if self.indicator is not None:
            bounds = self.indicator(small, self.modes)
            self._solved(int(np.argmax(bounds)))
            known = list(self.solved)
            true = np.array([self._true_error(small, index) for index in known])
            with np.errstate(all="ignore"):
                effectivity = np.fmin.reduce(bounds[known] / true)
            if effectivity <= _MOST_EFFECTIVITY:
                errors = bounds / max(effectivity / _SAFETY_FACTOR, 1.0)
                errors[known] = true
                return errors
            self.indicator = None
        return np.array([self._true_error(small, index) for index in range(len(self.points))])

    def _judged(self, index: int) -> Matrix:
        return self.solve(index)[:, -len(self.times) :]

    def _squares(self, states: Matrix) -> Vector:
        return np.einsum("ij,ij->j", states, self.product @ states)

    def _solved(self, index: int) -> _Solved:
        if index not in self.solved:
            self.solved[index] = _Solved(self._squares(self._judged(index)), np.zeros((0, len(self.times))))
        return self.solved[index]

    def _true_error(self, small: ParametricSystem, index: int) -> float:
        """By Pythagoras: what lies outside the modes, and the error in the coordinates along them."""
        solved = self._solved(index)
        states = self._judged(index)
        newer_modes = self.weighted_modes[:, len(solved.coordinates) :]
        solved.coordinates = np.vstack([solved.coordinates, newer_modes.T @ states])
        try:
            reduced = small.at(**self.points[index]).solve(self.times)
        except (FloatingPointError, np.linalg.LinAlgError):
            return np.inf
        largest = solved.squares.max() or 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            outside = solved.squares - np.sum(solved.coordinates**2, axis=0)
            squares = outside + np.sum((solved.coordinates - reduced) ** 2, axis=0)
        if squares.max() < _GRAM_FLOOR**2 * largest:
            squares = self._squares(states - self.modes @ reduced)
        return float(np.sqrt(squares.max() / largest))
