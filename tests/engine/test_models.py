"""The models on a row of sites: each against a plain twin, and against what its equations conserve."""

import model_twins as twins
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import assimilab as al
from assimilab.engine.models import MODELS, lorenz05, two_scale

ROWS = [name for name, model in MODELS.items() if model.is_row_of_sites]
SMALL = {
    "advection": {"model.size": 100, "members": 12},
    "lorenz05": {"model.size": 120, "model.wave_width": 4, "model.split_width": 3},
}


def model_and_states(kind, rows=3, **chosen):
    experiment = al.Experiment({"model.kind": kind, "members": max(2, rows), "model": chosen})
    return experiment.setup.model, experiment.ensemble[:rows]


@pytest.mark.parametrize(("sites", "each"), [(8, 32), (5, 3), (4, 11)])
def test_two_scale_is_its_twin(sites, each):
    constants = {"forcing": 18, "coupling": 0.8, "amplitude_ratio": 9, "speed_ratio": 7}
    model, states = model_and_states("two-scale", size=sites, fast_sites=each, **constants)
    expected = twins.runge_kutta(lambda x: twins.two_scale(x, sites, *constants.values()), states, 0.005, 10)
    assert_allclose(model.forecast(states, 1), expected, atol=1e-11)


def test_the_two_scales_exchange_energy_and_lose_none():
    model, (state,) = model_and_states("two-scale", 1)
    u, v, slope = state[:8], state[8:], two_scale._full_tendency(state, 0.0, model.constants[3:])
    assert state @ slope == pytest.approx(20 * u.sum() - u @ u - 10 * v @ v, abs=1e-9)


@pytest.mark.parametrize("closure", twins.CLOSURES)
def test_a_closure_takes_one_long_step_and_meets_the_full_models_truth(closure):
    model, states = model_and_states("two-scale", closure=closure)
    expected = twins.runge_kutta(lambda u: twins.lorenz96(u, 20) - twins.CLOSURES[closure](u), states, 0.05, 1)
    assert_allclose(model.forecast(states, 1), expected, atol=1e-12)
    closed, full = (al.Experiment({"model.kind": "two-scale", "model.closure": each}) for each in (closure, "full"))
    own, whole = closed.advance(7).collect(20), full.advance(7).collect(20)
    assert_array_equal(own.truth, whole.truth[:, :8])
    assert_array_equal(own.observation, whole.observation)


@pytest.mark.parametrize(
    ("size", "rows", "viscosity"), [(128, 1, 1), (128, 19, 1.3), (64, 9, 1), (256, 2, 0.8), (2048, 3, 1)]
)
def test_kuramoto_is_its_twin_and_keeps_its_mean(size, rows, viscosity):
    model, states = model_and_states("kuramoto", rows, size=size, viscosity=viscosity)
    later = model.forecast(states, 1)
    assert_allclose(later, twins.kuramoto(twins.kuramoto(states, 0.5, viscosity), 0.5, viscosity), atol=1e-12)
    assert_allclose(model.forecast(states, 50).mean(axis=1), states.mean(axis=1), atol=1e-14)


@pytest.mark.parametrize("waves", [1, 11, 16, 20])
def test_a_tiny_wave_of_kuramoto_grows_as_the_linear_terms_say(waves):
    k, wave = waves / 16, 1e-10 * np.sin(2 * np.pi * waves * np.arange(128) / 128)
    assert_allclose(model_and_states("kuramoto")[0].forecast(wave, 1), np.exp(k**2 - k**4) * wave, atol=1e-19)


@pytest.mark.parametrize(("width", "reach"), [(4, 3), (5, 2), (8, 1)])
def test_lorenz05_is_its_twin(width, reach):
    model, states = model_and_states("lorenz05", size=120, wave_width=width, split_width=reach)
    expected = twins.runge_kutta(lambda z: twins.lorenz05(z, width, reach), states, 0.002, 25)
    assert_allclose(model.forecast(states, 1), expected, atol=1e-10)


def test_lorenz05_at_its_usual_size_has_its_twins_tendency_and_advects_without_loss():
    model, (state,) = model_and_states("lorenz05", 1)
    assert_allclose(lorenz05._tendency(state, 0.0, model.constants[3:]), twins.lorenz05(state), atol=1e-10)
    assert state @ lorenz05._bracket(state, 32) == pytest.approx(0, abs=1e-8)
    quadratic = (np.arange(100.0) - 30) ** 2
    assert_allclose(lorenz05._long_waves(quadratic, 12)[12:-12], quadratic[12:-12], atol=1e-10)


def test_lorenz05_of_width_one_is_lorenz96():
    model, states = model_and_states("lorenz05", size=40, wave_width=1, split_width=1, forcing=8, step=0.01)
    assert_allclose(model.forecast(states, 3), model_and_states("lorenz96")[0].forecast(states, 3), atol=1e-12)


def test_the_tracer_is_its_twin_and_is_often_exactly_zero():
    model, states = model_and_states("tracer")
    for state, later in zip(states, model.forecast(states, 1), strict=True):
        assert_allclose(later, twins.tracer(twins.tracer(twins.tracer(state))), atol=1e-12)
    cycles = al.Experiment({"model.kind": "tracer"}).collect(100)
    assert np.mean(model.trajectory(states, np.arange(10_000))[..., 40:] == 0) == pytest.approx(0.54, abs=0.05)
    assert cycles.analysis[..., 40:].min() == 0 <= cycles.observation[:, 40:].min()


def test_a_wind_of_four_moves_the_tracer_one_site_a_step():
    settings = {"model.kind": "tracer", "model.forcing": 4, "model.source": 0, "observations.interval": 0.05}
    q = 1 + np.arange(40.0)
    later = al.Experiment(settings).setup.model.forecast(np.append(np.full(40, 4.0), q), 1)
    assert_allclose(later[40:], np.roll(q, 1) * np.exp(-0.0125) - 0.005, atol=1e-13)


def test_ikeda_is_its_twin_and_shrinks_areas_evenly():
    model, states = model_and_states("ikeda", 5)
    assert_allclose(model.forecast(states, 2), twins.ikeda(twins.ikeda(states)), atol=1e-13)
    nudges = 1e-6 * np.eye(2)[:, None]
    jacobians = (model.forecast(states + nudges, 1) - model.forecast(states - nudges, 1)) / 2e-6
    assert_allclose(np.linalg.det(jacobians.swapaxes(0, 1)), 0.81, atol=1e-8)


def test_advection_moves_and_damps_and_its_noise_is_of_25_waves():
    model, states = model_and_states("advection")
    assert_allclose(model.forecast(states, 1), 0.98**5 * np.roll(states, 5, axis=1), atol=1e-15)
    truth = al.Experiment({"model.kind": "advection", "members": 2, "filter.kind": "none"}).collect(400).truth
    added = truth[1:] - 0.98**5 * np.roll(truth[:-1], 5, axis=1)
    power = np.mean(np.abs(np.fft.rfft(added)) ** 2, axis=0)
    assert added.var() == pytest.approx(0.01 * sum(0.98 ** (2 * k) for k in range(5)), rel=0.03)
    assert_allclose(power[1:26], power[1:26].mean(), rtol=0.25)
    assert np.delete(power, range(1, 26)).max() < 1e-20


@pytest.mark.parametrize("kind", ROWS)
def test_every_model_steps_as_it_runs_with_noise_and_all_its_parameters_estimated(kind):
    settings = {"model.kind": kind, "model.noise": 1e-4, "estimate.parameters": "all", "estimate.spread": 0.01}
    stepped, whole = (al.Experiment(settings | SMALL.get(kind, {})) for _ in range(2))
    for _ in range(6):
        stepped.step()
    assert_allclose(stepped.ensemble, whole.advance(6).ensemble, atol=1e-11)
    assert_array_equal(stepped.truth, whole.truth)
    assert list(whole.estimates()) == list(whole.settings.parameter_keys)


@pytest.mark.parametrize("kind", ROWS)
def test_each_member_is_forecast_with_its_own_parameters(kind):
    chosen = {"model.kind": kind, **SMALL.get(kind, {})}
    experiment = al.Experiment(chosen | {"estimate.parameters": "all", "estimate.spread": 0.02})
    members, size = experiment.ensemble, experiment.settings.size
    later = experiment.setup.model.forecast(members, 2)
    own = dict(zip(experiment.settings.parameter_keys.values(), members[1, size:], strict=True))
    assert_allclose(later[1, :size], al.Experiment(chosen | own).setup.model.forecast(members[1, :size], 2), atol=1e-12)
    assert_array_equal(later[:, size:], members[:, size:])


@pytest.mark.parametrize("kind", ["two-scale", "tracer", "ikeda", "land"])
def test_scores_come_by_variable(kind):
    record = al.run({"model.kind": kind}, cycles=4, spinup=2, ensembles=True)
    assert record.sizes["variable"] > 1
    for name in record["variable"].values:
        if kind == "land":
            layer = (
                (record.field == "brightness")
                if name == "brightness"
                else (record.field == "moisture") & (record.layer == int(name[-1]) - 1)
            )
            own = record.isel(site=layer & ~record.masked)
        else:
            own = record.isel(site=record.field == name)
        error, variance = own.analysis.mean("member") - own.truth, own.analysis.var("member", ddof=1)
        assert_allclose(record.variable_rmse.sel(variable=name), np.sqrt((error**2).mean("site")), rtol=1e-9)
        assert_allclose(record.variable_spread.sel(variable=name), np.sqrt(variance.mean("site")), rtol=1e-9)


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ({"model.kind": "kuramoto", "model.size": 100}, "power of two"),
        ({"model.kind": "lorenz05", "model.size": 100}, "at least 4 times model.wave_width"),
        ({"model.closure": "linear"}, "model.closure has no use"),
        ({"model.kind": "barotropic", "model.noise": 1}, "model.noise has no use"),
        ({"model.noise": 1, "model.size": 1_000_000}, "With model.noise"),
    ],
)
def test_what_a_model_cannot_take_is_refused(chosen, words):
    with pytest.raises(al.InputError, match=words):
        al.Settings(chosen)
