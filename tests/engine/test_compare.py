"""`compare` from Python: what is tuned, what is scored, what is refused, and what is saved."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markdown_it import MarkdownIt
from scipy import stats

import assimilab as al
from assimilab.engine.batch import contest
from assimilab.engine.batch.comparison import Comparison
from assimilab.engine.batch.comparison_result import summary, to_dataset
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.core.interruption import Interruption
from assimilab.engine.methods import FILTERS

SAMPLE = Path(__file__).parents[1] / "samples" / "comparison-format-1"
LENGTH = {"cycles": 60, "spinup": 20}
SHORT = {**LENGTH, "seeds": 2, "budget": 20}
FIXED = {"inflation.kind": "prior", "inflation.factor": 1.1, "localization.scale": 4}
TIMES = ["cpu_seconds", "tuning_cpu_seconds"]


def nudge(ensemble, observations, *, strength=0.5):
    return ensemble + strength * (observations.value - observations.predicted) @ (observations.distance == 0)


def fragile(ensemble, observations, *, strength=0.5):
    if strength > 0.7:
        raise ValueError("too strong")
    return nudge(ensemble, observations, strength=strength)


@pytest.fixture
def runs(monkeypatch):
    """The settings of each run that is done."""
    done, real = [], contest.run_trial
    monkeypatch.setattr(contest, "run_trial", lambda *arguments: done.append(arguments[0]) or real(*arguments))
    return done


def entrants(*arguments, **options):
    return {name: each.entrant for name, each in Comparison(*arguments, **options).grid[0].items()}


def tuned_keys(*arguments, **options):
    return {name: [each.key for each in found.ranges] for name, found in entrants(*arguments, **options).items()}


def test_the_scores_are_those_of_plain_runs_on_seeds_that_the_tuning_never_saw(runs):
    result = al.compare(["ensrf", "letkf"], {"seed": 7}, **SHORT | {"seeds": 5})
    report, errors = summary(result), {}
    assert result.seed.values.tolist() == [7, 8, 9, 10, 11]
    assert not {*result.seed.values} & {*result.tuning_seed.values}
    for name, row in report["methods"].items():
        seeds = [each["seed"] for each in runs if each["filter.kind"] == name]
        assert sorted({*seeds}) == [*result.seed.values, *result.tuning_seed.values]
        assert 20 < len(seeds) <= 25
        errors[name] = [al.run(row["settings"] | {"seed": seed}, **LENGTH).rmse.mean().item() for seed in range(7, 12)]
        assert (row["rmse"], row["tuning_runs"]) == (pytest.approx(np.mean(errors[name])), 20)
        assert row["tuned"].keys() == {"inflation.factor", "localization.scale"}
        assert row["cpu_seconds"] > 0
    paired = report["methods"]["letkf"]["differences"]["ensrf"]
    interval = stats.ttest_rel(errors["letkf"], errors["ensrf"]).confidence_interval()
    assert (paired["difference"] - paired["margin"], paired["difference"] + paired["margin"]) == pytest.approx(interval)


def test_only_what_applies_and_is_not_fixed_is_tuned():
    methods = {
        "plain": "letkf",
        "fixed": {"filter.kind": "letkf", "localization.scale": 5},
        "relaxed": {"filter.kind": "letkf", "inflation": {"kind": "rtps", "relaxation": al.tune(0, 1)}},
        "global": "etkf",
        "mine": {"filter.kind": nudge, "own.strength": "0.1:1", "inflation.kind": "none", "localization.taper": "none"},
        "free": "none",
    }
    assert tuned_keys(methods) == {
        "plain": ["inflation.factor", "localization.scale"],
        "fixed": ["inflation.factor"],
        "relaxed": ["inflation.relaxation", "localization.scale"],
        "global": ["inflation.factor"],
        "mine": ["own.strength"],
        "free": [],
    }
    assert entrants(methods)["plain"].fixed["inflation.kind"] == "prior"
    assert entrants(["letkf"], {"model.kind": "land"})["letkf"].ranges[1].knots[0] == 6


def test_a_common_setting_rests_where_it_has_no_use_and_yields_to_a_methods_own():
    common = {"localization.scale": al.tune(2, 3), "own.strength": 0.2, "members": 8}
    found = entrants({"global": {"filter.kind": "etkf", "members": 20}, "local": "letkf", "mine": nudge}, common)
    assert found["global"].fixed == {"filter.kind": "etkf", "inflation.kind": "prior", "members": 20}
    assert (found["local"].fixed["members"], found["local"].ranges[1].knots[-1]) == (8, 3)
    assert (found["mine"].fixed["own.strength"], "own.strength" in found["local"].fixed) == (0.2, False)


def test_every_registered_method_can_enter_and_keeps_a_value_that_is_another_methods_default():
    for name, keys in tuned_keys(list(FILTERS)).items():
        assert keys == sorted(FILTERS[name].tune)
    assert al.Settings(entrants(["lnetf"], {"filter.rotate": False})["lnetf"].fixed).filter.rotate is False


@pytest.mark.parametrize(
    ("methods", "settings", "options", "words"),
    [
        ([], {}, {}, "from 1 to 50 methods"),
        (["ensrf"] * 51, {}, {}, "from 1 to 50 methods"),
        (["letkff"], {}, {}, "'letkff': filter.kind must be .* Did you mean letkf"),
        ({"filter.kind": "letkf"}, {}, {}, "is a setting, and not a method's name"),
        ({"a\x1b[2J": "letkf"}, {}, {}, "name must be one line"),
        ({"A": {"observations.variance": 0.1}}, {}, {}, "'A': observations.variance is part of the experiment"),
        ({"A": {"seed": 3}}, {}, {}, "seed is part of the experiment"),
        (["ensrf"], {"model.forcing": al.tune(6, 9)}, {}, "model.forcing .* cannot be tuned"),
        ({"A": {"filter.kind": "etkf", "localization.scale": 3}}, {}, {}, "'A': localization.scale has no use"),
        (["etkf", "none"], {"localization.scale": 3}, {}, "None of the methods has a use for localization.scale"),
        (["ensrf"], {"own.strength": al.tune(0, 1)}, {}, "None of the methods has a use for own.strength"),
        ({"A": {"filter.kind": nudge, "own.strenth": al.tune(0, 1)}}, {}, {}, "is not a keyword"),
        ({"A": {"members": al.tune(1, 9)}}, {}, {}, "members must be a whole number from 2"),
        ({"A": {"members": "4:9:1"}}, {}, {}, "must be LOW:HIGH"),
        ({"A": {"filter.rotate": al.tune(0, 1)}}, {}, {}, "not a number, so it cannot be tuned"),
        (["ensrf"], {}, {"along": {"members": [5], "seed": [1]}}, "along one setting"),
        (["ensrf"], {}, {"along": {"seed": [1, 2]}}, "cannot run along seed"),
        (["etkf"], {}, {"along": {"localization.scale": [1, 2]}}, "None of the methods has a use"),
        ({"A": {"members": 4}}, {}, {"along": {"members": [5, 6]}}, "every method sets that itself"),
        (["ensrf"], {}, {"along": {"observations.interval": [0.05, 0.0731]}}, "with observations.interval = 0.0731"),
        (["ensrf"], {}, {"budget": 19}, "budget must be a whole number from 20"),
        (["ensrf"], {}, {"seeds": 1001}, "seeds must be a whole number from 1 to 1,000"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(methods, settings, options, words, runs, tmp_path):
    with pytest.raises(al.InputError, match=words):
        al.compare(methods, settings, out=tmp_path / "out", **options)
    assert (runs, list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize("seeds", [1, 2])
def test_identical_methods_tie_and_a_lost_one_is_counted_and_told_apart(seeds):
    rows = summary(al.compare(["ensrf", "none", "ensrf"], FIXED, cycles=400, seeds=seeds))["methods"]
    assert [(row["place"], row["worst_place"], row["tied_with"], row["lost"]) for row in rows.values()] == [
        (1, 2, ["ensrf (2)"], 0),
        (3, 3, [], seeds),
        (1, 2, ["ensrf"], 0),
    ]
    assert rows["none"]["rmse"] > 3


def test_a_function_that_raises_or_a_blow_up_costs_only_itself():
    plain = {"inflation.kind": "none", "localization.taper": "none"}
    methods = {
        "broken": plain | {"filter.kind": fragile, "own.strength": 0.9},
        "exploding": FIXED | {"inflation.kind": "posterior", "inflation.factor": 1e6},
        "partly": plain | {"filter.kind": fragile, "own.strength": al.tune(0.1, 1)},
    }
    with pytest.warns(RuntimeWarning, match="For broken: 2 of 2 scored runs failed.*too strong"):
        report = summary(al.compare(methods, **SHORT))
    broken, exploding, partly = report["methods"].values()
    assert (broken["status"], broken["failed"], broken["place"]) == ("failed", 2, None)
    assert (exploding["status"], exploding["blew_up"], np.isnan(exploding["rmse"])) == ("blew up", 2, True)
    assert (report["ranking"][0], partly["failed"]) == ("partly", 0)
    assert partly["tuned"]["own.strength"] <= 0.7
    assert "tuning runs failed" in partly["warnings"][-1]


def test_along_a_setting_each_value_is_a_comparison_of_its_own(runs):
    common = {"inflation.kind": "prior", "inflation.factor": 1.1}
    result = al.compare(["ensrf", "etkf"], common, along={"localization.taper": ["gaussian", "step"]}, **SHORT)
    assert sum(each["filter.kind"] == "etkf" for each in runs) == 2
    alone = al.compare(["ensrf", "etkf"], common | {"localization.taper": "step"}, **SHORT)
    xr.testing.assert_equal(result.isel({"localization.taper": 1}, drop=True).drop_vars(TIMES), alone.drop_vars(TIMES))
    assert summary(result)["methods"]["ensrf"]["rmse"] == result.rmse.loc["ensrf"].values.tolist()
    assert al.plot(result).axes[0].lines[0].get_ydata().tolist() == result.rmse.loc["ensrf"].values.tolist()


def test_a_smoothers_error_is_carried_into_comparisons_and_sweeps_and_their_folders(tmp_path):
    expected = np.mean([al.run(FIXED | {"filter.kind": "enks", "seed": s}, **LENGTH).smoothed_rmse for s in (1, 2)])
    for _ in ("run", "resumed"):
        rows = summary(al.compare(["enks", "ensrf"], FIXED, out=tmp_path / "race", **SHORT))["methods"]
        assert (rows["enks"]["smoothed_rmse"], "smoothed_rmse" in rows["ensrf"]) == (pytest.approx(expected), False)
        swept = al.sweep({"filter.kind": ["enks", "ensrf"]}, FIXED, seeds=2, out=tmp_path / "sweep", **LENGTH)
        assert swept.smoothed_rmse.values == pytest.approx([expected, np.nan], nan_ok=True)
    assert "smoothed_rmse" not in al.sweep({"members": [8]}, **LENGTH)


def test_it_can_be_read_while_it_runs_and_goes_on_after_cancel():
    job, watcher, states = Comparison(["ensrf", "none"], **SHORT), Interruption(), []

    def until_cancelled(executor):
        with watcher:
            for count, _ in enumerate(job.run(executor)):
                with ThreadPoolExecutor(1) as reader:
                    states.append(reader.submit(to_dataset, job).result().status.values[0])
                if count == 5:
                    watcher.cancel()

    with LocalExecutor(1) as executor:
        with pytest.raises(CancelledError):
            until_cancelled(executor)
        assert ({*states}, 6 <= job.progress()[0] < job.progress()[1] == 24) == ({"pending"}, True)
        list(job.run(executor))
    assert job.progress() == (24, 24)
    xr.testing.assert_equal(to_dataset(job).drop_vars(TIMES), al.compare(["ensrf", "none"], **SHORT).drop_vars(TIMES))


def test_a_tuning_resumes_from_a_torn_journal_with_the_same_numbers(tmp_path, runs):
    whole = al.compare(["ensrf"], out=tmp_path, **SHORT)
    lines = (journal := tmp_path / "finished.jsonl").read_text().splitlines(keepends=True)
    journal.write_text("".join([*lines[:3], lines[3].replace("0.", "1.", 1), *lines[4:9], lines[9][:50]]))
    runs.clear()
    xr.testing.assert_equal(al.compare(["ensrf"], out=tmp_path, **SHORT).drop_vars(TIMES), whole.drop_vars(TIMES))
    assert len(runs) == len(lines) - 8
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "comparison.nc").drop_vars(TIMES), whole.drop_vars(TIMES))


def test_a_folder_refuses_another_comparison_a_sweep_and_an_edited_function(tmp_path):
    def made(share):
        return {"Mine": lambda ensemble, observations: nudge(ensemble, observations, strength=share)}

    al.compare(made(0.5), FIXED, out=tmp_path, **SHORT)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(al.InputError, match="different comparison: it differs in seeds"):
        al.compare(made(0.5), FIXED, out=tmp_path, **SHORT | {"seeds": 3})
    with pytest.raises(al.InputError, match="as it was before an edit"):
        al.compare(made(0.6), FIXED, out=tmp_path, **SHORT)
    with pytest.raises(al.InputError, match=r"no sweep\.json"):
        al.sweep({"members": [8]}, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_folder_of_format_1_resumes(tmp_path, runs):
    """It holds the whole tuning and one scored run of each method."""
    folder = shutil.copytree(SAMPLE, tmp_path / "race")
    result = al.compare(["ensrf", "none"], out=folder, **SHORT)
    saved = [json.loads(line)["run"] for line in (SAMPLE / "finished.jsonl").read_text().splitlines()]
    assert [each["seed"] for each in runs] == [2, 2]
    assert sorted(result.rmse_by_seed.sel(seed=1).values) == sorted(r["means"][0] for r in saved if r["seed"] == 1)


def test_names_stay_text_and_marks_and_warnings_reach_every_file(tmp_path):
    names = ["=SUM(A1)", r"_a|*b* <i> $\nope$ 50% & [c]"]
    methods = {names[0]: FIXED | {"localization.scale": al.tune(0.2, 0.6)}, names[1]: FIXED | {"pqc.share": 0.1}}
    result = al.compare(methods, out=tmp_path, **SHORT | {"budget": 40})
    assert result.at_edge.values.tolist() == ["localization.scale", ""]
    assert result.uses.values.tolist() == ["", " and ".join(al.Settings({"pqc.share": 0.1}).uses)]
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert (table.method.tolist(), table.rmse.values) == (["'=SUM(A1)", names[1]], pytest.approx(result.rmse.values))
    assert pd.read_csv(tmp_path / "differences.csv").other.tolist() == [names[1], "'=SUM(A1)"]
    markdown, latex = ((tmp_path / f"comparison.{each}").read_text(encoding="utf-8") for each in ("md", "tex"))
    assert r"<td>_a|*b* &lt;i&gt; $\nope$ 50% &amp; [c] (uses" in MarkdownIt().enable("table").render(markdown)
    assert r"\_a\textbar{}{*}b{*} \textless{}i\textgreater{} \$\textbackslash{}nope\$ 50\% \& {[}c{]}" in latex
    for text in (markdown, latex, table.warnings[0]):
        assert "the upper edge of its range, 0.2 to 0.6" in text

    figure = al.plot(xr.load_dataset(tmp_path / "comparison.nc"), tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert sorted(bar.lines[0].get_xdata()[0] for bar in figure.axes[0].containers) == sorted(result.rmse.values)
    with pytest.raises(al.InputError, match=r"must end in \.pdf"):
        al.plot(result, tmp_path / "figure.doc")


def test_the_lab_is_the_same_race_and_keeps_the_runs_that_a_change_leaves_alone():
    effort = {"cycles": 60, "spinup": 20, "seeds": 2, "budget": 20}
    common = {"model.size": 12, "members": 6}
    lab = al.ComparisonRun(common | {"compare": effort | {"methods": "3dvar", "values": "9"}})
    assert lab.progress()[0] == 0
    found = lab.run().to_dataset()
    direct = al.compare(["ensrf", "3dvar"], common, along={"members": [6, 9]}, **effort)
    np.testing.assert_array_equal(found.rmse, direct.rmse)
    done, needed = lab.progress()
    assert done == needed
    assert lab.change({"compare.methods": "3dvar,letkf"}).progress()[0] == done < lab.progress()[1]
    assert lab.change({"observations.variance": 2}).progress()[0] == 0
