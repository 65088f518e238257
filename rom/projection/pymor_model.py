"""A system in pyMOR's terms. This file imports pyMOR, so only `to_pymor` imports it, and only when called."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper, TimeStepper
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.interface import Operator as PymorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from pymor.parameters.functionals import GenericParameterFunctional
from pymor.vectorarrays.numpy import NumpyVectorSpace
from scipy import sparse

from fom.support.arrays import Operator, Vector
from fom.support.checks import number
from fom.support.spacing import in_double
from fom.systems.box import Box, Parameters
from fom.systems.linear import LinearSystem, Load, euler_step, rising_times
from fom.systems.parametric import ParametricSystem
from fom.systems.terms import Constant, MatrixSum, VectorSum, is_list_of_terms
from rom.projection.galerkin import central_mass

_TIME = "t"
_RESERVED = (_TIME, "input")  # names of parameters to which pyMOR gives a meaning of its own


def instationary_model(system: LinearSystem | ParametricSystem, times: Vector) -> InstationaryModel:
    """See `to_pymor`."""
    number("times", times)
    times = in_double(times)
    if system.integrator == "exponential":
        times = rising_times(times)
        stepper = ExponentialStepper(fractions=times / times[-1])
    else:
        euler_step(times)
        stepper = BackwardEulerStepper(len(times))
    product = _matrix(central_mass(system))
    parts = _fixed_parts(system) if isinstance(system, LinearSystem) else _parametric_parts(system)
    return InstationaryModel(T=float(times[-1]), time_stepper=stepper, products={"l2": product}, **parts)


def _fixed_parts(system: LinearSystem) -> dict[str, Any]:
    return {
        "mass": _matrix(system.mass),
        "operator": _matrix(system.stiffness),
        "initial_data": _vector(system.initial),
        "rhs": None if system.load is None else _load(system.load),
    }


def _parametric_parts(system: ParametricSystem) -> dict[str, Any]:
    for name in _RESERVED:
        if name in system.box:
            raise ValueError(f"box has a parameter {name!r}, but pyMOR keeps that name for itself. Rename it.")
    sums = system.sums
    return {
        "mass": _matrix_sum(sums.mass, system.box) if is_list_of_terms(system.mass) else _matrix(system.mass),
        # Even a fixed stiffness takes the parameters, since a model has only those that its parts take.
        "operator": _matrix_sum(sums.stiffness, system.box),
        "initial_data": _vector_sum(sums.initial, system.box, in_time=False),
        "rhs": _vector_sum(sums.load, system.box, in_time=True) if sums.load.terms else None,
    }


def _matrix(matrix: Operator) -> NumpyMatrixOperator:
    # pyMOR factorises this form without converting it.
    return NumpyMatrixOperator(sparse.csc_matrix(matrix) if sparse.issparse(matrix) else matrix)


def _vector(vector: Vector) -> VectorOperator:
    return VectorOperator(NumpyVectorSpace.from_numpy(np.array(vector).reshape(-1, 1)))


def _matrix_sum(matrices: MatrixSum, box: Box) -> LincombOperator:
    operators = [_matrix(term.value) for term in matrices.terms]
    coefficients = [_Weights.of_term(term.coefficient, box).functional(0) for term in matrices.terms]
    return LincombOperator(operators, coefficients)


def _vector_sum(vectors: VectorSum, box: Box, in_time: bool) -> LincombOperator:
    """Each column of each term is a term of pyMOR's."""
    operators = []
    coefficients: list[Any] = []
    for coefficient, value in vectors.terms:
        columns = value.reshape(len(value), -1).T
        operators += [_vector(column) for column in columns]
        if isinstance(coefficient, Constant):  # pyMOR then computes it once, not at every step
            coefficients += [coefficient.size] * len(columns)
        else:
            weights = _Weights.of_term(coefficient, box, in_time)
            coefficients += [weights.functional(column) for column in range(len(columns))]
    return LincombOperator(operators, coefficients)


def _load(load: Load) -> PymorOperator:
    dofs, terms = load.vectors.shape
    if terms >= dofs:  # as for a load that was given as a function: its terms would be no shorter than itself
        return LoadOperator(load)
    vectors = load.vectors.toarray() if sparse.issparse(load.vectors) else load.vectors
    weights = _Weights(partial(_load_weights, load), names=[_TIME])
    return LincombOperator([_vector(column) for column in vectors.T], [weights.functional(n) for n in range(terms)])


class _Weights:
    """A term's coefficients, one for each column. pyMOR asks for them one by one, so the last answer is kept."""

    def __init__(self, compute: Callable[[Mu], Any], names: list[str]) -> None:
        self._compute = compute
        self._names = names
        self._last: tuple[Any, Any] = (None, None)

    @classmethod
    def of_term(cls, coefficient: Callable[..., Any], box: Box, in_time: bool = False) -> "_Weights":
        """A coefficient does not say which parameters it reads, so it takes them all."""
        if in_time:
            return cls(partial(_weights_in_time, coefficient, box), names=[*box, _TIME])
        return cls(partial(_steady_weights, coefficient, box), names=list(box))

    def functional(self, column: int) -> GenericParameterFunctional:
        return GenericParameterFunctional(partial(self._at, column), dict.fromkeys(self._names, 1))

    def _at(self, column: int, mu: Mu) -> float:
        last_mu, weights = self._last
        if weights is None or mu is not last_mu:
            weights = np.ravel(self._compute(mu))
            self._last = (mu, weights)
        return float(weights[0] if len(weights) == 1 else weights[column])  # one number may serve all the columns


def _load_weights(load: Load, mu: Mu) -> Any:
    return load.weights(mu[_TIME].astype(float))


def _steady_weights(coefficient: Callable[..., Any], box: Box, mu: Mu) -> Any:
    return coefficient(_point(box, mu))


def _weights_in_time(coefficient: Callable[..., Any], box: Box, mu: Mu) -> Any:
    return coefficient(_point(box, mu), mu[_TIME].astype(float))


def _point(box: Box, mu: Mu) -> Parameters:
    """Raises outside the box. This runs for each term at each step, so the full check is kept for doubtful points."""
    point = {name: float(mu[name].item()) for name in box.ranges}
    is_inside = all(low <= point[name] <= high for name, (low, high) in box.ranges.items())
    return point if is_inside else box.checked(point)


class LoadOperator(PymorOperator):
    """A load that pyMOR can evaluate at any time, but not take apart."""

    linear = True

    def __init__(self, load: Load, name: str | None = None) -> None:
        self.load = load
        self.name = name
        self.source = NumpyVectorSpace(1)
        self.range = NumpyVectorSpace(load.vectors.shape[0])
        self.parameters_own = {_TIME: 1}

    def apply(self, U: Any, mu: Any = None) -> Any:
        return self.range.from_numpy(self.load.at(mu[_TIME].astype(float)) @ U.to_numpy())


class BackwardEulerStepper(ImplicitEulerTimeStepper):
    """pyMOR's own, which by itself refuses a mass that depends on the parameters."""

    def iterate(
        self,
        initial_time: float,
        end_time: float,
        initial_data: Any,
        operator: Any,
        rhs: Any = None,
        mass: Any = None,
        mu: Any = None,
        num_values: int | None = None,
    ) -> Iterator[tuple[Any, float]]:
        if mass is not None and mass.parametric:
            _require_steady(mu, "a mass that depends on them")
            mass = mass.assemble(mu)
        return super().iterate(initial_time, end_time, initial_data, operator, rhs, mass, mu, num_values)


class ExponentialStepper(TimeStepper):
    """The exponential integrator, on whatever operators pyMOR gives it: a full model's or a reduced one's.

    It gives the state at these `fractions` of the span of time, unless the model asks for `num_values` even ones.
    """

    def __init__(self, fractions: Vector) -> None:
        self.fractions = fractions

    def estimate_time_step_count(self, initial_time: float, end_time: float) -> int:
        return len(self.fractions)

    def iterate(
        self,
        initial_time: float,
        end_time: float,
        initial_data: Any,
        operator: Any,
        rhs: Any = None,
        mass: Any = None,
        mu: Any = None,
        num_values: int | None = None,
    ) -> Iterator[tuple[Any, float]]:
        mu = Mu() if mu is None else mu
        _require_steady(mu, "the exponential integrator")
        space = operator.source
        fractions = self.fractions if num_values is None else np.linspace(0.0, 1.0, num_values)[1:]
        elapsed = (end_time - initial_time) * fractions

        def load(tau: float) -> Vector:
            return rhs.as_vector(mu.at_time(initial_time + tau)).to_numpy().ravel()

        if space.dim == 0:  # where a greedy search starts
            states = np.zeros((0, len(elapsed)))
        else:
            system = LinearSystem(
                mass=sparse.eye_array(space.dim) if mass is None else to_matrix(mass, mu=mu),
                stiffness=to_matrix(operator, mu=mu),
                initial=initial_data.to_numpy().ravel(),
                load=None if rhs is None else load,
                integrator="exponential",
            )
            states = system.solve(elapsed)
        yield initial_data, initial_time
        for step, tau in enumerate(elapsed):
            yield space.from_numpy(states[:, [step]]), initial_time + tau


def _require_steady(mu: Mu, feature: str) -> None:
    if mu.has_time_dependent_values:
        names = ", ".join(mu.time_dependent_values)
        raise ValueError(f"{names} varies in time, but the parameters must be constant for {feature}.")
