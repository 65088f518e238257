"""The linear system M(p) u' + A(p) u = l(p, tau), for any parameters p in a box."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fom.support.checks import choice, number
from fom.systems.box import Box
from fom.systems.linear import INTEGRATORS, LinearSystem, Load
from fom.systems.matrices import checked_matrix, is_sparse
from fom.systems.terms import MatrixSum, Term, VectorSum, as_terms, is_list_of_terms

# A load's coefficient is tried once on these, so that a mistake in it is named before any long work.
_TRIAL_TIMES = np.array([1e-4, 2e-4, 3e-4])


class Sums(NamedTuple):
    """Each part of a system as a sum of terms, whether it was given so or fixed."""

    mass: MatrixSum
    stiffness: MatrixSum
    initial: VectorSum
    load: VectorSum  # of no terms, if there is none


@dataclass(frozen=True, eq=False)
class ParametricSystem:
    """M(p) u' + A(p) u = l(p, tau) with u(0) = u0(p), where each is a sum of fixed terms with scalar coefficients.

    `box` gives each parameter's two ends by its name.
    `mass` and `stiffness` are each a fixed matrix, dense or sparse, or a list of terms (coefficient, matrix). A
    coefficient is a number, or a function that takes the parameters as a dictionary.
    `initial` is a fixed vector, or a list of terms (coefficient, vector).
    `load` is None, a fixed vector, or a list of terms whose coefficients take (parameters, times), and give one
    number or one for each time.
    `integrator` is "backward-euler" or "exponential", as for a `LinearSystem`.

    Where a term has a vector, it may have several as the columns of a matrix, and a coefficient with a row for each.
    """

    box: Any
    mass: Any
    stiffness: Any
    initial: Any
    load: Any = None
    integrator: str = "backward-euler"

    def __post_init__(self) -> None:
        choice("integrator", self.integrator, INTEGRATORS)
        object.__setattr__(self, "box", Box(self.box))
        for name in ("mass", "stiffness", "initial"):
            if not as_terms(getattr(self, name)):
                raise ValueError(f"{name} is {getattr(self, name)!r}, but it needs a value or at least one term.")
        if callable(self.load):
            raise ValueError(
                "load is a function, but here it must be terms, such as [(lambda p, times: np.sin(times), vector)]: "
                "only those can be reduced."
            )
        first = as_terms(self.initial)[0].value
        dofs = len(first) if np.ndim(first) else 0
        as_sparse = any(is_sparse(term.value) for term in as_terms(self.mass) + as_terms(self.stiffness))
        for name in ("initial", "load"):
            self._check_part(name, partial(_checked_vectors, dofs=dofs))
        for name in ("mass", "stiffness"):
            self._check_part(name, partial(checked_matrix, dofs=dofs, as_sparse=as_sparse))

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return len(self.sums.initial.terms[0].value)

    @cached_property
    def sums(self) -> Sums:
        """The mass, stiffness, initial state and load, each as a sum of terms even if it was given fixed."""
        return Sums(
            mass=MatrixSum(as_terms(self.mass)),
            stiffness=MatrixSum(as_terms(self.stiffness)),
            initial=VectorSum(as_terms(self.initial)),
            load=VectorSum(as_terms(self.load)),
        )

    def at(self, /, **parameters: float) -> LinearSystem:
        """The `LinearSystem` for these `parameters`, given by name. Raises outside the box."""
        point = self.box.checked(parameters)
        sums = self.sums
        return LinearSystem(
            mass=sums.mass.at(point),
            stiffness=sums.stiffness.at(point),
            initial=sums.initial.columns @ sums.initial.weights(point),
            load=Load(sums.load.columns, partial(sums.load.weights_in_time, point)) if sums.load.terms else None,
            integrator=self.integrator,
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the terms once, without the copies that `sums` keeps."""
        return {name: value for name, value in vars(self).items() if name != "sums"}

    def _check_part(self, name: str, check_value: Callable[[str, Any], Any]) -> None:
        """A fixed part stays a matrix or a vector, and any other becomes a list of `Term`."""
        given = getattr(self, name)
        if given is None:
            return
        if not is_list_of_terms(given):
            if name in ("initial", "load") and np.ndim(number(name, given)) != 1:
                raise ValueError(f"{name} has shape {np.shape(given)}, but it must be a vector, or a list of terms.")
            object.__setattr__(self, name, check_value(name, given))
            return
        terms = []
        for index, (coefficient, value) in enumerate(as_terms(given)):
            label = f"{name}[{index}]"
            if not callable(coefficient):
                raise ValueError(f"{label} does not begin with a function or a number, but a term's coefficient must.")
            terms.append(Term(coefficient, check_value(label, value)))
            self._try_coefficient(name, label, terms[-1])
        object.__setattr__(self, name, terms)

    def _try_coefficient(self, name: str, label: str, term: Term) -> None:
        columns = () if name in ("mass", "stiffness") else term.value.shape[1:]
        if name == "load":
            arguments = [self.box.centre, _TRIAL_TIMES]
            shape = (*columns, len(_TRIAL_TIMES))
            signature = "(parameters, times)"
        else:
            arguments = [self.box.centre]
            shape = columns
            signature = "the parameters"
        try:
            found = term.coefficient(*arguments)
        except KeyError as error:
            raise ValueError(f"{label} asks for {error}, but the box has only {', '.join(self.box)}.") from None
        except TypeError as error:
            raise ValueError(f"The coefficient of {label} must take {signature}, but it raised: {error}") from error
        if np.shape(number(f"the coefficient of {label}", found)) not in ((), shape):
            raise ValueError(f"The coefficient of {label} has shape {np.shape(found)}, but it must have {shape}.")


def _checked_vectors(name: str, given: Any, dofs: int) -> Any:
    vectors = number(name, given)
    if np.ndim(vectors) not in (1, 2) or len(vectors) != dofs or vectors.size == 0:
        raise ValueError(f"{name} has shape {np.shape(vectors)}, but it must be a vector of the {dofs} unknowns.")
    return vectors
