"""The one cycling loop: forecast, inflate, analyse, score. It draws no random number and keeps no state."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import Floats, Integers, driver, inner_kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, copy_all, lanes, zero_blocks
from assimilab.engine.experiment.scores import crps, innovation_variances
from assimilab.engine.filters.arrays import (
    Batch,
    GainForm,
    append_means,
    clip,
    error_and_spread,
    in_order,
    measure_misfits,
    pack,
    split,
    unpack,
)
from assimilab.engine.filters.etkf import mix_members
from assimilab.engine.filters.inflation import (
    Inflation,
    adapt,
    gather_evidence,
    inflate_posterior,
    inflate_prior,
    spend_gradually,
)
from assimilab.engine.filters.localization import Neighbours
from assimilab.engine.impact.quality import Flags, zero_innovations
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.ordering.situation import Situation, Trials

TALLIES, CLIPS = 3, 2
"""Sums over the cycles: the rank correction's two, and the count of values clipped."""


class Setup(NamedTuple):
    """What is the same in every cycle."""

    constants: Floats
    projects: bool
    projection: Floats
    bounds: tuple[float, float, int]
    gain: GainForm
    norm: Floats
    """In blocks: the weights of the scores."""
    near: Neighbours
    inflation: Inflation
    squared_taper: bool
    trials: Trials
    arranging: bool
    """Whether a rule puts the observations in order; if not, they are taken as given."""
    forecasting: bool
    """If not, the ensemble is taken as the background itself."""


class Inputs(NamedTuple):
    """What the cycles are given, and any later ones they look at. What is not called for has an empty last axis."""

    column: Integers  # (observation)
    variance: Floats  # (observation)
    truth: Floats  # (cycle, 1, site)
    observation: Floats  # (cycle, observation); NaN if missing
    order: Integers  # (cycle, turn); -1 to skip a turn
    perturbation: Floats  # (cycle, member, observation)
    additive: Floats  # (cycle, member, site)
    rotation: Floats  # (cycle, member, member)
    impact: Floats  # (cycle, observation)
    rejected: Flags  # (cycle, observation)
    tallies: Floats  # (cycle + 1, TALLIES): each cycle starts from one row, and leaves the next


class Outputs(NamedTuple):
    """What the cycles leave. The last three have no cycles unless ensembles are kept."""

    scores: Floats  # (cycle, score)
    order: Integers  # (cycle, observation): as assimilated, then -1
    background: Floats  # (cycle, member, site)
    analysis: Floats  # (cycle, member, site)
    inflation: Floats  # (cycle, 1, site)


@driver
def run_cycles(
    step: Any,
    analyse: Any,
    survey: Any,
    arrange: Any,
    setup: Setup,
    ensemble: Floats,
    prior_factor: Floats,
    inputs: Inputs,
    outputs: Outputs,
) -> int:
    """Advance `ensemble` (member, site) and `prior_factor` (1, site) in place; return the cycles completed.

    It stops early, at the last finite state, if anything overflows.
    """
    constants, near, inflation, trials = setup.constants, setup.near, setup.inflation, setup.trials
    members, points = ensemble.shape
    footprint = setup.gain.footprint
    blocks = blocks_of(points) * (2 if footprint > 1 else 1)
    forecast, projected = np.empty((members, points)), np.empty((members if setup.projects else 0, points))
    whole, before, anomalies = (
        zero_blocks(blocks, members),
        zero_blocks(blocks, members),
        zero_blocks(blocks, members),
    )
    noise = zero_blocks(blocks if inflation.additive > 0 else 0, members)
    mean_before, mean, truth = zero_blocks(blocks, 1), zero_blocks(blocks, 1), zero_blocks(blocks, 1)
    factor, evidence = zero_blocks(blocks, 1), zero_blocks(blocks, 3)
    squares, misfits = zero_blocks(blocks, 1), np.empty((len(inputs.column), 3))
    stretch, values = zero_blocks(len(near.blocks) if inflation.gradual else 0, 1), np.empty(len(inputs.column))
    surveyed = np.empty(len(trials.shuffles) or len(inputs.column))
    keeping = len(outputs.analysis) > 0
    pack(prior_factor, factor)
    for cycle in range(len(outputs.scores)):
        scores = outputs.scores[cycle]
        copy_all(ensemble, forecast)
        if setup.forecasting:
            step(forecast, constants)
        pack(inputs.truth[cycle], truth)
        pack(forecast, whole)
        append_means(truth, points, footprint)
        append_means(whole, points, footprint)
        split(whole, mean_before, before)
        scores[0], scores[1] = error_and_spread(mean_before, before, truth, setup.norm, points)
        if not scores[0] + scores[1] < OVERFLOW:
            return cycle

        used, missing = _present(inputs.order[cycle], inputs.observation[cycle], outputs.order[cycle])
        order = outputs.order[cycle][:used]
        copy_all(inputs.observation[cycle], values)
        perturbation, tallies = inputs.perturbation[cycle], inputs.tallies[cycle + 1]
        copy_all(inputs.tallies[cycle], tallies)
        batch = Batch(
            inputs.column,
            values,
            inputs.variance,
            order,
            perturbation,
            stretch,
            setup.squared_taper,
            setup.gain,
            tallies,
        )
        copy_all(mean_before, mean)
        copy_all(before, anomalies)
        if inflation.adaptive_variance > 0 or inflation.observed_only or inflation.gradual:
            measure_misfits(mean, anomalies, batch, squares, misfits)
            gather_evidence(misfits, near, evidence)
        if inflation.additive > 0:
            pack(inputs.additive[cycle], noise)
        inflate_prior(anomalies, factor, noise, evidence, inflation)
        append_means(anomalies, points, footprint)
        measure_misfits(mean, anomalies, batch, squares, misfits)
        scores[5], scores[6] = innovation_variances(misfits)
        if inflation.gradual:
            spend_gradually(anomalies, factor, evidence, near, stretch)
        if inputs.rejected.shape[1]:
            zero_innovations(mean, batch, inputs.rejected[cycle])

        if setup.arranging:
            impact, future = inputs.impact[cycle], inputs.observation[cycle + 1 :]
            now = Situation(
                mean, anomalies, batch, near, truth, setup.norm, points, impact, future, constants, trials, surveyed
            )
            survey(step, analyse, now)
            batch = in_order(batch, arrange(now))
            copy_all(batch.order, order)
        analyse(mean, anomalies, batch, near)
        inflate_posterior(anomalies, before, evidence, inflation)
        if inputs.rotation.shape[2]:
            mix_members(anomalies, inputs.rotation[cycle])
        if setup.projects:
            _add_increments(whole, mean_before, before, mean, anomalies)
            unpack(whole, projected)
            tallies[CLIPS] += clip(projected, *setup.bounds)
            step(projected, setup.projection)
            pack(projected, whole)
            split(whole, mean, anomalies)
        scores[2], scores[3] = error_and_spread(mean, anomalies, truth, setup.norm, points)
        if not scores[2] + scores[3] < OVERFLOW:
            return cycle

        scores[4] = crps(mean, anomalies, truth, setup.norm, points)
        scores[7] = _mean_factor(prior_factor[0], evidence, inflation)
        scores[8], scores[9] = used, missing
        if not setup.projects:
            _add_increments(whole, mean_before, before, mean, anomalies)
        unpack(whole, ensemble)
        if keeping:
            copy_all(forecast, outputs.background[cycle])
            copy_all(ensemble, outputs.analysis[cycle])
            copy_all(prior_factor, outputs.inflation[cycle])
        if inflation.adaptive_variance > 0:
            adapt(factor, evidence, inflation)
            unpack(factor, prior_factor)
    return len(outputs.scores)


@inner_kernel
def _present(order: Integers, values: Floats, kept: Integers) -> tuple[int, int]:
    """Write the order without its missing observations into `kept`; count those used and those missing."""
    used = missing = 0
    for observation in order:
        if observation >= 0 and np.isnan(values[observation]):
            missing += 1
        elif observation >= 0:
            kept[used] = observation
            used += 1
    for turn in range(used, len(kept)):
        kept[turn] = -1
    return used, missing


@inner_kernel
def _mean_factor(prior_factor: Floats, evidence: Floats, inflation: Inflation) -> float:
    """The grid mean of the multiplicative inflation that was really applied."""
    total = 0.0
    if inflation.observed_only:
        for point, factor in enumerate(prior_factor):
            total += factor * inflation.posterior if evidence[point // LANES, 0, point % LANES] > 0 else 1.0
        return total / len(prior_factor)
    for factor in prior_factor:
        total += factor
    return total / len(prior_factor) * inflation.posterior


@inner_kernel
def _add_increments(members: Floats, old_mean: Floats, old: Floats, new_mean: Floats, new: Floats) -> None:
    """Adding changes, not rebuilding from mean and anomalies, keeps untouched values the same to the bit."""
    whole, before, after = lanes(members), lanes(old), lanes(new)
    centre_before, centre_after = lanes(old_mean), lanes(new_mean)
    for block in range(len(whole)):
        shift = centre_after[block, 0] - centre_before[block, 0]
        for member in range(whole.shape[1]):
            whole[block, member] += shift + (after[block, member] - before[block, member])
