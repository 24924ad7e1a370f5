"""`diagnose`: on innovations whose faults are known in closed form, on twins, and on one analysis."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from assimilab.engine import Experiment, InputError, OwnModel, Settings, analyse, diagnose, run
from assimilab.engine.diagnostics.doctor.examination import examine
from assimilab.engine.diagnostics.doctor.sample import Innovations, Sample
from assimilab.engine.diagnostics.doctor.variances import split
from assimilab.engine.diagnostics.innovations import Fit
from assimilab.engine.labs.live_cycle import LiveCycle
from assimilab.engine.methods import FILTERS

LETKF = {"filter.kind": "letkf", "members": 12, "inflation.kind": "prior", "inflation.factor": 1.05, "seed": 200}


def scalar_filters(seed, error=1.0, noise=0.05, cycles=600, stations=30, memory=0.95):
    """Kalman filters of AR(1) processes. They take the error's variance for 1, and the noise's for 0.05.

    It also gives the background's true mean squared error, from the same recursion.
    """
    generator, variance, true_variance = np.random.default_rng(seed), 0.2, 0.2
    truth, mean, rows = np.zeros(stations), np.zeros(stations), []
    for _ in range(cycles + 100):
        truth = memory * truth + noise**0.5 * generator.standard_normal(stations)
        mean, variance, true_variance = memory * mean, memory**2 * variance + 0.05, memory**2 * true_variance + noise
        value, gain, background = (
            truth + error**0.5 * generator.standard_normal(stations),
            variance / (1 + variance),
            true_variance,
        )
        analysis = mean + gain * (value - mean)
        rows.append(np.broadcast_arrays(value, 1.0, mean, variance, analysis, gain))
        mean, variance, true_variance = analysis, gain, (1 - gain) ** 2 * true_variance + gain**2 * error
    cycle, station = np.divmod(np.arange(cycles * stations), stations)
    fit = Fit(*np.transpose(rows[100:], (1, 0, 2)).reshape(6, -1))
    names = [f"S{each}" for each in range(stations)]
    return Innovations(fit, cycle, 0 * cycle, station, 1.0 * station[:, None], cycle >= 0, ["t"], names), background


@pytest.mark.parametrize(("error", "noise"), [(1, 0.05), (3, 0.05), (0.3, 0.05), (1, 0.5), (1, 0.002), (2, 0.4)])
def test_the_variance_is_split_as_the_filters_own_recursion_has_it(error, noise):
    rows, background = scalar_filters(0, error, noise, cycles=3000)
    found, assumed = split(Sample(rows, 0.005)), rows.fit.background_variance.mean()
    assert found.error.estimate == pytest.approx(error, rel=0.05)
    assert found.error.low < error < found.error.high
    assert 0.8 < background / (found.background.estimate * assumed) < 1.25, "That is the allowance in its ranges."


@pytest.mark.parametrize("cycles", [1, 5, 30, 300])
def test_an_exact_filter_is_accused_less_than_once_in_twenty(cycles):
    assert sum(bool(examine(scalar_filters(seed, cycles=cycles, stations=40)[0]).findings) for seed in range(100)) <= 4


def test_the_findings_do_not_depend_on_the_unit_or_the_order_of_the_rows():
    rows = scalar_filters(1, error=3)[0]
    (usual,), order = examine(rows).findings, np.random.default_rng(0).permutation(len(rows.cycle))
    scaled = Fit(*(each * 1e-4 ** (1 + index % 2) for index, each in enumerate(rows.fit)))
    (other,) = examine(rows._replace(fit=scaled).of_rows(order)).findings
    assert (other.kind, other.what, other.estimate) == (usual.kind, usual.what, pytest.approx(usual.estimate))


def twin(changes, **options):
    return run(LETKF | changes, **{"cycles": 400, "spinup": 300, "ensembles": True, **options})


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"observations.assumed_variance": 4}, "variance", "stated too large"),
        ({"inflation.factor": 0.9}, "spread", "too little spread"),
        ({"inflation.factor": 1.6}, "spread", "too much spread"),
        ({"observations.biased_sites": "all"}, "bias", "above the background"),
        ({"observations.biased_sites": 7, "observations.bias": -2}, "station", "too low"),
        ({"observations.variance_by_site": "9:16", "observations.assumed_variance": 1}, "station", "site 9 scatters"),
    ],
)
def test_a_planted_fault_is_named_first_and_its_advice_lowers_the_true_error(fault, kind, words):
    record = twin(fault)
    first = diagnose(record).findings[0]
    assert (first.kind, first.certainty) == (kind, "very likely")
    assert words in first.what
    assert twin(fault | dict(first.settings)).rmse.mean() < 0.95 * record.rmse.mean()


def test_heavy_tails_are_outliers_and_a_healthy_twin_has_no_finding():
    assert diagnose(twin({"observations.errors": "student", "observations.freedom": 3})).findings[0].kind == "outlier"
    assert str(diagnose(twin({}))) == "Nothing is found wrong in 16,000 innovations of 400 analyses."


def test_optimal_interpolation_is_not_accused_because_its_errors_last():
    assert diagnose(run({"filter.kind": "oi"}, cycles=300, spinup=0, ensembles=True)).findings == []


def test_it_never_reads_the_truth():
    record = twin({"observations.assumed_variance": 0.3, "observations.biased_sites": 3, "observations.bias": 2})
    blind = record[
        ["observation", "order", "background", "analysis", "prior_factor", "obs_site", "obs_assumed_variance"]
    ]
    secret = {"observations.variance": 9.0, "observations.biased_sites": "30", "observations.bias": -3.0}
    blind.attrs["settings"] = json.dumps(json.loads(record.attrs["settings"]) | secret)
    assert diagnose(blind) == diagnose(record)
    assert [each.kind for each in diagnose(blind).findings] == ["station", "variance"]


def test_a_record_with_no_observations_is_run_again_and_agrees_with_the_live_page():
    live = LiveCycle(Settings(LETKF))
    live.advance(150)
    live.change({"inflation.factor": 1.7})
    live.advance(300)
    found = diagnose(live.to_dataset())
    assert found.findings == live.checkup().findings != []
    assert (found.cycles, found.notes[-1]) == (
        300,
        "The record has no observations, so its experiment was run again from its settings.",
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
def test_any_method_can_be_diagnosed(kind):
    settings = {"filter.kind": kind, "members": 20, "observations.missing": 0.2, "observations.assumed_variance": 0.1}
    settings |= {"model.kind": "advection", "model.size": 100} if kind == "kalman" else {}
    found = diagnose(
        run(
            Settings().replace(settings) if kind != "climatology" else {"filter.kind": kind},
            cycles=80,
            spinup=20,
            ensembles=True,
        )
    )
    if kind == "oi":  # Beside the climate's variance of 13, an error variance of 0.1 or of 1 gives like innovations.
        assert found.findings == []
        assert "too alike to judge its error variance" in found.notes[0]
    else:
        assert bool(found.findings) == FILTERS[kind].uses_observations


def test_a_users_own_model_and_a_nonlinear_operator_are_diagnosed():
    model = OwnModel(lambda x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8, np.arange(10.0))
    wrong = {"members": 20, "filter.kind": "etkf", "observations.variance": 1, "observations.assumed_variance": 5}
    record = run(wrong | {"model.kind": model}, cycles=300, spinup=200, ensembles=True)
    unknown = record.assign_attrs(settings=record.attrs["settings"].replace(str(model), "own:gone-0"))
    cubed = Experiment(wrong | {"observations.operator": "abs"}, history=300, ensembles=True).advance(500)
    for each in (record, unknown, cubed):
        assert diagnose(each).findings[0].settings == {"observations.assumed_variance": pytest.approx(1, abs=0.2)}


def one_analysis(count=1500, noise=1.0, spread=1.0, smoothness=3, settings=None, change=lambda table: table):
    generator = np.random.default_rng(200)
    fields = gaussian_filter(generator.standard_normal((41, 64, 64)), (0, smoothness, smoothness), mode="wrap")
    truth, members = fields[0] / fields.std(), fields[1:] / fields.std()
    members = members.mean(0) + spread * (members - members.mean(0))
    ensemble = xr.DataArray(members, {"y": np.arange(64), "x": np.arange(64)}, ("member", "y", "x"), "t")
    y, x = np.divmod(generator.choice(64**2, count, replace=False), 64)
    table = pd.DataFrame({"x": x, "y": y, "value": truth[y, x] + noise * generator.standard_normal(count), "error": 1})
    found = analyse(ensemble, change(table), {"localization.scale": 1.5 * smoothness + 0.3} | (settings or {}))
    return found, float(np.sqrt(((found.dataset.t.mean("member") - truth) ** 2).mean()))


@pytest.mark.parametrize(
    ("fault", "kind", "key"),
    [
        ({"noise": 2.5}, "variance", "table.error_scale"),
        ({"spread": 0.3}, "spread", "inflation.factor"),
        ({"change": lambda table: table.assign(value=table.value + 1.5)}, "bias", "table.bias"),
        (
            {"change": lambda table: table.assign(value=table.value + 30 * (table.index % 200 == 0))},
            "outlier",
            "qc.outlier",
        ),
        (
            {
                "change": lambda table: table.assign(
                    station=[f"=B,{n % 30}" for n in table.index], value=table.value + 4 * (table.index % 30 == 7)
                )
            },
            "station",
            "qc.passive",
        ),
    ],
)
def test_one_analysis_is_diagnosed_and_mended_by_the_advice(fault, kind, key):
    found, error = one_analysis(**fault)
    (finding,) = diagnose(found).findings
    assert (finding.kind, key in finding.settings, finding.rival) == (kind, True, "")
    assert diagnose(found.report).findings == [finding]
    mended, less = one_analysis(**fault, settings=dict(finding.settings))
    assert (diagnose(mended).findings, less < error) == ([], True)


@pytest.mark.parametrize("fault", [{"noise": 2}, {"spread": 0.1, "noise": 1.3}])
def test_where_errors_share_nothing_it_says_that_two_causes_cannot_be_told_apart(fault):
    (finding,) = diagnose(one_analysis(**fault, smoothness=0)[0]).findings
    assert ({finding.kind, finding.rival}, finding.certainty) == ({"variance", "spread"}, "uncertain")
    assert "cannot be told apart" in finding.words


def test_it_says_when_there_is_too_little_data():
    found = diagnose(one_analysis(count=12, noise=9)[0])
    assert (found.findings, found.summary()["enough_data"]) == ([], False)
    assert found.verdict == "There is too little data for a diagnosis: 12 innovations of 1 analysis."
    assert not diagnose(run({"observations.sites": "none"}, cycles=5, spinup=0, ensembles=True)).is_judged


def test_a_report_is_read_as_a_spreadsheet_saves_it_and_a_changed_one_is_not_misread(tmp_path):
    report, path = one_analysis(count=300, noise=3)[0].report, tmp_path / "rows.csv"
    report.rename(columns=lambda name: name.replace("_", " ").title()).to_csv(
        path, index=False, sep=";", decimal=",", encoding="cp1252"
    )
    assert [each.words for each in diagnose(path).findings] == [each.words for each in diagnose(report).findings] != []
    report.assign(analysis=["(1.5)", *report.analysis[1:]]).to_csv(path, index=False)
    assert "Left out: 1 row with a number that is missing" in str(diagnose(path))
    with pytest.raises(InputError, match="in the order in which they were written"):
        diagnose(report[report.columns[::-1]])


def test_what_is_no_result_is_refused():
    for given, words in (
        (3, "not a int"),
        (xr.Dataset(), "none of them"),
        (twin({}, cycles=3).drop_vars("analysis"), "lacks something"),
    ):
        with pytest.raises(InputError, match=words):
            diagnose(given)
