from dataclasses import replace

import numpy as np
import pytest

from experiments.studies import accuracy
from experiments.studies.accuracy import window_accuracy
from experiments.studies.spec import BUILT_IN, read_study
from fom import Barrier, parametrise, parametrise_american, price
from fom.systems.box import Box


def prices_in_window(study, points):
    inputs = study.option, study.model, study.market, study.predict.box
    if study.is_american:
        full = parametrise_american(*inputs, study.grid)
        solves = [full.system.solve(**point) for point in points]
    else:
        full = parametrise(*inputs, study.elements)
        solves = [full.system.at(**point).solve(study.times) for point in points]
    return np.array([full.probe(*study.window()) @ states[:, -1] for states in solves])


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_study_predicts_on_an_accurate_full_model(name):
    study = read_study(name).predicting
    points = Box(study.predict.box).draw(study.predict.testing, study.predict.seed)
    found = window_accuracy(study, points, prices_in_window(study, points))
    assert found.error < 1e-3 and found.reference_error < 0.2 * found.error


@pytest.mark.parametrize("miss", [1e-2, 2e-6])
def test_the_reference_is_refined_until_it_shows_a_miss_at_one_node(miss):
    study = read_study("barrier")
    spots, variances = (nodes.ravel() for nodes in study.window())
    points = [{"sigma": 0.3}, {"sigma": 0.5}]
    models = [replace(study.model, v0=variances, **point) for point in points]
    market = replace(study.market, spot=spots)
    prices = np.array([price(study.option, model, market, tol=1e-7).value for model in models])
    prices[1, 1000] -= miss
    found = window_accuracy(study, points, prices)
    assert found.error == pytest.approx(miss, abs=found.reference_error + 1e-7) and found.reference_error < 0.1 * miss


def test_a_price_that_is_not_a_number_gives_no_small_error():
    study = read_study("call")
    assert np.isnan(window_accuracy(study, [{}], np.full((1, study.window()[0].size), np.nan)).error)


def test_early_exercise_just_inside_a_barrier_is_no_error(monkeypatch):
    monkeypatch.setattr(accuracy, "_AMERICAN_TOLS", (1e-3, 1e-3))
    study = read_study("american")
    option = replace(study.option, barrier=Barrier(lower=0.8))
    study = replace(study, option=option, grid=replace(study.grid, spot_range=None))
    grid = parametrise_american(option, study.model, study.market, study.predict.box, study.grid).settings
    study = replace(study, grid=grid)
    points = [Box(study.predict.box).centre]
    assert window_accuracy(study, points, prices_in_window(study, points)).error < 2e-3
