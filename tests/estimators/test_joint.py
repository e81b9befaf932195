"""The joint fit, on scenes with a known answer."""

import numpy as np
import pytest
from scenes import SETUP, TEMPLATE, delayed, noise, paths, trial

import toa_cli
from toa_cli.estimators.joint import method
from toa_cli.estimators.joint.manifold import Manifold
from toa_cli.estimators.joint.plane_waves import PlaneWaves
from toa_cli.fitting.laplace import laplace
from toa_cli.fitting.problem import Nuisance
from toa_cli.fitting.solver import find_paths, moved
from toa_cli.fitting.subspace import Subspace
from toa_cli.fitting.whitening import EarlyPart
from toa_cli.model.array import AntennaArray, unit_vectors
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario

FLOOR_BOUNCE = (0.8, 25, -10, 1), (1.05, 25, -21, -0.6)
ROOM = *FLOOR_BOUNCE, (2.3, -30, 5, 0.6j), (3.6, 50, 20, 0.5)


def joint(window):
    return toa_cli.refine(window, TEMPLATE, "joint")


def test_it_separates_the_floor_bounce_that_the_glrt_merges():
    jammer = 3 * noise(1, 32, 1) * noise(2, 1, 150)
    window = paths(*FLOOR_BOUNCE) + jammer + 0.05 * noise(0, 32, 150)
    found = joint(window)
    assert (found.delay, found.status) == (pytest.approx(0.8, abs=0.01), "ok")
    assert np.degrees([found.azimuth, found.elevation]) == pytest.approx([25, -10], abs=0.5)
    assert abs(toa_cli.refine(window, TEMPLATE).delay - 0.8) > 5 * abs(found.delay - 0.8)


def test_its_standard_error_covers_its_spread(monkeypatch):
    monkeypatch.setattr(method, "missed_path_error", lambda *_: 0)  # this scene never has one
    found = [joint(paths(*FLOOR_BOUNCE) + 0.1 * noise(seed, 32, 150)) for seed in range(40)]
    spread = np.sqrt(np.mean([(f.delay - 0.8) ** 2 for f in found]))
    assert 0.8 < np.median([f.std_error for f in found]) / spread < 2


def worst_error(spoil, rays=FLOOR_BOUNCE):
    windows = (spoil(paths(*rays), seed) + 0.02 * noise(seed, 32, 150) for seed in range(5))
    return max(abs(joint(window).delay - 0.8) for window in windows)


def test_it_calibrates_the_antennas():
    def spoil(window, seed):
        return (1 + 0.1 * noise(10 + seed, 32, 1)) * window

    assert worst_error(spoil, ROOM) < 0.006
    problem = problem_of(50 * spoil(paths(*ROOM), 0) + noise(0, 32, 150), np.eye(32))
    real, imaginary = find_paths(problem, 14).parameters.nuisances["gains"].values.reshape(2, -1)
    assert abs(np.corrcoef(real + 1j * imaginary, noise(10, 32, 1)[:, 0])[0, 1]) > 0.9


@pytest.mark.parametrize("droop_db", [0.3, 1.5])
def test_it_fits_a_drooping_filter(droop_db):
    gain = 10 ** (-droop_db * (4 * np.fft.fftfreq(300)) ** 2 / 20)
    assert worst_error(lambda w, _: np.fft.ifft(np.fft.fft(w, 300) * gain)[:, :150], ROOM) < 0.006


def test_it_tells_a_path_from_its_image_off_a_wall():
    cosines = [np.cos(np.radians(ray[1:3])).prod() for ray in ROOM]
    images = [
        (delay + 0.4 * cosine, azimuth, elevation, 0.4 * gain * np.exp(1j * (1 + 2 * delay)))
        for (delay, azimuth, elevation, gain), cosine in zip(ROOM, cosines, strict=True)
    ]
    assert worst_error(lambda window, _: window, [*ROOM, *images]) < 0.02


def test_many_rays_at_one_delay_are_timed_as_one():
    rng = np.random.default_rng(0)
    for seed in range(4):
        rays = [(0.8, *rng.normal([20, -10], 8), 0.1 * gain) for gain in noise(seed, 20)]
        found = joint(paths((0.8, 20, -10, 1), *rays) + 0.02 * noise(seed, 32, 150))
        assert (found.delay, found.status) == (pytest.approx(0.8, abs=0.001), "ok")
        assert found.std_error < 0.002


def test_scattering_well_behind_the_floor_bounce_hardly_moves_the_delay():
    rng, errors = np.random.default_rng(1), []
    for seed in range(4):
        rays = [
            (1.6 + rng.exponential(1.5), *rng.uniform([-70, -40], [70, 40]), 0.012 * gain)
            for gain in noise(seed, 120)
        ]
        errors.append(joint(paths(*FLOOR_BOUNCE, *rays) + 0.02 * noise(seed, 32, 150)).delay - 0.8)
    assert np.median(np.abs(errors)) < 0.005


def test_a_dead_antenna_is_left_out():
    window = (paths(*ROOM) + 0.02 * noise(0, 32, 150)) * (np.arange(32) != 5)[:, None]
    assert (joint(window).delay, joint(window).status) == (pytest.approx(0.8, abs=0.006), "ok")


def test_an_echo_is_not_taken_for_a_path_that_came_before_the_search():
    window = paths((-0.6, 25, -10, 1), (1.2, -30, 5, 0.5)) + 0.02 * noise(0, 32, 150)
    assert joint(window).status == "no_peak"


def test_it_falls_back_when_the_antennas_are_in_the_wrong_order():
    window = paths(*ROOM) + 0.02 * noise(0, 32, 150)
    shuffled = np.random.default_rng(0).permutation(window)
    found, plain = joint(shuffled), toa_cli.refine(shuffled, TEMPLATE, "posterior")
    assert (found.status, found.azimuth) == ("fallback", None)
    assert "plane waves at this array" in found.reason
    assert (found.delay, found.std_error) == pytest.approx((plain.delay, plain.std_error), rel=1e-3)


def test_a_direction_near_the_arrays_end_keeps_its_side():
    assert np.degrees(joint(paths((1, 80, 0, 1))).azimuth) == pytest.approx(80, abs=0.1)


def test_it_falls_back_when_the_paths_are_no_plane_waves():
    waves = np.array([delayed(TEMPLATE, delay, 150) for delay in np.arange(0.8, 6, 0.4)])
    assert joint(noise(1, 32, len(waves)) @ waves + 0.02 * noise(0, 32, 150)).status == "fallback"


def test_it_keeps_a_weak_direct_path():
    window = paths((0.6, -30, 0, 0.1), (1.1, 20, 10, 1)) + 0.02 * noise(0, 32, 150)
    assert joint(window).delay == pytest.approx(0.6, abs=0.02)


def test_noise_free_input_gives_the_delay():
    assert joint(paths((1.234, 10, 5, 1))).delay == pytest.approx(1.234, abs=1e-3)


def test_with_no_path_to_trust_it_says_so():
    window = noise(5, 32, 150)
    assert joint(window).status == "no_peak"
    assert joint(0 * window).status == "no_signal"


def test_a_first_path_that_is_not_the_strongest_may_have_a_weak_one_ahead():
    """The direct path hides in the noise, and the floor bounce is timed in its place."""
    hidden, bounce = (0.6, 25, -10, 0.05), (0.9, 25, -14, 1)

    def found(echo_gain):
        window = paths(hidden, bounce, (3.1, -40, 10, echo_gain)) + 1.5 * noise(0, 32, 150)
        return joint(window)

    clear, obstructed = found(0.3), found(2)
    assert obstructed.delay == pytest.approx(0.9, abs=0.06)
    assert 2 * clear.std_error < obstructed.delay - 0.6 < 2 * obstructed.std_error


@pytest.mark.parametrize("skew", [0.03, 0.15])
def test_with_skew_it_times_the_mean_over_the_antennas(skew):
    for seed in range(3):
        skews = skew * np.random.default_rng(seed).standard_normal(32)
        clean = paths(*ROOM) + 3 * noise(1, 32, 1) * noise(2, 1, 150)
        window = np.array([delayed(*pair, 150) for pair in zip(clean, skews, strict=True)])
        found = joint(window + 0.02 * noise(seed, 32, 150))
        assert (found.delay, found.status) == (pytest.approx(0.8 + skews.mean(), abs=0.01), "ok")
        assert found.std_error < 0.05


@pytest.mark.parametrize(
    "impairments",
    [
        {"direct_path_loss_db": 20},
        {"wall_behind_m": 0.3, "droop_db": 0.8, "diffuse_share": 0.16},
    ],
    ids=["obstructed", "wall-droop-diffuse"],
)
def test_its_error_bar_holds_where_its_models_fail(impairments):
    scenario = Scenario(impairments=Impairments(**impairments))
    drawn = [trial(index, scenario) for index in range(20)]
    found = [(joint(t.windows(30, (-20,))[0]), t.toa - t.window_start) for t in drawn]
    held = [abs(f.delay - truth) < 2 * f.std_error for f, truth in found if f.status == "ok"]
    assert len(held) >= 16 and np.mean(held) >= 0.85


@pytest.mark.parametrize(
    ("impairments", "gain", "caution"),
    [
        ({}, 5, 7),
        ({"droop_db": (0.3, 1.5)}, 5, 16),
        ({"wall_behind_m": 0.3}, 2.5, 5),
        ({"coupling_db": -18, "gain_error_db": 0.5, "phase_error_deg": 5}, 3, 5),
        ({"diffuse_share": 1 / 3}, 1.5, 10),
    ],
    ids=["specular", "droop", "wall", "coupling", "diffuse"],
)
def test_it_beats_the_glrt_on_the_warehouse(impairments, gain, caution):
    """`caution` bounds the median standard error over the median error."""
    scenario, rows = Scenario(impairments=Impairments(**impairments)), []
    for drawn in (trial(index, scenario) for index in range(20)):
        for window in drawn.windows(30, (np.inf, -20)):
            ours, truth = joint(window), drawn.toa - drawn.window_start
            theirs = toa_cli.refine(window, TEMPLATE)
            rows.append([ours.delay - truth, theirs.delay - truth, ours.std_error or np.inf])
    ours, glrt, deviations = np.abs(rows).T
    assert np.median(ours) < np.median(glrt) / gain
    assert np.mean(ours < 2 * deviations) >= 0.8
    assert np.median(deviations) < caution * np.median(ours)


def problem_of(window, whitening, wall=False):
    subspace = Subspace.of(TEMPLATE, SETUP.oversampling, 32)
    part = EarlyPart(subspace, whitening, window @ subspace.basis)
    return PlaneWaves(part, Manifold.of(SETUP.array), wall=wall)


@pytest.mark.parametrize("wall", [False, True])
def test_the_columns_are_the_derivatives_of_the_signal(wall):
    problem, rng = problem_of(paths(*ROOM), noise(0, 32, 32), wall), np.random.default_rng(0)
    places = np.array([[0.7, 0, 0], [2.1, 0, 0]])
    if not wall:  # an image's delay follows its direction, which the columns leave out
        places[:, 1:] = rng.uniform(-0.5, 0.5, (2, 2))
    known = {
        "gains": Nuisance(0.1 * rng.standard_normal(64), 1, 1),
        "coupling": Nuisance(0.1 * rng.standard_normal(4), 1, 1),
        "skew": Nuisance.zeros(32, 1),
    }
    fit = problem.evaluate(problem.start(places, np.ones(2), 1, known))
    columns = problem.jacobian(fit)
    whole = np.concatenate([columns.spatial[..., None] * columns.temporal[:, None], columns.dense])
    flat = whole.reshape(len(whole), -1)
    np.testing.assert_allclose(columns.gram(), (flat.conj() @ flat.T).real, atol=1e-8)

    change = 1e-6 * rng.standard_normal(len(columns.values))
    after = problem.evaluate(moved(problem, fit.parameters, change))
    gains = after.gains - fit.gains  # these are solved for, not moved
    change[places.size :][: 2 * len(gains)] = np.append(gains.real, gains.imag)
    difference = (fit.residual - after.residual).ravel()
    np.testing.assert_allclose(change @ flat[:-1], difference, atol=1e-3 * abs(difference).max())


def test_switching_a_prior_gives_the_posterior_that_starts_from_it():
    gain = 1 - np.fft.fftfreq(150) ** 2
    window = 50 * np.fft.ifft(np.fft.fft(paths(*ROOM)) * gain) + noise(0, 32, 150)
    problem = problem_of(window, np.eye(32))
    fit = find_paths(problem, 4)

    def posterior(fit):
        jacobian = problem.jacobian(fit)
        return laplace(fit, jacobian, jacobian.gram())

    switched = posterior(fit)
    assert (
        switched.nuisances["droop"].variance > 1e-5 > 1e-12 > switched.nuisances["ripple"].variance
    )
    parameters = fit.parameters._replace(nuisances=switched.nuisances)
    direct = posterior(fit._replace(parameters=parameters))
    assert direct.cost == pytest.approx(switched.cost, abs=1e-3)
    np.testing.assert_allclose(direct.step[:4], switched.step[:4], atol=1e-7)
    np.testing.assert_allclose(direct.covariance[0, 0], switched.covariance[0, 0], rtol=1e-4)


def test_the_last_bit_of_a_position_does_not_move_the_seeds():
    square = AntennaArray(4, 4).coordinates()
    first, *others = (
        Manifold.of(AntennaArray(positions=tuple(map(tuple, points))))
        for points in (square, square * (1 - 1e-14), square + 1e-14 * noise(0, 16, 3).real)
    )
    for model in others:
        np.testing.assert_allclose(model.axes, first.axes, atol=1e-9)
        np.testing.assert_allclose(model.grid, first.grid, atol=1e-9)


@pytest.mark.parametrize(
    ("array", "elevation"),
    [
        (AntennaArray(8, 1), 0.0),
        (AntennaArray(positions=((0, 0, 0), (0, 0.5, 0), (0, 1, 0), (0, 0, 0.5))), -0.3),
        (AntennaArray(positions=((0, 0, 0), (0.4, 0, 0), (0, 0.5, 0), (0, 0, 0.5))), 0.2),
    ],
)
def test_the_manifold_fits_any_array(array, elevation):
    model = Manifold.of(array)
    direction = model.axes @ unit_vectors(np.array(0.5), np.array(elevation))
    np.testing.assert_allclose(model.angles(direction), [0.5, elevation], atol=1e-9)
    response = model.responses(direction[None])
    expected = array.response(np.array([0.5]), np.array([elevation]))
    assert abs(np.vdot(response, expected)) == pytest.approx(array.antennas)
