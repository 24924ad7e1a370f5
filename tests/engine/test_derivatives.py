"""Each model's tangent-linear step against differences of its own step, and its adjoint against that."""

import numpy as np
import pytest
from scipy import sparse

from assimilab.engine import Experiment, InputError, OwnModel
from assimilab.engine.compiled.kernel import call_with_stages
from assimilab.engine.methods.blocks import in_blocks, unpack
from assimilab.engine.models.derivative import LINEARIZE, adjoint, linearize_cycle, no_derivative, tangent
from assimilab.engine.models.dynamics import STEP

BUILT_IN = {
    "lorenz96": {},
    "a ring of five": {"model.size": 5},
    "lorenz63": {"model.kind": "lorenz63"},
    "ikeda": {"model.kind": "ikeda", "observations.interval": 3},
    "advection": {"model.kind": "advection", "model.size": 60, "observations.sites": "all"},
    "two-scale": {"model.kind": "two-scale", "model.fast_sites": 6},
    "closure": {"model.kind": "two-scale", "model.closure": "quartic"},
    "tracer": {"model.kind": "tracer"},
}


def pendulum(state, damping, t):
    return np.array([state[1], np.cos(t) - np.sin(state[0]) - damping * state[1]])


def its_jacobian(state, damping, t):
    return np.array([[0, 1], [-np.cos(state[0]), -damping]])


def own(**derivative):
    return {"model.kind": OwnModel(pendulum, [1, 0], parameters={"damping": 0.2}, **derivative)}


def henon(state, dt):
    return np.array([1 - 1.4 * state[0] ** 2 + state[1], 0.3 * state[0]])


OWN = {
    "jacobian": lambda: own(jacobian=its_jacobian),
    "sparse": lambda: own(jacobian=lambda *given: sparse.csr_array(its_jacobian(*given))),
    "tangent": lambda: own(tangent=lambda state, direction, *more: its_jacobian(state, *more) @ direction),
    "adjoint": lambda: own(adjoint=lambda state, direction, *more: direction @ its_jacobian(state, *more)),
    "map": lambda: {
        "model.kind": OwnModel(
            henon, [0, 0], stepping=True, jacobian=lambda state, dt: [[-2.8 * state[0], 1], [0.3, 0]]
        )
    },
}


def carried(through, jacobians, directions):
    packed, found = in_blocks(directions.T), np.empty(directions.T.shape)
    through(jacobians, packed)
    unpack(packed, found)
    return found.T


def linearized(model, state, is_exact):
    stages, later = [(model.step, STEP), (model.linearize or no_derivative, LINEARIZE)], state.copy()
    return call_with_stages(linearize_cycle, stages, model.dynamics, is_exact, 7, later, np.ones(len(state))), later


@pytest.mark.parametrize("name", [*BUILT_IN, *OWN])
def test_the_derivative_is_that_of_the_discrete_step(name):
    experiment = Experiment(BUILT_IN[name] if name in BUILT_IN else OWN[name]())
    model, state = experiment.setup.model, experiment.truth
    state += 0.05 * (state == 0)  # Off the tracer's bound, where it has a kink.
    jacobians, later = linearized(model, state, True)
    np.testing.assert_allclose(later, model.forecast(state, 1, 7), rtol=0, atol=1e-12)

    u, a = np.random.default_rng(0).standard_normal((2, 11, len(state)))
    forward, backward = carried(tangent, jacobians, u), carried(adjoint, jacobians, a)
    sizes = np.linalg.norm(forward, axis=1) * np.linalg.norm(a, axis=1)
    assert np.abs(((forward * a).sum(axis=1) - (u * backward).sum(axis=1)) / sizes).max() < 1e-13

    differences = (model.forecast(state + 1e-6 * u, 1, 7) - model.forecast(state - 1e-6 * u, 1, 7)) / 2e-6
    assert np.linalg.norm(forward - differences) < 1e-8 * np.linalg.norm(forward)


def test_differences_find_the_exact_derivative():
    experiment = Experiment()
    exact, found = (linearized(experiment.setup.model, experiment.truth, each)[0] for each in (True, False))
    for through in (tangent, adjoint):
        np.testing.assert_allclose(*(carried(through, each, np.eye(40)) for each in (found, exact)), atol=1e-9)


@pytest.mark.parametrize(
    ("derivative", "words"),
    [
        ({"jacobian": lambda *given: its_jacobian(*given).T}, "jacobian is not the derivative of its function"),
        ({"adjoint": lambda state, a, *more: its_jacobian(state, *more) @ a}, "adjoint is not the derivative"),
        ({"jacobian": lambda *given: np.eye(3)}, r"must return a matrix of shape \(2, 2\)"),
        ({"tangent": lambda state: state}, "tangent raised TypeError"),
        ({"jacobian": np.eye(2)}, "must be a function"),
    ],
)
def test_a_wrong_derivative_is_refused_at_once(derivative, words):
    with pytest.raises(InputError, match=words):
        own(**derivative)
