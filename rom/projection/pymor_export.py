"""Handing a system to pyMOR, which is an optional extra."""

from typing import Any

from fom.support.arrays import Vector
from fom.support.checks import instance
from fom.systems.linear import LinearSystem
from fom.systems.parametric import ParametricSystem


def to_pymor(system: LinearSystem | ParametricSystem, times: Vector) -> Any:
    """The system as pyMOR's `InstationaryModel`, with its terms kept apart, so that pyMOR's reductors can use them.

    `system` is a `ParametricSystem`, whose box names the model's parameters, or a `LinearSystem`.
    `times` are those that the system's own `solve` takes. The model's solution holds the initial state, and then the
    state at each of them.

    The mass matrix is also the model's `l2_product`; if it depends on the parameters, that of the box's centre.
    A system with the exponential integrator keeps it, in the model and in those that pyMOR reduces from it.
    pyMOR's `ParabolicRBReductor` takes only backward Euler, and its `InstationaryRBReductor` either.
    """
    instance("system", system, LinearSystem | ParametricSystem, "a LinearSystem or a ParametricSystem")
    try:
        import pymor  # noqa: F401 - only to see that it is there
    except ModuleNotFoundError as error:
        if error.name != "pymor":
            raise
        raise ModuleNotFoundError(
            "to_pymor needs pyMOR, which is not installed. Install the extra 'pymor': "
            "in this project's folder, run pip install '.[pymor]'.",
            name="pymor",
        ) from None
    from rom.projection.pymor_model import instationary_model

    return instationary_model(system, times)
