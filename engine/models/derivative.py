"""The derivative of a model's discrete step: its tangent-linear model, and the adjoint of that.

A model's `linearize(state, constants)` advances one state by a cycle, as its step would, and returns the Jacobians that
it met on the way. `tangent` and `adjoint` then carry any number of directions through those. Directions are held as
(block, value, 8), so that eight of them move together.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from assimilab.engine.compiled.kernel import driver, inlined, inner_kernel, kernel
from assimilab.engine.compiled.lanes import copy_all, lanes, multiply_add, splat, zero_blocks
from assimilab.engine.compiled.signatures import INDICES, LINKS, NUMBER, ROWS, VALUES, named_tuple
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.models.dynamics import PARAMETERS, STEPS, TIME, TIME_STEP, Dynamics, forecast_cycle

MAX_DIFFERENCED = 500
"""The most values of a state whose derivative is found by differences, which take two forecasts for each."""
_NUDGE = 1e-5  # About the cube root of the rounding error, which is best for a centred difference.


class Sparse(NamedTuple):
    """Matrices, stored by rows. Row r of each has the entries from `starts[r]` to `starts[r + 1]`."""

    starts: Integers
    columns: NDArray[np.uint32]
    """(matrix, entry); or one row for all the matrices."""
    slopes: Floats
    """(matrix, entry)."""


class Jacobians(NamedTuple):
    """Each time step is a jump, or a Runge-Kutta step of a flow, or one and then the other."""

    jumps: Sparse
    """The map's, one for each time step; or none."""
    flow: Sparse
    """The tendency's, at the four stages of each time step; or none. They may cover only a state's first values."""
    time_step: float


_SPARSE = named_tuple(Sparse, INDICES, LINKS, ROWS)
LINEARIZE = named_tuple(Jacobians, _SPARSE, _SPARSE, NUMBER)(VALUES, VALUES)


@inner_kernel
def enter(entries: Floats, index: int, row: int, column: int, slope: float) -> int:
    """How a model's `jacobian(state, parameters, entries)` lists them, row by row. Returns the next index."""
    entries[index, 0], entries[index, 1], entries[index, 2] = row, column, slope
    return index + 1


@kernel
def empty_matrices(matrices: int, size: int, entries: int) -> Sparse:
    return Sparse(np.zeros(size + 1, np.int64), np.empty((matrices, entries), np.uint32), np.empty((matrices, entries)))


@inner_kernel
def keep_entries(entries: Floats, sparse: Sparse, matrix: int) -> None:
    """No row may be without an entry."""
    for index in range(len(entries)):
        sparse.slopes[matrix, index] = entries[index, 2]
    for index in range(len(entries) if matrix < len(sparse.columns) else 0):
        sparse.columns[matrix, index] = np.int64(entries[index, 1])
    for index in range(len(entries) if matrix == 0 else 0):
        sparse.starts[np.int64(entries[index, 0]) + 1] = index + 1


@inlined
def linearized_flow(tendency: Any, jacobian: Any, count: int, state: Floats, constants: Floats) -> Jacobians:
    """`linearize` for `runge_kutta`. The tendency's Jacobian has `count` entries, always in the same places."""
    dt, size, steps, parameters = constants[TIME_STEP], len(state), int(constants[STEPS]), constants[PARAMETERS:]
    places, entries, stage, total = empty_matrices(1, size, count), np.empty((count, 3)), np.empty(size), np.empty(size)
    flow = Sparse(places.starts, places.columns, np.empty((4 * steps, count)))
    for done in range(steps):
        for site in range(size):
            stage[site], total[site] = state[site], 0.0
        ahead = 0.0
        for turn, (weight, advance) in enumerate(((1.0, dt / 2), (2.0, dt / 2), (2.0, dt), (1.0, 0.0))):
            jacobian(stage, parameters, entries)
            keep_entries(entries, flow, 4 * done + turn)
            slope, ahead = tendency(stage, constants[TIME] + done * dt + ahead, parameters), advance
            for site in range(size):
                total[site] += weight * slope[site]
                stage[site] = state[site] + advance * slope[site]
        for site in range(size):
            state[site] += dt / 6 * total[site]
    return Jacobians(empty_matrices(0, 0, 0), flow, dt)


@inlined
def linearized_map(step: Any, jacobian: Any, count: int, state: Floats, constants: Floats) -> Jacobians:
    """`linearize` for a `step` that jumps. The Jacobian of one jump has `count` entries, as many in each row always."""
    jumps, entries, single = (
        empty_matrices(int(constants[STEPS]), len(state), count),
        np.empty((count, 3)),
        constants.copy(),
    )
    single[STEPS] = 1
    for done in range(len(jumps.slopes)):
        jacobian(state, constants, entries)
        keep_entries(entries, jumps, done)
        step(state.reshape(1, len(state)), single)
    return Jacobians(jumps, empty_matrices(0, 0, 0), constants[TIME_STEP])


@kernel
def no_derivative(state: Floats, constants: Floats) -> Jacobians:
    """It fills the loop's place for `linearize` where that is not called."""
    return Jacobians(empty_matrices(0, 0, 0), empty_matrices(0, 0, 0), 0.0)


@driver
def linearize_cycle(
    step: Any, linearize: Any, dynamics: Dynamics, is_exact: bool, cycle: int, state: Floats, scale: Floats
) -> Jacobians:
    """Take a state in place from the end of this cycle to that of the next.

    Unless the model's derivative `is_exact`, it is found by differences, across a tiny part of each value's `scale`.
    """
    if is_exact:
        constants = dynamics.constants.copy()
        constants[TIME] = cycle * constants[STEPS] * constants[TIME_STEP]
        return linearize(state, constants)
    states = nudged(state, scale, _NUDGE, _NUDGE)
    widths = nudge_widths(states)
    forecast_cycle(step, states, dynamics, cycle, np.empty((0, len(states), 0)))
    copy_all(states[len(states) - 1], state)
    return Jacobians(compressed(centred_differences(states, widths)), empty_matrices(0, 0, 0), 0.0)


@kernel
def nudged(state: Floats, scale: Floats, of_scale: float, of_value: float) -> Floats:
    """Rows 2j and 2j + 1 have value j a little higher and lower. The last row is the state itself."""
    states = np.empty((2 * len(state) + 1, len(state)))
    for row in range(len(states)):
        copy_all(state, states[row])
    for value in range(len(state)):
        nudge = of_scale * scale[value] + of_value * abs(state[value])
        nudge = nudge if nudge > 0 else of_scale
        states[2 * value, value] += nudge
        states[2 * value + 1, value] -= nudge
    return states


@kernel
def nudge_widths(states: Floats) -> Floats:
    """As they are after rounding."""
    widths = np.empty(states.shape[1])
    for value in range(len(widths)):
        widths[value] = states[2 * value, value] - states[2 * value + 1, value]
    return widths


@kernel
def centred_differences(answers: Floats, widths: Floats) -> Floats:
    """The Jacobian (answer, value), from a function's answers for `nudged` states."""
    slopes = np.empty((answers.shape[1], len(widths)))
    for value in range(len(widths)):
        for row in range(len(slopes)):
            slopes[row, value] = (answers[2 * value, row] - answers[2 * value + 1, row]) / widths[value]
    return slopes


@kernel
def compressed(matrix: Floats) -> Sparse:
    """Without its zeros, which are most of it if the function is local."""
    found, count = empty_matrices(1, len(matrix), matrix.size), 0
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            found.columns[0, count], found.slopes[0, count] = column, matrix[row, column]
            count += matrix[row, column] != 0
        found.starts[row + 1] = count
    return found


@kernel
def tangent(jacobians: Jacobians, directions: Floats) -> None:
    """u <- M u. A Runge-Kutta step of the tendency's Jacobians is exactly the derivative of the model's own step."""
    (jumps, flow, dt), work = jacobians, lanes(zero_blocks(3, directions.shape[1]))
    for own in lanes(directions):
        for done in range(max(len(jumps.slopes), len(flow.slopes) // 4)):
            if len(jumps.slopes):
                _jump(jumps, done, own, work[0])
            if len(flow.slopes):
                _flow(flow, 4 * done, dt, own, work)


@kernel
def adjoint(jacobians: Jacobians, directions: Floats) -> None:
    """a <- M' a, which is each operation of `tangent` transposed, in the reverse order."""
    (jumps, flow, dt), work = jacobians, lanes(zero_blocks(3, directions.shape[1]))
    for own in lanes(directions):
        for done in range(max(len(jumps.slopes), len(flow.slopes) // 4) - 1, -1, -1):
            if len(flow.slopes):
                _flow_back(flow, 4 * done, dt, own, work)
            if len(jumps.slopes):
                _jump_back(jumps, done, own, work[0])


@inner_kernel
def row_times(starts: Integers, columns: Integers, slopes: Floats, row: int, vector: Floats) -> Floats:
    total = splat(0.0)
    for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
        total = multiply_add(slopes[entry], vector[columns[entry]], total)
    return total


@inner_kernel
def add_transposed(sparse: Sparse, matrix: int, vector: Floats, found: Floats) -> None:
    starts, columns, slopes = sparse.starts, sparse.columns[matrix % len(sparse.columns)], sparse.slopes[matrix]
    for row in range(len(starts) - 1):
        own = vector[row]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            found[columns[entry]] = multiply_add(slopes[entry], own, found[columns[entry]])


@inner_kernel
def _jump(jumps: Sparse, matrix: int, own: Floats, before: Floats) -> None:
    for value in range(len(own)):
        before[value] = own[value]
    columns, slopes = jumps.columns[matrix % len(jumps.columns)], jumps.slopes[matrix]
    for value in range(len(own)):
        own[value] = row_times(jumps.starts, columns, slopes, value, before)


@inner_kernel
def _jump_back(jumps: Sparse, matrix: int, own: Floats, after: Floats) -> None:
    for value in range(len(own)):
        after[value], own[value] = own[value], splat(0.0)
    add_transposed(jumps, matrix, after, own)


@inner_kernel
def _flow(flow: Sparse, first: int, dt: float, own: Floats, work: Floats) -> None:
    starts, columns, size = flow.starts, flow.columns[0], len(flow.starts) - 1
    one, other, total = work[0], work[1], work[2]
    for value in range(size):
        slope = row_times(starts, columns, flow.slopes[first], value, own)
        total[value], one[value] = slope, multiply_add(dt / 2, slope, own[value])
    for turn in (1, 2):
        for value in range(size):
            slope = row_times(starts, columns, flow.slopes[first + turn], value, one)
            total[value], other[value] = multiply_add(2, slope, total[value]), own[value] + turn * dt / 2 * slope
        one, other = other, one
    for value in range(size):
        own[value] += dt / 6 * (total[value] + row_times(starts, columns, flow.slopes[first + 3], value, one))


@inner_kernel
def _flow_back(flow: Sparse, first: int, dt: float, own: Floats, work: Floats) -> None:
    """With A the Jacobian of a stage, g = A'(b a + c g) from the last stage to the first; a gains every g."""
    size, seed, gained, total = len(flow.starts) - 1, work[0], work[1], work[2]
    for value in range(size):
        gained[value] = total[value] = splat(0.0)
    for turn, weight, carried in ((3, dt / 6, 0.0), (2, dt / 3, dt), (1, dt / 3, dt / 2), (0, dt / 6, dt / 2)):
        for value in range(size):
            seed[value] = weight * own[value] + carried * gained[value]
            total[value], gained[value] = total[value] + gained[value], splat(0.0)
        add_transposed(flow, first + turn, seed, gained)
    for value in range(size):
        own[value] += total[value] + gained[value]
