"""The nature run: the truth, which may come from another model than the forecasts, and its observations."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.core.errors import BlowUpError, OwnFunctionError
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.core.variables import parts_of
from assimilab.engine.cycling.state import State
from assimilab.engine.models.base import OVERFLOW, Model, is_bounded


class Observed(NamedTuple):
    """Consecutive cycles. They are fewer than were asked for if the truth overflowed, or if there is a `failure`."""

    whole: Floats
    """The states of the truth's own model."""
    truth: Floats
    observation: Floats
    failure: OwnFunctionError | None


class Nature:
    def __init__(self, true_model: Model, model: Model, network: Network, streams: Streams) -> None:
        self._true_model, self._network, self._streams = true_model, network, streams
        self._resolved, self._size = _resolved(true_model, model), model.geometry.size
        known = {**model.parameters, **true_model.parameters}
        self._parameters = np.array([known[each.name] for each in model.estimated])

    def first(self) -> Floats:
        """A state of the truth's own model."""
        return self._true_model.spun_up_state(self._streams.generator("truth"))

    def seen(self, whole: Floats) -> Floats:
        """True states (..., value), as the forecast's model has them."""
        values = whole if self._resolved is None else whole[..., self._resolved]
        if not len(self._parameters):
            return values
        return np.concatenate(
            [values, np.broadcast_to(self._parameters, (*values.shape[:-1], len(self._parameters)))], -1
        )

    def to_keep(self, whole: Floats) -> Floats | None:
        """A state's `whole_truth`."""
        return None if self._resolved is None else whole.copy()

    def path(self, state: State, count: int) -> Floats:
        """The truth's own states in the next `count` cycles, or until it overflows."""
        model, streams, cycles = self._true_model, self._streams, range(state.cycle + 1, state.cycle + 1 + count)
        whole = state.truth[: self._size] if state.whole_truth is None else state.whole_truth
        if model.is_forced:
            path, row = np.empty((count, len(whole))), whole[None].copy()
            for index, cycle in enumerate(cycles):
                model.step(row, model.forcing(streams, streams, cycle, 1))
                path[index] = row[0]
        else:
            path = model.trajectory(whole, np.arange(1, count + 1), state.cycle, model.errors(streams, cycles, 1))
        return path if not count or is_bounded(path[-1]) else path[: np.argmin(np.abs(path).max(axis=1) < OVERFLOW)]

    def future(self, state: State, count: int) -> Floats:
        """The truth now and in the next `count` cycles, by which forecasts are verified."""
        if len(path := self.path(state, count)) < count:
            raise BlowUpError(self._true_model.failure)
        return np.vstack([state.truth, self.seen(path)])

    def observed(self, state: State, count: int) -> Observed:
        whole = self.path(state, count)
        truth, first = self.seen(whole), state.cycle + 1
        perfect, failure = self._perfect(truth, first)
        done = len(perfect)
        readings = self._network.measure(perfect, self._streams, range(first, first + done))
        return Observed(whole[:done], truth[:done], readings, failure)

    def _perfect(self, truth: Floats, first: int) -> tuple[Floats, OwnFunctionError | None]:
        """If a user's operator fails, the cycles before the one that it fails on."""
        try:
            return self._network.observe(truth, f"on the truth from cycle {first:,} on"), None
        except OwnFunctionError as error:
            found, failure = np.empty((len(truth), len(self._network))), error
        for index in range(len(truth)):
            try:
                found[index] = self._network.observe(truth[index], f"on the truth in cycle {first + index:,}")
            except OwnFunctionError as error:
                return found[:index], error
        return found[:0], failure  # It takes one state at a time, and so could not take the members.


def _resolved(true_model: Model, model: Model) -> Integers | None:
    """The truth's values that the forecast has: its variables of the same names, or else its first. None for all."""
    parts, values = parts_of(true_model.variables), np.arange(true_model.size)
    named = [values[parts.get(each.name, slice(0))] for each in model.variables]
    is_alike = [len(each) for each in named] == [each.size for each in model.variables]
    if is_alike and list(parts) == [each.name for each in model.variables]:
        return None
    return np.concatenate(named) if is_alike else values[: model.geometry.size]
