from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rom
from fom import American, Barrier, Call, DigitalCall, DigitalPut, Heston, Market, Option, Put, price
from rom.options.trained.offline.training import solves_folder, train
from rom.options.trained.offline.validation import draw
from rom.options.trained.spec import Spec
from rom.running import workers
from support import ROOT

NARROW = {"kappa": (1.5, 3), "theta": (0.04, 0.08), "sigma": (0.3, 0.6), "rho": (-0.7, -0.4), "v0": (0.03, 0.09)}
NARROW |= {"rate": (0.03, 0.06), "dividend": (0.0, 0.02), "maturity": (0.4, 1.2)}
small = partial(Spec, box=NARROW, target=1e-3, validation_draws=6)
GALERKIN, KERNEL = {"modes": 30, "bases": 2}, {"modes": 30, "centres": 48}
SPECS = {
    "european": small(contract="european", samples=16, options=GALERKIN),
    "greedy": small(contract="european", samples=16, options={"modes": 30, "bases": 1, "greedy": True}),
    "down-and-out-call": small(contract="down-and-out-call", samples=32, options=GALERKIN),
    "up-and-out-call": small(contract="up-and-out-call", samples=32, options=GALERKIN),
    "up-and-out-put": small(contract="up-and-out-put", samples=32, options=GALERKIN),
    "american-put": small(contract="american-put", samples=64, options=KERNEL),
    "american-call": small(
        contract="american-call", samples=64, options=KERNEL, box=NARROW | {"rate": (0, 0.02), "dividend": (0.04, 0.06)}
    ),
    "dmd": small(contract="european", reducer="dmd", samples=64, options=KERNEL),
    "neural": small(contract="european", reducer="neural", samples=15_000, options={"layers": [24, 24]}),
}
MODEL, MARKET = Heston(0.05, 2.0, 0.05, 0.5, -0.6), Market(100.0, 0.04, 0.01)
STORED = ROOT / "tests/rom/options/trained" / "format-1.npz"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")

    def get(name):
        if not (folder / name).exists():
            train(SPECS[name], folder / name, workers=1)
        return rom.load(folder / name)

    return get


@pytest.mark.parametrize("name", SPECS)
def test_prices_unseen_parameters_with_an_honest_error(trained, name):
    model, spec = trained(name), SPECS[name]
    inputs = [spec.family.contract(draw(spec, (99, index))) for index in range(6)]
    found = [model.price(*one) for one in inputs]
    misses = np.abs([result.value - price(*one, tol=1e-4).value for result, one in zip(found, inputs)])
    errors, rms = np.array([result.error for result in found]), np.sqrt(np.mean(misses**2))
    assert rms < 3e-4 and np.mean(errors >= misses) > 0.85 and np.median(errors) < 10 * rms
    assert model.validation["price"]["rms"] == pytest.approx(rms, rel=3)


@pytest.mark.parametrize(("payoff", "accuracy"), [(Call, 0.02), (Put, 0.02), (DigitalCall, 2e-3), (DigitalPut, 2e-3)])
def test_one_european_model_takes_every_payoff_and_many_parameter_sets(trained, payoff, accuracy):
    option, models = Option(payoff(np.array([85.0, 100, 120])), 0.7), replace(MODEL, sigma=np.array([[0.35], [0.55]]))
    result = trained("european").price(option, models, MARKET)
    assert result.value == pytest.approx(price(option, models, MARKET).value, abs=accuracy)
    assert result.method == "pod-galerkin" and result.converged.all()


def test_a_large_call_in_any_order_gives_the_single_prices(trained):
    rng = np.random.default_rng(0)
    kappas, strikes = rng.choice(np.linspace(1.5, 3, 700), 1500), rng.uniform(80, 130, 1500)
    together = trained("dmd").price(Option(Put(strikes), 1.0), replace(MODEL, kappa=kappas), MARKET).value
    for row in (0, 511, 513, 1499):
        alone = trained("dmd").price(Option(Put(strikes[row]), 1.0), replace(MODEL, kappa=kappas[row]), MARKET)
        assert together[row] == pytest.approx(alone.value, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("european", Option(Call(105), 0.8)),
        ("down-and-out-call", Option(Call(110), 0.8, barrier=Barrier(99.9))),
        ("american-put", Option(Put(100), 0.8, American())),
    ],
)
def test_greeks_match_the_full_model(trained, name, option):
    found, exact = (vars(f(option, MODEL, MARKET, greeks=True).greeks) for f in (trained(name).price, price))
    for greek, slack in {"delta": 0, "gamma": 2e-3, "vega": 0.05, "time_decay": 0.02, "rate_rho": 0.05}.items():
        assert found[greek] == pytest.approx(exact[greek], rel=0.03, abs=slack)


@given(st.floats(70, 130), st.floats(0.4, 1.2), st.floats(0.03, 0.09))
def test_no_american_price_is_below_its_payoff(trained, spot, maturity, v0):
    inputs = Option(Put(100), maturity, American()), replace(MODEL, v0=v0), replace(MARKET, spot=spot)
    assert trained("american-put").price(*inputs).value >= max(100 - spot, 0)


def test_a_knocked_out_option_is_worth_exactly_nothing(trained):
    option = Option(Call(100), 1.0, barrier=Barrier(90))
    result = trained("down-and-out-call").price(option, MODEL, replace(MARKET, spot=85.0), greeks=True)
    assert (result.value, result.error, result.greeks.delta) == (0, 0, 0)


@pytest.mark.parametrize(
    ("option", "model", "message"),
    [
        (Option(Put(100), 1.0), replace(MODEL, kappa=[2, 9]), "kappa is 9, but this model is trained from 1.5 to 3"),
        (Option(Put(50), 1.0), MODEL, "spot / strike is 2"),
        (Option(Put(100), 1.0, American()), MODEL, "exercise is American"),
        (Option(Put(100), 1.0, barrier=Barrier(80)), MODEL, "barrier is lower"),
    ],
)
def test_refuses_what_it_was_not_trained_for(trained, option, model, message):
    with pytest.raises(ValueError, match=message):
        trained("european").price(option, model, MARKET)
    assert not np.all(trained("european").covers(option, model, MARKET))


@pytest.mark.parametrize(("mode", "rescued"), [(29, True), (0, False)])
def test_an_unstable_system_is_cut_or_flagged(trained, mode, rescued):
    model, option = trained("european"), Option(Put(100), 1.2)
    model.arrays["terms"][:, 0, mode, mode] -= 40 if mode == 0 else model.arrays["terms"][:, 0, mode, mode] + 60
    result = model.price(option, MODEL, MARKET)
    assert result.converged == rescued
    assert abs(result.value - price(option, MODEL, MARKET).value) <= max(result.error, 0.02)


def same_model(first, second):
    first, second = rom.load(first), rom.load(second)
    equal = all(np.array_equal(first.arrays[name], second.arrays[name]) for name in first.arrays)
    return equal and first.validation == second.validation


TINY = small(contract="european", target=0.1, samples=8, validation_draws=4, options={"modes": 8, "bases": 1})


def test_workers_and_a_cluster_give_the_same_model(tmp_path):
    from distributed import LocalCluster

    train(TINY, tmp_path / "one", workers=1)
    train(TINY, tmp_path / "two", workers=2)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        train(TINY, tmp_path / "dask", scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == TINY.samples + 2 * TINY.validation_draws
    assert same_model(tmp_path / "one", tmp_path / "two") and same_model(tmp_path / "one", tmp_path / "dask")


def test_an_interrupted_run_resumes_without_repeating_a_solve(tmp_path, monkeypatch):
    def interrupt(label, fraction):
        if fraction >= 0.6:
            raise KeyboardInterrupt

    train(TINY, tmp_path / "whole", workers=1)
    done, original = [], workers._on_one_thread
    monkeypatch.setattr(workers, "_on_one_thread", lambda task: done.append(task) or original(task))
    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path / "resumed", workers=1, progress=interrupt)
    assert len(done) == 5 and not (tmp_path / "resumed").exists()
    train(TINY, tmp_path / "resumed", workers=1)
    assert len(done) == 8 + 2 * 4 and not solves_folder(tmp_path / "resumed").exists()
    assert same_model(tmp_path / "whole", tmp_path / "resumed")


def test_kept_solves_serve_other_modes_samples_and_reducers(tmp_path, monkeypatch):
    done, original = [], workers._on_one_thread
    monkeypatch.setattr(workers, "_on_one_thread", lambda task: done.append(task) or original(task))
    kept = tmp_path / "kept"
    kept.mkdir()
    (kept / "notes.txt").write_text("mine")

    def new_solves(name, **changes):
        done.clear()
        train(replace(TINY, **changes), tmp_path / name, workers=1, solves=kept)
        return len(done)

    assert new_solves("first") == TINY.samples + 2 * TINY.validation_draws
    assert new_solves("more-modes", options={"modes": 12, "bases": 1}) == 0
    assert new_solves("greedy", options={"modes": 8, "bases": 1, "greedy": True}) == 0
    assert new_solves("more-samples", samples=TINY.samples + 3) == 3
    assert new_solves("kernel", reducer="pod-kernel", samples=16, options={"modes": 8, "centres": 8}) == 16
    assert new_solves("dmd", reducer="dmd", samples=16, options={"modes": 8, "centres": 8}) == 0
    assert new_solves("other-box", box=NARROW | {"sigma": (0.3, 0.5)}) == TINY.samples + 2 * TINY.validation_draws
    assert (kept / "notes.txt").read_text() == "mine"
    train(replace(TINY, samples=TINY.samples + 3), tmp_path / "afresh", workers=1)
    assert same_model(tmp_path / "more-samples", tmp_path / "afresh")


@pytest.mark.filterwarnings("ignore:The target was missed")
def test_greedy_gives_way_to_pod_where_discounting_is_steep(tmp_path):
    box = NARROW | {"rate": (0.1, 0.15), "maturity": (10, 30)}
    plain = replace(TINY, contract="down-and-out-call", box=box)
    train(plain, tmp_path / "plain", workers=1, solves=tmp_path / "kept")
    with pytest.warns(UserWarning, match="reaches 4.5. The modes come from plain POD"):
        greedy = replace(plain, options=plain.options | {"greedy": True})
        train(greedy, tmp_path / "greedy", workers=1, solves=tmp_path / "kept")
    assert same_model(tmp_path / "plain", tmp_path / "greedy")


def test_greedy_fills_up_a_basis_that_one_parameter_set_cannot(tmp_path):
    point = {name: (getattr(MODEL, name),) * 2 for name in ("kappa", "theta", "sigma", "rho")}
    spec = replace(TINY, box=NARROW | point, options={"modes": 24, "bases": 1, "greedy": True})
    model = train(spec, tmp_path / "model", workers=1)
    assert model.arrays["modes"].shape[2] == 24 + 2 and model.validation["price"]["rms"] < 1e-4


def test_the_network_takes_finite_difference_labels_and_a_search(tmp_path):
    options = {"layers": [16], "epochs": 40, "labels": "adi", "search": 2}
    model = train(
        small(contract="european", reducer="neural", samples=1500, target=1e-2, options=options),
        tmp_path / "m",
        workers=1,
    )
    assert model.validation["price"]["rms"] < 2e-3


def test_a_file_of_format_1_opens_and_prices():
    option = Option(Call(100), 1.0, barrier=Barrier(85))
    result = rom.load(STORED).price(option, MODEL, MARKET)
    assert abs(result.value - price(option, MODEL, MARKET).value) <= result.error
    assert result.value == pytest.approx(8.7391732332, abs=1e-8)
