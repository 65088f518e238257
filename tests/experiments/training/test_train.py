import csv
import io

import pytest

import rom
from experiments.training.specs import BUILT_IN, read_spec
from support import ROOT, refusal, run

SPEC = 'contract = "european"\nsamples = 8\nvalidation_draws = 4\ntarget = {}\n[options]\nmodes = 20\nbases = 1\n'


@pytest.mark.parametrize(("target", "verdict", "code"), [(1e-2, "met", 0), (6e-4, "missed", 1)])
def test_training_reports_and_stores_its_errors(tmp_path, target, verdict, code):
    (tmp_path / "spec.toml").write_text(SPEC.format(target).replace("20", "6" if code else "20"))
    result = run("train", tmp_path / "spec.toml", "--out", tmp_path / "model.npz", "--workers=1")
    assert result.exit_code == code and f", {verdict}." in result.stdout
    assert f"{rom.load(tmp_path / 'model.npz').validation['price']['rms']:.1e}" in result.stdout


def test_solves_stay_in_the_folder_that_is_named(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.format(1e-2))
    command = "train", tmp_path / "spec.toml", "--out", tmp_path / "model.npz", "--workers=1", "--solves"
    assert "which is a file" in refusal(*command, tmp_path / "spec.toml")
    assert "solves and out are both" in refusal(*command, tmp_path / "model.npz")
    assert run(*command, tmp_path / "kept").exit_code == 0
    assert len(list((tmp_path / "kept").glob("*.npy"))) == 8 + 2 * 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept", "model.npz", "spec.toml"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_specs_are_named_in_the_help(name):
    assert read_spec(name).target < 1e-4
    assert name in "".join(run("train", "--help").stdout.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('contract = "american-put"\nreducer = "pod-galerkin"', "cannot learn american-put"),
        ('contract = "european"\nsample = 8', "Did you mean 'samples'"),
        ('contract = "european"\n[options]\nmode = 8', "Did you mean 'modes'"),
        ('contract = "european"\n[box]\nkapa = [1, 2]', "Did you mean 'kappa'"),
        ('contract = "european"\n[box]\nrho = [-2, 0]', "a correlation lies"),
        ('contract = "down-and-out-call"\n[box]\nbarrier = [80, 90]', "it is over the strike"),
        ('contract = "european"\nsamples = 1000000000', "from 8 to 65,536"),
    ],
)
def test_a_bad_spec_is_refused_before_any_work(tmp_path, text, message):
    (tmp_path / "spec.toml").write_text(text)
    assert message in refusal("train", tmp_path / "spec.toml", "--out", tmp_path / "model.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["spec.toml"]


def test_price_falls_back_to_the_full_model_row_by_row(tmp_path):
    body = "call,2,85\ncall,9,85\nput,2,85\ncall,-1,85\ncall,2,\n"
    (tmp_path / "book.csv").write_text("payoff,kappa,lower_barrier\n" + body)
    numbers = {"spot": 100, "strike": 100, "maturity": 1, "rate": 0.04, "v0": 0.05, "theta": 0.05, "sigma": 0.5}
    flags = [f"--{name}={value}" for name, value in numbers.items()] + ["--rho=-0.6", "--format=csv"]

    def methods(*more):
        result = run(
            "price",
            tmp_path / "book.csv",
            "--surrogate",
            ROOT / "tests/rom/options/trained/format-1.npz",
            *flags,
            *more,
        )
        return [row["method"] for row in csv.DictReader(io.StringIO(result.stdout))]

    assert methods() == ["pod-galerkin", "fem", "fem", "", "fourier"]
    assert methods("--tol=1e-6")[0] == "fem"
