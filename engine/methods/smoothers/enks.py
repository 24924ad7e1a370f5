"""The fixed-lag ensemble Kalman smoother (Evensen and van Leeuwen 2000).

The transform of each analysis is also applied to the ensembles of the cycles before it. Only the newest is inflated,
and all are rotated alike. With a taper the transform is the LETKF's, and the taper is the same for all those times.
"""

from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import driver, kernel
from assimilab.engine.compiled.lanes import blocks_of, copy_all, zero_blocks
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import Observations, join_rows, pack, split, whiten
from assimilab.engine.methods.filter import SMOOTHERS, Filter
from assimilab.engine.methods.letkf import transform_members
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import Method, Now, slot
from assimilab.engine.methods.transforms import mix_members
from assimilab.engine.methods.window import LENGTH, window_length


@kernel
def _smooth(
    mean: Floats,
    anomalies: Floats,
    observations: Observations,
    localization: Neighbours,
    is_local: bool,
    past: Floats,
    depth: int,
    rotation: Floats,
) -> None:
    """The earlier ensembles ride as further blocks, after the present's."""
    present, each = len(mean), blocks_of(past.shape[2])
    means, stacked = zero_blocks(present + depth * each, 1), zero_blocks(present + depth * each, past.shape[1])
    copy_all(mean, means)
    copy_all(anomalies, stacked)
    for back in range(depth):
        pack(slot(past, observations.cycle - 1 - back), stacked[present + back * each :])
    split(stacked[present:], means[present:], stacked[present:])
    if is_local:
        localization = _with_copies(localization, each, depth)
    transform_members(means, stacked, *whiten(mean, anomalies, observations), localization, is_local)
    copy_all(means[:present], mean)
    copy_all(stacked[:present], anomalies)
    if rotation.shape[1]:
        mix_members(stacked[present:], rotation)
    for back in range(depth):
        part = slice(present + back * each, present + (back + 1) * each)
        join_rows(means[part], stacked[part], slot(past, observations.cycle - 1 - back))


@kernel
def _with_copies(localization: Neighbours, each: int, copies: int) -> Neighbours:
    """For so many copies of the first blocks, after all the blocks. Each copy takes its turn with its original."""
    patterns, block_span, blocks, spans, observations, order = localization
    found = np.empty((len(spans) + copies * each, 2), np.uint32)
    turns, turn = np.empty((len(found), 1), np.uint32), 0
    for index in range(len(spans)):
        block = np.int64(order[index, 0]) if len(order) else index
        for copy in range(copies + 1 if block < each else 1):
            own = len(spans) + (copy - 1) * each + block if copy else block
            found[own, 0], found[own, 1], turns[turn, 0] = spans[block, 0], spans[block, 1], own
            turn += 1
    return Neighbours(patterns, block_span, blocks, found, observations, turns)


@driver
def _update(step: Any, linearize: Any, now: Now) -> None:
    depth, rotation = min(now.age + 1, len(now.past)), now.widening.rotation
    _smooth(now.mean, now.anomalies, now.observations, now.localization, now.is_local, now.past, depth, rotation)


FILTER = Filter(
    "enks",
    "Fixed-lag smoother (EnKS)",
    "EnKS",
    method=Method(_update, lag=window_length),
    settings=LENGTH,
    has_ensemble_gain=False,
    summary="Each observation also corrects the members of the last few cycles.",
    family=SMOOTHERS,
)
