"""One window. All three methods start from the filter's analysis at its start, and meet the same observations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.core.describing import printed_briefly
from assimilab.engine.core.errors import BlowUpError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.types import Floats, Integers, Shared
from assimilab.engine.cycling.chunk import Outcome, run_chunk
from assimilab.engine.cycling.diagnosis import blow_up_cause
from assimilab.engine.cycling.experiment import setup_of
from assimilab.engine.cycling.runner import first_factor
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import State
from assimilab.engine.diagnostics.weighted import equally_weighted
from assimilab.engine.labs.windows.settings import WindowSettings
from assimilab.engine.methods.method import ITERATIONS, UNCONVERGED, parts_of_memory, slot
from assimilab.engine.methods.static import static_rows
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.models.equations import Equations

ESTIMATES = {"forecast": "First guess", "filter": "Filter", "smoother": "Smoother", "variational": "4D-Var"}
_NONE = np.empty(0, dtype=np.int64)
_SLICE_POINTS, _FEWEST_POINTS, _SLICE_REACH = 301, 41, 5.0


class Methods(Shared):
    """What all windows with these settings share."""

    def __init__(self, settings: WindowSettings) -> None:
        self.settings, self.length = settings, settings.window.length
        self.filter, self.smoother = setup_of(settings.plain()), setup_of(settings.of_the_smoother())
        self._stopped_at: dict[int, Setup] = {}
        self.variational(settings.window.iterations)

    def variational(self, iterations: int) -> Setup:
        """4D-Var, stopped after so many iterations."""
        if iterations not in self._stopped_at:
            self._stopped_at[iterations] = setup_of(self.settings.of_4d_var(iterations))
        return self._stopped_at[iterations]

    @lazy
    def precision(self) -> Floats:
        """The inverse of 4D-Var's B."""
        model = self.filter.model
        covariance = static_rows(self.settings, model, np.arange(model.size))
        return np.linalg.pinv(covariance, 1e-12, hermitian=True).astype(float)


@printed_briefly
class Slice(NamedTuple):
    """The cost along the line from the first guess through 4D-Var's analysis."""

    distances: Floats
    """From the first guess, in standard deviations of the background."""
    lengths: Integers
    costs: Floats
    """(window's length, distance); NaN where the model overflows."""
    analysis: float
    """The distance at which the analysis lies."""

    def minima(self) -> Integers:
        """How many each length has on this line."""
        middle = self.costs[:, 1:-1]
        return ((middle < self.costs[:, :-2]) & (middle < self.costs[:, 2:])).sum(axis=1)


@printed_briefly
class Window(Shared):
    """One window of a ``WindowRun``. All its estimates start from the filter's analysis at its start.

    A path is an array (time, value), from the window's start to its end, in the unit of the model's state. The
    observations at the start itself are in that analysis already, and are not among the window's.

    Attributes
    ----------
    truth : numpy.ndarray
        The true path.
    observations : numpy.ndarray
        The observed values at each time but the first, as (time, observation).
    paths : dict
        The path of the ``"forecast"``, the ``"filter"``, the ``"smoother"`` and 4D-Var, which is ``"variational"``.
    iterations : int
        The number of iterations that 4D-Var took.
    has_converged : bool
        Whether those were enough.
    """

    def __init__(self, methods: Methods, start: State) -> None:
        self.methods, self.start, length = methods, start, methods.length
        assert isinstance(methods.filter.model, Equations)
        self.model, self.network = methods.filter.model, methods.filter.network
        self._members, layout = start.ensemble, methods.filter.layout
        if layout.weights and (weights := parts_of_memory(start.memory, layout, *start.ensemble.shape)[1]).any():
            self._members = equally_weighted(start.ensemble[None], weights[None])[0]
        self._increments: dict[int, dict[str, Floats]] = {}
        self._guess = self._members.mean(axis=0)
        cycles = _run(methods.filter, start, length).cycles
        self.truth, self.observations = np.vstack([start.truth, cycles.truth]), cycles.observation
        means = (
            np.einsum("cm,cmv->cv", cycles.weights[:, 1], cycles.analysis)
            if cycles.weights.size
            else cycles.analysis.mean(axis=1)
        )
        # 4D-Var solves in each cycle with the observations so far. Only the last of those solutions is wanted.
        self._all_but_last = _run(methods.variational(1), self._fresh(methods.variational(1)), length - 1).state
        solved = _run(methods.variational(methods.settings.window.iterations), self._all_but_last, 1)
        self.iterations, self.has_converged = (
            int(solved.cycles.notes[0, ITERATIONS]),
            not solved.cycles.notes[0, UNCONVERGED],
        )
        self.paths = {
            "forecast": self._run_from(self._guess),
            "filter": np.vstack([self._guess, means]),
            "smoother": _path(methods.smoother, _run(methods.smoother, self._fresh(methods.smoother), length)),
            "variational": self._run_from(solved.cycles.smoothed[0].mean(axis=0)),
        }

    def errors(self) -> Floats:
        """Give the root mean square error of each of the ``paths`` at each time, as (estimate, time)."""
        return np.sqrt(np.mean((np.array(list(self.paths.values())) - self.truth) ** 2, axis=-1))

    @lazy
    def iterates(self) -> Floats:
        """4D-Var's path before its first iteration and after each, as (iteration, time, value); NaN if it overflows."""
        between = [self._stopped_after(count) for count in range(1, self.iterations)]
        return np.array([self.paths["forecast"], *between, self.paths["variational"]])

    def costs(self, starts: Floats, length: int | None = None) -> Floats:
        """Give 4D-Var's cost J of some ``starts`` (state, value), as (cycle, state).

        Each row counts the observations up to one later cycle, for ``length`` cycles or else the window's. J is
        ``(x - xb)' B^-1 (x - xb) / 2``, plus ``(y - h(M(x)))' R^-1 (y - h(M(x))) / 2`` for each of those cycles.
        """
        network, departures = self.network, starts - self._guess
        total, found, states = np.sum(departures @ self.methods.precision * departures, axis=1) / 2, [], starts
        readings = self.methods.filter.nature.observed(self.start, length or self.methods.length).observation
        for cycle, values in enumerate(readings, self.start.cycle):
            check_cancelled()
            states, present = self.model.forecast(states, 1, cycle), np.isfinite(values)
            is_sound = np.abs(states).max(axis=1) < OVERFLOW ** (1 / 8)  # An operator may cube it, and J squares that.
            states = np.where(is_sound[:, None], states, self._guess)
            misfits = network.decorrelated(values - network.observe(states), present)[:, present]
            total = np.where(is_sound, total + misfits**2 @ (0.5 / network.variance[present]), np.nan)
            found.append(total)
        return np.array(found)

    @lazy
    def cost_slice(self) -> Slice:
        """The cost on the line from the first guess through the analysis, for half, once and twice the window."""
        increment, length = self.paths["variational"][0] - self._guess, self.methods.length
        if not (reached := float(np.sqrt(abs(increment @ self.methods.precision @ increment)))) > 1e-9:
            increment = np.linalg.eigh(self.methods.precision)[1][:, -1]  # Nothing was observed: any line will do.
        unit = increment / np.sqrt(increment @ self.methods.precision @ increment)
        points = max(_FEWEST_POINTS, self.methods.settings.model_traits.limits.while_waiting(_SLICE_POINTS))
        distances = reached + max(_SLICE_REACH, 1.5 * reached) * np.linspace(-1, 1, points | 1)
        costs = self.costs(self._guess + distances[:, None] * unit, 2 * length)
        lengths = np.unique(np.minimum([max(1, length // 2), length, 2 * length], len(costs)))
        return Slice(distances, lengths, costs[lengths - 1], reached)

    def increments(self, observation: int) -> dict[str, Floats]:
        """Give what one ``observation`` at the window's end, alone, adds to the smoother's and to 4D-Var's path.

        The result is a dict of two paths. One is NaN if its method overflows.
        """
        if observation in self._increments:
            return self._increments[observation]
        found, methods = {}, self.methods
        for name, setup in (("smoother", methods.smoother), ("variational", methods.variational(1))):
            try:
                unobserved = _run(setup, self._fresh(setup), methods.length - 1, _NONE).state
                with_it, without = (
                    _path(setup, _run(setup, unobserved, 1, used)) for used in (np.array([observation]), _NONE)
                )
            except BlowUpError:  # With hardly any observations, a large B or inflation lets members overflow.
                with_it = without = np.nan * self.truth
            found[name] = with_it - without
        self._increments = {observation: found}
        return found

    def between_cycles(self, path: Floats, earlier: int = 0) -> Floats:
        """Run the model from each state of a ``path`` to the next cycle, and give (cycle, time step, value).

        The path may begin some cycles ``earlier`` than the window.
        """
        steps, first = self.model.steps_per_cycle, self.start.cycle - earlier
        if not self.model.depends_on_time:
            return self.model.fine_path(path[:-1], steps).swapaxes(0, 1)
        return np.array([self.model.fine_path(state, steps, cycle) for cycle, state in enumerate(path[:-1], first)])

    def _stopped_after(self, iterations: int) -> Floats:
        try:
            solved = _run(self.methods.variational(iterations), self._all_but_last, 1)
        except BlowUpError:  # A step too far, which the next iteration takes back.
            return np.nan * self.truth
        return self._run_from(solved.cycles.smoothed[0].mean(axis=0))

    def _run_from(self, state: Floats) -> Floats:
        path = self.model.trajectory(state, np.arange(self.methods.length + 1), self.start.cycle)
        return np.where(np.abs(path) < OVERFLOW, path, np.nan)

    def _fresh(self, setup: Setup) -> State:
        """The filter's members and any inflation that it has learnt, for a method that remembers nothing yet."""
        is_alike = setup.settings.inflation.kind == self.methods.settings.inflation.kind
        factor = self.start.prior_factor if is_alike else first_factor(setup)
        forgotten: dict[str, Any] = {
            "memory": np.zeros(setup.memory_size),
            "past_truths": np.empty((0, 0)),
            "plain_memory": {},
        }
        return replace(self.start, ensemble=self._members, prior_factor=factor, **forgotten)


def _run(setup: Setup, state: State, cycles: int, used: Integers | None = None) -> Outcome:
    outcome = run_chunk(setup, state, cycles, True, used)
    if outcome.failure is not None:
        raise outcome.failure
    if len(outcome.cycles) < cycles:
        check_cancelled()
        raise BlowUpError(f"With {setup.filter.abbreviation}: {blow_up_cause(setup, outcome.state)}")
    return outcome


def _path(setup: Setup, outcome: Outcome) -> Floats:
    """A smoother's last word on its whole window."""
    state = outcome.state
    past = parts_of_memory(state.memory, setup.layout, *state.ensemble.shape)[2]
    between = [slot(past, state.cycle - back) for back in range(setup.layout.lag - 1, 0, -1)]
    return np.mean([outcome.cycles.smoothed[-1], *between, state.ensemble], axis=1)
