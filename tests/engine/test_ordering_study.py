"""`assimilab study ordering`: its numbers, its verdicts, its journal, and the results that ship."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import t, wilcoxon

from assimilab.dashboard.cli import main
from assimilab.engine import Experiment, InputError, run, study
from assimilab.engine.batch import trial
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.batch.workbench import Workbench
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, ORDERS
from assimilab.engine.studies.ordering import protocol, stored
from assimilab.engine.studies.ordering.claims import PAPERS_PAIRS, findings
from assimilab.engine.studies.ordering.study import table, variants_table

TESTS = Path(__file__).parents[1]
TINY = {
    "ordering.truth_trials": 3,
    "ordering.forecast_trials": 2,
    "study.cycles": 50,
    "study.spinup": 10,
    "study.truths": 2,
    "study.random_runs": 1,
    "study.cases": 20,
}


@pytest.fixture(autouse=True)
def _no_timing(monkeypatch):
    monkeypatch.setattr(trial, "_TIMED_SECONDS", 1e-4)


def noting(costs):
    return lambda cost: costs.append(cost) or nullcontext(lambda seconds: None)


def test_the_command_states_its_cost_and_reports_what_ordinary_runs_give(tmp_path, capsys):
    chosen = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
    assert main(["study", "ordering", *chosen, "--json", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert "runs to do: about" in printed.err
    assert set(report["values"]["rmse"]) == {*ORDERS, "letkf"}
    for name in ("random", "bmt-dsc", "efso-wtob"):
        runs = [run({"filter.order": name, "seed": seed}, cycles=50, spinup=10).rmse for seed in (1, 2)]
        assert report["values"]["rmse"][name] == pytest.approx(np.mean(runs), rel=1e-12)
    assert report["values"]["uses"]["best-fo"] == ["future observations"]
    undecided = [each["cost"] for each in report["findings"] if each["verdict"] == "inconclusive"]
    assert len(undecided) > 5
    assert all("ettl" in words for words in undecided)
    assert "best-t (truth)" in (tmp_path / "ordering.html").read_text(encoding="utf-8")
    assert main(["study", "ordering", *chosen, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert ("already saved" in printed.err, "to do" in printed.err) == (True, False)
    assert "efso-wtob (future)" in printed.out


def test_a_study_resumes_from_a_spoilt_journal_and_reuses_runs_for_more_truths(tmp_path):
    costs, journal = [], tmp_path / "ordering.jsonl"
    study("ordering", TINY | {"study.truths": 1}, out=tmp_path, watcher=noting(costs))
    journal.write_bytes(journal.read_bytes().replace(b'"rmse": 0.', b'"rmse": 9.', 1)[:-40])
    resumed = study("ordering", TINY, out=tmp_path, watcher=noting(costs))
    assert costs[1].resumed == costs[0].pieces - 2
    assert resumed.data.identical(study("ordering", TINY, workers=1).data)


def test_a_journal_of_format_1_is_taken_up(tmp_path):
    shutil.copy(TESTS / "samples" / "study-format-1.jsonl", tmp_path / "ordering.jsonl")
    costs, settings = [], protocol.QuickSettings(TINY)
    pieces = {name: protocol.cycled_pieces(settings)[protocol.Run(1, 8, name, 0, 0)] for name in ("random", "w08")}
    with LocalExecutor(1) as executor:
        saved = Workbench(executor, tmp_path / "ordering.jsonl", noting(costs)).complete(pieces)
    assert (costs[0].resumed, costs[0].seconds) == (2, 0)
    assert saved["w08"]["rmse"] == 0.2771547906074633


@pytest.mark.slow
def test_the_wilcoxon_test_pairs_every_800th_error():
    found = study("ordering", TINY | {"study.cycles": 2400, "study.side_truths": 1, "study.lookahead_truths": 1}).data
    own, others = (
        np.ravel([run({"filter.order": name, "seed": seed}, cycles=2400, spinup=10).rmse[799::800] for seed in (1, 2)])
        for name in ("omt-dsc", "random")
    )
    cell = found.sel(experiment=1, rule="omt-dsc")
    assert (cell.samples, cell.p_value) == (6, pytest.approx(wilcoxon(own, others).pvalue))


def test_side_experiments_can_be_shorter():
    found = study("ordering", TINY | {"study.side_length": 0.4, "study.truths": 1}).data.rmse.sel(rule="w08", members=8)
    whole = run({"filter.order": "w08"}, cycles=50, spinup=10)
    shorter = run({"filter.order": "w08", "observations.unequal": True}, cycles=20, spinup=4)
    assert found.values == pytest.approx([whole.rmse.mean().item(), shorter.rmse.mean().item()], rel=1e-12)


def test_the_paper_scale_is_the_papers_protocol():
    settings = protocol.PaperSettings()
    runs = list(settings.runs())
    assert (settings.study.cycles, settings.study.spinup) == (146_000, 14_600)
    assert sum(each[:3] == (2, 4, "random") for each in runs) == 20 * 100
    assert sum(each[:3] == (2, 16, "best-t") for each in runs) == 20
    assert settings.of_run(protocol.Run(2, 16, "letkf", 0, 0)).localization.scale == 8.5
    assert settings.of_run(protocol.Run(1, 4, "best-fo", 0, 0)).ordering.window_length == 8


@pytest.mark.parametrize("values", [{"members": 9}, {"filter.order": "w08"}, {"observations.sites": "none"}])
def test_settings_that_the_study_cannot_honour_are_refused(values):
    with pytest.raises(InputError):
        study("ordering", values)


@pytest.fixture(scope="module")
def varied():
    chosen = TINY | {"study.variant_truths": 2, "study.random_runs": 2, "study.size_truths": 1, "study.side_truths": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trial, "_TIMED_SECONDS", 1e-4)
        return study("ordering", chosen).data


@pytest.mark.parametrize("variant", ["printed", "frozen"])
def test_a_change_is_that_of_batch_means_of_the_logarithm(varied, variant):
    def batches(order, group=0):
        chosen = {"filter.order": order, "filter.variant": variant}
        errors = [Experiment(chosen | {"seed": seed}, group=group).advance(60).scores(50)["rmse"] for seed in (1, 2)]
        return np.log(errors).reshape(20, 5).mean(axis=1)

    gaps = batches("omt-asc") - (batches("random") + batches("random", 1)) / 2
    expected = np.expm1(gaps.mean()), np.exp(gaps.mean()) * t.ppf(0.995, 19) * gaps.std(ddof=1) / np.sqrt(20)
    own = varied.sel(variant=variant, varied="omt-asc", experiment=1, members=8, rule="omt-asc")
    assert (own.variant_change, own.variant_margin) == pytest.approx(expected, rel=1e-9)
    assert ((own.change, own.margin) == pytest.approx(expected, rel=1e-9)) == (variant == "printed")


def test_the_truths_can_be_spent_where_a_verdict_waits(varied):
    assert varied.truths.sel(rule="w08", experiment=1).values.tolist() == [1, 2, 1]
    chosen = protocol.PaperSettings({"study.side_truths": 5, "study.figure_truths": 2, "study.trial_truths": 9})
    assert [chosen.truths_for(*each, "best-t") for each in ((1, 8), (1, 16), (2, 8), (2, 4))] == [9, 5, 5, 2]


def test_runs_that_were_saved_without_logarithms_serve_and_the_note_says_so(tmp_path):
    shutil.copy(TESTS / "samples" / "study-format-1.jsonl", tmp_path / "ordering.jsonl")
    costs = []
    result = study("ordering", TINY | {"study.truths": 1}, out=tmp_path, watcher=noting(costs))
    assert (costs[0].resumed, "each batch's mean RMSE" in result.note) == (2, True)
    own, usual = (run({"filter.order": name}, cycles=50, spinup=10).rmse.values for name in ("omt-asc", "random"))
    gaps = np.log(own.reshape(10, 5).mean(axis=1) / usual.reshape(10, 5).mean(axis=1))
    assert result.values["change"]["omt-asc"] == pytest.approx(np.expm1(gaps.mean()), rel=1e-9)


@pytest.mark.parametrize(
    ("p_value", "pairs", "verdict"),
    [(0.5, PAPERS_PAIRS, "reproduced"), (0.5, PAPERS_PAIRS - 1, "inconclusive"), (0.009, 60, "not reproduced")],
)
def test_no_significant_difference_is_judged_by_the_papers_test_at_the_papers_size(p_value, pairs, verdict):
    data = stored.load().data.copy(deep=True)
    data.p_value.loc[{"rule": "w08"}], data.samples.loc[{"rule": "w08"}] = p_value, pairs
    (found,) = (each for each in findings(data) if "W08" in each.claim)
    assert (found.verdict, "RMSE against random: w08" in found.measured) == (verdict, True)


@pytest.mark.parametrize(("sign", "verdict"), [(1, "reproduced"), (-1, "not reproduced")])
def test_the_headlines_verdict_follows_the_data(sign, verdict):
    data = stored.load().data.copy(deep=True)
    data.batch_change.loc[{"rule": "efso-wtob"}] -= sign * 0.9
    data.batch_change.loc[{"rule": "efso-btow"}] += sign * 0.9
    data.wins[:] = 0.5 + sign * 0.45
    assert [finding.verdict for finding in findings(data)[:2]] == [verdict] * 2


def test_the_stored_results_have_the_papers_cycles_on_fresh_truths_and_agree_with_fresh_runs():
    results = stored.load()
    main_set_up, chosen = results.data.sel(experiment=1, members=8), results.settings
    assert (chosen.study.cycles * chosen.study.truths >= 20 * 146_000, chosen.ordering.truth_trials) == (True, 1000)
    assert chosen.seed > 20
    assert min(main_set_up.truths.sel(rule=name) for name in BY_ANALYSIS) > 1
    # Rounding differs between processors, and chaos makes another truth of that.
    fresh = run({"filter.order": "omt-dsc"}, cycles=146_000, spinup=14_600).rmse.values.mean()
    assert fresh == pytest.approx(float(main_set_up.rmse.sel(rule="omt-dsc")), rel=0.015)


def test_the_manual_has_the_stored_tables_and_their_command():
    manual, results = (TESTS.parent / "docs" / "ordering.md").read_text(encoding="utf-8"), stored.load()
    for label, cells in (*table(results.data).items(), *variants_table(results.data).items()):
        assert f"| {label} | {' | '.join(cells.values())} |" in manual
    assert results.command in " ".join(manual.replace("\\\n", " ").split())
