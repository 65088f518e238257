import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from experiments.risk.measures import Bounded, bounded, expected_shortfall, value_at_risk

samples = arrays(float, st.integers(1, 450), elements=st.floats(-1e6, 1e6), fill=st.nothing())
MEASURES = pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])


@pytest.mark.parametrize("size", [1, 39, 40, 99, 100, 101, 250, 700, 1000, 10_000])
def test_the_measures_agree_with_their_definitions(size):
    losses = np.random.default_rng(size).standard_t(3, size)
    assert value_at_risk(losses) == np.quantile(losses, 0.99, method="inverted_cdf")
    # With forty copies of each loss, the worst 2.5% are a whole number of them.
    assert expected_shortfall(losses) == pytest.approx(np.sort(np.repeat(losses, 40))[-size:].mean())


@MEASURES
@given(samples, st.floats(0.1, 10), st.floats(-100, 100))
def test_a_measure_follows_scale_and_cash_but_not_order(measure, losses, scale, cash):
    assert measure(scale * losses[::-1] + cash) == pytest.approx(scale * measure(losses) + cash, abs=1e-6)
    assert np.quantile(losses, 0.975, method="inverted_cdf") - 1e-6 <= measure(losses) <= losses.max() + 1e-6


@given(samples, st.integers(0, 100))
def test_merging_two_books_adds_no_shortfall(losses, seed):
    others = np.random.default_rng(seed).permutation(losses)
    assert expected_shortfall(losses + others) <= 2 * expected_shortfall(losses) + 1e-6


@MEASURES
@given(samples, st.integers(0, 100))
def test_the_error_covers_any_pnl_within_its_own_errors(measure, pnl, seed):
    random = np.random.default_rng(seed)
    errors = random.exponential(1e3, len(pnl))
    found = bounded(measure, pnl, errors)
    truth = pnl + errors * random.choice([-1, 1], len(pnl))
    assert abs(measure(-truth) - found.value) <= found.error + 1e-6 <= errors.max() + 2e-6


@MEASURES
def test_an_unbounded_error_stays_unbounded(measure):
    assert bounded(measure, np.zeros(80), np.full(80, np.inf)) == (0, np.inf)


def test_a_figure_shows_the_digits_that_its_error_leaves():
    assert Bounded(1234.56789, 0.00123).text() == "1,234.5679 ± 0.0012"
    assert Bounded(1234.56789, 0.0).text() == "1,234.57 ± 0.00"
