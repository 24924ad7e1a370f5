"""A model of values along a line or round a ring: a few equations, or a user's own."""

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from cachetools import LRUCache, cached

from assimilab.engine.compiled.kernel import inlined, kernel
from assimilab.engine.compiled.lanes import copy_values
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Geometry, Line, Ring
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.row import Row
from assimilab.engine.core.streams import Streams, normal
from assimilab.engine.core.types import AnySettings, Floats, Integers
from assimilab.engine.core.variables import Variable, parts_of
from assimilab.engine.models.base import Model, is_bounded
from assimilab.engine.models.dynamics import PARAMETERS, STEPS, TIME, TIME_STEP, Dynamics, within

SPIN_UP = 2000
_STEPS_A_SAMPLE, _STEPS_OF_THE_ATTRACTOR = 10, 4000
_SAMPLES_FOR_VARIANCE, _SAMPLES_FOR_COVARIANCE = 400, 4000
_LEAST_SAMPLES, _VALUES_A_SAMPLE = 0.02, 100  # On a large row, many sites make up for fewer samples.


@dataclass(eq=False)
class Equations(Model):
    """`step(states, constants)` reads the constants as `dynamics.py` lays them out. `of` makes one from settings."""

    step: Any
    start: Floats
    """A state that leads to the attractor."""
    time_step: float
    steps_per_cycle: int
    variables: tuple[Variable, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    tables: Any = ()
    """Further numbers for the step, which follow the parameters."""
    period: float | None = None
    """The way round its ring; None on a line."""
    noise_variance: float = 0.0
    """Per unit time."""
    noise_shape: Floats | None = None
    """As `noise_root`, for a mean variance of one; white unless given."""
    spin_up: int = SPIN_UP
    """The time steps from the start to the first truth."""
    depends_on_time: bool = False
    has_like_sites: bool = False
    is_map: bool = False
    """Whether it jumps from state to state, rather than flows."""
    freedom: float | None = None
    """About how many independent errors it has for each value, if that is not one."""
    linearize: Any = None
    climate_reach = np.inf

    def __post_init__(self) -> None:
        self.variables = self.variables or (Variable("x", len(self.start)),)
        self.geometry = _geometry(self.variables, self.period)
        header = [self.time_step, self.steps_per_cycle, 0.0, *self.parameters.values()]
        self.constants = np.concatenate([header, np.ravel(self.tables)]).astype(float)
        if self.noise_variance:
            shape = np.ones(len(self.start)) if self.noise_shape is None else self.noise_shape
            self.noise_root = np.sqrt(self.noise_variance * self.time_step) * shape

    @classmethod
    def of(cls, settings: AnySettings, step: Any, start: Any, **more: Any) -> Self:
        """With the time step, variables, parameters and noise that the settings name, unless `more` has others."""
        named = {
            "time_step": settings.time_step,
            "steps_per_cycle": settings.steps_per_cycle,
            "variables": settings.variables,
            "parameters": {name: settings.value(key) for name, key in settings.parameter_keys.items()},
            "noise_variance": settings.model.noise,
            "depends_on_time": settings.model_traits.depends_on_time,
        }
        return cls(step, np.asarray(start, dtype=float), **named | more)

    @property
    def dynamics(self) -> Dynamics:
        estimated = [PARAMETERS + list(self.parameters).index(each.name) for each in self.estimated]
        is_plain = not (estimated or self.depends_on_time or self.noise_variance)
        return Dynamics(self.constants, is_plain, np.array(estimated, dtype=np.int64), self.bounds)

    def estimating(self, parameters: tuple[Variable, ...]) -> Self:
        return self._with(estimated=parameters) if parameters else self

    def for_placeless(self) -> Self:
        """The same model, with a geometry that can measure from no place. The evenly spaced ones cannot."""
        parts, positions = parts_of(self.variables).values(), self.geometry.positions
        placed = (replace(each, positions=positions[part]) for each, part in zip(self.variables, parts, strict=True))
        return self._with(variables=tuple(placed))

    def errors(self, streams: Streams, cycles: range, rows: int) -> Floats:
        if not self.noise_variance:
            return super().errors(streams, cycles, rows)
        root = self.noise_root
        white = streams.draw("model noise", normal, cycles, (self.steps_per_cycle, rows, len(root)))
        return white * root if root.ndim == 1 else white @ root

    def labels(self) -> dict[str, np.ndarray]:
        if len(self.variables) == 1 and not isinstance(self.geometry, Row):
            return {}
        names = np.repeat([each.name for each in self.variables], [each.size for each in self.variables])
        return {"field": names, "position": self.geometry.positions}

    def spun_up_state(self, generator: np.random.Generator) -> Floats:
        return _free_run(self, generator, 1)[0]

    def variability(self, state: Floats) -> float:
        try:
            return float(np.sqrt(np.mean(_climate(self, _SAMPLES_FOR_VARIANCE).var(axis=0))))
        except InputError:  # It grows without end, and so has no climate.
            return float(np.abs(state).max())

    def climate_states(self) -> Floats:
        return _climate(self, _SAMPLES_FOR_COVARIANCE)

    def climate_covariance(self, first: Integers, second: Integers) -> Floats:
        states = self.climate_states()
        if self.has_like_sites:
            return covariance_by_offset(states)[(first - second) % self.geometry.size]
        return np.atleast_2d(np.cov(states.T))[first, second]

    def degrees_of_freedom(self, taper: Callable[[Floats], Floats]) -> float | None:
        if self.freedom is None:
            return None
        return self.freedom * float(taper(self.geometry.distances(self.geometry.positions[:1])).sum())

    def fine_path(self, states: Floats, steps: int, after: int = 0) -> Floats:
        """The states at the end of a cycle, and after each of so many time steps, with no noise."""
        return self.in_cycles_of(1).trajectory(states, np.arange(steps + 1), after * self.steps_per_cycle)

    def attractor(self) -> Floats:
        """A long free run: (step, value)."""
        return _attractor(self)

    def in_cycles_of(self, steps: int) -> Self:
        return self._with(steps_per_cycle=steps)

    @lazy
    def identity(self) -> tuple[Any, ...]:
        """All that its climate depends on."""
        arrays = (self.start, np.delete(self.constants, STEPS), self.noise_root, self.bounds)
        return self.step, self.spin_up, *(hash(each.tobytes()) for each in arrays)

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        for worked_out in ("bounds", "identity"):
            vars(other).pop(worked_out, None)
        vars(other).update(changes)
        other.__post_init__()
        return other


def _geometry(variables: Sequence[Variable], period: float | None) -> Geometry:
    size = sum(each.size for each in variables)
    if variables[0].positions is not None:
        return Row(np.concatenate([each.positions for each in variables]), period)
    return Line(size) if period is None else Ring(size)


def covariance_by_offset(states: Floats) -> Floats:
    """On a ring of like sites, from states (sample, site): the transform of their mean spectrum."""
    sites = states.shape[1]
    return np.fft.irfft(np.mean(np.abs(np.fft.rfft(states - states.mean())) ** 2, axis=0) / sites, sites)


def _free_run(model: Equations, generator: np.random.Generator, samples: int, apart: int = _STEPS_A_SAMPLE) -> Floats:
    """States so many time steps apart, of which the first is at time zero."""
    model, before = model._with(steps_per_cycle=apart, estimated=()), -(-model.spin_up // apart)
    state = within(nearby_states(model.start, generator, 1)[0], model.bounds) if before else model.start
    if model.noise_variance:
        streams, states = Streams(int(generator.integers(2**32))), [state]
        for done in range(before + samples - 1):
            noise = model.errors(streams, range(done, done + 1), 1)
            states = [] if done < before else states
            state = model.trajectory(state, np.ones(1, dtype=np.int64), done - before, noise)[0]
            states.append(state)
        path = np.array(states)
    else:
        path = model.trajectory(state, before + np.arange(samples), -before)
    if not is_bounded(path):
        raise InputError(
            f"The model overflows in a free run from its start. Is model.step = {model.time_step:g} too long?"
        )
    return path


@cached(LRUCache(8), key=lambda model, samples: (model.identity, samples), lock=threading.Lock())
def _climate(model: Equations, samples: int) -> Floats:
    if model.has_like_sites or samples == _SAMPLES_FOR_VARIANCE:
        samples = round(samples * np.clip(_VALUES_A_SAMPLE / model.geometry.size, _LEAST_SAMPLES, 1))
    return _free_run(model, np.random.default_rng(0), samples)


@cached(LRUCache(8), key=lambda model: model.identity, lock=threading.Lock())
def _attractor(model: Equations) -> Floats:
    return _free_run(model, np.random.default_rng(0), _STEPS_OF_THE_ATTRACTOR + 1, apart=1)


@inlined
def runge_kutta(tendency: Any, states: Floats, constants: Floats) -> None:
    """Classical fourth-order steps of each row, for a compiled `tendency(state, time, parameters)`."""
    dt, size, parameters = constants[TIME_STEP], states.shape[1], constants[PARAMETERS:]
    stage, following, total = np.empty(size), np.empty(size), np.empty(size)
    for row in range(len(states)):
        state = states[row]
        for done in range(int(constants[STEPS])):
            for site in range(size):
                stage[site], total[site] = state[site], 0.0
            ahead = 0.0
            for weight, advance in ((1.0, dt / 2), (2.0, dt / 2), (2.0, dt), (1.0, 0.0)):
                slope = tendency(stage, constants[TIME] + done * dt + ahead, parameters)
                for site in range(size):
                    total[site] += weight * slope[site]
                    following[site] = state[site] + advance * slope[site]
                stage, following, ahead = following, stage, advance  # A tendency may hand back a view of its argument.
            for site in range(size):
                state[site] += dt / 6 * total[site]


@kernel
def wrapped(ring: Floats, halo: int) -> Floats:
    """The values of a ring, with so many from its other end before and after them."""
    size, padded = len(ring), np.empty(len(ring) + 2 * halo)
    copy_values(ring, size - halo, padded, 0, halo)
    copy_values(ring, 0, padded, halo, size)
    copy_values(ring, 0, padded, halo + size, halo)
    return padded


def nearby_states(start: np.ndarray, generator: np.random.Generator, count: int) -> np.ndarray:
    return start + 0.01 * np.maximum(np.abs(start), 1) * generator.standard_normal((count, len(start)))
