"""Linear advection with noise (Raanes, Carrassi and Bertino 2015), for which the Kalman filter is exact."""

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.models.derivative import Jacobians, enter, linearized_map
from assimilab.engine.models.dynamics import PARAMETERS, STEPS
from assimilab.engine.models.equations import Equations
from assimilab.engine.models.kind import (
    FOOTPRINT,
    FORCING,
    NOISE,
    SITES,
    Limits,
    ModelKind,
    brief_watching,
    parameter,
    short_tuning,
)

_WAVENUMBERS = 25
_FIRST_SPREAD = 0.05**0.5  # Five times the published noise's variance.
_LONGEST_MEMORY = 1000  # In time steps.


@kernel
def _step(states: Floats, constants: Floats) -> None:
    damping, forcing, before = constants[PARAMETERS], constants[PARAMETERS + 1], np.empty(states.shape[1])
    for row in range(len(states)):
        state, downstream = states[row], states[row, 1:]
        for _ in range(int(constants[STEPS])):
            copy_all(state, before)
            state[0] = damping * before[-1] + forcing
            for site in range(len(downstream)):
                downstream[site] = damping * before[site] + forcing


@inner_kernel
def _jacobian(state: Floats, constants: Floats, entries: Floats) -> None:
    for site in range(len(state)):
        enter(entries, site, site, site - 1 if site else len(state) - 1, constants[PARAMETERS])


@kernel
def _linearize(state: Floats, constants: Floats) -> Jacobians:
    return linearized_map(_step, _jacobian, len(state), state, constants)


def waves(size: int) -> Floats:
    """The noise's patterns, as (pattern, site). Together they have a variance of one at each site."""
    wavenumbers = np.arange(1, min(_WAVENUMBERS, (size - 1) // 2) + 1)
    angles = 2 * np.pi / size * np.outer(wavenumbers, np.arange(size))
    return np.vstack([np.cos(angles), np.sin(angles)]) / np.sqrt(len(wavenumbers))


class Advection(Equations):
    """The truth, the members and the climate are all made of the noise's waves."""

    noise_shape: Floats
    signal_speed = 1.0

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        return self.first_members(self.start, generator, 1, _FIRST_SPREAD)[0]

    def first_members(self, truth: Floats, generator: np.random.Generator, members: int, spread: float) -> Floats:
        return truth + spread * generator.standard_normal((members, len(self.noise_shape))) @ self.noise_shape

    def variability(self, state: Floats) -> float:
        remembered = min(_LONGEST_MEMORY, 1 / max(1 - self.parameters["damping"] ** 2, 1e-12))
        return (self.noise_variance * remembered) ** 0.5 or _FIRST_SPREAD

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        by_offset = self.variability(self.start) ** 2 * self.noise_shape[:, 0] @ self.noise_shape
        return by_offset[(first - second) % self.geometry.size]


def _build(settings: AnySettings, is_truth: bool) -> Advection:
    size, patterns = settings.model.size, waves(settings.model.size)
    more = {"period": size, "noise_shape": patterns, "has_like_sites": True, "freedom": len(patterns) / size}
    return Advection.of(settings, _step, np.zeros(size), linearize=_linearize, **more)


_DAMPING = parameter(0.98, "Damping", "The share of a value that is left after a step.", (0.8, 1), 0.01, bounds=(0, 2))
MODEL = ModelKind(
    "advection",
    "Linear advection",
    _build,
    settings=SITES | {"model.damping": _DAMPING} | FORCING | NOISE | FOOTPRINT,
    parameters=("model.damping", "model.forcing"),
    defaults={
        "members": 60,
        "initial_spread": _FIRST_SPREAD,
        "model.size": 1000,
        "model.step": 1.0,
        "model.forcing": 0.0,
        "model.noise": 0.01,
        "observations.interval": 5.0,
        "observations.sites": "every-25",
        "observations.variance": 0.01,
        "observations.bias": 0.2,
        "filter.kind": "etkf",
        "filter.climate_share": 0.2,
        "localization.taper": "none",
        "localization.scale": 50.0,
        "inflation.kind": "posterior",
        "inflation.factor": 1.5,
        "estimate.spread": 0.01,
        "lookahead.advection": 5.0,
    },
    question_defaults={
        "impact": {"impact.advection": 5.0},
        "envelope": {"envelope.longest_lead": 8},
        **short_tuning(200, 40, 4),
    },
    units={
        "members": {"slider": (10, 100), "step": 10, "usual": "40:100:10"},
        "model.forcing": {"slider": (-0.05, 0.05), "step": 0.005},
        "estimate.offset": {"slider": (-0.05, 0.05), "step": 0.005},
        "estimate.spread": {"slider": (0.001, 0.1)},
        "inflation.factor": {"slider": (1, 12), "step": 0.25, "usual": "1:2.5:0.25"},
        "model.noise": {"slider": (0, 0.05), "step": 0.005},
        "observations.interval": {"slider": (1, 25), "step": 1, "unit": "steps"},
        "observations.variance": {"slider": (0.001, 1)},
        "localization.scale": {"slider": (10, 200), "step": 10},
    },
    tangent_inflation=1.0,
    settling=lambda settings: 80,
    equations=r"""
**The model** (Raanes, Carrassi and Bertino 2015) moves every value one site along a ring in each step, damps it by a,
and adds noise:

$$x_j \leftarrow a\,x_{j-1} + F + \eta_j$$

The noise is made of waves 1 to 25, so the state has 50 directions. All is linear and Gaussian, and the Kalman filter is
the best there can be. An ensemble nears it as it grows.
""",
    presets={
        "Sixty members": {},
        "Raanes et al.'s perturbed thirty": {"filter.kind": "enkf", "members": 30, "inflation.factor": 10.24},
        "Thirty members, localized": {"filter.kind": "ensrf", "members": 30, "localization.taper": "gaussian"},
        "A forcing found": {"estimate.parameters": "forcing", "estimate.offset": 0.03, "estimate.spread": 0.02},
    },
    limits=Limits(patience=0.1),
    watched_defaults=brief_watching(60, 20) | {"compare.methods": "etkf,enkf,letkf,oi"},
)
