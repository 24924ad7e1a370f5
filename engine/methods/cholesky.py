"""Small symmetric systems, with eight right-hand sides at a time."""

import math

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import lanes, multiply_add
from assimilab.engine.core.types import Floats

_NEGLIGIBLE = 1e-12


@inner_kernel
def factorise(matrix: Floats, diagonal: Floats) -> int:
    """In place, the upper triangle U with U'U equal to the matrix. `diagonal` is scratch.

    A row that depends on the earlier ones becomes zero. Returns how many do.
    """
    size, dependent = len(matrix), 0
    for row in range(size):
        diagonal[row] = matrix[row, row]
    for row in range(size):
        own = matrix[row]
        is_new = own[row] > _NEGLIGIBLE * diagonal[row]
        scale, dependent = 1 / math.sqrt(own[row]) if is_new else 0.0, dependent + (not is_new)
        for column in range(size):
            own[column] *= scale if column >= row else 0.0
        for later in range(row + 1, size):
            share, source, target = own[later], own[later:], matrix[later, later:]
            for column in range(len(target)):
                target[column] -= share * source[column]
    return dependent


@inner_kernel
def solve_lower(upper: Floats, sides: Floats) -> None:
    """Replace the sides (block, row, 8) by U'^-1 times them."""
    for own in lanes(sides):
        for row in range(len(upper)):
            own[row] = known = own[row] * (1 / upper[row, row] if upper[row, row] else 0.0)
            for later in range(row + 1, len(upper)):
                own[later] = multiply_add(-upper[row, later], known, own[later])


@inner_kernel
def solve_upper(upper: Floats, sides: Floats) -> None:
    """Replace them by U^-1 times them. After `solve_lower`, that solves the whole system."""
    for own in lanes(sides):
        for row in range(len(upper) - 1, -1, -1):
            own[row] = known = own[row] * (1 / upper[row, row] if upper[row, row] else 0.0)
            for earlier in range(row):
                own[earlier] = multiply_add(-upper[earlier, row], known, own[earlier])
