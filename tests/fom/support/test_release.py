import tomllib

import pytest
from packaging.requirements import Requirement

from fom.support import release
from support import ROOT, run


def test_the_command_reports_the_version_of_the_running_source():
    assert run("--version").stdout == f"heston-rom {release.VERSION}\n"


def test_a_release_is_known_by_its_source_but_not_by_line_ends_or_stray_files(tmp_path, monkeypatch):
    monkeypatch.setattr(release, "_ROOT", tmp_path)
    identity = release.release.__wrapped__
    source = tmp_path / "rom/inner/__init__.py"
    source.parent.mkdir(parents=True)
    source.write_bytes(b"x = 1\n")
    first = identity()
    source.write_bytes(b"x = 1\r\n")
    source.with_name(".#__init__.py").symlink_to("someone@somewhere.1234")
    assert identity() == first
    source.write_bytes(b"x = 2\n")
    assert identity() != first


@pytest.mark.parametrize(
    ("name", "last", "first_without"), [("numba", "0.62.1", "0.63"), ("llvmlite", "0.45.1", "0.46")]
)
@pytest.mark.parametrize(("system", "machine"), [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64")])
def test_only_an_intel_mac_is_kept_to_the_last_wheels_for_it(name, last, first_without, system, machine):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    platform = {"sys_platform": system, "platform_machine": machine}
    in_force = [each for each in listed if each.name == name and (not each.marker or each.marker.evaluate(platform))]
    allowed = [version for version in (last, first_without) if all(version in each.specifier for each in in_force)]
    assert allowed == ([last] if (system, machine) == ("darwin", "x86_64") else [last, first_without])
