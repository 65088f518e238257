import pytest

from experiments.benchmarks import BENCHMARKS
from experiments.timing import alternate
from support import refusal, run


@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmark_runs(name):
    result = run("bench", name, "--quick")
    assert result.exit_code == 0
    assert "seconds" in result.stdout.split(f"{name}: ")[1]


def test_contenders_take_turns_after_a_warm_up():
    calls = []
    alternate({name: lambda name=name: calls.append(name) for name in "ab"}, rounds=2)
    assert "".join(name for name, before in zip(calls, ["", *calls]) if name != before) == "ababab"


def test_an_unknown_benchmark_is_refused():
    assert "Did you mean 'pod'?" in refusal("bench", "pods")
