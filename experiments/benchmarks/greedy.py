"""Reduction over parameters beside pyMOR's: the greedy search for a basis, and one solve on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import fom
import rom
from experiments.benchmarks.race import OURS, Contenders, Fixed, Report, Setup, Task, joined, race
from experiments.benchmarks.search import Run, Setting
from experiments.timing import median_seconds
from fom.support.arrays import Matrix, Vector
from fom.systems.box import Parameters

# The peer's basis is as accurate as ours if its error is within this factor, since a doubt goes to the peer.
_AS_ACCURATE = 2.0
_SAME_SOLUTION = 1e-8  # on one basis, the two reduced solves differ only by rounding
_SEARCH_SECONDS = 40.0  # enough to try all of the peer's settings
_ORDERINGS = ("COLAMD", "MMD_AT_PLUS_A")  # pyMOR's default, and the one for a symmetric pattern
_MOST_MODES = 150  # far beyond what either needs


class _Size(NamedTuple):
    square_nodes: int  # along each side
    heston_cells: tuple[int, int]
    steps: int
    training: int
    fresh: int
    rtol: float
    modes_a_round: tuple[int, ...]  # what the peer may add; its POD resolves fewer than the last


_FULL = _Size(
    square_nodes=60, heston_cells=(12, 32), steps=50, training=32, fresh=8, rtol=1e-3, modes_a_round=(3, 6, 24)
)
_QUICK = _Size(square_nodes=8, heston_cells=(3, 6), steps=5, training=3, fresh=1, rtol=5e-2, modes_a_round=(4,))


class _Reduced(NamedTuple):
    """What a search ends with."""

    modes: Matrix
    solve: Callable[[Parameters], Matrix]  # the coefficients of the modes, a column for each time


@dataclass(frozen=True, eq=False)
class _Case:
    name: str
    system: fom.ParametricSystem
    size: _Size

    @cached_property
    def times(self) -> Vector:
        return np.arange(1, self.size.steps + 1) / self.size.steps

    @cached_property
    def training(self) -> list[Parameters]:
        return self.system.box.design(self.size.training, seed=0)

    @cached_property
    def fresh(self) -> list[tuple[Parameters, Matrix]]:
        """Parameters that no search sees, each with its full solution."""
        points = self.system.box.draw(self.size.fresh, seed=0)
        return [(point, self.system.at(**point).solve(self.times)) for point in points]

    def error(self, reduced: _Reduced) -> float:
        """The largest over the fresh parameters and the times, relative to the state's largest norm."""
        return max(
            self._largest_norm(reduced.modes @ reduced.solve(point) - states) / self._largest_norm(states)
            for point, states in self.fresh
        )

    def _largest_norm(self, states: Matrix) -> float:
        return float(np.sqrt(np.einsum("ij,ij->j", states, self.system.mass @ states).max()))


def _convection_diffusion(size: _Size) -> _Case:
    """A blob that spreads and drifts in the unit square, which is cold all round, on bilinear elements."""
    from scipy import sparse

    nodes = size.square_nodes
    width = 1 / (nodes + 1)

    def banded(*stencil: float) -> Any:
        return sparse.diags_array(stencil, offsets=[-1, 0, 1], shape=(nodes, nodes))

    mass = banded(1.0, 4.0, 1.0) * width / 6
    diffusion = banded(-1.0, 2.0, -1.0) / width
    convection = banded(-0.5, 0.0, 0.5)
    x = width * np.arange(1, nodes + 1)
    blob = np.exp(-40 * (x - 0.35) ** 2) * np.sin(np.pi * x)
    system = fom.ParametricSystem(
        box={"diffusion": (0.02, 0.1), "speed_x": (0.0, 0.5), "speed_y": (0.0, 0.5)},
        mass=sparse.kron(mass, mass),
        stiffness=[
            (lambda p: p["diffusion"], sparse.kron(diffusion, mass) + sparse.kron(mass, diffusion)),
            (lambda p: p["speed_x"], sparse.kron(convection, mass)),
            (lambda p: p["speed_y"], sparse.kron(mass, convection)),
        ],
        initial=np.kron(blob, blob),
    )
    return _Case("convection-diffusion", system, size)


def _heston(size: _Size) -> _Case:
    """A put on triangles, whose backward Euler steps pyMOR's error estimator can take."""
    full = fom.parametrise(
        fom.Option(fom.Put(strike=100), maturity=1.0),
        fom.Heston(v0=0.06, kappa=2.5, theta=0.06, sigma=0.45, rho=-0.7),
        fom.Market(spot=100, rate=0.03),
        box={"kappa": (1.5, 3.5), "theta": (0.04, 0.09), "sigma": (0.3, 0.6), "rho": (-0.9, -0.5)},
        settings=fom.FiniteElements(cells=size.heston_cells),
    )
    return _Case("Heston", full.system, size)


def _our_search(case: _Case) -> _Reduced:
    """Like pyMOR's, it ends with the reduced model."""
    basis = rom.fit_greedy(case.system, case.times, case.size.rtol, _MOST_MODES, training=case.training)
    small = rom.project(case.system, basis)
    return _Reduced(basis.modes, lambda point: small.at(**point).solve(case.times))


def _pymor_model(case: _Case) -> Any:
    """With its logging and its optional checks off, and its quickest sparse solver."""
    from pymor.bindings.scipy import ScipySpSolveSolver
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    plain = rom.to_pymor(case.system, case.times)
    solvers = [ScipySpSolveSolver(check_finite=False, permc_spec=ordering) for ordering in _ORDERINGS]
    models = [plain.with_time_stepper(solver=solver) for solver in solvers]
    return min(models, key=lambda model: median_seconds(partial(model.solve, case.training[0]), repeats=3))


def _pymor_reductor(model: Any, with_estimator: bool, modes: Matrix | None = None) -> Any:
    from pymor.reductors.basic import InstationaryRBReductor
    from pymor.reductors.parabolic import ParabolicRBReductor

    basis = None if modes is None else model.solution_space.from_numpy(modes)
    options = {"product": model.l2_product, "check_orthonormality": False}
    if with_estimator:
        return ParabolicRBReductor(model, basis, **options)
    return InstationaryRBReductor(model, basis, product_is_mass=True, **options)


class _PymorSearch:
    """pyMOR's greedy search, a round at a time. That is the work of one long call, and each round can be judged."""

    def __init__(self, model: Any, training: list[Parameters], with_estimator: bool, modes_a_round: int) -> None:
        self._model = model
        self._training = [model.parameters.parse(point) for point in training]
        self._with_estimator = with_estimator
        self._modes_a_round = modes_a_round
        self._reductor: Any = None
        self._results: list[_Reduced] = []

    def ladder(self) -> Iterator[Setting]:
        """One round, two rounds, and so on. It stops as soon as it is accurate, which no user could know."""
        guide = "its estimator" if self._with_estimator else "true errors"
        runs: tuple[Run, ...] = ()
        for index in range(_MOST_MODES // self._modes_a_round):
            runs += (partial(self._round, index),)
            name = f"{len(runs)} rounds of up to {self._modes_a_round} modes, by {guide}"
            yield Setting(name, runs, combine=lambda *results: results[-1])

    def _start_afresh(self) -> None:
        """A copy of the model has no solves cached. It keeps its own for the later rounds."""
        model = self._model.with_(name="copy")
        model.disable_logging()
        model.enable_caching("memory")
        self._reductor = _pymor_reductor(model, self._with_estimator)
        self._results = []

    def _round(self, index: int) -> _Reduced:
        from pymor.algorithms.greedy import rb_greedy

        if index == 0:
            self._start_afresh()
        if index == len(self._results):  # a search may time a short round twice
            model = self._reductor.fom
            found = rb_greedy(
                model,
                self._reductor,
                self._training,
                use_error_estimator=self._with_estimator,
                error_norm=model.l2_norm,
                max_extensions=1,
                extension_params={"method": "pod", "pod_modes": self._modes_a_round},
            )
            modes = self._reductor.bases["RB"].to_numpy(ensure_copy=True)
            self._results.append(_Reduced(modes, partial(_after_the_start, found["rom"])))
        return self._results[index]


def _after_the_start(model: Any, parameters: Any) -> Matrix:
    return model.solve(parameters).to_numpy()[:, 1:]


def _search_race(setup: Setup, case: _Case, ours: _Reduced, model: Any) -> Report:
    accuracy = _AS_ACCURATE * case.error(ours)
    searches = [
        _PymorSearch(model, case.training, with_estimator, modes_a_round)
        for with_estimator, modes_a_round in product((True, False), case.size.modes_a_round)
    ]
    contenders: Contenders = {
        OURS: Fixed(partial(_our_search, case), f"{ours.modes.shape[1]} modes of {case.system.dofs} unknowns"),
        "pyMOR": [search.ladder() for search in searches],
    }
    return race(setup, Task(f"{case.name}, greedy", case.error, accuracy, _SEARCH_SECONDS), contenders)


def _solve_race(setup: Setup, case: _Case, ours: _Reduced, model: Any) -> Report:
    """Both on our basis. The error is the distance from our own reduced solution."""
    point, _ = case.fresh[0]
    expected = ours.solve(point)
    theirs = _pymor_reductor(model, with_estimator=False, modes=ours.modes).reduce()

    def error(coefficients: Matrix) -> float:
        return float(np.abs(coefficients - expected).max() / np.abs(expected).max())

    setting = f"{ours.modes.shape[1]} modes, {len(case.times)} steps"
    contenders = {
        OURS: Fixed(partial(ours.solve, point), setting),
        "pyMOR": Fixed(partial(_after_the_start, theirs, theirs.parameters.parse(point)), setting),
    }
    return race(setup, Task(f"{case.name}, reduced solve", error, _SAME_SOLUTION), contenders)


def greedy(setup: Setup) -> Report:
    """POD-greedy on one training set, judged on fresh parameters; and one reduced solve, both on the same basis"""
    from pymor.core.cache import cache_regions

    size = _QUICK if setup.quick else _FULL
    reports = []
    for case in (_convection_diffusion(size), _heston(size)):
        model = _pymor_model(case)
        ours = _our_search(case)
        reports.append(_search_race(setup, case, ours, model))
        reports.append(_solve_race(setup, case, ours, model))
        cache_regions["memory"].clear()
    return joined(reports)
