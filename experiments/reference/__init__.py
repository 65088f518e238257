"""Options with known prices, which experiments, benchmarks and tests share.

Each CSV file here is a book whose rows also give their expected price and its source. `reference_cases` reads one.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.io.book import NAMES, read_book
from experiments.io.columns import Columns, load
from experiments.io.reading import Reading
from fom import Heston, Market, Option

BOOKS = Path(__file__).parent


Inputs = tuple[Option, Heston, Market]


class Case(NamedTuple):
    inputs: Inputs
    expected: float
    uncertainty: float


@cache
def reference_cases(book: str) -> dict[str, Case]:
    """The rows of "european", "exotic" or "markets", by their id."""
    names = NAMES | {"id": "", "expected": "", "expected_tol": ""}
    columns = Columns(load(BOOKS / f"{book}.csv", names, Reading()), names, Reading(), {})
    contents = read_book(columns)
    rows = zip(columns.raw("id"), columns.numbers("expected"), columns.numbers("expected_tol"))
    return {name: Case(contents.inputs(np.array([i])), value, tol) for i, (name, value, tol) in enumerate(rows)}


def reference_case(name: str) -> Case:
    return (reference_cases("european") | reference_cases("exotic") | reference_cases("markets"))[name]
