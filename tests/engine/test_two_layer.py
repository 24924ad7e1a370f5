"""The two-layer model and its sphere, against a plain NumPy twin, exact solutions and an independent implementation."""

import numpy as np
import pytest
import twins
from globe_twin import Globe
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

from assimilab.engine import BlowUpError, Experiment, InputError, OrderingRun, Settings, TargetingRun, run
from assimilab.engine.core.sphere import Sphere, directions, great_circle, icosahedral_sites
from assimilab.engine.models.two_layer import TwoLayer, library

SMALL = {"model.kind": "two-layer", "model.truncation": 21, "initial_spread": 0.1}
SITES = icosahedral_sites()
X = int(great_circle(np.array([58.28, 15]), SITES).argmin())


def weather(truncation, count=1):
    return library(truncation)[0, :count].astype(float)


def test_the_network_is_even_symmetric_and_has_both_poles():
    chords = KDTree(directions(SITES)).query(directions(SITES), 2)[0][:, 1]
    spacing = 2 * 6371.22 * np.arcsin(chords / 2)
    assert (len(SITES), round(spacing.min()), round(spacing.max())) == (362, 1037, 1383)
    assert_allclose(SITES[[0, -1, X], 0], [-90, 90, 58.28], atol=0.005)
    assert len(set(Sphere(32).images(SITES).max(axis=0))) == 97
    assert Sphere(32).images(SITES[1:]) is None


@pytest.mark.parametrize("truncation", [21, 31])
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-10), (False, 2e-6)])
def test_a_state_comes_back_from_its_waves(truncation, exact, tolerance):
    twin, rng = Globe(truncation), np.random.default_rng(0)
    waves = (
        twin.rest
        + twin.kept
        * twin.waves(rng.normal(size=(3, 2, twin.rows, 2 * twin.rows)))
        * (twin.n > 0)
        * (np.array([1e-5, 1e-6, 100])[:, None, None, None])
    )
    state, found = twin.fields(waves), TwoLayer(truncation, exact=exact).projected(twin.fields(waves))
    scales = np.abs(state[:-362]).reshape(6, -1).max(axis=1, keepdims=True)
    assert np.abs((found - state)[:-362].reshape(6, -1) / scales).max() < tolerance * 5
    heights = [twin.at(waves[2, 0] + twin.ground_waves * twin.kept, *site) for site in SITES[[0, 100, X, -1]]]
    assert_allclose(found[-362:][[0, 100, X, -1]], heights, rtol=tolerance)


def test_the_projection_drops_short_waves_and_puts_the_mass_right():
    model, twin, state = TwoLayer(21), Globe(21), weather(21)[0]
    rough = state + np.random.default_rng(0).normal(0.5, 1, len(state))
    waves = twin.from_fields(rough)
    waves[2, :, 0, 0] = 5000, 10_000
    assert_allclose(model.projected(rough)[:-362], twin.fields(waves)[:-362], atol=0.01)


@pytest.mark.parametrize(("exact", "metres"), [(True, 1e-7), (False, 0.05)])
def test_the_jet_is_steady_without_terrain_and_diffusion(exact, metres):
    model = TwoLayer(31, without=("terrain", "diffusion"), exact=exact)
    start = model.reference_state()
    height = start[model.field("height")]
    assert (round(height.min()), round(height.max())) == (1928, 13610)
    assert np.abs(model.forecast(start, 10)[model.field("height")] - height).max() < metres


def test_a_wave_grows_as_in_an_independent_implementation():
    twin = Globe()
    waves = twin.rest.copy()
    waves[0, 1, 5, 8] += 2e-6
    for exact in (True, False):
        path = TwoLayer(31, exact=exact).trajectory(twin.fields(waves), np.array([1, 5, 10]))
        assert_allclose(path[:, X - 362], [10003.1, 10922.1, 8361.5], atol=0.2)
    later = twin.runge_kutta(waves, 24)
    assert twin.at(later[2, 0] + twin.kept * twin.ground_waves, *SITES[X]) == pytest.approx(10011, abs=1)


@pytest.mark.parametrize(("truncation", "steps"), [(21, 24), (31, 36)])
def test_a_day_of_real_weather_is_the_twins(truncation, steps):
    twin, state = Globe(truncation), weather(truncation)[0]
    waves = twin.from_fields(state)
    waves[2, :, 0, 0] = 5000, 10_000
    expected = twin.leapfrog(waves, steps, 86_400 / steps)
    assert_allclose(expected[2, :, 0, 0], [5000, 10_000], rtol=1e-12)  # The twin is not told the masses.
    for exact, tolerance in ((True, 1e-6), (False, 0.1)):
        found = TwoLayer(truncation, exact=exact).forecast(state, 1)
        assert_allclose(found[:-362], twin.fields(expected)[:-362], atol=tolerance)


def test_an_ideal_flow_keeps_its_energy():
    twin, state = Globe(), weather(31)[0]
    later = TwoLayer(31, without=("forcing", "diffusion")).forecast(state, 5)
    assert twin.energy(later) == pytest.approx(twin.energy(state), rel=0.004)
    assert np.abs(later - state)[:4608].max() > 1000


def test_members_do_not_feel_each_other_even_when_one_runs_dry():
    model, states = TwoLayer(21), library(21)[:2].reshape(16, -1)[:11].astype(float)
    alone = np.array([model.forecast(each, 1) for each in states])
    states[2, model.field("h2")] += 9000 * np.sin(np.radians(model.grid.positions[:, 0]))
    together = model.forecast(states, 1)
    assert np.isnan(together[2]).all()
    assert_array_equal(np.delete(together, 2, axis=0), np.delete(alone, 2, axis=0))


@pytest.mark.parametrize("symmetry", [1, 2, 3])
def test_the_symmetries_that_are_pooled_are_the_models(symmetry):
    model = TwoLayer(21, exact=True)

    def moved(state):
        signs = np.array([1, 1, 1, -1, 1, -1])[:, None] ** (symmetry >> 1)
        fields = signs * model.grid.moved(state[:-362].reshape(6, -1), symmetry)
        return np.concatenate([fields.ravel(), state[-362:][model.grid.images(SITES)[symmetry]]])

    state = weather(21)[0]
    assert_allclose(model.forecast(moved(state), 1), moved(model.forecast(state, 1)), atol=1e-5)


def test_the_climate():
    """The easterlies at the equator take some 300 days to grow."""
    model = TwoLayer(31)
    days = model.trajectory(library(31)[-1], np.arange(180, 240, 4)).reshape(-1, 28010)
    upper, lower = (days[:, model.field(name)].reshape(-1, 48, 96).mean(axis=(0, 2)) for name in ("u2", "u1"))
    assert abs(model.grid.latitudes[upper.argmax()]) == pytest.approx(54, abs=4)
    assert_allclose([upper.max(), upper[23:25].mean(), lower.max()], [26, -14, 6], atol=2)
    assert np.mean([model.variability(each) for each in days]) == pytest.approx(870, rel=0.07)


def test_errors_double_in_under_four_days():
    model, base = TwoLayer(31), weather(31, 4)
    height, gap, logs = model.field("height"), weather(31, 8)[4:] - base, []
    for _ in range(40):
        gap *= 3 / np.sqrt(gap[:, height] ** 2 @ model.grid.areas)[:, None]
        base, other = model.forecast(np.array([base, base + gap]), 4)
        gap = other - base
        logs.append(np.log2(np.sqrt(gap[:, height] ** 2 @ model.grid.areas) / 3))
    assert 4 / np.mean(logs[8:]) == pytest.approx(3.78, abs=0.45)


@pytest.mark.parametrize("position", [(90, 0), (-90, 77), (12.3, 180), (12.3, -180), (-41, 359.9)])
def test_an_instrument_anywhere_reads_the_series(position):
    twin, state = Globe(21), weather(21)[0]
    expected = twin.at(twin.kept * twin.waves(state[:2048].reshape(32, 64)), *position)
    assert TwoLayer(21).height_at(state, np.array(position)) == pytest.approx(expected, abs=1e-6)


def test_fields_are_sampled_and_carried_smoothly_over_the_poles_and_the_date_line():
    grid, rng = Sphere(32), np.random.default_rng(0)
    axis, places = (
        np.array([0.6, -0.48, 0.64]),
        np.array([(90, 0), (90, 123), (-90, 5), (3, 180), (3, -180), (88, 359)]),
    )
    assert_allclose(grid.sampled(directions(grid.positions) @ axis, places, 3), directions(places) @ axis, atol=3e-3)
    for start, end in [*rng.uniform([-80, -180], [80, 180], (3, 2, 2)), np.array([(84.0, 10), (90, -170)])]:
        bump, wanted = (np.exp(-((grid.distances(each) / 3000) ** 2)) for each in (start, end))
        assert_allclose(grid.carried(bump, start, end), wanted, atol=0.03)
        assert_allclose(np.hypot(*grid.components(end[None]))[0], grid.distances(end), atol=1e-3)


def test_the_letkf_gives_each_variable_its_points_transform():
    chosen = SMALL | {"members": 6, "inflation.daily_noise": 0, "observations.missing": 0.2}
    experiment = Experiment(chosen).advance(2)
    model, cycle = experiment.setup.model, experiment.collect(1)
    background, present = cycle.background[0], np.isfinite(cycle.observation[0])
    mean, anomalies = background.mean(axis=0), np.sqrt(1.1) * (background - background.mean(axis=0))
    y, d = anomalies[:, -362:][:, present], (cycle.observation[0] - mean[-362:])[present]
    weights = twins.taper("gaspari-cohn", 2191, great_circle(model.grid.positions, SITES[present])) / 250**2
    values, vectors = np.linalg.eigh(5 * np.eye(6) + np.einsum("ml,jl,nl->jmn", y, weights, y, optimize=True))
    shift = np.einsum("jmk,jk,jnk,jn->jm", vectors, 1 / values, vectors, (weights * d) @ y.T)
    transform = np.einsum("jmk,jk,jnk->jmn", vectors, np.sqrt(5 / values), vectors) + shift[:, :, None]
    expected = np.tile(mean, (6, 1))
    expected[:, :-362] += np.einsum("mvj,jmn->nvj", anomalies[:, :-362].reshape(6, 6, -1), transform).reshape(6, -1)
    assert_allclose(cycle.analysis[0], model.projected(expected), atol=0.01)
    error = (cycle.analysis[0].mean(axis=0) - cycle.truth[0])[:2048]
    assert experiment.scores()["rmse"][-1] == pytest.approx(np.sqrt(error**2 @ model.grid.areas))


def test_additive_noise_is_a_tenth_of_centred_daily_changes():
    chosen = SMALL | {"members": 40, "observations.sites": "none", "inflation.factor": 1}
    experiment = Experiment(chosen)
    cycle, changes = experiment.collect(1), np.diff(library(21), axis=0)[..., :2048]
    added = (cycle.analysis - cycle.background)[0, :, :2048]
    assert np.abs(added.mean(axis=0)).max() < 0.01
    assert added.std() == pytest.approx(0.1 * changes.std(), rel=0.1)


@pytest.mark.slow
def test_the_papers_filter_has_the_independent_implementations_errors():
    record = run({"model.kind": "two-layer", "initial_spread": 0.1}, cycles=50, spinup=20)
    found = [float(record[name].mean()) for name in ("rmse", "spread", "background_rmse", "background_spread")]
    assert_allclose(found, [90, 79, 117, 103], rtol=0.12)


@pytest.mark.parametrize(
    "more",
    [
        {"filter.kind": "ensrf", "filter.order": "omb-dsc"},
        {"filter.kind": "enkf"},
        {"filter.kind": "3dvar", "members": 4},
        {"pqc.share": 0.1, "lookahead.against": "truth"},
        {"localization.taper": "rcf-rescaled"},
    ],
    ids=str,
)
def test_other_filters_beat_a_free_run(more):
    start = SMALL | {"initial_spread": 0.3}
    free, filtered = (run(start | each, cycles=3, spinup=5).rmse.mean() for each in ({"filter.kind": "none"}, more))
    assert filtered < 0.7 * free


def test_pace_changes_nothing_and_the_record_says_where_each_value_lies():
    whole, stepped = Experiment(SMALL, ensembles=True).advance(3), Experiment(SMALL).step().step().step()
    assert_array_equal(whole.ensemble, stepped.ensemble)
    record = whole.to_dataset()
    assert_allclose(record.latitude[record.obs_site], SITES[:, 0])
    assert (record.field == "v2").sum() == 2048


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"inflation.factor": 9, "observations.sites": "0-9"}, "inflation widened"),
        ({"initial_spread": 20}, "initial_spread = 20"),
        ({"observations.biased_sites": "250-340", "observations.bias": 10_000, "observations.variance": 1}, "bias"),
    ],
)
def test_a_layer_that_runs_dry_stops_the_run_at_its_last_good_state(more, words):
    experiment = Experiment(SMALL).advance(3 * ("initial_spread" not in more)).change(more)
    with pytest.raises(BlowUpError, match=f"A layer ran dry in cycle .*{words}"):
        experiment.advance(30)
    assert np.isfinite(experiment.ensemble).all()
    assert np.isfinite(experiment.scores()["rmse"]).sum() == experiment.cycle


@pytest.mark.parametrize(
    ("make", "more", "words"),
    [
        (Settings, {"model.truncation": 25}, "21 or 31"),
        (Settings, {"observations.interval": 5}, "even number of hours"),
        (Settings, {"observations.sites": "362"}, "but sites are 0 to 361"),
        (Settings, {"observations.sites": "3/4"}, "only numbered"),
        (Settings, {"inflation.kind": "additive"}, "inflation.daily_noise"),
        (Settings, {"model.step": 0.5}, "model.step has no use"),
        (TargetingRun, {"targeting.variable": "layer_1"}, "no variable of two-layer"),
        (OrderingRun, {"filter.kind": "letkf"}, "one by one"),
    ],
)
def test_what_the_globe_cannot_do_is_refused(make, more, words):
    with pytest.raises(InputError, match=words):
        make(SMALL | more)
