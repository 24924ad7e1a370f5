"""What a user's model can declare: parameters, time, variables, places, bounds, noise, and another truth."""

import pickle

import model_twins as twins
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import assimilab as al

BUTTERFLY = {"observations.interval": 0.25, "observations.variance": 2, "filter.kind": "etkf", "filter.rotate": True}
BUTTERFLY |= {"inflation.kind": "posterior", "inflation.factor": 1.04}
both_ways = pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["plain", "compiled"])


def butterfly(state, beta, rho=28.0):
    x, y, z = state[0], state[1], state[2]
    return 10 * (y - x), x * (rho - z) - y, x * y - beta * z


def ring(x, forcing=8.0):
    return twins.lorenz96(x.T, forcing).T


def decay(x):
    return -x


@both_ways
def test_a_parameter_is_a_setting_and_is_found(wrap):
    model = al.OwnModel(wrap(butterfly), [1, 1, 20], parameters={"rho": 28, "beta": 8 / 3}, settings=BUTTERFLY)
    own = al.Experiment({"model.kind": model, "own.rho": 30})
    built_in = al.Experiment({"model.kind": "lorenz63", "model.rho": 30}).setup.model
    assert_allclose(own.setup.model.forecast(own.ensemble, 2), built_in.forecast(own.ensemble, 2), atol=1e-11)
    chosen = {"model.kind": model, "estimate.parameters": "beta", "estimate.offset": 0.5, "estimate.spread": 0.5}
    assert float(al.run(chosen, cycles=100, spinup=100).parameter_mean.mean()) == pytest.approx(8 / 3, abs=0.08)


def test_a_function_that_takes_one_state_at_a_time_gets_each_members_parameter():
    def growth(x, rate):
        return [float(rate) * x[0] if x[0] < 1e9 else 0.0]

    model = al.OwnModel(growth, [1.0], parameters={"rate": -1}, spin_up=0)
    experiment = al.Experiment({"model.kind": model, "estimate.parameters": "rate"})
    members = experiment.ensemble
    assert_allclose(experiment.collect(1).background[0, :, 0], members[:, 0] * np.exp(0.05 * members[:, 1]), rtol=1e-7)


@both_ways
def test_a_model_is_told_the_time(wrap):
    def tide(x, t):
        return np.cos(t) + 0 * x

    def counting(x, dt, time):
        return 0 * x + time + dt

    flow = al.OwnModel(wrap(tide), [0.0, 0.0], spin_up=0)
    experiment = al.Experiment({"model.kind": flow}).advance(7)
    assert_allclose(experiment.collect(30).truth[:, 0], np.sin(0.05 * np.arange(8, 38)), atol=1e-10)
    later = experiment.setup.model.trajectory(np.zeros((2, 2)), np.array([3]), np.array([10, 20]))[0, :, 0]
    assert_allclose(later, np.sin([0.65, 1.15]) - np.sin([0.5, 1]), atol=1e-10)
    assert experiment.change({"observations.interval": 0.1}).cycle == 0
    clock = al.Experiment({"model.kind": al.OwnModel(wrap(counting), [0.0], stepping=True, noise=1e-30)})
    assert clock.truth == pytest.approx([0], abs=1e-12)
    assert_allclose(clock.advance(2).collect(2).background[:, 0, 0], [0.15, 0.2])


@pytest.mark.parametrize(
    "variables",
    [
        {"a": 4, "b": 4},
        ["a", "b"],
        "a, b",
        {"a": slice(0, 4), "b": slice(4, None)},
        {"a": range(4), "b": [4, 5, 6, 7]},
        [al.Variable("a", 4), al.Variable("b", 4, unit="K")],
    ],
)
def test_variables_can_be_named_in_any_usual_way_and_share_the_ring(variables):
    model = al.OwnModel(ring, np.arange(8.0), ring=True, variables=variables)
    record = al.run({"model.kind": model, "observations.variables": "b"}, cycles=2, spinup=0, ensembles=True)
    assert record["variable"].values.tolist() == ["a", "b"]
    assert record.obs_site.values.tolist() == [4, 5, 6, 7]
    assert record.position.values.tolist() == [0, 1, 2, 3] * 2


@pytest.mark.parametrize("period", [None, 100])
@pytest.mark.parametrize("seed", range(3))
def test_the_taper_follows_the_positions(period, seed):
    positions = np.random.default_rng(seed).uniform(0, 100, 30).round()
    positions[seed] = np.nan
    model, seen = al.OwnModel(decay, np.ones(30), positions=positions, period=period), []

    def look(ensemble, observations):
        seen.append(observations.taper)
        return ensemble

    al.Experiment({"model.kind": model, "filter.kind": look, "filter.order": "natural", "localization.scale": 4}).step()
    apart = np.nan_to_num(np.abs(np.subtract.outer(positions, positions)))
    apart = apart if period is None else np.minimum(apart, period - apart)
    assert_allclose(seen[0], np.exp(-(apart**2) / 32) * (apart < 14.6), atol=1e-14)


@pytest.mark.parametrize("bounds", [(0, None), {"x": (0, np.inf)}, (np.zeros(3), 50)])
def test_members_and_truth_keep_within_bounds_and_clips_are_counted(bounds):
    model = al.OwnModel(lambda x: 0.2 - np.sqrt(x) * x, np.ones(3), bounds=bounds, noise=0.5)
    experiment = al.Experiment({"model.kind": model, "inflation.kind": "prior", "inflation.factor": 2})
    assert experiment.ensemble.min() == 0
    cycles = experiment.collect(60)
    assert min(cycles.truth.min(), cycles.background.min(), cycles.analysis.min()) == 0
    assert experiment.clips == np.count_nonzero(cycles.analysis == 0) > 0


def test_an_estimate_keeps_within_its_bounds():
    model = al.OwnModel(ring, np.arange(8.0), parameters={"forcing": 8}, bounds={"forcing": (7.5, 9)})
    found = al.Experiment({"model.kind": model, "estimate.parameters": "forcing"}).collect(20).analysis[..., 8]
    assert 7.5 - 1e-12 <= found.min() < found.max() <= 9 + 1e-12
    with pytest.raises(al.InputError, match=r"own\.forcing must be a number from 7\.5 to 9"):
        al.Settings({"model.kind": model, "own.forcing": 10})


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (2, 2 * np.eye(2)),
        ([1, 3], np.diag([1, 3])),
        ({"b": 3}, np.diag([0, 3])),
        ([[1, 2], [2, 4]], np.array([[1, 2], [2, 4]])),
    ],
)
def test_noise_has_its_covariance_per_unit_time_in_the_truth_and_in_each_member(noise, expected):
    model = al.OwnModel(lambda x: 0 * x, [0, 0], variables="a b", noise=noise, spin_up=0)
    cycles = al.Experiment({"model.kind": model, "filter.kind": "none", "members": 2}).collect(3000)
    steps = np.diff(np.concatenate([cycles.truth, cycles.analysis[:, 0], cycles.analysis[:, 1]], axis=1), axis=0)
    assert_allclose(np.cov(steps.T) / 0.05, np.kron(np.eye(3), expected), atol=0.3)


def test_the_truth_may_come_from_another_model_with_more_values():
    def slow(u, drag):
        return ring(u, 20) - drag * u

    chosen = {"observations.variance": 0.1, "filter.kind": "etkf", "inflation.kind": "posterior", "inflation.factor": 2}
    model = al.OwnModel(slow, np.arange(8.0), ring=True, parameters={"drag": 0.5}, truth="two-scale", settings=chosen)
    record = al.run({"model.kind": model, "estimate.parameters": "drag"}, cycles=100, spinup=50, ensembles=True)
    assert_array_equal(record.truth, al.Experiment({"model.kind": "two-scale"}).advance(50).collect(100).truth[:, :8])
    assert record.parameter_truth.isnull().all()
    assert 0.7 < record.parameter_mean.mean() < 1.1  # DAPPER's linear closure has 0.82, beside a constant.


def test_a_truth_with_another_parameter_is_found_and_the_model_can_be_sent_to_a_worker():
    truth = al.OwnModel(ring, np.arange(12.0), ring=True, parameters={"forcing": 9})
    model = al.OwnModel(ring, np.arange(12.0), ring=True, parameters={"forcing": 8}, truth=truth)
    found = al.Experiment({"model.kind": model, "estimate.parameters": "forcing"}).advance(300).estimates()["forcing"]
    assert (found["mean"][0], found["mean"][-1], found["truth"][-1]) == pytest.approx((8, 9, 9), abs=0.25)
    assert pickle.loads(pickle.dumps(model)).truth == {"model.kind": truth}


def test_all_that_is_declared_is_in_the_name():
    declared = [{}, {"noise": 1}, {"noise": [1, 1, 1, 2]}, {"bounds": (0, 9)}, {"bounds": (0, 8)}, {"spin_up": 5}]
    declared += [{"positions": [0, 1, 2, 4]}, {"period": 8}, {"variables": "a b"}, {"truth": "lorenz96"}]
    declared += [{"parameters": {"forcing": value}} for value in (8, 9)]
    assert len({str(al.OwnModel(ring, np.arange(4.0), **each)) for each in declared}) == len(declared)


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"bounds": (1, None)}, r"The start breaks a bound: x\[0\] is 0, and must be from 1 to inf"),
        ({"variables": "a b", "bounds": {"b": (None, 2.5)}}, r"b\[1\] is 3"),
        ({"parameters": {"forcing": 8}, "bounds": {"forcing": (0, 5)}}, "breaks a bound: forcing is 8"),
        ({"bounds": (2, 1)}, "the lower first"),
        ({"bounds": 3}, "must be a pair"),
        ({"bounds": {"y": (0, 1)}}, "bounds name 'y'"),
        ({"parameters": {"beta": 1}}, "must take its parameter beta"),
        ({"parameters": ["forcing"]}, "must be a dict"),
        ({"parameters": {"forcing": "strong"}}, "one finite number"),
        ({"variables": {"a": 3}}, "share out the 4 values"),
        ({"variables": {"a": [0, 2], "b": [1, 3]}}, "consecutive"),
        ({"variables": ["a", "A"]}, "Two variables"),
        ({"variables": ["a b", "c"]}, "one word"),
        ({"positions": [0, 1]}, "flat list of 4 numbers"),
        ({"positions": [0, 1, 2, 5], "ring": True}, "needs its period"),
        ({"period": -1}, "positive number"),
        ({"noise": -1}, "no variance can be negative"),
        ({"noise": np.ones((4, 4)) - 0.5 * np.eye(4)}, "no covariance"),
        ({"truth": "lorenz63"}, "at least the 4 values"),
        ({"truth": ring}, "another OwnModel"),
        ({"truth": "kuramoto"}, "For the truth's model, observations.interval must be a whole multiple"),
        ({"spin_up": -1}, "spin_up must be"),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(declared, words):
    with pytest.raises(al.InputError, match=words):
        al.OwnModel(ring, np.arange(4.0), **declared)


def test_an_argument_without_a_value_is_named():
    with pytest.raises(al.InputError, match=r"needs a value for beta: give parameters=\{'beta'"):
        al.OwnModel(butterfly, [1, 1, 20])


def test_a_parameter_can_be_swept_or_held_at_another_value_in_a_sweep():
    model = al.OwnModel(butterfly, [1, 1, 20], parameters={"rho": 28, "beta": 8 / 3}, settings=BUTTERFLY)
    chosen, length = {"model.kind": model, "own.rho": 30}, {"cycles": 20, "spinup": 0}
    swept = al.sweep({"own.beta": [2, 3]}, chosen, workers=1, **length)
    assert_allclose(swept.rmse, [al.run(chosen | {"own.beta": each}, **length).rmse.mean() for each in (2, 3)])
