"""The soil model, and the LETKF on its local patches."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy.integrate import solve_ivp

from assimilab.dashboard.plots.results import study_html
from assimilab.engine import EnvelopeRun, Experiment, InputError, LandRun, run, study
from assimilab.engine.methods import FILTERS
from assimilab.engine.models import soil
from assimilab.engine.models.land import smooth_fields

LAND = {"model.kind": "land", "land.side": 12, "members": 6}


def columns(moisture):
    return np.vstack([moisture, moisture[:1]]).reshape(1, -1)


def brightness(theta):
    index = np.sqrt(3.03 + 9.3 * theta + 146 * theta**2 - 76.7 * theta**3)
    return 290 * (1 - ((index - 1) / (index + 1)) ** 2)


def test_the_water_budget_closes_and_moisture_stays_physical():
    rng = np.random.default_rng(0)
    state = columns(rng.choice([0.02, 0.1, 0.3, 0.44, 0.45], (4, 800)))
    for _ in range(5):
        before, rain, losses = (
            state.reshape(5, -1)[:4].copy(),
            rng.choice([0, 0.003, 0.1, 2.0], 800),
            np.empty((1, 3, 800)),
        )
        soil.advance(state, rain, losses)
        after = state.reshape(5, -1)[:4]
        assert_allclose(soil.THICKNESS @ (after - before), rain - losses[0].sum(axis=0), atol=1e-13)
        assert 0.0199 < after.min() <= after.max() <= 0.45
    assert losses[0, 2].max() > 1
    assert losses.min() >= 0


def test_a_day_is_that_of_a_stiff_solver():
    rng = np.random.default_rng(1)
    start, rain = rng.uniform(0.2, 0.38, (4, 8)), rng.uniform(0, 0.02, 8)
    exact = solve_ivp(
        lambda _, x: twins.soil_tendency(x.reshape(4, 8), rain).ravel(),
        (0, 1),
        start.ravel(),
        "Radau",
        rtol=1e-8,
        atol=1e-10,
    )
    state = columns(start)
    soil.step(state, rain)
    assert_allclose(state[0, :32], exact.y[:, -1], atol=1.5e-3)
    assert np.abs(state[0, :32] - start.ravel()).max() > 0.03
    assert_allclose(state[0, 32:], brightness(state[0, :8]))


def test_the_rain_has_its_stated_statistics():
    setup = Experiment({"model.kind": "land", "land.water": 0}).setup
    rain = np.array([setup.model.rain(setup.truth_streams, day) for day in range(1500)])
    assert_allclose([np.mean(rain == 0), 1e3 * rain.mean()], [0.7, 3], rtol=0.07)
    wettest = int(rain.min(axis=1).argmax())
    factors = (
        setup.model.forcing(setup.truth_streams, setup.ensemble_streams, wettest, 1500).reshape(1500, -1)[
            :, rain[wettest] > 0
        ]
        / rain[wettest][rain[wettest] > 0]
    )
    assert_allclose([factors.mean(), np.log(factors).std()], [1, 0.5], rtol=0.04)
    fields = smooth_fields(np.random.default_rng(0), 3000, 20, 60).reshape(-1, 20, 20)
    assert np.mean(fields[:, :, 6:] * fields[:, :, :-6]) == pytest.approx(np.exp(-0.5), abs=0.04)


def test_three_swaths_see_each_cell_once_and_profiles_come_on_their_days():
    experiment = Experiment(LAND | {"land.profile_interval": 4, "land.water": 0.3})
    seen, setup = np.isfinite(experiment.collect(6).observation), experiment.setup
    assert (seen[:3, :-12].sum(axis=0) == 1).all()
    assert seen[:, -12:].all(axis=1).tolist() == [False, False, False, True, False, False]
    assert setup.model.dry[setup.network.sites % 144].all()


@pytest.mark.parametrize(
    "more",
    [
        {"localization.patch": 3},
        {"localization.patch": 0, "localization.layers": 0},
        {"localization.patch": 2, "localization.layers": 1, "land.sensor": "brightness", "observations.missing": 0.3},
        {"localization.patch": 100, "localization.layers": 9, "localization.scale": 15},
        {"localization.patch": 1, "land.water": 0.9, "land.profiles": 1},
    ],
    ids=str,
)
def test_the_analysis_is_the_chapters_loop_over_patches(more):
    experiment = Experiment(LAND | {"land.profile_interval": 2, "land.water": 0.2} | more).advance(3)
    cycle, setup, chosen = experiment.collect(1), experiment.setup, experiment.settings.localization
    present, members = np.isfinite(cycle.observation[0]), cycle.background[0, :, :576].reshape(6, 4, 12, 12)
    places = setup.network.positions[present].astype(int)
    observed = members[:, places[:, 2], places[:, 0], places[:, 1]]
    observed = np.where(setup.network.sites[present] >= 576, brightness(observed), observed)
    known = (places, cycle.observation[0][present], setup.network.variance[present], setup.model.dry.reshape(12, 12))
    expected = twins.patch_letkf(members, observed, *known, chosen.patch, chosen.layers, chosen.scale, 1.2)
    assert_allclose(cycle.analysis[0, :, :576], np.clip(expected, 0.02, 0.45).reshape(6, -1), atol=1e-11)
    assert np.abs(expected - members).max() > 1e-3


def test_patches_that_cover_the_domain_with_weight_one_give_the_global_etkf():
    whole = {"localization.patch": 11, "localization.layers": 3, "localization.taper": "none"}
    local, plain = (Experiment(LAND | each).advance(4).ensemble for each in (whole, {"filter.kind": "etkf"}))
    assert_allclose(local, plain, atol=1e-9)


def test_clips_are_counted():
    chosen = LAND | {
        "observations.biased_sites": "all",
        "observations.bias": 1,
        "inflation.kind": "none",
        "land.profiles": 0,
    }
    experiment = Experiment(chosen)
    cycle, dry = experiment.collect(1), np.tile(experiment.setup.model.dry, 4)
    moisture = cycle.analysis[0, :, :576][:, dry]
    assert experiment.clips == np.sum((moisture == 0.45) | (moisture == 0.02)) > 50
    assert_allclose(cycle.analysis[0, :, 576:], brightness(cycle.analysis[0, :, :144]))
    assert (
        0.02 <= experiment.change({"members": 40}).ensemble[:, :576].min() <= experiment.ensemble[:, :576].max() <= 0.45
    )


def test_masked_cells_never_change_and_are_not_scored():
    experiment = Experiment(LAND | {"land.water": 0.5}).advance(10)
    model = experiment.setup.model
    assert (model.layers(experiment.ensemble)[..., ~model.dry] == 0.45).all()
    error = model.layers(experiment.ensemble.mean(axis=0) - experiment.truth)[:, model.dry]
    assert experiment.scores()["rmse"][-1] == pytest.approx(np.sqrt(np.mean(error**2)))


def test_without_observations_the_filter_is_the_open_loop():
    lab = LandRun(LAND | {"observations.sites": "none", "land.profiles": 0}).advance(5)
    assert_allclose(lab.experiment.ensemble, lab.open_loop.ensemble, atol=1e-12)
    assert_array_equal(lab.experiment.truth, Experiment(LAND | {"members": 20}).advance(6).truth)


def test_sharing_the_patches_among_cores_changes_no_bit():
    shared, alone = (Experiment(LAND | {"land.side": 64}) for _ in range(2))
    assert shared.setup.kernel is not FILTERS["letkf"].kernel
    alone.setup.filter = replace(FILTERS["letkf"], on_all_cores=None)
    assert_array_equal(shared.advance(3).ensemble, alone.advance(3).ensemble)


@pytest.mark.parametrize("kind", ["ensrf", "enkf"])
def test_other_filters_beat_the_open_loop(kind):
    own, free = (
        run(LAND | each, cycles=30, spinup=10).rmse.mean()
        for each in ({"filter.kind": kind, "inflation.factor": 1}, {"filter.kind": "none"})
    )
    assert own < 0.9 * free


@pytest.mark.slow
def test_the_satellite_corrects_the_root_zone_unless_inflation_ruins_the_bottom():
    def means(factor):
        return LandRun({"localization.layers": 3, "inflation.factor": factor}).advance(149).means()

    bare, inflated = means(1), means(1.2)
    # One run of an independent implementation. Its bottom layer remembers a start that is not ours.
    assert_allclose(bare["rmse"][:3], [0.012, 0.009, 0.008], atol=0.004)
    assert_array_less(bare["rmse"], 0.8 * bare["open_loop_rmse"])
    assert inflated["rmse"][3] > 1.5 * inflated["open_loop_rmse"][3]


def test_the_run_reports_the_water_and_the_patch_that_the_filter_used():
    lab = LandRun(LAND | {"localization.patch": 2, "land.water": 0})
    cycle = lab.experiment.fork().collect(1)
    added = (cycle.analysis - cycle.background)[0, :, :576].reshape(6, 4, -1).mean(axis=(0, 2))
    assert_allclose(lab.advance(1).scores()["water"][-1], added * [100, 250, 650, 2000], atol=1e-10)
    weights, own = lab.patch(12 * 4 + 0, 0)
    assert (np.isfinite(weights).sum(), np.count_nonzero(own[:-12])) == (15, 6)
    assert weights[12 * 6 + 1] == pytest.approx(np.exp(-500 / 1800))
    assert not lab.patch(48, 3)[1][:-12].any()
    assert_allclose(lab.profile(50)[-1], lab.day.fields[..., 50], rtol=1e-6)


def test_a_small_study():
    result = study("land", {"land.side": 8, "study.days": 3, "study.seeds": 2, "study.root_seeds": 3})
    third = LandRun({"land.side": 8, "seed": 3, "inflation.factor": 1.02}).advance(32).means()
    assert_allclose(result.data.root_rmse[[0, 2], 2], [third["open_loop_rmse"], third["rmse"]])
    first = [LandRun({"land.side": 8, "seed": seed}).advance(32).means() for seed in (1, 2)]
    for name, score in (("letkf", "rmse"), ("open_loop", "open_loop_rmse")):
        assert_allclose(result.values["rmse"][name], np.mean([each[score] for each in first], axis=0))
    assert float(result.data.widening) == pytest.approx(np.sqrt(1.2), abs=1e-4)
    assert "inflation.factor" in study_html("land", result)


@pytest.mark.parametrize(
    ("make", "more", "words"),
    [
        (Experiment, {"land.side": 30}, "multiple of 4"),
        (Experiment, {"land.side": 512, "members": 100}, "at most 4,000,000"),
        (Experiment, {"land.side": 400, "localization.patch": 100}, "limit"),
        (Experiment, {"observations.interval": 6}, "must be 24"),
        (Experiment, {"filter.kind": "3dvar"}, "no fixed covariance"),
        (Experiment, {"pqc.share": 0.1}, "future rain"),
        (Experiment, {"filter.kind": "etkf", "localization.patch": 3}, "has no use"),
        (EnvelopeRun, {"impact.variable": "u1"}, "no variable of land"),
    ],
)
def test_what_the_land_cannot_do_is_refused(make, more, words):
    with pytest.raises(InputError, match=words):
        make(LAND | more)
