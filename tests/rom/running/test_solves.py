from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from fom import Call, Put
from fom.systems.box import Box
from rom.running import solves
from rom.running.solves import LABEL_FILE, Solver, prepare_folder


class Counting:
    def __init__(self):
        self.count = 0

    def run(self, tasks):
        for task in tasks:
            self.count += 1
            yield task()


@dataclass(frozen=True)
class Mesh:
    cells: int


class Pair(NamedTuple):
    first: int
    second: int


def ones(*arguments, **keywords):
    return np.ones(3)


def squares(count):
    return np.arange(count) ** 2.0


@pytest.fixture
def solver(tmp_path):
    return Solver(tmp_path, Counting(), lambda label, fraction: None)


def different_tasks():
    numbers = [None, 0, 1, 1.0, True, "1", 1 + 2**-52, np.float32(1)]
    arrays = [np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), np.eye(2, k=1), np.eye(2, k=1).T]
    nested = [(1, 2), [1, 2], Pair(1, 2), ((1,), 2), Mesh(1), Mesh(2), Call, Put, squares, partial(squares, 2)]
    tables = [{"a": 1, "b": 2}, {"b": 2, "a": 1}, Box({"a": (0, 1)}), Box({"a": (0, 2)})]
    first_argument = [partial(ones, value, np.zeros(1)) for value in numbers + arrays + nested + tables]
    return [*first_argument, partial(ones, 3), partial(squares, 3), partial(ones, a=3), partial(ones, b=3)]


def test_solves_are_shared_exactly_when_their_content_is_equal(solver):
    for _ in range(2):
        solver(different_tasks(), "solving")
        assert solver.workers.count == len(different_tasks())


def test_another_release_solves_again(solver, monkeypatch):
    solver([partial(squares, 3)], "solving")
    monkeypatch.setattr(solves, "VERSION", "99")
    solver([partial(squares, 3)], "solving")
    assert solver.workers.count == 2


@pytest.mark.parametrize(
    "task", [partial(lambda: 1), partial(ones, object()), partial(ones, np.array([None])), partial(Counting().run)]
)
def test_a_task_whose_content_is_hidden_is_refused(solver, task):
    with pytest.raises(TypeError, match="cannot be known"):
        solver([task], "solving")


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: own[:140] + bytes([own[140] ^ 1]) + own[141:],
        lambda own, other: own[:-40],
        lambda own, other: b"",
        lambda own, other: other,
    ],
    ids=["flipped", "cut", "empty", "swapped"],
)
def test_a_damaged_solve_is_made_again(solver, damage):
    tasks = [partial(squares, 3), partial(squares, 4)]
    own, other = solver(tasks, "solving").paths
    own.write_bytes(damage(own.read_bytes(), other.read_bytes()))
    found = solver(tasks, "solving")
    assert solver.workers.count == 3
    assert [list(result) for result in found] == [[0, 1, 4], [0, 1, 4, 9]]
    assert len(found[1:]) == 1 and list(found[1]) == [0, 1, 4, 9]


def test_a_folder_says_its_format_and_another_is_refused(tmp_path):
    label = tmp_path / LABEL_FILE
    label.write_text('{"form')
    prepare_folder(tmp_path)
    assert '"format": 1' in label.read_text()
    label.write_text('{"format": 2}')
    with pytest.raises(ValueError, match="whose format is 2"):
        prepare_folder(tmp_path)
    with pytest.raises(ValueError, match="which is a file"):
        prepare_folder(label)
