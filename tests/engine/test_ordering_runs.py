"""Single analyses, the race, and quality control beside its twin: each against ordinary runs."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from assimilab.engine import Experiment, ImpactRun, InputError, OrderingRun
from assimilab.engine.labs.ordering.contenders import ContestSettings
from assimilab.engine.labs.ordering.race import Race
from assimilab.engine.labs.ordering.run import SPINUP
from assimilab.engine.labs.ordering.single import SingleAnalyses
from assimilab.engine.methods.ordering.choices import ORDERS

FEW = {"ordering.truth_trials": 30}
PATCHY = {**FEW, "observations.sites": "0-24,30", "observations.missing": 0.2, "observations.unequal": True}


@pytest.mark.parametrize(
    "values",
    [FEW, PATCHY, FEW | {"filter.variant": "gradual"}, FEW | {"filter.variant": "frozen"}],
    ids=["full", "patchy", "gradual", "frozen"],
)
def test_a_single_analysis_is_what_a_run_with_that_rule_would_have_done(values):
    settings = ContestSettings(values)
    analyses = SingleAnalyses(settings, list(ORDERS), spinup=40)
    analyses.advance(1)
    start = Experiment(settings.of_contender("random"), ensembles=True).advance(40)
    for row, name in enumerate(ORDERS):
        real = start.fork().change(settings.of_contender(name)).step().to_dataset().isel(cycle=-1)
        assert_array_equal(analyses.case.orders[name], real.order[real.order >= 0], name)
        assert_allclose(analyses.case.paths[row, -1], [real.rmse, real.spread], rtol=1e-12, err_msg=name)
    letkf = start.fork().change(settings.of_contender("letkf")).step().scores()
    assert_allclose(analyses.case.letkf, [letkf["rmse"][-1], letkf["spread"][-1]], rtol=1e-12)


def test_an_order_by_hand_gives_the_numpy_filters_errors_one_by_one():
    values = {"inflation.kind": "none", "members": 20}
    found = OrderingRun(FEW | values | {"ordering.by_hand": "7,3,39-35"}).to_dataset()
    real = Experiment(values, history=1, ensembles=True).advance(SPINUP + 1).to_dataset().isel(cycle=0)
    sites, errors = [7, 3, 39, 38, 37, 36, 35, 0, 1], []
    for taken in range(len(sites) + 1):
        some = np.array(sites[:taken], dtype=int)
        weights = twins.ring_weights("gaussian", 5, some, 40)
        members = twins.ensrf(real.background.values, some, real.observation.values[some], np.ones(taken), weights)
        errors.append(np.sqrt(np.mean((members.mean(axis=0) - real.truth.values) ** 2)))
    assert_allclose(found.by_hand_rmse[: len(errors)], errors, rtol=1e-10)


def test_the_histogram_spans_best_t_to_worst_t_and_collapses_without_localization():
    lab = OrderingRun()
    found = lab.to_dataset()
    ends = found.rmse.isel(taken=-1).sel(rule=["best-t", "worst-t"])
    assert found.sizes["trial"] == 1000
    assert_allclose(ends, [found.trial_rmse.min(), found.trial_rmse.max()], rtol=1e-12)
    assert np.ptp(ends.values) > 1e-4
    flat = lab.change({"localization.taper": "none"}).to_dataset()
    assert flat.attrs["cycle"] == found.attrs["cycle"]
    assert_allclose(flat.trial_rmse, flat.letkf_rmse, rtol=1e-10)
    assert_allclose(flat.rmse.isel(taken=-1), flat.letkf_rmse, rtol=1e-10)


@pytest.mark.parametrize(
    ("variant", "low", "high"),
    [("printed", 0.15, 0.35), ("gradual", 0.8, 0.96), ("squared", 0.6, 0.84), ("frozen", 0.78, 0.95)],
)
def test_how_often_the_most_detrimental_first_wins_depends_on_the_variant(variant, low, high):
    lab = OrderingRun({"filter.variant": variant, "ordering.truth_trials": 1}).advance(400)
    assert low < lab.analyses.final_wins("efso-wtob", "efso-btow")[0] < high


def test_a_race_is_its_runs_however_it_is_cut_and_keeps_no_more_as_it_goes():
    settings = ContestSettings()
    racers = {name: settings.of_contender(name) for name in ("random", "letkf", "omt-dsc")}
    race = Race(racers, 50)
    for cycles in (1, 399, 3000, 5000):  # Past the first merging of blocks.
        race.advance(cycles)
    errors = np.array(
        [Experiment(history=8400).advance(50).change(own).advance(8400).scores()["rmse"] for own in racers.values()]
    )
    standing, (ends, running) = race.standing(), race.running_change()
    assert_allclose(standing.rmse, errors.mean(axis=1), rtol=1e-12)
    assert_allclose(running[:, 9], errors[:, : ends[9]].sum(axis=1) / errors[0, : ends[9]].sum() - 1, atol=1e-12)
    assert_array_equal(race.recent("rmse"), errors[:, -120:])
    batches = (errors - errors[0]).reshape(3, 20, -1).mean(axis=2) / errors[0].mean()
    assert_allclose(standing.margin, 2.093 * batches.std(axis=1, ddof=1) / np.sqrt(20), rtol=0.3)
    assert len(ends) <= 400


def test_a_rule_that_enters_late_ends_as_if_it_had_raced_from_the_start():
    whole = OrderingRun({"ordering.show": "race", "ordering.rules": "w08,omb-asc"}).advance(300).race
    late = OrderingRun({"ordering.show": "race", "ordering.rules": "w08"}).advance(250)
    race = late.enter({"ordering.rules": "w08,omb-asc"}).race
    assert (race.cycles, race.behind(), race.standing().names) == (250, {"omb-asc": 250}, ["random", "w08"])
    late.advance(250 + 50)
    assert race.standing().names == whole.standing().names
    assert_allclose(race.standing().rmse, whole.standing().rmse, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("effect", "fewest", "most"), [(0, 0, 5), (0.06, 95, 100)])
def test_a_race_that_is_watched_all_along_seldom_finds_what_is_not_there(effect, fewest, most):
    """The errors are made up, with a filter's mean, scatter and memory of some 30 cycles."""
    settings, generator, verdicts = OrderingRun({"ordering.show": "race"}).settings, np.random.default_rng(0), 0
    for _ in range(100):
        race = Race({name: settings.of_contender(name) for name in ("random", "w08", "omb-asc")}, 0)
        noise = lfilter([0.06 * (1 - 0.97**2) ** 0.5], [1, -0.97], generator.normal(size=(3, 100_000)))
        errors = 0.22 * np.array([[1], [1 + effect], [1]]) + noise
        for part in np.split(errors, 100, axis=1):
            for lane, each in zip(race._lanes.values(), part, strict=True):
                lane.add(each)
            if race.is_decided().any():
                verdicts += 1
                break
    assert fewest <= verdicts <= most


def test_a_rule_may_leave_a_race_but_one_that_joins_starts_it_again():
    lab = OrderingRun({"ordering.show": "race", "ordering.rules": "w08,omb-asc"}).advance(100)
    before = lab.to_dataset()
    assert lab.change({"ordering.rules": "w08"}).to_dataset().rmse.equals(before.rmse.sel(rule=["random", "w08"]))
    assert lab.change({"ordering.rules": "w08,omt-asc"}).race.cycles == 0
    assert lab.advance(1).to_dataset().label.values.tolist() == ["random", "w08", "omt-asc (truth)"]


def test_a_rule_of_ones_own_stands_beside_the_others():
    def by_site(observations):
        return np.argsort(observations.site)

    for show in ("analysis", "race"):
        rmse = (
            OrderingRun(FEW | {"ordering.show": show, "ordering.rules": ["natural", by_site]})
            .advance(5)
            .to_dataset()
            .rmse
        )
        assert_array_equal(rmse.sel(rule="own:by_site"), rmse.sel(rule="natural"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"ordering.rules": "best_t"}, "Did you mean best-t"),
        ({"ordering.by_hand": "3,,first"}, "ordering.by_hand"),
        ({"ordering.by_hand": "40"}, "names site 40"),
        ({"filter.kind": "letkf"}, "filter.kind"),
        ({"observations.sites": "none"}, "nothing to order"),
    ],
)
def test_what_cannot_be_compared_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        OrderingRun(values)


def test_quality_control_is_compared_with_the_same_filter_without_it():
    lab = ImpactRun({"inflation.kind": "prior", "inflation.factor": 1.1}).advance(20)
    assert lab.quality_control() is None
    quality = lab.change({"pqc.share": 0.1}).advance(1500).quality_control()
    assert quality.rmse < quality.rmse_without - 2 * quality.gap_error
    assert quality.rejected_share.sum() == pytest.approx(4, abs=0.01)
    plain = ImpactRun({"inflation.kind": "prior", "inflation.factor": 1.1}).experiment
    plain = Experiment(plain.settings, history=1500).advance(lab.experiment.cycle)
    assert quality.rmse_without == pytest.approx(plain.scores()["rmse"].mean(), rel=0.01)
