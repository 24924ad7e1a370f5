"""What the rest of the engine needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from assimilab.engine.compiled.kernel import call_with_stages
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.geometry import Geometry, Grid
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.streams import Streams, centred_normal
from assimilab.engine.core.types import AnySettings, Floats, Integers, Shared
from assimilab.engine.core.variables import Variable, bounds_of
from assimilab.engine.models.dynamics import STEP, Dynamics, follow, follow_plainly

OVERFLOW = 1e30
"""A state past this has blown up. It is far beyond any physics, yet still fits single precision."""
_CLIMATE_LEADS = np.arange(0, 400, 2)


class Trouble(NamedTuple):
    """What is known when the cycle after `cycle` has overflowed."""

    settings: AnySettings
    cycle: int
    truth: Floats
    ensemble: Floats
    cycles_ahead: int
    is_biased: bool
    sampling_error: str
    """Why the members are too few for the taper; nothing if they are enough."""


class Model(Shared, ABC):
    """Steps states by one cycle, and knows where their values lie."""

    geometry: Geometry
    constants: Floats
    step: Any
    """`step(states, constants)` advances states (row, point) by one cycle, in place.

    If it is a kernel the whole cycling loop runs compiled; if it is plain Python, the same loop runs in Python.
    """
    linearize: Any = None
    """If it knows the exact derivative of its step: the function that `derivative.py` describes."""
    climate_reach: float
    """The distance from which `climate_covariance` is zero."""
    signal_speed = 0.0
    """How fast errors travel downstream, in the geometry's unit of distance per unit time."""
    projects = False
    projection: Floats = np.empty(0)
    """If it `projects`: the constants with which `step` only brings an analysis back among the model's states."""
    parameters: Mapping[str, float] = MappingProxyType({})
    estimated: tuple[Variable, ...] = ()
    """The parameters that each state holds for itself, after the geometry's values."""
    depends_on_time = False
    noise_root: Floats = np.empty(0)
    """That of one time step's noise: a deviation for each value, or patterns (pattern, value). Empty without noise."""
    has_like_sites = False
    """Whether its equations are the same at every site of a ring."""
    is_forced = False
    """Whether each cycle has constants of its own, from `forcing`. Then only its `driven` form makes a `forecast`."""
    fields: tuple[str, ...] = ("height",)
    """The variables that cover the `grid`. A model whose state is one such field has no use for its name."""
    failure = "A forecast blew up: the members are too far apart for the model. Lower the inflation or model.step."
    strained_by = "this model"
    """What a time step that overflows is too long for."""
    precision: Any = np.float64
    """Enough for what is worked out from its forecasts."""

    @lazy
    def variables(self) -> tuple[Variable, ...]:
        """In the order in which a state holds them."""
        return (Variable("x", self.geometry.size),)

    @property
    def size(self) -> int:
        """The number of values in a state."""
        return self.geometry.size + len(self.estimated)

    @lazy
    def bounds(self) -> Floats:
        """The least and the most for each value, as (2, value); no columns if nothing is bounded."""
        return bounds_of((*self.variables, *self.estimated))

    @property
    def dynamics(self) -> Dynamics:
        return Dynamics(self.constants, True, np.empty(0, dtype=np.int64), self.bounds)

    @property
    def grid(self) -> Grid:
        """The points of one of its `fields`."""
        return cast(Grid, self.geometry)

    def field(self, variable: str) -> slice:
        """Where a state holds that variable."""
        return slice(0, self.grid.size)

    @property
    def scored(self) -> Floats:
        """The weights, summing to one, of a state's first values in its scores; none if all values count alike."""
        return np.empty(0)

    def places(self, observed: Floats) -> dict[str, Any]:
        """Coordinates for a dataset, if the numbers of the grid's points and the observations do not say enough."""
        return {}

    def labels(self) -> dict[str, np.ndarray]:
        """What each value of a state is, and where, if its number does not say enough."""
        return {}

    def instruments(self, network: Network) -> Network:
        """The network that the settings name, with what the model adds to it."""
        return network

    def forcing(self, truth_streams: Streams, own: Streams, cycle: int, rows: int) -> Floats:
        """The constants for that cycle. What differs among the rows is drawn from `own`."""
        return self.constants

    def driven(self, truth_streams: Streams) -> "Model":
        """The same model, whose forecasts know what is reported of that truth's forcing."""
        return self

    def site_numbers(self, network: Network) -> Integers:
        """Each instrument's, as `observations.sites` counts them."""
        return network.sites

    def projected(self, states: Floats) -> Floats:
        """States (..., value) that an analysis has made, brought back among the model's own."""
        if not self.projects:
            return states
        rows = np.array(states, dtype=float, order="C").reshape(-1, self.size)
        self.step(rows, self.projection)
        return rows.reshape(np.shape(states))

    def variability(self, state: Floats) -> float:
        """About the error of knowing only the climate."""
        return float(state.std())

    def first_members(self, truth: Floats, generator: np.random.Generator, members: int, spread: float) -> Floats:
        return truth + spread * generator.standard_normal((members, len(truth)))

    def estimating(self, parameters: tuple[Variable, ...]) -> "Model":
        """The same model, for states that end with these of its `parameters`."""
        assert not parameters
        return self

    def errors(self, streams: Streams, cycles: range, rows: int) -> Floats:
        """Its own noise in these cycles, as (cycle, time step, row, value); no time steps if it has none."""
        return np.empty((len(cycles), 0, rows, 0))

    def noise(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """For additive inflation: (cycle, member, point), with no mean over the members."""
        return centred_normal(generator, shape)

    def degrees_of_freedom(self, taper: Callable[[Floats], Floats]) -> float | None:
        """About how many independent errors lie within a taper, if that is not one to a grid point."""
        return None

    def blow_up_words(self, trouble: Trouble) -> str | None:
        """What went wrong and why, if the model fails in a way of its own."""
        return None

    @abstractmethod
    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        """A random state on the attractor."""

    @abstractmethod
    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        """The covariance over a long free run, for each pair of grid points."""

    def climate_states(self) -> Floats:
        """States (sample, value) of a long free run, which is never the truth of an experiment."""
        return self.trajectory(self.spun_up_state(np.random.default_rng(0)), _CLIMATE_LEADS)

    def climate_mean(self) -> Floats:
        states = self.climate_states()
        return np.full(states.shape[1], states.mean()) if self.has_like_sites else states.mean(axis=0, dtype=float)

    def climate_variance(self) -> Floats:
        values = np.arange(self.geometry.size)
        return self.climate_covariance(values, values)

    def forecast(self, states: Floats, cycles: int, after: int | Integers = 0) -> Floats:
        """States (..., value), `cycles` later."""
        return self.trajectory(states, np.array([cycles]), after)[0]

    def trajectory(
        self, states: Floats, leads: Integers, after: int | Integers = 0, noise: Floats | None = None
    ) -> Floats:
        """States (..., value) at each of the rising `leads`, in cycles: (lead, ..., value).

        They start at the end of the cycle `after`, which may differ along their first axis. There is no noise but that
        which is given, as `errors` makes it.
        """
        if np.ndim(after) and self.depends_on_time:
            paths = [self.trajectory(own, leads, cycle) for own, cycle in zip(states, np.ravel(after), strict=True)]
            return np.stack(paths, axis=1)
        rows, leads = np.array(states, dtype=float, order="C").reshape(-1, self.size), np.array(leads, dtype=np.int64)
        path, stages = np.empty((len(leads), *rows.shape)), [(self.step, STEP)]
        if self.dynamics.is_plain:
            call_with_stages(follow_plainly, stages, self.constants, rows, leads, path)
        else:
            noise = np.empty((leads.max(initial=0), 0, len(rows), 0)) if noise is None else noise
            cycle = 0 if np.ndim(after) else int(after)
            call_with_stages(follow, stages, self.dynamics, rows, cycle, leads, noise, path)
        return path.reshape(len(leads), *np.shape(states))


def is_bounded(values: Floats) -> bool:
    """False if any value has overflowed or is NaN."""
    return bool(np.abs(values).max(initial=0) < OVERFLOW)


def finite_forecasts(model: Model, states: Floats, leads: Integers, after: int | Integers = 0) -> Floats:
    """`model.trajectory`, refusing to hand on an overflow."""
    path = model.trajectory(states, leads, after)
    if not is_bounded(path[-1]):
        raise BlowUpError(model.failure)
    return path
