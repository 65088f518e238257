import errno
import os
import sys
import types

import numba
import pytest
from numba.core import caching, serialize

from fom.support.compiled import compiled

FACTOR = 1234567.0


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Compiles a function of a file in `tmp_path` as a new process would: knowing only the cache."""
    source = tmp_path / "loop.py"
    source.write_text(f"def scaled(x):\n    return {FACTOR} * x\n")

    def load():
        module = types.ModuleType("loop")
        monkeypatch.setitem(sys.modules, "loop", module)
        monkeypatch.delitem(sys.modules, "fom.support.compile_cache", raising=False)
        exec(compile(source.read_text(), source, "exec"), vars(module))
        return compiled(module.scaled)

    monkeypatch.setattr(numba.config, "CACHE_DIR", "")  # so that the cache lies beside the source
    return load


def hits(function):
    return function.stats.cache_hits.total()


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:100], flip_a_bit])
def test_a_damaged_cache_is_passed_over_and_mended(fresh, tmp_path, damage):
    fresh()(2.0)
    (cached,) = tmp_path.rglob("*.nb?")
    cached.write_bytes(damage(cached.read_bytes()))
    after_damage, after_mending = fresh(), fresh()
    assert (after_damage(2.0), hits(after_damage)) == (2 * FACTOR, 0)
    assert (after_mending(2.0), hits(after_mending)) == (2 * FACTOR, 1)


def test_a_full_disk_neither_stops_the_work_nor_revives_older_code(fresh, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    fresh()(2.0)
    (tmp_path / "loop.py").write_text("def scaled(x):\n    return 3.0 * x\n")
    monkeypatch.setattr(os, "fsync", full)
    assert [fresh()(2.0), fresh()(2.0)] == [6.0, 6.0]
    assert not list(tmp_path.rglob("*.partial"))


def test_stray_files_beside_the_source_cost_not_even_the_cache(fresh, tmp_path):
    fresh()(2.0)
    (tmp_path / ".#loop.py").symlink_to("someone@somewhere.1234")
    (tmp_path / "gone.py").symlink_to("nowhere")
    (tmp_path / "circle.py").symlink_to("circle.py")
    (tmp_path / "folder.py").mkdir()
    function = fresh()
    assert (function(2.0), hits(function)) == (2 * FACTOR, 1)


def renaming(name):
    class Renamed(caching.FunctionCache):
        def __init__(self, function):
            super().__init__(function)
            vars(self)[f"{name}_moved"] = vars(self).pop(name)

    return lambda patch: patch.setattr(caching, "FunctionCache", Renamed)


@pytest.mark.parametrize(
    "move",
    [
        lambda patch: patch.delattr(caching, "FunctionCache"),
        lambda patch: patch.delattr(serialize, "dumps"),
        lambda patch: patch.delattr(caching.Cache, "_index_key"),
        renaming("_impl"),
        renaming("_cache_file"),
    ],
)
def test_a_private_name_of_numba_that_moves_costs_only_the_cache(fresh, tmp_path, monkeypatch, move):
    move(monkeypatch)
    assert fresh()(2.0) == 2 * FACTOR
    assert not list(tmp_path.rglob("*.nb?"))
