import csv
import io
import json
import threading
from pathlib import Path

import pytest

from experiments.books import pricing
from experiments.io.book import NAMES, read_book
from experiments.io.columns import Columns, load
from experiments.io.reading import Reading
from experiments.reference import BOOKS
from fom import American, Call, Option, Put, price
from fom.pde import sharing
from fom.result import GREEKS
from support import MARKET, MODEL, refusal, run

FLAGS = [f"--{name}={value}" for name, value in vars(MODEL).items()] + ["--spot=100", "--rate=0.05", "--dividend=0.01"]


def priced(tmp_path, text, *flags):
    (tmp_path / "book.csv").write_text(text)
    result = run("price", tmp_path / "book.csv", "--format=csv", *FLAGS, *flags)
    return list(csv.DictReader(io.StringIO(result.stdout))), result


def test_the_reference_book_keeps_its_rows_and_gains_greeks(tmp_path):
    assert run("price", BOOKS / "european.csv", "--greeks", "--out", tmp_path / "out.json").exit_code == 0
    content = json.loads((tmp_path / "out.json").read_text())
    assert content["format"] == 1 and content["rows"][0]["id"] == "study-call"
    for row in content["rows"]:
        assert row["status"] == "ok" and row["price"] == pytest.approx(float(row["expected"]), abs=1e-8)
    black_scholes = next(row for row in content["rows"] if row["id"] == "hard-sigma-zero")
    total = type(MODEL)(*(black_scholes[name] for name in vars(MODEL))).total_variance(black_scholes["maturity"])
    assert black_scholes["implied_vol"] == pytest.approx((total / black_scholes["maturity"]) ** 0.5)


def test_flags_price_one_option_with_every_digit():
    one = ["--payoff=put", "--strike=100", "--expiry=2027-01-01", "--date=2026-01-01", "--exercise=american"]
    (row,) = json.loads(run("price", *FLAGS, *one, "--format=json").stdout)["rows"]
    assert row["price"] == price(Option(Put(100), 1.0, American()), MODEL, MARKET).value


def test_a_bad_row_costs_only_itself(tmp_path):
    text = "payoff,strike,maturity,rho\ncall,100,1,\ncall,100,1,-1.4\ncal,100,1,\ncall,x,1,\ncall,,1,\nput,100,1,0\n"
    rows, result = priced(tmp_path, text)
    assert result.exit_code == 1 and "book.csv, line 3: rho is -1.4" in result.stderr
    causes = ["ok", "rho is -1.4", "payoff is 'cal'", "strike is 'x'", "strike is empty", "ok"]
    assert all(row["status"].startswith(cause) for row, cause in zip(rows, causes, strict=True))
    assert [bool(row["price"]) for row in rows] == [cause == "ok" for cause in causes]


def test_a_method_refuses_only_the_rows_that_it_cannot_price(tmp_path):
    rows, _ = priced(tmp_path, "payoff,strike,maturity,exercise\nput,100,1,american\nput,100,1,\n", "--method=fourier")
    assert "does not support American exercise" in rows[0]["status"] and rows[1]["status"] == "ok"


def test_rows_that_share_a_solve_share_it(tmp_path, monkeypatch):
    problems, original = [], sharing.shared_solves
    monkeypatch.setattr(sharing, "shared_solves", lambda batch: [problems.append(x) or x for x in original(batch)])
    body = "".join(f"put,{strike},{time},american\n" for strike in (90, 100, 110) for time in (0.5, 1))
    rows, _ = priced(tmp_path, "payoff,strike,maturity,exercise\n" + body, "--tol=1e-4")
    assert (len(rows), len(problems)) == (6, 1)


def test_other_columns_pass_through_as_text(tmp_path):
    (row,), result = priced(tmp_path, "note,price,payoff,strike,maturity\n=1+1,007,call,100,1\n")
    assert (row["note"], row["input_price"]) == ("'=1+1", "007") and "unread: note, price" in result.stderr


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [
        ("lower_barrier", "85%", "an amount"),
        ("cash_dividends", "0.5:2%", "amounts"),
        ("exercise_count", "4", "bermudan"),
        ("upper_barrier", "1e999", "too large"),
    ],
)
def test_a_cell_that_would_be_misread_or_ignored_fails_its_row(tmp_path, name, cell, cause):
    (row,), _ = priced(tmp_path, f"payoff,strike,maturity,{name}\ncall,100,1,{cell}\n")
    assert row["price"] == "" and cause in row["status"]


def test_an_option_pays_on_its_expiry_and_is_worth_nothing_after(tmp_path):
    rows, result = priced(
        tmp_path, "payoff,strike,expiry\nput,120,2027-01-02\nput,120,2027-01-01\n", "--date=2027-01-02"
    )
    assert [row["price"] for row in rows] == ["20.0", "0.0"] and "expired before today" in result.stderr


def test_params_fills_the_model(tmp_path):
    (tmp_path / "fit.toml").write_text("[model]\n" + "".join(f"{name} = {x}\n" for name, x in vars(MODEL).items()))
    one = ["--payoff=put", "--strike=100", "--maturity=1", *FLAGS[5:], "--format=json"]
    (row,) = json.loads(run("price", *one, "--params", tmp_path / "fit.toml").stdout)["rows"]
    assert row["price"] == price(Option(Put(100), 1.0), MODEL, MARKET).value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header was found"),
        ("payoff,strike,maturity\n", "no row to price"),
        ("payoff,strik,maturity\ncall,100,1\n", "strike is missing. Is it 'strik'?"),
        ("payoff,strike,expiry\ncall,100,2027-01-01\n", "--date"),
        ('payoff,strike,maturity\ncall,"100,1\ncall,100,1\ncall,100,1\ncall,100,1\n', "quotation mark"),
    ],
)
def test_an_unusable_book_gets_one_message(tmp_path, text, message):
    (tmp_path / "book.csv").write_text(text)
    assert message in refusal("price", tmp_path / "book.csv", *FLAGS)


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("lower_barier", "lower_barrier"),
        ("Upper Barrrier", "upper_barrier"),
        ("exersise", "exercise"),
        ("excercise_style", "exercise"),
        ("dividedn", "dividend"),
        ("Dividend Yeild (%)", "dividend"),
        ("cash_dividend", "cash_dividends"),
        ("rate_curv", "rate_curve"),
        ("arrier_count", "barrier_count"),
    ],
)
def test_a_column_that_is_a_letter_off_stops_the_book(tmp_path, title, name):
    (tmp_path / "book.csv").write_text(f"payoff,strike,maturity,{title}\ncall,100,1,1\n")
    message = refusal("price", tmp_path / "book.csv", *FLAGS)
    assert "--column" in message and f"{name}={title}" in message and "rename" in message


def test_the_offered_flag_reads_the_misspelt_column(tmp_path):
    text = "payoff,strike,maturity,lower_barier\ncall,100,1,100\n"
    (row,), _ = priced(tmp_path, text, "--column", "lower_barrier=lower_barier")
    assert (row["price"], row["status"]) == ("0.0", "ok")


def test_a_column_that_only_resembles_one_of_ours_passes_through(tmp_path):
    titles = ["debate", "stock", "iv", "stale", "tx_type", "divided_by", "my_lower_barier", "exercised"]
    text = f"payoff,strike,maturity,exercise,{','.join(titles)}\ncall,100,1,european,{','.join(titles)}\n"
    (row,), result = priced(tmp_path, text)
    assert result.exit_code == 0 and [row[title] for title in titles] == titles


def test_the_errors_of_the_greeks_follow_the_other_columns(tmp_path):
    (row,), _ = priced(tmp_path, "payoff,strike,maturity\ncall,100,1\n", "--greeks")
    assert list(row)[3:] == [
        *("price", "error", "method", "status", *GREEKS, "implied_vol"),
        *("delta_error", "gamma_error", "vega_error"),
    ]
    errors = price(Option(Call(100), 1.0), MODEL, MARKET, greeks=True).greek_errors
    assert [float(row[f"{name}_error"]) for name in GREEKS[:3]] == [errors.delta, errors.gamma, errors.vega]


SMALL_KINDS = "payoff,strike,maturity,exercise,exercise_count\n" + "".join(
    f"put,100,1,bermudan,{dates}\n" for dates in range(1, 5)
)


def test_small_kinds_run_side_by_side_with_the_same_output(tmp_path, monkeypatch):
    alone, _ = priced(tmp_path, SMALL_KINDS, "--tol=1e-3", "--workers=1")
    meeting = threading.Barrier(2, timeout=30)

    def price_in_company(*inputs, **settings):
        meeting.wait()
        return price(*inputs, **settings)

    monkeypatch.setattr(pricing, "price", price_in_company)
    together, result = priced(tmp_path, SMALL_KINDS, "--tol=1e-3", "--workers=2")
    assert together == alone and result.exit_code == 0
    assert "--workers is 0" in refusal("price", tmp_path / "book.csv", *FLAGS, "--workers=0")


def test_progress_moves_with_each_call_and_counts_refused_rows(tmp_path):
    (tmp_path / "book.csv").write_text(SMALL_KINDS + "put,-1,1,,\n")
    defaults = vars(MODEL) | {"spot": 100, "rate": 0.05}
    book = read_book(Columns(load(tmp_path / "book.csv", NAMES, Reading()), NAMES, Reading(), defaults))
    shares = []
    pricing.price_book(book, pricing.Request(tol=1e-3, workers=2), lambda stage, share: shares.append(share))
    assert shares == sorted(shares) and set(shares) >= {0.2, 0.4, 0.6, 0.8, 1.0}


def test_line_breaks_pass_through_in_their_cells(tmp_path):
    notes = ["a\rb", "a\nb", "a\r\nb", "end\r"]
    body = "".join(f'"{note}",call,100,1\n' for note in notes)
    (tmp_path / "book.csv").write_text('"my\rnote",payoff,strike,maturity\n' + body, newline="")
    run("price", tmp_path / "book.csv", *FLAGS, "--out", tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        assert [row["my\rnote"] for row in csv.DictReader(file)] == notes


def test_columns_of_one_name_all_pass_through_under_short_names(tmp_path):
    numbers = [str(number) for number in range(50)]
    text = f"payoff,strike,maturity{',extra_cells' * 50}\ncall,100,1,{','.join(numbers)},surplus\n"
    (row,), _ = priced(tmp_path, text)
    assert list(row.values())[3:54] == [*numbers, "surplus"] and max(map(len, row)) < 20


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="this system has no /dev/fd")
def test_out_on_an_open_log_appends_to_it(tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    with log.open("a") as file:
        result = run("price", *FLAGS, "--payoff=put", "--strike=100", "--maturity=1", f"--out=/dev/fd/{file.fileno()}")
    assert result.exit_code == 0 and log.read_text().startswith("before\npayoff,")
