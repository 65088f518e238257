import csv
import math
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from experiments.benchmarks import BENCHMARKS, chain, pricing
from experiments.benchmarks.quantlib import fourier, grids, surfaces
from experiments.benchmarks.quantlib.terms import heston_model
from experiments.benchmarks.race import Fixed, Report, Setup, Task, largest_error, race, summarised
from experiments.benchmarks.search import Setting, cheapest
from experiments.timing import alternate
from fom import American, Barrier, Call, Heston, Market, Option, Put, Result, price
from support import refusal, run

MODEL = Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.4, rho=-0.6)
HIGH_V0 = Heston(v0=0.2, kappa=4.0, theta=0.03, sigma=0.1, rho=-0.2)  # above all of QuantLib's own variance nodes


@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_runs(name):
    result = run("bench", name, "--quick")
    assert result.exit_code == 0
    assert ("covered" if name == "coverage" else "seconds") in result.stdout.split(f"{name}: ")[1]


def test_contenders_take_turns_after_a_warm_up():
    calls = []
    alternate({name: lambda name=name: calls.append(name) for name in "ab"}, rounds=2)
    assert "".join(name for name, before in zip(calls, ["", *calls]) if name != before) == "ababab"


def test_an_unknown_benchmark_is_refused():
    assert "Did you mean 'pod'?" in refusal("bench", "pods")


def test_the_record_holds_the_setting_that_the_table_names(tmp_path):
    result = run("bench", "fourier", "--quick", "--searches", tmp_path / "searches.csv")
    with open(tmp_path / "searches.csv", newline="") as file:
        (chosen,) = [trial for trial in csv.DictReader(file) if trial["chosen"] == "True"]
    assert chosen["setting"] in result.stdout


class MadeUpPeer:
    """A peer whose settings declare their own seconds, and whose answers are their errors."""

    def __init__(self):
        self.now = 0.0
        self.solved = []

    def solve(self, seconds, answer):
        self.now += seconds
        self.solved.append(seconds)
        if answer is None:
            raise RuntimeError("the solver broke down")
        return answer

    def stopwatch(self, work):
        start = self.now
        return work(), self.now - start

    def ladder(self, name, errors_by_seconds):
        return [
            Setting(f"{name} {seconds}", (partial(self.solve, seconds, error),))
            for seconds, error in errors_by_seconds.items()
        ]

    def search(self, ladders, accuracy=1.0, limit=1e6):
        return cheapest(ladders, abs, accuracy, limit, self.stopwatch)


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_what_trying_everything_finds_with_less_work(seed):
    rng, peer = np.random.default_rng(seed), MadeUpPeer()
    families = [
        {cost: size / cost**order for cost in (first * 2**rung for rung in range(30))}
        for first, size, order in rng.uniform([1, 10, 0.5], [2, 100, 2], (6, 3))
    ]
    found = peer.search([peer.ladder("family", family) for family in families])
    least = min(cost for family in families for cost, error in family.items() if error <= 1)
    assert found.met and found.complete
    assert found.chosen.seconds == pytest.approx(least)
    assert len(found.trials) < 90


def test_a_lucky_setting_does_not_count_but_a_wobble_does():
    peer = MadeUpPeer()
    ladder = peer.ladder("grid", {1: 0.9, 2: 0.01, 4: -5, 8: -0.9, 16: -1.2, 32: -0.3, 64: -0.1})
    assert peer.search([ladder]).chosen.setting.name == "grid 8"


def test_a_costly_hit_is_checked_only_once():
    peer = MadeUpPeer()
    found = peer.search([peer.ladder("grid", {1: 9, 2: 0.9, 4: 0.5, 8: 0.2, 16: 0.1})], limit=10)
    assert (found.chosen.setting.name, peer.solved) == ("grid 2", [1, 2, 4])


def test_a_setting_with_no_finer_one_counts():
    peer = MadeUpPeer()
    ladders = [peer.ladder("grid", {4: 0.5, 8: 0.1}), peer.ladder("formula", {2: 0.9})]
    assert peer.search(ladders).chosen.setting.name == "formula 2"


def test_extrapolation_pays_for_both_solves_and_the_search_repeats_neither():
    peer = MadeUpPeer()
    plain = peer.ladder("grid", {8**level: 1000 / 4**level for level in range(8)})
    pairs = [Setting("pair", coarse.runs + fine.runs, partial(grids.richardson, 2)) for coarse, fine in pairwise(plain)]
    found = peer.search([plain, pairs])
    assert (found.chosen.setting.name, found.chosen.seconds, found.chosen.error) == ("pair", 1 + 8, 0)
    assert len(peer.solved) == len(set(peer.solved))


def test_a_setting_that_breaks_down_is_passed_over():
    peer = MadeUpPeer()
    found = peer.search([peer.ladder("grid", {1: None, 2: math.nan, 4: 0.5, 8: 0.1})])
    assert found.chosen.setting.name == "grid 4"
    with pytest.raises(FloatingPointError, match="None of the 2 settings"):
        peer.search([peer.ladder("grid", {1: None, 2: math.nan})])


def test_the_search_stops_at_its_limit_with_the_closest_miss():
    peer = MadeUpPeer()
    found = peer.search([peer.ladder("grid", {2**rung: 1e6 / 2**rung for rung in range(30)})], limit=100)
    assert not found.met and not found.complete
    assert peer.solved == [1, 2, 4, 8, 16, 32, 64]
    assert found.chosen.setting.name == "grid 64"


def test_a_miss_is_not_charged_for_a_dear_ladder_that_is_hardly_closer():
    peer = MadeUpPeer()
    ladders = [peer.ladder("dear", {4: 1.9, 6: 1.4}), peer.ladder("cheap", {1: 2.6, 2: 1.2})]
    assert peer.search([*ladders, peer.ladder("far", {0.1: 90, 0.2: 50})]).chosen.setting.name == "cheap 2"


def test_the_chain_gives_quantlib_a_search_over_its_schemes():
    ladders = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chain, "race", lambda setup, task, contenders: ladders.extend(contenders["QuantLib"]))
        chain.chain(Setup(quick=True))
    names = [next(ladder).name for ladder in ladders]
    assert {"4x16x8, Hundsdorfer", "4x16x8, ModifiedCraigSneyd", "4x16x8, Douglas"} <= set(names)
    assert not any("European control" in name for name in names)  # its formula knows no cash dividends


def test_quantlibs_model_orders_its_parameters_as_the_manual_says():
    found = heston_model(MODEL, Market(100.0, 0.0))
    assert list(found.params()) == [MODEL.theta, MODEL.kappa, MODEL.sigma, MODEL.rho, MODEL.v0]


def test_a_row_says_what_it_missed():
    contenders = {
        "right": Fixed(lambda: Result(1.0, 0.0, "adi", True)),
        "unsure": Fixed(lambda: Result(1.0, 0.5, "adi", False)),
        "wrong": Fixed(lambda: Result(1.5, 0.0, "adi", True)),
        "peer": [[Setting("its best", (lambda: 1.5,))]],
    }
    rows = race(Setup(quick=True), Task("one", largest_error(1.0), 0.1), contenders).rows
    notes = ["", "did not converge", "misses the accuracy", "missed: the ratio is a lower bound"]
    assert [row["note"] for row in rows] == notes


def test_the_worst_ratio_is_the_least_and_the_worst_time_the_longest():
    rows = [{"accuracy": 0.1, "contender": "peer", "seconds": x, "ratio": x, "note": ""} for x in (2.0, 30.0, 0.5)]
    (summary,) = summarised([Report([row]) for row in rows]).summary
    assert (summary["median_ratio"], summary["worst_ratio"], summary["worst_seconds"]) == (2.0, 0.5, 30.0)


@pytest.mark.parametrize("name", pricing.AMERICANS + pricing.NO_TOUCHES + pricing.BARRIERS)
def test_a_reference_is_far_finer_than_its_race_and_quantlib_prices_the_same_contract(name):
    inputs, expected, uncertainty = pricing.contract(name)
    scale = inputs[0].payoff.scale
    assert uncertainty <= 1e-6 * scale
    theirs = grids.engine_pricer(*inputs, grids.Grid(60, 100, 30), grids.Stepping())()
    assert theirs == pytest.approx(expected, abs=1e-2 * scale)


@pytest.mark.parametrize(("model", "one_march"), [(MODEL, True), (MODEL, False), (HIGH_V0, True)])
@pytest.mark.parametrize(
    ("payoff", "terms"), [(Put(1.0), {"exercise": American()}), (Call(1.0), {"barrier": Barrier(lower=0.85)})]
)
def test_quantlibs_surface_is_ours(payoff, terms, model, one_march):
    spots, maturities = (points.ravel() for points in np.meshgrid([0.9, 1.0, 1.2], [0.25, 1.0]))
    inputs = Option(payoff, maturities, **terms), model, Market(spots, 0.05, 0.01)
    theirs = surfaces.surface_pricer(*inputs, one_march, grids.Grid(40, 100, 30), grids.Stepping())()
    assert theirs == pytest.approx(price(*inputs, tol=1e-4).value, abs=5e-4)


def test_quantlibs_fourier_prices_serve_many_spots_and_strikes():
    inputs = Option(Put(np.array([90.0, 120.0])), np.array([0.5, 2.0])), MODEL, Market(np.array([95.0, 110.0]), 0.03)
    *_, finest = fourier.price_ladders(*inputs)[0]
    assert finest.answer() == pytest.approx(price(*inputs).value, abs=1e-7)


def test_one_setting_of_quantlib_prices_each_of_several_contracts():
    cases = [pricing.contract(name) for name in ("study-call", "case-5")]
    single_grids = next(grids.price_ladders([case.inputs for case in cases]))
    setting = next(setting for setting in single_grids if setting.name.startswith("40x80x20"))
    assert setting.answer() == pytest.approx([case.expected for case in cases], rel=2e-3)
