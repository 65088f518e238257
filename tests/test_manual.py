"""Every example and every snippet in the README and docs runs, with long commands cut down to small sizes."""

import ast
import re
import runpy
import shlex
import shutil
import tomllib
from dataclasses import replace

import pytest

import experiments
import fom
import rom
from experiments.studies import run as studies
from experiments.studies.spec import read_study
from experiments.training import specs
from support import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SETUP = ("make ", "python3 -m venv", "pip install", "pytest")  # .ci/run does these


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    read_spec = specs.read_spec

    def small_study(source):
        study = read_study(source)
        if study.predict is not None:
            study = replace(study, predict=replace(study.predict, training=3, testing=1, max_modes=3))
        if study.elements is not None:
            study = replace(study, elements=replace(study.elements, cells=(8, 32)), steps=20)
        return replace(study, max_modes=3)

    monkeypatch.setattr(
        specs, "read_spec", lambda s: specs.small(read_spec(s)) if s in specs.BUILT_IN else read_spec(s)
    )
    monkeypatch.setattr(studies, "read_study", small_study)
    monkeypatch.setattr(studies.study_figures, "draw_all", lambda outcome, folder: None)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_lead_somewhere(page, checkout):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            exec(code, names)
        if language == "toml":
            (checkout / "snippet.toml").write_text(code)
            (specs.read_spec if "contract" in tomllib.loads(code) else read_study)("snippet.toml")
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if not line.startswith(SETUP):
                program, *arguments = shlex.split(line, comments=True)
                result = run(*arguments, *["--quick"] * (arguments[0] in ("bench", "experiment")))
                assert (program, result.exit_code) == ("heston-rom", 0), result.stderr
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
    for link in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_runs(script, capsys):
    runpy.run_path(script)
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_accurate_study_is_accurate_after_reduction(tmp_path, monkeypatch):
    monkeypatch.setattr(studies.study_figures, "draw_all", lambda outcome, folder: None)
    (summary,) = experiments.run_studies(ROOT / "examples" / "accurate_study.toml", tmp_path)
    assert summary.fom_error < 2e-6
    assert all(min(row["exact_error"] for row in rows) < 1e-5 for rows in summary.by_method().values())


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for package in (fom, rom, experiments) for name in package.__all__ if f"`{name}" not in text] == []


def test_the_experiments_use_only_public_names():
    for path in (ROOT / "experiments" / "numerical").glob("[a-z]*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in ("fom", "rom"):
                assert {alias.name for alias in node.names} <= {*fom.__all__, *rom.__all__} and "." not in node.module
