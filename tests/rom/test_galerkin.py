import numpy as np
import pytest

import rom


def test_galerkin_on_all_modes_repeats_the_full_model(heston_run):
    system, snapshots = heston_run.system, heston_run.snapshots
    basis = rom.fit_pod(snapshots, inner_product=system.mass)
    rebuilt = basis.modes @ rom.project(system, basis).solve(heston_run.times)
    assert np.linalg.norm(rebuilt - snapshots) < 1e-10 * np.linalg.norm(snapshots)


def test_complex_modes_are_refused(heston_run):
    with pytest.raises(ValueError, match=r"basis is complex.*real_form"):
        rom.project(heston_run.system, rom.fit_pod(1j * heston_run.snapshots, rank=2))
