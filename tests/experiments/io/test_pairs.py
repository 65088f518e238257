import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.io.cells import Ambiguous
from experiments.io.pairs import curve_through, parse_pairs
from fom import Curve


def read(text, marks=frozenset()):
    return [(pair.years(None), pair.value) for pair in parse_pairs(text, marks, "pairs")]


@given(
    points=st.lists(st.tuples(st.integers(1, 3000), st.integers(-200, 2000)), min_size=1, max_size=6),
    between=st.sampled_from([" ", "; ", ";", ", ", "\n", "\u00a0"]),
    colon=st.sampled_from([":", " : ", ": "]),
    percent_sign=st.sampled_from(["", "%", " %"]),
    mark=st.sampled_from(".,"),
)
def test_pairs_round_trip_in_any_spelling(points, between, colon, percent_sign, mark):
    def spelt(days, basis_points):
        rate = f"{basis_points / 100:.2f}{percent_sign}" if percent_sign else f"{basis_points / 1e4:.4f}"
        return f"{days / 100:.2f}{colon}{rate}".replace(".", mark)

    text = between.join(spelt(*point) for point in points)
    assert read(text) == [(time / 100, rate / 1e4) for time, rate in points]


@given(st.text("0123456789.,:;% -eMY", max_size=16))
def test_any_text_gives_finite_pairs_or_a_refusal(text):
    try:
        pairs = read(text, {"."})
    except ValueError as error:
        assert "must hold pairs" in str(error)
    else:
        assert len(pairs) == text.count(":") and all(math.isfinite(sum(pair)) for pair in pairs)


def test_a_comma_alone_may_part_pairs():
    assert read("3M:4.5%,1:0.04,2:0.035") == [(0.25, 0.045), (1, 0.04), (2, 0.035)]


def test_a_cell_shows_its_own_decimal_mark_or_takes_the_files():
    assert read("0.5:1.250", {","}) == [(0.5, 1.25)]
    assert read("1:1.250", {","}) == [(1, 1250)]
    assert read("0.5:1,5 1:1.250", {"."}) == [(0.5, 1.5), (1, 1.25)]
    with pytest.raises(Ambiguous):
        read("1:1.250")


@pytest.mark.parametrize("text", ["0.05", "1:", ":1", "1:2:3", "5%:1", "1:1e999", "1:n/a", "3Q:0.05"])
def test_what_is_not_a_pair_is_refused(text):
    with pytest.raises(ValueError, match="must hold pairs"):
        read(text, {"."})


def test_a_curve_takes_its_points_in_any_order_and_needs_none_at_0():
    assert curve_through([(2, 0.03), (0, 0.07), (1, 0.05)]) == Curve([1, 2], [0.05, 0.03])
