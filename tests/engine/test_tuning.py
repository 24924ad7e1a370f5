"""Intervals, ties, searches and comparisons."""

import numpy as np
import pytest
from scipy import signal, stats

from assimilab.engine import InputError, Settings, TuningRun, run, sweep
from assimilab.engine.batch import trial
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.batch.search import Effort, Search
from assimilab.engine.batch.sweep import Sweep
from assimilab.engine.batch.table import Table
from assimilab.engine.batch.trial import BATCHES, Status, Trial, Trials
from assimilab.engine.labs.tuning_settings import TuningSettings
from assimilab.engine.methods import FILTERS
from assimilab.engine.models import MODELS

SHORT = {"tuning.cycles": 400, "tuning.seeds": 2}


def made_up(series, status=Status.OK):
    batches = np.tile(np.reshape(series, (BATCHES, -1)).mean(axis=1), (3, 1))
    return Trial(status, batches.mean(axis=1), batches)


def table_of(series):
    """From (set-up, seed, cycle)."""
    table = Table(*series.shape[:2])
    for setup, seed in np.ndindex(series.shape[:2]):
        table.record(setup, seed, made_up(series[setup, seed]))
    return table


def test_a_paired_interval_is_students():
    series = np.random.default_rng(0).normal(size=(2, 3, BATCHES))
    difference, margin = table_of(series).differences("rmse", 0)
    interval = stats.ttest_rel(series[1].ravel(), series[0].ravel()).confidence_interval(0.95)
    assert (difference[1] - margin[1], difference[1] + margin[1]) == pytest.approx(tuple(interval))


def test_intervals_cover_the_truth_in_spite_of_autocorrelation():
    noise = np.random.default_rng(1).normal(size=(600, 1, 2200))
    series = signal.lfilter([1], [1, -0.95], noise)[..., 200:]
    table = table_of(series)
    assert 0.91 < np.mean(np.abs(table.mean("rmse")) < table.margin("rmse")) < 0.98
    naive = 1.96 * series.std(axis=-1) / np.sqrt(2000)
    assert np.mean(np.abs(series.mean(axis=-1)) < naive) < 0.4


def test_pairing_tells_a_small_steady_gap_from_noise_and_a_lost_cell_is_never_best():
    generator = np.random.default_rng(2)
    weather, jitter = 1 + 0.2 * generator.normal(size=(2, BATCHES)), 0.01 * (-1.0) ** np.arange(BATCHES)
    table = table_of(np.array([weather, weather + 0.02 + jitter, weather + 0.001 + jitter, weather - 0.5]))
    table.record(3, 1, made_up(weather[1] - 0.5, Status.LOST))
    assert (table.best("rmse"), table.tied_with("rmse", 0).tolist()) == (0, [2])


def test_an_easy_seed_that_only_some_have_finished_does_not_choose_the_best():
    table = Table(2, 2)
    for setup, seed, level in ((0, 0, 0.3), (1, 0, 0.31), (1, 1, 0.1)):
        table.record(setup, seed, made_up(np.full(BATCHES, level)))
    assert table.best("rmse") == 0


def test_the_first_cells_of_a_map_are_spread_over_all_of_it():
    order = Sweep({"members": range(2, 14), "seed": range(12)}, {}, 10, 0, 1).coarse_to_fine()
    assert sorted(order) == list(range(144))
    assert {divmod(cell, 12) for cell in order[:9]} == {(i, j) for i in (1, 5, 9) for j in (1, 5, 9)}


def test_a_search_finds_a_known_minimum_and_reports_other_seeds(monkeypatch):
    seen = []

    def bowl(values, cycles, spinup):
        seen.append(Settings(values))
        found = 0.2 + (seen[-1].localization.scale - 7.3) ** 2 / 100 + (seen[-1].members - 9) ** 2 / 100
        return made_up(np.full(BATCHES, found + (seen[-1].seed > 6)))

    monkeypatch.setattr(trial, "run_trial", bowl)
    search = Search(
        Settings(), {"localization.scale": [1.0, 4.0, 12.0], "members": [2, 20]}, "rmse", Effort(10, 12, 2, 3, 4, 5)
    )
    search.run(Trials(LocalExecutor(1)), 10, 0)
    found, scores = search.path[-1], [step.score for step in search.path]
    assert found.values == {"localization.scale": pytest.approx(7.3, abs=0.3), "members": 9}
    assert np.diff(scores).max() < 1e-12
    assert {each.seed for each in seen[:-5]} == set(range(1, 7))
    assert sorted(each.seed for each in seen[-5:]) == list(range(1001, 1006))
    assert search.unseen.mean("rmse")[0] == pytest.approx(found.score + 1)
    assert search.finished == search.effort.trials == len(seen)


def test_tuning_the_real_filter_comes_near_its_published_error():
    lab = TuningRun().tune()
    values, reported = lab.search.path[-1].values, lab.to_dataset().tuned_rmse
    again = sweep({"seed": [1001]}, {"inflation.kind": "prior", **values}, seeds=5, cycles=2000, spinup=200)
    assert reported == pytest.approx(again.rmse.item())
    assert reported == pytest.approx(0.21, abs=0.015)


def test_pinned_set_ups_share_the_pages_truth_and_observations():
    pins = "defaults; members=20 localization.scale=9; defaults"
    found = (
        TuningRun({**SHORT, "tuning.show": "compare", "tuning.pins": pins, "observations.variance": 0.5})
        .run()
        .to_dataset()
    )
    alone = [run({"observations.variance": 0.5, "seed": seed}, cycles=400, spinup=200).rmse.mean() for seed in (1, 2)]
    assert found.rmse[0] == pytest.approx(np.mean(alone))
    assert found.rmse_difference[1] < -found.rmse_difference_margin[1] < 0
    assert (found.rmse_difference[2], found.rmse_difference_margin[2]) == (0, 0)


@pytest.mark.slow
def test_localization_is_what_lets_a_small_ensemble_work():
    found = TuningRun({**SHORT, "tuning.show": "sizes", "tuning.sizes": "6,24"}).run().to_dataset()
    assert found.status.sel(filter="etkf").values.tolist() == ["lost the truth", "ok"]
    letkf = found.sel(filter="letkf")
    assert letkf.rmse[1] < letkf.rmse[0] < found.rmse.sel(filter="3dvar").min()
    assert letkf["localization.scale"][0] < letkf["localization.scale"][1]


@pytest.mark.parametrize("key", TuningSettings.declaration("tuning.x").objects)
def test_every_numeric_setting_can_be_an_axis(key):
    needed = {
        "observations.bias": {"observations.biased_sites": "3"},
        "filter.climate_share": {"filter.kind": "3dvar"},
        "inflation.relaxation": {"inflation.kind": "rtps"},
        "inflation.additive": {"inflation.kind": "additive"},
        "inflation.adaptive_variance": {"inflation.kind": "adaptive"},
        "inflation.floor": {"inflation.kind": "adaptive"},
        "ordering.truth_trials": {"filter.order": "best-t"},
        **{f"gain.{name}": {"filter.kind": "getkf"} for name in ("kept", "shift")},
        **{
            f"ordering.{name}": {"filter.order": "best-fo"}
            for name in ("forecast_trials", "window_start", "window_length")
        },
        **{f"lookahead.{name}": {"filter.order": "efso-wtob"} for name in ("lead", "advection")},
        "observations.shift": {"observations.network": "moving"},
        "observations.freedom": {"observations.errors": "student"},
        **{
            f"estimate.{name}": {"estimate.parameters": "forcing"}
            for name in ("offset", "spread", "floor", "inflation")
        },
        "land.brightness_error": {"land.sensor": "brightness"},
    }.get(key) or next(({"filter.kind": name} for name, each in FILTERS.items() if key in each.settings), {})
    needed["model.kind"] = next(
        model for model in MODELS if key not in Settings.declared() or Settings.suits(key, model)
    )
    other = {"tuning.y": "initial_spread" if key != "initial_spread" else "members", "tuning.y_values": "2"}
    count = TuningRun({**needed, "tuning.x": key, **other}).sweep.shape[0]
    assert count == 2 if key == "model.truncation" else 4 <= count <= 13


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"tuning.x": "members", "tuning.y": "members"}, "must differ"),
        ({"tuning.x": "inflation.relaxation"}, "tuning.x = inflation.relaxation has no use"),
        ({"tuning.x_values": "1:2:0.01"}, "101 values to take; the limit is 24"),
        ({"tuning.y_values": "-1,2"}, "In tuning.y_values: localization.scale must be"),
        ({"tuning.pins": "; ".join(7 * ["defaults"])}, "7 set-ups; the limit is 6"),
        ({"tuning.pins": "seed=2"}, "cannot set seed"),
        ({"tuning.pins": "members"}, "tuning.pins must be"),
        ({"tuning.pins": "filter.kind=etkf localization.scale=3"}, "In tuning.pins, localization.scale has no use"),
    ],
)
def test_what_cannot_be_tuned_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        TuningRun(values)


@pytest.mark.parametrize("show", ["map", "compare", "sizes"])
def test_lorenz63_is_tuned(show):
    chosen = {"model.kind": "lorenz63", "tuning.show": show, "tuning.cycles": 300, "tuning.seeds": 1}
    smaller = {"map": {"tuning.y_values": "10,20"}, "compare": {}, "sizes": {"tuning.sizes": "10"}}[show]
    found = TuningRun(chosen | smaller).run().to_dataset()
    assert 0.4 < found.rmse.min() < 0.9  # Sakov et al. (2012) have 0.6.


@pytest.mark.parametrize(("model", "scale"), [("lorenz96", 5), ("two-layer", 2191), ("land", 30), ("barotropic", 5)])
def test_every_models_scales_are_tried_about_its_own(model, scale):
    def tuning(show):
        return TuningRun({"model.kind": model, "tuning.show": show})

    mapped, searched = tuning("map").sweep.axes, tuning("sizes").by_size["letkf", 10].axes
    assert mapped["localization.scale"] == pytest.approx(scale / 5 * np.arange(1, 13), rel=1e-3)
    assert searched["localization.scale"][::7] == pytest.approx([scale / 5, 5 * scale], rel=1e-3)
    assert tuning("compare").pinned[-1].localization.scale == pytest.approx(1.4 * scale, rel=1e-2)
    variances = TuningRun({"model.kind": model, "tuning.x": "observations.variance"}).sweep.axes[
        "observations.variance"
    ]
    assert variances[0] == pytest.approx(Settings({"model.kind": model}).observations.variance / 100)


def test_a_map_with_its_axes_swapped_is_another_map():
    axes = ("members", "localization.scale")
    one, other = (TuningRun({"tuning.x": x, "tuning.y": y}).settings.question() for x, y in (axes, axes[::-1]))
    assert one != other
