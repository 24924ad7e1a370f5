"""What must hold of every method: it runs or says why not, and its numbers depend on its settings alone."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from assimilab.engine import Experiment, InputError, Operator, OwnFunctionError, OwnModel, Settings, analyse, run, sweep
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.cycling.run import Run
from assimilab.engine.labs.live_cycle import LiveCycle
from assimilab.engine.methods import FILTERS
from assimilab.engine.models import MODELS

RELEASED = ("ensrf", "letkf", "etkf", "enkf", "getkf", "3dvar", "none")
NEW = [name for name in FILTERS if name not in RELEASED]
SMOOTHERS = ["enks", "enrts", "ienks", "es-mda", "4dvar", "rts"]
SMALL = {"model.size": 12, "members": 16}


def scores_of(experiment):
    return np.array(list(experiment.scores().values()), dtype=float)


@pytest.mark.parametrize("kind", NEW)
def test_the_numbers_do_not_depend_on_how_the_cycles_are_asked_for(kind):
    chosen = SMALL | {"filter.kind": kind, "observations.missing": 0.2}
    whole, pieces = Experiment(chosen).advance(30), Experiment(chosen, ensembles=True).step().advance(6)
    checkpoint, twin = pieces.checkpoint(), pieces.fork()
    pieces.advance(2).change({"members": 9}).advance(3).rewind(checkpoint)
    np.testing.assert_array_equal(pieces.advance(23).ensemble, whole.ensemble)
    np.testing.assert_array_equal(twin.advance(20).step().advance(2).ensemble, whole.ensemble)
    np.testing.assert_allclose(scores_of(twin), scores_of(whole), rtol=1e-13)
    assert np.isfinite(scores_of(whole)).all()
    assert not np.array_equal(Experiment(chosen, group=1).advance(30).scores()["crps"], whole.scores()["crps"]) or (
        not FILTERS[kind].uses_observations
    )


HARDER = {
    "a cube": {"observations": {"operator": "cube", "variance": 400}},
    "a footprint": {"observations.footprint": 3},
    "an own operator": {"observations.operator": lambda states: states + 0.02 * states**2},
    "the whole state": {"observations.operator": Operator(lambda x: x - 0.3 * np.roll(x, 1, axis=1), np.arange(12.0))},
    "heavy tails": {"observations.errors": "student"},
    "correlated errors": {"observations": {"correlation": 0.5, "missing": 0.1}},
    "a moving network": {"observations": {"sites": "0-8", "network": "moving", "shift": 3}},
    "noise": {"model.noise": 0.05},
    "a parameter": {"estimate": {"parameters": "forcing", "offset": -0.5}},
    "no observations": {"observations.sites": "none"},
}
REFUSED = {
    "noise": {"ienks", "es-mda"},
    "a parameter": {"4dvar", "oi", "climatology"},
}


@pytest.mark.parametrize("case", HARDER)
@pytest.mark.parametrize("kind", NEW)
def test_each_method_takes_each_kind_of_observation_or_says_why_not(kind, case):
    chosen = {**SMALL, "members": 400 if FILTERS[kind].most_members > 1000 else 24, "initial_spread": 0.5}
    chosen |= {"filter.kind": kind, **HARDER[case]}
    if kind in REFUSED.get(case, ()):
        with pytest.raises(InputError, match=f"filter.kind = {kind}"):
            Experiment(chosen)
        return
    if case == "no observations" and kind in ("kalman", "rts"):  # Nothing bounds a tangent-linear model's errors.
        with pytest.raises(BlowUpError, match="try more observations"):
            Experiment(chosen).advance(400)
        return
    found = Experiment(chosen).advance(80).scores(60)
    assert np.isfinite(found["rmse"]).all()
    bends_too_much = (kind, case) == ("oi", "a cube")  # Its slope is taken at the climate's mean.
    if case != "no observations" and FILTERS[kind].uses_observations and not bends_too_much:
        assert found["rmse"].mean() < (2.2 if kind == "oi" else 1.2)
        assert found["rmse"].mean() < found["background_rmse"].mean()


def lorenz63(state, rho):
    x, y, z = state
    return np.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])


@pytest.mark.parametrize("kind", [pytest.param(each, marks=[pytest.mark.slow] * (each != "4dvar")) for each in NEW])
def test_each_method_runs_on_a_users_own_model_as_on_the_same_one_built_in(kind):
    own = OwnModel(lorenz63, (1.509, -1.531, 25.46), parameters={"rho": 28}, spin_up=0)
    built_in = Experiment({"model.kind": "lorenz63", "filter.kind": kind, "observations.interval": 0.1})
    shared = {key: value for key, value in built_in.settings.items() if not key.startswith("model.")}
    if kind == "local-particle":  # Its jitter goes by variables, and the built-in model has three.
        shared["particle.jitter"] = built_in.change({"particle.jitter": 0}).settings.particle.jitter
    experiment = Experiment(shared | {"model.kind": own})
    experiment.state = built_in.state
    errors = [each.advance(6).scores()["rmse"] for each in (experiment, built_in)]
    has_own_climate = "filter.background_variance" in FILTERS[kind].settings or not FILTERS[kind].uses_observations
    np.testing.assert_allclose(*errors, atol=1 if has_own_climate else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", list(MODELS)[1:])
@pytest.mark.parametrize("kind", NEW)
def test_each_method_runs_on_each_model_or_says_why_not(kind, model):
    try:
        experiment = Experiment({"model.kind": model, "filter.kind": kind})
    except InputError as refusal:
        words = str(refusal)
    else:
        if model == "two-layer" and "particle" in kind:  # Sixteen particles are far too few for a globe.
            with pytest.raises(BlowUpError, match="a few particles"):
                experiment.advance(3)
        else:
            assert np.isfinite(scores_of(experiment.advance(3))).all()
        return
    assert any(reason in words for reason in ("has no use with", "needs", "at most", "the limit is")), words


@pytest.mark.parametrize("kind", SMOOTHERS)
def test_a_smoother_beats_its_own_filter_and_only_a_smoother_has_that_score(kind):
    summary = Run(SMALL | {"filter.kind": kind}, cycles=200, spinup=50).execute().summary()
    assert 0 < summary["smoothed_rmse"] < 0.92 * summary["rmse"]
    assert ("smoother_bytes" in summary) == ("rts" in kind)
    assert "smoothed_rmse" not in run({"filter.kind": "4d-letkf"}, cycles=5, spinup=0)


@pytest.mark.parametrize("kind", ["rts", "enrts"])
@pytest.mark.parametrize(
    "chosen",
    [
        {"inflation.kind": "adaptive"},
        {"inflation": {"kind": "rtps", "relaxation": 0.4}},
        {"inflation": {"kind": "posterior", "factor": 1.1}},
        HARDER["a parameter"],
    ],
    ids=str,
)
def test_no_kind_of_inflation_makes_the_backward_pass_blow_up(kind, chosen):
    found = Experiment(SMALL | {"filter.kind": kind} | chosen).advance(500).scores(400)
    assert found["smoothed_rmse"].mean() < 0.8 * found["rmse"].mean()


@pytest.mark.parametrize(("kind", "grows"), [("enks", False), ("ienks", False), ("4dvar", False), ("enrts", True)])
def test_only_an_rts_smoother_keeps_more_of_a_longer_run_than_its_scores(kind, grows):
    def kept(cycles):
        tracemalloc.start()
        experiment = Experiment(SMALL | {"filter.kind": kind, "localization.taper": "none"}, history=cycles)
        experiment.advance(cycles)
        found = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return found

    kept(1)
    one_ensemble = 8 * SMALL["members"] * SMALL["model.size"]
    assert ((kept(1500) - kept(500)) / 1000 > 0.25 * one_ensemble) == grows


def test_an_rts_smoother_says_what_it_needs_and_goes_back_only_over_what_it_has_kept():
    with pytest.raises(InputError, match=r"keeps \d+ KiB of each cycle .* cycles can be at most [\d,]+\."):
        run({"filter.kind": "rts"}, cycles=1_000_000)
    short, whole = (Experiment(SMALL | {"filter.kind": "enrts"}, history=kept).advance(50) for kept in (7, 50))
    np.testing.assert_allclose(short.scores()["smoothed_rmse"], whole.scores()["smoothed_rmse"][-7:], rtol=1e-12)


def test_a_collapse_of_the_weights_and_an_iteration_that_falls_short_are_reported_in_words():
    def warning(chosen, cycles=30):
        return Run(chosen, cycles=cycles, spinup=0).execute().summary()["warning"]

    assert "The weights collapse: in " in warning({"filter.kind": "particle", "observations.variance": 0.001})
    assert warning({"filter.kind": "particle", "model.kind": "lorenz63", "members": 300}) is None
    for kind in ("ienks", "4dvar", "4denvar"):
        assert "did not converge in 9 of 9 cycles" in warning({"filter.kind": kind, "window.iterations": 1}, 9)
        assert warning({"filter.kind": kind}) is None
    with pytest.raises(BlowUpError, match="the iteration had stopped converging"):
        warning({"filter.kind": "4denvar", "window.iterations": 1})


def test_a_change_that_leaves_the_method_alone_keeps_its_covariance():
    one, other = (Experiment({"filter.kind": "kalman"}).advance(20) for _ in range(2))
    one.change({"observations.variance": 2}).change({"observations.variance": 1})
    np.testing.assert_array_equal(one.step().ensemble, other.step().ensemble)


def test_a_filter_brings_its_defaults_and_a_value_that_was_chosen_outlasts_them():
    assert Settings({"filter.kind": "enkf-n"}).inflation.kind == "none"
    assert Settings({"filter.kind": "enkf-n"}).replace({"filter.kind": "etkf"}).inflation.kind == "adaptive"
    chosen = Settings({"filter.kind": "enkf-n", "inflation.kind": "adaptive"})
    assert Settings(chosen.changed()) == Settings().replace(chosen.changes_from(Settings())) == chosen


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ({"filter.kind": "letkf", "members": 1001}, "members must be a whole number from 2 to 1000 for letkf"),
        ({"filter.kind": "sec", "members": 4}, "members must be at least 5"),
        ({"filter.kind": "enkf-n", "filter.certainty": 0}, "must be above 0"),
        ({"filter.kind": "kalman", "inflation.kind": "additive"}, "no members to add anything to"),
        ({"filter.kind": "kalman", "model.size": 5000}, "at most 2,000 values"),
        ({"filter.kind": "qceff", "inflation.kind": "rtps"}, "would break the bounds"),
        ({"filter.kind": "4dvar", "window.shift": 5}, "at most window.length"),
        ({"filter.kind": "4dvar", "model.kind": "lorenz05"}, "differences are taken for at most 500 values"),
        ({"filter.kind": "ienks", "model.kind": "land"}, "makes forecasts of its own"),
        ({"filter.kind": "ienks", "inflation.kind": lambda ensemble, observations: ensemble}, "your own inflation"),
        ({"filter.kind": "enks", "model.size": 100_000, "window.length": 100}, "the limit is 50,000,000"),
        ({"filter.kind": "particle", "inflation.kind": "prior"}, "has no use with filter.kind = particle"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(chosen, words):
    with pytest.raises(InputError, match=words):
        Experiment(chosen)


@pytest.mark.parametrize("kind", ["ienks", "4dvar", "kalman", "4denvar"])
def test_an_operator_that_fails_inside_a_method_is_named_and_the_last_good_cycle_is_kept(kind):
    calls = []

    def fragile(states):
        calls.append(len(states))
        if len(calls) == limit:
            raise ValueError("out of range")
        return states

    limit = 0
    experiment = Experiment(SMALL | {"filter.kind": kind, "observations.operator": fragile}).advance(3)
    before, first = experiment.ensemble, len(calls)
    experiment.fork().step()
    limit = 2 * len(calls) - first  # The last call of the next cycle.
    with pytest.raises(OwnFunctionError, match="fragile failed in cycle 4"):
        experiment.step()
    np.testing.assert_array_equal(experiment.ensemble, before)


@pytest.mark.parametrize("kind", NEW)
def test_the_live_cycle_shows_each_method_stage_by_stage_and_takes_a_change(kind):
    live = LiveCycle(SMALL | {"filter.kind": kind})
    live.advance(6)
    for _ in range(1 + 12 * FILTERS[kind].uses_observations):
        live.trickle()
    last, (sample, used) = live.moment(), live.covariances(3)
    live.trickle()
    assert live.moment().stage == "analysis"
    if kind in ("kalman", "enks", "ienks", "4dvar", "4d-letkf", "particle", "rhf", "oi"):
        np.testing.assert_allclose(last.ensemble.mean(axis=0), live.moment().ensemble.mean(axis=0), atol=1e-9)
    if kind in ("kalman", "rts"):
        assert used[3] == pytest.approx(1.15 * sample[3])
    live.change({"members": 10})
    live.change({"filter.kind": "enks"})
    live.advance(5)
    assert np.isfinite(live.means()["smoothed_rmse"])


def test_a_sweep_varies_a_window_and_gives_the_numbers_of_a_run():
    found = sweep({"window.length": [1, 3]}, SMALL | {"filter.kind": "ienks"}, cycles=40, spinup=5)
    alone = run(SMALL | {"filter.kind": "ienks", "window.length": 3}, cycles=40, spinup=5)
    assert float(found.rmse.sel({"window.length": 3})) == pytest.approx(float(alone.rmse.mean()))


def rain():
    """Thirty members on a line, of a field that cannot be negative; and precise readings that are all near zero."""
    waves = np.random.default_rng(0).standard_normal((30, 1)) + 0.3 * np.random.default_rng(1).standard_normal((30, 21))
    ensemble = xr.Dataset(
        {"rain": (("member", "x"), (waves + 1).clip(min=0), {"valid_min": 0.0})}, {"x": np.arange(21.0)}
    )
    return ensemble, {"variable": ["rain"] * 3, "x": [4, 10, 16], "value": [0.1, 0.0, 0.2], "variance": [0.1] * 3}


ON_FILES = [name for name in NEW if FILTERS[name].runs_on_files]


@pytest.mark.parametrize("kind", ON_FILES)
def test_a_filter_that_needs_no_model_analyses_a_file(kind):
    ensemble, table = rain()
    result = analyse(ensemble, pd.DataFrame(table), {"filter.kind": kind})
    assert (
        abs(result.report.analysis - result.report.value).mean()
        < 0.4 * abs(result.report.background - result.report.value).mean()
    )
    assert ("effective_size" in result.summary()) == bool(FILTERS[kind].notes)
    if kind == "qceff":
        assert result.summary()["held_at_bounds"] == {}


def test_on_files_a_collapse_is_reported_and_a_method_that_needs_a_model_is_refused():
    assert {"denkf", "enkf-n", "sec", "4d-letkf", "particle", "local-particle", "lnetf", "rhf", "qceff"} == set(
        ON_FILES
    )
    ensemble, table = rain()
    sharp = pd.DataFrame(table | {"value": [1.0, 1.3, 0.8], "variance": [1e-4] * 3})
    assert "The weights collapsed" in analyse(ensemble, sharp, {"filter.kind": "particle"}).summary()["warning"]
    for kind in set(NEW) - set(ON_FILES):
        with pytest.raises(InputError, match=f"not '{kind}', which (needs a model|works through|uses no observations)"):
            analyse(ensemble, sharp, {"filter.kind": kind})
