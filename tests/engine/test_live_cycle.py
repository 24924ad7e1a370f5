"""An experiment shown stage by stage is still the plain experiment."""

import re

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import BlowUpError, Experiment, InputError, Settings
from assimilab.engine.labs.live_cycle import SHOWN, LiveCycle

CHANGES = [
    {"members": 4},
    {"members": 9},
    {"filter.kind": "letkf"},
    {"filter.kind": "3dvar"},
    {"filter.kind": "ensrf", "inflation.kind": "rtps"},
    {"observations.sites": "every-2"},
    {"observations.sites": "none"},
    {"model.forcing": 7},
    {"seed": 5},
]


def live_after(cycles, chosen=None):
    live = LiveCycle(Settings(chosen))
    live.advance(cycles)
    return live


def test_step_shows_the_forecast_and_then_the_analysis():
    live, cycles = LiveCycle(Settings()), Experiment().collect(2)
    assert live.moment().stage == "start"
    for index in range(2):
        for stage, expected in (("forecast", cycles.background), ("analysis", cycles.analysis)):
            live.step()
            assert (live.moment().stage, live.cycle) == (stage, index + 1)
            assert_array_equal(live.moment().ensemble, expected[index])


def test_trickle_shows_each_observations_own_increment():
    chosen = {"observations.missing": 0.5, "inflation": {"kind": "posterior", "factor": 1.2}, "filter.rotate": True}
    live = live_after(3, chosen)
    live.trickle()
    forecast = live.moment()
    expected = forecast.ensemble
    assert forecast.used == np.isfinite(forecast.observation).sum() > 0
    for count in range(1, forecast.used + 1):
        live.trickle()
        moment = live.moment()
        assert (moment.stage, len(moment.taken)) == ("observation", count)
        assert_allclose(moment.previous_mean, expected.mean(axis=0), atol=1e-12)
        site = moment.taken[-1:]
        expected = twins.ensrf(
            expected, site, moment.observation[site], [1], twins.ring_weights("gaussian", 5, site, 40)
        )
        assert_allclose(moment.ensemble, expected, atol=1e-12)
    live.trickle()
    assert live.moment().stage == "analysis"
    assert_array_equal(live.moment().ensemble, Experiment(chosen).advance(4).ensemble)


def test_a_change_redoes_the_latest_cycle_and_can_be_taken_back():
    live = live_after(10)
    live.change(Settings({"members": 5}))
    assert_array_equal(live.moment().ensemble, Experiment().advance(9).change({"members": 5}).step().ensemble)
    assert (live.cycle, len(live.fields()["error"]), len(live.ranks())) == (10, 10, 6)
    live.change(Settings())
    assert_array_equal(live.moment().ensemble, Experiment().advance(10).ensemble)
    assert live.experiment.changes == ()


def test_a_refused_change_keeps_the_picture():
    live = live_after(3, {"model.size": 2001})
    before = live.moment().ensemble
    with pytest.raises(InputError):
        live.change(live.experiment.settings.replace({"filter.kind": "enkf"}))
    assert live.cycle == 3
    assert_array_equal(live.moment().ensemble, before)


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(st.lists(st.sampled_from(["step", "trickle", 1, 3]) | st.sampled_from(CHANGES), max_size=10))
def test_replaying_the_changes_gives_the_exact_state(actions):
    live = LiveCycle(Settings({"model.size": 9}))
    for action in actions:
        if isinstance(action, dict):
            live.change(live.experiment.settings.replace(action))
        elif isinstance(action, int):
            live.advance(action)
        else:
            getattr(live, action)()
        assert live.moment().ensemble.shape == live.experiment.ensemble.shape
    again = Experiment(dict(live.experiment.first_settings))
    for cycle, values in live.experiment.changes:
        again.advance(cycle - again.cycle).change(values)
    assert_array_equal(again.advance(live.cycle - again.cycle).ensemble, live.experiment.ensemble)
    assert again.to_dataset().identical(live.experiment.to_dataset())


def test_the_pictures_are_of_the_latest_cycles():
    live, cycles = live_after(SHOWN + 50), Experiment().collect(SHOWN + 50)
    assert_allclose(live.fields()["error"], (cycles.analysis.mean(axis=1) - cycles.truth)[50:])
    assert_allclose(live.fields()["spread"], cycles.analysis.std(axis=1, ddof=1)[50:])
    ranks = (cycles.background < cycles.truth[:, None]).sum(axis=1)
    assert_allclose(live.ranks(), np.bincount(ranks.flat) / ranks.size)
    sample = np.cov(cycles.background[-1].T)[39]
    assert_allclose(live.covariances(39), [sample, sample * twins.ring_weights("gaussian", 5, [39], 40)[0]])


def test_after_a_blow_up_the_picture_is_finite_and_a_new_start_runs():
    live = live_after(5, {"observations.sites": "0-3", "inflation.kind": "posterior"})
    live.change(live.experiment.settings.replace({"inflation.factor": 50}))
    with pytest.raises(BlowUpError):
        live.advance(500)
    assert np.isfinite([*live.moment().ensemble, *live.fields()["error"]]).all()
    live.change(Settings({"seed": 2}))
    assert_array_equal(live.moment().ensemble, Experiment({"seed": 2}).advance(live.cycle).ensemble)


def test_the_taper_on_show_is_the_envelope_that_the_filter_uses():
    live = LiveCycle(Settings({"localization.taper": "rcf"}))
    assert live.taper(3)[3] == pytest.approx(1)
    assert live.taper(3).min() > 0.15


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sound_settings_are_not_blamed_while_the_filter_finds_the_truth_again(seed):
    live = live_after(500, {"seed": seed, "localization.taper": "none"})
    assert "no localization" in live.diagnosis().cause
    live.change({"localization.taper": Settings().localization.taper})
    causes = set()
    for _ in range(190):
        live.advance(10)
        causes |= {found.cause for found in [live.diagnosis()] if found}
    assert live.diagnosis() is None
    assert causes
    assert [cause for cause in causes if not re.search("(Play|Run) on", cause)] == []
