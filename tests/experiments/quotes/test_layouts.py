"""Made-up quotes from one model, in the layouts that people have."""

import json
from pathlib import Path

import pytest

from experiments.calibration import output
from support import refusal, run

LAYOUTS = Path(__file__).parent / "layouts"
TRUE = {"v0": 0.05, "kappa": 2.0, "theta": 0.07, "sigma": 0.8, "rho": -0.6}


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(LAYOUTS)
    monkeypatch.setattr(output, "_draw_smiles", lambda *_: None)

    def fitted(arguments):
        result = run("calibrate", *arguments.split(), "--out", tmp_path)
        assert result.exit_code == 0, result.stderr
        return json.loads((tmp_path / "fit.json").read_text()), result

    return fitted


@pytest.mark.parametrize(
    "arguments",
    [
        "call-and-put-columns.csv",
        "cboe-older-layout.dat",
        "coin-prices.csv --date 2027-03-01 --rate 0 --unit implied_vol=percent",
        "vol-grid-strikes.csv --date 2027-03-01 --spot 100 --rate 0.04 --dividend 0.01",
        "vol-grid-moneyness.xlsx --unit rate=percent --unit implied_vol=percent",
        "expiry-in-days.csv --column days=Expiry --spot 4000 --rate 0.04 --dividend 0.01",
        "two-days.csv --date 2027-03-01",
        "two-underlyings.csv --underlying AAA --exercise european",
        "american-chain.csv --date 2027-03-01 --spot 100 --rate 0.04 --exercise american --dividends dividends.csv",
    ],
    ids=lambda arguments: arguments.split()[0],
)
def test_a_layout_gives_back_its_model(fit, arguments):
    found, _ = fit(arguments)
    assert {name: found[name] for name in TRUE} == pytest.approx(TRUE, rel=0.02)
    assert found["rmse_vol"] < 2e-4
    assert found["warnings"] == []


def test_the_futures_on_a_coin_are_one_underlying(fit):
    found, _ = fit("coin-future-names.csv")
    assert [found[name] for name in TRUE] == pytest.approx([0.25, 3, 0.3, 1.5, -0.2], rel=0.02)
    assert found["warnings"] == []


def test_american_quotes_taken_as_european_show_in_their_implied_rate(fit):
    found, _ = fit("broker-sections.csv --date 2027-03-03")
    by_name, by_rate = found["warnings"]
    assert "mostly American" in by_name
    assert "imply a rate of -" in by_rate and "--exercise american" in by_rate
    found, _ = fit("broker-sections.csv --date 2027-03-03 --exercise american --rate 0.05")
    assert found["rmse_vol"] < 1e-3 and found["warnings"] == []


def test_a_mirrored_chain_of_one_expiry_fits_inside_its_quotes(fit):
    found, result = fit("mirrored-chain.csv --date 2027-03-01 --expiry 2027-06-18")
    assert found["rmse_vol"] < 1e-3
    assert "on 13 quotes, with 13 left out" in result.stdout
    assert "100% of the quotes are fitted inside" in result.stdout


def test_two_days_are_listed_on_the_screen_and_in_the_file(fit):
    found, result = fit("two-days.csv")
    assert "2027-03-01, 2027-03-08" in found["warnings"][0]
    assert result.stderr.count(found["warnings"][0]) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("two-underlyings.csv", ["AAA, BBB", "--underlying"]),
        ("expiry-in-days.csv", ["--column days=Expiry"]),
        ("delta-grid.csv --unit implied_vol=percent --spot 1.3 --rate 0.02", ["likely to be deltas", "--column"]),
        ("fx-deltas.csv", ["delta", "conventions", "strike, maturity and implied_vol"]),
    ],
)
def test_a_layout_that_cannot_be_fitted_says_why(tmp_path, arguments, words):
    name, *flags = arguments.split()
    message = refusal("calibrate", LAYOUTS / name, *flags, "--out", tmp_path)
    assert [word for word in words if word not in message] == []
