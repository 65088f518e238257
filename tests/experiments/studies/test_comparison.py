import csv

import numpy as np
import pytest
from scipy import sparse

import rom
from experiments import compare, run_studies
from experiments.studies import comparison
from experiments.studies.comparison import STUDY_COLUMNS, timed_solve
from experiments.studies.report import study_figures
from fom import LinearSystem
from rom.reducers import pod
from support import ROOT

TIMES = 0.01 * np.arange(1, 41)
RATES = np.array([1.0, 5, 20, 60, 150])
# Five modes in eight unknowns.
DECAY = LinearSystem(np.eye(8), np.diag([*RATES, 1, 1, 1]), np.array([1.0] * 5 + [0] * 3))


def spoilt(spoil, ranks):
    """POD, with `spoil` applied to its models of these ranks."""

    def reducer(run):
        build = pod(run)
        return lambda rank: spoil(build(rank)) if rank in ranks else build(rank)

    return reducer


def scaled(factor):
    return lambda model: rom.ReducedModel(model.modes, lambda times: factor * model.coefficients(times))


def broken(_):
    raise RuntimeError("out of\nluck")


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (scaled(np.nan), "not finite"),
        (scaled(1e30), "unstable"),
        (scaled(1e300), "unstable"),
        (scaled(1j), "complex"),
        (broken, "RuntimeError: out of luck"),
        (lambda model: rom.ReducedModel(model.modes, broken), "RuntimeError: out of luck"),
        (lambda model: None, "no model"),
        (lambda model: rom.ReducedModel(model.modes[:, :1], model.coefficients), "no model"),
    ],
)
def test_a_bad_rank_loses_only_its_own_row(spoil, status):
    rows = compare(DECAY, TIMES, reducers={"mine": spoilt(spoil, {2}), "pod": "pod"}, max_modes=8).rows
    assert [row["modes"] for row in rows] == 2 * [1, 2, 3, 4, 5]
    bad = rows.pop(1)
    assert bad["status"].startswith(status)
    assert {name for name, value in bad.items() if value is not None} == {"method", "modes", "status"}
    assert {row["status"] for row in rows} == {"ok"}
    assert rows[3]["frobenius_error"] < 1e-10


def test_misshapen_models_are_refused():
    misshapen = spoilt(lambda model: rom.ReducedModel(model.modes[1:], model.coefficients), {1})
    with pytest.raises(ValueError, match="mine gave shapes"):
        compare(DECAY, TIMES, reducers={"mine": misshapen})


def test_poor_fits_and_ranks_past_the_datas_give_no_warnings():
    def mine(run):
        return lambda rank: rom.ReducedModel(*rom.fit_dmd(run.snapshots, run.times, rank).real_form())

    rows = compare(DECAY, TIMES, reducers={"mine": mine}, max_modes=8).rows
    assert [row["status"] for row in rows] == 5 * ["ok"]
    assert rows[0]["frobenius_error"] > 0.1


@pytest.mark.parametrize("form", [np.ravel, np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_the_output_may_be_any_row_and_the_times_single_precision(form):
    result = compare(DECAY, TIMES.astype(np.float32), output=form(np.eye(8)[1:2]), max_modes=5)
    assert {row["status"] for row in result.rows} == {"ok"}
    prices = [row["price"] for row in result.rows if row["modes"] == 5]
    assert prices == pytest.approx(4 * [(1 + 0.01 * RATES[1]) ** -40])


def test_an_output_of_several_rows_is_refused():
    with pytest.raises(ValueError, match=r"output has shape \(2, 8\)"):
        compare(DECAY, TIMES, output=sparse.csr_array(np.eye(8)[:2]))


@pytest.mark.parametrize("even_ranks_work", [True, False])
def test_a_study_is_written_whatever_ranks_fail(tmp_path, monkeypatch, even_ranks_work):
    drawn = {name: study_figures.FIGURES[name] for name in ("price_error", "error_fields")}
    monkeypatch.setattr(study_figures, "FIGURES", drawn)
    small = '[fom]\ncells = { variance = 8, log_spot = 20 }\nsteps = 40\n[rom]\nmax_modes = 4\nmethods = ["pod"]\n'
    (tmp_path / "s.toml").write_text((ROOT / "examples/put_study.toml").read_text() + small)
    reducers = {
        "pod": spoilt(lambda model: None, {1, 3}) if even_ranks_work else broken,
        "none": lambda run: lambda rank: None,
    }
    (summary,) = run_studies(tmp_path / "s.toml", tmp_path, reducers=reducers)

    rows = list(csv.DictReader((tmp_path / "put/errors.csv").read_text().splitlines()))
    assert tuple(rows[0]) == STUDY_COLUMNS
    good = [False, even_ranks_work, False, even_ranks_work, False]
    assert [row["status"] == "ok" for row in rows] == good
    assert [row["window_error"] != "" for row in rows] == good
    assert [(row["method"], row["modes"]) for row in summary.headline()] == [("pod", 4), ("none", 1)]
    assert "| none | 1 | no model at this rank |" in (tmp_path / "report.md").read_text()
    assert "None" not in (tmp_path / "put/speedup.tex").read_text()
    assert all((tmp_path / "put" / f"{name}.png").exists() for name in drawn)


def test_a_first_solve_that_compiles_is_no_part_of_the_speed_up(monkeypatch):
    seconds = iter([4.0, 0.03])
    monkeypatch.setattr(comparison, "timed", lambda work: (work(), next(seconds)))
    _, readings = timed_solve(lambda: DECAY.solve(TIMES))
    assert readings[0] == 0.03 and 4.0 not in readings
