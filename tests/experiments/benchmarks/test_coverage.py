from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.coverage import Case, cases
from experiments.benchmarks.coverage.judging import as_estimate, finer_solves, greek_figures, misses_of, price_figures
from fom import American, Market, Option, Put
from fom.batch import flatten
from support import MODEL

TOL = 1e-3
CHAIN, _ = flatten(
    Option(Put(np.array([90.0, 95.0, 100.0, 105.0])), 0.5, American()), MODEL, Market(100, 0.05, 0, [(0.2, 1.0)])
)


@pytest.fixture(scope="module")
def result():
    return Case("adi", CHAIN, TOL, greeks=True, seed=0).priced()


@pytest.fixture(scope="module")
def finer(result):
    return finer_solves(CHAIN, as_estimate(result), TOL)


def test_the_finer_solve_is_another_and_a_surer_one(result, finer):
    assert (finer.values[0] != result.value).all()
    assert (finer.errors[0] < result.error).all()


def test_a_wrong_price_shows_in_every_figure(result, finer):
    values = finer.values[0] + [2 * TOL * 90, 0, 0, 0]
    figures = price_figures([misses_of(CHAIN, replace(result, value=values), TOL, finer)])
    assert figures["covered"] == "75.00%"
    assert figures["worst_over_tol"] == pytest.approx(2)
    assert figures["worst_over_error"] == pytest.approx(2 * TOL * 90 / result.error[0])
    assert figures["median_overstatement"] == pytest.approx(1 / figures["worst_over_error"])


@pytest.mark.parametrize("field, number", [("greeks", np.nan), ("greeks", 1e3), ("greek_errors", np.inf)])
def test_one_bad_greek_is_not_hidden_by_the_others(result, finer, field, number):
    spoilt = replace(result, **{field: replace(getattr(result, field), vanna=np.full(4, number))})
    assert greek_figures([misses_of(CHAIN, spoilt, TOL, finer)])["covered"] == "0.00%"


def test_a_seed_fixes_the_cases_and_they_hold_enough_rows():
    first, again, other = ([repr(case) for case in cases(seed, quick=True)] for seed in (0, 0, 1))
    assert first == again != other
    assert sum(case.batch.size for case in cases(0)) >= 50_000
