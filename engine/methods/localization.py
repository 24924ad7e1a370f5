"""Tapers, and the neighbour lists through which a filter learns what is near what."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from assimilab.engine.compiled.lanes import LANES, blocks_of, zero_blocks
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.geometry import Geometry, Pairs
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.own import OwnFunction
from assimilab.engine.core.patches import Patches
from assimilab.engine.core.sphere import Stack
from assimilab.engine.core.types import Floats, Integers

MAX_STORED_PAIRS = 100_000_000
MAX_SITES = 400
"""For the methods that hold a table of every observation by every site."""
UNCLIPPED = "rcf-unclipped"
ENVELOPES = {
    "rcf": "RCF, each factor clipped",
    "rcf-rescaled": "Clipped RCF less its floor",
    "fitted": "Fitted to the envelope",
    UNCLIPPED: "RCF, unclipped",
}
"""The localizations that must first be trained. UNCLIPPED is the one that Gasperoni and Wang (2015) define."""
_SAMPLES_OF_REACH = 4097
_HALF_WIDTH = math.sqrt(10 / 3)  # Gaspari-Cohn's c, for the curvature at zero of a Gaussian with sigma 1.
_PAIRS_AT_ONCE = 2**17


def _gaspari_cohn(sigmas: Floats) -> Floats:
    """Gaspari and Cohn (1999), equation 4.10, with z = distance / c."""
    z = sigmas / _HALF_WIDTH
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    # The factored form of the outer piece cannot round below zero. A fourth power would call the slow pow.
    far = np.square((2 - z) ** 2) * (z**2 + 2 * z - 1 / 2) / (12 * np.maximum(z, 1))
    return np.where(z <= 1, near, far)


_SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda sigmas: np.exp(-(sigmas**2) / 2),
    "gaspari-cohn": _gaspari_cohn,
    "step": np.ones_like,
    "none": np.ones_like,
}


@dataclass(frozen=True)
class Taper:
    """A weight that falls with distance; `scale` is always the Gaussian-equivalent sigma."""

    kind: str
    scale: float

    @property
    def reach(self) -> float:
        """The distance from which the weight is zero."""
        return math.inf if self.kind == "none" else 2 * _HALF_WIDTH * self.scale

    def __call__(self, distance: Floats) -> Floats:
        return np.where(distance < self.reach, _SHAPES[self.kind](distance / self.scale), 0.0)

    def uncut(self, distance: Floats) -> Floats:
        """For a patch, which ends the Gaussian by itself."""
        return _SHAPES[self.kind](distance / self.scale) if self.kind == "gaussian" else self(distance)


class OwnTaper(OwnFunction):
    role, key, arguments = "taper", "localization.taper", ("distance", "scale")


@dataclass(frozen=True)
class _UsersTaper(Taper):
    """Nothing cuts it off. It reaches as far as its weights are above zero."""

    kind: OwnTaper
    keywords: dict[str, Any]
    sample: Floats
    """Distances that occur in the domain, with about the greatest."""

    @lazy
    def reach(self) -> float:
        distances = np.union1d(self.sample, np.linspace(0, self.sample.max(), _SAMPLES_OF_REACH))
        reached = np.flatnonzero(self(distances))
        if not len(reached):
            raise self.kind.fault(self._when, "all its weights are zero, so no observation would count")
        return float(distances[reached[-1] + 1]) if reached[-1] + 1 < len(distances) else math.inf

    def __call__(self, distance: Floats) -> Floats:
        flat = np.array(distance, dtype=float).ravel()
        try:
            with np.errstate(all="ignore"):
                answer = self.kind.function(flat, self.scale, **self.keywords)
        except Exception as error:
            raise self.kind.raised(f"{self._when}, given an array of distances", error) from error
        weights = self.kind.checked_answer(self._when, answer, flat.shape, "a weight for each distance")
        if (weights < 0).any():
            raise self.kind.fault(self._when, f"it returned the weight {weights.min():.3g}, and none may be negative")
        return weights.astype(float).reshape(np.shape(distance))

    @property
    def _when(self) -> str:
        return f"before its first cycle, with the scale {self.scale:g}"


def taper_of(kind: str, scale: float, settings: Mapping[str, Any], distances: Callable[[], Floats]) -> Taper:
    """For a value of `localization.taper`. A user's own is first tried on some `distances` across the domain."""
    if isinstance(kind, OwnTaper):
        return _UsersTaper(kind, scale, kind.keywords_in(settings), np.ravel(distances()))
    return Taper(kind, scale)


class Neighbours(NamedTuple):
    """The weights between observations and blocks of eight grid points, listed both ways round.

    Observation l reaches `block, pattern = blocks[k]` for k in `range(*block_span[l])`, with the weights
    `patterns[pattern, 0]`. Likewise block b is reached by `observation, pattern = observations[k]` for k in
    `range(*observation_span[b])`. Memory is linear in the grid, and a regular grid has few patterns.
    """

    patterns: Floats
    block_span: NDArray[np.uint32]
    blocks: NDArray[np.uint32]
    observation_span: NDArray[np.uint32]
    observations: NDArray[np.uint32]
    turns: NDArray[np.uint32] = np.empty((0, 1), dtype=np.uint32)
    """An order of the blocks in which those that share a list come together; none if their own order does."""


def tapered_neighbours(geometry: Geometry, centres: Floats, taper: Taper) -> Neighbours:
    """The taper's weights around observations at `centres`."""
    if isinstance(geometry, Patches):
        flat = weighted_neighbours(geometry, centres, math.inf, lambda pairs: taper.uncut(pairs.distance))
        blocks, depths = blocks_of(geometry.dry.size), np.abs(centres[:, 2] - np.array(geometry.field_layers)[:, None])
        return layered(flat._replace(observation_span=flat.observation_span[:blocks]), depths <= geometry.vertically)
    if taper.kind == "none":
        return everywhere(len(centres), blocks_of(geometry.size))
    if isinstance(geometry, Stack):
        return tabulated_neighbours(taper(geometry.column_distances(centres)), geometry.grid.size, geometry.fields)
    return weighted_neighbours(geometry, centres, taper.reach, lambda pairs: taper(pairs.distance))


def weighted_neighbours(
    geometry: Geometry, centres: Floats, reach: float, weigh: Callable[[Pairs], Floats]
) -> Neighbours:
    """Any weights, given by `weigh`, for the pairs nearer than `reach`."""
    blocks, width = blocks_of(geometry.size), geometry.most_within(reach)
    check_stored_pairs(len(centres) * width)
    known: dict[bytes, int] = {}
    links = [np.empty((0, 3), dtype=np.uint32)]
    at_once = max(1, _PAIRS_AT_ONCE // width)
    for first in range(0, len(centres), at_once):
        pairs = geometry.pairs_within(centres[first : first + at_once], reach)
        pairs = pairs._replace(centre=pairs.centre + first)
        addresses, link = np.unique(pairs.centre * blocks + pairs.point // LANES, return_inverse=True)
        weights = np.zeros((len(addresses), LANES))
        weights[link, pairs.point % LANES] = weigh(pairs)
        rows = weights.view(f"V{8 * LANES}").ravel().tolist()
        pattern = [known.setdefault(row, len(known)) for row in rows]
        links.append(np.column_stack([*np.divmod(addresses, blocks), pattern]).astype(np.uint32))
    observation, block, patterns = np.concatenate(links).T
    table = zero_blocks(len(known), 1)
    table.flat[:] = np.frombuffer(b"".join(known))
    by_block = np.argsort(block, kind="stable")
    return Neighbours(
        table,
        spans_of(observation, len(centres)),
        np.column_stack([block, patterns]),
        spans_of(block, blocks),
        np.column_stack([observation[by_block], patterns[by_block]]),
    )


def from_links(observation: Integers, block: Integers, weights: Floats, observations: int, blocks: int) -> Neighbours:
    """From links in any order, each with its own weights (link, 1, 8)."""

    def listed(owners: Integers, targets: Integers, count: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        order = np.argsort(owners, kind="stable")
        return spans_of(owners, count), np.column_stack([targets[order], order]).astype(np.uint32)

    return Neighbours(
        np.ascontiguousarray(weights), *listed(observation, block, observations), *listed(block, observation, blocks)
    )


def tabulated_neighbours(weights: Floats, shared: int = 0, fields: int = 1) -> Neighbours:
    """From a table (observation, point), whose first `shared` points stand for so many fields that lie end to end."""
    count, period = len(weights), shared // LANES
    blocks = blocks_of(weights.shape[1])
    cells = np.pad(weights, ((0, 0), (0, -weights.shape[1] % LANES))).reshape(count, blocks, LANES).swapaxes(0, 1)
    block, observation = np.nonzero(cells.any(axis=2))
    table = zero_blocks(len(block), 1)
    table[:, 0] = cells[block, observation]
    stands_for = np.concatenate([np.tile(np.arange(period), fields), np.arange(period, blocks)])
    patterns = np.full((count, blocks), -1, dtype=np.int32)
    patterns[observation, block] = np.arange(len(block))
    patterns = patterns[:, stands_for]
    owner, reached = np.nonzero(patterns >= 0)
    return Neighbours(
        table,
        spans_of(owner, count),
        np.column_stack([reached, patterns[owner, reached]]).astype(np.uint32),
        spans_of(block, blocks)[stands_for],
        np.column_stack([observation, np.arange(len(block))]).astype(np.uint32),
        _together(stands_for),
    )


def layered(flat: Neighbours, sees: NDArray[np.bool_]) -> Neighbours:
    """Those of one field, for several that lie end to end; `sees` (field, observation) says which reach each field.

    Where two fields of a block see the same observations, they share one list.
    """
    blocks, fields = len(flat.observation_span), len(sees)
    lengths, counts = (np.diff(each)[:, 0].astype(np.int64) for each in (flat.observation_span, flat.block_span))
    block, owner = np.repeat(np.arange(blocks), lengths), np.repeat(np.arange(len(counts)), counts)
    listed, reached = flat.observations[_ranges(flat.observation_span)], flat.blocks[_ranges(flat.block_span)]
    seen, source = sees[:, listed[:, 0]], np.tile(np.arange(fields)[:, None], blocks)
    for field in range(fields):
        for earlier in range(field)[::-1]:
            source[field, np.bincount(block[seen[field] != seen[earlier]], minlength=blocks) == 0] = earlier
    own = [np.flatnonzero(seen[field] & (source[field, block] == field)) for field in range(fields)]
    stands_for = (source * blocks + np.arange(blocks)).ravel()
    spans = spans_of(np.concatenate([field * blocks + block[each] for field, each in enumerate(own)]), fields * blocks)
    link, depth = np.nonzero(sees.T[owner])
    reached = reached[link]
    reached[:, 0] += (depth * blocks).astype(np.uint32)
    by_observation = spans_of(owner[link], len(counts))
    return Neighbours(
        flat.patterns, by_observation, reached, spans[stands_for], listed[np.concatenate(own)], _together(stands_for)
    )


def _ranges(spans: NDArray[np.uint32]) -> Integers:
    """All the indices of these spans, end to end."""
    first, last = spans.astype(np.int64).T
    return np.repeat(last - np.cumsum(last - first), last - first) + np.arange(np.sum(last - first))


def _together(stands_for: Integers) -> NDArray[np.uint32]:
    return np.argsort(stands_for, kind="stable").astype(np.uint32)[:, None].copy()


def links_of(localization: Neighbours) -> tuple[Integers, Integers, Integers]:
    """The observation, the block and the pattern of each link."""
    spans = localization.block_span
    block, pattern = localization.blocks[_ranges(spans)].T
    return np.repeat(np.arange(len(spans)), np.diff(spans)[:, 0].astype(np.int64)), block, pattern


def weights_table(localization: Neighbours) -> Floats:
    """The weights as (observation, value), with the padding of the last block."""
    spans, (owner, block, pattern) = localization.block_span, links_of(localization)
    table = np.zeros((len(spans), len(localization.observation_span), LANES))
    table[owner, block] = localization.patterns[pattern, 0]
    return table.reshape(len(spans), table.shape[1] * LANES)


def check_stored_pairs(pairs: int) -> None:
    if pairs > MAX_STORED_PAIRS:
        raise InputError(
            f"localization.scale links {pairs:,} pairs of observation and site; the limit is {MAX_STORED_PAIRS:,}."
        )


def spans_of(owners: Integers, count: int) -> NDArray[np.uint32]:
    lengths = np.bincount(owners, minlength=count)
    ends = np.cumsum(lengths)
    return np.column_stack([ends - lengths, ends]).astype(np.uint32)


def everywhere(observations: int, blocks: int) -> Neighbours:
    """Weight one between all: every observation shares one list, and so does every block."""

    def shared(owners: int, targets: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        links = np.zeros((targets, 2), dtype=np.uint32)
        links[:, 0] = np.arange(targets)
        return np.tile(np.array([0, targets], dtype=np.uint32), (owners, 1)), links

    ones = zero_blocks(1, 1)
    ones += 1
    return Neighbours(ones, *shared(observations, blocks), *shared(blocks, observations))
