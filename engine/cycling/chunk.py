"""One call of the loop: some cycles on from a state, or a past cycle over again."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from assimilab.engine.compiled.kernel import call_with_stages, compile_driver, is_compiled
from assimilab.engine.core.streams import Sampler, centred_normal, shuffles
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.cycling.lookahead import run_looking_ahead
from assimilab.engine.cycling.loop import (
    Fixed,
    Inputs,
    Outputs,
    needs_extras,
    run_cycles,
    run_method_cycles,
    run_plain_cycles,
    without_extras,
)
from assimilab.engine.cycling.setup import Setup
from assimilab.engine.cycling.state import Cycles, State
from assimilab.engine.diagnostics.scores import OF_A_VARIABLE, SCORES
from assimilab.engine.methods.blocks import ANALYSE, in_order, mark_failure, unchanged, unpack
from assimilab.engine.methods.door import Door
from assimilab.engine.methods.method import NOTES, STAGE
from assimilab.engine.methods.ordering.rules import RULES, Rule
from assimilab.engine.methods.ordering.situation import RULE, SURVEY, Situation
from assimilab.engine.methods.prediction import Prediction
from assimilab.engine.methods.rotation import random_rotations
from assimilab.engine.models.derivative import LINEARIZE, no_derivative
from assimilab.engine.models.dynamics import STEP

_NO_STAGE = (None, None)


class Outcome(NamedTuple):
    state: State
    cycles: Cycles
    """Fewer than were asked for, if something overflowed or failed."""
    failure: BaseException | None
    """What a user's function raised, or what is to be raised for its wrong answer."""


def run_chunk(
    setup: Setup,
    state: State,
    count: int,
    keep_ensembles: bool,
    order: Integers | None = None,
    readings: Floats | None = None,
) -> Outcome:
    """Up to `count` cycles on from `state`. An `order` has the only observations that are then to be used.

    `readings` (cycle, observation) take the place of those of the truth.
    """
    assert count == 1 or not setup.model.is_forced
    whole, truth, observation, failure = setup.nature.observed(state, count + setup.cycles_ahead)
    observation = observation if readings is None else readings[: len(truth)]
    count = max(0, len(truth) - setup.cycles_ahead)
    inputs, outputs = _inputs(setup, state.cycle, truth, observation), _outputs(setup, count, keep_ensembles)
    if order is not None:
        inputs = inputs._replace(order=np.tile(order, (count, 1)))
    ensemble, factor = state.ensemble.copy(), state.prior_factor[None].copy()
    inputs.memory[0] = state.memory
    forcing = setup.model.forcing(setup.truth_streams, setup.ensemble_streams, state.cycle + 1, len(ensemble))
    remembered = setup.cycles_ahead + 1 + (count if keep_ensembles else 0)
    with _Stages(setup, state.cycle, state.plain_memory, remembered) as stages:
        arguments = (stages.fixed(forcing), ensemble, factor, inputs, outputs, setup.settings.filter.order != "random")
        if setup.settings.looks_ahead:
            done = call_with_stages(run_looking_ahead, stages.with_rule(setup.rule), *arguments, setup.look_ahead)
        elif setup.filter.method is not None:
            done = call_with_stages(run_method_cycles, stages.of_the_method(), *arguments, True)
        else:
            done = _loop(stages.with_rule(setup.rule), *arguments)
    smoothed_truth, past_truths = _truths_of_the_window(setup.layout.lag, state, truth[:done])
    plain_memory = np.empty(done, dtype=object)
    if keep_ensembles and stages.doors:
        plain_memory[:] = [stages.memory_after(state.cycle + each) for each in range(done)]
    cycles = Cycles(
        cycle=np.arange(state.cycle + 1, state.cycle + 1 + count),
        scores=outputs.scores,
        by_variable=outputs.by_variable,
        truth=truth,
        observation=observation,
        order=outputs.order,
        background=outputs.background,
        analysis=outputs.analysis,
        prior_factor=outputs.inflation[:, 0],
        impact=inputs.impact,
        rejected=inputs.rejected,
        memory=inputs.memory if setup.filter.method is None else np.empty((count, 0)),
        plain_memory=plain_memory,
        notes=outputs.notes,
        weights=outputs.weights,
        smoothed=outputs.smoothed,
        smoothed_truth=smoothed_truth,
        trail=outputs.trail,
    )
    if done:
        state = State(
            cycle=state.cycle + done,
            truth=truth[done - 1].copy(),
            ensemble=ensemble,
            prior_factor=factor[0],
            memory=inputs.memory[done % len(inputs.memory)].copy(),
            clips=state.clips + (int(outputs.clips[:done].sum()) if setup.model.bounds.size else 0),
            whole_truth=setup.nature.to_keep(whole[done - 1]),
            plain_memory=stages.memory_after(state.cycle + done),
            past_truths=past_truths,
        )
    return Outcome(state, cycles[:done], stages.failure or (failure if done == count else None))


def _truths_of_the_window(lag: int, state: State, truth: Floats) -> tuple[Floats, Floats]:
    """For each new truth, the one `lag` cycles before it; and the next state's `past_truths`."""
    if not lag:
        return truth[:, :0], state.past_truths
    unknown = np.full((lag - 1 - len(state.past_truths), len(state.truth)), np.nan)
    line = np.vstack([unknown, state.past_truths.reshape(-1, len(state.truth)), state.truth, truth])
    return line[: len(truth)], line[len(truth) : -1].copy()


def compile_loop(setup: Setup) -> None:
    """Without its stages, and running nothing: so one process can compile the loop while another compiles those."""
    nothing = np.empty((0, setup.model.size))
    with _Stages(setup, 0, {}, remembered=0) as stages:
        inputs, outputs = _inputs(setup, 0, nothing, nothing), _outputs(setup, 0, keep=False)
        fixed, *more = without_extras(stages.fixed(setup.model.constants), inputs, outputs)
        compile_driver(run_plain_cycles, [STEP, ANALYSE], *6 * [None], fixed, nothing, nothing, *more, False, None)


def reanalyse(setup: Setup, past: Cycles, order: Integers) -> Floats:
    """The analysis of the last of these cycles, had only the observations in `order` been used."""
    with _replaying(setup, past) as stages:
        return _repeat(setup, stages, past, order, rule=None)


def situation(setup: Setup, past: Cycles) -> Situation:
    """What a rule saw in the last of these cycles, which has no future yet. Nothing in it is shared."""
    with _replaying(setup, past) as stages:
        return _situation(setup, stages, past)


def part_way(setup: Setup, past: Cycles, turns: int) -> Floats:
    """The last of these cycles' members, after its first few observations."""
    with _replaying(setup, past) as stages:
        now = _situation(setup, stages, past)
        taken = in_order(now.observations, now.observations.order[:turns])
        stages.analyse(now.mean, now.anomalies, taken, now.localization, now.parameters, now.memory)
    members = np.empty_like(past.background[-1])
    unpack(now.mean + now.anomalies, members)
    return members


class _Stages:
    """The loop's stages for one call. A function of plain arrays has its door open until the block ends."""

    def __init__(self, setup: Setup, cycle: int, memory: Mapping[str, dict[Any, Any]], remembered: int) -> None:
        self._setup, shape = setup, (setup.settings.members, setup.model.size, len(setup.network))
        self._rules_failure: BaseException | None = None
        self.doors = {
            key: Door(method, shape, cycle, memory.get(key, {}), cycles_remembered=remembered)
            for key, method in setup.plain_methods.items()
        }
        self._prediction = setup.prediction()
        self._opened: list[Prediction | Door] = [self._prediction, *self.doors.values()]
        self.analyse, self._parameters = self._behind("filter.kind", setup.kernel, setup.parameters)
        self._inflate, self._inflation_parameters = self._behind("inflation.kind", unchanged, np.empty(0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for opened in self._opened:
            opened.close()

    @property
    def failure(self) -> BaseException | None:
        for opened in self._opened:
            if (failure := opened.failure) is not None:
                return failure
        return self._rules_failure

    def memory_after(self, cycle: int) -> dict[str, dict[Any, Any]]:
        """A compiled function leaves none."""
        return {key: door.memories.get(cycle, {}) for key, door in self.doors.items()}

    def with_rule(self, rule: Rule) -> list[tuple[Any, Any]]:
        steps = [(self._setup.model.step, STEP), (self.analyse, ANALYSE), (self._inflate, ANALYSE)]
        arrange = rule.arrange if is_compiled(rule.arrange) else partial(self._arrange_or_stop, rule)
        return [*steps, (rule.survey, SURVEY), (arrange, RULE)]

    def of_the_method(self) -> list[tuple[Any, Any]]:
        setup, method = self._setup, self._setup.filter.method
        assert method is not None
        linearize = setup.model.linearize if setup.layout.has_derivative else no_derivative
        steps = [(setup.model.step, STEP), (unchanged, ANALYSE), (self._inflate, ANALYSE), _NO_STAGE, _NO_STAGE]
        return [*steps, (method.forecast, STAGE), (method.update, STAGE), (linearize, LINEARIZE)]

    def fixed(self, constants: Floats, forecasting: bool = True) -> Fixed:
        setup, model = self._setup, self._setup.model
        return Fixed(
            dynamics=model.dynamics._replace(constants=constants) if model.is_forced else model.dynamics,
            projects=model.projects,
            projection=model.projection,
            predictor=self._prediction.predictor,
            estimation=setup.estimation,
            by_variable=setup.by_variable,
            norm=setup.norm,
            localization=setup.localization,
            inflation=setup.inflation,
            filter_parameters=self._parameters,
            inflation_parameters=self._inflation_parameters,
            is_confined=setup.filter.is_confined and "filter.kind" not in self.doors,
            trials=setup.trials,
            forecasting=forecasting,
            layout=setup.layout,
            seed=setup.seed,
        )

    def _arrange_or_stop(self, rule: Rule, now: Situation) -> Integers:
        """If a plain rule fails, the loop stops as it does for a door, and the cycles before are kept."""
        try:
            return rule.arrange(now)
        except Exception as failure:
            self._rules_failure = failure
            mark_failure(now.mean)
            return now.observations.order

    def _behind(self, key: str, kernel: Any, parameters: Floats) -> tuple[Any, Floats]:
        door = self.doors.get(key)
        return (kernel, parameters) if door is None else (door.kernel, door.parameters)


@contextmanager
def _replaying(setup: Setup, past: Cycles) -> Iterator[_Stages]:
    with _Stages(setup, int(past.cycle[-1]) - 1, past.plain_memory[-1] or {}, remembered=1) as stages:
        yield stages
    if failure := stages.failure:
        raise failure


def _loop(stages: list[tuple[Any, Any]], *arguments: Any) -> int:
    fixed, ensemble, factor, inputs, outputs, arranging = arguments
    if needs_extras(fixed, inputs, outputs, arranging):
        return call_with_stages(run_cycles, stages, None, None, None, *arguments, True)
    fixed, *more = without_extras(fixed, inputs, outputs)
    return call_with_stages(run_plain_cycles, stages[:2], *6 * [None], fixed, ensemble, factor, *more, False, None)


def _situation(setup: Setup, stages: _Stages, past: Cycles) -> Situation:
    seen = []

    def watch(now: Situation) -> Integers:
        seen.append(now._replace(mean=now.mean.copy(), anomalies=now.anomalies.copy(), memory=now.memory.copy()))
        return now.observations.order

    _repeat(setup, stages, past, past.order[-1], Rule(watch))
    if failure := stages.failure:
        raise failure
    return seen[0]


def _repeat(setup: Setup, stages: _Stages, past: Cycles, order: Integers, rule: Rule | None) -> Floats:
    last, ensemble = past[-1:], past.background[-1].copy()
    inputs = _inputs(setup, int(last.cycle[0]) - 1, last.truth, last.observation)
    inputs = inputs._replace(order=np.array([order], dtype=np.int64), impact=last.impact, rejected=last.rejected)
    inputs.memory[0] = last.memory[0]
    fixed, outputs = stages.fixed(setup.model.constants, forecasting=False), _outputs(setup, 1, keep=False)
    arguments = (fixed, ensemble, last.prior_factor.copy(), inputs, outputs, rule is not None)
    _loop(stages.with_rule(rule or RULES["random"]), *arguments)
    return ensemble


def _inputs(setup: Setup, after: int, truth: Floats, observation: Floats) -> Inputs:
    settings, (count, points), observations = setup.settings, truth.shape, len(setup.network)
    cycles, members, traits = range(after + 1, after + 1 + count), settings.members, setup.filter

    def noise(wanted: bool, purpose: str, sampler: Sampler, width: int) -> Floats:
        if not wanted:
            return np.empty((count, members, 0))
        return setup.ensemble_streams.draw(purpose, sampler, cycles, (members, width))

    if traits.is_serial:
        orders = setup.ensemble_streams.draw("order", shuffles, cycles, (observations,))
    else:
        orders = np.tile(np.arange(observations if traits.uses_observations else 0, dtype=np.int64), (count, 1))
    if setup.network.schedule is not None:
        reporting = setup.network.reporting(setup.truth_streams, cycles)
        orders = np.where(np.take_along_axis(reporting, orders, axis=1), orders, -1)
    return Inputs(
        first_cycle=after + 1,
        column=setup.columns.observed,
        variance=setup.network.variance,
        truth=np.ascontiguousarray(truth).reshape(count, 1, points),
        observation=np.ascontiguousarray(observation),
        order=orders,
        perturbation=noise(traits.perturbs_observations, "perturbed observations", centred_normal, observations),
        noise=setup.model.errors(setup.ensemble_streams, cycles, members),
        additive=noise(setup.inflation.additive > 0, "additive inflation", setup.model.noise, setup.geometry.size),
        rotation=noise(settings.filter.rotate, "rotation", random_rotations, members),
        impact=np.zeros((count, observations if settings.looks_ahead else 0)),
        rejected=np.zeros((count, observations if settings.pqc.share else 0), dtype=bool),
        memory=np.zeros((count + 1 if traits.method is None else 2, setup.memory_size)),
    )


def _outputs(setup: Setup, count: int, keep: bool) -> Outputs:
    kept, members, size = count if keep else 0, setup.settings.members, setup.model.size
    method, layout = setup.filter.method, setup.layout
    return Outputs(
        scores=np.empty((count, len(SCORES))),
        by_variable=np.empty((count, len(setup.by_variable.ends), len(OF_A_VARIABLE))),
        clips=np.empty(count, dtype=np.int64),
        order=np.empty((count, len(setup.network)), dtype=np.int64),
        background=np.empty((kept, members, size)),
        analysis=np.empty((kept, members, size)),
        inflation=np.empty((kept, 1, setup.geometry.size)),
        notes=np.empty((count, len(NOTES) if setup.filter.notes else 0)),
        weights=np.empty((kept, 2, layout.weights)),
        smoothed=np.empty((count, members, size if layout.lag else 0)),
        trail=np.empty((count, method.trail(setup) if method else 0)),
    )
