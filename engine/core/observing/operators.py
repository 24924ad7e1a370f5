"""Observation operators: what an instrument makes of the state."""

import hashlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import CancelledError, InputError
from assimilab.engine.core.own import OwnFunction
from assimilab.engine.core.types import Floats

OPERATORS = {
    "direct": "The value itself",
    "cube": "The cube",
    "abs": "The absolute value",
    "log-abs": "The log of |value|",
}
DIRECT, CUBE, ABS, LOG_ABS = range(len(OPERATORS))
MAX_PLACES = 1_000_000
_NEAR_ZERO = 1e-12  # A bounded variable can be exactly zero.


def measured(operator: int, values: Any) -> Any:
    """What one of OPERATORS makes of a number or an array. Kernels call it too."""
    if operator == CUBE:
        return values * values * values
    if operator == ABS:
        return np.abs(values)
    if operator == LOG_ABS:
        return np.log(np.maximum(np.abs(values), _NEAR_ZERO))
    return values


class OwnOperator(OwnFunction):
    """A function from the observed sites' values (member, observation) to what is measured there."""

    role, key, arguments = "operator", "observations.operator", ("states",)

    def apply(self, given: Floats, count: int, keywords: dict[str, Any], when: str) -> Floats:
        """Its checked answer for some rows, as (row, observation)."""
        try:
            with np.errstate(all="ignore"):  # NaN is reported below, with its cycle.
                answer = self.function(given.copy(), **keywords)
        except CancelledError:
            raise
        except Exception as error:
            raise self.raised(when, error) from error
        return self.checked_answer(when, answer, (len(given), count), "which is (member, observation)").astype(float)


class Operator(OwnOperator):
    """`Operator(function, places)`, for observations that need the whole state, or have places of their own.

    `function(states)` maps (member, value) to (member, observation). Each observation is tapered about its place, which
    is a position along the model's line or ring; NaN is no place. On other models, a place is a value's number.
    """

    places: Floats

    def __new__(cls, function: Callable[..., Any], places: Any) -> Self:
        if not callable(function):
            raise InputError(f"An operator must be a function, not {quoted(function)}.")
        try:
            found = np.array(places, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            found = np.empty(0)
        if found.ndim != 1 or not 1 <= len(found) <= MAX_PLACES or np.isinf(found).any():
            raise InputError(f"An operator's places must be a flat list of 1 to {MAX_PLACES:,} numbers.")
        found.flags.writeable = False
        return cls._of(function, hashlib.sha256(found.tobytes()).hexdigest()[:4], places=found)
