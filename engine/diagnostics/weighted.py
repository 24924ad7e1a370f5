"""The scores of members that have weights u, which sum to one."""

import math
from typing import Any

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.compiled.lanes import (
    LANES,
    lane_sum,
    lanes,
    multiply_add,
    splat,
    store,
    where_positive,
    zero_blocks,
)
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.weights import DEGENERATE, effective_size, systematic_picks

_MOST_PAIRED = 100
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_NODES, _DEVIATIONS = 256, 6.0


def has_collapsed(effective: Any, members: int) -> Any:
    """Whether weights of this effective size are worth fewer than two members, and far fewer than all."""
    return effective < min(2, 0.6 * members)


@kernel
def weigh(mean: Floats, anomalies: Floats, weights: Floats, weighted_mean: Floats, scaled: Floats) -> None:
    """The weighted mean; and anomalies about it whose usual variance is sum(u x^2) / (1 - sum(u^2)).

    So the scores of equal members serve for these too.
    """
    members, freedom = len(weights), 1 - 1 / effective_size(weights)
    departure, found = lanes(anomalies), lanes(scaled)
    roots, unbiased = np.empty(members), (members - 1) / (freedom if freedom > DEGENERATE else 1.0)
    for member in range(members):
        roots[member] = math.sqrt(weights[member] * unbiased)
    for block in range(len(departure)):
        shift = splat(0.0)
        for member in range(members):
            shift = multiply_add(weights[member], departure[block, member], shift)
        lanes(weighted_mean)[block, 0] = lanes(mean)[block, 0] + shift
        for member in range(members):
            found[block, member] = roots[member] * (departure[block, member] - shift)


@kernel
def weighted_crps(mean: Floats, anomalies: Floats, weights: Floats, truth: Floats, norm: Floats, points: int) -> float:
    """As `crps`. With many members, E|member - member| comes from a fine histogram, to about a part in a thousand."""
    departure, total, scratch = lanes(anomalies), splat(0.0), zero_blocks(1, _NODES + 1)[0]
    places, masses = scratch[0], scratch[1:]
    for block in range(len(norm)):
        own, error, to_truth = departure[block], lanes(mean)[block, 0] - lanes(truth)[block, 0], splat(0.0)
        centre = squares = splat(0.0)
        for member in range(len(weights)):
            weighted = weights[member] * own[member]
            centre, squares = centre + weighted, multiply_add(weighted, own[member], squares)
            to_truth = multiply_add(weights[member], abs(own[member] + error), to_truth)
        if len(weights) > _MOST_PAIRED:
            deviation = math.sqrt(abs(squares - centre * centre))
            between = _half_distance_by_histogram(own, weights, centre, deviation, norm[block, 0], places, masses)
        else:
            between = _half_distance(own, weights)
        total += lanes(norm)[block, 0] * (to_truth - between)
    return lane_sum(total) / points


@inner_kernel
def _half_distance(values: Floats, weights: Floats) -> Floats:
    total = splat(0.0)
    for member in range(len(weights)):
        own = splat(0.0)
        for other in range(member):
            own = multiply_add(weights[other], abs(values[member] - values[other]), own)
        total += weights[member] * own
    return total


@inner_kernel
def _half_distance_by_histogram(
    values: Floats, weights: Floats, centre: Any, deviation: Any, wanted: Floats, places: Floats, masses: Floats
) -> Any:
    """The integral of F (1 - F), where each member's weight is put on the nearest node. It leaves `masses` zero."""
    width, scored = 2 * _DEVIATIONS / _NODES * deviation + 1e-300, LANES
    while scored and wanted[scored - 1] == 0:
        scored -= 1
    nodes_a_unit = 1 / width
    for member in range(len(weights)):
        place = multiply_add(values[member] - centre, nodes_a_unit, splat(_NODES / 2))
        store(places, 0, where_positive(place, where_positive(_NODES - 1 - place, place, _NODES - 1), 0.0))
        for lane in range(scored):
            masses[np.uint32(np.int32(places[lane])), lane] += weights[member]
    below = total = splat(0.0)
    for node in range(_NODES):
        below += lanes(masses)[node]
        total += below * (1 - below)
        lanes(masses)[node] = splat(0.0)
    return total * width


def equally_weighted(ensembles: Floats, weights: Floats) -> Floats:
    """For ensembles (cycle, member, value): members of equal weight that show the same distributions.

    The copies of one member are dealt out among the others, so that the first few members are a fair sample too.
    """
    dealt = np.argsort(np.arange(weights.shape[1]) * _GOLDEN_RATIO % 1).argsort()
    picks = (systematic_picks(each.copy(), 0.5)[dealt] for each in weights)
    return np.array([own[each] for own, each in zip(ensembles, picks, strict=True)])
