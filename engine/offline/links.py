"""The taper between observations and points anywhere, a run of points at a time: never a table of all by all."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, lanes, zero_blocks
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods.blocks import in_blocks
from assimilab.engine.methods.localization import Neighbours, Taper, spans_of
from assimilab.engine.offline.metric import Metric

RUN = 1024
_LINKS_AT_ONCE, _LINKS_IN_CACHE = 2**17, 2**11
_SAMPLE = 256


class Links(NamedTuple):
    """Between a run of points, in blocks of eight, and the observations near them. They are sorted by block."""

    points: slice
    nearby: Integers
    block: Integers
    observation: Integers
    """Counted among those `nearby`."""
    weights: Floats
    """(link, 1, 8)."""

    def neighbours(self, fields: int = 1) -> Neighbours:
        """Listed by block only, for a state in which each block has so many fields."""
        spans = spans_of(self.block, blocks_of(self.points.stop - self.points.start))
        listed = np.column_stack([self.observation, np.arange(len(self.block))]).astype(np.uint32)
        return Neighbours(self.weights, spans[:0], listed[:0], np.repeat(spans, fields, axis=0), listed)


class Linker:
    def __init__(self, space: Metric, centres: Floats, taper: Taper) -> None:
        from scipy.spatial import KDTree

        self._space, self._taper, self._reach = space, taper, space.chord(taper.reach)
        self.vectors = space.embed(centres)
        self._tree = KDTree(self.vectors)

    def pairs(self, vectors: Floats) -> int:
        """About how many there are within reach."""
        sample = vectors[:: max(1, len(vectors) // _SAMPLE)]
        return int(len(vectors) * self._tree.query_ball_point(sample, self._reach, return_length=True).mean())

    def near(self, vectors: Floats) -> Integers:
        """All observations that may reach any of these points, in their own order."""
        return np.unique(np.concatenate([self._nearby(vectors[start:end]) for start, end in runs(len(vectors))]))

    def _nearby(self, vectors: Floats, among: Integers | None = None) -> Integers:
        middle = np.einsum("ij->j", vectors) / len(vectors)
        apart = vectors - middle
        radius = (1 + 1e-9) * (self._reach + math.sqrt(np.einsum("ij,ij->i", apart, apart).max()))
        if among is None:
            return np.array(self._tree.query_ball_point(middle, radius, return_sorted=True), dtype=np.int64)
        away = self.vectors[among] - middle
        return among[np.einsum("ij,ij->i", away, away) <= radius**2]

    def links(self, vectors: Floats, start: int, end: int, among: Integers | None = None) -> Iterator[Links]:
        """For the points from `start` up to `end`, which should lie together. Only those `among` may be near."""
        own = vectors[start:end]
        nearby = self._nearby(own, among)
        blocks = blocks_of(len(own))
        if blocks > 1 and blocks * len(nearby) > _LINKS_AT_ONCE:
            half = start + blocks // 2 * LANES
            yield from self.links(vectors, start, half, nearby)
            yield from self.links(vectors, half, end, nearby)
            return
        padded = np.pad(own, ((0, -len(own) % LANES), (0, 0)), mode="edge")
        block, observation, chords = _within(in_blocks(padded.T), self.vectors[nearby], self._reach)
        for some in (chords[first : first + _LINKS_IN_CACHE] for first in range(0, len(chords), _LINKS_IN_CACHE)):
            some[...] = self._taper(self._space.distance(some))
        yield Links(slice(start, start + len(own)), nearby, block, observation, chords)


def runs(count: int, longest: int = RUN) -> list[tuple[int, int]]:
    """Starts and ends, in whole blocks. A block's analysis does not depend on the others of its run."""
    step = max(LANES, longest // LANES * LANES)
    return [(start, min(count, start + step)) for start in range(0, count, step)]


@kernel
def _within(points: Floats, centres: Floats, reach: float) -> tuple[Integers, Integers, Floats]:
    """Each block of points (block, 3, 8) and centre that are within reach at all, and their straight distances."""
    most = len(points) * len(centres)
    block, centre, chords = np.empty(most, np.int64), np.empty(most, np.int64), np.empty((most, 1, LANES))
    squares, count, here = zero_blocks(1, 1), 0, lanes(points)
    for index in range(len(points)):
        for other in range(len(centres)):
            x = here[index, 0] - centres[other, 0]
            y = here[index, 1] - centres[other, 1]
            z = here[index, 2] - centres[other, 2]
            lanes(squares)[0, 0] = x * x + y * y + z * z
            least = math.inf
            for lane in range(LANES):
                least = min(least, squares[0, 0, lane])
            if least <= reach * reach:
                block[count], centre[count] = index, other
                lanes(chords)[count, 0] = math.sqrt(lanes(squares)[0, 0])
                count += 1
    return block[:count], centre[:count], chords[:count]
