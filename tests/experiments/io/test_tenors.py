import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.io.tenors import Tenor, parse_tenor


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("ON", 1 / 365),
        ("O/N", 1 / 365),
        ("T/N", 2 / 365),
        ("30d", 30 / 365),
        ("2W", 14 / 365),
        ("3M", 0.25),
        ("3 Mo", 0.25),
        ("6-month", 0.5),
        ("1Y6M", 1.5),
        ("1,5Y", 1.5),
        (" 10 years ", 10),
    ],
)
def test_with_no_date_a_month_is_a_twelfth(text, years):
    assert parse_tenor(text).years(None) == pytest.approx(years, rel=1e-15)


@pytest.mark.parametrize("text", ["", "3", "M", "-3M", "3Q", "1e3", "3 mar", "3 may 2027", "1,000d", "3M%", 3.0])
def test_other_text_is_no_tenor(text):
    assert parse_tenor(text) is None


@given(st.dates(datetime.date(1950, 1, 1), datetime.date(2100, 1, 1)), st.integers(0, 600))
def test_months_end_on_the_same_day_or_on_the_last_of_a_shorter_month(today, months):
    end = today + datetime.timedelta(round(365 * parse_tenor(f"{months}M").years(today)))
    assert 12 * (end.year - today.year) + end.month - today.month == months
    is_last_day = (end + datetime.timedelta(1)).day == 1
    assert end.day == today.day or (end.day < today.day and is_last_day)


def test_a_leap_day_counts():
    assert Tenor(months=1).years(datetime.date(2028, 1, 31)) == 29 / 365
    assert parse_tenor("1Y").years(datetime.date(2027, 6, 1)) == 366 / 365


@given(st.text("0123456789.,- /dwmyonDWMY", max_size=12))
def test_any_text_is_a_length_of_time_or_nothing(text):
    tenor = parse_tenor(text)
    assert tenor is None or tenor.years(datetime.date(2027, 1, 31)) >= 0
