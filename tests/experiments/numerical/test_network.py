import numpy as np
import pytest
from sklearn import metrics

from experiments.numerical.network import _search
from experiments.numerical.network_fits import FULL, LEAST_PRICE_IN_MAPE, her_layers, scores
from experiments.numerical.notebook import Notebook


def test_the_measures_are_scikit_learns():
    rng = np.random.default_rng(0)
    prices = rng.uniform(0, 0.01, 200)
    found = prices + rng.normal(0, 1e-4, 200)
    dear = prices >= LEAST_PRICE_IN_MAPE
    assert scores(found - prices, prices) == pytest.approx(
        {
            "samples": 200,
            "mse": metrics.mean_squared_error(prices, found),
            "mae": metrics.mean_absolute_error(prices, found),
            "mape": metrics.mean_absolute_percentage_error(prices[dear], found[dear]),
            "r2": metrics.r2_score(prices, found),
            "largest": metrics.max_error(prices, found),
        }
    )


def test_the_full_run_has_the_published_layers():
    assert her_layers(FULL.first_widths[-1]) == [700, 350, 233, 175]


@pytest.mark.parametrize(("activation", "disagrees"), [("relu", False), ("sigmoid", True)])
def test_the_report_says_when_the_search_disagrees_with_hers(tmp_path, monkeypatch, activation, disagrees):
    monkeypatch.setattr("experiments.numerical.network.draw_search", lambda notebook, trials: None)
    notebook = Notebook(tmp_path, quick=False, progress=lambda label, fraction: None, parts=[])
    best = {"activation": activation, "optimiser": "adam", "batch_size": 256, "layers": her_layers(700), "mse": 1e-5}
    _search(notebook, [best], FULL)
    assert ("disagrees" in " ".join(notebook.parts)) == disagrees
