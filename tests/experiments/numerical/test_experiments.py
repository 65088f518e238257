import re

import pytest

from experiments.numerical import EXPERIMENTS
from support import refusal, run


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_experiment_writes_all_that_its_report_links(tmp_path, name):
    assert run("experiment", name, "--quick", "--out", tmp_path).exit_code == 0
    report = (tmp_path / name / "report.md").read_text(encoding="utf-8")
    links = re.findall(r"\]\((.+?)\)", report)
    assert {link.rpartition(".")[2] for link in links} == {"csv", "png"} and not re.search(r"\bnan\b", report)
    assert all((tmp_path / name / link).stat().st_size for link in links)


def test_experiments_are_listed_and_a_misspelt_one_is_refused():
    assert all(name in run("experiment", "--list").stdout for name in EXPERIMENTS)
    assert "Did you mean 'surrogates'?" in refusal("experiment", "surogates")
