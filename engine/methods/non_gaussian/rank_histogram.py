"""The rank histogram: a distribution that is made from the members alone (Anderson 2010; Anderson et al. 2024).

The m sorted members part the line into m + 1 bins of equal mass. Each inner bin is uniform. Each outer one is the tail
of a normal curve with the members' standard deviation, cut off at any bound. Tied members are a point mass.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.non_gaussian.normal import normal_probability, normal_quantile
from assimilab.engine.methods.serial import mean_and_variance

_LEAST_INSIDE = 0.01
"""A tail with less of its mass than this inside its bound is made uniform."""


class Histogram(NamedTuple):
    members: Floats
    """In rising order."""
    deviation: float
    least: float
    most: float


@inner_kernel
def _count_below(values: Floats, limit: float) -> int:
    """For some tens of values, counting all is quicker than any sort or search, because it has no branches."""
    count = 0
    for index in range(len(values)):
        count += values[index] < limit
    return count


@kernel
def fit(values: Floats, least: float, most: float) -> Histogram:
    members, placed = np.zeros(len(values)), np.zeros(len(values), np.int64)
    for value in values:
        below = _count_below(values, value)
        members[min(below + placed[below], len(values) - 1)] = value
        placed[below] += 1
    return Histogram(members, math.sqrt(mean_and_variance(values)[1]), least, most)


@inner_kernel
def place_of(histogram: Histogram, value: float) -> float:
    """The distribution function times m + 1, so that a member's place is its rank. A point mass gives its middle."""
    members, count = histogram.members, len(histogram.members)
    below = end = _count_below(members, value)
    while end < count and members[end] == value:
        end += 1
    if end > below:
        first, last = 0 if value <= histogram.least else below + 1, count + 1 if value >= histogram.most else end
        return (first + last) / 2
    if below == 0:
        return _share_of_tail(members[0] - value, members[0] - histogram.least, histogram)
    if below == count:
        return count + 1 - _share_of_tail(value - members[-1], histogram.most - members[-1], histogram)
    return below + (value - members[below - 1]) / (members[below] - members[below - 1])


@inner_kernel
def value_at(histogram: Histogram, place: float) -> float:
    """The inverse of `place_of`."""
    members, count = histogram.members, len(histogram.members)
    if place < 1:
        return max(histogram.least, members[0] - _into_tail(place, members[0] - histogram.least, histogram))
    if place >= count:
        beyond = _into_tail(count + 1 - place, histogram.most - members[-1], histogram)
        return min(histogram.most, members[-1] + beyond)
    below = int(place) if place >= 1 else 1
    return members[below - 1] + (place - below) * (members[below] - members[below - 1])


@inner_kernel
def _tail(room: float, histogram: Histogram) -> tuple[float, float, float]:
    """In the normal curve's units: where the tail begins, its mass beyond the bound, and its mass within."""
    mass = 1 / (len(histogram.members) + 1)
    edge = normal_quantile(mass)
    beyond = normal_probability(edge - room / histogram.deviation)
    return edge, beyond, mass - beyond if mass - beyond >= _LEAST_INSIDE * mass else 0.0


@inner_kernel
def _share_of_tail(distance: float, room: float, histogram: Histogram) -> float:
    """That which lies further out than this distance from the last member, who has so much `room` to the bound."""
    edge, beyond, within = _tail(room, histogram)
    share = (
        (normal_probability(edge - distance / histogram.deviation) - beyond) / within if within else 1 - distance / room
    )
    return max(share, 1e-12)


@inner_kernel
def _into_tail(share: float, room: float, histogram: Histogram) -> float:
    """The inverse of `_share_of_tail`."""
    (edge, beyond, within), share = _tail(room, histogram), max(share, 1e-12)
    return histogram.deviation * (edge - normal_quantile(beyond + share * within)) if within else room * (1 - share)


@kernel
def updated(histogram: Histogram, values: Floats, likelihoods: Floats) -> Floats:
    """Each value moves to where the posterior has the quantile that the prior gave it.

    `likelihoods` are those of the sorted members. A bin keeps its shape, and takes the mean of those at its two ends.
    """
    count = len(likelihoods)
    reached, found = np.zeros(count + 2), np.empty(len(values))
    for each in range(count + 1):
        reached[each + 1] = reached[each] + (likelihoods[max(each - 1, 0)] + likelihoods[min(each, count - 1)]) / 2
    for member, value in enumerate(values):
        wanted = place_of(histogram, value) / (count + 1) * reached[-1]
        low = _count_below(reached[1:-1], wanted)
        found[member] = value_at(histogram, low + (wanted - reached[low]) / (reached[low + 1] - reached[low]))
    return found
