"""The one cycling loop: forecast, inflate, analyse, score. It draws no random number and keeps no state."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import compiled_apart, driver, inner_kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, copy_all, lanes, zero_blocks
from assimilab.engine.core.types import Flags, Floats, Integers
from assimilab.engine.diagnostics.quality import zero_innovations
from assimilab.engine.diagnostics.scores import (
    BACKGROUND_RMSE,
    BACKGROUND_SPREAD,
    CRPS,
    EXPECTED_INNOVATION_VARIANCE,
    INNOVATION_VARIANCE,
    MEAN_INFLATION,
    MISSING,
    RMSE,
    SPREAD,
    USED,
    ByVariable,
    crps,
    innovation_variances,
    score_variables,
)
from assimilab.engine.diagnostics.weighted import weigh, weighted_crps
from assimilab.engine.methods.blocks import (
    Observations,
    error_and_spread,
    has_failed,
    in_order,
    measure_misfits,
    pack,
    split,
    unpack,
)
from assimilab.engine.methods.estimation import Estimation
from assimilab.engine.methods.inflation import (
    Inflation,
    adapt,
    gather_evidence,
    inflate_posterior,
    inflate_prior,
    spend_gradually,
)
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.methods.method import AGE, Layout, Now, parts_of_memory, slot
from assimilab.engine.methods.ordering.situation import Situation, Trials
from assimilab.engine.methods.prediction import Predictor, append_predictions, operator_failed
from assimilab.engine.methods.widening import Widening, widen_after, widen_before
from assimilab.engine.models.base import OVERFLOW
from assimilab.engine.models.dynamics import Dynamics, clip_analysis, forecast_cycle


class Fixed(NamedTuple):
    """What is the same in every cycle."""

    dynamics: Dynamics
    projects: bool
    projection: Floats
    predictor: Predictor
    estimation: Estimation
    by_variable: ByVariable
    norm: Floats
    """In blocks: the weights of the scores."""
    localization: Neighbours
    inflation: Inflation
    filter_parameters: Floats
    inflation_parameters: Floats
    is_confined: bool
    """Whether the filter surely changes only what an observation's taper reaches."""
    trials: Trials
    forecasting: bool
    """If not, the ensemble is taken as the background itself."""
    layout: Layout
    seed: int


class Inputs(NamedTuple):
    """What the cycles are given, and any later ones they look at. What is not called for has an empty last axis."""

    first_cycle: int
    column: Integers  # (observation)
    variance: Floats  # (observation)
    truth: Floats  # (cycle, 1, site)
    observation: Floats  # (cycle, observation); NaN if missing
    order: Integers  # (cycle, turn); -1 to skip a turn
    perturbation: Floats  # (cycle, member, observation)
    noise: Floats  # (cycle, time step, member, site): the model's own
    additive: Floats  # (cycle, member, site)
    rotation: Floats  # (cycle, member, member)
    impact: Floats  # (cycle, observation)
    rejected: Flags  # (cycle, observation)
    memory: Floats  # (row, value): the filter's. Each cycle starts from one row, and leaves the next, round and round


class Outputs(NamedTuple):
    """What the cycles leave. The ensembles and the inflation have no cycles unless they are kept."""

    scores: Floats  # (cycle, score)
    by_variable: Floats  # (cycle, variable, score)
    clips: Integers  # (cycle): the values that were put back within the model's bounds
    order: Integers  # (cycle, observation): as assimilated, then -1
    background: Floats  # (cycle, member, site)
    analysis: Floats  # (cycle, member, site)
    inflation: Floats  # (cycle, 1, site)
    notes: Floats  # (cycle, note)
    weights: Floats  # (cycle, 2, member): before and after the analysis, if a method has any and they are kept
    smoothed: Floats  # (cycle, member, site): a smoother's last word on the start of its window
    trail: Floats  # (cycle, value)


@driver
def run_cycles(
    step: Any,
    analyse: Any,
    inflate: Any,
    survey: Any,
    arrange: Any,
    propagate: Any,
    update: Any,
    linearize: Any,
    fixed: Fixed,
    ensemble: Floats,
    prior_factor: Floats,
    inputs: Inputs,
    outputs: Outputs,
    arranging: bool,
    extras: bool | None,
) -> int:
    """Advance `ensemble` (member, site) and `prior_factor` (1, site) in place; return the cycles completed.

    It stops early, at the last finite state, if anything overflows. Unless it is `arranging` them by a rule, it takes
    the observations as they are given. If `extras` is None, the steps that `needs_extras` lists are not even compiled.
    `propagate` and `update` are the two stages of a `Method`, and None for a filter.
    """
    dynamics, localization, inflation, trials = fixed.dynamics, fixed.localization, fixed.inflation, fixed.trials
    predictor, layout, (members, points) = fixed.predictor, fixed.layout, ensemble.shape
    blocks = blocks_of(points) + (blocks_of(len(inputs.column)) if predictor.appends else 0)
    constrains = fixed.projects or dynamics.bounds.shape[1] > 0
    forecast, projected = np.empty((members, points)), np.empty((members if constrains else 0, points))
    whole, before, anomalies = (
        zero_blocks(blocks, members),
        zero_blocks(blocks, members),
        zero_blocks(blocks, members),
    )
    noise = zero_blocks(blocks if inflation.additive > 0 else 0, members)
    mean_before, mean, truth = zero_blocks(blocks, 1), zero_blocks(blocks, 1), zero_blocks(blocks, 1)
    factor, evidence = zero_blocks(blocks, 1), zero_blocks(blocks, 3)
    squares, misfits = zero_blocks(blocks, 1), np.empty((len(inputs.column), 3))
    gradual, values = zero_blocks(len(localization.blocks) if inflation.gradual else 0, 1), np.empty(len(inputs.column))
    keeping, nothing, of_state = len(outputs.analysis) > 0, zero_blocks(0, 1), before[: blocks_of(points)]
    scored_mean, scored, scored_mean_before, scored_before = mean, anomalies, mean_before, before
    if update is not None and layout.weights:
        scored_mean, scored = scored_mean_before, scored_before = zero_blocks(blocks, 1), zero_blocks(blocks, members)
    pack(prior_factor, factor)
    for cycle in range(len(outputs.scores)):
        scores, number = outputs.scores[cycle], inputs.first_cycle + cycle
        used, missing = _present(inputs.order[cycle], inputs.observation[cycle], outputs.order[cycle])
        order, readings = outputs.order[cycle][:used], inputs.observation[cycle]
        copy_all(readings, values)
        perturbation, memory = inputs.perturbation[cycle], inputs.memory[(cycle + 1) % len(inputs.memory)]
        copy_all(inputs.memory[cycle % len(inputs.memory)], memory)
        observations = Observations(
            inputs.column, values, inputs.variance, order, perturbation, gradual, number, nothing, fixed.seed, of_state
        )
        if extras is not None:
            widening = Widening(inflation, fixed.estimation, factor, noise, evidence, inputs.rotation[cycle])

        copy_all(ensemble, forecast)
        if update is not None:
            notes, weights, past, own = parts_of_memory(memory, layout, members, points)
            now = Now(
                ensemble=forecast,
                noise=inputs.noise[cycle],
                mean=mean,
                anomalies=anomalies,
                observations=observations,
                readings=readings,
                localization=localization,
                is_local=layout.is_local,
                parameters=fixed.filter_parameters,
                age=int(notes[AGE]),
                notes=notes,
                weights=weights,
                past=past,
                memory=own,
                trail=outputs.trail[cycle],
                dynamics=dynamics,
                has_derivative=layout.has_derivative,
                predictor=predictor,
                widening=widening,
            )
            if layout.lag:
                copy_all(ensemble, slot(past, number - 1))
            propagate(step, linearize, now)
        elif extras is not None and fixed.forecasting:
            forecast_cycle(step, forecast, dynamics, number - 1, inputs.noise[cycle])
        elif fixed.forecasting:
            step(forecast, dynamics.constants)
        pack(inputs.truth[cycle], truth)
        pack(forecast, whole)
        split(whole, mean_before, before)
        if update is not None and layout.weights:
            weigh(mean_before, before, weights, scored_mean, scored)
            if keeping:
                copy_all(weights, outputs.weights[cycle, 0])
        scores[BACKGROUND_RMSE], scores[BACKGROUND_SPREAD] = error_and_spread(
            scored_mean_before, scored_before, truth, fixed.norm, points
        )
        if not scores[BACKGROUND_RMSE] + scores[BACKGROUND_SPREAD] < OVERFLOW:
            return cycle

        copy_all(mean_before, mean)
        copy_all(before, anomalies)
        if inflation.adaptive_variance > 0 or inflation.observed_only or inflation.gradual:
            if extras is not None and not append_predictions(
                predictor, mean, anomalies, points, readings, observations
            ):
                return cycle
            measure_misfits(mean, anomalies, observations, squares, misfits)
            gather_evidence(misfits, localization, evidence)
        if inflation.additive > 0:
            pack(inputs.additive[cycle], noise)
        if extras is None:
            inflate_prior(anomalies, factor, noise, evidence, inflation)
        else:
            widen_before(anomalies, widening)
            if inflation.is_own:
                if not append_predictions(predictor, mean, anomalies, points, readings, observations):
                    return cycle
                inflate(mean, anomalies, observations, localization, fixed.inflation_parameters, memory[:0])
                if has_failed(mean):
                    return cycle
            if arranging:  # Some rules ask what perfect instruments would read.
                append_predictions(predictor, truth, zero_blocks(blocks, 1), points, readings, observations)
            if not append_predictions(predictor, mean, anomalies, points, readings, observations):
                return cycle
        if update is not None and layout.weights and predictor.appends:
            weigh(mean, anomalies, weights, scored_mean, scored)
        measure_misfits(scored_mean, scored, observations, squares, misfits)
        scores[INNOVATION_VARIANCE], scores[EXPECTED_INNOVATION_VARIANCE] = innovation_variances(misfits)
        if extras is not None and inflation.gradual:
            spend_gradually(anomalies, factor, evidence, localization, gradual)
        if extras is not None and inputs.rejected.shape[1]:
            zero_innovations(mean, observations, inputs.rejected[cycle])

        if arrange is not None and arranging:
            surveyed = np.empty(len(trials.shuffles) or len(inputs.column))
            situation = Situation(
                mean=mean,
                anomalies=anomalies,
                observations=observations,
                localization=localization,
                parameters=fixed.filter_parameters,
                memory=memory,
                is_confined=fixed.is_confined,
                truth=truth,
                norm=fixed.norm,
                points=points,
                impact=inputs.impact[cycle],
                future=inputs.observation[cycle + 1 :],
                dynamics=dynamics,
                predictor=predictor,
                trials=trials,
                surveyed=surveyed,
            )
            survey(step, analyse, situation)
            observations = in_order(observations, arrange(situation))
            if has_failed(mean):
                return cycle
            copy_all(observations.order, order)
        if update is None:
            analyse(mean, anomalies, observations, localization, fixed.filter_parameters, memory)
        else:
            update(step, linearize, now)
            notes[AGE] += 1
            if operator_failed(predictor):
                return cycle
        if has_failed(mean):
            return cycle
        if extras is None:
            inflate_posterior(anomalies, before, evidence, inflation)
        else:
            widen_after(anomalies, before, widening)
        if extras is not None and constrains:
            _add_increments(whole, mean_before, before, mean, anomalies)
            unpack(whole, projected)
            outputs.clips[cycle] = clip_analysis(projected, dynamics.bounds, forecast)
            if fixed.projects:
                step(projected, fixed.projection)
            pack(projected, whole)
            split(whole, mean, anomalies)

        if update is not None and layout.weights:
            weigh(mean, anomalies, weights, scored_mean, scored)
            scores[CRPS] = weighted_crps(mean, anomalies, weights, truth, fixed.norm, points)
            if keeping:
                copy_all(weights, outputs.weights[cycle, 1])
        else:
            scores[CRPS] = crps(mean, anomalies, truth, fixed.norm, points)
        scores[RMSE], scores[SPREAD] = error_and_spread(scored_mean, scored, truth, fixed.norm, points)
        if not scores[RMSE] + scores[SPREAD] < OVERFLOW:
            return cycle
        scores[MEAN_INFLATION] = _mean_factor(prior_factor[0], evidence, inflation)
        scores[USED], scores[MISSING] = used, missing
        if extras is not None:
            score_variables(scored_mean, scored, truth, fixed.by_variable, outputs.by_variable[cycle])
            copy_all(memory[: outputs.notes.shape[1]], outputs.notes[cycle])
        if update is not None and layout.lag:
            copy_all(slot(past, number), outputs.smoothed[cycle])
        if not constrains:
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


run_plain_cycles = compiled_apart(run_cycles, "run_plain_cycles")
"""For `extras` of None. It compiles in half the time, which a first picture has to wait for."""
run_method_cycles = compiled_apart(run_cycles, "run_method_cycles")
"""For a `Method`, which has no ordering rule."""


def without_extras(fixed: Fixed, inputs: Inputs, outputs: Outputs) -> tuple[Any, Any, Any]:
    """With None for what `run_plain_cycles` never reads. Every array that it is handed would slow its compiling."""

    def without(whole: Any, *names: str) -> Any:
        return whole._replace(**dict.fromkeys(names))

    return (
        without(fixed, "projection", "estimation", "by_variable", "trials", "inflation_parameters", "layout"),
        without(inputs, "noise", "rotation", "impact", "rejected"),
        without(outputs, "by_variable", "clips", "notes", "weights", "smoothed", "trail"),
    )


def needs_extras(fixed: Fixed, inputs: Inputs, outputs: Outputs, arranging: bool) -> bool:
    of_the_model = (
        not fixed.dynamics.is_plain,
        fixed.dynamics.bounds.size,
        fixed.projects,
        len(fixed.by_variable.ends),
    )
    of_the_filter = (fixed.predictor.appends, fixed.inflation.is_own, fixed.inflation.gradual, outputs.notes.shape[1])
    return any((*of_the_model, *of_the_filter, arranging, inputs.rejected.shape[1], inputs.rotation.shape[2]))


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
