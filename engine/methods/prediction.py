"""What the members predict of observations that are not simply values of the state.

The loop appends these predictions to the state, as further columns. So to a filter every observation is the value of
one column, with an error of its own: if errors are correlated, observations and predictions are decorrelated alike.
"""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.callback import Callback, call_python
from assimilab.engine.compiled.kernel import jitable, kernel
from assimilab.engine.compiled.lanes import blocks_of, copy_all, copy_values, zero_blocks
from assimilab.engine.compiled.signatures import FLAG, INDEX_ROWS, VALUES, WHOLE, named_tuple
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.observing.operators import OPERATORS, measured
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import Observations, join_rows, pack, split

_ADDRESS, _CYCLE, _ROWS, _COUNT, _CAPACITY, _FAILED, _HEADER = range(7)
"""The buffer's first whole numbers."""
_measured = jitable(measured)


class Predictor(NamedTuple):
    appends: bool
    """Whether the filter needs the further columns."""
    covered: Integers
    """(observation, footprint): the values whose mean each instrument reads."""
    operator: int
    buffer: Floats
    """Empty, unless a user's operator or a correlation calls for Python."""


PREDICTOR = named_tuple(Predictor, FLAG, INDEX_ROWS, WHOLE, VALUES)


class Prediction:
    """Holds a `predictor` for up to so many states at once, until it is closed."""

    def __init__(self, network: Network, rows: int, size: int) -> None:
        self._network, self._size, self._callback = network, size, None
        is_compiled = network.operator in OPERATORS and network.correlation is None
        buffer = np.zeros(0 if is_compiled else _HEADER + 2 * len(network) + rows * (size + len(network)))
        operator = list(OPERATORS).index(network.operator) if is_compiled else 0
        self.predictor = Predictor(not network.reads_values, network.covered, operator, buffer)
        if not is_compiled:
            self._callback, self._header = Callback(self._answer), buffer[:_HEADER].view(np.int64)
            self._header[_ADDRESS], self._header[_CAPACITY] = self._callback.address, rows
            self._parts = _parts(buffer, size, len(network))

    @property
    def failure(self) -> BaseException | None:
        return None if self._callback is None else self._callback.failure

    def close(self) -> None:
        if self._callback is not None:
            self._header[_ADDRESS] = 0
            self._callback.close()

    def _answer(self) -> None:
        check_cancelled()
        (_, cycle, rows, count, *_), (order, values, states, found) = self._header.tolist(), self._parts
        network = self._network
        found[:rows] = network.observe(states[:rows], f"in cycle {cycle:,}")
        if count and network.correlation is not None:
            present = np.zeros(len(network), dtype=bool)
            present[order[:count]] = True
            mixed = network.decorrelated(np.vstack([values, found[:rows]]), present)
            values[present], found[:rows] = mixed[0, present], mixed[1:]


@jitable
def _parts(buffer: Floats, size: int, count: int) -> tuple[Integers, Floats, Floats, Floats]:
    """Room for the order, the observed values, the states and their predictions."""
    rows, rest = buffer[:_HEADER].view(np.int64)[_CAPACITY], buffer[_HEADER:]
    middle = 2 * count + rows * size
    states, found = rest[2 * count : middle].reshape(rows, size), rest[middle:].reshape(rows, count)
    return rest[:count].view(np.int64), rest[count : 2 * count], states, found


@kernel
def predict(predictor: Predictor, states: Floats, order: Integers, values: Floats, cycle: int, found: Floats) -> bool:
    """Into `found` (row, observation), H of the states. False if a user's operator failed.

    Those in `order` are decorrelated among themselves, and with them their `values`, in place.
    """
    (rows, size), (count, footprint) = states.shape, predictor.covered.shape
    if len(predictor.buffer) == 0:
        for row in range(rows):
            for observation in range(count):
                total = 0.0
                for term in range(footprint):
                    total += states[row, np.uint64(predictor.covered[observation, term])]
                found[row, observation] = _measured(predictor.operator, total / footprint)
        return True
    header, (its_order, its_values, its_states, answer) = (
        predictor.buffer.view(np.int64),
        _parts(predictor.buffer, size, count),
    )
    header[_CYCLE], header[_ROWS], header[_COUNT] = cycle, rows, len(order)
    copy_all(order, its_order)
    copy_all(values, its_values)
    copy_all(states, its_states)
    if header[_FAILED] or not (header[_ADDRESS] and call_python(header[_ADDRESS])):
        header[_FAILED] = True
        return False
    copy_all(its_values, values)
    copy_values(answer, 0, found, 0, found.size)
    return True


@jitable
def operator_failed(predictor: Predictor) -> bool:
    """Whether a user's operator has, in any call so far."""
    return len(predictor.buffer) > 0 and predictor.buffer.view(np.int64)[_FAILED] != 0


@kernel
def append_predictions(
    predictor: Predictor, mean: Floats, anomalies: Floats, size: int, readings: Floats, observations: Observations
) -> bool:
    """Fill the blocks after the state's `size` values, and set the observations' values from the `readings`."""
    if not predictor.appends:
        return True
    members, first = anomalies.shape[1], blocks_of(size)
    states, found = np.empty((members, size)), np.empty((members, len(readings)))
    join_rows(mean[:first], anomalies[:first], states)
    copy_all(readings, observations.value)
    if not predict(predictor, states, observations.order, observations.value, observations.cycle, found):
        return False
    packed = zero_blocks(len(mean) - first, members)
    pack(found, packed)
    split(packed, mean[first:], anomalies[first:])
    return True
