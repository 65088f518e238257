"""A report's wording: what a reader calls the things that the code has keys for, and counts, shares and lists."""

import math
from collections.abc import Sequence

import numpy as np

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
_REFERENCES = {"fourier": "the Fourier integral", "fem": "refined finite elements", "adi": "refined ADI"}
PRICE_ONLY = "krylov"  # the method that makes no attempt at the rest of the field
PRICE_ONLY_REMARK = " (fits only the price)"


def method_name(method: str) -> str:
    """A user's own method keeps its label."""
    return _METHODS.get(method, method)


def reference_name(summary: Summary) -> str:
    return _REFERENCES[summary.reference_method]


def pays_cash(study: Study) -> bool:
    return getattr(study.option.payoff, "pays_cash", False)


def unit_name(study: Study) -> str:
    """What the errors that are not relative are divided by."""
    return "the cash paid" if pays_cash(study) else "the strike"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def fresh_sets(study: Study) -> str:
    assert study.predict is not None
    return counted(study.predict.testing, "fresh parameter set")


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "an undefined share"
    return np.format_float_positional(100 * share, precision=2, fractional=False, trim="-") + "%"


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def error_span(errors: Sequence[float]) -> str:
    return span(f"{min(errors):.1e}", f"{max(errors):.1e}")


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
