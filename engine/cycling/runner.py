"""Running a set-up's cycles in chunks that each take a moment, so that Cancel and Ctrl-C are heard."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import whole_number
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.own import Own
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.chunk import run_chunk
from assimilab.engine.cycling.diagnosis import blow_up_cause
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles, State
from assimilab.engine.diagnostics.scores import OF_A_VARIABLE, SCORES
from assimilab.engine.methods.estimation import first_parameters
from assimilab.engine.methods.inflation import first_prior_factor
from assimilab.engine.models.base import is_bounded
from assimilab.engine.models.dynamics import within

MAX_HISTORY_BYTES = 2 * 2**30
_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES = 100_000, 2**28
_VALUES_AT_ONCE = 2**18
_SECONDS_AT_ONCE = 0.1  # Most kernels cannot be interrupted.
_SECONDS_IN_PYTHON = 0.5  # A plain function can, in every cycle.
_MOST_GROWTH = 8


class Runner:
    """A set-up and its state. An `Experiment` adds a history, and changes of settings."""

    _keeps_ensembles = False
    _placed: State | None
    """The state, if its ensemble was assigned. A change of settings at cycle 0 then keeps that."""

    def __init__(self, setup: Setup) -> None:
        truth = setup.nature.seen(whole := setup.nature.first())
        members, memory = _first_members(setup, truth), np.zeros(setup.memory_size)
        self.state = State(0, truth, members, first_factor(setup), memory, whole_truth=setup.nature.to_keep(whole))
        self.setup, self._pace, self._placed = setup, first_pace(setup), None

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @property
    def cycle(self) -> int:
        """The number of cycles completed."""
        return self.state.cycle

    @property
    def truth(self) -> Floats:
        """The true state now: (site). Any parameters that are estimated follow the sites, here and in `ensemble`."""
        return self.state.truth.copy()

    @property
    def ensemble(self) -> Floats:
        """A copy of the latest analysis, as (member, site). Assign to it to start the next forecast elsewhere."""
        return self.state.ensemble.copy()

    @ensemble.setter
    def ensemble(self, members: Any) -> None:
        shape = self.state.ensemble.shape
        try:
            found = np.array(members)
        except ValueError:  # Rows of unequal length.
            found = np.empty(0, dtype=object)
        if found.dtype.kind not in "fiu":
            raise InputError(f"The ensemble must be an array of real numbers, of shape {shape}.")
        if found.shape != shape:
            raise InputError(f"The ensemble must have the shape {shape}, which is (member, site), not {found.shape}.")
        if not is_bounded(found):
            raise InputError("The ensemble must hold finite numbers; this one has NaN, or has overflowed.")
        self.state = replace(self.state, ensemble=np.ascontiguousarray(found, dtype=float))
        if self.setup.filter.method is not None:  # Its weights, covariance or window were of the old members.
            self._forget_memory()
        self._placed = self.state

    def advance(self, cycles: int) -> Self:
        """Run this many cycles. After an overflow, or a failure of a user's function, it stays at the last good one."""
        for _ in self.chunks(cycles):
            pass
        return self

    def chunks(self, cycles: int, *, ensembles: bool = False) -> Iterator[Cycles]:
        """Run this many cycles, yielding them in chunks that each take a moment and little memory."""
        end = self.cycle + whole_number("cycles", cycles, least=0)
        keep = ensembles or self._keeps_ensembles
        while self.cycle < end:
            count = min(end - self.cycle, self._pace, self._most_at_once(keep))
            check_cancelled(count)
            started = time.perf_counter()
            self.state, chunk, failure = run_chunk(self.setup, self.state, count, keep)
            if count == self._pace:
                self._quicken(time.perf_counter() - started)
            self._note(chunk)
            if len(chunk):
                yield chunk
            if failure is not None:
                raise failure
            if len(chunk) < count:
                check_cancelled()  # A kernel that is cancelled stops as one does that overflows.
                raise BlowUpError(blow_up_cause(self.setup, self.state))

    def collect(self, cycles: int) -> Cycles:
        """Run one or more cycles, and return them whole, with their ensembles."""
        history_capacity(self.setup, whole_number("cycles", cycles, least=1), ensembles=True)
        parts = [chunk.arrays() for chunk in self.chunks(cycles, ensembles=True)]
        return Cycles(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def _forget_memory(self) -> None:
        """The filter begins again from its members alone."""
        self.state = replace(self.state, memory=np.zeros(self.setup.memory_size), past_truths=np.empty((0, 0)))

    def _note(self, chunk: Cycles) -> None:
        """Told of each chunk, once the state has moved past it."""

    def _quicken(self, seconds: float) -> None:
        """Lengthen the chunks while they are quick, so that the cost of starting one is shared among more cycles."""
        in_python = any(not method.is_compiled for method in self.setup.plain_methods.values())
        allowed = _SECONDS_IN_PYTHON if in_python else _SECONDS_AT_ONCE
        if seconds < allowed:
            self._pace *= _MOST_GROWTH if seconds < allowed / _MOST_GROWTH else 2

    def _most_at_once(self, keep: bool) -> int:
        """Few enough cycles to stay in the cache; on a large grid, enough to pay for the loop's scratch."""
        setup, members, points = self.setup, self.settings.members, self.setup.true_model.size
        if setup.model.is_forced:
            return 1
        by_member = keep or setup.filter.perturbs_observations or setup.inflation.additive > 0
        values = points * (2 * members + 4 if by_member else 4) + setup.settings.filter.rotate * members**2
        if (method := setup.filter.method) is not None:
            values += method.trail(setup) + (points * members if setup.layout.lag else 0)
        if setup.settings.model.noise:
            values += points * members * setup.settings.steps_per_cycle
        return max(1, _VALUES_AT_ONCE // values, min(16, 8 * members * points // values))


def _first_members(setup: Setup, truth: Floats) -> Floats:
    chosen, model, generator = setup.settings, setup.model, setup.ensemble_streams.generator
    members = model.first_members(
        truth[: setup.geometry.size], generator("first members"), chosen.members, chosen.initial_spread
    )
    if model.estimated:
        means = np.array([model.parameters[guess.parameter.name] + guess.offset for guess in setup.first_guesses])
        drawn = first_parameters(means, setup.estimation.spread, generator("first parameters"), chosen.members)
        members = np.hstack([members, drawn])
    return within(members, model.bounds)


def first_factor(setup: Setup) -> Floats:
    return np.full(setup.geometry.size, float(first_prior_factor(setup.settings)))


def history_capacity(setup: Setup, asked: int | None, ensembles: bool) -> int:
    """How many cycles to remember; InputError if those asked for would take too much memory."""
    values = 1 + len(SCORES) + len(OF_A_VARIABLE) * len(setup.by_variable.ends)
    if ensembles:
        values += values + setup.geometry.size * (2 * setup.settings.members + 2)
        values += len(setup.network) * (2 + setup.settings.looks_ahead + (setup.settings.pqc.share > 0))
    if asked is None:
        return max(1, min(_DEFAULT_HISTORY, _DEFAULT_HISTORY_BYTES // (8 * values)))
    cycles, most = whole_number("history", asked, least=1), MAX_HISTORY_BYTES // (8 * values)
    if cycles > most:
        raise InputError(
            f"Keeping {cycles:,} cycles{' with their ensembles' * ensembles} would pass the limit of "
            f"{MAX_HISTORY_BYTES / 2**30:g} GiB; with these settings cycles can be at most {most:,}."
        )
    return cycles


def first_pace(setup: Setup) -> int:
    """Cycles that any filter does in a moment. The pace then doubles for as long as they are quick."""
    if (
        setup.plain_methods or setup.filter.method or isinstance(setup.network.operator, Own)
    ):  # No one knows how long those take.
        return 1
    chosen, points = setup.settings, setup.geometry.size
    within = setup.geometry.most_within(setup.taper.reach)
    work = points * chosen.members * (chosen.members + within + 20 * chosen.steps_per_cycle)
    return max(1, 2**26 // (work * (1 + setup.trial_count + setup.cycles_ahead)))
