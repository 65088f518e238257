import numpy as np
import pytest
from scipy import sparse

import rom

FITS = {
    "pod": lambda snapshots, rank: rom.fit_pod(snapshots, rank=rank),
    "exact": lambda snapshots, rank: rom.fit_dmd(snapshots, np.arange(snapshots.shape[1]), rank),
    "chen": lambda snapshots, rank: rom.fit_dmd(snapshots, np.arange(snapshots.shape[1]), rank, "chen"),
    "optimised": lambda snapshots, rank: rom.fit_dmd(snapshots, np.arange(snapshots.shape[1]), rank, "optimised"),
}


def four_modes(rows, columns, weakest=1.0):
    """Two travelling waves, the second `weakest` times as strong as the first."""
    x = np.linspace(0, 2 * np.pi, rows, endpoint=False)[:, None]
    t = np.linspace(0, 10, columns)
    return np.cos(x - 2 * t) + weakest * np.cos(2 * x - 3.3 * t)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("shape", [(7, 20), (3000, 40), (9, 600)])
@pytest.mark.parametrize(
    ("dtype", "weakest"), [(np.float16, 3e-3), (np.float32, 3e-6), (np.complex64, 3e-6), (np.float64, 1e-6)]
)
def test_the_noise_floor_follows_the_precision_and_keeps_weak_modes(fit, shape, dtype, weakest):
    with pytest.warns(rom.RankWarning, match="only 4 modes"):
        assert FITS[fit](four_modes(*shape, weakest).astype(dtype), 6).rank == 4


def test_half_precision_near_its_underflow_has_no_noise_modes():
    assert rom.fit_pod((2e-6 * four_modes(50, 40)).astype(np.float16)).rank == 4


@pytest.mark.parametrize("fit", FITS)
def test_a_rank_warning_points_at_the_callers_line(fit):
    with pytest.warns(rom.RankWarning) as caught:
        FITS[fit](four_modes(9, 30), 5).truncated(5)
    assert [warning.filename for warning in caught] == [__file__, __file__]


@pytest.mark.parametrize("fit", FITS)
def test_unusable_snapshots_are_refused(fit):
    snapshots = four_modes(9, 30)
    with pytest.raises(ValueError, match="dense array"):
        FITS[fit](sparse.csr_array(snapshots), 2)
    snapshots[4, 7] = np.nan
    with pytest.raises(ValueError, match=r"snapshots\[4, 7\] is nan"):
        FITS[fit](snapshots, 2)
