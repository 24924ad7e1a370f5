"""EFSO on the globe: the cycling run, the single observation and the study."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.dashboard.plots.results import study_html
from assimilab.engine import (
    BlowUpError,
    EnvelopeRun,
    Envelopes,
    Experiment,
    ImpactRun,
    InputError,
    SingleObservation,
    study,
)
from assimilab.engine.core.sphere import great_circle, icosahedral_sites
from assimilab.engine.studies.globe import protocol, scoring

GLOBE = {"model.kind": "two-layer", "model.truncation": 21, "initial_spread": 0.1}
SITES = icosahedral_sites()
TINY = {"members": 8, "envelope.groups": 2, "training.truths": 1, "study.training": 4, "study.cycles": 15}
TINY |= {"study.side_cycles": 0, "study.cases": 2}


def replayed(experiment, cycles, lead, variable, weights):
    """The twin's tables of localized impacts, and the actual ones, for the next few cycles."""
    model, record = experiment.setup.model, experiment.collect(cycles + lead)
    field = model.field(variable)
    for index in range(cycles):
        analysis, first_guess = record.analysis[index], record.background[index].mean(axis=0)
        after, before = (
            model.forecast(np.array([analysis.mean(axis=0), first_guess]), lead) - record.truth[index + lead]
        )[:, field]
        d, forecast = record.observation[index] - first_guess[-362:], model.forecast(analysis, lead)[:, field]
        yield weights * twins.efso(analysis[:, -362:], forecast, d, 250**2, after + before, 1), after**2 - before**2


def papers_skill(found, areas):
    estimate, actual = np.array([(table.sum(axis=0), actual) for table, actual in found]).swapaxes(0, 1)
    return 1 - (np.linalg.norm(estimate - actual, axis=0) @ areas) / (np.linalg.norm(actual, axis=0) @ areas)


@pytest.mark.parametrize(("kind", "variable"), [("advected", "height"), ("rcf", "v2")])
def test_the_twin_replays_each_impact_and_the_skill(kind, variable):
    job = ImpactRun(GLOBE | {"impact": {"lead": 2, "localization": kind, "variable": variable, "compare": True}})
    grid = job.experiment.setup.model.grid
    moved = SITES + np.outer(np.abs(SITES[:, 0]) > 30, [0, 30])
    weights = twins.taper("gaspari-cohn", 2191, great_circle(moved, grid.positions))
    weights = weights if kind == "advected" else Envelopes.stored(21).weights("rcf", 2, "v2")
    found = list(replayed(Experiment(GLOBE).advance(20), 2, 2, variable, weights))
    expected = np.array([table @ grid.areas for table, _ in found])
    assert_allclose(job.judged()["impact"], expected, atol=1e-3 * np.abs(expected).max())
    assert job.skills()[kind] == pytest.approx(papers_skill(found, grid.areas), abs=1e-3)
    before = job.skills()
    assert job.change({"impact.localization": "fitted"}).skills() == before


@pytest.mark.slow
def test_skill_at_t21_is_the_independent_implementations():
    first, last = (
        ImpactRun(GLOBE | {"impact.lead": lead, "impact.compare": True}).advance(40).skills() for lead in (0, 4)
    )
    assert_allclose([first["static"], first["rcf"]], [0.93, 0.66], atol=0.06)
    assert_allclose([last["static"], last["rcf"]], [0.11, 0.26], atol=0.1)


def test_the_envelope_run_trains_and_scores_on_the_globe():
    job = EnvelopeRun(GLOBE | {"members": 8, "envelope.groups": 2, "envelope.longest_lead": 1}).advance(11)
    assert job.scored == 2
    assert job.skills()["static"][0] > 0.85
    assert job.change({"impact.variable": "u2"}).cycle == 12
    assert job.to_dataset().envelope.shape == (2, 362, 2048)


@pytest.fixture(scope="module")
def single():
    return SingleObservation(GLOBE)


@pytest.mark.parametrize("place", [(58.28, 15), (90, 0), (-90, 40), (45, 180), (0, -179.9)])
def test_one_observation_anywhere_has_the_kalman_filters_increment(single, place):
    single.change({"single.latitude": place[0], "single.longitude": place[1], "single.innovation": -300})
    model, background = single.experiment.setup.model, Experiment(GLOBE).advance(20).collect(1).background[0]
    y, mean = model.height_at(background, np.array(place)), background.mean(axis=0)
    weights = twins.taper("gaspari-cohn", 2191, great_circle(np.array(place), model.geometry.positions))
    gain = weights * ((y - y.mean()) @ (background - mean) / 15) / (250**2 + weights * y.var(ddof=1))
    outcome = single.outcome(0)
    assert_allclose(outcome.state, model.projected(mean - 300 * gain), atol=0.02)
    assert outcome.skills["static"] > 0.75
    nearest = model.grid.distances(np.array(place, dtype=float)).argmin()
    assert min(outcome.weights[kind][nearest] for kind in ("rcf", "rcf-rescaled", "fitted")) > 0.7


def test_both_sides_of_the_date_line_are_one_place(single):
    east, west = (single.change({"single.latitude": 50, "single.longitude": at}).to_dataset() for at in (180, -180))
    assert_allclose(east.weight, west.weight, atol=1e-4)
    assert_allclose(east.skill, west.skill, atol=1e-3)


def test_no_innovation_has_no_skill_and_one_that_dries_a_layer_changes_nothing():
    lone = SingleObservation(GLOBE | {"observations.variance": 1, "single.innovation": 0, "initial_spread": 0})
    assert np.isnan(lone.outcome(2).skills["rcf"])
    with pytest.raises(BlowUpError, match="ran dry"):
        lone.change({"single.innovation": 5000})
    assert lone.settings.single.innovation == 0


def test_the_jackknife_of_a_mean_is_the_batches_own():
    sums = np.random.default_rng(0).normal(size=(5, 3))
    assert_allclose(scoring.jackknife(lambda total, count: total / count, sums, np.ones((5, 1))), sums)


def test_the_paper_scale_is_the_papers_protocol():
    paper = protocol.PaperSettings()
    assert (paper.model.truncation, paper.members, paper.envelope.groups, paper.settling) == (31, 16, 4, 100)
    assert (paper.study.training, paper.cycles_a_truth * paper.training.truths) == (900, 900)
    with pytest.raises(InputError, match="paper's own"):
        study("impact", {"model.kind": "lorenz96"})


@pytest.mark.slow
def test_a_small_study_scores_what_the_twin_does_and_resumes(tmp_path):
    result = study("impact", TINY, out=tmp_path)
    envelopes = Envelopes.load(tmp_path / "envelopes.nc")
    experiment = Experiment(GLOBE | {"members": 8}, branch="scoring 0").advance(20)
    found = replayed(experiment, 15, 1, "height", envelopes.weights("fitted", 1))
    assert result.values["skill"]["fitted"][1] == pytest.approx(
        papers_skill(found, envelopes.setup.model.grid.areas), abs=1e-3
    )
    assert {"none", "static", "advected", "rcf", "fitted", "rcf-unclipped"} <= result.values["skill"].keys()
    assert result.values["skill_pointwise"].keys() == result.values["skill"].keys()
    assert result.values["skill_pointwise"]["rcf"][0] < result.values["skill"]["rcf"][0]
    assert_allclose(
        result.data.retuned_skill.sel(cutoff=8000).mean("batch"), result.values["skill"]["static"], atol=1e-3
    )
    assert not any("nan" in each.measured for each in result.findings)
    journal = (tmp_path / "impact.jsonl").read_bytes()
    assert_array_equal(study("impact", TINY, out=tmp_path).data.skill, result.data.skill)
    assert (tmp_path / "impact.jsonl").read_bytes() == journal
    page = study_html("impact", result)
    assert all(f"Figure {number}" in page for number in range(4, 15))
