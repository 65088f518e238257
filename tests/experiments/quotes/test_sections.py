"""A chain under two header rows, or in stacked sections, gives the quotes of its plain table or says why not."""

import datetime

import openpyxl
import pytest

from experiments import read_quotes
from fom import Call, Heston, Market, Option, Put, price

TODAY = datetime.date(2027, 3, 1)
JUNE = "2027-06-18"
SEPTEMBER = "2027-09-17"
STRIKES = (90, 95, 100, 105, 110)
FLAGS = {"date": TODAY, "spot": 100, "rate": 0.03, "exercise": "european"}
MODEL = Heston(v0=0.05, kappa=2.0, theta=0.07, sigma=0.8, rho=-0.6)


def rows(form, *expiries):
    """A line for each expiry and strike, where cb stands for the call's bid, pa for the put's ask, and so on."""
    lines = []
    for expiry in expiries:
        maturity = (datetime.date.fromisoformat(expiry) - TODAY).days / 365
        for strike in STRIKES:
            call, put = (price(Option(kind(strike), maturity), MODEL, Market(100, 0.03)).value for kind in (Call, Put))
            quotes = {"cb": call - 0.05, "ca": call + 0.05, "pb": put - 0.05, "pa": put + 0.05}
            lines.append(form.format(e=expiry, k=strike, **{name: f"{x:.2f}" for name, x in quotes.items()}))
    return "\n".join(lines)


def calls(expiry):
    return rows("{k},{cb},{ca}", expiry)


def puts(expiry):
    return rows("{k},{pb},{pa}", expiry)


def both(expiry):
    return rows("{cb},{ca},{k},{pb},{pa}", expiry)


def dated(form):
    return rows("{e},{k}," + form, JUNE, SEPTEMBER)


def read(tmp_path, lines, workbook=False, **flags):
    text = "\n".join(lines) + "\n"
    path = tmp_path / ("chain.xlsx" if workbook else "chain.csv")
    if workbook:
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append([float(x) if x.replace(".", "").isdigit() else x or None for x in line.split(",")])
        book.save(path)
    else:
        path.write_text(text)
    quotes = read_quotes(path, **FLAGS, **flags)
    return sorted(zip(quotes.maturity, quotes.strike, quotes.is_call, quotes.bid, quotes.ask))


def plain(tmp_path):
    return read(tmp_path, ["expiry,strike,type,bid,ask", dated("call,{cb},{ca}"), dated("put,{pb},{pa}")])


ONE = "Strike,Bid,Ask"
MIRRORED = "Bid,Ask,Strike,Bid,Ask"
TWO_ROWS = "Calls,,Strike,Puts,\nBid,Ask,,Bid,Ask"
LAYOUTS = {
    "names below": lambda: [",,Calls,,Puts,", "Expiry,Strike,Bid,Ask,Bid,Ask", dated("{cb},{ca},{pb},{pa}")],
    "titled": lambda: ["Symbol,SPY", ",,Calls,,Puts,", "Expiry,Strike,Bid,Ask,Bid,Ask", dated("{cb},{ca},{pb},{pa}")],
    "names above": lambda: ["Expiry,Strike,Calls,,Puts,", ",,Bid,Ask,Bid,Ask", dated("{cb},{ca},{pb},{pa}")],
    "short upper row": lambda: ["Expiry,Strike,Calls,,Puts", ",,Bid,Ask,Bid,Ask", dated("{cb},{ca},{pb},{pa}")],
    "puts first": lambda: ["Expiry,Strike,Puts,,Calls,", ",,Bid,Ask,Bid,Ask", dated("{pb},{pa},{cb},{ca}")],
    "payoffs below": lambda: ["Expiry,Strike,Bid,,Ask,", ",,Call,Put,Call,Put", dated("{cb},{pb},{ca},{pa}")],
    "pandas": lambda: [",,call,call,put,put", ",,bid,ask,bid,ask", "expiry,strike,,,,", dated("{cb},{ca},{pb},{pa}")],
    "labelled": lambda: [f"Expiry: {JUNE}", MIRRORED, both(JUNE), "", f"Expiry,{SEPTEMBER}", MIRRORED, both(SEPTEMBER)],
    "one header": lambda: [MIRRORED, "18-Jun-27", both(JUNE), "17 Sep 2027 (200 days)", both(SEPTEMBER)],
    "two rows each": lambda: [JUNE, TWO_ROWS, both(JUNE), SEPTEMBER, TWO_ROWS, both(SEPTEMBER)],
    "calls above puts": lambda: [
        *("Calls", f"Expiry,{ONE}", dated("{cb},{ca}")),
        *("Puts", f"Expiry,{ONE}", dated("{pb},{pa}")),
    ],
    "payoffs within expiries": lambda: [
        *(JUNE, "Calls", ONE, calls(JUNE), "Puts", ONE, puts(JUNE)),
        *(SEPTEMBER, "Calls", ONE, calls(SEPTEMBER), "Puts", ONE, puts(SEPTEMBER)),
    ],
    "in words": lambda: [
        *("Calls for June 18, 2027", ONE, calls(JUNE), "Calls for September 17, 2027", ONE, calls(SEPTEMBER)),
        *("Puts for June 18, 2027", ONE, puts(JUNE), "Puts for September 17, 2027", ONE, puts(SEPTEMBER)),
    ],
    "payoff in the header": lambda: [
        line
        for expiry in (JUNE, SEPTEMBER)
        for title, form in (("Calls", ",{e},{k},{cb},{ca}"), ("Puts", ",{e},{k},{pb},{pa}"))
        for line in (f"{title},Expiry,{ONE}", rows(form, expiry))
    ],
}


@pytest.mark.parametrize("workbook", [False, True], ids=["csv", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_quotes_of_the_plain_table(tmp_path, layout, workbook):
    assert read(tmp_path, LAYOUTS[layout](), workbook) == plain(tmp_path)


def test_headings_come_before_a_flag(tmp_path):
    with pytest.warns(UserWarning, match="its own payoff"):
        assert read(tmp_path, LAYOUTS["calls above puts"](), payoff="call") == plain(tmp_path)


def test_a_note_between_the_rows_changes_nothing(tmp_path):
    lines = ["Expiry,Strike,Call Bid,Call Ask,Put Bid,Put Ask", *dated("{cb},{ca},{pb},{pa}").splitlines()]
    assert read(tmp_path, [*lines[:3], "Calls above are in the money", *lines[3:], "Total"]) == plain(tmp_path)


def test_a_price_of_one_side_does_not_serve_the_other(tmp_path):
    lines = ["Expiry,Strike,Calls,,Puts", ",,Last,IV,IV", dated("{cb},0.2,0.2")]
    (tmp_path / "chain.csv").write_text("\n".join(lines))
    assert read_quotes(tmp_path / "chain.csv", **FLAGS).vol == pytest.approx(0.2)


def test_a_header_of_strike_call_and_put_is_not_mistaken_for_a_title(tmp_path):
    (tmp_path / "chain.csv").write_text("Strike,Call,Put\n" + rows("{k},{cb},{pb}", JUNE))
    assert sorted(read_quotes(tmp_path / "chain.csv", expiry=JUNE, **FLAGS).strike) == list(STRIKES)


REFUSED = {
    "line 8: a second header": lambda: [f"Calls {JUNE}", ONE, calls(JUNE), "Strike,Ask,Bid", puts(JUNE)],
    "line 9: a second header": lambda: [f"Calls {JUNE}", ONE, calls(JUNE), "Puts", f"{ONE},IV", puts(JUNE)],
    "'Sep 27' may give an expiry": lambda: [f"Expiry: {JUNE}", MIRRORED, both(JUNE), "Sep 27", both(SEPTEMBER)],
    "'Back month' names no other": lambda: [f"Expiry: {JUNE}", MIRRORED, both(JUNE), "Back month", both(SEPTEMBER)],
    "'Puts' gives the payoff": lambda: [f"Expiry: {JUNE}", ONE, calls(JUNE), "Puts", ONE, puts(JUNE)],
    "side by side": lambda: [f",{JUNE},,{SEPTEMBER},", "Strike,Bid,Ask,Bid,Ask", rows("{k},{cb},{ca},{cb},{ca}", JUNE)],
    "line 3: a second grid": lambda: ["Tenor,90,100,110", "1M,0.3,0.2,0.2", "Tenor,80,100,120", "1Y,0.3,0.2,0.2"],
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, REFUSED[message]())
