"""Random numbers, one stream for each purpose, addressed by cycle.

What a cycle draws depends on the seed, the purpose and the cycle's number alone. So stepping gives the
numbers of one long run, a cycle can be replayed, and no setting of the filter can disturb the truth.
"""

import math
import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Sampler = Callable[[np.random.Generator, tuple[int, ...]], NDArray]

_VALUES_PER_BLOCK = 2**16  # Enough to hide the cost of seeding a generator.


def normal(generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    return generator.standard_normal(shape)


def uniform(generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    return generator.random(shape)


def shuffles(generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """A permutation in each row."""
    orders = np.tile(np.arange(shape[1], dtype=np.int64), (shape[0], 1))
    return generator.permuted(orders, axis=1, out=orders)


def centred_normal(generator: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
    """Noise of shape (cycle, member, ...) whose mean over the members is zero."""
    noise = generator.standard_normal(shape)
    return noise - noise.mean(axis=1, keepdims=True)


class Streams:
    """The streams of one seed. Another `branch` of the same seed is independent of it."""

    def __init__(self, seed: int, branch: str = "") -> None:
        self._seed, self._branch = seed, branch
        self._latest: dict[str, tuple[tuple, NDArray]] = {}

    def generator(self, purpose: str, index: int = 0) -> np.random.Generator:
        name = zlib.crc32(f"{self._branch}/{purpose}".encode())
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(name, index)))

    def draw(self, purpose: str, sampler: Sampler, cycles: range, shape: tuple[int, ...]) -> NDArray:
        """One sample of `shape` for each of `cycles`, stacked. Not to be changed in place."""
        length = max(1, _VALUES_PER_BLOCK // max(1, math.prod(shape)))
        parts = []
        for index in range(cycles.start // length, max(cycles.start, cycles.stop - 1) // length + 1):
            address = (index, shape, sampler)
            if purpose not in self._latest or self._latest[purpose][0] != address:
                self._latest[purpose] = address, sampler(self.generator(purpose, index), (length, *shape))
            first = index * length
            parts.append(self._latest[purpose][1][max(0, cycles.start - first) : cycles.stop - first])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
