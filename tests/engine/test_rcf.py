"""Regression confidence factors, and the envelopes that they average to."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_less
from scipy.optimize import minimize_scalar

from assimilab.engine import EnvelopeRun, Experiment, InputError, Settings
from assimilab.engine.core.geometry import Ring
from assimilab.engine.core.sphere import Sphere
from assimilab.engine.cycling.envelopes.training import EnvelopeTraining
from assimilab.engine.diagnostics import rcf
from assimilab.engine.diagnostics.scorecard import Scorecard
from assimilab.engine.models.kind import SETTLING

SMALL = {"model.size": 12, "envelope.longest_lead": 2}
# From an independent implementation, at leads 0, 4, ... 20, with 1,500 cycles to train and 1,500 to score.
PEAKS, OFFSETS, LOWEST = [1.00, 0.87, 0.79, 0.73, 0.67, 0.60], [0, 1, 3, 3, 4, 6], [0.24] * 5 + [0.23]
SKILLS = {
    "none": [0.29, 0.33, 0.33, 0.20, 0.12, -0.01],
    "static": [0.99, 0.85, 0.61, 0.35, 0.18, 0.09],
    "advected": [0.99, 0.89, 0.68, 0.43, 0.25, 0.15],
    "rcf": [0.80, 0.76, 0.62, 0.39, 0.22, 0.13],
}
# The standard deviation of one such run's skill, over seeds 1 to 6. A few bad forecasts rule the long leads.
SCATTER = {
    "none": [0.020, 0.056, 0.073, 0.070, 0.060, 0.052],
    "static": [0.000, 0.006, 0.026, 0.060, 0.038, 0.025],
    "advected": [0.000, 0.004, 0.021, 0.061, 0.049, 0.036],
    "rcf": [0.009, 0.014, 0.017, 0.055, 0.036, 0.022],
}


@pytest.fixture(scope="module")
def trained():
    return EnvelopeRun().advance(1500)


@pytest.mark.parametrize("groups", [2, 4, 7])
def test_the_factor_best_predicts_one_groups_slope_from_anothers(groups):
    def best(b):
        others = ~np.eye(groups, dtype=bool)
        return minimize_scalar(lambda a: np.sum((a * b[:, None] - b)[others] ** 2), bounds=(0, 2)).x

    slopes = np.random.default_rng(0).normal(0.5, 1, (groups, 40))
    assert_allclose(rcf.confidence(slopes), [best(b) for b in slopes.T], atol=1e-4)
    assert_allclose(rcf.confidence(np.tile([0.0, -3.0], (groups, 1))), [0, 1])


@pytest.mark.parametrize("groups", [2, 4, 7])
def test_the_unclipped_factor_is_the_papers_and_noise_averages_to_nothing(groups):
    slopes = np.random.default_rng(0).normal(size=(groups, 40_000))
    ratio = slopes.std(axis=0, ddof=1) / np.abs(slopes.mean(axis=0))
    factors = rcf.unclipped_confidence(slopes)
    assert_allclose(factors, (groups - ratio**2) / ((groups - 1) * ratio**2 + groups), atol=1e-12)
    assert factors.min() == pytest.approx(rcf.least_factor(groups), abs=1e-6)
    assert abs(factors.mean()) < 0.01 < rcf.confidence(slopes).mean() / 5
    assert rcf.unclipped_confidence(np.zeros((groups, 1))) == 0


def test_the_two_readings_of_skill():
    grid, rng = Sphere(4), np.random.default_rng(0)
    actual = rng.normal(size=(30, grid.size)) * np.geomspace(0.01, 10, grid.size)
    actual[:, 5] = 0
    estimate, card = actual + 0.1 * rng.normal(size=actual.shape), Scorecard(grid, 1)
    card.add((), estimate[None], actual)
    misfit, size = (np.sqrt(np.mean(each**2, axis=0)) for each in (estimate - actual, actual))
    assert card.skills() == pytest.approx(1 - (misfit @ grid.areas) / (size @ grid.areas))
    some = size > 0
    assert card.skills("pointwise") == pytest.approx(
        np.average(1 - misfit[some] / size[some], weights=grid.areas[some])
    )
    with pytest.raises(InputError, match="reading must be"):
        card.skills("mean")


def test_slopes_are_least_squares_and_zero_without_spread():
    rng = np.random.default_rng(0)
    observed, forecast = np.column_stack([rng.normal(size=6), np.ones(6)]), rng.normal(size=(6, 5))
    assert_allclose(rcf.regression_slopes(observed, forecast), [np.polyfit(observed[:, 0], forecast, 1)[0], [0] * 5])


def test_floor_and_offset_of_a_known_envelope():
    bump, offsets = twins.ring_weights("gaspari-cohn", 2, [41.0], 40), Ring(40).offsets(np.array([38.0]))
    envelope = 0.2 + 0.5 * bump
    assert_allclose(rcf.floor(envelope, np.abs(offsets)), 0.2)
    assert_allclose(rcf.without_floor(envelope, np.abs(offsets)), bump, atol=1e-12)
    assert_allclose(rcf.centre_offset(envelope, offsets, abs(offsets)), 3)


@pytest.mark.parametrize("split", [False, True])
def test_the_twins_replay_the_training(split):
    chosen = {"model.size": 12, "members": 5, "observations.sites": "0-8"}
    training = EnvelopeTraining(Settings(chosen), np.array([0, 2]), 3, split)
    training.train(4)
    runs = [chosen | {"members": 15}] if split else [chosen] * 3
    cycles = [Experiment(each, branch="training", group=n).advance(SETTLING).collect(4) for n, each in enumerate(runs)]
    assert all((each.observation == cycles[0].observation).all() for each in cycles)
    expected, unclipped = np.zeros((2, 2, 9, 12))
    for members in np.concatenate([each.analysis for each in cycles], axis=1):
        for lead, site in np.ndindex(2, 9):
            b = np.array(
                [np.polyfit(x[:, site], twins.lorenz96(x, steps=10 * lead), 1)[0] for x in np.split(members, 3)]
            )
            factor = (b.sum(axis=0) ** 2 / (b**2).sum(axis=0) - 1) / 2
            expected[lead, site] += np.maximum(0, factor) / 4
            unclipped[lead, site] += factor / 4
    assert_allclose(training.table().values[:, 0], expected, atol=1e-9)
    assert unclipped.min() < 0
    assert_allclose([training.table().weights("rcf-unclipped", lead) for lead in (0, 2)], unclipped.clip(0), atol=1e-9)


def test_shifted_copies_are_pooled_before_the_mean_is_clipped():
    job = EnvelopeRun(SMALL)
    factors = np.mean([np.roll(job.regression(site, 2).unclipped, -site) for site in range(12)], axis=0)
    assert_allclose(job.envelopes(kind="rcf-unclipped")[2, 0], factors.clip(0), atol=1e-12)


def test_the_envelope_sinks_and_drifts_downstream(trained):
    shape = trained.shape(0)
    assert_allclose(shape.peak[::4], PEAKS, atol=0.03)
    assert_allclose(shape.offset[::4], OFFSETS, atol=1)
    assert_allclose(trained.envelopes()[::4, 0].min(axis=1), LOWEST, atol=0.02)


@pytest.mark.parametrize("localization", SKILLS)
def test_skill_by_lead(trained, localization):
    """Within the rounding, and three standard deviations of the difference between two runs."""
    gap = np.abs(trained.skills()[localization][::4] - SKILLS[localization])
    assert_array_less(gap, 0.005 + 3 * np.sqrt(2) * np.array(SCATTER[localization]))


def test_what_moves_with_the_flow_beats_the_static_taper_at_long_leads(trained):
    skills = trained.skills()
    assert_array_less(skills["static"][4:], skills["advected"][4:])
    assert skills["rcf"][0] < skills["static"][0]
    assert skills["rcf"][20] > skills["static"][20]


def test_envelopes_are_scored_on_cycles_that_did_not_train_them():
    job = EnvelopeRun(SMALL)
    assert np.isnan(job.skills()["rcf"]).all()
    while not job.scored:
        envelope = job.envelopes()[2]
        job.advance(1)
    plain = Experiment({"model.size": 12, "filter.kind": "letkf"}).advance(SETTLING).collect(100)
    assert not np.isin(job.training.groups.experiments[0].truth, plain.truth).any()
    analysis, first_guess = plain.analysis[0], plain.background[0].mean(axis=0)
    after, before = twins.lorenz96(np.array([analysis.mean(axis=0), first_guess]), steps=10) - plain.truth[2]
    forecast, d = twins.lorenz96(analysis, steps=10), plain.observation[0] - first_guess
    table, actual = twins.efso(analysis, forecast, d, 1, after + before, 1), after**2 - before**2
    for kind, weights in {"rcf": envelope, "static": twins.ring_weights("gaussian", 5, range(12), 12)}.items():
        misfit = np.sum(table * weights, axis=0) - actual
        assert_allclose(job.skills()[kind][2], 1 - np.linalg.norm(misfit) / np.linalg.norm(actual))


@pytest.mark.parametrize("grouping", ["separate", "split"])
def test_pace_changes_nothing(grouping):
    whole, stepped = (EnvelopeRun({**SMALL, "envelope.grouping": grouping}) for _ in range(2))
    for _ in range(10):
        stepped.advance(7)
    for name, values in whole.advance(70).to_dataset().items():
        assert_allclose(stepped.to_dataset()[name], values, atol=1e-12, equal_nan=False)


@pytest.mark.parametrize(
    ("more", "pooled"),
    [
        ({"observations.sites": "every-2"}, True),
        ({"observations.sites": "every-2", "envelope.pool": False}, False),
        ({"observations.sites": "0,2,4,6"}, False),
        ({"observations.sites": "every-2", "observations.variance_by_site": "4:2"}, False),
    ],
)
def test_shifted_copies_are_pooled_only_in_a_symmetric_network(more, pooled):
    envelopes = EnvelopeRun(SMALL | more).advance(5).envelopes()
    assert np.allclose(np.roll(envelopes[:, 0], 2, axis=-1), envelopes[:, 1]) == pooled


def test_the_regression_on_show_is_the_one_that_trained():
    job = EnvelopeRun({**SMALL, "envelope.pool": False})
    assert_allclose(job.regression(3, 2).confidence, job.envelopes()[2, 3], atol=1e-12)


@pytest.mark.parametrize("chosen", [{"envelope.groups": 32, "members": 100}, {"model.size": 400}])
def test_large_envelopes_are_refused(chosen):
    with pytest.raises(InputError, match=next(iter(chosen))):
        EnvelopeRun(chosen)
