"""The hurricane-like flow of Bishop, Etherton and Majumdar (2001): strips of vorticity that roll up into vortices.

A state is the relative vorticity in 1e-5 /s, row after row from the south. Time is in hours. The paper gives the
domain, the grids and beta; the strips, the relaxation, the hyperdiffusion and the time steps are chosen here.
"""

from functools import cache

import numpy as np

from assimilab.engine.core.plane import Plane
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.core.variables import Variable
from assimilab.engine.models import vorticity
from assimilab.engine.models.base import Model
from assimilab.engine.models.kind import STEPPED, Limits, ModelKind, brief_watching

PLANE_SIDE = 64
WIDTH_KM = 6400.0
SPACING_KM = WIDTH_KM / PLANE_SIDE
UNIT = 1e-5
"""Of vorticity, in /s."""
_HOUR = 3600.0
_BETA = 2 * 7.292e-5 * np.cos(np.radians(20)) / 6.371e6  # /(m s), at 20 N
_STRIPS = ((10.0, 1000.0, 180.0), (3.0, 3600.0, 400.0))  # Each one's peak, and its place and half-width in km.
_RELAXATION_HOURS, _DIFFUSION_HOURS = 48.0, 3.0
_FINE_SIDE, _FINE_STEP, _SPIN_UP_HOURS = 128, 0.25, 96


class Barotropic(Model):
    geometry: Plane
    climate_reach = PLANE_SIDE / 4
    strained_by = "these winds"

    def __init__(
        self,
        time_step: float,
        steps_per_cycle: int,
        side: int = PLANE_SIDE,
        *,
        ideal: bool = False,
        exact: bool = False,
    ) -> None:
        """An `ideal` flow has no relaxation and no hyperdiffusion. An `exact` one is in double precision."""
        self.geometry = Plane(side)
        self.variables = (Variable("vorticity", side * side, "10⁻⁵/s", label="Vorticity"),)
        self.step = vorticity.step_in_double if exact else vorticity.step
        beta = _BETA * _HOUR * 1e3 * WIDTH_KM / (2 * np.pi)
        rates = (0.0, 0.0) if ideal else (1 / _RELAXATION_HOURS, 1 / _DIFFUSION_HOURS)
        self.constants = vorticity.constants(side, time_step, steps_per_cycle, UNIT * _HOUR, beta, *rates, strips())

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        """The strips with white noise, run on a finer grid until they have rolled up."""
        start = strips()[:, None] + generator.standard_normal((_FINE_SIDE, _FINE_SIDE))
        fine = Barotropic(_FINE_STEP, round(_SPIN_UP_HOURS / _FINE_STEP), _FINE_SIDE).forecast(start.ravel(), 1)
        return truncated(fine.reshape(start.shape), self.geometry.side).ravel()

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        rows, columns = np.subtract(np.divmod(first, self.geometry.side), np.divmod(second, self.geometry.side))
        return _covariance_by_offset()[rows, columns]


def strips() -> Floats:
    """The vorticity by row of the fine grid, to which the zonal mean is relaxed. Its mean is zero."""
    north = np.arange(_FINE_SIDE) * WIDTH_KM / _FINE_SIDE
    profile = sum(
        peak * np.exp(-((((north - place + WIDTH_KM / 2) % WIDTH_KM - WIDTH_KM / 2) / width) ** 2))
        for peak, place, width in _STRIPS
    )
    return profile - np.mean(profile)


def truncated(field: Floats, side: int) -> Floats:
    """A square field on a grid of this side, with only the waves that the model keeps there."""
    most = vorticity.highest_wavenumber(side)
    kept, waves = np.ix_(*2 * [np.arange(-most, most + 1)]), np.zeros((side, side), dtype=complex)
    waves[kept] = np.fft.fft2(field, norm="forward")[kept]
    waves[0, 0] = 0
    return np.fft.ifft2(waves, norm="forward").real


@cache
def _covariance_by_offset() -> Floats:
    """Of a free run, as the mean over all places. A window whose transform is positive ends it at `climate_reach`."""
    model = Barotropic(0.5, 48)
    path = model.trajectory(model.spun_up_state(np.random.default_rng(0)), np.arange(30))
    fields = (path - path.mean(axis=0)).reshape(-1, *model.geometry.shape)
    covariance = np.fft.ifft2(np.mean(np.abs(np.fft.fft2(fields)) ** 2, axis=0)).real / model.geometry.size
    disc = np.fft.fft2(model.geometry.distances(np.zeros(2)).reshape(covariance.shape) < model.climate_reach / 2)
    window = np.fft.ifft2(np.abs(disc) ** 2).real.round()  # How many points two such discs share.
    return covariance * window / window[0, 0]


MODEL = ModelKind(
    "barotropic",
    "Barotropic flow",
    lambda settings, is_truth: Barotropic(settings.model.step, settings.steps_per_cycle),
    settings=STEPPED,
    defaults={
        "members": 16,
        "model.step": 1.0,
        "observations.interval": 6.0,
        "observations.sites": "every-4/every-4",
        "observations.variance": 0.01,
        "localization.scale": 5.0,
        "filter.climate_share": 0.02,
    },
    question_defaults={
        "envelope": {"envelope.longest_lead": 4},
        "targeting": {"members": 32, "observations.sites": "every-8/every-8", "targeting.variance": 0.01},
    },
    watched_defaults=brief_watching(60, 20) | {"targeting.lead": 4, "targeting.region": "6-22/4-24", "impact.lead": 2},
    limits=Limits(envelope_fields=1500, patience=0.02),
    geometry=Plane,
    grid_shape=lambda settings: (PLANE_SIDE, PLANE_SIDE),
)
