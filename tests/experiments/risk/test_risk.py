import csv
import json
import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.risk import blocks, output, task
from experiments.risk import run as running
from fom import American, Barrier, Call, Curve, DigitalPut, Heston, Market, Option, Put, price
from support import MARKET, MODEL, ROOT, refusal, run

FLAGS = [f"--{name}={value}" for name, value in vars(MODEL).items()] + ["--spot=100", "--dividend=0.01"]
FLAT = "--rate=0.05"
CALL = "payoff,strike,maturity\ncall,100,1\n"
FALL = "name,spot_factor\nfall,0.9\n"
MIXED = """qty,payoff,strike,maturity,exercise,lower_barrier
3,call,100,1,,
-2,put,95,0.5,american,
5,call,100,1,,85
-40,digital-put,90,0.25,,
1,put,105,0.5,american,
-1,call,110,0.5,,
"""
MIXED_OPTIONS = [
    Option(Call(100), 1.0),
    Option(Put(95), 0.5, American()),
    Option(Call(100), 1.0, barrier=Barrier(lower=85)),
    Option(DigitalPut(90), 0.25),
    Option(Put(105), 0.5, American()),
    Option(Call(110), 0.5),
]
STRESSES = """name,spot_factor,rate_shift,v0,rho_shift
same,,,,
crash,0.8,-1%,0.16,-0.1
=1+1,1.05,25bp,,
"""
draw = output._draw


@pytest.fixture(autouse=True)
def _in_a_folder_and_without_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "_draw", lambda outcome, stem: None)


def command(book, scenarios, *flags):
    Path("book.csv").write_text(book)
    Path("moves.csv").write_text(scenarios)
    return ["risk", "book.csv", "moves.csv", "--out=out", *FLAGS, *flags]


def written(result):
    assert result.exit_code in (0, 1), result.stderr
    with open("out/pnl.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    found = SimpleNamespace(code=result.exit_code, out=result.stdout, err=result.stderr)
    found.summary = json.loads(Path("out/summary.json").read_text())
    for name in rows[0]:
        is_text = name in ("name", "status")
        cells = [row[name] for row in rows]
        setattr(found, name, cells if is_text else np.array([float(cell or "nan") for cell in cells]))
    if os.path.exists("out/prices.npz"):
        with np.load("out/prices.npz") as arrays:
            found.each = dict(arrays)
    return found


def risk(book, scenarios, *flags):
    return written(run(*command(book, scenarios, *flags)))


def test_every_price_and_total_agrees_with_the_full_model():
    found = risk(MIXED, STRESSES, FLAT, "--each")
    states = [
        (MODEL, MARKET),
        (replace(MODEL, v0=0.16, rho=-0.9), Market(80, 0.04, 0.01)),
        (MODEL, Market(105, 0.0525, 0.01)),
    ]
    exact = np.array([[price(option, *state).value for option in MIXED_OPTIONS] for state in states])
    values = exact @ [3, -2, 5, -40, 1, -1]
    assert (found.code, found.status, found.name) == (0, ["ok"] * 3, ["same", "crash", "'=1+1"])
    assert found.each["format"] == found.summary["format"] == 1
    assert np.all(np.abs(found.each["price"] - exact) <= found.each["error"] + 1e-3)
    assert np.all(np.abs(found.value - values) <= found.error)
    assert np.all(np.abs(found.pnl - (values - values[0])) <= found.error)
    assert found.pnl[0] == 0 and found.error[0] == 2 * found.summary["value_error"]
    assert found.error == pytest.approx((found.each["error"] + found.each["base_error"]) @ [3, 2, 5, 40, 1, 1])
    assert found.summary["complete"] and found.summary["full_solves"] > 0
    assert "only 3 scenarios" in found.err


def test_the_example_is_reduced_and_its_tail_is_that_of_its_pnl(monkeypatch):
    monkeypatch.setattr(output, "_draw", draw)
    files = [ROOT / "examples" / name for name in ("risk_book.csv", "risk_scenarios.csv")]
    found = written(run("risk", *files, "--out=out", "--each"))
    assert (found.code, found.err) == (0, "")
    assert found.summary["full_solves"] < len(found.pnl) / 2
    assert found.summary["var_99"] == np.quantile(-found.pnl, 0.99, method="inverted_cdf") > 0
    assert found.summary["es_975"] == pytest.approx(-np.sort(found.pnl)[:25].mean())
    assert Path("out/pnl.png").read_bytes().startswith(b"\x89PNG")

    worst = found.pnl.argmin()
    move = np.genfromtxt(files[1], delimiter=",", names=True)[worst]
    theta = 0.04 * move["theta_factor"]
    model = Heston(0.04 * move["v0_factor"], 2.5, theta, 0.5 * move["sigma_factor"], -0.7 + move["rho_shift"])
    exact = price(Option(Put(95), 0.5, American()), model, Market(100 * move["spot_factor"], 0.04 + move["rate_shift"]))
    assert abs(found.each["price"][worst, 0] - exact.value) <= found.each["error"][worst, 0] + exact.error


def test_a_move_of_the_rate_takes_the_whole_curve():
    book = "payoff,strike,maturity,rate_curve\ncall,100,1.5,1:0.05 2:0.03\ncall,100,1.5,1:0.02 2:0.04\n"
    found = risk(book, "rate,rate_factor,rate_shift\n,,0.01\n,2,\n0.07,,\n", "--each", "--tol=1e-9")
    for trade, rates in enumerate(np.array([[0.05, 0.03], [0.02, 0.04]])):
        curves = [Curve((1, 2), rates + 0.01), Curve((1, 2), 2 * rates), 0.07]
        exact = [price(Option(Call(100), 1.5), MODEL, replace(MARKET, rate=curve)).value for curve in curves]
        assert found.each["price"][:, trade] == pytest.approx(exact, abs=1e-6)


def test_the_files_and_flags_of_price_serve_too():
    examples = ROOT / "examples"
    flags = ["--date=2027-01-15", "--rates", examples / "rates.csv", "--dividends", examples / "dividends.csv"]
    book = "payoff,strike,expiry,n\nput,100,2027-06-18,2\nput,120,2027-01-15,1\nput,120,2027-01-14,1\n"
    columns = ["--column=quantity=n", "--column=scenarios.spot_shift=ds"]
    found = risk(book, "ds\n-10\n", *flags, *columns, "--each")
    priced = json.loads(run("price", "book.csv", *FLAGS, *flags, "--spot=90", "--format=json").stdout)["rows"]
    assert found.each["price"][0] == pytest.approx([row["price"] for row in priced], abs=0.01)
    assert found.each["price"][0, 1:].tolist() == [30, 0] and found.each["quantity"].tolist() == [2, 1, 1]
    assert found.code == 0 and "1 of the options expired" in found.err


def test_a_barrier_that_is_hit_today_is_named():
    found = risk("payoff,strike,maturity,upper_barrier,rebate\ncall,90,1,100,2\n", "spot\n120\n", FLAT)
    assert found.value.tolist() == [2] and "book.csv, line 2: the spot is at or past the barrier" in found.err


def test_a_total_that_lacks_a_trade_says_so_everywhere(monkeypatch):
    titles = []
    monkeypatch.setattr(output, "_draw", draw)
    monkeypatch.setattr(output, "label", lambda axes, x, y, title, legend: titles.append(title))
    whole = risk(CALL, FALL, FLAT)
    book = "payoff,strike,maturity,quantity\ncall,-5,1,1\ncall,100,1,1\ncall,100,1,\n"
    found = risk(book, FALL, FLAT, "--each")
    assert found.code == 1 and found.pnl == pytest.approx(whole.pnl)
    assert found.status == ["incomplete: this lacks the trade at book.csv, line 2, and 1 more."]
    assert all("lacks 2 of 3 trades" in text for text in (found.out, found.summary["status"], titles[-1]))
    assert not found.summary["complete"] and [each["line"] for each in found.summary["trades_left_out"]] == [2, 4]
    assert "book.csv, line 2: strike is -5" in found.err and "book.csv, line 4: quantity is empty" in found.err
    assert np.isnan(found.each["price"]).tolist() == [[True, False, True]]


def test_a_flag_fills_empty_quantities():
    found = risk("payoff,strike,maturity,quantity\ncall,100,1,\ncall,100,1,2\n", FALL, FLAT, "--quantity=-3")
    assert found.code == 0 and found.pnl == pytest.approx(-risk(CALL, FALL, FLAT).pnl)


def test_a_bad_scenario_costs_only_itself():
    book = "payoff,strike,maturity,rho\ncall,100,1,-0.5\ncall,100,1,-0.9\n"
    moves = "name,rho_shift,spot_shift,rate_factor\na,-0.2,,\nb,,-1,\nc,,-150,\nd,,much,\ne,,,2000\nf,,1e308,\n"
    found = risk(book, moves, FLAT, "--each")
    assert found.code == 1 and found.status[1] == "ok"
    assert found.status[0] == "for the trade at book.csv, line 3, rho is -1.1, but a correlation lies between -1 and 1."
    for row, cause in {2: "spot is -50", 3: "not a number", 4: "rate times maturity is 100", 5: "too large"}.items():
        assert cause in found.status[row] and f"moves.csv, line {row + 2}: {found.status[row]}" in found.err
    assert np.isfinite(found.value).tolist() == np.isfinite(found.error).tolist() == [False, True, *[False] * 4]
    assert np.isfinite(found.each["price"][0]).tolist() == [True, False]
    assert found.summary["var_99"] == -found.pnl[1] and not found.summary["complete"]
    assert "var_99 and es_975 lack 5 of 6 scenarios" in found.out


def test_a_missed_tolerance_shows_in_the_status():
    found = risk(CALL, FALL, FLAT, "--tol=1e-18")
    assert found.code == 1 and found.status[0].startswith("not converged") and "book.csv, line 2" in found.status[0]
    assert found.summary["complete"] and found.summary["status"] == "not converged in 1 of 1 scenarios."


def test_a_trade_whose_price_is_no_number_is_left_out(monkeypatch):
    revalue_counting = task.revalue_counting

    def spoilt(option, *inputs, **settings):
        result, solves = revalue_counting(option, *inputs, **settings)
        return replace(result, value=np.where(option.payoff.strike == 90, np.nan, result.value)), solves

    whole = risk(CALL, FALL, FLAT)
    monkeypatch.setattr(task, "revalue_counting", spoilt)
    found = risk(CALL + "call,90,1\n", FALL, FLAT)
    assert found.code == 1 and found.pnl == pytest.approx(whole.pnl, abs=0.01) and "line 3" in found.status[0]


@pytest.mark.parametrize(
    ("book", "scenarios", "flag", "cause"),
    [
        (CALL.replace("100", "0"), FALL, FLAT, "book.csv, line 2: strike is 0, but it must be above 0. No trade"),
        (CALL, "rho\n2\n", FLAT, "moves.csv, line 2: for the trade at book.csv, line 2, rho is 2"),
        (CALL, "spot_factor,spot_shfit\n1,1\n", FLAT, "--column scenarios.spot_shift=spot_shfit"),
        ("quantty,payoff,strike,maturity\n2,call,100,1\n", FALL, FLAT, "looks like a misspelt quantity"),
        (CALL, FALL, "--tol=2", "--tol is 2"),
    ],
)
def test_unusable_input_gets_one_message_and_no_file(book, scenarios, flag, cause):
    assert cause in refusal(*command(book, scenarios, flag))
    assert not list(Path().glob("out/*"))


def test_a_side_and_a_multiplier_scale_the_quantity():
    signed = risk("payoff,strike,maturity,qty\ncall,100,1,-300\nput,90,1,20\n", FALL, FLAT)
    sided = risk("payoff,strike,maturity,qty,Side,Multiplier\ncall,100,1,3,Sell,100\nput,90,1,2,B,10\n", FALL, FLAT)
    assert sided.code == 0 and sided.pnl == pytest.approx(signed.pnl)
    doubtful = risk("payoff,strike,maturity,qty,side\ncall,100,1,-3,buy\nput,90,1,2,x\nput,90,1,2,\n", FALL, FLAT)
    assert doubtful.code == 1 and "side is long" in doubtful.err and "side is 'x'" in doubtful.err


@pytest.mark.parametrize(
    ("title", "sold", "bought"),
    [("B/S", "S", "B"), ("L/S", "S", "L"), ("Action", "Sell to Open", "BOT"), ("sign", -1, 1)],
)
def test_a_side_goes_by_many_names(title, sold, bought):
    book = f"payoff,strike,maturity,qty,{title}\ncall,100,1,3,{sold}\nput,90,1,2,{bought}\n"
    found = risk(book, FALL, FLAT, "--each")
    assert found.code == 0 and found.each["quantity"].tolist() == [-3, 2]


def test_sides_under_an_unknown_name_are_refused_unless_the_signs_agree():
    book = "payoff,strike,maturity,qty,Sens,BS,trader\ncall,100,1,3,Short,7.9,Max\n"
    assert "--column side=Sens. If not, add --column ignore=Sens" in refusal(*command(book, FALL, FLAT))
    assert risk(book, FALL, FLAT, "--each", "--column=ignore=Sens", "--column=ignore=BS").each["quantity"].tolist() == [
        3
    ]
    assert risk(book.replace(",3,", ",-3,"), FALL, FLAT, "--each").each["quantity"].tolist() == [-3]


@pytest.mark.parametrize("title", ["quantity (000s)", "Qty (k)", "quantity_thousands"])
def test_a_quantity_in_other_units_is_refused(title):
    assert repr(title) in refusal(*command(f"payoff,strike,maturity,{title}\ncall,100,1,3\n", FALL, FLAT))


def test_initials_are_no_sides_and_a_side_must_be_known():
    book = "payoff,strike,maturity,trader,checked,B/S\ncall,100,1,S,S,B\nput,90,1,B,JK,V\n"
    assert risk(book.replace("B/S", "code"), FALL, FLAT).code == 0
    assert "line 3: side is 'V'" in risk(book, FALL, FLAT).err


def test_a_books_total_is_no_trade_though_flags_complete_it():
    found = risk("id,strike,qty\na,100,1\nb,90,2\nTotal,190,3\n", FALL, FLAT, "--payoff=call", "--maturity=1")
    assert found.summary["trades_valued"] == 2 and "line 4: 'Total' seems to sum up" in found.err


TWO_NAMES = "ticker,spot,payoff,strike,maturity\nAAA,30,put,30,1\nBBB,210,put,210,1\n"


@pytest.mark.parametrize(
    ("book", "scenarios", "cause"),
    [
        (TWO_NAMES.replace("spot", "mark"), FALL, "ticker holds AAA, BBB, but --spot would serve them all"),
        (TWO_NAMES, "underlying,spot_factor\nAAA,0.9\n", "holds AAA, and the book holds AAA, BBB"),
        (CALL, "Ticker,spot_factor\nAAA,0.9\nBBB,0.8\n", "Ticker holds AAA, BBB"),
        (TWO_NAMES, "spot\n25\n", "would give AAA, BBB one spot"),
    ],
)
def test_one_names_market_does_not_serve_another(book, scenarios, cause):
    result = run(*command(book, scenarios, FLAT))
    assert result.exit_code == 2 and cause in result.stderr


def test_dividends_serve_only_their_own_name():
    Path("paid.csv").write_text("ticker,time,amount\nAAA,0.5,1\n")
    result = run(*command(TWO_NAMES, FALL, FLAT, "--dividends=paid.csv"))
    assert result.exit_code == 2 and "dividends of AAA, but they would serve AAA, BBB" in result.stderr


def test_names_with_their_own_spots_and_the_symbols_of_one_name_are_read():
    found = risk(TWO_NAMES, FALL, FLAT)
    assert found.code == 0 and "AAA, BBB, which all get the same" in found.err
    for first, second in [("SPX270618C00100000", "SPXW270611P00090000"), ("ABC Jun 100 C", "ABC"), ("T1", "T2")]:
        assert risk(f"symbol,payoff,strike,maturity\n{first},call,100,1\n{second},put,90,1\n", FALL, FLAT).code == 0


def test_the_advice_on_a_share_gives_its_profit():
    assert "strike of 1e-9" in risk("payoff,strike,maturity\nstock,,\ncall,100,1\n", FALL, FLAT).err
    share = risk("payoff,strike,maturity,qty\ncall,1e-9,0,50\n", FALL, FLAT)
    assert share.code == 0 and share.pnl == pytest.approx([-500.0])


def test_a_barrier_of_no_side_is_not_priced_as_a_vanilla():
    book = "payoff,strike,maturity,Barrier\ncall,100,1,90\n"
    assert "--column lower_barrier=Barrier" in refusal(*command(book, FALL, FLAT))
    assert risk(book, FALL, FLAT, "--column=lower_barrier=Barrier").value == pytest.approx([0.0])


def test_a_shift_of_the_vol_is_not_offered_as_one_of_the_variance():
    message = refusal(*command(CALL, "spot_factor,vol_shift\n0.9,0.02\n", FLAT))
    assert "variances" in message and "v0_shift" not in message


@pytest.mark.parametrize("limit", ["MOST_PRICES", "MOST_KEPT_PRICES"])
def test_a_job_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(running, limit, 17)
    assert "6 trades under 3 scenarios are 18 prices" in refusal(*command(MIXED, STRESSES, FLAT, "--each"))


def test_the_files_of_two_runs_never_mix(monkeypatch):
    def full_disk(outcome, stem):
        raise OSError("No space left")

    risk(CALL, FALL, FLAT, "--each")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with monkeypatch.context() as patch:
        patch.setattr(output, "_draw", full_disk)
        assert run(*command(CALL, STRESSES, FLAT)).exit_code == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    risk(CALL, STRESSES, FLAT)
    assert not os.path.exists("out/prices.npz")


def test_copies_and_chains_share_their_solves():
    header = "quantity,payoff,exercise,strike,maturity\n"
    one = risk(header + "1,put,american,100,1\n", STRESSES, FLAT)
    chain = risk(header + "".join(f"1,put,american,{90 + i},{1 - i / 40}\n" for i in range(20)), STRESSES, FLAT)
    hedged = risk(header + "2,put,american,100,1\n-2,put,american,100,1\n", STRESSES, FLAT)
    assert one.summary["full_solves"] == chain.summary["full_solves"] == hedged.summary["full_solves"] == 3
    assert not hedged.pnl.any() and not hedged.error.any()


def test_small_blocks_keep_each_price_in_its_place(monkeypatch):
    strikes = np.random.default_rng(0).integers(80, 120, 30)
    maturities = 1 + strikes % 3
    book = "payoff,strike,maturity\n" + "".join(f"put,{k},{t}\n" for k, t in zip(strikes, maturities))
    monkeypatch.setattr(blocks, "_PRICES_A_BLOCK", 12)
    found = risk(book, "spot\n90\n110\n", FLAT, "--each", "--tol=1e-9")
    exact = price(Option(Put(strikes), maturities), MODEL, replace(MARKET, spot=np.array([[90], [110]]))).value
    assert found.each["price"] == pytest.approx(exact, abs=1e-6) and found.value == pytest.approx(exact.sum(axis=1))


def test_workers_and_a_cluster_give_the_same_numbers(monkeypatch):
    from distributed import LocalCluster

    counts = []
    start_workers = running.start_workers
    monkeypatch.setattr(running, "start_workers", lambda n, address: counts.append(n) or start_workers(n, address))

    def table(*flags):
        assert risk(MIXED, STRESSES, FLAT, *flags).code == 0
        return Path("out/pnl.csv").read_bytes()

    alone = table("--workers=1")
    assert table("--workers=2") == alone
    monkeypatch.setattr(running, "_SECONDS_WORTH_PROCESSES", 0)
    assert table("--workers=2") == alone
    assert counts == [1, 1, 2]  # a small job starts no process
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert table("--scheduler", cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks > 1
