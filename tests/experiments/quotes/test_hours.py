"""The hours from a quote to its settlement."""

import pytest

from experiments import read_quotes

VOL = {"strike": 4000, "iv": 0.2, "spot": 4000, "rate": 0.0, "exercise": "european"}
COIN = {"symbol": "BTC-4MAR27-4000-C"}
LAST_TRADE = "lastTradeDateOrContractMonth"
MONDAY = "2027-03-15 16:00"
CASES = {
    "a coin at midnight": (COIN | {"date": "2027-03-03 00:00:00 UTC"}, [32]),
    "a coin at midnight in Unix time": (COIN | {"timestamp": 1804032000000}, [32]),
    "a coin with a plain date": (COIN | {"date": "2027-03-03 00:00:00"}, [24]),
    "a coin with two plain dates in UTC": (COIN | {"date": "2027-03-03T00:00Z", "expiry": "2027-03-04T00:00Z"}, [24]),
    "an index with a plain date in UTC": ({"root": "SPXW", "date": "2027-03-03T00:00Z", "expiry": "2027-03-04"}, [24]),
    "an index abroad in UTC": ({"ticker": "NIFTY", "date": "2027-03-03T10:00Z", "expiry": "2027-03-04"}, [24]),
    "its symbol": ({"symbol": "DAX 04MAR27 4000 C", "date": "2027-03-03T16:30Z"}, [24]),
    "its own expiry": ({"ticker": "NIFTY", "date": "2027-03-03T08:00Z", "expiry": "2027-03-04T10:00Z"}, [26]),
    "two zones": ({"ticker": "NIFTY", "date": "2027-03-03 13:30+05:30", "expiry": "2027-03-04T10:00Z"}, [26]),
    "a share before New York opens": ({"ticker": "INFY", "date": "2027-03-03T10:00Z", "expiry": "2027-03-04"}, [24]),
    "a share while it trades": ({"ticker": "ABC", "date": "2027-03-03T18:00Z", "expiry": "2027-03-04"}, [27]),
    "a weekly VIX": ({"root": "VIXW", "date": "2027-03-02", "expiry": "2027-03-03"}, [17.5]),
    "the VIX by name": ({"ticker": "VIX", "date": "2027-03-16", "expiry": "2027-03-17"}, [17.5]),
    "a monthly that is moved": (
        {"ticker": "SPX", "date": "2025-04-16", "expiry": ["2025-04-17", "2025-04-21"]},
        [17.5, 120],
    ),
    "a Thursday beside its Friday": (
        {"ticker": "SPX", "date": "2027-03-17", "expiry": ["2027-03-18", "2027-03-19"]},
        [24, 41.5],
    ),
    "a last trading day": ({"tradingClass": ["SPX", "SPXW"], "date": MONDAY, LAST_TRADE: "20270318"}, [89.5, 72]),
    "the same by name": ({"ticker": "SPX", "date": MONDAY, LAST_TRADE: ["20270317", "20270318"]}, [48, 89.5]),
    "Friday night in UTC": ({"root": "SPXW", "date": "2027-03-06T01:00Z", "expiry": "2027-03-08"}, [68]),
}


@pytest.mark.parametrize("case", CASES)
def test_the_hours_to_expiry(case):
    columns, hours = CASES[case]
    assert read_quotes(VOL | columns).maturity * 365 * 24 == pytest.approx(hours)


def test_a_table_saved_on_sunday_is_of_fridays_close(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text('"Date: March 7, 2027 at 8:00 PM EST"\nsymbol,strike,iv\nSPXW270312C04000000,4000,0.2\n')
    with pytest.warns(UserWarning, match="Friday, 2027-03-05"):
        assert read_quotes(path, spot=4000, rate=0).maturity * 365 * 24 == pytest.approx([168])


def test_the_time_to_the_first_expiry_says_what_it_assumes():
    quotes = read_quotes(VOL | {"root": "SPX", "date": "2027-03-18 15:30", "expiry": ["2027-04-16", "2027-03-19"]})
    assert quotes.first_expiry == "18.0 hours (0.75 days), from 15:30 to 09:30 (assumed) by New York's clock"
