"""What the rest of the engine needs of a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from assimilab.engine.compiled.kernel import call_with_stages, driver
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.compiled.signatures import ROWS, VALUES, nothing_from
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.geometry import Geometry, Grid
from assimilab.engine.core.network import Network
from assimilab.engine.core.streams import Streams, centred_normal
from assimilab.engine.core.types import AnySettings, Floats, Integers, Shared

STEP = nothing_from(ROWS, VALUES)
OVERFLOW = 1e30
"""A state past this has blown up. It is far beyond any physics, yet still fits single precision."""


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
    climate_reach: float
    """The distance from which `climate_covariance` is zero."""
    projects = False
    projection: Floats = np.empty(0)
    """If it `projects`: the constants with which `step` only brings an analysis back among the model's states."""
    bounds = (0.0, 0.0, 0)
    """An analysis is clipped to the first two, in so many of its first values."""
    has_like_sites = False
    """Whether its equations are the same at every site of a ring."""
    is_forced = False
    """Whether each cycle has constants of its own, from `forcing`. Then there is no `forecast` from a state alone."""
    variables: tuple[str, ...] = ("height",)
    """The fields of a state. A model with one has no use for its name."""
    failure = "A forecast blew up: the members are too far apart for the model. Lower the inflation or model.step."
    strained_by = "this model"
    """What a time step that overflows is too long for."""
    usual_range: tuple[float, float] | None = None
    """That of its values, if it is known, so that a plot's axis can stand still."""
    precision: Any = np.float64
    """Enough for what is worked out from its forecasts."""

    @property
    def grid(self) -> Grid:
        """That of one variable."""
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

    def variability(self, state: Floats) -> float:
        """About the error of knowing only the climate."""
        return float(state.std())

    def first_members(self, truth: Floats, generator: np.random.Generator, members: int, spread: float) -> Floats:
        return truth + spread * generator.standard_normal((members, len(truth)))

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

    def forecast(self, states: Floats, cycles: int) -> Floats:
        """States (..., point), `cycles` later."""
        return self.trajectory(states, np.array([cycles]))[0]

    def trajectory(self, states: Floats, leads: Integers) -> Floats:
        """States (..., point) at each of the rising `leads`, in cycles: (lead, ..., point)."""
        rows = np.array(states, dtype=float, order="C").reshape(-1, self.geometry.size)
        path = np.empty((len(leads), *rows.shape))
        call_with_stages(_follow, [(self.step, STEP)], self.constants, rows, np.array(leads, dtype=np.int64), path)
        return path.reshape(len(leads), *np.shape(states))


def is_bounded(values: Floats) -> bool:
    """False if any value has overflowed or is NaN."""
    return bool(np.abs(values).max(initial=0) < OVERFLOW)


def finite_forecasts(model: Model, states: Floats, leads: Integers) -> Floats:
    """`model.trajectory`, refusing to hand on an overflow."""
    path = model.trajectory(states, leads)
    if not is_bounded(path[-1]):
        raise BlowUpError(model.failure)
    return path


@driver
def _follow(step: Any, constants: Floats, states: Floats, leads: Integers, path: Floats) -> None:
    reached = 0
    for index in range(len(leads)):
        while reached < leads[index]:
            step(states, constants)
            reached += 1
        copy_all(states, path[index])
