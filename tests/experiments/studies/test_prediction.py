from dataclasses import replace

import numpy as np
import pytest

import rom
from experiments import predict
from experiments.studies.prediction import COLUMNS
from heat import BOX, TIMES, matrices, norms, rod


def last_rows(prediction):
    return {row["method"]: row for row in prediction.rows}


def test_every_built_in_method_predicts():
    methods = ["pod", "pod-greedy", "pod-regression", "dmd", "krylov"]
    found = predict(rod(heated=True), TIMES, reducers=methods, training=32, testing=3, max_modes=18)
    assert all(tuple(row) == COLUMNS for row in found.rows)
    assert not {*map(str, found.test_parameters)} & {*map(str, found.training.parameters)}
    rows = last_rows(found)
    assert {row["modes"] for row in rows.values()} == {18}
    assert max(rows[name]["l2_error"] for name in ("pod", "pod-greedy")) < 1e-4
    assert max(rows[name]["l2_error"] for name in ("pod-regression", "dmd")) < 2e-2
    assert rows["krylov"]["worst_price_error"] < 1e-5


def sines(training):
    x, *_ = matrices(training.system.dofs)

    def build(rank):
        if rank == 2:
            raise RuntimeError("not two")
        if rank > 7:
            return None
        modes = np.sin(np.pi * np.outer(x, np.arange(1, rank + 1))) * np.geomspace(1, 1e-4, rank)
        small = rom.project(training.system, modes)
        return lambda **parameters: rom.ReducedModel(modes, small.at(**parameters).solve)

    return build


@pytest.mark.parametrize("mass_varies", [False, True])
def test_the_columns_of_a_users_reducer_are_what_a_direct_calculation_gives(mass_varies):
    mass = matrices(50)[1]
    system, window = rod(50, mass=[(lambda p: 1 + p["speed"], mass)] if mass_varies else mass), np.eye(50)[10:20]
    found = predict(system, TIMES, reducers={"sines": sines}, training=2, testing=3, output=window[0], window=window)
    assert [row["modes"] for row in found.rows] == [1, 2, 3, 4, 6, 7]
    assert found.rows[1]["status"] == "RuntimeError: not two" and found.rows[1]["l2_error"] is None

    misses, relative, least = [], [], []
    for point in found.test_parameters:
        full, model = system.at(**point).solve(TIMES), found.largest["sines"](**point)
        modes, size = model.modes, np.linalg.norm(norms(full, mass))
        misses.append(modes @ model.coefficients(TIMES) - full)
        nearest = modes @ np.linalg.solve(modes.T @ (mass @ modes), modes.T @ (mass @ full))
        relative.append(np.linalg.norm(norms(misses[-1], mass)) / size)
        least.append(np.linalg.norm(norms(nearest - full, mass)) / size)
    row, misses = found.rows[-1], np.array(misses)
    expected = {
        "window_error": np.abs(misses[:, 10:20, -1]).max(),
        "window_rms": np.sqrt(np.mean(misses[:, 10:20, -1] ** 2)),
        "worst_price_error": np.abs(misses[:, 10]).max(),
        "l2_error": max(relative),
        "projection_error": max(least),
        "speedup": found.fom_seconds / row["online_seconds"],
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("integrator", "early"), [("backward-euler", 0), ("exponential", 5)])
def test_a_users_plain_pod_of_the_solves_is_the_built_in_one(integrator, early):
    def plain(training):
        modes = rom.fit_pod(np.hstack(training.solves), inner_product=training.product).modes

        def build(rank):
            small = rom.project(training.system, modes[:, :rank])
            return lambda **parameters: rom.ReducedModel(modes[:, :rank], small.at(**parameters).solve)

        return build

    system = replace(rod(50), integrator=integrator)
    found = predict(system, TIMES, reducers={"pod": "pod", "plain": plain}, training=4, testing=2, max_modes=6)
    assert found.training.solves[0].shape[1] == early + len(TIMES) == early + found.training.snapshots[0].shape[1]
    built_in, mine = ([row["l2_error"] for row in found.rows if row["method"] == name] for name in ("pod", "plain"))
    assert mine == pytest.approx(built_in, rel=1e-4)


def front(diffusion, speed):
    """A solution of no linear system."""
    x = np.linspace(0, 1, 40)[:, None]
    return np.tanh((x - 0.1 * speed * TIMES) / (1 + diffusion))


def test_a_function_of_the_parameters_serves_where_there_is_no_system():
    rows = last_rows(predict(front, TIMES, box=BOX, training=24, testing=3, max_modes=6))
    assert list(rows) == ["pod-regression", "dmd"] and all(row["window_error"] < 1e-3 for row in rows.values())
    with pytest.raises(ValueError, match="'pod', which needs a linear system"):
        predict(front, TIMES, box=BOX, reducers=["pod"])


def test_workers_give_the_same_errors():
    one, two = (predict(rod(30), TIMES, reducers=["pod"], training=4, max_modes=2, workers=n).rows for n in (1, 2))
    assert [row["l2_error"] for row in one] == pytest.approx([row["l2_error"] for row in two], rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reducers": ["pod-gredy"]}, "Did you mean 'pod-greedy'"),
        ({"training": 0}, "training is 0"),
        ({"window": np.eye(3)}, "30 columns"),
        ({"reducers": {"mine": lambda training: lambda rank: lambda **p: np.ones(3)}}, "mine gave a ndarray"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        predict(rod(30), TIMES, **arguments)
