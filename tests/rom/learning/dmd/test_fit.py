import warnings

import numpy as np
import pytest

import rom

TIMES = 0.02 * np.arange(1, 51)
VARIANTS = ["exact", "chen", "optimised"]
X = np.linspace(0, 1, 30)[:, None]


def waves(times):
    """A decaying oscillation and a slow growth: three modes with known rates."""
    return np.exp(-times) * np.cos(9 * times + 4 * X) + 0.1 * np.exp(0.5 * times) * X**2


def complex_waves(times):
    return np.exp((-1 + 9j) * times + 4j * X) + 0.3 * np.exp((0.5 - 2j) * times) * X**2


def standing_wave(times):
    return np.sin(np.pi * X) * np.cos(20 * times)


def distance(states, snapshots):
    return np.linalg.norm(states - snapshots) / np.linalg.norm(snapshots)


def with_noise(snapshots, share):
    return snapshots + share * snapshots.std() * np.random.default_rng(0).normal(size=snapshots.shape)


@pytest.mark.parametrize("amplitudes", ["all", "first"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_dmd_finds_known_rates_and_forecasts(variant, amplitudes):
    modes = rom.fit_dmd(waves(TIMES), TIMES, rank=3, variant=variant, amplitudes=amplitudes)
    later = np.array([0.0, 0.333, 2.5])
    assert sorted(modes.rates, key=np.imag) == pytest.approx([-1 - 9j, 0.5, -1 + 9j])
    assert modes.evaluate(later) == pytest.approx(waves(later), abs=1e-8)
    real, coefficients = modes.real_form()
    assert real @ coefficients(later) == pytest.approx(waves(later), abs=1e-8)


@pytest.mark.filterwarnings("ignore:Input data condition number")
@pytest.mark.parametrize("variant", ["exact", "chen"])
def test_dmd_agrees_with_pydmd_on_the_full_snapshots(heston_run, variant):
    from pydmd import DMD

    snapshots = heston_run.snapshots
    peer = DMD(svd_rank=5, exact=True, opt=True).fit(snapshots)
    modes = rom.fit_dmd(snapshots, TIMES, rank=np.int64(5), variant=variant)
    assert np.sort_complex(modes.eigenvalues) == pytest.approx(np.sort_complex(peer.eigs), abs=1e-5)
    assert np.linalg.norm(modes.evaluate(TIMES) - peer.reconstructed_data) < 1e-7 * np.linalg.norm(snapshots)


def test_ranking_keeps_conjugate_pairs_together():
    modes = rom.fit_dmd(waves(TIMES), TIMES, rank=3)
    assert modes.ranked("rate").truncated(1).rates == pytest.approx([0.5])
    assert modes.ranked("amplitude").truncated(1).rates.real == pytest.approx([-1, -1])


@pytest.mark.parametrize("delays", [1, 3])
@pytest.mark.parametrize("variant", VARIANTS)
def test_complex_snapshots_give_complex_states_and_no_pairs(variant, delays):
    modes = rom.fit_dmd(complex_waves(TIMES), TIMES, 2, variant, delays=delays).ranked()
    later = np.array([0.0, 0.333, 2.5])
    assert modes.rates == pytest.approx([-1 + 9j, 0.5 - 2j])
    assert modes.evaluate(later) == pytest.approx(complex_waves(later), abs=1e-8)
    assert modes.truncated(1).evaluate(later) == pytest.approx(np.exp((-1 + 9j) * later + 4j * X), abs=1e-8)
    with pytest.raises(ValueError, match="real_form needs real snapshots"):
        modes.real_form()


@pytest.mark.parametrize(("dtype", "accuracy"), [(float, 1e-10), (np.float32, 1e-5), (complex, 1e-10)])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_vanishing_eigenvalue_keeps_its_mode(variant, dtype, accuracy):
    shapes = np.random.default_rng(0).normal(size=(20, 3))
    steps = np.arange(12)
    snapshots = shapes @ np.array([0, 0.7, 0.4])[:, None] ** steps
    modes = rom.fit_dmd(snapshots.astype(dtype), 100 + steps, 3, variant)
    assert np.sort(np.abs(modes.eigenvalues)) == pytest.approx([0, 0.4, 0.7], abs=10 * accuracy)
    assert distance(modes.evaluate(100 + steps), snapshots) < accuracy
    assert np.isfinite(modes.evaluate([0, 99.5, 100])).all()
    with pytest.raises(FloatingPointError, match="times holds -5000"):
        modes.evaluate(-5000)


@pytest.mark.filterwarnings("ignore:Input data condition number")
@pytest.mark.parametrize("variant", ["exact", "chen"])
def test_a_small_eigenvalue_that_does_not_vanish_keeps_its_exact_mode(variant):
    from pydmd import DMD

    rng = np.random.default_rng(0)
    snapshots = rng.normal(size=(20, 3)) @ np.array([1e-3, 0.7, 0.4])[:, None] ** np.arange(12)
    snapshots = with_noise(snapshots, 1e-3)  # which sets exact and projected modes apart
    peer = DMD(svd_rank=3, exact=True).fit(snapshots)
    with warnings.catch_warnings(action="ignore"):  # that mode is mostly noise, so the fit is poor
        modes = rom.fit_dmd(snapshots, np.arange(12), 3, variant)
    ours = modes.modes[:, np.argmin(np.abs(modes.eigenvalues))]
    theirs = peer.modes[:, np.argmin(np.abs(peer.eigs))]
    assert abs(np.vdot(ours, theirs)) == pytest.approx(np.linalg.norm(theirs))


@pytest.mark.parametrize("amplitudes", ["all", "first"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_standing_wave_warns_and_delays_mend_it(variant, amplitudes):
    with pytest.warns(UserWarning, match="does not reproduce.*delays=2") as caught:
        assert rom.fit_dmd(standing_wave(TIMES), TIMES, 1, variant, amplitudes).residual > 0.9
    assert caught[0].filename == __file__
    modes = rom.fit_dmd(standing_wave(TIMES), TIMES, 2, variant, amplitudes, delays=2)
    later = np.array([0.0, 0.333, 1.0, 2.5])
    assert modes.evaluate(later) == pytest.approx(standing_wave(later), abs=1e-8)
    assert np.linalg.norm(modes.modes, axis=0) == pytest.approx([1, 1])


@pytest.mark.parametrize("variant", VARIANTS)
def test_delays_find_the_rates_of_a_single_series(variant):
    series = np.cos(20 * TIMES) + np.exp(-TIMES) * np.sin(45 * TIMES)
    modes = rom.fit_dmd(series[None], TIMES, 4, variant, delays=8)
    assert sorted(modes.rates, key=np.imag) == pytest.approx([-1 - 45j, -20j, 20j, -1 + 45j])


@pytest.mark.parametrize("delays", [1, 4])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_residual_is_the_distance_from_the_snapshots_and_mild_noise_does_not_warn(variant, delays):
    snapshots = with_noise(waves(TIMES), 0.03)
    modes = rom.fit_dmd(snapshots, TIMES, 3, variant, delays=delays)
    for fit in (modes, modes.ranked().truncated(2), modes.ranked("rate").truncated(1)):
        assert fit.residual == pytest.approx(distance(fit.evaluate(TIMES), snapshots))


@pytest.mark.parametrize("start", [0, 0.02, 300])
def test_single_precision_times_count_as_even(start):
    exact = 0.02 * np.arange(2000)
    snapshots = np.cos(9 * exact + 4 * X)
    modes = rom.fit_dmd(snapshots, (start + exact).astype(np.float32), 2)
    assert np.sort(modes.rates.imag) == pytest.approx([-9, 9], rel=2e-6)


def test_bad_times_and_delays_are_refused():
    with pytest.raises(ValueError, match=r'equal steps.*variant="optimised"'):
        rom.fit_dmd(waves(TIMES), TIMES**2, rank=2)
    with pytest.raises(ValueError, match=r"times\[1\] is 0.98"):
        rom.fit_dmd(waves(TIMES), TIMES[::-1], rank=2, variant="optimised")
    with pytest.raises(ValueError, match=r"delays is 50.*from 1 to 49"):
        rom.fit_dmd(waves(TIMES), TIMES, rank=2, delays=50)


UNEVEN = np.sort(np.random.default_rng(1).uniform(0, 1, 60))


@pytest.mark.parametrize(("states", "rank", "delays"), [(waves, 3, 1), (complex_waves, 2, 1), (standing_wave, 2, 2)])
def test_optimised_dmd_takes_uneven_times(states, rank, delays):
    modes = rom.fit_dmd(states(UNEVEN), UNEVEN, rank, "optimised", delays=delays)
    assert modes.evaluate(1.5 * TIMES) == pytest.approx(states(1.5 * TIMES), abs=1e-8)


def test_optimised_dmd_of_noisy_real_data_is_conjugate_and_agrees_with_pydmd(capfd):
    from pydmd import BOPDMD

    snapshots = with_noise(waves(UNEVEN), 0.05)
    modes = rom.fit_dmd(snapshots, UNEVEN, 3, "optimised")
    assert capfd.readouterr() == ("", "")
    with warnings.catch_warnings(action="ignore"):
        peer = BOPDMD(svd_rank=3, init_alpha=np.array([-1 - 9j, 0.5, -1 + 9j])).fit(snapshots, UNEVEN)
    assert sorted(modes.rates, key=np.imag) == pytest.approx(sorted(peer.eigs, key=np.imag), abs=1e-3)
    assert set(modes.rates) == set(modes.rates.conj())
    assert np.abs((modes.modes @ modes.dynamics(TIMES)).imag).max() < 1e-12


def test_optimised_dmd_of_smooth_snapshots_is_nearly_as_good_as_their_svd(heston_run):
    values = np.linalg.svd(heston_run.snapshots, compute_uv=False)
    modes = rom.fit_dmd(heston_run.snapshots, TIMES, 8, "optimised")
    assert np.linalg.norm(modes.evaluate(TIMES) - heston_run.snapshots) < 2 * np.linalg.norm(values[8:])
