import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from experiments.report.figures import look
from experiments.studies.accuracy import Accuracy
from experiments.studies.comparison import choose_reducers
from experiments.studies.published import plotted_rows, published
from experiments.studies.report import study_figures, study_findings, study_latex, study_report
from experiments.studies.report.study_fields import contract_view
from experiments.studies.solving import replay_study, with_prediction
from experiments.studies.spec import read_study
from rom.predictors import METHODS
from rom.reducers import built_in
from support import ROOT

SMALL = """
[fom]
cells = { variance = 8, log_spot = 20 }
steps = 40
[rom]
max_modes = 4
[predict]
box = { sigma = [0.7, 0.9] }
training = 3
testing = 2
max_modes = 4
methods = ["pod", "pod-regression"]
"""
AWKWARD = "[my] σ_é <50%> & $a^b$ with a label that goes on"


def quietly(stage):
    pass


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "small.toml"
    path.write_text((ROOT / "examples/put_study.toml").read_text() + SMALL)
    study = read_study(path)
    found = replay_study(study, choose_reducers(None) | {AWKWARD: built_in()["pod"]}, quietly)
    return replace(found, summary=with_prediction(found.summary, {}, quietly))


def test_the_report_opens_with_the_most_accurate_prediction(outcome):
    summary = outcome.summary
    best = sorted(summary.prediction.rows, key=lambda row: row["window_error"])[0]
    report = study_report.markdown([summary])
    opening = report.split("\n## ")[0]
    assert f"| put | prediction | {best['method']} | {best['modes']} | {best['window_error']:.1e} |" in opening
    assert report.index("### Prediction") < report.index("### Replay") and "Beside the paper" not in report
    assert "replay the run" in " ".join(study_findings.sentences([replace(summary, prediction=None)]))


def test_each_error_stands_beside_that_of_its_own_full_model(outcome):
    summary = outcome.summary
    summary = replace(summary, predicting_accuracy=Accuracy(0.19, 1e-9))
    opening, prediction, replay = study_report.markdown([summary]).split("\n### ")[:3]
    of_the_replay = f"{summary.fom_accuracy.error:.1e}"
    assert "| 1.9e-01 |" in opening and "1.9e-01" in prediction and of_the_replay in replay
    assert "%" not in opening + prediction  # the share at the spot holds only for the study's own parameters
    assert r"1.9{\cdot}10^{-1}" in study_latex.prediction_table(summary)
    assert of_the_replay in " ".join(
        study_findings.sentences([replace(summary, study=replace(summary.study, predict=None), prediction=None)])
    )


@pytest.mark.parametrize(("ratio", "is_close"), [(1.5, True), (3, False)])
def test_a_close_second_is_named(outcome, ratio, is_close):
    best = outcome.summary.prediction.best()
    rows = [best, best | {"method": "rival", "window_error": ratio * best["window_error"]}]
    summary = replace(outcome.summary, prediction=outcome.summary.prediction._replace(rows=rows))
    assert ("rival for put" in " ".join(study_findings.sentences([summary]))) == is_close


def test_the_worst_relative_error_is_that_of_the_model_itself(outcome):
    run, row = outcome.comparison.run, outcome.summary.measured()["dmd-exact"][-1]
    prices = run.output @ outcome.comparison.largest["dmd-exact"].states(run.times)
    expected = np.abs(prices / (run.output @ run.snapshots) - 1).max()
    assert outcome.summary.worst_relative_error(row) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["call", "butterfly", "digital"])
def test_a_study_is_the_papers_by_its_full_model_and_not_its_name(name):
    study = read_study(name)
    assert published(replace(study, name="mine", predict=None)) is not None
    assert published(replace(study, model=replace(study.model, kappa=2.6))) is None
    assert published(replace(study, elements=replace(study.elements, cells=(24, 48)))) is None
    assert published(replace(study, steps=study.steps + 1)) is None


def test_the_papers_figures_stand_beside_ours_and_a_cap_is_named(outcome):
    summary = replace(outcome.summary, study=read_study("call"), prediction=None)
    assert [row["modes"] for row in plotted_rows(summary)] == [4, 4, 4]
    report = study_report.markdown([summary])
    assert "19.1 s in the paper" in report and "137 to 577" in report and "**stops at 4**" in report


def test_the_surface_holds_the_kinks_and_the_barrier():
    spots = contract_view(read_study("butterfly"), (5, 5)).spots
    assert spots[0] < 0.1 and spots[-1] > 0.9
    assert contract_view(read_study("barrier"), (5, 5)).spots[0] == 0.8


def test_no_two_built_in_methods_of_a_figure_share_a_colour():
    for methods in (built_in(), METHODS):
        assert len({look(method)["color"] for method in [*methods, "mine"]}) == len(methods) + 1


def test_a_study_with_no_model_and_no_variance_still_gets_its_figures(outcome, tmp_path):
    summary = outcome.summary

    def failed(rows):
        return [dict.fromkeys(rows[0]) | {"method": "none", "modes": 1, "status": "no model at this rank"}]

    summary = replace(
        summary,
        study=replace(summary.study, model=replace(summary.study.model, v0=0.0)),
        rows=failed(summary.rows),
        price_errors=[None],
        prediction=summary.prediction._replace(rows=failed(summary.prediction.rows)),
    )
    study_figures.draw_all(
        replace(outcome, summary=summary, comparison=replace(outcome.comparison, largest={})), tmp_path
    )
    report = study_report.markdown([summary])
    linked = set(re.findall(r"\(put/(\w+\.(?:png|pdf))\)", report))
    assert linked == {path.name for path in tmp_path.iterdir()}
    assert "No method gave a model that predicts put" in report


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_the_tables_compile_and_fit_the_page(outcome, tmp_path):
    summary = replace(outcome.summary, study=replace(outcome.summary.study, name=AWKWARD))
    tables = study_latex.replay_table(summary) + study_latex.prediction_table(summary)
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + f"\n{tables}" + r"\end{document}"
    (tmp_path / "page.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "page.tex"], cwd=tmp_path, capture_output=True, errors="replace"
    )
    if "booktabs.sty' not found" in done.stdout:
        pytest.skip("booktabs is not installed")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout and "too large" not in done.stdout
