import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import mean_absolute_error, mean_absolute_percentage_error, mean_squared_error, r2_score
from sklearn.neural_network import MLPRegressor

import rom
from fom import Call, DigitalCall, Heston, Market, Option, Put, price
from rom.options.trained.neural import offline
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:The target was missed")

BOX = {"kappa": (1.5, 3), "theta": (0.04, 0.08), "sigma": (0.3, 0.6), "rho": (-0.7, -0.4), "v0": (0.03, 0.09)}
BOX |= {"rate": (0.0, 0.1), "dividend": (0.02, 0.02), "maturity": (0.4, 1.2)}
MODEL = Heston(0.05, 2.0, 0.05, 0.5, -0.6)
MARKET = Market(100.0, 0.07, 0.02)
PLAIN = {"learns": "price", "activation": "relu", "layers": [48, 24], "epochs": 30, "batch_size": 64}
PLAIN |= {"learning_rate": 0.02}


def spec(samples=500, box=BOX, **options):
    options = {"layers": [8, 4], "epochs": 3} | options
    return rom.Spec(
        contract="european", reducer="neural", box=box, samples=samples, validation_draws=4, options=options
    )


def train(folder, **options):
    return rom.train(spec(**options), folder / "model.npz", workers=1)


def contents(path):
    with np.load(path) as stored:
        arrays = dict(stored)
    return json.loads(arrays.pop("header").item()), arrays


@pytest.fixture(scope="module")
def plain_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    train(folder, samples=5000, **PLAIN)
    return folder / "model.npz"


@pytest.mark.parametrize(("payoff", "accuracy"), [(Call, 0.4), (Put, 0.4), (DigitalCall, 0.15)])
def test_a_network_of_raw_prices_gives_the_fourier_price(plain_file, payoff, accuracy):
    option = Option(payoff(np.array([90.0, 100, 115])), 0.8)
    found = rom.load(plain_file).price(option, MODEL, MARKET)
    assert found.value == pytest.approx(price(option, MODEL, MARKET).value, abs=accuracy)


def test_a_network_of_raw_prices_knows_only_the_rates_that_it_learnt(plain_file):
    inputs = Option(Call(100), 0.8), MODEL, MARKET
    found = rom.load(plain_file).price(*inputs, greeks=True)
    assert np.isnan(found.greeks.dividend_rho)
    assert abs(found.greeks.rate_rho - price(*inputs, greeks=True).greeks.rate_rho) < found.greek_errors.rate_rho


@pytest.mark.parametrize(
    ("options", "in_sklearn"),
    [
        ({"activation": "relu", "batch_size": 32}, {"activation": "relu", "batch_size": 32, "solver": "adam"}),
        ({"activation": "sigmoid", "optimiser": "sgd"}, {"activation": "logistic", "solver": "sgd"}),
    ],
)
def test_a_saved_network_prices_as_scikit_learn_does(tmp_path, options, in_sklearn):
    """With one epoch, and with inputs and prices as they are, scikit-learn alone can make the same network."""
    options = options | {"learns": "price", "standardise": False, "epochs": 1, "learning_rate": 0.05}
    with pytest.MonkeyPatch.context() as patch:
        seen = []
        descend = offline.descend
        patch.setattr(offline, "descend", lambda fit, *data: seen.append(data) or descend(fit, *data))
        train(tmp_path, **options)
    ((features, calls),) = seen
    model = rom.load(tmp_path / "model.npz")
    given = dict(zip(model.box.varying, features.T.astype(float)))
    option = Option(Call(1.0), given.pop("maturity"))
    market = Market(given.pop("spot"), given.pop("rate"), 0.02)
    inputs = option, Heston(**given), market
    assert calls == pytest.approx(price(*inputs).value, abs=1e-6)

    network = MLPRegressor(hidden_layer_sizes=[8, 4], alpha=0.0, learning_rate_init=0.05, batch_size=200)
    network.set_params(random_state=np.random.RandomState(0), **in_sklearn).partial_fit(features, calls)
    exercised = market.spot * np.exp(-0.02 * option.maturity) - np.exp(-market.rate * option.maturity)
    expected = np.maximum(network.predict(features), np.maximum(exercised, 0))
    assert np.any(expected == network.predict(features))
    assert model.price(*inputs).value == pytest.approx(expected, abs=1e-5)

    record = model.training["learnt"]
    dear = calls >= 1e-3
    assert record["samples"] == 400 and model.training["held_out"]["samples"] == 100
    assert record["mse"] == pytest.approx(mean_squared_error(calls, expected), rel=1e-3)
    assert record["mae"] == pytest.approx(mean_absolute_error(calls, expected), rel=1e-3)
    assert record["mape"] == pytest.approx(mean_absolute_percentage_error(calls[dear], expected[dear]), rel=1e-3)
    assert record["r2"] == pytest.approx(r2_score(calls, expected), abs=1e-3)


def test_the_search_compares_unlike_networks_and_saves_the_winner(tmp_path):
    choices = {"learns": ["price", "difference"], "activation": ["relu"]}
    train(tmp_path, learns="price", search=5, search_over=choices)
    found = rom.load(tmp_path / "model.npz")
    assert [trial["learns"] for trial in found.training["search"]] == ["difference", "price"]
    assert (found.spec.options["learns"], found.spec.options["activation"]) == ("difference", "relu")
    inputs = Option(Put(100), 0.8), MODEL, MARKET
    assert found.price(*inputs).value == train(tmp_path, activation="relu").price(*inputs).value


def test_a_network_that_diverges_is_refused_and_loses_a_search(tmp_path):
    wild = {"activation": "relu", "optimiser": "sgd", "batch_size": 16, "layers": [64, 64]}
    with pytest.raises(ValueError, match="learning_rate is 1, at which this network diverges"):
        train(tmp_path, learning_rate=1, **wild)
    assert not (tmp_path / "model.npz").exists()
    found = train(tmp_path, search=2, search_over={"learning_rate": [1, 0.01]}, **wild)
    assert found.training["search"][-1] == {"learning_rate": 1, "mse": np.inf}


def test_ctrl_c_in_an_epoch_stops_the_training(tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPRegressor, "_backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path)


def test_the_usual_options_are_saved_as_the_first_format_has_them(tmp_path):
    train(tmp_path)
    header, _ = contents(tmp_path / "model.npz")
    released, _ = contents(ROOT / "tests/rom/options/trained/format-1-neural.npz")
    assert header["format"] == 1 and header["options"].keys() == released["options"].keys()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda header, arrays: header.update(format=1), "activation, which format 1 does not"),
        (lambda header, arrays: header["options"].pop("activation"), "no options.activation"),
        (lambda header, arrays: header["options"].update(activation="rely"), "activation is 'rely'"),
        (lambda header, arrays: header["options"].update(learns="difference"), "do not fit together"),
        (lambda header, arrays: header["box"].update(dividend=[0, 0.02]), "do not fit together"),
        (lambda header, arrays: header.update(training=[]), "training is"),
        (lambda header, arrays: arrays.update(weights=arrays["weights"][1:]), "do not fit together"),
        (lambda header, arrays: arrays["deviation"].fill(0), "do not fit together"),
    ],
)
def test_a_damaged_network_is_refused(plain_file, tmp_path, damage, message):
    header, arrays = contents(plain_file)
    assert header["format"] == 2
    damage(header, arrays)
    np.savez(tmp_path / "bad.npz", header=json.dumps(header), **arrays)
    with pytest.raises(ValueError, match=f"damaged: .*{message}"):
        rom.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "sgd"}, "Did you mean 'optimiser'"),
        ({"learning_rate": 0}, "above 0"),
        ({"standardise": "no"}, "true or false"),
        ({"search_over": {"activation": ["relu"]}}, "search is 0"),
        ({"search": 2, "search_over": {"labels": ["adi"]}}, "an option in search_over is 'labels'"),
        ({"search": 2, "search_over": {"activation": "relu"}}, "must list 1 to 100 values"),
        ({"search": 2, "search_over": {"layers": [64, 32]}}, "search_over.layers is 64"),
        ({"learns": "price", "box": BOX | {"spot": (1, 1)}}, "needs a range of spots"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        spec(**options)


def test_a_spec_with_a_search_can_be_copied():
    original = spec(search=2, search_over={"layers": ((8, 4), (16,))})
    assert replace(original, seed=1).options == original.options
