"""Whoever follows the advice in a message of `calibrate` gets a result."""

import ast
import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest
import typer

from experiments.calibration import output
from experiments.cli import app
from support import ROOT, run

LAYOUTS = Path(__file__).parent / "layouts"
DIVIDENDS = LAYOUTS / "dividends.csv"
MARKET = "--spot 4000 --rate 0.04 --dividend 0.01"
TODAY = "--date 2027-03-01"
COMMAND = typer.main.get_command(app).commands["calibrate"]
FLAGS = {name for parameter in COMMAND.params for name in (*parameter.opts, *parameter.secondary_opts)}


def layout(name, header=None, keep=""):
    first, *rows = (LAYOUTS / name).read_text().splitlines()
    return "\n".join([header or first, *(row for row in rows if keep in row)]) + "\n"


def vols(header="strike,days,iv", row="{k},{days},{vol}", only_days=None):
    lines = [header]
    for line in layout("expiry-in-days.csv").replace(",", ".").split()[1:]:
        strike, days, vol = map(float, line.split(";"))
        if only_days in (None, days):
            terms = {"k": int(strike), "days": int(days), "vol": vol, "percent": 100 * vol, "ask": vol + 0.01}
            lines.append(row.format(**terms, share=strike / 40, thousands=strike / 1000))
    return "\n".join(lines) + "\n"


def prices(scale=1.0, header="days,strike,type,bid,ask", extra="", payoffs="CP"):
    lines = [header]
    for line in layout("call-and-put-columns.csv").split()[1:]:
        if line[0].isdigit():
            _, days, strike, call_bid, call_ask, put_bid, put_ask = line.split(",")
            for payoff, *sides in (("C", call_bid, call_ask), ("P", put_bid, put_ask)):
                if payoff in payoffs:
                    lines.append(",".join([days, strike, payoff, *(str(scale * float(x)) for x in sides)]) + extra)
    return "\n".join(lines) + "\n"


GRID = layout("vol-grid-strikes.csv")
AMERICAN = layout("american-chain.csv", keep="2027-06-18")
TWO_DAYS = "".join(prices(1 + day / 1000, "days,strike,type,bid,ask,x", f",2027-03-0{day}") for day in (1, 2))
COINS = layout("coin-prices.csv")
# The file; the flags given; and the advice, in which each flag is the message's and a value in <> the user's own.
CASES = {
    "no header": (vols("a,b,c"), MARKET, "--column <strike=a> --column <days=b> --column <implied_vol=c>"),
    "no strike": (vols("x,days,iv"), MARKET, "--column <strike=x>"),
    "no time": (vols("strike,x,iv"), MARKET, "--column <days=x>"),
    "no time, one maturity": (vols("strike,x,iv", only_days=18), MARKET, "--maturity <18D>"),
    "no time, one expiry": (layout("mirrored-chain.csv"), TODAY, "--expiry <2027-06-18>"),
    "no quote": (vols("strike,days,x"), MARKET, "--column <implied_vol=x>"),
    "no payoff": (prices(header="days,strike,x,price,y", payoffs="C"), MARKET, "--payoff call"),
    "no date": (COINS, "", "--date <2027-03-01>"),
    "no market": (vols(), "", "--spot <4000> --rate <0.04>"),
    "no rate": (vols(), "--spot 4000", "--rate <0.04>"),
    "no curve": (vols(), "--spot 4000", f"--rates <{ROOT / 'examples' / 'rates.csv'}>"),
    "no spot": (vols(), "--rate 0.04", "--spot <4000>"),
    "no spot for a moneyness": (vols("moneyness,days,iv", "{share},{days},{vol}"), "--rate 0", "--spot <4000>"),
    "twice one name": (vols("strike,days,IV,IV", "{k},{days},9,{vol}"), MARKET, "--column 'implied_vol=IV#2'"),
    "two names": (vols("strike,days,IV,Mid IV", "{k},{days},9,{vol}"), MARKET, "--column 'implied_vol=Mid IV'"),
    "misspelt": (vols("strike,days,iv,divdend", "{k},{days},{vol},0"), MARKET, "--column dividend=divdend"),
    "nearly a name": (vols("strike,days,iv,wieght", "{k},{days},{vol},2"), MARKET, "--column 'weight=wieght'"),
    "days as dates": (vols("strike,Expiry,iv"), MARKET, "--column days=Expiry"),
    "days as years": (vols("strike,T,iv"), MARKET, "--column days=T"),
    "vols in percent": (vols(row="{k},{days},{percent}"), MARKET, "--unit implied_vol=percent"),
    "rate in percent": (vols(), "--spot 4000 --rate 4", "--unit rate=percent"),
    "strikes in percent": (vols(row="{share}%,{days},{vol}"), MARKET, "--column moneyness=strike"),
    "strikes or shares": (GRID.replace("Strike", ""), "--spot 104 --rate 0", "--column moneyness=level"),
    "strikes far off": (GRID, MARKET, "--column <moneyness=Strike>"),
    "strikes in another scale": (vols(row="{share},{days},{vol}"), MARKET, "--column <moneyness=strike>"),
    "repeats": (TWO_DAYS, TODAY, "--column <date=x>"),
    "decimal mark": (vols("strike;days;iv", "{thousands:.3f};{days};{percent:.0f}%"), MARKET, "--decimal comma"),
    "order of dates": (
        vols("strike,expiry,iv", "{k},02/04/2027,{vol}", 18),
        f"{MARKET} --date 2027-03-15",
        "--day-first",
    ),
    "order in a title": ("Date: 01/03/2027\n" + COINS, "", "--day-first"),
    "prices or vols": (vols("strike,days,bid,ask", "{k},{days},{vol},{ask}"), MARKET, "--use bid-ask-vols"),
    "cents": (prices(100), "", "--unit bid=percent --unit ask=percent"),
    "other units": (COINS.replace(",0.", ",0.0"), f"{TODAY} --rate 0 --unit implied_vol=percent", "--use implied-vol"),
    "junk vols": (prices(header="days,strike,type,bid,ask,iv", extra=",0.6"), MARKET, "--use implied-vol"),
    "underlyings": (layout("two-underlyings.csv"), "", "--underlying AAA"),
    "unknown underlying": (layout("two-underlyings.csv"), "--underlying CCC", "--underlying AAA"),
    "dates": (layout("two-days.csv"), "", "--date 2027-03-08"),
    "unknown date": (layout("two-days.csv"), "--date 2027-03-02", "--date 2027-03-08"),
    "last date expired": (layout("last-day-is-expiry.csv"), "--fix kappa=2 --fix theta=0.04", "--date 2027-03-03"),
    "dates and a schedule": (layout("two-days.csv"), f"--dividends {DIVIDENDS}", "--date 2027-03-08"),
    "a share": (AMERICAN, f"{TODAY} --spot 100 --rate 0.04 --dividends {DIVIDENDS}", "--exercise american"),
    "dividends": (AMERICAN, f"{TODAY} --spot 100 --rate 0.09 --exercise american", "--rate <0.01>"),
    "dividends by date": (vols(), f"{MARKET} --dividends {DIVIDENDS}", "--date <2028-01-01>"),
    "few quotes": (
        "strike,days,iv\n3900,30,0.22\n4000,30,0.21\n4100,30,0.2\n4000,90,0.21\n",
        MARKET,
        "--fix <kappa=2>",
    ),
    "no spread": (vols(), f"{MARKET} --weights spread", "--weights vega"),
    "outside the bounds": (prices(payoffs="C"), f"{MARKET} --spot 4300", "--spot <4000>"),
    "on a bound": (vols(), f"{MARKET} --fix theta=0.0001", "--fix <theta=0.07> --fix kappa=2"),
    "one expiry": (vols(only_days=18), MARKET, "--fix <kappa=2> --fix <theta=0.07>"),
}


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_draw_smiles", lambda *_: None)
    return lambda path, flags: run("calibrate", path, *shlex.split(flags), "--format=json", "--out", tmp_path)


def follow(calibrate, path, flags, advice):
    pieces = [re.sub(r" <.*", "", piece) for piece in re.split(r" (?=--)", advice)]
    said = [line for line in calibrate(path, flags).stderr.splitlines() if all(piece in line for piece in pieces)]
    assert said
    assert set(re.findall(r"--[a-z-]+", said[0])) <= FLAGS
    result = calibrate(path, f"{flags} {re.sub('[<>]', '', advice)}")
    assert result.exit_code == 0, result.stderr
    assert said[0] not in result.stderr
    assert json.loads(result.stdout)["rmse_vol"] < 0.02


@pytest.mark.parametrize("case", CASES)
def test_the_advice_leads_to_a_result(calibrate, tmp_path, case):
    text, flags, advice = CASES[case]
    (tmp_path / "quotes.csv").write_text(text)
    follow(calibrate, tmp_path / "quotes.csv", flags, advice)


def test_the_advice_on_sheets_leads_to_a_result(calibrate, tmp_path):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet("Today"):
        for line in vols().split():
            sheet.append(line.split(","))
    book.save(tmp_path / "quotes.xlsx")
    follow(calibrate, tmp_path / "quotes.xlsx", MARKET, "--sheet <Today>")


def test_the_advice_on_a_file_of_rates_leads_to_a_result(calibrate, tmp_path):
    (tmp_path / "rates.csv").write_text("tenor,rate\n1M,4\n2Y,4\n")
    (tmp_path / "quotes.csv").write_text(vols())
    follow(calibrate, tmp_path / "quotes.csv", f"--spot 4000 --rates {tmp_path}/rates.csv", "--unit rates.rate=percent")


def test_a_missing_strike_is_not_offered_as_a_flag(calibrate, tmp_path):
    (tmp_path / "quotes.csv").write_text(vols("x,days,iv"))
    assert "flag" not in calibrate(tmp_path / "quotes.csv", MARKET).stderr.rpartition("quotes.csv")[2]


def test_every_flag_in_any_message_exists():
    package = ROOT / "experiments"
    shared = [package / "io" / f"{name}.py" for name in ("cells", "columns", "files", "schedules", "table", "toml")]
    own = [*(package / "calibration").rglob("*.py"), *(package / "io" / "quotes").glob("*.py")]
    for path in (*shared, *own, package / "cli" / "calibrate.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert set(re.findall(r"--[a-z][a-z-]*", node.value)) <= FLAGS, path
