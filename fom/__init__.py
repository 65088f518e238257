"""Full-order models: what a contract is worth under the Heston model, computed in full."""

from fom.contracts import Butterfly, Call, DigitalCall, DigitalPut, Option, Put
from fom.fem.discretise import discretise
from fom.fem.settings import FiniteElements
from fom.model import Heston, Market
from fom.system import LinearSystem

__all__ = [
    "Butterfly",
    "Call",
    "DigitalCall",
    "DigitalPut",
    "FiniteElements",
    "Heston",
    "LinearSystem",
    "Market",
    "Option",
    "Put",
    "discretise",
]
