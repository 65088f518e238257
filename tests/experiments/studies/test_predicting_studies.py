import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rom
from experiments import compare, run_studies
from experiments.studies import run, spec
from experiments.studies.prediction import COLUMNS
from fom import Market, discretise, parametrise, price
from fom.systems.box import Box
from support import ROOT, refusal

BARRIER, AMERICAN = (
    (Path(spec.__file__).parent / "built_in" / f"{name}.toml").read_text() for name in ("barrier", "american")
)
SMALL = {
    "barrier": BARRIER.replace("steps = 50", "steps = 12\ndegree = 4") + "training = 8\ntesting = 2\nmax_modes = 25\n",
    "american": AMERICAN.replace("48, log_spot = 128", "24, log_spot = 64")
    .replace("steps = 100", "steps = 20\n[rom]\nmax_modes = 6")
    .replace("training = 48", "training = 8\ntesting = 2\nmax_modes = 16"),
}


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items() if item is not None) + "}"
    return json.dumps(value)


@pytest.mark.parametrize(("name", "bound"), [("barrier", 5e-4), ("american", 2e-3)])
def test_a_study_without_a_formula_predicts(name, bound, tmp_path, monkeypatch):
    monkeypatch.setattr(run.study_figures, "draw_all", lambda outcome, folder: None)
    (tmp_path / "s.toml").write_text(SMALL[name])
    ended = []
    (summary,) = run_studies(tmp_path / "s.toml", tmp_path, export=True, finished=ended.append)
    assert ended == [summary] and summary.fom_error < 0.005 and 0 < summary.fom_window_error < bound

    rows = list(csv.DictReader((tmp_path / name / "prediction.csv").read_text().splitlines()))
    assert tuple(rows[0]) == COLUMNS and len({row["method"] for row in rows}) >= 3
    assert min(float(row["window_error"]) for row in rows) < bound
    assert all(float(row["projection_error"]) <= float(row["l2_error"]) for row in rows)

    settings = json.loads((tmp_path / name / "summary.json").read_text())["settings"]
    (tmp_path / "again.toml").write_text("\n".join(f"{key} = {toml_value(table)}" for key, table in settings.items()))
    (again,) = run_studies(tmp_path / "again.toml", tmp_path / "again")
    assert again.fom_price == pytest.approx(summary.fom_price, rel=1e-9)
    assert again.study.predict == summary.study.predict


def test_a_prediction_has_a_full_model_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(run.study_figures, "draw_all", lambda outcome, folder: None)
    shared = (ROOT / "examples/put_study.toml").read_text() + (
        "[fom]\ndegree = 1\nvariance = [0.0, 0.09]\ncells = { variance = 8, log_spot = 24 }\nsteps = 20\n"
        '[rom]\nmethods = ["pod"]\nmax_modes = 2\n'
        "[predict]\nbox = { sigma = [0.7, 0.9], rate = [0.0, 0.1] }\ntraining = 2\ntesting = 2\nmax_modes = 2\n"
    )
    (tmp_path / "shared.toml").write_text(shared)
    (tmp_path / "own.toml").write_text(shared + '[predict.fom]\nelements = "tensor"\nsteps = 5')
    with pytest.warns(UserWarning) as caught:
        (poor,) = run_studies(tmp_path / "shared.toml", tmp_path)
    assert f"up to {poor.fom_window_error:.1e} of the strike" in str(caught[-1].message)
    with pytest.warns(UserWarning) as caught:
        (summary,) = run_studies(tmp_path / "own.toml", tmp_path)
    assert not [warning for warning in caught if "[predict.fom]" in str(warning.message)]

    study, box = summary.study.predicting, summary.study.predict.box
    full = parametrise(study.option, study.model, study.market, box, study.elements)
    spots, variances = study.window()
    misses = []
    for point in Box(box).draw(2, seed=0):
        model, market = replace(study.model, v0=variances, sigma=point["sigma"]), Market(spots, point["rate"])
        prices = full.probe(spots, variances) @ full.system.at(**point).solve(study.times)[:, -1]
        misses.append(prices - price(study.option, model, market, "cos").value.ravel())
    content = json.loads((tmp_path / "put" / "summary.json").read_text())
    assert content["fom_window_error"] == pytest.approx(np.abs(misses).max() / 100, rel=1e-3)
    assert content["fom_window_error"] < 1e-3 and content["steps"] == 20
    report = (tmp_path / "report.md").read_text()
    assert f"{content['fom_window_error']:.1e} of the strike" in report
    assert f"{summary.fom_accuracy.error:.1e} of the strike" in report

    tables = content["settings"]
    (tmp_path / "again.toml").write_text("\n".join(f"{key} = {toml_value(table)}" for key, table in tables.items()))
    assert spec.read_study(tmp_path / "again.toml") == summary.study


def test_the_replay_of_the_call_has_no_false_plateau():
    study = spec.read_study("call")
    full = discretise(study.option, study.model, study.market, study.elements)
    output = full.probe(study.market.spot, study.model.v0)
    found = compare(full.system, study.times, reducers=["dmd-galerkin", "dmd-optimised"], max_modes=20, output=output)
    rows = {(row["method"], row["modes"]): row for row in found.rows}
    assert rows["dmd-galerkin", 20]["price_error"] < 1e-8
    assert rows["dmd-optimised", 12]["frobenius_error"] < 1e-7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BARRIER.replace("kappa = [", "kapa = ["), "Did you mean 'kappa'?"),
        (BARRIER.replace("[-0.9, -0.5]", "[-1.5, -0.5]"), "rho"),
        (BARRIER.replace("[1.5, 3.5]", "[3.5, 1.5]"), "kappa"),
        (BARRIER.split("box =")[0] + "box = {}", "box"),
        (BARRIER + "training = 0", "training is 0"),
        (BARRIER + "training = 4000\ntesting = 4000", "memory"),
        (BARRIER + 'methods = ["pod-complementarity"]', "needs an equation with a floor"),
        (BARRIER.replace("lower_barrier = 0.8", "lower_barrier = 1.1"), "nothing is left to solve"),
        (BARRIER + "[predict.fom]\nstep = 5", "predict.fom.step is not a known key. Did you mean 'steps'?"),
        (BARRIER + "[predict.fom]\nsteps = 1", "[predict.fom] steps is 1"),
        (BARRIER + "training = 4000\n[predict.fom]", "[predict.fom] cells and steps give"),
        (AMERICAN + "[predict.fom]\ndegree = 2", "[predict.fom] degree is given"),
        (AMERICAN + 'methods = ["pod"]', "needs a linear system"),
        (AMERICAN + '[rom]\nmethods = ["pod"]', "early exercise has none"),
        (AMERICAN.replace("steps = 100", "degree = 2"), "degree is given"),
        (AMERICAN.replace('exercise = "american"', 'exercise = "bermudan"'), "exercise is 'bermudan'"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_prediction_gets_one_message_before_any_work(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    found = refusal("compare", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert "bad.toml" in found and message in found
    assert not (tmp_path / "out").exists()


def test_a_predictor_of_ones_own_reaches_the_tables(tmp_path, monkeypatch):
    def plain(training):
        modes = np.linalg.svd(np.hstack(training.snapshots), full_matrices=False).U

        def build(rank):
            small = rom.project(training.system, modes[:, :rank])
            return lambda **parameters: rom.ReducedModel(modes[:, :rank], small.at(**parameters).solve)

        return build

    monkeypatch.setattr(run.study_figures, "draw_all", lambda outcome, folder: None)
    quick = BARRIER.split("[rom]")[0].replace("steps = 50", "steps = 12\ndegree = 3")
    small = quick + '[rom]\nmethods = ["pod"]\n[predict]\nbox = { kappa = [1.5, 3.5] }\ntraining = 3\nmax_modes = 3'
    (tmp_path / "study.toml").write_text(small)
    (summary,) = run_studies(tmp_path / "study.toml", tmp_path, predictors={"plain_svd": plain})
    assert [row["modes"] for row in summary.prediction.measured()["plain_svd"]] == [1, 2, 3]
    assert r"plain\_svd" in (tmp_path / summary.study.name / "prediction.tex").read_text()
    with pytest.raises(ValueError, match="no study has a"):
        run_studies(ROOT / "examples" / "put_study.toml", tmp_path, predictors={"plain_svd": plain})
