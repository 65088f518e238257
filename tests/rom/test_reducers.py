import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import rom
from fom import Call, FiniteElements, Heston, Market, Option, discretise

TIMES = 0.02 * np.arange(1, 51)


@pytest.fixture(scope="module")
def heston():
    problem = Option(Call(1), 1.0), Heston(0.1, 2.5, 0.06, 0.4, -0.9), Market(1, 0.02)
    system = discretise(*problem, FiniteElements(degree=1, cells=(8, 24))).system
    return system, system.solve(TIMES)


def waves(times):
    """A decaying oscillation and a slow growth: three modes with known rates."""
    x = np.linspace(0, 1, 30)[:, None]
    return np.exp(-times) * np.cos(9 * times + 4 * x) + 0.1 * np.exp(0.5 * times) * x**2


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(1, 12), st.floats(1e-6, 0.9))
def test_pod_is_orthonormal_and_the_smallest_that_meets_its_tolerance(seed, dofs, columns, rtol):
    rng = np.random.default_rng(seed)
    snapshots, weights = (
        rng.normal(size=(dofs, columns)) * 0.3 ** np.arange(columns),
        10 ** rng.uniform(-4, 0, dofs),
    )
    mass = sparse.diags_array(weights)
    modes = rom.fit_pod(snapshots, inner_product=mass, rtol=rtol).modes

    def lost(modes):
        rest = snapshots - modes @ (modes.T @ (mass @ snapshots))
        return np.sqrt(weights @ (rest**2).sum(axis=1) / (weights @ (snapshots**2).sum(axis=1)))

    assert modes.T @ (mass @ modes) == pytest.approx(np.eye(modes.shape[1]), abs=1e-10)
    assert lost(modes) <= rtol < lost(modes[:, :-1])


def test_pod_agrees_with_pymor(heston):
    from pymor.algorithms.pod import pod
    from pymor.operators.numpy import NumpyMatrixOperator

    system, snapshots = heston
    product = NumpyMatrixOperator(system.mass)
    modes, values = pod(product.source.from_numpy(snapshots), product=product, modes=8, rtol=1e-14, method="qr_svd")
    basis = rom.fit_pod(snapshots, inner_product=system.mass, rank=8)
    assert basis.singular_values[:8] == pytest.approx(values, rel=1e-7)
    assert np.abs(basis.modes.T @ (system.mass @ modes.to_numpy())) == pytest.approx(np.eye(8), abs=1e-6)


def test_galerkin_on_all_modes_repeats_the_full_model(heston):
    system, snapshots = heston
    basis = rom.fit_pod(snapshots, inner_product=system.mass)
    rebuilt = basis.modes @ rom.project(system, basis).solve(TIMES)
    assert np.linalg.norm(rebuilt - snapshots) < 1e-10 * np.linalg.norm(snapshots)


@pytest.mark.parametrize("amplitudes", ["all", "first"])
@pytest.mark.parametrize("variant", ["exact", "chen"])
def test_dmd_finds_known_rates_and_forecasts(variant, amplitudes):
    modes = rom.fit_dmd(waves(TIMES), TIMES, rank=3, variant=variant, amplitudes=amplitudes)
    later = np.array([0.0, 0.333, 2.5])
    assert sorted(modes.rates, key=np.imag) == pytest.approx([-1 - 9j, 0.5, -1 + 9j])
    assert modes.evaluate(later) == pytest.approx(waves(later), abs=1e-8)
    real, coefficients = modes.real_form()
    assert real @ coefficients(later) == pytest.approx(waves(later), abs=1e-8)


@pytest.mark.filterwarnings("ignore:Input data condition number")
@pytest.mark.parametrize("variant", ["exact", "chen"])
def test_dmd_agrees_with_pydmd_on_the_full_snapshots(heston, variant):
    from pydmd import DMD

    _, snapshots = heston
    peer = DMD(svd_rank=5, exact=True, opt=True).fit(snapshots)
    modes = rom.fit_dmd(snapshots, TIMES, rank=np.int64(5), variant=variant)
    assert np.sort_complex(modes.eigenvalues) == pytest.approx(np.sort_complex(peer.eigs), abs=1e-5)
    assert np.linalg.norm(modes.evaluate(TIMES) - peer.reconstructed_data) < 1e-7 * np.linalg.norm(snapshots)


def test_ranking_keeps_conjugate_pairs_together():
    modes = rom.fit_dmd(waves(TIMES), TIMES, rank=3)
    assert modes.ranked("rate").truncated(1).rates == pytest.approx([0.5])
    assert modes.ranked("amplitude").truncated(1).rates.real == pytest.approx([-1, -1])


@pytest.mark.parametrize(
    "fit",
    [
        lambda s: rom.fit_pod(s, rank=10),
        lambda s: rom.fit_dmd(s, TIMES, rank=10),
        lambda s: rom.fit_dmd(s, TIMES, rank=10, variant="chen"),
    ],
)
def test_noise_modes_and_nan_are_never_silent(fit):
    snapshots = waves(TIMES)
    with pytest.warns(rom.RankWarning, match="only 3 modes"):
        assert fit(snapshots).rank == 3
    snapshots[4, 7] = np.nan
    with pytest.raises(ValueError, match=r"snapshots\[4, 7\] is nan"):
        fit(snapshots)


def test_dmd_refuses_uneven_times():
    with pytest.raises(ValueError, match="equal steps"):
        rom.fit_dmd(waves(TIMES), TIMES**2, rank=2)
