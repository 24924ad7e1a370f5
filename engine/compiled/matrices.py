"""Arithmetic that is written once for one small matrix, and for eight of them that lie in lanes."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import multiply_add, splat
from assimilab.engine.core.types import Floats


def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """Into `product`, that of two square matrices. It must be neither of them."""
    np.dot(left, right, product)


@overload(multiply)
def _multiply(left, right, product):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    # numba wants this signature and the lambdas' to be the same, annotations included.
    if left.dtype == types.float64:
        return lambda left, right, product: _discard(np.dot(left, right, product))
    return lambda left, right, product: _multiply_lanes(left, right, product)


@inner_kernel
def _discard(value: Any) -> None:
    """Both forms must return the same."""


@inner_kernel
def _multiply_lanes(left: Floats, right: Floats, product: Floats) -> None:
    """Two rows by two columns at a time: four sums then stay in registers, and each load serves two of them."""
    size = len(left)
    for top in range(0, size, 2):
        bottom = min(top + 1, size - 1)
        for first in range(0, size, 2):
            second = min(first + 1, size - 1)
            a = b = c = d = splat(0.0)
            for term in range(size):
                upper, lower, one, other = left[top, term], left[bottom, term], right[term, first], right[term, second]
                a, b = multiply_add(upper, one, a), multiply_add(upper, other, b)
                c, d = multiply_add(lower, one, c), multiply_add(lower, other, d)
            product[top, first], product[top, second], product[bottom, first], product[bottom, second] = a, b, c, d
