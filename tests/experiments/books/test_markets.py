"""Curves, dividends and barrier dates, from a book's cells, its flags and the files beside it."""

import csv
import io
import math
import re

import numpy as np
import pytest

from experiments.books import pricing
from experiments.reference import reference_case
from fom import Call, Curve, Market, Option, price
from support import MODEL, refusal, run

FLAGS = [f"--{name}={value}" for name, value in vars(MODEL).items()] + ["--spot=100", "--strike=100", "--payoff=call"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def calls(monkeypatch):
    """The option and market of each call of `price`, which then prices a plain call in their place."""
    seen = []

    def record(option, model, market, **settings):
        seen.append((option, market))
        return price(Option(option.payoff, option.maturity), model, Market(market.spot))

    monkeypatch.setattr(pricing, "price", record)
    return seen


def arguments(book, *flags, **files):
    for name, text in {"book": book, **files}.items():
        with open(f"{name}.csv", "w") as file:
            file.write(text)
    return ["price", "book.csv", "--format=csv", *FLAGS, *flags, *(f"--{name}={name}.csv" for name in files)]


def priced(book, *flags, **files):
    result = run(*arguments(book, *flags, **files))
    return list(csv.DictReader(io.StringIO(result.stdout))), result


def prices(book, *flags, **files):
    return [float(row["price"]) for row in priced(book, *flags, **files)[0]]


def flat_prices(rates, dividend=0.0, maturity=1.0):
    """A European option sees only the zero rates at its maturity."""
    values = price(Option(Call(100), maturity), MODEL, Market(100, np.array(rates), dividend)).value
    return pytest.approx(values.tolist(), abs=1e-8)


def test_the_reference_book_gives_curves_and_dates():
    option, _, market = reference_case("monthly-double").inputs
    assert market.rate == Curve([1, 2], [0.05, 0.035])
    assert option.barrier.times == tuple(month / 12 for month in range(1, 13))


def test_any_spelling_of_a_curve_gives_its_zero_rate():
    cells = ["0.5:0.05 2:0.035", "2Y:3.5% 6M:5%", "0:0.09; 0.5:5 %; 24M:0.035"]
    book = "maturity,rate_curve,dividend_curve\n" + "".join(f"1,{cell},1:1% 2:3%\n" for cell in cells)
    assert prices(book) == flat_prices([0.5 * 0.05 + 0.5 * 0.03] * 3, dividend=0.01)


def test_a_tenor_counts_from_the_rows_date(calls):
    book = "maturity,date,rate_curve,cash_dividends\n1,2027-02-01,1M:5%,2M:1\n1,,1M:5%,2M:1\n"
    priced(book, "--date=2027-07-01", "--workers=1")
    found = {(market.rate.times, market.cash_dividends) for _, market in calls}
    assert found == {((28 / 365,), ((59 / 365, 1.0),)), ((31 / 365,), ((62 / 365, 1.0),))}


def test_curves_with_the_same_times_are_one_call(monkeypatch):
    seen = []
    monkeypatch.setattr(pricing, "price", lambda *inputs, **more: seen.append(inputs) or price(*inputs, **more))
    rates = np.linspace(0.01, 0.06, 50).tolist()
    book = "maturity,rate_curve\n" + "".join(f"1,0.5:0.02 1:{rate} 2:0.04\n" for rate in rates)
    assert prices(book) == flat_prices(rates) and len(seen) == 1


@pytest.mark.parametrize(
    ("flags", "files"),
    [(["--rate=0.03"], {}), (["--rate-curve=1:3% 2:9%"], {}), ([], {"rates": "tenor,rate\n1Y,3%\n2Y,9%\n"})],
)
def test_a_rows_own_rate_or_curve_comes_before_any_flag(flags, files):
    book = "maturity,rate,rate_curve\n1,0.01,\n1,,1:0.02\n"
    assert prices(book + "1,,\n", *flags, **files) == flat_prices([0.01, 0.02, 0.03])
    assert priced(book, *flags, **files)[1].stderr.count("is not used") == 1


@pytest.mark.parametrize(
    "flags",
    [
        ("--rate=0.03", "--rate-curve=1:0.03"),
        ("--rate=0.03", "--rates=rates.csv"),
        ("--dividend=0", "--dividend-curve=1:0.03"),
        ("--cash-dividends=1:1", "--dividends=dividends.csv"),
    ],
)
def test_two_flags_for_one_thing_are_refused(flags):
    names = " and ".join(flag.partition("=")[0] for flag in flags)
    assert names in refusal(*arguments("maturity\n1\n", *flags))


@pytest.mark.parametrize(
    ("names", "cells", "cause"),
    [
        ("rate,rate_curve", "0.05,1:0.05", "rate and rate_curve are both given"),
        ("dividend,dividend_curve", "0,1:0.05", "dividend and dividend_curve are both given"),
        ("rate_curve,note", "0.05,", "time:rate pairs"),
        ("rate_curve,note", "1:0.05 12M:0.04,", "two rates for the time 1"),
        ("rate_curve,note", "365:0.05,", "in years"),
        ("rate_curve,note", "-1:0.05,", "in years"),
        ("barrier_count,lower_barrier", "12,", "no lower_barrier or upper_barrier"),
        ("barrier_count,lower_barrier", "0,90", "a whole number from 1"),
        ("barrier_count,lower_barrier", "2.5,90", "a whole number from 1"),
        ("barrier_count,lower_barrier", "1e12,90", "a whole number from 1"),
    ],
)
def test_a_bad_cell_costs_only_its_row(names, cells, cause):
    (bad, good), result = priced(f"maturity,{names}\n1,{cells}\n1,,\n", "--rate=0.05")
    assert result.exit_code == 1 and bad["price"] == "" and cause in bad["status"] and good["status"] == "ok"


def test_a_curve_in_unmarked_percent_asks_and_the_answer_works():
    book = "maturity,rate_curve\n1,1:5 2:3.5\n1,1:0.2\n1,1:4%\n"
    rows, _ = priced(book)
    assert ["--unit rate_curve=percent" in row["status"] for row in rows] == [True, True, False]
    expected = flat_prices([0.05, 0.002, 0.04])
    assert prices(book, "--unit=rate_curve=percent") == expected
    assert prices(book.replace("rate_curve", "Rate curve (%)")) == expected


def test_barrier_dates_end_at_each_rows_maturity_and_the_flag_skips_rows_with_no_barrier(calls):
    book = "maturity,lower_barrier,barrier_count\n1,90,2\n2,90,2\n1,90,\n1,,\n"
    _, result = priced(book, "--rate=0.05", "--barrier-count=4")
    times = {option.barrier and option.barrier.times for option, _ in calls}
    assert result.exit_code == 0 and times == {(0.5, 1.0), (1.0, 2.0), (0.25, 0.5, 0.75, 1.0), None}


def test_dividends_count_from_the_books_date_and_fill_rows_that_have_none(calls):
    file = "ex_date,amount\n2026-12-01,9\n2027-03-15,0.75\n"
    priced("maturity,date,cash_dividends\n1,2027-01-01,\n1,2027-01-01,0.5:2\n", "--rate=0", dividends=file)
    assert {market.cash_dividends for _, market in calls} == {((0.2, 0.75),), ((0.5, 2.0),)}
    assert "--date" in refusal(*arguments("maturity\n1\n", "--rate=0", dividends=file))
    assert "one day" in refusal(*arguments("maturity,date\n1,2027-01-01\n1,2027-01-02\n", "--rate=0", dividends=file))


def test_the_advice_about_a_file_of_rates_works_and_leaves_the_book_alone():
    book = "maturity,rate\n1,0.01\n1,\n"
    file = "tenor,mid\n1Y,4.5\n"
    mapping = re.search(r"--column (\S+)=NAME", refusal(*arguments(book, rates=file)))[1]
    flags = [f"--column={mapping}=mid"]
    unit = re.search(r"--unit (\S+=percent)", refusal(*arguments(book, *flags, rates=file)))[1]
    assert prices(book, *flags, f"--unit={unit}", rates=file) == flat_prices([0.01, 0.045])


def test_a_plain_unit_is_the_books_if_it_has_that_column_and_else_the_files():
    flag = "--unit=rate=percent"
    assert prices("maturity,rate\n1,1\n1,\n", flag, rates="tenor,rate\n1Y,0.045\n") == flat_prices([0.01, 0.045])
    assert prices("maturity\n1\n", flag, rates="tenor,rate\n1Y,4.5\n") == flat_prices([0.045])


def test_flags_alone_take_a_curve():
    result = run(
        "price", *FLAGS[:5], "--payoff=cash", "--spot=1", "--maturity=2", "--rate-curve=1:5% 2:3.5%", "--format=csv"
    )
    (row,) = csv.DictReader(io.StringIO(result.stdout))
    assert float(row["price"]) == pytest.approx(math.exp(-0.07))


def test_at_a_constant_vol_each_row_that_has_an_implied_vol_gives_it_back():
    rows, _ = priced(
        "payoff,strike,exercise,exercise_count,rate_curve,cash_dividends,lower_barrier\n"
        "put,100,american,,,,\n"
        "call,100,,,3M:5% 1Y:3%,,\n"
        "call,100,american,,,0.4:2,\n"
        "put,200,american,,,,\n"  # exercised at once, at any vol near this one
        "put,100,bermudan,2,,,\n"
        "put,100,,,,,80\n",
        *("--maturity=0.5", "--rate=0.05", "--sigma=0", "--tol=1e-4", "--greeks"),
    )
    vols = [row["implied_vol"] for row in rows]
    assert list(map(float, vols[:3])) == pytest.approx([math.sqrt(MODEL.v0)] * 3, abs=5e-4)
    assert vols[3:] == [""] * 3 and all(row["price"] for row in rows)
