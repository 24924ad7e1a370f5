"""The barotropic model against closed forms and its NumPy twin; and the filters and methods on it."""

import numba
import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import (
    BlowUpError,
    EnvelopeRun,
    Experiment,
    ImpactRun,
    InputError,
    Settings,
    TargetingRun,
    run,
    sweep,
)
from assimilab.engine.compiled import fourier
from assimilab.engine.core.plane import Plane
from assimilab.engine.core.sites import site_indices
from assimilab.engine.models.barotropic import Barotropic

FLOW, PLANE = {"model.kind": "barotropic"}, Plane(64)
FREQUENCY = -2 * 7.292e-5 * np.cos(np.radians(20)) / 6.371e6 * 6.4e6 / (2 * np.pi) * 2 / 5


@pytest.fixture(scope="module")
def saved():
    return Barotropic(1.0, 1).spun_up_state(np.random.default_rng(14))


@numba.njit
def there_and_back(values, turns):
    fourier.fft(values, 0, fourier.WIDTH, turns)
    waves = values.copy()
    fourier.inverse_fft(values, 0, fourier.WIDTH, turns)
    return waves


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("length", [4, 8, 64, 128])
def test_the_fourier_transform_is_numpys(length, precision, tolerance):
    given = np.random.default_rng(length).normal(size=(length, 2, 8)).astype(precision)
    values = given.flatten()
    waves = there_and_back(values, fourier.turns_of(length).astype(precision)).reshape(given.shape)
    waves = waves[fourier.place_of(np.arange(length), length)]
    assert_allclose(waves[:, 0] + 1j * waves[:, 1], np.fft.fft(given[:, 0] + 1j * given[:, 1], axis=0), atol=tolerance)
    assert_allclose(values / length, given.ravel(), atol=tolerance)


def test_a_single_wave_is_a_rossby_wave():
    wave = np.exp(2j * np.pi / 64 * PLANE.positions @ [1, 2])
    later = Barotropic(1.0, 96, ideal=True, exact=True).forecast(wave.real, 1)
    assert pytest.approx(-8.7643e-6, rel=1e-5) == FREQUENCY
    assert np.abs(later - (wave * np.exp(-1j * FREQUENCY * 96 * 3600)).real).max() == pytest.approx(2.5e-8, rel=0.03)


def test_an_ideal_flow_keeps_its_energy_and_enstrophy(saved):
    later = Barotropic(1.0, 48, ideal=True, exact=True).forecast(saved, 1)
    assert np.sum(twins.wind_speed(later) ** 2) / np.sum(twins.wind_speed(saved) ** 2) - 1 == pytest.approx(
        -2e-6, abs=1e-6
    )
    assert np.sum(later**2) / np.sum(saved**2) - 1 == pytest.approx(-1e-4, abs=5e-5)


def test_the_spun_up_field_has_the_reference_values(saved):
    assert (saved.max(), np.mean(saved**2), twins.wind_speed(saved).max()) == pytest.approx(
        (12.98, 3.945, 21.3), rel=0.003
    )
    for hours, peak, wind in ((72, 16.3, 23.7), (120, 21.7, 27.4)):
        later = Barotropic(1.0, hours).forecast(saved, 1)
        assert (later.max(), twins.wind_speed(later).max()) == pytest.approx((peak, wind), rel=0.004)


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-11), (False, 1e-3)])
def test_the_step_is_its_plain_twins_and_members_do_not_mix(saved, exact, tolerance):
    members, model = saved + np.random.default_rng(0).normal(size=(11, 4096)), Barotropic(0.5, 12, exact=exact)
    later = model.forecast(members, 2)
    assert_allclose(later, twins.barotropic(members.reshape(11, 64, 64), 12, 0.5).reshape(11, -1), atol=tolerance)
    assert_array_equal(later[9], model.forecast(members[9], 2))


@pytest.mark.parametrize("reach", [0.5, 3, 18.3, 32, 50])
def test_neighbours_on_the_plane_are_those_of_a_full_search(reach):
    centres = np.array([[0, 0], [63, 31], [12.5, 63.7]])
    gaps = np.abs(centres[:, None] - PLANE.positions)
    distances = np.hypot(*np.minimum(gaps, 64 - gaps).transpose(2, 0, 1))
    pairs, found = PLANE.pairs_within(centres, reach), np.zeros(distances.shape)
    np.add.at(found, (pairs.centre, pairs.point), 1 + pairs.distance)
    assert_allclose(found, np.where(distances < reach, 1 + distances, 0))
    assert_allclose(PLANE.distances(centres), distances)


@pytest.mark.parametrize(
    ("words", "places"),
    [
        ("15/33", [(15, 33)]),
        (" 1-2 / 5 , 0", [(0, 0), (1, 5), (2, 5)]),
        ("63-0/62-0", [(0, 0), (0, 62), (0, 63), (63, 0), (63, 62), (63, 63)]),
        ("every-32/7", [(0, 7), (32, 7)]),
    ],
)
def test_sites_on_the_plane_go_by_rows_and_columns(words, places):
    settings = Settings({**FLOW, "observations.sites": words})
    assert [divmod(site, 64) for site in site_indices("", settings.observations.sites, (64, 64))] == places


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({**FLOW, "observations.sites": "64/3"}, "names row 64, but rows are 0 to 63"),
        ({**FLOW, "observations.sites": "1/2/3"}, "observations.sites must be"),
        ({**FLOW, "model.forcing": 5}, "model.forcing has no use"),
        ({"observations.sites": "3/3"}, "observations.sites"),
        ({"observations.interval": 12}, "at most 10"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        Settings(values)


def test_another_model_brings_its_own_defaults_and_keeps_the_rest():
    flow = Settings({"observations.interval": 0.1, "filter.kind": "letkf"}).replace(FLOW)
    assert (flow.observations.interval, flow.changed()) == (6, {**FLOW, "filter.kind": "letkf"})
    assert flow.replace({"model.kind": "lorenz96"}) == Settings({"filter.kind": "letkf"})


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf"])
def test_an_analysis_on_the_plane_is_the_plain_twins(kind):
    values = {**FLOW, "filter.kind": kind, "members": 6, "observations.sites": "every-21/every-21"}
    last = run({**values, "inflation.kind": "none"}, cycles=1, spinup=1, ensembles=True).isel(cycle=0)
    order = last.order.values
    sites, variance = last.obs_site.values[order], last.obs_variance.values[order]
    weights = twins.taper("none" if kind == "etkf" else "gaussian", 5, PLANE.distances(PLANE.positions[sites]))
    expected = twins.analysis(kind, last.background.values, sites, last.observation.values[order], variance, weights)
    assert_allclose(last.analysis, expected, atol=1e-9)


@pytest.mark.parametrize(("kind", "most"), [("ensrf", 0.05), ("letkf", 0.05), ("enkf", 0.05), ("3dvar", 0.15)])
def test_each_filter_follows_the_flow_and_knows_its_error(kind, most):
    record = run({**FLOW, "filter.kind": kind}, cycles=30, spinup=50)
    assert record.rmse.mean() < most
    assert 0.6 < record.spread.mean() / record.rmse.mean() < 1.6


def test_steps_runs_and_sweeps_agree_on_the_flow():
    values = {**FLOW, "members": 4, "filter.order": "w08"}
    stepped = Experiment(values)
    for _ in range(10):
        stepped.step()
    assert_array_equal(stepped.to_dataset().rmse, run(values, cycles=10, spinup=0).rmse)
    swept = sweep({"localization.scale": [5]}, values, cycles=10, spinup=0)
    assert swept.rmse.item() == pytest.approx(stepped.to_dataset().rmse.mean())


def test_a_blow_up_of_the_flow_names_its_cause():
    with pytest.raises(BlowUpError, match=r"inflation\.factor = 1000"):
        run({**FLOW, "members": 4, "inflation.kind": "prior", "inflation.factor": 1000}, cycles=20, spinup=0)


@pytest.mark.slow
def test_the_methods_run_on_the_flow():
    small = {**FLOW, "members": 8, "filter.kind": "letkf", "observations.sites": "every-4/every-8"}
    assert ImpactRun({**small, "impact.lead": 0, "impact.localization": "static"}).summary().skill > 0.9
    envelopes = EnvelopeRun({**small, "envelope.groups": 2, "envelope.longest_lead": 1}).advance(5).envelopes()
    sites = site_indices("", small["observations.sites"], (64, 64))
    assert_allclose(envelopes[0, np.arange(len(sites)), sites], 1)
    assert envelopes[0].mean() < 0.6
    targeting = TargetingRun({**small, "targeting.lead": 2})
    assert_allclose(targeting.survey().map(), targeting.to_dataset().signal_map[2], atol=1e-12)
