import pytest

from rom.running.sealed import what_is_lacking


@pytest.mark.parametrize("missing", ["rom", "rom.running", "rom.running.sealed"])
def test_a_process_without_the_package_is_said_to_lack_the_release(missing):
    assert what_is_lacking(ModuleNotFoundError(name=missing)) == "it has another, or none"


def test_another_missing_library_is_named():
    assert "numba" in what_is_lacking(ModuleNotFoundError("No module named 'numba'", name="numba"))
