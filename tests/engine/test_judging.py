"""The rules by which claims are judged, and the manual's agreement with the stored studies."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import t

from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.batch.workbench import Piece, Workbench
from assimilab.engine.studies.findings import Estimate, Evidence, Ruling, all_of, by_count
from assimilab.engine.studies.ordering import stored as ordering
from assimilab.engine.studies.targeting import stored as targeting

CLAIMS = (Path(__file__).parents[2] / "docs" / "claims.md").read_text(encoding="utf-8")
YES, NO, OPEN = "reproduced", "not reproduced", "inconclusive"


def test_a_verdict_follows_the_interval():
    estimate = Estimate.of([0.9, 1.0, 1.1])
    assert estimate.margin == pytest.approx(t.ppf(0.975, 2) * 0.1 / np.sqrt(3))
    assert [estimate.above(each).verdict for each in (0.7, 0.9, 1.3)] == [YES, OPEN, NO]
    assert [estimate.within(0.5, each).verdict for each in (1.5, 1.1, 0.6)] == [YES, OPEN, NO]
    assert Estimate.of([1, np.nan, 1]).above().verdict == OPEN
    assert Estimate.of_known([0.9, np.nan, 1.0, 1.1]) == pytest.approx(estimate)


@pytest.mark.parametrize(
    ("mean", "margin", "positive", "nothing"),
    [
        (0.02, 0.005, YES, NO),
        (-0.02, 0.005, NO, NO),
        (0.0, 0.002, NO, YES),
        (0.002, 0.001, YES, YES),
        (0.01, 0.02, OPEN, OPEN),
        (np.nan, np.nan, OPEN, OPEN),
    ],
)
def test_a_gain_needs_an_interval_that_decides(mean, margin, positive, nothing):
    estimate = Estimate(mean, margin)
    assert (estimate.positive(0.005).verdict, estimate.nothing(0.005).verdict) == (positive, nothing)


@pytest.mark.parametrize(("count", "verdict"), [(24, YES), (18, YES), (17, OPEN), (6, NO)])
def test_a_count_is_judged_by_the_binomial_test(count, verdict):
    assert by_count(count, 24) == verdict


def test_a_claim_of_several_parts_fails_with_any_and_waits_for_the_slowest():
    assert all_of(Ruling(YES), Ruling(OPEN, 3), Ruling(OPEN, 7)) == (OPEN, 7)
    assert all_of(Ruling(OPEN, 3), Ruling(NO)).verdict == NO


def test_the_stated_cost_settles_a_claim_about_four_times_in_five():
    now = Estimate(0.1, 1.96 / np.sqrt(100))
    cost = now.above().finding("", "", Evidence(100, "seeds")).cost
    assert cost == "Settling it would take about 770 seeds, in place of 100."
    samples = np.random.default_rng(0).normal(now.mean, 1, (500, 770))
    assert np.mean([Estimate.of(each).above().verdict == YES for each in samples]) == pytest.approx(0.8, abs=0.05)
    assert Estimate(1, 0.1).above().finding("", "", Evidence(100, "seeds")).cost == ""


def test_a_saved_piece_is_done_again_only_if_it_lacks_what_is_needed(tmp_path):
    calls = []

    def piece(**results):
        def work():
            calls.append(results)
            return results

        return work

    with LocalExecutor(1) as executor:
        bench = Workbench(executor, tmp_path / "study.jsonl")
        for function, needs in ((piece(old=1), ()), (piece(old=2), ()), *2 * [(piece(old=1, new=3), ("new",))]):
            found = bench.complete({0: Piece(function, (), lambda: 0, needs=needs)})[0]
    assert (calls, found) == ([{"old": 1}, {"old": 1, "new": 3}], {"old": 1, "new": 3})


@pytest.mark.parametrize("stored", [ordering, targeting], ids=["ordering", "targeting"])
def test_the_manual_has_each_stored_verdict(stored):
    for each in stored.load().findings:
        assert f"| {each.claim} | {f'{each.measured} {each.cost}'.strip()} | {each.verdict} |" in CLAIMS


def test_the_manuals_summary_counts_its_verdicts_and_each_open_claim_has_a_cost():
    summary = [tuple(map(int, row)) for row in re.findall(r"\| (\d+) \| (\d+) \| (\d+) \|$", CLAIMS, re.MULTILINE)]
    sections = [each for each in CLAIMS.split("\n## ")[1:] if "| Verdict |" in each]
    assert summary == [tuple(each.count(f"| {name} |\n") for name in (YES, NO, OPEN)) for each in sections]
    assert all("ettl" in row for row in CLAIMS.splitlines() if row.endswith(f"| {OPEN} |"))
