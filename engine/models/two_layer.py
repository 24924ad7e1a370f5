"""The dry two-layer model of Gasperoni and Wang (2015): a jet in each hemisphere, over two ranges of mountains.

A state is the interface's height and the upper thickness in m, the lower and the upper wind in m/s, each on the whole
grid; and then the interface's height at each of the 362 sites. The paper prints no constants. These follow
J. Whitaker's public version of the model, with the hyperdiffusion tuned to the paper's doubling time.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from cachetools import LRUCache, cached

from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.declaration import number, unless
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.sites import values_by_site
from assimilab.engine.core.sphere import RADIUS_KM, Sphere, Stack, directions, great_circle, icosahedral_sites
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.core.variables import Variable
from assimilab.engine.models import harmonics, layers
from assimilab.engine.models.base import Model, Trouble, is_bounded
from assimilab.engine.models.kind import Limits, ModelKind, brief_watching

GLOBE_ROWS, GLOBE_STEP_HOURS = {21: 32, 31: 48}, {21: 1.0, 31: 2 / 3}
"""By truncation."""
GLOBE_SITES = 362
GLOBE_VARIABLES = {
    "height": "Interface height",
    "h1": "Lower thickness",
    "h2": "Upper thickness",
    "u1": "Lower eastward wind",
    "v1": "Lower northward wind",
    "u2": "Upper eastward wind",
    "v2": "Upper northward wind",
}
FIELDS = ("height", "h2", "u1", "v1", "u2", "v2")
_RADIUS, _ROTATION, _GRAVITY = 1e3 * RADIUS_KM, 7.292e-5, 9.80616
_REDUCED_GRAVITY = _GRAVITY * (310 - 280) / 280  # From the layers' potential temperatures.
_HOUR, _DAY = 3600.0, 86_400.0
_RELAXATION, _DRAG = 1 / (20 * _DAY), 1 / (4 * _DAY)
_DIFFUSION_HOURS = {21: 24, 31: 12}
_LEAST_WATCHED_VARIANCE = 2500
_JET, _MOUNTAINS = 24.0, 8000.0
_SPIN_UP_DAYS, _LIBRARY_DAYS, _SEED_WIND = 100, 48, 0.3


class TwoLayer(Model):
    geometry: Stack
    climate_reach = 8000.0
    projects = True  # To the waves that it keeps, its own mass, and the values at the sites to match.
    fields = FIELDS
    failure = "A layer ran dry in a forecast: its thickness fell to zero. Lower the inflation, or the innovation."
    precision = np.float32

    def __init__(
        self, truncation: int, hours: float = 24, *, without: tuple[str, ...] = (), exact: bool = False
    ) -> None:
        """It may be `without` its "terrain", "diffusion" or "forcing". An `exact` one is in double precision."""
        self.truncation = truncation
        self.geometry = _stack(truncation)
        self.step = layers.step_in_double if exact else layers.step
        self.constants = _constants(truncation, round(hours / GLOBE_STEP_HOURS[truncation]), without)
        self.projection = _constants(truncation, 0, without)
        self.variables = tuple(
            Variable(name, self.grid.size, unit, label=GLOBE_VARIABLES[name], weights=self.grid.areas)
            for name, unit in zip(FIELDS, ("m", "m", *["m/s"] * 4), strict=True)
        )

    @property
    def grid(self) -> Sphere:
        return self.geometry.grid

    def field(self, variable: str) -> slice:
        """The lower thickness is the height less the terrain, so it has the same errors and anomalies."""
        index = FIELDS.index("height" if variable == "h1" else variable)
        return slice(index * self.grid.size, (index + 1) * self.grid.size)

    @property
    def scored(self) -> Floats:
        """The interface's height, by area."""
        return self.grid.areas

    def labels(self) -> dict[str, np.ndarray]:
        names = np.repeat([*FIELDS, "site"], [*[self.grid.size] * len(FIELDS), len(icosahedral_sites())])
        return {"field": names, "latitude": self.geometry.positions[:, 0], "longitude": self.geometry.positions[:, 1]}

    def places(self, observed: Floats) -> dict[str, Any]:
        return {
            f"{prefix}{name}": (axis, positions[:, index])
            for prefix, axis, positions in (("", "site", self.grid.positions), ("obs_", "obs", observed))
            for index, name in enumerate(("latitude", "longitude"))
        }

    def variability(self, state: Floats) -> float:
        rows = state[self.field("height")].reshape(self.grid.shape)
        return float(np.sqrt((rows - rows.mean(axis=1, keepdims=True)).ravel() ** 2 @ self.grid.areas))

    def degrees_of_freedom(self, taper: Callable[[Floats], Floats]) -> float:
        """About one to an observation."""
        return (taper(self.grid.distances(np.zeros((1, 2))))[0] > 0.5) @ self.grid.areas * GLOBE_SITES

    def blow_up_words(self, trouble: Trouble) -> str:
        return f"A layer ran dry in cycle {trouble.cycle + 1:,}: {self._drying_cause(trouble)}."

    def _drying_cause(self, trouble: Trouble) -> str:
        settings, inflation = trouble.settings, trouble.settings.inflation
        if not is_bounded(self.forecast(trouble.truth, 1 + trouble.cycles_ahead)):
            return "its thickness fell to zero in the truth itself; try another seed"
        where = "an analysis" if is_bounded(self.forecast(trouble.ensemble, 1)) else "a member's forecast"
        if trouble.cycle < 3 and settings.initial_spread > 1:
            cure = f"initial_spread = {settings.initial_spread:g} puts members beyond the climate"
        elif inflation.factor > 1.3 or inflation.daily_noise > 0.3 or inflation.relaxation > 1:
            cure = "inflation widened the ensemble too far; lower inflation.factor or inflation.daily_noise"
        elif trouble.is_biased:
            cure = f"the filter believed instruments whose observations.bias is {settings.observations.bias:g} m"
        else:
            cure = (
                trouble.sampling_error
                or "the increments were too large; try more members, or a smaller localization.scale"
            )
        return f"its thickness fell to zero in {where}. Likely cause: {cure}"

    def site_numbers(self, network: Network) -> Integers:
        return (network.sites - len(FIELDS) * self.grid.size) % GLOBE_SITES

    def height_at(self, states: Floats, position: Floats) -> Floats:
        """H for an instrument anywhere."""
        cosines = directions(self.grid.positions) @ directions(position)
        return states[..., self.field("height")] @ harmonics.reading_at(self.grid, self.truncation, cosines)

    def reference_state(self) -> Floats:
        """A balanced jet above a lower layer at rest: what the thickness is relaxed to."""
        wind, excess = (np.repeat(each, 2 * self.grid.rows) for each in _jet(self.truncation)[:2])
        state = np.zeros(self.geometry.size)
        state[self.field("height")] = layers.MEAN_THICKNESS[0] - excess
        state[self.field("h2")], state[self.field("u2")] = layers.MEAN_THICKNESS[1] + excess, wind
        return self.projected(state)

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        return _spun_up(self.truncation, int(generator.integers(2**63)), 1)[0].copy()

    def first_members(self, truth: Floats, generator: np.random.Generator, members: int, spread: float) -> Floats:
        """That share of the way from the truth to days drawn from the climate."""
        days = self.climate_states()
        return truth + spread * (days[generator.choice(len(days), members, replace=members > len(days))] - truth)

    def noise(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Changes over a day of the free run."""
        days = library(self.truncation)
        day, run = (generator.integers(count, size=shape[:2]) for count in (len(days) - 1, LANES))
        changes = (days[day + 1, run] - days[day, run]).astype(float)
        return changes - changes.mean(axis=1, keepdims=True)

    def climate_states(self) -> Floats:
        return library(self.truncation).reshape(-1, self.geometry.size)

    def climate_variance(self) -> Floats:
        return self.climate_states().var(axis=0, ddof=1, dtype=float)

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        """Of the free run, times Askey's function, which is a correlation on the sphere."""
        days, positions = self.climate_states(), self.geometry.positions
        centres, row = np.unique(first, return_inverse=True)
        table = (days[:, centres] - days[:, centres].mean(axis=0, dtype=float)).T @ days / (len(days) - 1)
        return (table * np.maximum(1 - great_circle(positions[centres], positions) / self.climate_reach, 0) ** 2)[
            row, second
        ]


def terrain(grid: Sphere) -> Floats:
    sine, east = np.sin(np.radians(grid.positions[:, 0])), np.radians(grid.positions[:, 1])
    return _MOUNTAINS * (sine**2 - sine**4) * np.sin(2 * east)


@cached({}, condition=threading.Condition())
def library(truncation: int) -> Floats:
    """Free runs, kept daily, for first members and additive noise: (day, run, value). No truth is among them."""
    return TwoLayer(truncation).trajectory(_spun_up(truncation, 0, LANES), np.arange(_LIBRARY_DAYS + 1)).astype("f4")


@cached(LRUCache(32), condition=threading.Condition())
def _spun_up(truncation: int, seed: int, count: int) -> Floats:
    model = TwoLayer(truncation)
    states, winds = np.tile(model.reference_state(), (count, 1)), slice(model.field("u2").start, model.field("v2").stop)
    states[:, winds] += _SEED_WIND * np.random.default_rng(seed).standard_normal(states[:, winds].shape)
    return model.forecast(states, _SPIN_UP_DAYS)


@cached({})
def _stack(truncation: int) -> Stack:
    return Stack(Sphere(GLOBE_ROWS[truncation]), len(FIELDS))


@cached(LRUCache(8), lock=threading.Lock())
def _constants(truncation: int, steps: int, without: tuple[str, ...]) -> Floats:
    grid, seconds, forced = _stack(truncation).grid, _HOUR * GLOBE_STEP_HOURS[truncation], "forcing" not in without
    ground, north = terrain(grid) * ("terrain" not in without), np.radians(grid.latitudes)
    traits, (_, excess, rest) = _traits(truncation), _jet(truncation)
    traits[..., layers.TERRAIN : layers.TERRAIN + 2] = harmonics.coefficients(grid, truncation, ground)
    traits[0, :, layers.REST] = rest
    linear = _linear_part(truncation, forced, "diffusion" not in without)
    at_sites = harmonics.series_at(grid, truncation, icosahedral_sites())
    tables = layers.Tables(
        np.array([steps, seconds, _RELAXATION * forced, _GRAVITY]),
        traits,
        np.column_stack([1 / np.cos(north), 2 * _ROTATION * np.sin(north), excess]),
        np.array([np.linalg.inv(np.eye(6) - share * seconds / 2 * linear) for share in layers.STEP_SHARES]),
        np.pad(at_sites, ((0, -len(at_sites) % harmonics.ROWS_AT_ONCE), (0, 0))),
        ground.reshape(grid.shape),
    )
    return layers.as_constants([*harmonics.matrices(grid, truncation), *tables])


def _traits(truncation: int) -> Floats:
    """(m, k, trait), from the recurrence of the Legendre functions, whose weight is e(n)."""
    m, k = np.mgrid[: truncation + 1, : truncation + 2]
    n, traits = m + k, np.zeros((*m.shape, layers.REST + 2))
    e, e_above = (np.sqrt((each**2 - m**2) / np.abs(4 * each**2 - 1)) for each in (n, n + 1))
    traits[..., layers.ACROSS] = -_RADIUS * m / np.maximum(n * (n + 1), 1)
    traits[..., layers.ABOVE], traits[..., layers.BELOW] = -_RADIUS * e_above / (n + 1), -_RADIUS * e / np.maximum(n, 1)
    traits[..., layers.ORDER], traits[..., layers.LAPLACE] = m / _RADIUS, n * (n + 1) / _RADIUS**2
    traits[..., layers.FROM_BELOW], traits[..., layers.FROM_ABOVE] = (n + 1) * e / _RADIUS, n * e_above / _RADIUS
    return traits


def _linear_part(truncation: int, forced: bool, diffusive: bool) -> Floats:
    """L, as (n, 6, 6)."""
    squared = np.arange(truncation + 1) * np.arange(1, truncation + 2)
    damping = diffusive * (squared / squared[-1]) ** 4 / (_DIFFUSION_HOURS[truncation] * _HOUR)
    linear, (d, h) = np.zeros((truncation + 1, 6, 6)), (layers.DIVERGENCE, layers.THICKNESS)
    linear[:, range(h), range(h)] = -damping[:, None] - forced * _DRAG * np.array([1, 0, 1, 0])
    linear[:, d:h, h:] = (squared / _RADIUS**2)[:, None, None] * (_GRAVITY + np.diag([0, _REDUCED_GRAVITY]))
    linear[:, h:, d:h] = -layers.WAVE_DEPTH * np.eye(2)
    linear[:, h:, h + 1] = forced * _RELAXATION * np.array([1, -1])
    return linear


def _jet(truncation: int) -> tuple[Floats, Floats, Floats]:
    """By row, the upper wind, and the upper thickness less its mean that balances it; and that one's coefficients."""
    grid, traits = _stack(truncation).grid, _traits(truncation)[0].T
    north, table = np.radians(grid.latitudes), harmonics.legendre(truncation, grid.latitudes)[0]
    weighted = table * grid.areas.reshape(grid.shape).sum(axis=1)
    kept = np.arange(truncation + 2) <= truncation

    def curl(eastward: Floats) -> Floats:
        waves = weighted @ (eastward / np.cos(north))
        return kept * (traits[layers.FROM_BELOW] * np.roll(waves, 1) - traits[layers.FROM_ABOVE] * np.roll(waves, -1))

    z = curl(_JET * np.sin(2 * north) ** 2)
    wind = (traits[layers.BELOW] * np.roll(z, 1) - traits[layers.ABOVE] * np.roll(z, -1)) @ table / np.cos(north)
    # The divergence of the force (0, -(z + f) u) is the curl of ((z + f) u, 0).
    head = -curl((z @ table + 2 * _ROTATION * np.sin(north)) * wind) / np.maximum(traits[layers.LAPLACE], 1e-300)
    rest = kept * (head - weighted @ (wind**2 / 2)) / _REDUCED_GRAVITY
    rest[0] = 0
    return wind, rest @ table, rest


def _check(settings: AnySettings) -> None:
    if settings.model.truncation not in GLOBE_ROWS:
        raise InputError(f"model.truncation must be 21 or 31, not {settings.model.truncation}.")
    if settings.observations.interval % 2:
        raise InputError(f"observations.interval must be an even number of hours for {MODEL.name}.")


def _check_watched(settings: AnySettings) -> None:
    key, common = "observations.variance_by_site", settings.observations.variance
    if values_by_site(key, settings.value(key), settings.site_shape, common).min() < _LEAST_WATCHED_VARIANCE:
        raise InputError(
            f"An observation's variance must be at least {_LEAST_WATCHED_VARIANCE:,} m² on this page: with less, a "
            "cycle takes seconds. assimilab run takes any."
        )


MODEL = ModelKind(
    "two-layer",
    "Two layers on the globe",
    lambda settings, is_truth: TwoLayer(settings.model.truncation, settings.observations.interval),
    bytes_needed=lambda settings: 50_000 * settings.model.truncation**2,  # Measured: each observation's taper.
    settings={
        "model.truncation": number(
            31,
            "Truncation",
            "The highest degree of the spherical harmonics: 31, as in Gasperoni and Wang (2015), or 21, which is "
            "quicker.",
            bounds=(21, 31),
            slider=(21, 31),
            step=10,
            restarts=True,
        ),
        "inflation.daily_noise": number(
            0.1,
            "Added share of a day's change",
            "Before each analysis, each member gains this share of a random day's change in a free run.",
            bounds=(0, 10),
            slider=(0, 0.5),
            step=0.05,
            off=0,
            needs=(unless("inflation.kind", "none"),),
        ),
    },
    defaults={
        "members": 16,
        "observations.interval": 24.0,
        "observations.variance": 250.0**2,
        "observations.bias": 250.0,
        "filter.kind": "letkf",
        "localization.taper": "gaspari-cohn",
        "localization.scale": 2191.0,  # Zero from 8,000 km on.
        "inflation.kind": "prior",
        "inflation.factor": 1.1,
        "ordering.window_start": 1,
        "ordering.window_length": 1,
        "lookahead.lead": 1,
        "lookahead.advection": 15.0,
    },
    question_defaults={
        "impact": {"impact.lead": 1, "impact.advection": 15.0},
        "envelope": {"envelope.longest_lead": 4},
    },
    watched_defaults={
        **brief_watching(40, 10),
        "model.truncation": 21,
        "initial_spread": 0.1,
        "impact.localization": "rcf",
        "impact.compare": True,
        "targeting.lead": 2,
        "targeting.region": "24-28/0-10",
        "targeting.variance": 100.0**2,
    },
    units={
        "targeting.lead": {"slider": (0, 4), "unit": "days"},
        "targeting.variance": {"slider": (1e3, 1e6), "unit": "m²"},
        "members": {"slider": (4, 40), "step": 4},
        "initial_spread": {"slider": (0, 1)},
        "observations.variance": {"slider": (1e4, 1e6), "unit": "m²"},
        "observations.bias": {"slider": (-1000, 1000), "step": 50, "unit": "m"},
        "localization.scale": {"slider": (500, 5000), "step": 100, "unit": "km"},
        "impact.advection": {"slider": (-10, 30), "step": 1, "unit": "degrees a day"},
        "impact.lead": {"slider": (0, 4), "unit": "days"},
        "envelope.longest_lead": {"slider": (1, 6), "unit": "days"},
    },
    limits=Limits(lead=6, grouped_members=256, judged_again=2, patience=1 / 150),
    check=_check,
    check_watched=_check_watched,
    refuses={("inflation.kind", "additive"): "is white noise; for two-layer, use inflation.daily_noise"},
    grid_shape=lambda settings: (GLOBE_ROWS[settings.model.truncation], 2 * GLOBE_ROWS[settings.model.truncation]),
    site_count=GLOBE_SITES,
    time_step=lambda settings: GLOBE_STEP_HOURS[settings.model.truncation],
    settling=lambda settings: round(100 * min(max(settings.initial_spread, 0.2), 1)),
    fields=GLOBE_VARIABLES,
    geometry=Stack,
    stored_envelopes=lambda settings: f"envelopes-t{settings.model.truncation}.nc",
)
