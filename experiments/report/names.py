"""What a reader calls the things that the code has keys for."""

from experiments.studies.outcome import Summary
from experiments.studies.study import Study

_METHODS = {
    "pod": "POD-Galerkin",
    "dmd-exact": "exact DMD",
    "dmd-chen": "Chen's DMD",
    "dmd-galerkin": "DMD-Galerkin",
    "dmd-optimised": "optimised DMD",
    "krylov": "rational Krylov",
    "pod-greedy": "POD-greedy",
    "pod-regression": "POD regression",
    "pod-complementarity": "POD complementarity",
    "dmd": "parametric DMD",
}
_REFERENCES = {"fourier": "Fourier integral", "fem": "refined finite elements", "adi": "refined ADI"}
PRICE_ONLY = "krylov"  # the method that makes no attempt at the rest of the field


def method_name(method: str) -> str:
    """A user's own method keeps its label."""
    return _METHODS.get(method, method)


def reference_name(summary: Summary) -> str:
    return _REFERENCES[summary.reference_method]


def unit_name(study: Study) -> str:
    """What the errors that are not relative are divided by."""
    return "the cash paid" if getattr(study.option.payoff, "pays_cash", False) else "the strike"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
