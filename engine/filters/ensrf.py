"""The serial ensemble square-root filter (Whitaker and Hamill 2002), which is also the serial EAKF."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, inner_kernel, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, prefetch, splat
from assimilab.engine.filters.arrays import Batch, locate
from assimilab.engine.filters.localization import Neighbours

_AHEAD = 20
_CACHED_VALUES = 2**14  # Anomalies that fit comfortably in a processor's second cache.


@kernel
def ensrf(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    observed, (blocks, members, _) = np.empty(anomalies.shape[1]), anomalies.shape
    width = max(1, _CACHED_VALUES // (members * LANES))
    if blocks <= 4 * width or len(batch.order) == 1:
        _take_in_turn(mean, anomalies, batch, near, batch.order, observed)
    else:
        _take_in_turn(mean, anomalies, batch, near, _tile_by_tile(batch, near, blocks, width), observed)


@inner_kernel
def _take_in_turn(
    mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours, order: Integers, observed: Floats
) -> None:
    """For each observation in turn, with h its current anomalies, s = h h'/(m-1) and d its current innovation:

    k = taper X h' / ((m-1)(s+r));   mean += k d;   X -= k h / (1 + sqrt(r/(s+r))).
    """
    centre, departure, taper = lanes(mean), lanes(anomalies), lanes(near.patterns)
    members = anomalies.shape[1]
    for turn, observation in enumerate(order):
        _fetch_ahead(near, order, turn)
        if len(batch.stretch):
            _stretch(anomalies, batch, near, observation)
        home, lane = locate(batch, observation)
        innovation = batch.value[observation] - mean[home, 0, lane]
        squares = 0.0
        for member in range(members):
            observed[member] = anomalies[home, member, lane]
            squares += observed[member] * observed[member]
        error = (members - 1) * batch.variance[observation]
        precision = 1 / (squares + error)
        reduction = 1 / (1 + math.sqrt(error * precision))
        for link in range(near.block_span[observation, 0], near.block_span[observation, 1]):
            block, pattern = near.blocks[link, 0], near.blocks[link, 1]
            products = splat(0.0)
            for member in range(members):
                products += departure[block, member] * observed[member]
            gain = taper[pattern, 0] * products * precision
            centre[block, 0] += gain * innovation
            gain *= reduction
            if batch.squared_taper:
                gain *= taper[pattern, 0]
            for member in range(members):
                departure[block, member] -= gain * observed[member]


@inner_kernel
def _stretch(anomalies: Floats, batch: Batch, near: Neighbours, observation: int) -> None:
    departure, stretch = lanes(anomalies), lanes(batch.stretch)
    for link in range(near.block_span[observation, 0], near.block_span[observation, 1]):
        for member in range(departure.shape[1]):
            departure[near.blocks[link, 0], member] *= stretch[link, 0]


@inner_kernel
def _fetch_ahead(near: Neighbours, order: Integers, turn: int) -> None:
    """A random order defeats the processor's own guess of which lists come next."""
    if turn + 2 * _AHEAD < len(order):
        prefetch(near.block_span, 2 * order[turn + 2 * _AHEAD])
        prefetch(near.blocks, 2 * np.int64(near.block_span[order[turn + _AHEAD], 0]))
        prefetch(near.blocks, 2 * np.int64(near.block_span[order[turn + _AHEAD], 1]) - 1)


@kernel
def _tile_by_tile(batch: Batch, near: Neighbours, blocks: int, width: int) -> Integers:
    """An order that gives the same analysis as the batch's, to the bit, but sweeps a large grid tile by tile.

    Observations that share no block commute. So each goes with its own tile, or with the latest tile of an
    earlier observation that it overlaps; within a tile, the given order holds.
    """
    latest, tiles = np.zeros(blocks, dtype=np.uint32), np.empty(len(batch.order), dtype=np.uint32)
    for block in range(blocks):
        latest[block] = block // width
    starts = np.zeros(blocks // width + 2, dtype=np.int64)
    for turn, observation in enumerate(batch.order):
        _fetch_ahead(near, batch.order, turn)
        links = range(near.block_span[observation, 0], near.block_span[observation, 1])
        tile = np.uint32(0)
        for link in links:
            tile = max(tile, latest[near.blocks[link, 0]])
        for link in links:
            latest[near.blocks[link, 0]] = tile
        tiles[turn] = tile
        starts[tile + 1] += 1
    for index in range(1, len(starts)):
        starts[index] += starts[index - 1]
    order = np.empty(len(batch.order), dtype=np.int64)
    for turn, observation in enumerate(batch.order):
        order[starts[tiles[turn]]] = observation
        starts[tiles[turn]] += 1
    return order
