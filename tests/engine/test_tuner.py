"""The tuner on landscapes whose best point is known, and the intervals on series whose mean is known."""

import numpy as np
import pytest
from scipy import signal, stats

from assimilab.engine import InputError, Settings, compare, sweep, tune
from assimilab.engine.batch.ranges import Range
from assimilab.engine.batch.standings import Standings, margin
from assimilab.engine.batch.table import Table
from assimilab.engine.batch.trial import BATCHES, Status, Trial
from assimilab.engine.batch.tuner import Tuner, schedule
from assimilab.engine.core.declaration import number

REAL, WHOLE = number(0.0, "", "", bounds=(-1e6, 1e6)), number(0, "", "", bounds=(0, 1000))
UNIT = [Range.of(f"own.{name}", REAL, tune(0, 1)) for name in "abcd"]


def trial(errors, status=Status.OK):
    batches = np.tile(np.broadcast_to(errors, BATCHES), (3, 1))
    return Trial(status, batches.mean(axis=1), batches)


def tuned(ranges, error, budget=100):
    tuner = Tuner(ranges, budget)
    while wanted := tuner.wanted:
        tuner.tell({run: trial(error(*run)) for run in wanted})
    return tuner


def table_of(series):
    """From (method, seed, batch)."""
    table = Table(*series.shape[:2])
    for where in np.ndindex(series.shape[:2]):
        table.record(*where, trial(series[where]))
    return table


def test_every_budget_is_spent_exactly_and_no_round_repeats_a_seed():
    for budget in range(20, 2001):
        rounds = schedule(budget)
        assert sum(each.candidates * len(each.seeds) for each in rounds) == budget
        assert [seed for each in rounds for seed in each.seeds] == list(range(rounds[-1].seeds.stop))
        assert rounds[0].candidates >= rounds[1].candidates


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_floor_of_a_bowl_is_found_though_truths_differ_in_hardness(count):
    floor = np.array([0.31, 0.72, 0.55, 0.2])[:count]
    bowl = lambda values: 1 + 2 * np.sum((values - floor) ** 2)  # noqa: E731
    tuner = tuned(UNIT[:count], lambda values, seed: bowl(values) * (1 + 0.1 * np.sin(seed)))
    assert bowl(tuner.best) < 1 + 0.01 * count
    assert (tuner.spent, tuner.idle) == (100, set())


def test_lucky_seeds_beside_a_cliff_do_not_choose_the_value():
    """The error falls towards the cliff, so the least of all runs is nearly always a lucky one."""

    def chance_of_loss(value):
        return 1 / (1 + np.exp((value - 0.3) / 0.015))

    chosen, luckiest = [], []
    for repeat in range(12):
        generator, seen = np.random.default_rng(repeat), {}

        def error(values, seed, generator=generator, seen=seen):
            lost = generator.random() < chance_of_loss(values[0])
            seen[values[0], seed] = 2.0 if lost else 0.2 + 0.15 * values[0] + 0.002 * generator.normal()
            return seen[values[0], seed]

        chosen.append(tuned(UNIT[:1], error).best[0])
        luckiest.append(min(seen, key=seen.get)[0])
    assert chance_of_loss(np.array(chosen)).mean() < 0.01 < 0.1 < chance_of_loss(np.array(luckiest)).mean()
    assert np.median(chosen) < 0.48


def test_whole_numbers_stay_whole_an_edge_is_reached_and_an_idle_setting_is_noticed():
    ranges, seen = [Range.of("own.n", WHOLE, tune(1, 9)), *UNIT[:2]], []
    tuner = tuned(ranges, lambda values, seed: seen.append(values[0]) or 1 + (values[0] - 6) ** 2 / 20 + values[1])
    assert {type(each) for each in seen} == {int}
    assert (tuner.best[:2], tuner.idle) == ((6, 0), {"own.b"})


def test_a_wide_range_is_searched_by_its_logarithm_unless_told():
    middles = [Range.of("own.a", REAL, each).value(0.5) for each in (tune(1, 100), tune(1, 100, log=False), tune(1, 9))]
    assert middles == [pytest.approx(10, rel=0.06), pytest.approx(50.5, abs=0.5), 5]
    for ends in ((2, 1), (1, 1), (0, np.inf), (np.nan, 1), ("1", 2), (True, 2)):
        with pytest.raises(InputError, match="range to tune"):
            tune(*ends)
    with pytest.raises(InputError, match="above 0"):
        tune(0, 1, log=True)


def test_a_natural_limit_is_told_from_the_edge_of_a_range():
    factor = Range.of("inflation.factor", Settings.declaration("inflation.factor"), tune(1, 1.2))
    assert factor.edge(1.1) is None
    assert (factor.edge(1.0).is_natural, factor.edge(1.199).is_natural) == (True, False)
    assert "switched off" in factor.edge(1.0).words
    assert "near the upper edge of its range, 1 to 1.2" in factor.edge(1.199).words


def test_differences_are_students_with_bonferronis_rule_and_give_the_places():
    generator = np.random.default_rng(0)
    weather, levels = generator.normal(size=(8, BATCHES)), np.array([1.0, 1.001, 1.2, 1.0])
    series = levels[:, None, None] + 0.1 * weather + 0.02 * generator.normal(size=(4, 8, BATCHES))
    series[3] = series[0]
    found, means = Standings.of(table_of(series)), series.mean(axis=-1)
    interval = stats.ttest_rel(means[2], means[0]).confidence_interval(1 - 0.05 / 6)
    assert found.difference[2, 0] + found.difference_margin[2, 0] * np.array([-1, 1]) == pytest.approx(interval)
    assert found.margin[1] == pytest.approx(np.ptp(stats.ttest_1samp(means[1], 0).confidence_interval()) / 2)
    assert (found.best_place.tolist(), found.worst_place.tolist()) == ([1, 1, 4, 1], [3, 3, 4, 3])
    assert (found.place[0], found.distinct[0, 3]) == (found.place[3], False)


def test_a_blow_up_leaves_no_mean_and_no_place():
    table = table_of(np.random.default_rng(1).uniform(1, 1.1, (3, 6, BATCHES)) * np.array([1, 2, 3])[:, None, None])
    table.record(0, 4, Trial.blown_up())
    found = Standings.of(table)
    assert np.isnan([found.margin[0], found.place[0], *found.difference[0]]).all()
    assert found.place[1:].tolist() == found.worst_place[1:].tolist() == [1, 2]


@pytest.mark.parametrize("seeds", [1, 2, 4])
@pytest.mark.parametrize("memory", [0, 0.5])
def test_intervals_from_few_seeds_cover_the_mean_though_batches_are_alike(seeds, memory):
    noise = np.random.default_rng(seeds).normal(size=(500, seeds, 20 + BATCHES))
    series = signal.lfilter([1], [1, -memory], noise)[..., 20:]
    margins = np.array([margin(each.mean(axis=1), each) for each in series])
    errors = series.mean(axis=(1, 2))
    assert np.mean(np.abs(errors) < margins) > (0.9 if memory else 0.94)
    assert np.median(margins) < (8 if seeds == 1 else 5) * errors.std()


def test_one_lost_seed_of_two_is_not_taken_for_ten_pieces_of_evidence():
    batches = np.array([[0.0], [3.0]]) + np.random.default_rng(2).normal(0, 0.05, (2, BATCHES))
    assert margin(batches.mean(axis=1), batches) > 10


@pytest.mark.slow
def test_the_tuned_error_is_near_the_least_of_a_fine_sweep():
    length = {"cycles": 1000, "spinup": 200, "seeds": 6}
    grid = {"inflation.factor": "1.02:1.14:0.015", "localization.scale": "3:7:0.5"}
    least = sweep(grid, {"inflation.kind": "prior"}, **length).rmse.min().item()
    assert compare(["ensrf"], **length).rmse.item() < 1.04 * least
