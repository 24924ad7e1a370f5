"""Small symmetric systems, with eight right-hand sides at a time."""

import math

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import LANES, lanes, load, multiply_add, store
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import products_with

_NEGLIGIBLE = 1e-12


@inner_kernel
def factorise(matrix: Floats, diagonal: Floats) -> int:
    """In place, the upper triangle U with U'U equal to the matrix, of which only that triangle is read.

    `diagonal` is scratch. A row that depends on the earlier ones becomes zero. Returns how many do.
    """
    size, dependent = len(matrix), 0
    for row in range(size):
        diagonal[row] = matrix[row, row]
    for row in range(size):
        own = matrix[row]
        is_new = own[row] > _NEGLIGIBLE * diagonal[row]
        scale, dependent = 1 / math.sqrt(own[row]) if is_new else 0.0, dependent + (not is_new)
        for column in range(size):
            own[column] = own[column] * scale if column >= row else 0.0
        for later in range(row + 1, size):
            share, first = own[later], later - (later - size) % LANES  # Whole lanes, which spill below the diagonal.
            if first < 0:
                first += LANES
                for column in range(later, first):
                    matrix[later, column] -= share * own[column]
            for column in range(first, size, LANES):
                at = later * size + column
                store(matrix, at, multiply_add(-share, load(own, column), load(matrix, at)))
    return dependent


@inner_kernel
def solve_lower(upper: Floats, sides: Floats) -> None:
    """Replace the sides (block, row, 8) by U'^-1 times them."""
    size = len(upper)
    for own in lanes(sides):
        for row in range(0, size, 2):  # Two rows at a time, which halves the passes over the rest.
            own[row] = first = own[row] * _reciprocal(upper[row, row])
            if row + 1 < size:
                one, other = upper[row], upper[row + 1]
                own[row + 1] = second = (own[row + 1] - one[row + 1] * first) * _reciprocal(other[row + 1])
                for later in range(row + 2, size):
                    own[later] -= multiply_add(one[later], first, other[later] * second)


@inner_kernel
def solve_upper(upper: Floats, sides: Floats) -> None:
    """Replace them by U^-1 times them. After `solve_lower`, that solves the whole system."""
    for row in range(len(upper) - 1, -1, -1):
        scale, later = _reciprocal(upper[row, row]), upper[row, row + 1 :]
        for own in lanes(sides):
            own[row] = (own[row] - products_with(own[row + 1 :], later)) * scale


@inner_kernel
def _reciprocal(pivot: float) -> float:
    return 1 / pivot if pivot else 0.0
