import csv
import json

import numpy as np
import pytest
from scipy import sparse

import rom
from experiments.report.tables import latex_text, markdown_text
from experiments.studies.comparison import STUDY_COLUMNS
from experiments.studies.report.study_figures import FIGURES
from experiments.studies.spec import read_study
from fom import discretise
from rom.reducers import Run, built_in
from support import ROOT, python, refusal, run

STUDY = (ROOT / "examples/put_study.toml").read_text()
SMALL = "[fom]\ncells = { variance = 8, log_spot = 20 }\nsteps = 40\n[rom]\nmax_modes = 4\n"


@pytest.mark.parametrize(
    ("name", "dofs", "exact", "pod_bound", "dmd_bound"),
    [
        ("call", 27648, 0.12983746, 2e-6, 2e-5),
        ("butterfly", 27648, 0.06345576, 1e-4, 2e-4),
        ("digital", 24576, 0.48382650, 1e-5, 6e-4),
    ],
)
def test_built_in_studies_reach_their_accuracy(name, dofs, exact, pod_bound, dmd_bound):
    study = read_study(name)
    full = discretise(study.option, study.model, study.market, study.elements)
    system = full.system.tabulated(study.times)
    snapshots = system.solve(study.times)
    assert system.dofs == dofs
    assert full.probe(study.market.spot, study.model.v0) @ snapshots[:, -1] == pytest.approx(exact, rel=0.015)

    def error(method, rank):
        model = built_in()[method](Run(system, study.times, snapshots))(rank)
        return np.linalg.norm(model.modes @ model.coefficients(study.times) - snapshots) / np.linalg.norm(snapshots)

    assert error("pod", 8) <= pod_bound
    assert max(error("dmd-exact", 8), error("dmd-chen", 8)) <= dmd_bound
    assert error("pod", min(18, rom.fit_pod(snapshots, system.mass).rank)) <= 1e-8


def test_compare_writes_everything(tmp_path):
    name = "put $1_[a]$ & 5%"
    (tmp_path / "s.toml").write_text(STUDY.replace('name = "put"', f'name = "{name}"') + SMALL, encoding="utf-16")
    result = run("compare", tmp_path / "s.toml", "--out", tmp_path, "--export")
    folder = tmp_path / name
    assert result.exit_code == 0 and name in result.stdout
    assert all((folder / f"{figure}.{kind}").stat().st_size > 1000 for figure in FIGURES for kind in ("png", "pdf"))
    rows = list(csv.DictReader((folder / "errors.csv").read_text().splitlines()))
    assert len(rows) == 16 and tuple(rows[0]) == STUDY_COLUMNS
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format"] == 1 and summary["fom_price"] == pytest.approx(summary["reference_price"], rel=0.015)
    report = (tmp_path / "report.md").read_text()
    assert "replay the run" in report and markdown_text(name) == r"put \$1\_\[a\]\$ \& 5%" in report
    assert latex_text(name) == r"put \$1\_[a]\$ \& 5\%" in (folder / "speedup.tex").read_text()

    with np.load(folder / "matrices.npz") as saved, np.load(folder / "bases.npz") as bases:
        mass = sparse.csr_array((saved["mass_data"], saved["mass_indices"], saved["mass_indptr"]))
        assert bases["pod_modes"].T @ (mass @ bases["pod_modes"]) == pytest.approx(np.eye(4), abs=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("kappa", "kapa"), "model.kapa is not a known key. Did you mean 'kappa'?"),
        (STUDY.replace("-0.7", "-1.4"), "rho is -1.4, but a correlation"),
        (STUDY.replace("-0.7", "nan"), "rho is nan"),
        (STUDY.replace("-0.7", '"low"'), "model.rho is 'low'"),
        (STUDY.replace("-0.7", "-0,7"), "line 11"),
        (STUDY.replace("format = 1", "format = 2"), "format is 2"),
        (STUDY.replace('name = "put"', 'name = "../up"'), "name is '../up'"),
        (STUDY + "[fom]\nvariance = [0.1, 0.5]", "v0 is 0.04"),
        (STUDY + "[fom]\nlog_spot = [1, 5]", "spot is 100"),
        (STUDY + "[fom]\ncells = { variance = 9000, log_spot = 9000 }", "memory"),
        (STUDY + "[fom]\nsteps = 5000\ncells = { variance = 200, log_spot = 200 }", "memory"),
        (STUDY + "[fom]\ncells = { varianse = 9, log_spot = 9 }", "Did you mean 'variance'?"),
        (STUDY + '[fom]\nboundaries = "published"', "Use 'natural' for a put"),
        (STUDY + '[rom]\nmethods = ["dmd-exat"]', "Did you mean 'dmd-exact'?"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_study_gets_one_message_before_any_work(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    found = refusal("compare", "call", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert "bad.toml" in found and message in found
    assert not (tmp_path / "out").exists()


def test_an_unusable_folder_or_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot be written" in refusal("compare", "--out", tmp_path / "file" / "below")
    assert "cannot be read" in refusal("compare", tmp_path / "absent.toml")
    assert "Two studies" in refusal("compare", "call", "call", "--out", tmp_path)


def test_the_command_line_loads_no_heavy_library():
    loaded = python("-c", "import sys, fom, rom, experiments.cli.commands; print(*sys.modules)").split()
    assert not {"numba", "pydmd", "pandas", "matplotlib", "scipy", "sklearn"} & set(loaded)


def test_a_reducer_of_ones_own_runs_on_a_problem_that_is_not_heston():
    errors = {
        line.split()[0]: float(line.split()[2][:-1]) for line in python(ROOT / "examples/own_reducer.py").splitlines()
    }
    assert errors["pod"] < 1e-4 < errors["sines"] < 0.1
