"""Arithmetic on eight directions at once, held as (1, value, 8). The first lane is 4D-Var's real problem."""

import math

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, multiply_add, splat, where_positive, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.draws import uniform
from assimilab.engine.models.derivative import Sparse, add_transposed, row_times


@kernel
def random_lanes(rows: int, values: int) -> Floats:
    """Zeros in the first lane. The others are plus or minus one, which is all that a variance needs."""
    found = zero_blocks(rows, values)
    for row in range(rows):
        for value in range(values):
            bits = int(uniform() * 2**LANES)
            for lane in range(1, LANES):
                found[row, value, lane] = 2.0 * (bits >> lane & 1) - 1
    return found


@kernel
def first_lane(directions: Floats) -> Floats:
    return directions[0, :, 0].copy()


@kernel
def products(one: Floats, other: Floats) -> Floats:
    """Each lane's inner product, as (1, 1, 8)."""
    found = zero_blocks(1, 1)
    lanes(found)[0, 0] = _dot(lanes(one)[0], lanes(other)[0])
    return found


@inner_kernel
def _dot(one: Floats, other: Floats) -> Floats:
    total = splat(0.0)
    for value in range(len(one)):
        total = multiply_add(one[value], other[value], total)
    return total


@kernel
def times_root(root: Floats, directions: Floats) -> Floats:
    """`root` is one number, or a symmetric matrix that is laid out flat."""
    size, found = directions.shape[1], zero_blocks(1, directions.shape[1])
    own, product = lanes(directions)[0], lanes(found)[0]
    for value in range(size):
        if len(root) == 1:
            product[value] = root[0] * own[value]
        else:
            row, given = root[value * size : (value + 1) * size], own[value]
            for other in range(size):
                product[other] = multiply_add(row[other], given, product[other])
    return found


@kernel
def observe(operator: Sparse, directions: Floats, found: Floats) -> None:
    for row in range(len(found)):
        lanes(found)[row] = row_times(
            operator.starts, operator.columns[0], operator.slopes[0], row, lanes(directions)[0]
        )


@kernel
def observe_back(operator: Sparse, misfits: Floats, directions: Floats) -> None:
    add_transposed(operator, 0, lanes(misfits), lanes(directions)[0])


@kernel
def conjugate_step(image: Floats, direction: Floats, residual: Floats, solution: Floats, squares: Floats) -> None:
    """One step for the matrix I + A, where `image` is A times the direction. `squares` are the residual's."""
    along, left, found, seen = lanes(direction)[0], lanes(residual)[0], lanes(solution)[0], lanes(image)[0]
    before = lanes(squares)[0, 0]
    advance = where_positive(before, before / (_dot(along, along) + _dot(along, seen)), 0.0)
    for value in range(len(along)):
        found[value] += advance * along[value]
        left[value] -= advance * (along[value] + seen[value])
    lanes(squares)[0, 0] = after = _dot(left, left)
    turn = where_positive(before, after / before, 0.0)
    for value in range(len(along)):
        along[value] = left[value] + turn * along[value]


@kernel
def members_about(state: Floats, samples: Floats, members: Floats) -> None:
    """Members with this mean, whose variance is the mean square of the samples in the lanes after the first."""
    count, size = members.shape
    used = min(count - 1, LANES - 1)
    for member in range(count):
        own = members[member]
        for value in range(size):
            own[value] = state[value]
        for lane in range(1, used + 1):  # Cosines are orthogonal to each other, and sum to zero.
            weight = math.sqrt(2 * (count - 1) / (count * used)) * math.cos(math.pi * lane * (member + 0.5) / count)
            for value in range(size):
                own[value] += weight * samples[0, value, lane]
