"""The gain-form ETKF, and observations that average over sites."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.dashboard.plots.results import study_html
from assimilab.engine import Experiment, GainFormRun, ImpactRun, InputError, Settings, run, study
from assimilab.engine.core.geometry import Ring
from assimilab.engine.labs.gain_form import numerics
from assimilab.engine.methods.getkf import gain_weights, modes_of
from assimilab.engine.methods.localization import Taper

FORMS = ("cheaper", "observations", "members", "root")
BARE = {"filter.kind": "getkf", "inflation.kind": "none", "model.size": 21, "members": 5, "localization.scale": 3}


def one_cycle(chosen):
    """Its background and analysis; and the operator, values and variances of the observations present."""
    experiment = Experiment(chosen).advance(3)
    cycle, network = experiment.collect(1), experiment.setup.network
    size, present = len(experiment.truth), np.isfinite(cycle.observation[0])
    away = np.abs((np.arange(size) - network.sites[:, None] + size // 2) % size - size // 2)
    operator = (away <= network.footprint // 2) / network.footprint
    return (
        cycle.background[0],
        cycle.analysis[0],
        operator[present],
        cycle.observation[0][present],
        network.variance[present],
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"observations.footprint": 7, "observations.missing": 0.3, "observations.unequal": True},
        {"members": 2, "gain.kept": 0.6},
    ],
    ids=str,
)
def test_every_form_is_the_twins_literal_form_8(form, more):
    background, analysis, *observed = one_cycle(BARE | more | {"gain.form": form})
    modes = twins.taper_modes(twins.ring_weights("gaussian", 3, range(21), 21), more.get("gain.kept", 0.99))
    assert_allclose(analysis, twins.getkf(background, *observed, modes), atol=1e-10)


def test_with_all_modes_the_mean_has_the_kalman_gain_of_the_tapered_covariance():
    chosen = {
        "localization.taper": "gaspari-cohn",
        "localization.scale": 2,
        "gain.kept": 1,
        "observations.footprint": 5,
    }
    background, analysis, operator, y, r = one_cycle(BARE | chosen | {"gain.shift": 3})
    tapered = np.cov(background.T) * twins.ring_weights("gaspari-cohn", 2, range(21), 21)
    assert_allclose(
        analysis.mean(axis=0), twins.kalman(background.mean(axis=0), tapered, operator, y, r)[0], atol=1e-10
    )


@pytest.mark.parametrize("footprint", [1, 9])
@pytest.mark.parametrize("members", [4, 30])
def test_with_no_taper_it_is_the_etkf(members, footprint):
    chosen = {"members": members, "observations.footprint": footprint, "localization.taper": "none"}
    gain, plain = (Experiment(chosen | {"filter.kind": kind}).advance(5).ensemble for kind in ("getkf", "etkf"))
    assert_allclose(gain, plain, atol=1e-9)


def test_the_modes_keep_variances_and_treat_all_sites_alike():
    for scale, kept in [(5, 0.99), (2, 0.9), (3, 0.5), (0.01, 0.5)]:
        modes = modes_of(Ring(40), Taper("gaussian", scale), kept)
        assert_allclose(modes.T @ modes, [np.roll((modes.T @ modes)[0], site) for site in range(40)], atol=1e-9)
        assert_allclose(np.sum(modes**2, axis=0), 1)


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "getkf"])
def test_unlocalized_every_square_root_filter_is_kalmans_for_running_means(kind):
    chosen = {"filter.kind": kind, "localization.taper": "none", "inflation.kind": "prior", "inflation.factor": 1.3}
    background, analysis, *observed = one_cycle(
        chosen | {"model.size": 13, "observations.footprint": 5, "observations.sites": "0-8"}
    )
    mean, covariance = twins.kalman(background.mean(axis=0), 1.3 * np.cov(background.T), *observed)
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-10)
    assert_allclose(np.cov(analysis.T), covariance, atol=1e-10)


@pytest.mark.parametrize("kind", ["enkf", "3dvar"])
def test_the_perturbed_filters_mean_is_kalmans_for_running_means(kind):
    chosen = {
        "filter.kind": kind,
        "model.size": 13,
        "observations.footprint": 5,
        "inflation.kind": "none",
        "localization.taper": "none",
    }
    background, analysis, *observed = one_cycle(chosen)
    sites = np.arange(13)
    covariance = (
        np.cov(background.T) if kind == "enkf" else Experiment(chosen).setup.fixed_covariance(sites[:, None], sites)
    )
    assert_allclose(analysis.mean(axis=0), twins.kalman(background.mean(axis=0), covariance, *observed)[0], atol=1e-10)


def test_the_letkf_places_a_running_mean_at_its_centre():
    background, analysis, operator, y, r = one_cycle(BARE | {"filter.kind": "letkf", "observations.footprint": 7})
    weights = np.tile(twins.ring_weights("gaussian", 3, range(21), 21), 2)
    expected = twins.letkf(np.hstack([background, background @ operator.T]), 21 + np.arange(21), y, r, weights)
    assert_allclose(analysis, expected[:, :21], atol=1e-10)


def test_the_rank_correction_scales_the_eigenvalues_by_the_share_in_the_span():
    chosen = {"filter.kind": "getkf", "localization.taper": "none", "members": 6, "inflation.kind": "none"}
    cycles, inside, total = Experiment(chosen | {"gain.rank_correction": True}).collect(4), 0, 0
    for background, analysis, y in zip(cycles.background, cycles.analysis, cycles.observation, strict=True):
        mean, anomalies = twins.split(background)
        left, singular, right = np.linalg.svd(anomalies / np.sqrt(5), full_matrices=False)
        inside, total = inside + np.sum((left[:, :5].T @ (y - mean)) ** 2) - 5, total + np.sum((y - mean) ** 2) - 40
        share = np.clip(inside / total, 0.01, 1) if total > 0 else 1
        assert_allclose(
            twins.split(analysis)[1], anomalies @ (right.T / np.sqrt(1 + share * singular**2)) @ right, atol=1e-9
        )
        assert_allclose(analysis.mean(axis=0), twins.kalman(mean, np.cov(background.T), np.eye(40), y, np.ones(40))[0])
    assert share < 0.9


@pytest.mark.parametrize(
    "chosen",
    [
        {"filter.kind": "getkf", "gain.rank_correction": True, "gain.kept": 0.5, "members": 6},
        {"filter.kind": "getkf", "gain.rank_correction": True, "gain.kept": 0.5, "pqc.share": 0.1, "lookahead.lead": 2},
        {"observations.footprint": 5, "filter.order": "omt-asc", "model.size": 37},
    ],
    ids=str,
)
def test_pace_changes_nothing(chosen):
    stepped = Experiment(chosen)
    for _ in range(12):
        stepped.step()
    assert_array_equal(stepped.ensemble, Experiment(chosen).advance(12).ensemble)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "more", [{"observations.sites": "none"}, {"observations.missing": 1}, {"initial_spread": 0}], ids=str
)
def test_no_observations_and_zero_eigenvalues_leave_the_background(form, more):
    cycles = Experiment(BARE | more | {"gain.form": form}).collect(2)
    assert_allclose(cycles.analysis, cycles.background, atol=1e-12)


@pytest.mark.slow
def test_the_printed_spelling_cancels_and_a_shift_does_not_cure_it():
    printed, safe = (numerics.measure(48, 32, 1.0, "single", 1.0, each).error for each in (True, False))
    assert safe.max() < 3e-6
    assert printed[:2].min() > 10 * safe.max()
    assert numerics.measure(48, 32, 100.0, "double", 1.0, False).error.max() < 1e-13
    assert gain_weights(np.eye(2, dtype="f4"), np.eye(2, dtype="f4"), 0, 0.0, False, np.empty(0)).dtype == np.float32


def test_errors_are_the_independent_implementations():
    averaged = {"observations.footprint": 7, "observations.variance": 0.01, "initial_spread": 0.1}
    found = [
        run({"filter.kind": kind} | more, cycles=2000, spinup=300).rmse.mean()
        for kind, more in (("getkf", {}), ("getkf", averaged), ("letkf", averaged))
    ]
    assert_allclose(found, [0.21, 0.073, 0.089], rtol=0.15)


def test_efso_takes_running_means():
    chosen = {"observations.footprint": 5, "filter.kind": "etkf", "members": 24, "impact.lead": 0}
    assert ImpactRun(chosen).summary().skill > 0.999


def test_the_race_keeps_one_truth_and_outlives_a_blow_up():
    race = GainFormRun().advance(20)
    assert_array_equal(race.experiments["getkf"].truth, race.experiments["letkf"].truth)
    raw, modulated, _ = race.covariances()
    assert_allclose(modulated, raw * twins.ring_weights("gaussian", 5, range(40), 40), atol=0.03 * raw.max())
    race.change({"observations.footprint": 17, "letkf.scale": 1, "inflation.kind": "prior", "inflation.factor": 3})
    assert "letkf" in race.advance(5).blown
    assert np.isnan(race.means()["letkf"])


def test_a_small_study():
    result = study("gain-form", {"study.cycles": 10, "study.trials": 1, "study.seeds": 2, "model.size": 18})
    assert 0 < result.values["disagreement"] < 1e-10
    assert (result.values["fastest"][0][-1], result.values["fastest"][-1][0] != "observations") == (
        "observations",
        True,
    )
    assert [each.verdict for each in result.findings][3:5] == ["reproduced", "not reproduced"]
    assert "Against the footprint" in study_html("gain-form", result)


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ({"observations.footprint": 4}, "must be odd"),
        ({"observations.footprint": 41}, "at most model.size"),
        ({"observations.footprint": 3, "filter.variant": "gradual"}, "single values"),
        ({"filter.kind": "getkf", "gain.form": "root", "gain.shift": 1}, "gain.shift has no use"),
        ({"gain.form": "root"}, "gain.form has no use"),
        ({"filter.kind": "getkf", "model.size": 401}, "at most 400"),
        ({"filter.kind": "getkf", "members": 200, "localization.scale": 0.5}, "modulated ensemble"),
    ],
)
def test_what_cannot_work_is_refused(chosen, words):
    with pytest.raises(InputError, match=words):
        Experiment(Settings(chosen))
