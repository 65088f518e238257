import datetime
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.io.cells import parse_number
from experiments.io.symbols import parse_symbol
from experiments.quotes.layout.moments import new_york_offset, parse_moment
from experiments.quotes.layout.titles import title_facts

dates = st.dates(datetime.date(2001, 1, 1), datetime.date(2045, 12, 31))
SYMBOLS = [
    "{root}{date:%y%m%d}{side}{thousandths:08}",
    "O:{root:6}{date:%y%m%d}{side}{thousandths:08}",
    ".{root}{date:%y%m%d}{side}{strike:g}",
    "{root}|{date:%Y%m%d}|{strike:.2f}{side}",
    "{date:%y %b} {strike:.2f} ({root}{date:%y%d}{letter}{strike:g}-E)",
    "{root} US {date:%m/%d/%y} {side}{strike:g} Equity",
    "{root} {date:%m/%d/%Y} {strike:.2f} {side}",
    "{root} {date:%d%b%y} {strike:g} {side}",
    "{root} {date:%b%d'%y} {strike:g} {payoff}",
    "{root}-{date.day}{date:%b%y}-{strike:g}-{side}",
    "{root}-USD-{date:%y%m%d}-{strike:g}-{side}",
]


@pytest.mark.parametrize("form", SYMBOLS)
@given(st.text("ABCPWX", min_size=2, max_size=5), dates, st.sampled_from(["call", "put"]), st.integers(1, 199_999))
def test_a_symbol_gives_back_its_contract(form, root, date, payoff, halves):
    letter = chr(ord("A" if payoff == "call" else "M") + date.month - 1)
    terms = {"root": root, "date": date, "payoff": payoff, "strike": halves / 2}
    contract = parse_symbol(form.format(**terms, side=payoff[0].upper(), thousandths=500 * halves, letter=letter))
    assert (contract.root, contract.expiry, contract.payoff, contract.strike) == tuple(terms.values())


@pytest.mark.parametrize("text", ["SPX", "ABC271340C00100000", "BTC-PERPETUAL", "BTC-19MAR27", 4000.0, "1x1"])
def test_other_text_is_no_symbol(text):
    assert parse_symbol(text) is None


@given(
    dates,
    st.times(datetime.time(0, 1)),
    st.sampled_from(["%Y-%m-%dT%H:%M:00Z", "%B %d, %Y at %I:%M %p EDT", "%b %d %Y @ %H:%M ET", "%Y-%m-%d %H:%M+05:30"]),
)
def test_a_moment_keeps_its_day_and_hour(date, time, form):
    moment = parse_moment(datetime.datetime.combine(date, time).strftime(form), None)
    assert moment.day == date.toordinal()
    assert moment.hour == pytest.approx(time.hour + time.minute / 60)
    assert not math.isnan(moment.utc_offset)


def test_new_york_changes_its_clocks_on_sundays():
    days = ("2027-03-13", "2027-03-14", "2027-11-06", "2027-11-07")
    assert [new_york_offset(datetime.date.fromisoformat(day).toordinal()) for day in days] == [-5, -4, -4, -5]


@pytest.mark.parametrize(
    "form",
    [
        "Made up|Last: {spot}|Change: 1\nDate: {date:%B %d, %Y} at 6:01 PM EDT|Bid: 1",
        "^ABC (Made up)|{spot}|0\n{date:%b %d %Y} @ 16:00 ET|Bid|1",
        "Spot|{spot}\nValuation date:|{date}",
        "# spot = {spot}; date = {date}",
        "Date|Spot\n{date}|{spot}",
        "Underlying Index: ABC {spot} As on {date:%d-%b-%Y} 15:30:00 IST",
    ],
)
@given(st.floats(0.01, 1e5), dates)
def test_titles_give_the_spot_and_the_date(form, spot, date):
    facts = title_facts([row.split("|") for row in form.format(spot=spot, date=date).splitlines()])
    assert parse_number(facts["spot"], {"."}) == spot
    assert parse_moment(facts["date"], None).day == date.toordinal()


def test_the_date_of_a_printout_is_not_that_of_the_quotes():
    assert title_facts([["Exported 2027-03-05"], ["2027-03-05"], ["Dividend: 0.75"]]) == {}
