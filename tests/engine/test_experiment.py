"""Stepping, changing, remembering and rewinding an experiment."""

import json
from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import Experiment, InputError, run
from assimilab.engine.core.streams import Streams, normal
from assimilab.engine.cycling import runner as module
from assimilab.engine.cycling.chunk import reanalyse
from assimilab.engine.cycling.history import History

RANDOM = {"filter.rotate": True, "inflation.kind": "additive", "observations.missing": 0.2}
CHANGES = [
    {"members": 12},
    {"observations.sites": "every-2"},
    {"localization.scale": 3},
    {"filter.kind": "etkf"},
    {"filter.kind": "3dvar"},
    {"filter.kind": "letkf", "members": 5},
    {"inflation.kind": "rtps"},
    {"inflation.kind": "adaptive", "inflation.factor": 1.2},
    {"model.forcing": 9, "observations.interval": 0.1},
]


def assert_same(one, other):
    assert_array_equal(one.ensemble, other.ensemble)
    xr.testing.assert_identical(one.to_dataset(), other.to_dataset())


@pytest.mark.parametrize(
    "chosen",
    [
        *({"filter.kind": kind} for kind in ("ensrf", "letkf", "etkf", "enkf", "3dvar", "none")),
        *({"filter.kind": kind, **RANDOM} for kind in ("ensrf", "letkf", "etkf", "enkf")),
        {"filter.order": "natural", "inflation.kind": "rtps"},
        {"model.size": 1001, "members": 3, **RANDOM},
    ],
    ids=str,
)
def test_one_cycle_at_a_time_equals_all_at_once(chosen):
    stepped = Experiment(chosen, ensembles=True)
    for _ in range(250):
        stepped.step()
    assert_same(stepped, Experiment(chosen, ensembles=True).advance(250))
    assert_array_equal(stepped.ensemble, Experiment(chosen).advance(250).ensemble)


def test_streams_depend_on_seed_branch_purpose_and_cycle_alone():
    shape = (20_000,)
    whole = Streams(1).draw("a", normal, range(10), shape)
    assert len(np.unique(whole[:, 0])) == 10
    streams = Streams(1)
    for first, last in [(7, 10), (2, 4), (3, 3), (0, 9)]:
        assert_array_equal(streams.draw("a", normal, range(first, last), shape), whole[first:last])
    for other, purpose in [(Streams(2), "a"), (Streams(1, "branch"), "a"), (Streams(1), "b")]:
        assert (other.draw(purpose, normal, range(10), shape) != whole).all()


def test_orders_are_by_site_or_new_each_cycle():
    assert (Experiment({"filter.order": "natural"}).collect(9).order == np.arange(40)).all()
    orders = Experiment().collect(50).order
    assert (np.sort(orders) == np.arange(40)).all()
    assert len(np.unique(orders, axis=0)) == 50


@pytest.mark.parametrize("cycles", [0, 4])
def test_the_record_replays_its_changes(cycles):
    experiment = Experiment().advance(3)
    for change in CHANGES:
        experiment.change(change).advance(cycles)
    record = experiment.step().to_dataset()
    again = Experiment(json.loads(record.settings))
    for change in json.loads(record.changes):
        again.advance(change["after_cycle"] - again.cycle).change(change["set"])
    assert len(again.changes) == len(CHANGES)
    assert_same(again.advance(experiment.cycle - again.cycle), experiment)


@pytest.mark.parametrize("members", [2, 400])
def test_a_change_of_members_keeps_the_mean(members):
    experiment = Experiment().advance(50)
    before, after = experiment.ensemble, experiment.change({"members": members}).ensemble
    assert after.shape == (members, 40)
    assert_allclose(after.mean(axis=0), before.mean(axis=0), atol=1e-12)
    if members > 8:
        assert_allclose(after.std(axis=0), before.std(axis=0, ddof=1), rtol=0.15)


def test_the_learnt_factor_survives_other_changes_but_not_its_own():
    experiment = Experiment().advance(100)
    learnt = experiment.state.prior_factor
    assert_array_equal(experiment.change({"filter.kind": "letkf", "members": 9}).state.prior_factor, learnt)
    assert (experiment.change({"inflation.factor": 1.3}).state.prior_factor == 1.3).all()
    assert (experiment.change({"inflation.kind": "rtps"}).state.prior_factor == 1).all()


@pytest.mark.parametrize("change", [{"seed": 2}, {"model.size": 12}, {"initial_spread": 0.5}])
def test_some_changes_start_again(change):
    assert_same(Experiment().advance(9).change(change).advance(3), Experiment(change).advance(3))


def test_reset_starts_again_with_the_present_settings():
    assert_same(Experiment().advance(5).change({"members": 4}).reset().step(), Experiment({"members": 4}).step())


def test_a_refused_or_empty_change_changes_nothing():
    experiment = Experiment().advance(5).change({"members": 8})
    for bad in ({"members": 3, "seed": -1}, {"model.size": 3000, "filter.kind": "enkf"}):
        with pytest.raises(InputError):
            experiment.change(bad)
    assert_same(experiment.advance(5), Experiment().advance(10))


@pytest.mark.parametrize("method", ["advance", "collect"])
@pytest.mark.parametrize("cycles", [-1, 1.5, "3", True, None])
def test_cycles_are_whole_numbers(method, cycles):
    with pytest.raises(InputError, match="cycles must be a whole number"):
        getattr(Experiment(), method)(cycles)


def test_collecting_no_cycles_is_refused():
    with pytest.raises(InputError, match="at least 1"):
        Experiment().collect(0)


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 6), st.lists(st.integers(-8, 15)))
def test_history_behaves_as_a_bounded_list(capacity, moves):
    history, expected = History(capacity), []
    for turn, count in enumerate(moves):
        if count < 0:
            history.drop_last(-count)
            expected = expected[:count]
        else:
            rows = 100 * turn + np.arange(count)
            history.extend({"row": rows})
            expected = [*expected, *rows][-capacity:]
        assert list(history.latest().get("row", [])) == expected
        assert list(history.latest(2).get("row", [])) == expected[-2:]


def test_only_the_latest_cycles_are_remembered():
    short, full = (Experiment(history=history, ensembles=True).advance(100).to_dataset() for history in (7, 100))
    xr.testing.assert_identical(short, full.isel(cycle=slice(-7, None)))


def test_the_layout_of_the_record():
    record = run({"observations.sites": "0,3,7", "members": 5}, cycles=4, spinup=2, ensembles=True)
    assert dict(record.sizes) == {"cycle": 4, "member": 5, "site": 40, "obs": 3}
    assert record.background.dims == record.analysis.dims == ("cycle", "member", "site")
    assert record.observation.dims == record.order.dims == ("cycle", "obs")
    assert (record.truth.dims, record.rmse.dims, record.spread.dims) == (("cycle", "site"), ("cycle",), ("cycle",))
    assert (record.cycle.values.tolist(), record.obs_site.values.tolist()) == ([3, 4, 5, 6], [0, 3, 7])
    assert (record.format_version, record.assimilab_version, record.spinup) == (1, version("assimilab"), 2)
    assert json.loads(record.settings)["members"] == 5
    assert all(values.long_name for values in record.values())
    assert dict(Experiment(ensembles=True).to_dataset().sizes) == {"cycle": 0}


@pytest.mark.parametrize("change", [{"members": 3}, {"observations.sites": "0-4"}])
def test_ensembles_from_before_a_change_of_shape_are_blank(change):
    experiment = Experiment(ensembles=True).advance(3).change(change).advance(2)
    record = experiment.to_dataset()
    assert np.isnan(record.analysis[:3]).all()
    assert np.isfinite(record.rmse).all()
    assert_array_equal(record.analysis[-1], experiment.ensemble)


def test_the_record_stays_within_its_budget_after_a_rise_in_members(monkeypatch):
    monkeypatch.setattr(module, "_DEFAULT_HISTORY_BYTES", 2**20)
    record = Experiment(ensembles=True).advance(200).change({"members": 200}).step().to_dataset()
    assert record.nbytes < 1.1 * 2**20
    assert record.cycle[-1] == 201


@pytest.mark.parametrize("change", [{}, {"filter.kind": "letkf"}])
def test_rewinding_forgets_what_followed_and_nothing_else(change):
    experiment = Experiment(RANDOM, ensembles=True).advance(10)
    checkpoint = experiment.checkpoint()
    experiment.change(change).advance(5).rewind(checkpoint)
    assert_same(experiment.advance(3), Experiment(RANDOM, ensembles=True).advance(13))


@pytest.mark.parametrize(
    "detour",
    [
        lambda experiment: experiment.change({"members": 3}).advance(4),
        lambda experiment: experiment.change({"seed": 2}).advance(20),
        lambda experiment: experiment.reset().advance(2),
        lambda experiment: experiment.reset().step().change({"filter.kind": "none"}).advance(20),
    ],
)
def test_rewinding_after_any_detour_leaves_a_true_record(detour):
    experiment = Experiment(ensembles=True).advance(10)
    checkpoint = experiment.checkpoint()
    detour(experiment).rewind(checkpoint)
    found, expected = experiment.advance(3).to_dataset(), Experiment(ensembles=True).advance(13).to_dataset()
    assert found.attrs == expected.attrs
    assert_array_equal(found.rmse, expected.rmse[-found.sizes["cycle"] :])
    assert_array_equal(found.analysis[-3:], expected.analysis[-3:])


def test_a_fork_goes_its_own_way_on_the_same_truth():
    experiment = Experiment(RANDOM).advance(10)
    twin, other = experiment.fork().advance(5), experiment.fork().change({"filter.kind": "letkf"}).advance(5)
    assert_same(experiment.advance(5), Experiment(RANDOM).advance(15))
    assert_array_equal(twin.ensemble, experiment.ensemble)
    assert_array_equal(other.truth, experiment.truth)
    assert (other.ensemble != experiment.ensemble).all()
    assert twin.scores()["cycle"].tolist() == list(range(1, 16))


@pytest.mark.parametrize("kind", ["ensrf", "letkf", "etkf", "enkf"])
@pytest.mark.parametrize("more", [{}, RANDOM])
def test_reanalysing_with_every_observation_repeats_the_analysis(kind, more):
    experiment = Experiment({"filter.kind": kind, **more})
    past = experiment.collect(6)
    assert_array_equal(reanalyse(experiment.setup, past, past.order[-1]), experiment.ensemble)
