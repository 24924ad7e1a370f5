"""Tapers against their formulas, and neighbour lists against dense weights."""

import numpy as np
import pytest
import twins
from hypothesis import example, given, settings
from hypothesis import strategies as st
from kernel_calls import ring_neighbours
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import Experiment
from assimilab.engine.core.geometry import Ring
from assimilab.engine.methods.localization import Taper

TAPERS = ["gaussian", "gaspari-cohn", "step", "none"]


def dense(patterns, spans, links, others):
    """(owner, other, lane), adding up any link that is listed twice."""
    weights = np.zeros((len(spans), others, 8))
    for owner, (first, last) in enumerate(spans):
        np.add.at(weights[owner], links[first:last, 0], patterns[links[first:last, 1], 0])
    return weights


@pytest.mark.parametrize("kind", TAPERS)
@pytest.mark.parametrize("scale", [0.01, 1.7, 5, 1e6])
def test_tapers_follow_their_formulas(kind, scale):
    distance = np.linspace(0, 5 * scale, 1001)
    found = Taper(kind, scale)(distance)
    assert_allclose(found, twins.taper(kind, scale, distance), atol=1e-13)
    assert found.min() >= 0


@pytest.mark.parametrize("kind", TAPERS[:3])
def test_tapers_end_at_3_65_sigma(kind):
    inside, outside = Taper(kind, 2)(np.array([7.30, 7.31]))
    assert inside > 0 == outside


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    size=st.integers(4, 70),
    kind=st.sampled_from(TAPERS),
    scale=st.sampled_from([0.01, 0.3, 1, 2.5, 5.48, 11, 1e6]),
    halves=st.lists(st.integers(0, 139), max_size=12),
)
@example(size=40, kind="gaussian", scale=5.48, halves=[0, 78, 79])
@example(size=700, kind="gaspari-cohn", scale=80, halves=list(range(0, 1400, 3)))  # Built in several parts.
def test_both_neighbour_lists_hold_the_dense_weights(size, kind, scale, halves):
    centres = np.array(halves) / 2 % size
    near, expected = ring_neighbours(size, centres, kind, scale), twins.ring_weights(kind, scale, centres, size)
    blocks = len(near.observation_span)
    by_observation = dense(near.patterns, near.block_span, near.blocks, blocks)
    by_block = dense(near.patterns, near.observation_span, near.observations, len(centres))
    assert_allclose(by_observation.reshape(len(centres), 8 * blocks)[:, :size], expected, atol=1e-13)
    assert_array_equal(by_block.swapaxes(0, 1), by_observation)


def test_neighbour_lists_grow_linearly():
    small, large = (sum(part.nbytes for part in ring_neighbours(size, range(size))) for size in (400, 4000))
    assert large <= 10 * small


def test_offsets_are_signed_across_the_seam():
    assert Ring(5).offsets(np.array([0.0, 4.0])).tolist() == [[0, 1, 2, -2, -1], [1, 2, -2, -1, 0]]
    assert Ring(5).downstream(np.array([4.0]), 1.5) == [0.5]


def test_pooling_averages_fields_about_their_own_centres():
    points, shape = np.array([0, 2, 4]), np.array([9.0, 5, 1, 0, 0, 2])
    fields = np.array([np.roll(shape, point) for point in points])
    assert_allclose(Ring(6).pool_shifts(fields * [[1], [2], [6]], points), 3 * fields)


@pytest.mark.parametrize(
    ("chosen", "unreached"),
    [
        ({"observations.sites": "0-19", "localization.scale": 2}, range(27, 33)),
        ({"observations.sites": "none"}, range(40)),
        ({"observations.sites": "none", "filter.kind": "etkf"}, range(40)),
        ({"observations.sites": "0", "filter.kind": "etkf"}, []),
    ],
)
def test_unreached_points(chosen, unreached):
    assert Experiment(chosen).setup.unreached_points().tolist() == list(unreached)
