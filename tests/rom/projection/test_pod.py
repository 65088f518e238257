import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import rom
from rom.projection.pod import stream_pod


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


def test_pod_agrees_with_pymor(heston_run):
    from pymor.algorithms.pod import pod
    from pymor.operators.numpy import NumpyMatrixOperator

    system, snapshots = heston_run.system, heston_run.snapshots
    product = NumpyMatrixOperator(system.mass)
    modes, values = pod(product.source.from_numpy(snapshots), product=product, modes=8, rtol=1e-14, method="qr_svd")
    basis = rom.fit_pod(snapshots, inner_product=system.mass, rank=8)
    assert basis.singular_values[:8] == pytest.approx(values, rel=1e-7)
    assert np.abs(basis.modes.T @ (system.mass @ modes.to_numpy())) == pytest.approx(np.eye(8), abs=1e-6)


@pytest.mark.parametrize(("data_phase", "product_phase"), [(1j, 0), (1j, 1j), (0, 1j)])
def test_complex_pod_is_the_svd_in_a_hermitian_inner_product(data_phase, product_phase):
    rng = np.random.default_rng(0)
    snapshots = rng.normal(size=(12, 7)) + data_phase * rng.normal(size=(12, 7))
    root = 6 * np.eye(12) + rng.normal(size=(12, 12)) + product_phase * rng.normal(size=(12, 12))
    left, values, _ = linalg.svd(root @ snapshots, full_matrices=False)
    basis = rom.fit_pod(snapshots, inner_product=root.conj().T @ root)
    assert basis.singular_values == pytest.approx(values)
    assert np.abs(left.conj().T @ root @ basis.modes) == pytest.approx(np.eye(7), abs=1e-10)


def test_an_inner_product_that_weighs_slopes_makes_no_modes_of_rounding():
    x = np.linspace(0, 1, 2002)[1:-1, None]
    snapshots = np.sin(np.pi * x * [1, 2]) @ np.random.default_rng(0).normal(size=(2, 30))
    stiffness = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(2000, 2000))
    assert rom.fit_pod(snapshots.astype(np.float32), inner_product=stiffness).rank == 2


@pytest.mark.parametrize("decay", [0.8, 0.1], ids=["slow", "beyond the Gram matrix"])
def test_a_streamed_pod_misses_hardly_more_than_the_best_modes(decay):
    random = np.random.default_rng(0)
    snapshots = (random.standard_normal((300, 60)) * decay ** np.arange(60)) @ random.standard_normal((60, 400))
    modes = stream_pod(np.hsplit(snapshots, 20), rank=10).modes
    least = np.linalg.norm(np.linalg.svd(snapshots, compute_uv=False)[10:])
    assert np.linalg.norm(snapshots - modes @ (modes.T @ snapshots)) < 1.01 * least


def test_an_inner_product_of_nested_lists_is_refused_for_its_type_and_not_its_shape():
    with pytest.raises(ValueError, match="inner_product is a list, but it must be a numpy array"):
        rom.fit_pod(np.eye(2), inner_product=[[1.0, 0.0], [0.0, 1.0]])
