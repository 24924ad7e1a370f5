"""Strong-constraint 4D-Var (Talagrand and Courtier 1987), in its incremental form (Courtier et al. 1994).

The window's first state is xb + B^(1/2) v, and the cost is (v'v + sum |R^(-1/2) (y - h(x))|^2) / 2. Each outer
iteration runs the model and linearises it. Conjugate gradients then minimise the quadratic cost, each with one run of
the tangent-linear model and one of its adjoint.

Those runs carry eight directions for the price of one. So seven perturbed problems are solved beside the real one, and
their solutions are samples of the analysis's error. The members are made of them.
"""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver
from assimilab.engine.compiled.lanes import (
    copy_all,
    zero_blocks,
)
from assimilab.engine.core.declaration import number
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods import window
from assimilab.engine.methods.blocks import copied, mark_failure, split_rows
from assimilab.engine.methods.draws import reseed
from assimilab.engine.methods.filter import FIXED_SPREAD, VARIATIONAL, Filter
from assimilab.engine.methods.method import ITERATIONS, UNCONVERGED, Method, Now, Problem, forecast_members, slot
from assimilab.engine.methods.moments import impose_moments, mean_state
from assimilab.engine.methods.slopes import linearize_operator, readings_in_use
from assimilab.engine.methods.static import (
    STATIC,
    WHY_LOST,
    check_static,
    lacks_climate,
    static_covariance_used,
    static_rows,
)
from assimilab.engine.methods.variational.directions import (
    conjugate_step,
    first_lane,
    members_about,
    observe,
    observe_back,
    products,
    random_lanes,
    times_root,
)
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.models.derivative import adjoint, linearize_cycle, tangent
from assimilab.engine.models.dynamics import forecast_cycle

_SHIFT, _MOST, _TOLERANCE, _ROOT = range(4)
"""The root of B ends the parameters: one number, or a symmetric matrix."""
_MOST_INNER = 200
_ENOUGH_FOR_A_SAMPLE = 0.05  # Its residual, as a share of its prior's size.
MAX_JACOBIAN_VALUES = 100_000_000


@driver
def _forecast(step: Any, linearize: Any, now: Now) -> None:
    """The memory holds the cycle at which the window starts, the background then, and the readings not yet used."""
    state, cycle = mean_state(now.ensemble), now.observations.cycle - 1
    if now.age == 0:
        now.memory[0] = cycle
        copy_all(state, now.memory[1:])
    forecast_cycle(step, state.reshape(1, len(state)), now.dynamics, cycle, np.empty((0, 1, 0)))
    forecast_members(step, linearize, now)
    impose_moments(now.ensemble, state, zero_blocks(0, 1))


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    size, shift, tolerance = now.ensemble.shape[1], int(now.parameters[_SHIFT]), now.parameters[_TOLERANCE]
    readings = now.memory[1 + size :].reshape(shift, len(now.readings))[: now.age % shift + 1]
    copy_all(readings_in_use(now.readings, now.observations.order), readings[len(readings) - 1])
    reseed(now.observations)
    root, noise, errors = now.parameters[_ROOT:], random_lanes(1, size), random_lanes(*readings.shape)
    control, change = zero_blocks(1, size), zero_blocks(1, size)
    done, length, least = 0, np.inf, np.inf
    while True:
        jacobians, operators, cost = _linearized(step, linearize, now, readings, control)
        done += 1
        if cost <= least:
            least, misfits = cost, errors - _forward(jacobians, operators, root, control)
            for time in range(len(operators)):
                misfits[time, :, 0] = operators[time].innovation
            gradient = noise - control + _backward(jacobians, operators, root, misfits, size)
            change = _conjugate_gradients(jacobians, operators, root, gradient, tolerance)
            control += change
            sound = jacobians
        elif least < np.inf:  # The step went too far, so half of it is taken back.
            change[0, :, 0] /= 2
            control[0, :, 0] -= change[0, :, 0]
        else:
            mark_failure(now.mean)
            return
        length = math.sqrt(products(change, change)[0, 0, 0])
        if length < tolerance or done >= now.parameters[_MOST]:
            break
    now.notes[ITERATIONS], now.notes[UNCONVERGED] = done, not length < tolerance
    _finish(step, now, sound, times_root(root, control), len(readings) == shift)


@driver
def _linearized(step: Any, linearize: Any, now: Now, readings: Floats, control: Floats) -> tuple[Any, Any, float]:
    """The model for each cycle of the window, the operator for each that has `readings`, and twice the cost."""
    size, root, end = now.ensemble.shape[1], now.parameters[_ROOT:], now.observations.cycle
    state = now.memory[1 : 1 + size] + first_lane(times_root(root, control))
    scale = np.full(size, root[0]) if len(root) == 1 else root[:: size + 1].copy()
    operators: list[Any] = []
    jacobians, cost = [], products(control, control)[0, 0, 0]
    for cycle in range(int(now.memory[0]), end):
        jacobians.append(linearize_cycle(step, linearize, now.dynamics, now.has_derivative, cycle, state, scale))
        if not np.abs(state).sum() < OVERFLOW:
            return jacobians, operators, np.nan
        time = cycle - end + len(readings)
        if time >= 0:
            known = (readings[time], now.observations.variance, cycle + 1, state, scale)
            operators.append(linearize_operator(now.predictor, *known))
            cost += np.sum(operators[time].innovation ** 2)
    return jacobians, operators, cost


@driver
def _forward(jacobians: Any, operators: Any, root: Floats, control: Floats) -> Floats:
    """R^(-1/2) H M B^(1/2) times the directions, as (time, observation, 8)."""
    directions, found = times_root(root, control), zero_blocks(len(operators), len(operators[0].innovation))
    for cycle in range(len(jacobians)):
        tangent(jacobians[cycle], directions)
        time = cycle - len(jacobians) + len(operators)
        if time >= 0:
            observe(operators[time].slopes, directions, found[time])
    return found


@driver
def _backward(jacobians: Any, operators: Any, root: Floats, misfits: Floats, size: int) -> Floats:
    """The adjoint of `_forward`."""
    directions = zero_blocks(1, size)
    for cycle in range(len(jacobians) - 1, -1, -1):
        time = cycle - len(jacobians) + len(operators)
        if time >= 0:
            observe_back(operators[time].slopes, misfits[time], directions)
        adjoint(jacobians[cycle], directions)
    return times_root(root, directions)


@driver
def _conjugate_gradients(jacobians: Any, operators: Any, root: Floats, residual: Floats, tolerance: float) -> Floats:
    """Solve (I + G'G) x = residual, where G is `_forward`. The outer iteration will mend a rough answer."""
    size, squares = residual.shape[1], products(residual, residual)
    enough = np.maximum(squares * min(0.01, tolerance), size * _ENOUGH_FOR_A_SAMPLE**2)
    enough[0, 0, 0] = max(squares[0, 0, 0] * min(0.01, tolerance), (tolerance / 10) ** 2)
    solution, direction = zero_blocks(1, size), copied(residual)
    for _ in range(_MOST_INNER):
        if not (squares > enough).any():
            break
        image = _backward(jacobians, operators, root, _forward(jacobians, operators, root, direction), size)
        conjugate_step(image, direction, residual, solution, squares)
    return solution


@driver
def _finish(step: Any, now: Now, jacobians: Any, increments: Floats, slides: bool) -> None:
    """Run the analysis through the window, with its members. If the window `slides`, it leaves the next background."""
    size, start, end = now.ensemble.shape[1], int(now.memory[0]), now.observations.cycle
    state = now.memory[1 : 1 + size] + first_lane(increments)
    following, members = max(start, end + int(now.parameters[_SHIFT]) - len(now.past)), np.empty(now.ensemble.shape)
    for cycle in range(start, end + 1):
        members_about(state, increments, slot(now.past, cycle) if cycle < end else members)
        if slides and cycle == following:
            now.memory[0] = cycle
            copy_all(state, now.memory[1:])
        if cycle < end:
            forecast_cycle(step, state.reshape(1, size), now.dynamics, cycle, np.empty((0, 1, 0)))
            tangent(jacobians[cycle - start], increments)
    mean, anomalies = split_rows(members, len(now.mean))
    copy_all(mean, now.mean)
    copy_all(anomalies, now.anomalies)


def _parameters(problem: Problem) -> Floats:
    settings, chosen = problem.settings, problem.settings.window
    root = np.sqrt(settings.filter.background_variance)
    if not root:
        values, vectors = np.linalg.eigh(static_rows(settings, problem.model, np.arange(problem.model.size)))
        root = vectors * np.sqrt(values.clip(min=0)) @ vectors.T
    return np.append([chosen.shift, chosen.iterations, chosen.tolerance], root)


def _jacobian_values(settings: AnySettings) -> int:
    """At about four entries to a row, at each of a time step's four stages."""
    return 16 * settings.size * settings.steps_per_cycle * settings.window.length


def _check(settings: AnySettings) -> None:
    check_static(settings)
    if settings.window.shift > settings.window.length:
        raise InputError("window.shift must be at most window.length, or some observations would lie in no window.")
    if (values := _jacobian_values(settings)) > MAX_JACOBIAN_VALUES:
        raise InputError(
            f"4D-Var keeps the model's Jacobians through its window, about {values:,} numbers; the limit is "
            f"{MAX_JACOBIAN_VALUES:,}. Lower window.length, or model.size."
        )


_WINDOW_SHIFT = number(
    1,
    "Window's shift",
    "The window moves on by so many cycles, whose observations it then fits. At its length, windows do not overlap.",
    bounds=(1, 1000),
    slider=(1, 20),
    unit="cycles",
    usual="1,2,3,4",
)
FILTER = Filter(
    "4dvar",
    "Strong-constraint 4D-Var",
    "4D-Var",
    method=Method(
        _update,
        _forecast,
        _parameters,
        memory=lambda problem: 1 + problem.model.size + problem.settings.window.shift * len(problem.network),
        lag=window.window_length,
        linearizes_model=True,
        linearizes_operator=True,
    ),
    settings=window.LENGTH | {"window.shift": _WINDOW_SHIFT} | window.ITERATIONS | window.TOLERANCE | STATIC,
    tune={"filter.climate_share": (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.3)},
    check=_check,
    unsuited=lambda model: window.needs_forecasts(model) or lacks_climate(model),
    why_lost=f"the window is too long, or {WHY_LOST}",
    notes=("iterations", "unconverged"),
    bytes_needed=lambda settings: 3 * 8 * _jacobian_values(settings),
    covariance_used=static_covariance_used,
    summary="It seeks the one model run that best fits the observations of a window.",
    family=VARIATIONAL,
    **FIXED_SPREAD,
)
