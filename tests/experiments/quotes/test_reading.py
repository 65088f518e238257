"""Each kind of file gives the vols that its prices were made from, by Black's formula."""

import datetime
import math
import warnings
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments import read_quotes
from fom import American, Market, Option, Put, implied_vol

TODAY = datetime.date(2027, 3, 1)
EXPIRIES = (datetime.date(2027, 3, 19), datetime.date(2027, 6, 18))  # both are third Fridays
SPOT, RATE, VOL = 4000.0, 0.04, 0.25
STRIKES = (3600, 3800, 3950, 4100, 4300)
MARKET = {"spot": SPOT, "rate": RATE}


def black(payoff, strike, years, rate=RATE):
    sign = 1 if payoff == "C" else -1
    forward = SPOT * math.exp(rate * years)
    deviation = VOL * math.sqrt(years)
    d = math.log(forward / strike) / deviation + deviation / 2
    cdf = NormalDist().cdf
    return sign * math.exp(-rate * years) * (forward * cdf(sign * d) - strike * cdf(sign * (d - deviation)))


class Side(NamedTuple):
    type: str
    mid: float
    bid: float
    ask: float


def chain(header, row, hours=0.0, scale=1.0, rate=RATE):
    """A row with {o} is written for each option, and one with {c} and {p} for each strike."""
    lines = [header]
    for expiry in EXPIRIES:
        days = (expiry - TODAY).days
        for strike in STRIKES:
            mids = {payoff: black(payoff, strike, (days + hours / 24) / 365, rate) * scale for payoff in "CP"}
            call, put = (Side(payoff, mid, mid - scale / 10, mid + scale / 10) for payoff, mid in mids.items())
            terms = {"e": expiry, "days": days, "k": strike, "milli": 1000 * strike, "c": call, "p": put}
            terms["group"] = expiry if strike == STRIKES[0] else ""
            lines += [row.format(o=side, **terms) for side in ((call, put) if "{o." in row else (None,))]
    return "\n".join(lines) + "\n"


@pytest.fixture
def read(tmp_path):
    def read_texts(*texts, **flags):
        paths = [tmp_path / f"quotes{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts):
            path.write_text(text)
        return read_quotes(paths, **flags)

    return read_texts


def assert_right(quotes):
    assert quotes.vol == pytest.approx(np.full(len(EXPIRIES) * len(STRIKES), VOL), abs=1e-6)
    assert set(quotes.strike) == set(STRIKES)


KINDS = {
    "bracketed prefixes": chain(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [EXPIRE_UNIX], [DTE], "
        "[C_DELTA], [C_IV], [C_LAST], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_LAST], [P_DELTA], [P_IV]",
        "1803934800, 2027-03-01 16:00, 2027-03-01, 4000, {e}, 1, {days}.0, "
        "0.5, 0.25, 0, {c.bid}, {c.ask}, {k}, {p.bid}, {p.ask}, 0, -0.5, 0.25",
    ),
    "suffixes": chain("days,strike,Bid (Put),Ask (Put),bid_call,askCall", "{days},{k},{p.bid},{p.ask},{c.bid},{c.ask}"),
    "bare sides": chain("days,strike,Call,Put", "{days},{k},{c.mid},{p.mid}"),
    "puts on the left": chain("Bid,Ask,Strike,Bid,Ask,DTE", "{p.bid},{p.ask},{k},{c.bid},{c.ask},{days}"),
    "saved by pandas": chain(",DTE,Bid,Ask,Strike,Bid.1,Ask.1", "0,{days},{c.bid},{c.ask},{k},{p.bid},{p.ask}"),
    "a type on each side": chain("DTE,Type,Last,Strike,Type,Last", "{days},Call,{c.mid},{k},Put,{p.mid}"),
    "a snapshot in the titles": chain(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,"
        "underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
        "^SPX,2027-03-01,SPXW,{e},{k},{o.type},1,{o.bid},{o.ask},3999,4001,1,2",
        hours=0.25,
    ),
    "a morning root": chain(
        "quote_datetime,root,expiration,strike,type,mid", "2027-03-01 10:30:00,SPX,{e},{k},{o.type},{o.mid}", hours=-1
    ),
    "an index on third Fridays": chain(
        "date,ticker,expiry,strike,type,mid", "2027-03-01,SPX,{e},{k},{o.type},{o.mid}", hours=-6.5
    ),
    "a time in UTC": chain("timestamp,name,mark", "2027-03-01T18:00:00Z,SPXW  {e:%y%m%d}{o.type}{milli:08},{o.mid}", 3),
    "titles": chain(
        "Underlying Index: NIFTY 4000.00 As on 01-Mar-2027 15:00:00 IST\n"
        "EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR",
        "{e:%d-%b-%Y},{k},{o.type}E,1,{o.mid}",
        hours=1,
    ),
    "expiries in groups": chain(
        "Date: 2027-03-01\nexpirygroup,expiryDate,c_Last,strike,p_Last", "{group},{e:%b %d},{c.mid},{k},{p.mid}"
    ),
    "a volume": chain("days,strike,type,bid,ask,Vol", "{days},{k},{o.type},{o.bid},{o.ask},120"),
    "a footer": chain("Symbol,days,Strike,Type,Mid,Last", "NDXP,{days},{k},{o.type},{o.mid},1") + "Downloaded today\n",
    "coins": chain(
        "instId,creation_timestamp,bidPx,askPx",
        "BTC-USD-{e:%y%m%d}-{k}-{o.type},1803902400000,{o.bid},{o.ask}",
        hours=-4,
        scale=1 / SPOT,
        rate=0.0,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_chain_needs_no_flag(read, kind):
    quotes = read(KINDS[kind])
    assert_right(quotes)
    assert quotes.warnings == ()


def test_strikes_in_thousandths_are_recognised(read):
    text = chain(
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,am_settlement",
        "108105,20270301,{e:%Y%m%d},{o.type},{milli},{o.bid},{o.ask},1",
        hours=-6.5,
    )
    with pytest.warns(UserWarning, match="thousandths"):
        assert_right(read(text, exercise="european"))


def test_calls_in_one_file_pair_with_puts_in_another(read):
    header = "days,strike,type,price"
    assert_right(read(chain(header, "{days},{k},C,{c.mid}"), chain(header, "{days},{k},P,{p.mid}")))


def test_pairs_are_of_one_date(read):
    header = "date,days,strike,call,put"
    text = chain(header, "2027-03-01,{days},{k},{c.mid},{p.mid}")
    text += chain(header, "2027-03-02,{days},{k},{c.mid},{p.mid}", rate=0.1)
    with pytest.warns(UserWarning, match="2027-03-01, 2027-03-02"):
        assert read(text).vol == pytest.approx(np.full(20, VOL))
    assert read(text, date="2027-03-02").rate == pytest.approx(np.full(10, 0.1))


def test_the_date_picks_among_files_by_their_titles(read):
    text = chain("days,strike,call,put", "{days},{k},{c.mid},{p.mid}")
    quotes = read(f"Date: 2027-03-01\n{text}", f"Date: 2027-03-02\n{text}", date="2027-03-02")
    assert {name[-5:] for name in quotes.file} == {"1.csv"}


def test_a_weekly_root_is_its_index(read):
    text = "root,days,strike,iv\nSPX,30,4000,0.2\nSPXW,30,4000,0.2\nNDX,30,4000,0.2\n"
    assert read(text, underlying="^spx", **MARKET).maturity * 365 * 24 == pytest.approx([720 - 6.5, 720])


@pytest.mark.parametrize(
    ("header", "terms"),
    [
        ("underlying,root,days,strike,type", "ABC,ROOT,{days},{k},{o.type}"),
        ("ticker,days,strike,type", "ROOT,{days},{k},{o.type}"),
        ("underlying,symbol", "ABC,ROOT{e:%y%m%d}{o.type}{milli:08}"),
        ("symbol", "ROOT{e:%y%m%d}{o.type}{milli:08}"),
    ],
)
def test_an_adjusted_root_beside_its_standard_one_is_left_out(read, header, terms):
    standard = chain(f"{header},mid", terms.replace("ROOT", "ABC") + ",{o.mid}")
    adjusted = chain(f"{header},mid", terms.replace("ROOT", "ABC1") + ",{o.mid}", rate=0.1)
    for texts in (standard, adjusted), (adjusted + standard.partition("\n")[2],):
        quotes = read(*texts, date=TODAY, exercise="european")
        assert_right(quotes)
        assert sum("ABC1, is an adjusted one" in item.reason for item in quotes.dropped) == 20


def test_an_adjusted_root_can_be_picked(read):
    text = "ticker,days,strike,iv\nABC,30,4000,0.2\nABC1,30,4100,0.3\n"
    assert read(text, underlying="ABC1", **MARKET).vol.tolist() == [0.3]
    assert read(text, underlying="ABC,ABC1", **MARKET).vol.tolist() == [0.2, 0.3]


def test_prices_in_the_underlying_are_known_without_a_symbol(read):
    text = chain("days,strike,type,price", "{days},{k},{o.type},{o.mid}", scale=1 / SPOT)
    with pytest.warns(UserWarning, match="units of the underlying"):
        assert_right(read(text, **MARKET))


def test_junk_vols_only_warn(read):
    with pytest.warns(UserWarning, match="vendors' vols are often wrong"):
        assert_right(read(chain("days,strike,type,price,iv", "{days},{k},{o.type},{o.mid},0.6")))


def test_prices_in_another_currency_stop_the_reading(read):
    with pytest.raises(ValueError, match=r"1\.3 times"):
        read(chain("days,strike,type,price,iv", "{days},{k},{o.type},{o.mid},0.25", scale=1.3), **MARKET)


GRID = {(3600, 31): 0.28, (4000, 31): 0.22, (4400, 31): 0.19, (3600, 366): 0.26, (4000, 366): 0.23, (4400, 366): 0.2}
DOWN = "{0},{1},{2},{3}\n{4},0.28,0.22,0.19\n{5},0.26,0.23,0.2\n"
ACROSS = "{0},{4},{5}\n{1},0.28,0.26\n{2},0.22,0.23\n{3},0.19,0.2\n"


@pytest.mark.parametrize("shape", [DOWN, ACROSS], ids=["tenors down", "tenors across"])
@pytest.mark.parametrize("corner", ["", "Implied vol"])
@pytest.mark.parametrize("levels", ["90%,100%,110%", "0.9,1,1.1", "90,ATM,110", "3600,4000,4400", "-10%,ATM,+10%"])
@pytest.mark.parametrize("times", ["1M,1Y", "2027-04-01,2028-03-01", f"{31 / 365},{366 / 365}"])
def test_a_grid_is_read_either_way_round(read, shape, corner, levels, times):
    text = "Spot,4000,Rate,4%,Date,2027-03-01\n" + shape.format(corner, *levels.split(","), *times.split(","))
    quotes = read(text)
    assert dict(zip(zip(quotes.strike.round(), (365 * quotes.maturity).round()), quotes.vol)) == GRID


def test_a_row_of_forwards_serves_its_columns(read):
    quotes = read("Strike,1M,1Y\nForward,4010,4120\n3600,28%,26%\n4000,22%,\n")
    assert quotes.forward.tolist() == [4010, 4120, 4010]


@pytest.mark.parametrize(
    "text", ["Tenor,10DP,25DP,ATM,25DC\n1M,1,1,1,1\n", "Delta,1M,1Y\n25,1,1\n", "days,delta,iv\n30,25,0.2\n"]
)
def test_deltas_are_not_taken_for_strikes(read, text):
    with pytest.raises(ValueError, match="by delta"):
        read(text, **MARKET)


def grid_of(labels):
    return f"maturity,{labels}\n" + "".join(f"{years}{',0.6' * len(labels.split(','))}\n" for years in (0.5, 1))


@pytest.mark.parametrize("spot", [0.65, 1.3, 60, 100, 4000])
@pytest.mark.parametrize("labels", ["10,25,50,75,90", "0.1,0.25,0.5,0.75,0.9", "90,75,50,25,10", "10,25,ATM,75,90"])
def test_bare_deltas_are_not_taken_for_strikes_or_shares(read, labels, spot):
    with pytest.raises(ValueError, match="likely to be deltas"):
        read(grid_of(labels), spot=spot, rate=0.02)


@pytest.mark.parametrize(
    ("labels", "spot", "columns"),
    [("30,40,50,60,70", 48, {}), ("15,20,25", 22, {}), ("10,25,50,75,90", 50, {"strike": "level"})],
)
def test_low_strikes_are_not_taken_for_deltas(read, labels, spot, columns):
    quotes = read(grid_of(labels), spot=spot, rate=0.02, columns=columns)
    assert set(quotes.strike) == set(map(float, labels.split(",")))


@given(st.integers(1, 120), st.sampled_from(["{}M", "{} months", "{}mo"]))
def test_a_tenor_counts_from_the_date(months, spelling):
    years, month = divmod(TODAY.month - 1 + months, 12)
    days = (datetime.date(TODAY.year + years, month + 1, 1) - TODAY).days
    quotes = read_quotes({"tenor": spelling.format(months), "strike": 4000, "iv": 0.2}, date=TODAY, **MARKET)
    assert quotes.maturity == pytest.approx([days / 365])


def test_a_curve_and_cash_dividends_reach_the_quotes(read, tmp_path):
    (tmp_path / "rates.csv").write_text("maturity,rate\n1,0.03\n2,0.05\n")
    (tmp_path / "dividends.csv").write_text("ex_date,amount\n2027-06-18,20\n")
    text = "date,expiry,strike,iv\n2027-03-01 18:00,2027-06-17,4000,0.2\n2027-03-01 18:00,2027-06-18,4000,0.2\n"
    files = {name: tmp_path / f"{name}.csv" for name in ("rates", "dividends")}
    quotes = read(text, spot=SPOT, exercise="european", **files)
    assert quotes.on_curve.all() and quotes.needs_grid.tolist() == [False, True]
    assert quotes.forward == pytest.approx(SPOT * np.exp(0.03 * quotes.maturity) - [0, 20])


def test_an_american_vol_is_given_its_price(read):
    quotes = read("maturity,strike,type,iv\n1,4200,put,0.25\n", exercise="american", **MARKET)
    assert np.isnan(quotes.vol).all()
    option = Option(Put(4200), 1.0, American())
    assert implied_vol(quotes.price[0], option, Market(**MARKET)) == pytest.approx(0.25, abs=1e-4)


def test_american_pairs_show_a_missing_dividend(read):
    text = chain("days,strike,call,put", "{days},{k},{c.mid},{p.mid}", rate=-0.04)
    with pytest.warns(UserWarning, match="need a lower one.*--dividends"):
        read(text, exercise="american", **MARKET)


@given(
    st.sampled_from([*KINDS.values(), DOWN.format("", "90%", "ATM", "110%", "1M", "1Y")]),
    st.lists(st.tuples(st.floats(0, 0.3), st.integers(0, 12), st.sampled_from([*',\n-%:0"', "1e999", ""])), max_size=3),
)
def test_a_mangled_chain_gives_quotes_or_a_message(tmp_path_factory, text, edits):
    for share, length, piece in edits:
        start = int(share * len(text))
        text = text[:start] + piece + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert np.isfinite(read_quotes(path, date=TODAY, **MARKET).price).all()
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith((".", "?"))
