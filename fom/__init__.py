"""Full-order models: what a contract is worth under the Heston model, computed in full.

The inputs are `contracts`, `model` and `market`, with `curve` and `dates`. `equation` holds the model's equation.
`pricing` drives a price: `batch` flattens the arrays, and `planning` gives each row one of the `methods`, after
`early_exercise` has said where that can pay. `knock_in` turns a knock-in into a knock-out. The methods live in
`fourier`, `fem`, `fd` and `montecarlo`, and the two on grids share `pde`. `greeks` and `result` shape the answer.
`implied` and `black` turn prices into vols. `systems` and `support` know no finance.
"""

from fom.contracts import (
    American,
    Barrier,
    Bermudan,
    Butterfly,
    Call,
    Cash,
    DigitalCall,
    DigitalPut,
    European,
    Option,
    Put,
)
from fom.curve import Curve
from fom.fd.core.settings import FiniteDifferences
from fom.fd.parametric import parametrise_american
from fom.fd.surface import solve_fd
from fom.fem.discretise import discretise, parametrise
from fom.fem.settings import FiniteElements
from fom.implied.vol import implied_vol
from fom.market import Market
from fom.model import Heston
from fom.pricing import price
from fom.result import Result
from fom.systems.linear import LinearSystem
from fom.systems.parametric import ParametricSystem

__all__ = [
    "American",
    "Barrier",
    "Bermudan",
    "Butterfly",
    "Call",
    "Cash",
    "Curve",
    "DigitalCall",
    "DigitalPut",
    "European",
    "FiniteDifferences",
    "FiniteElements",
    "Heston",
    "LinearSystem",
    "Market",
    "Option",
    "ParametricSystem",
    "Put",
    "Result",
    "discretise",
    "implied_vol",
    "parametrise",
    "parametrise_american",
    "price",
    "solve_fd",
]
