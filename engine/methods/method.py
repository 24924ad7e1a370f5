"""A method is a filter with more than its members: weights, a covariance, or a window of earlier times.

It owns no loop over time. In each cycle the loop calls its two stages, `forecast(step, linearize, now)` and
`update(step, linearize, now)`. They are drivers, and so also run around a model that is plain Python. Whatever else a
method holds, its members always show its estimate and that estimate's spread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from assimilab.engine.compiled.kernel import driver, jitable
from assimilab.engine.compiled.signatures import (
    BLOCKS,
    FLAG,
    ROWS,
    VALUES,
    WHOLE,
    named_tuple,
    nothing_from,
    pointer_to,
)
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import NEIGHBOURS, OBSERVATIONS, Observations
from assimilab.engine.methods.columns import Columns
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.prediction import PREDICTOR, Predictor
from assimilab.engine.methods.widening import WIDENING, Widening
from assimilab.engine.models.base import Model
from assimilab.engine.models.derivative import LINEARIZE
from assimilab.engine.models.dynamics import DYNAMICS, STEP, Dynamics, forecast_cycle

NOTES = {
    "effective_size": "the number of equal members that the weights are worth; for a local filter, its grid mean",
    "iterations": "number of iterations of the analysis",
    "unconverged": "1 if the last iteration's step was still above the tolerance, and otherwise 0",
}
"""What a filter or a method may say of each cycle, in the first places of its memory."""
EFFECTIVE_SIZE, ITERATIONS, UNCONVERGED, AGE = range(len(NOTES) + 1)
_HEADER = 8


class Now(NamedTuple):
    """One cycle, as a method's stages see it."""

    ensemble: Floats
    """(member, value). `forecast` takes it in place from the last analysis to the background."""
    noise: Floats
    """The model's own, for that forecast."""
    mean: Floats
    anomalies: Floats
    """`update` takes these two from the inflated background to the analysis, as a filter's kernel does."""
    observations: Observations
    readings: Floats
    """What the instruments read. In `observations`, correlated ones have been mixed."""
    localization: Neighbours
    is_local: bool
    parameters: Floats
    age: int
    """The cycles since the method last began from its members alone."""
    notes: Floats
    weights: Floats
    past: Floats
    """(slot, member, value): the analyses of the last cycles, which a smoother goes on improving. See `slot`."""
    memory: Floats
    """The method's own. It begins as zeros."""
    trail: Floats
    """What this cycle leaves for a backward pass."""
    dynamics: Dynamics
    has_derivative: bool
    predictor: Predictor
    widening: Widening
    """The loop does this to the members. A method may do it to those of another time too."""


_NOW = named_tuple(
    Now,
    *(ROWS, BLOCKS, BLOCKS, BLOCKS, OBSERVATIONS, VALUES, NEIGHBOURS, FLAG, VALUES, WHOLE),
    *(VALUES, VALUES, BLOCKS, VALUES, VALUES, DYNAMICS, FLAG, PREDICTOR, WIDENING),
)
STAGE = nothing_from(pointer_to(STEP), pointer_to(LINEARIZE), _NOW)


class Problem(Protocol):
    """What a method is told before its first cycle."""

    settings: Any
    model: Model
    network: Network
    columns: Columns


@driver
def forecast_members(step: Any, linearize: Any, now: Now) -> None:
    forecast_cycle(step, now.ensemble, now.dynamics, now.observations.cycle - 1, now.noise)


@dataclass(frozen=True)
class Method:
    """Only `update` is needed."""

    update: Any
    forecast: Any = forecast_members
    parameters: Callable[[Problem], Floats] = lambda problem: np.empty(0)
    memory: Callable[[Problem], int] = lambda problem: 0
    lag: Callable[[AnySettings], int] | None = None
    """For a smoother: the cycles in `past`. The oldest of them is its smoothed estimate."""
    trail: Callable[[Problem], int] = lambda problem: 0
    smooth: Any = None
    """For a smoother that goes back over a whole run. `rts.py` describes it."""
    taper_lead: Callable[[AnySettings], float] = lambda settings: 0.0
    """The time from the states that it updates to their observations. The taper lies upstream by that."""
    has_weights: bool = False
    linearizes_model: bool = False
    linearizes_operator: bool = False


class Layout(NamedTuple):
    """How a method's memory is shared out."""

    weights: int = 0
    lag: int = 0
    is_local: bool = False
    has_derivative: bool = False

    def size(self, members: int, values: int) -> int:
        """Without what is the method's own."""
        return _HEADER + self.weights + self.lag * members * values


@jitable
def parts_of_memory(memory: Floats, layout: Layout, members: int, values: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The notes, the weights, the past, and the method's own."""
    middle = _HEADER + layout.weights
    end = middle + layout.lag * members * values
    return (
        memory[:_HEADER],
        memory[_HEADER:middle],
        memory[middle:end].reshape(layout.lag, members, values),
        memory[end:],
    )


@jitable
def slot(past: Floats, cycle: int) -> Floats:
    """That cycle's members."""
    return past[cycle % len(past)]
