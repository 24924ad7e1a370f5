"""Fourier transforms of eight complex series at once, one in each lane, in place.

A library transforms one field at a time, and cannot be fused with the work between two transforms.

A series of length n, a power of two, has its values `stride` apart in a flat array; each is eight real parts and then
eight imaginary ones. Waves lie in bit-reversed order, which saves sorting them. `turns[j]` is exp(-2 pi i j / n), as
(cosine, sine). Neither direction divides by n.
"""

from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import LANES, load, store
from assimilab.engine.core.types import Floats, Integers

WIDTH = 2 * LANES
"""The numbers in one complex value."""


def turns_of(length: int) -> Floats:
    angles = -2 * np.pi * np.arange(length) / length
    return np.column_stack([np.cos(angles), np.sin(angles)])


def place_of(wavenumbers: Integers, length: int) -> Integers:
    """Where in a transformed series these waves lie."""
    bits = np.arange(length.bit_length() - 1)
    return ((wavenumbers[..., None] % length) >> bits & 1) @ (1 << bits[::-1])


@inner_kernel
def get(values: Floats, at: int) -> Any:
    return load(values, at), load(values, at + LANES)


@inner_kernel
def put(values: Floats, at: int, real: Any, imaginary: Any) -> None:
    store(values, at, real)
    store(values, at + LANES, imaginary)


@inner_kernel
def times(real: Any, imaginary: Any, by_real: Any, by_imaginary: Any) -> Any:
    return real * by_real - imaginary * by_imaginary, real * by_imaginary + imaginary * by_real


@inner_kernel
def fft(values: Floats, start: int, stride: int, turns: Floats) -> None:
    """Decimation in frequency, two halvings to a pass."""
    length = span = len(turns)
    skip = 1
    while span >= 4:
        step = span // 4 * stride
        for j in range(span // 4):
            (c1, s1), (c2, s2), (c3, s3) = _three_turns(turns, j * skip)
            at = start + j * stride
            for _ in range(skip):
                (ar, ai), (br, bi) = get(values, at), get(values, at + step)
                (cr, ci), (dr, di) = get(values, at + 2 * step), get(values, at + 3 * step)
                ar, ai, cr, ci, br, bi, dr, di = ar + cr, ai + ci, ar - cr, ai - ci, br + dr, bi + di, bi - di, dr - br
                ar, ai, br, bi, cr, ci, dr, di = ar + br, ai + bi, ar - br, ai - bi, cr + dr, ci + di, cr - dr, ci - di
                if j:
                    (br, bi), (cr, ci), (dr, di) = times(br, bi, c2, s2), times(cr, ci, c1, s1), times(dr, di, c3, s3)
                _put_four(values, at, step, ar, ai, br, bi, cr, ci, dr, di)
                at += 4 * step
        span, skip = span // 4, skip * 4
    if span == 2:
        _mix_neighbours(values, start, stride, length)


@inner_kernel
def inverse_fft(values: Floats, start: int, stride: int, turns: Floats) -> None:
    """The passes of `fft`, undone in reverse."""
    length, span = len(turns), 4
    if length & 0xAAAAAAAA:  # An odd power of two.
        _mix_neighbours(values, start, stride, length)
        span = 8
    skip = length // span
    while skip:
        step = span // 4 * stride
        for j in range(span // 4):
            (c1, s1), (c2, s2), (c3, s3) = _three_turns(turns, j * skip)
            at = start + j * stride
            for _ in range(skip):
                (ar, ai), (br, bi) = get(values, at), get(values, at + step)
                (cr, ci), (dr, di) = get(values, at + 2 * step), get(values, at + 3 * step)
                if j:
                    (br, bi), (cr, ci), (dr, di) = (
                        times(br, bi, c2, -s2),
                        times(cr, ci, c1, -s1),
                        times(dr, di, c3, -s3),
                    )
                ar, ai, br, bi, cr, ci, dr, di = ar + br, ai + bi, ar - br, ai - bi, cr + dr, ci + di, di - ci, cr - dr
                ar, ai, cr, ci, br, bi, dr, di = ar + cr, ai + ci, ar - cr, ai - ci, br + dr, bi + di, br - dr, bi - di
                _put_four(values, at, step, ar, ai, br, bi, cr, ci, dr, di)
                at += 4 * step
        span, skip = span * 4, skip // 4


@inner_kernel
def _three_turns(turns: Floats, index: int) -> Any:
    one, two, three = np.uint64(index), np.uint64(2 * index), np.uint64(3 * index)
    return (turns[one, 0], turns[one, 1]), (turns[two, 0], turns[two, 1]), (turns[three, 0], turns[three, 1])


@inner_kernel
def _put_four(values: Floats, at: int, step: int, *parts: Any) -> None:
    put(values, at, parts[0], parts[1])
    put(values, at + step, parts[2], parts[3])
    put(values, at + 2 * step, parts[4], parts[5])
    put(values, at + 3 * step, parts[6], parts[7])


@inner_kernel
def _mix_neighbours(values: Floats, start: int, stride: int, length: int) -> None:
    for at in range(start, start + length * stride, 2 * stride):
        (ar, ai), (br, bi) = get(values, at), get(values, at + stride)
        put(values, at, ar + br, ai + bi)
        put(values, at + stride, ar - br, ai - bi)
