from dataclasses import replace

import numpy as np
import pytest

import rom
from fom import American, Heston, Market, Option, Put, price

BOX = {"kappa": (1.5, 3), "theta": (0.04, 0.08), "sigma": (0.3, 0.6), "rho": (-0.7, -0.4), "v0": (0.03, 0.09)}
BOX |= {"rate": (0.03, 0.06), "dividend": (0.0, 0.02), "maturity": (0.4, 1.2)}


def test_dmd_learns_early_exercise_from_the_solves_that_pod_kernel_kept(tmp_path):
    kept = tmp_path / "solves"
    first = rom.Spec(contract="american-put", box=BOX, target=1e-2, samples=16, validation_draws=4)
    rom.train(replace(first, options={"modes": 4}), tmp_path / "first.npz", workers=1, solves=kept)
    before = set(kept.iterdir())

    second = replace(first, reducer="dmd", samples=20, options={"modes": 12})
    model = rom.train(second, tmp_path / "second.npz", workers=1, solves=kept)
    assert len(set(kept.iterdir()) - before) == second.samples - first.samples

    option = Option(Put(np.array([90.0, 100.0, 115.0])), 0.8, American())
    inputs = option, Heston(0.05, 2.0, 0.05, 0.5, -0.6), Market(100.0, 0.04, 0.01)
    assert model.price(*inputs).value == pytest.approx(price(*inputs, tol=1e-4).value, abs=0.05)
