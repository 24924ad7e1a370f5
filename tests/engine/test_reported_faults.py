"""Faults that users of other assimilation systems have reported. None may happen here."""

import numpy as np
import pytest
import twins
from kernel_calls import analyse, ring_neighbours
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import BlowUpError, Experiment, InputError, run

GAINS = ["ensrf", "letkf", "etkf", "enkf"]
KINDS = [*GAINS, "3dvar", "none"]


def test_inflation_that_overflows_the_model_stops_at_the_last_finite_state():
    chosen = {"inflation": {"kind": "posterior", "factor": 50}, "observations.sites": "0-3"}
    experiment = Experiment(chosen, ensembles=True)
    with pytest.raises(BlowUpError, match=r"inflation\.factor = 50") as caught:
        experiment.advance(1000)
    assert f"cycle {experiment.cycle + 1}:" in str(caught.value)
    record = experiment.to_dataset()
    assert record.cycle.values.tolist() == list(range(1, experiment.cycle + 1))
    assert all(np.isfinite(values).all() for values in record.values())
    assert_array_equal(experiment.ensemble, Experiment(chosen).advance(experiment.cycle).ensemble)


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.parametrize(
    "neutral",
    [
        {"kind": "prior", "factor": 1},
        {"kind": "posterior", "factor": 1},
        {"kind": "rtps", "relaxation": 0},
        {"kind": "rtpp", "relaxation": 0},
        {"kind": "additive", "additive": 0},
        {"kind": "adaptive", "factor": 1, "adaptive_variance": 0},
    ],
    ids=lambda neutral: neutral["kind"],
)
def test_a_neutral_setting_is_bit_identical_to_off(kind, neutral):
    on, off = (Experiment({"filter.kind": kind, "inflation": each}).advance(40) for each in (neutral, {"kind": "none"}))
    assert_array_equal(on.ensemble, off.ensemble)


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "enkf"])
def test_half_the_ring_unobserved(kind):
    chosen = {"filter.kind": kind, "observations.sites": "0-19", "localization.scale": 2, "members": 20}
    cycles = Experiment({**chosen, "inflation.observed_only": True}).advance(200).collect(500)
    error = np.abs(cycles.analysis.mean(axis=1) - cycles.truth).mean(axis=0)
    assert error[5:15].max() < 0.5 < 1.5 < error[27:33].min()
    assert_array_equal(cycles.analysis[..., 27:33], cycles.background[..., 27:33])
    assert (cycles.prior_factor[:, 27:33] == 1.05).all()


@pytest.mark.parametrize("nothing", [{"observations.sites": "none"}, {"observations.missing": 1}])
@pytest.mark.parametrize("kind", GAINS)
def test_no_observation_at_all(kind, nothing):
    spared = Experiment({"filter.kind": kind, **nothing, "inflation.observed_only": True}).advance(20)
    assert_array_equal(spared.ensemble, Experiment({"filter.kind": "none"}).advance(20).ensemble)
    assert (spared.scores()["mean_inflation"] == 1).all()
    widened = Experiment({"filter.kind": kind, **nothing}).advance(20).scores()
    assert_allclose(widened["spread"], np.sqrt(1.05) * widened["background_spread"])


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_a_missing_observation_is_skipped_and_counted(kind):
    record = run({"filter.kind": kind, "observations.missing": 0.3}, cycles=30, spinup=0, ensembles=True)
    missing = np.isnan(record.observation.values)
    assert missing.any()
    assert_array_equal(record.observations_missing, missing.sum(axis=1))
    assert_array_equal(record.observations_used, 40 - missing.sum(axis=1))
    for order, gaps in zip(record.order.values, missing, strict=True):
        assert sorted(order[: 40 - gaps.sum()]) == np.flatnonzero(~gaps).tolist()
        assert (order[40 - gaps.sum() :] == -1).all()
    assert np.isfinite(record.analysis).all()


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("letkf", "filter.order", "natural"),
        ("letkf", "filter.order", "random"),
        ("etkf", "localization.taper", "gaussian"),
        ("etkf", "localization.scale", 3),
        ("3dvar", "inflation.kind", "prior"),
        ("3dvar", "filter.rotate", True),
        ("none", "inflation.factor", 1.1),
        ("ensrf", "filter.climate_share", 0.1),
    ],
)
def test_an_option_that_the_filter_cannot_use_is_refused(kind, key, value):
    with pytest.raises(InputError, match=f"{key} has no use with filter.kind = {kind}"):
        Experiment({"filter.kind": kind, key: value})
    with pytest.raises(InputError, match=key):
        Experiment({"filter.kind": kind}).change({key: value})


@pytest.mark.parametrize(
    ("typed", "nearest"),
    [
        ({"memebrs": 4}, "members"),
        ({"localisation.scale": 4}, "localization.scale"),
        ({"forcing": 4}, "model.forcing"),
        ({"filter.kind": "letfk"}, "letkf"),
        ({"localization.taper": "gaspari_cohn"}, "gaspari-cohn"),
    ],
)
def test_a_misspelt_option_is_refused_with_the_nearest_name(typed, nearest):
    with pytest.raises(InputError, match=rf"Did you mean {nearest}\?"):
        Experiment(typed)


@pytest.mark.parametrize(
    "other",
    [
        *({"filter.kind": kind} for kind in KINDS[1:]),
        {"members": 13},
        {"filter.rotate": True, "inflation.kind": "additive"},
    ],
    ids=str,
)
def test_changing_the_filter_or_ensemble_size_keeps_truth_and_observations(other):
    base = {"observations.missing": 0.1}
    expected = Experiment(base).advance(5).collect(20)
    for experiment in (Experiment(base | other).advance(5), Experiment(base).advance(5).change(other)):
        found = experiment.collect(20)
        assert_array_equal(found.truth, expected.truth)
        assert_array_equal(found.observation, expected.observation)


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "enkf"])
@pytest.mark.parametrize("size", [13, 40])
def test_at_the_seam_rotating_the_ring_rotates_the_answer(kind, size):
    rng = np.random.default_rng(0)
    ensemble, sites, y = rng.normal(size=(6, size)), np.array([0, size - 1, 2, 7]), rng.normal(size=4)
    expected = analyse(kind, ensemble, sites, y, np.ones(4), ring_neighbours(size, sites))
    for shift in range(1, size):
        moved = (sites + shift) % size
        found = analyse(kind, np.roll(ensemble, shift, axis=1), moved, y, np.ones(4), ring_neighbours(size, moved))
        assert_allclose(found, np.roll(expected, shift, axis=1), atol=1e-12)


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "enkf"])
@pytest.mark.parametrize("taper", ["gaussian", "gaspari-cohn", "step"])
@pytest.mark.parametrize("site", [0, 39])
def test_at_the_seam_one_observation_gives_the_tapers_shape(kind, taper, site):
    ensemble = np.outer([-1.0, 0.0, 1.0], np.ones(40))
    increment = analyse(kind, ensemble, [site], [2.0], [1.0], ring_neighbours(40, [site], taper, 3)).mean(axis=0)
    (w,) = twins.ring_weights(taper, 3, [site], 40)
    assert_allclose(increment, 2 * w / (1 + w) if kind == "letkf" else w, atol=1e-12)


def test_seed_0_is_a_seed_like_any_other():
    first, again, other = (Experiment({"seed": seed}).advance(3).ensemble for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize("kind", KINDS)
def test_two_members_work_and_one_is_refused(kind):
    scores = Experiment({"filter.kind": kind, "members": 2, "filter.rotate": kind in GAINS}).advance(50).scores()
    assert np.isfinite(list(scores.values())).all()
    with pytest.raises(InputError, match="members must be a whole number from 2"):
        Experiment({"filter.kind": kind, "members": 1})


@pytest.mark.parametrize("kind", GAINS)
@pytest.mark.parametrize("inflation", ["adaptive", "rtps", "rtpp"])
def test_zero_spread_ignores_the_observations(kind, inflation):
    chosen = {"filter.kind": kind, "inflation.kind": inflation, "initial_spread": 0, "model.forcing_error": 1}
    cycles = Experiment({**chosen, "members": 2}).collect(20)
    assert_array_equal(cycles.analysis, cycles.background)
    assert np.isfinite(cycles.scores).all()


def test_an_interval_that_is_no_multiple_of_the_step_is_refused():
    for step in (0.03, 0.2):
        with pytest.raises(InputError, match=r"observations\.interval must be a whole multiple of model\.step"):
            Experiment({"model.step": step})
    assert Experiment({"model.step": 0.1, "observations.interval": 0.3}).settings.steps_per_cycle == 3
