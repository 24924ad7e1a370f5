"""Lorenz's (1996) model of slow and fast variables, with the constants of Wilks (2005), and its closures."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lane_sum, load, splat, store
from assimilab.engine.core.declaration import choice, number
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.core.variables import Variable
from assimilab.engine.models.derivative import Jacobians, enter, linearized_flow
from assimilab.engine.models.dynamics import PARAMETERS
from assimilab.engine.models.equations import Equations, runge_kutta, wrapped
from assimilab.engine.models.kind import (
    FORCING,
    NEAR_START,
    NOISE,
    SITES,
    STEPPED,
    Limits,
    ModelKind,
    parameter,
    short_tuning,
)
from assimilab.engine.models.lorenz96 import enter_advection

CLOSURES = {"quartic": (0.262, 1.45, -0.0121, -0.00713, 0.000296), "linear": (0.74, 0.82), "none": ()}
"""Polynomials in u, from the constant on, that stand in for the fast variables: Wilks's fit, and DAPPER's."""
_LONGEST_CLOSED_STEP = 0.05


@inner_kernel
def _slow(u: Floats, k: int, forcing: float) -> float:
    """du/dt without the fast variables; `u` has a halo of two."""
    return (u[k + 3] - u[k]) * u[k + 1] - u[k + 2] + forcing


@kernel
def _full_tendency(state: Floats, time: float, parameters: Floats) -> Floats:
    forcing, h, b, c, sites = parameters[0], parameters[1], parameters[2], parameters[3], int(parameters[4])
    u, v, slope, each = (
        wrapped(state[:sites], 2),
        wrapped(state[sites:], 2),
        np.empty(len(state)),
        len(state) // sites - 1,
    )
    fast, coupling = slope[sites:], h * c / b
    for j in range(len(fast)):
        fast[j] = c * b * v[j + 3] * (v[j + 1] - v[j + 4]) - c * v[j + 2]
    for k in range(sites):
        drive, sums, total, whole = coupling * u[k + 2], splat(0.0), 0.0, (k + 1) * each - each % LANES
        for j in range(k * each, whole, LANES):
            sums += load(v, j + 2)
            store(fast, j, load(fast, j) + drive)
        for j in range(whole, (k + 1) * each):
            total += v[j + 2]
            fast[j] += drive
        slope[k] = _slow(u, k, forcing) - coupling * (lane_sum(sums) + total)
    return slope


@kernel
def _closed_tendency(state: Floats, time: float, parameters: Floats) -> Floats:
    u, slope = wrapped(state, 2), np.empty(len(state))
    for k in range(len(state)):
        closure = 0.0
        for term in range(len(parameters) - 1, 0, -1):
            closure = closure * state[k] + parameters[term]
        slope[k] = _slow(u, k, parameters[0]) - closure
    return slope


@kernel
def _full_step(states: Floats, constants: Floats) -> None:
    runge_kutta(_full_tendency, states, constants)


@kernel
def _closed_step(states: Floats, constants: Floats) -> None:
    runge_kutta(_closed_tendency, states, constants)


@inner_kernel
def _full_jacobian(state: Floats, parameters: Floats, entries: Floats) -> None:
    h, b, c, sites = parameters[1], parameters[2], parameters[3], int(parameters[4])
    v, each, coupling, index = state[sites:], len(state) // sites - 1, h * c / b, 0
    for k in range(sites):
        index = enter_advection(state[:sites], k, entries, index, 1.0)
        for j in range(k * each, (k + 1) * each):
            index = enter(entries, index, k, sites + j, -coupling)
    for j in range(len(v)):
        row, behind, ahead, farther = sites + j, (j - 1) % len(v), (j + 1) % len(v), (j + 2) % len(v)
        index = enter(entries, index, row, sites + behind, c * b * v[ahead])
        index = enter(entries, index, row, sites + farther, -c * b * v[ahead])
        index = enter(entries, index, row, sites + ahead, c * b * (v[behind] - v[farther]))
        index = enter(entries, index, row, row, -c)
        index = enter(entries, index, row, j // each, coupling)


@inner_kernel
def _closed_jacobian(state: Floats, parameters: Floats, entries: Floats) -> None:
    for k in range(len(state)):
        slope = 0.0
        for term in range(len(parameters) - 1, 1, -1):
            slope = slope * state[k] + (term - 1) * parameters[term]
        enter_advection(state, k, entries, 4 * k, 1 + slope)


@kernel
def _linearize_full(state: Floats, constants: Floats) -> Jacobians:
    slow = int(constants[PARAMETERS + 4])
    return linearized_flow(_full_tendency, _full_jacobian, 4 * slow + 6 * (len(state) - slow), state, constants)


@kernel
def _linearize_closed(state: Floats, constants: Floats) -> Jacobians:
    return linearized_flow(_closed_tendency, _closed_jacobian, 4 * len(state), state, constants)


def _both_scales(settings: AnySettings) -> tuple[Variable, Variable]:
    """The fast ones lie round their slow one."""
    sites, each = settings.model.size, settings.model.fast_sites
    slow = Variable("u", sites, positions=np.arange(sites), label="slow u", usual_range=(-12, 20))
    return slow, Variable("v", sites * each, positions=(np.arange(sites * each) + 0.5) / each - 0.5, label="fast v")


def _is_closed(settings: AnySettings) -> bool:
    return settings.model.closure in CLOSURES


def _build(settings: AnySettings, is_truth: bool) -> Equations:
    """With a closure, any noise is the forecast's alone."""
    chosen, interval = settings.model, settings.observations.interval
    slow = np.full(chosen.size, chosen.forcing / 4)
    if _is_closed(settings) and not is_truth:
        steps = math.ceil(interval / _LONGEST_CLOSED_STEP - 1e-9)
        more = {"tables": CLOSURES[chosen.closure], "time_step": interval / steps, "steps_per_cycle": steps}
        return Equations.of(settings, _closed_step, slow, period=chosen.size, linearize=_linearize_closed, **more)
    return Equations.of(
        settings,
        _full_step,
        np.append(slow, np.zeros(chosen.size * chosen.fast_sites)),
        variables=_both_scales(settings),
        parameters={key.removeprefix("model."): settings[key] for key in (*FORCING, *_COUPLING)},
        tables=[chosen.size],
        period=chosen.size,
        noise_variance=0 if _is_closed(settings) else chosen.noise,
        freedom=0.1,
        linearize=_linearize_full,
    )


_COUPLING = {
    "model.coupling": parameter(1, "Coupling h", "How strongly the two scales act on each other.", (0, 2), 0.1),
    "model.amplitude_ratio": parameter(
        10, "Amplitude ratio b", "The slow variables are about this much larger.", (4, 20), 1, bounds=(0.1, 1000)
    ),
    "model.speed_ratio": parameter(
        10, "Speed ratio c", "The fast variables are about this much faster.", (1, 12), 1, bounds=(0, 1000)
    ),
}
MODEL = ModelKind(
    "two-scale",
    "Two-scale Lorenz-96",
    _build,
    settings={
        **SITES,
        **FORCING,
        **STEPPED,
        **NOISE,
        "model.closure": choice(
            "full",
            "The forecast's model",
            "The truth always has both scales. A forecast may leave out the fast one, with a closure in its place. "
            "The closures were fitted to the default constants.",
            options={
                "full": "Both scales",
                "quartic": "Quartic closure",
                "linear": "Linear closure",
                "none": "Closure of zero, biased",
            },
            restarts=True,
        ),
        "model.fast_sites": number(
            32, "Fast sites", "So many belong to each slow one.", bounds=(1, 1000), restarts=True, usual="8:40:8"
        ),
        **_COUPLING,
    },
    variables=lambda settings: _both_scales(settings)[: 1 if _is_closed(settings) else 2],
    parameters=lambda settings: tuple(FORCING if _is_closed(settings) else FORCING | _COUPLING),
    defaults={
        **NEAR_START,
        "members": 20,
        "model.size": 8,
        "model.forcing": 20.0,
        "model.step": 0.005,
        "observations.variables": "u",
        "observations.variance": 0.1,
        "filter.kind": "etkf",
        "localization.taper": "none",
        "localization.scale": 1.5,
        "inflation.kind": "posterior",
        "inflation.factor": 1.1,
    },
    units={
        "model.forcing": {"slider": (8, 24), "step": 1},
        "inflation.factor": {"slider": (1, 3), "step": 0.05},
        "localization.scale": {"slider": (0.25, 4), "step": 0.25},
    },
    question_defaults={
        "envelope": {"envelope.longest_lead": 8},
        "windows": {"window.length": 2},
        **short_tuning(500, 100, 12),
    },
    has_dense_climate=True,
    equations=r"""
**The model** (Lorenz 1996) has slow variables u on a ring, and J fast variables v for each. The constants are those of
Wilks (2005).

$$\dot u_k = (u_{k+1} - u_{k-2})\,u_{k-1} - u_k + F - \frac{hc}{b}\sum_{j \in k} v_j$$

$$\dot v_j = cb\,v_{j+1}(v_{j-1} - v_{j+2}) - c\,v_j + \frac{hc}{b}u_{k(j)}$$

**A closure** leaves v out of the forecasts, and puts a polynomial in u in the place of the sum. The truth keeps both
scales, so the forecast's model is wrong, as every real one is. A forcing that is then estimated takes
up the bias, and so settles well below the true one.
""",
    presets={
        "Wilks (2005)": {},
        "A good closure": {"model.closure": "quartic", "inflation.factor": 1.96},
        "A biased closure": {"model.closure": "none", "inflation.factor": 1.96},
        "A forcing that mends the bias": {
            "model.closure": "none",
            "inflation.factor": 1.96,
            "estimate.parameters": "forcing",
        },
    },
    limits=Limits(patience=0.3),
    watched_defaults={
        "compare.cycles": 300,
        "compare.spinup": 50,
        "ordering.truth_trials": 100,
        "impact.lead": 2,
        "targeting.lead": 4,
        **dict.fromkeys(("impact.region", "targeting.region"), "0-7"),  # The fast sites soon forget any observation.
    },
)
