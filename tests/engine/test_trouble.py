"""Blow-ups, lost filters and sizes past the limits: each is stopped, and its cause named."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from kernel_calls import analyse, ring_neighbours

from assimilab.engine import BlowUpError, Experiment, InputError, Settings
from assimilab.engine.cycling.diagnosis import diagnose
from assimilab.engine.cycling.run import Run

VOID = {"observations.sites": "0-9", "localization.scale": 2}
EXTREMES = {
    "filter.kind": ["enkf", "ensrf", "letkf", "etkf", "3dvar", "none"],
    "members": [2, 3, 20],
    "initial_spread": [1, 0, 1e-200, 100],
    "model.size": [4, 9, 40],
    "model.forcing": [8, 0, 100, -100],
    "model.forcing_error": [0, 0, 100],
    "observations.variance": [1e-8, 1, 1e8],
    "observations.sites": ["all", "none", "0", "every-2"],
    "observations.missing": [0, 0.5, 1],
    "filter.rotate": [False, True],
    "filter.climate_share": [1e-6, 100],
    "localization.taper": ["step", "gaussian", "gaspari-cohn", "none"],
    "localization.scale": [0.01, 1, 1e6],
    "inflation.kind": ["adaptive", "prior", "posterior", "rtps", "rtpp", "additive", "none"],
    "inflation.factor": [1, 3, 1e6],
    "inflation.relaxation": [0.5, 2],
    "inflation.additive": [0.01, 1e6],
    "inflation.adaptive_variance": [0, 100],
    "inflation.observed_only": [False, True],
}


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.fixed_dictionaries({key: st.sampled_from(values) for key, values in EXTREMES.items()}))
@example(
    {
        "filter.kind": "enkf",
        "seed": 3,
        "members": 2,
        "initial_spread": 30,
        "model.size": 9,
        "observations.interval": 1,
        "model.step": 1,
        "observations.variance": 1e8,
        "observations.sites": "every-2",
        "observations.missing": 0.5,
        "localization.taper": "none",
        "inflation.kind": "rtps",
    }
)
def test_extreme_settings_run_or_blow_up_cleanly(drawn):
    chosen = Settings()
    for key, value in drawn.items():
        chosen = chosen.replace({key: value} if key in chosen else {})
    job = Run(chosen, cycles=45, spinup=0)
    try:
        figures = [job.execute().summary()["rmse"]]
    except BlowUpError:
        figures = []
    assert np.isfinite([*figures, *job.experiment.ensemble.flat]).all()
    assert np.isfinite(list(job.experiment.scores().values())).all()


def test_a_singular_system_is_an_overflow_and_not_an_exception():
    ensemble = np.outer([-1e10, 1e10], np.ones(4))
    assert np.isnan(analyse("enkf", ensemble, [0, 1], [0, 0], [1, 1], ring_neighbours(4, [0, 1], "none"))).all()


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ({"model.step": 0.25, "observations.interval": 0.25}, "model.step = 0.25 is too long.*truth itself"),
        ({"members": 5, "observations.sites": "20-39", "localization.scale": 12}, "too little localization"),
        ({"initial_spread": 100}, "initial_spread = 100"),
        ({**VOID, "inflation": {"kind": "prior", "factor": 1.5}}, "inflation.factor = 1.5.*observed_only"),
        ({**VOID, "inflation": {"kind": "additive", "additive": 1e4}}, "inflation.additive = 10000"),
        ({"inflation": {"kind": "rtpp", "relaxation": 2}}, "inflation.relaxation = 2"),
        ({"model": {"step": 0.05, "forcing_error": 100}, "filter.kind": "none"}, "forcing_error = 100"),
        ({**VOID, "model": {"step": 0.05, "forcing_error": 100}, "inflation.kind": "prior"}, "forcing_error = 100"),
    ],
)
def test_a_blow_up_names_its_cause(chosen, cause):
    experiment = Experiment(chosen)
    with pytest.raises(BlowUpError, match=cause) as first:
        experiment.advance(2000)
    with pytest.raises(BlowUpError) as second:
        experiment.step()
    assert str(first.value) == str(second.value)
    assert np.isfinite([experiment.truth, *experiment.ensemble]).all()


def diagnoses(chosen, spinup):
    experiment = Experiment(chosen).advance(spinup)
    return [diagnose(experiment.advance(50).setup, experiment.state, experiment.scores()) for _ in range(20)]


@pytest.mark.parametrize(
    ("chosen", "spinup", "cause"),
    [
        ({"localization.taper": "none"}, 500, "no localization"),
        ({"localization.taper": "none", "model.forcing_error": 0.1}, 500, "no localization"),
        ({"localization.taper": "none", "observations.biased_sites": "3"}, 500, "no localization"),
        ({"observations.variance": 1000, "members": 30}, 500, "too noisy"),
        ({"observations.sites": "none"}, 500, "No observations"),
        ({"filter.kind": "etkf"}, 500, "no localization"),
        ({"inflation.kind": "none"}, 2000, "no inflation"),
        ({"model.forcing_error": 2, "inflation.kind": "prior"}, 200, "model error"),
        ({"observations.biased_sites": "0-19", "observations.bias": 2}, 200, "biased instrument"),
        ({**VOID, "inflation": {"kind": "prior", "factor": 1.1}}, 200, "no observation reaches (17-32)"),
        ({"filter.kind": "none"}, 200, "No observations"),
    ],
)
def test_the_diagnosis_names_the_cause(chosen, spinup, cause):
    assert sum(cause in found.cause for found in diagnoses(chosen, spinup) if found) >= 15


@pytest.mark.parametrize(
    "chosen",
    [{}, {"filter.kind": "letkf"}, {"filter.kind": "3dvar"}, {"model.forcing": 0.5}, {"observations.variance": 1e-6}],
    ids=str,
)
def test_the_diagnosis_is_silent_on_a_healthy_run(chosen):
    assert diagnoses(chosen, 200) == [None] * 20


@pytest.mark.parametrize(
    ("attempt", "named"),
    [
        (lambda: Experiment({"model.size": 10**9}), "model.size"),
        (lambda: Experiment({"model.size": 10**6, "members": 1000}), "members"),
        (lambda: Experiment({"model.size": 10**6, "localization.scale": 1000}), "localization.scale"),
        (lambda: Experiment({"model.size": 10**6, "filter.kind": "etkf"}), "model.size"),
        (lambda: Experiment({"model.size": 10**6, "filter.kind": "3dvar"}), "observations.sites"),
        (
            lambda: Experiment(
                {"model.size": 10**6, "filter.kind": "enkf", "observations.sites": "0-1999"}
                | {"localization.taper": "none"}
            ),
            "model.size",
        ),
        (lambda: Experiment({"model.step": 1e-5, "observations.interval": 10}), "model.step"),
        (lambda: Experiment({"model.size": 10**6}, history=1000, ensembles=True), "cycles"),
        (lambda: Experiment().collect(10**8), "cycles"),
        (lambda: Experiment(history=5000, ensembles=True).step().change({"members": 1000}), "cycles"),
        (lambda: Run({"model.size": 10**6}, cycles=10**12), "cycles"),
        (lambda: Run({}, spinup=10**12), "spinup"),
    ],
)
def test_sizes_are_refused_before_memory_is_taken(attempt, named):
    Experiment().step()  # Loading the kernels is not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=named):
            attempt()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6


def test_a_blow_up_names_the_factor_that_adaptive_inflation_had_reached():
    experiment = Experiment({"observations.assumed_bias": 4}).advance(200).change({"observations.sites": "none"})
    with pytest.raises(BlowUpError, match="widened the ensemble") as raised:
        experiment.advance(500)
    assert f"adaptive, and by now up to {experiment.state.prior_factor.max():.3g})" in str(raised.value)
