"""The vector primitives give NumPy's answers, to the bit."""

import math

import numba
import numpy as np
import pytest
from kernel_calls import blocked
from numpy.testing import assert_array_equal

from assimilab.engine.compiled.lanes import (
    blocks_of,
    copy_values,
    lane_sum,
    lanes,
    load,
    prefetch,
    splat,
    store,
    where_positive,
    zero_blocks,
)
from assimilab.engine.methods.blocks import pack, unpack


def test_arithmetic_is_lane_by_lane():
    @numba.njit(error_model="numpy")
    def compute(given, found):
        a, b, out = lanes(given)[0], lanes(given)[1], lanes(found)
        out[0], out[1], out[2], out[3] = a + b, 2 - a, a * 0.3, a / b
        out[4], out[5], out[6] = math.sqrt(abs(a)), where_positive(a, b, -1), splat(3)
        out[6] *= b
        return lane_sum(b)

    a, b = given = np.array([[0.1, -2, 0, -0.0, np.nan, np.inf, 1e-300, 7], [1, 2, 4, 8, 16, 32, 64, -128]])
    found = np.empty((7, 8))
    assert compute(given, found) == -1
    assert_array_equal(found, [a + b, 2 - a, a * 0.3, a / b, np.sqrt(abs(a)), np.where(a > 0, b, -1), 3 * b])


def test_unaligned_moves_touch_only_their_own_values():
    @numba.njit
    def move(source, target):
        prefetch(source, 10**9)
        store(target, 1, load(source, 3))
        copy_values(source, 15, target, 12, 3)
        copy_values(source, 0, target, 16, 0)

    target = np.zeros(17)
    move(np.arange(20.0), target)
    assert target.tolist() == [0, *range(3, 11), 0, 0, 0, 15, 16, 17, 0, 0]


def test_blocks_are_zero_and_start_on_a_cache_line():
    assert [blocks_of(points) for points in (0, 1, 8, 9)] == [0, 1, 1, 2]
    for rows in range(1, 20):
        blocks = zero_blocks(rows, 3)
        assert (blocks.shape, blocks.ctypes.data % 64, blocks.any()) == ((rows, 3, 8), 0, False)


@pytest.mark.parametrize("points", [1, 7, 8, 9, 41])
@pytest.mark.parametrize("count", [1, 3])
def test_packing_pads_with_zeros_and_unpacking_undoes_it(points, count):
    rows = np.random.default_rng(0).normal(size=(count, points))
    blocks, guarded = zero_blocks(blocks_of(points), count), np.zeros((count + 1, points))
    pack(rows, blocks)
    unpack(blocks, guarded[:count])
    assert_array_equal(blocks, blocked(rows))
    assert_array_equal(guarded, [*rows, np.zeros(points)])


def test_the_last_write_through_a_view_is_not_dropped():
    @numba.njit
    def double(source, target):
        for row in range(len(source)):
            lanes(target)[row, 0] = lanes(source)[row, 0] * 2

    source, target = np.arange(16.0).reshape(2, 1, 8), np.zeros((2, 1, 8))
    double(source, target)
    assert (target == 2 * source).all()
