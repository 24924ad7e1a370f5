"""One cycle of a model that depends on time, has noise, or has parameters that differ from member to member.

A step knows nothing of these. It is handed its time and its parameters in its constants, which then begin as below.
"""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import driver, inner_kernel
from assimilab.engine.compiled.lanes import copy_all
from assimilab.engine.compiled.signatures import FLAG, INDICES, ROWS, VALUES, named_tuple, nothing_from
from assimilab.engine.core.types import Floats, Integers

STEP = nothing_from(ROWS, VALUES)
TIME_STEP, STEPS, TIME, PARAMETERS = range(4)
"""Where the constants hold each. The parameters, and then any other numbers of the model's, run on to their end."""


class Dynamics(NamedTuple):
    constants: Floats
    is_plain: bool
    """Whether the step alone makes a cycle. Then the constants may be laid out in any way."""
    estimated: Integers
    """Where the constants hold the parameters with which each state ends."""
    bounds: Floats
    """(2, value), or with no columns."""


DYNAMICS = named_tuple(Dynamics, VALUES, FLAG, INDICES, ROWS)


@driver
def forecast_cycle(step: Any, states: Floats, dynamics: Dynamics, cycle: int, noise: Floats) -> None:
    """Take states (row, value) in place from the end of this cycle to that of the next.

    Any `noise` is (time step, row, value), and is added after each time step.
    """
    if dynamics.is_plain:
        step(states, dynamics.constants)
        return
    constants, estimated = dynamics.constants.copy(), dynamics.estimated
    size, steps_done = states.shape[1] - len(estimated), cycle * constants[STEPS]
    if len(noise):
        constants[STEPS] = 1
    for part in range(max(1, len(noise))):
        constants[TIME] = (steps_done + part) * constants[TIME_STEP]
        if len(estimated) == 0:
            step(states, constants)
        for row in range(len(states) if len(estimated) else 0):
            for which in range(len(estimated)):
                constants[estimated[which]] = states[row, size + which]
            step(states[row, :size].reshape(1, size), constants)
        if len(noise):
            _add(noise[part], states)
            clip(states, dynamics.bounds)


@driver
def follow(
    step: Any, dynamics: Dynamics, states: Floats, cycle: int, leads: Integers, noise: Floats, path: Floats
) -> None:
    """Into `path`, the states at each lead. `noise` is (cycle, time step, row, value)."""
    reached = 0
    for index in range(len(leads)):
        while reached < leads[index]:
            forecast_cycle(step, states, dynamics, cycle + reached, noise[reached])
            reached += 1
        copy_all(states, path[index])


@driver
def follow_plainly(step: Any, constants: Floats, states: Floats, leads: Integers, path: Floats) -> None:
    """The same for a plain model. It compiles sooner, which a first picture has to wait for."""
    reached = 0
    for index in range(len(leads)):
        while reached < leads[index]:
            step(states, constants)
            reached += 1
        copy_all(states, path[index])


@inner_kernel
def clip(states: Floats, bounds: Floats) -> int:
    """Keep the states within the bounds; return how many values were beyond them by more than rounding."""
    return clip_analysis(states, bounds, states)


@inner_kernel
def clip_analysis(states: Floats, bounds: Floats, background: Floats) -> int:
    """The same for states that were made from a background, whose size sets that of their rounding."""
    clipped = 0
    for row in range(len(states)):
        for index in range(bounds.shape[1]):
            value = states[row, index]
            if value < bounds[0, index] or value > bounds[1, index]:
                states[row, index] = min(max(value, bounds[0, index]), bounds[1, index])
                clipped += _is_beyond_rounding(abs(value - states[row, index]), background, index)
    return clipped


@inner_kernel
def _is_beyond_rounding(excess: float, states: Floats, index: int) -> bool:
    for row in range(len(states)):  # noqa: SIM110  numba has no generators here.
        if excess < 1e-14 * abs(states[row, index]):
            return False
    return True


@inner_kernel
def _add(noise: Floats, states: Floats) -> None:
    for row in range(len(noise)):
        for index in range(noise.shape[1]):
            states[row, index] += noise[row, index]


def within(states: Floats, bounds: Floats) -> Floats:
    """A copy of states (..., value), clipped."""
    return np.clip(states, *bounds) if bounds.size else np.array(states)
