import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fom import Curve, Market
from fom.curve import accrued, changes, flat_until, forward_rate, shifted

CURVE = Curve(times=[1, 2], rates=[0.05, 0.035])

levels = st.floats(-0.05, 0.2)
times = st.floats(0, 40)


@st.composite
def curves(draw):
    days = sorted(draw(st.sets(st.integers(1, 10_000), min_size=1, max_size=6)))
    return Curve([day / 365 for day in days], [draw(levels) for _ in days])


def test_the_forward_rate_is_flat_before_between_and_after_the_times():
    when = np.array([0, 0.5, 1, 1.5, 2, 10])
    assert forward_rate(CURVE, when) == pytest.approx([0.05, 0.05, 0.02, 0.02, 0.02, 0.02])
    assert accrued(CURVE, when) == pytest.approx([0, 0.025, 0.05, 0.06, 0.07, 0.23])
    assert changes(CURVE) == (1,)


@given(curves())
def test_gives_back_its_zero_rates(curve):
    for time, rate in zip(curve.times, curve.rates):
        assert Market(1, curve).discount(time) == pytest.approx(np.exp(-rate * time), rel=1e-12)


@given(curves(), times)
def test_what_accrues_is_the_integral_of_the_forward_rate(curve, time):
    edges = np.array([0, *(change for change in changes(curve) if change < time), time])
    assert accrued(curve, time) == pytest.approx(forward_rate(curve, edges[:-1]) @ np.diff(edges), abs=1e-9)


@given(curves(), times, levels)
def test_a_shift_moves_every_forward_rate(curve, time, shift):
    assert forward_rate(shifted(curve, shift), time) == pytest.approx(forward_rate(curve, time) + shift, abs=1e-10)


@given(curves(), times, levels)
def test_equal_rates_are_a_flat_rate(curve, time, level):
    flat = Curve(curve.times, [level] * len(curve.times))
    assert accrued(flat, time) == pytest.approx(accrued(level, time), abs=1e-9)
    assert flat_until(flat, time) == level


@given(curves(), times, st.floats(0, 1))
def test_flattening_changes_nothing_up_to_its_time(curve, time, share):
    assert accrued(flat_until(curve, time), share * time) == pytest.approx(accrued(curve, share * time), abs=1e-9)


def test_a_curve_is_flat_until_its_first_time_and_no_longer():
    assert flat_until(CURVE, 1.0) == 0.05
    assert flat_until(CURVE, 1.001) is CURVE


@pytest.mark.parametrize("function", [accrued, forward_rate])
@given(curves(), st.lists(levels, min_size=1, max_size=3), st.lists(times, min_size=1, max_size=4))
def test_an_array_of_rates_is_a_curve_for_each_entry(function, curve, lasts, when):
    def ending_in(last):
        return Curve(curve.times, [*curve.rates[:-1], last])

    together = function(ending_in(lasts), np.array(when)[:, None])
    alone = [[function(ending_in(last), time) for last in lasts] for time in when]
    assert together == pytest.approx(np.array(alone), abs=1e-9)


@pytest.mark.parametrize(
    ("times", "rates", "message"),
    [
        ([], [], "times is empty"),
        ([0, 1], [0.01, 0.02], r"times\[0\] is 0, but it must be above 0"),
        ([2, 1], [0.01, 0.02], r"times\[1\] is 1 after 2"),
        ([1, 1], [0.01, 0.02], "the times must rise"),
        ([1, 2], [0.01], "times holds 2 and rates 1"),
        ([1, 2], 0.01, "rates is 0.01"),
        ([1, 2], [0.01, np.nan], r"rates\[1\] is nan"),
        ([1, 2], [[0.01, 0.02], [0.01, 0.02, 0.03]], "do not broadcast"),
    ],
)
def test_bad_input_names_its_cause(times, rates, message):
    with pytest.raises(ValueError, match=message):
        Curve(times, rates)
