"""One analysis of a user's ensemble, by the filters that the experiments use."""

import contextvars
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.lanes import LANES, blocks_of, zero_blocks
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.core.interruption import check_cancelled, stage
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.streams import Streams, centred_normal
from assimilab.engine.core.threads import side_by_side
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods import blocks, filter_named
from assimilab.engine.methods.blocks import in_blocks, unpack, whiten
from assimilab.engine.methods.gain import check_system_size
from assimilab.engine.methods.inflation import Inflation, inflate_posterior
from assimilab.engine.methods.localization import Neighbours, check_stored_pairs, everywhere, from_links
from assimilab.engine.methods.method import EFFECTIVE_SIZE
from assimilab.engine.methods.observations import PresentObservations
from assimilab.engine.methods.plain import PlainMethod, plain_filter, plain_inflation
from assimilab.engine.methods.transforms import mix_members
from assimilab.engine.offline.links import RUN, Linker, runs
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.patch import Grid, Patch
from assimilab.engine.offline.rows import Rows
from assimilab.engine.offline.settings import FileSettings

MAX_WORK = 2e13
"""Pairs of an observation and a value within reach, times the members squared: about an hour of one core."""
_VALUES_IN_A_RUN, _COPIES = 2**18, 12


class Evidence(NamedTuple):
    """What an update goes by."""

    observations: Observations
    observed: Floats
    """H of the members: (observation, member)."""
    settings: FileSettings
    inflation: Floats | None = None
    """At each observation, if the factor on the background's covariance is not the same everywhere."""

    def of_some(self, which: Integers) -> "Evidence":
        inflation = None if self.inflation is None else self.inflation[which]
        return Evidence(self.observations[which], self.observed[which], self.settings, inflation)


class Update:
    """The observed values ride as further columns of the state."""

    def __init__(self, patch: Patch, evidence: Evidence, factors: Floats | None = None) -> None:
        """`factors` are (field, 1, point), if the evidence has an `inflation`."""
        observations, observed, settings, inflation = evidence
        self._patch, self._observations, self._settings, self._factors = patch, observations, settings, factors
        self._filter, chosen, self._members = filter_named(settings.filter.kind), settings.inflation, observed.shape[1]
        self._stretch = math.sqrt(settings.prior_inflation)
        self._inflation = Inflation.around_one_analysis(chosen.kind, chosen.factor, chosen.relaxation)
        self._linker = Linker(patch.metric, observations.positions, patch.taper)
        mean, self._uninflated = _split(in_blocks(observed.T))
        stretch = self._stretch if inflation is None else in_blocks(np.sqrt(inflation)[None])
        self._observed = mean, stretch * self._uninflated
        count, generator = len(observations), Streams(settings.seed).generator("analysis of a file")
        order = generator.permutation(count) if settings.get("filter.order") == "random" else np.arange(count)
        noise = np.empty((0, count))
        if self._filter.perturbs_observations:
            noise = centred_normal(generator, (1, self._members, count))[0]
        self._packed = blocks.Observations(
            np.arange(count), observations.value, observations.variance, order, noise, seed=settings.seed
        )
        self.effective_size = math.inf
        """For a filter with weights, the least that they were worth in any of its analyses."""

    def check_work(self, most: float) -> None:
        """In the units of MAX_WORK."""
        if not len(self._observations) or self._is_global or not self._filter.is_localized:
            return
        pairs = (
            self._linker.pairs(grid.vectors) * sum(np.mean(each > 0) for each in self._influences(grid))
            for grid in self._patch.grids
        )
        if (work := float(sum(pairs) * self._members**2)) > most:
            raise InputError(
                f"The pairs of an observation and a point within reach, times the members squared, are {work:.1e}; "
                f"the limit is {most:.0e}. Lower localization.scale, or thin the observations."
            )

    def write_into(
        self, values: np.ndarray, rows: Rows | None = None, threads: int | None = None, most_bytes: int | None = None
    ) -> None:
        """`values` (field, member, point) hold the patch's background. A function of plain arrays needs the `rows`.

        With `most_bytes`, a filter that takes all points at once is given so many at a time as fit.
        """
        self._values, streams = values, Streams(self._settings.seed)
        if rows and (inflation := plain_inflation(self._settings, rows.tables, streams)):
            inflated = self._by_function(inflation, rows)
            self._observed = _split(in_blocks(rows.observe(inflated)))
            self._uninflated = self._observed[1]
        if rows and len(self._observations) and (method := plain_filter(self._settings, rows.tables, streams)):
            self._by_function(method, rows)
            return
        with stage("Analysing points", sum(len(grid.columns) for grid in self._patch.grids)) as advance:
            for grid in self._patch.grids:
                if not len(self._observations):
                    for start, end in self._runs(grid):
                        with self._state(grid.fields, grid.columns[start:end]):
                            advance(end - start)
                elif self._is_global or self._filter.analyse_tile:
                    self._run_by_run(grid, advance, threads)
                else:
                    for start, end in self._pieces(grid, most_bytes):
                        (self._all_together if self._filter.is_localized else self._group_by_group)(
                            grid.part(start, end)
                        )
                        advance(end - start)

    def _runs(self, grid: Grid) -> list[tuple[int, int]]:
        return runs(len(grid.columns), min(RUN, _VALUES_IN_A_RUN // (max(map(len, grid.groups)) * self._members)))

    def _pieces(self, grid: Grid, most_bytes: int | None) -> list[tuple[int, int]]:
        if most_bytes is None:
            return [(0, len(grid.columns))]
        links = self._linker.pairs(grid.vectors) / len(grid.columns) * self._filter.is_localized
        a_point = len(grid.fields) * 8 * (_COPIES * self._members + _COPIES / 2 * links)
        return runs(len(grid.columns), int(most_bytes / a_point))

    def _by_function(self, method: PlainMethod, rows: Rows) -> Floats:
        """Hand it the whole patch as plain arrays, and return its answer."""
        (fields, members, points), order = self._values.shape, self._packed.order
        predicted = np.empty((members, len(order)))
        unpack(self._observed[0] + self._observed[1], predicted)
        arrays = (self._packed.value[order], self._packed.variance[order], predicted.take(order, axis=1))
        with self._state(np.arange(fields), np.arange(points)) as state:
            before = _by_field(state.mean + state.anomalies, fields)
            found, change = rows.of(before), np.zeros(before.shape)
            answer = method.apply(
                found, PresentObservations(*arrays, order, method.source, cycle=0, remembered={}), None
            )
            rows.put(answer - found, change)
            shift, departures = _split(in_blocks(change.reshape(fields * members, -1)).reshape(-1, members, LANES))
            state.mean, state.anomalies = state.mean + shift, state.anomalies + departures
        return answer

    def _run_by_run(self, grid: Grid, advance: Callable[[float], None], threads: int | None) -> None:
        """For a filter whose points are independent, so that no table of all by all is held."""
        self._scaled, self._innovation = whiten(*self._observed, self._packed)
        influences, has_failed = list(self._influences(grid)), threading.Event()
        transforms = [
            self._filter.transform(*self._weighted(each, slice(None))) for each in influences if self._is_global
        ]

        def work(start: int, end: int) -> None:
            try:
                for done in (
                    self._global(grid, transforms, start, end)
                    if transforms
                    else self._local(grid, influences, start, end)
                ):
                    advance(done)
                    if has_failed.is_set():  # With many observations, one run can take minutes.
                        return
            except BaseException:
                has_failed.set()
                raise

        context = contextvars.copy_context()  # So that the threads heed Cancel.
        side_by_side(lambda run: context.copy().run(work, *run), self._runs(grid), threads)

    def _influences(self, grid: Grid) -> Iterator[Floats]:
        return (self._influence(group[0]) for group in grid.groups)

    @property
    def _is_global(self) -> bool:
        return self._filter.transform is not None and self._patch.taper.kind == "none"

    def _influence(self, field: int) -> Floats:
        return self._settings.influence(self._observations, self._patch.times[field], self._patch.levels[field])

    def _weighted(self, weights: Floats, which: Integers | slice) -> tuple[Floats, Floats]:
        roots = np.sqrt(weights[which])
        return self._scaled[which] * roots[:, None], self._innovation[which] * roots

    @contextmanager
    def _state(self, fields: Integers, columns: Integers) -> Iterator["_State"]:
        """What a filter does to it is put back into the values."""
        old, valid = _taken(self._values, fields, columns), _taken(self._patch.valid[:, None], fields, columns)
        is_whole = valid.all()
        mean, anomalies = _split(_by_block(old if is_whole else np.where(valid, old, 0)))
        stretch = self._stretch if self._factors is None else np.sqrt(_by_block(_taken(self._factors, fields, columns)))
        state = _State(mean.copy(), stretch * anomalies, anomalies)
        yield state
        inflate_posterior(state.anomalies, anomalies, zero_blocks(0, 3), self._inflation)
        changes = (state.mean - mean) + (state.anomalies - anomalies)
        if not np.isfinite(changes).all():
            raise BlowUpError("The analysis overflowed: the observations' errors are too small beside the spread.")
        # Adding increments keeps what no observation reaches the same to the bit.
        new = old + _by_field(changes, len(fields))[..., : old.shape[2]]
        for field, members in zip(fields, new if is_whole else np.where(valid, new, old), strict=True):
            self._values[field][:, columns] = members

    def _global(self, grid: Grid, transforms: list[Any], start: int, end: int) -> Iterator[int]:
        for group, (weights, transform) in zip(grid.groups, transforms, strict=True):
            with self._state(group, grid.columns[start:end]) as state:
                state.mean += (weights @ state.anomalies)[:, None]
                mix_members(state.anomalies, transform)
        yield end - start

    def _local(self, grid: Grid, influences: list[Floats], start: int, end: int) -> Iterator[int]:
        """It tells of each few points done."""
        for links in self._linker.links(grid.vectors, start, end):
            neighbours = {count: links.neighbours(count) for count in set(map(len, grid.groups))}
            for group, weights in zip(grid.groups, influences, strict=True):
                localization = neighbours[len(group)]
                known, used = self._weighted(weights, links.nearby), np.flatnonzero(weights[links.nearby])
                with self._state(group, grid.columns[links.points]) as state:
                    self._filter.analyse_tile(
                        state.mean, state.anomalies, *known, used, localization, np.array([[0, len(state.mean)]])
                    )
            yield links.points.stop - links.points.start

    def _all_together(self, grid: Grid) -> None:
        """Any kernel can run on the whole state, with the observed values as further columns."""
        observations, fields = self._observations, grid.fields
        if self._filter.solves_for_all_observations:
            check_system_size(self._filter, len(observations), "the table")
        influences = np.array([self._influence(field) for field in fields])
        check_stored_pairs(
            int(self._linker.pairs(grid.vectors) * np.mean(influences > 0) * len(fields))
            + 2 * self._linker.pairs(self._linker.vectors)
        )
        first, found = blocks_of(len(grid.vectors)) * len(fields), []
        for links in (each for run in runs(len(grid.vectors)) for each in self._linker.links(grid.vectors, *run)):
            check_cancelled()
            observation, block = links.nearby[links.observation], links.block + links.points.start // LANES
            field, link = np.nonzero(influences[:, observation])
            weights = links.weights[link] * influences[field, observation[link], None, None]
            found.append((observation[link], block[link] * len(fields) + field, weights))
        found += [(observation, first + block, weights) for observation, block, weights in self._among_observations]
        observation, block, weights = map(np.concatenate, zip(*found, strict=True))
        localization = from_links(observation, block, weights, len(observations), first + len(self._observed[0]))
        self._by_kernel(grid.fields, grid.columns, localization, self._packed.order)

    def _group_by_group(self, grid: Grid) -> None:
        """A filter with no taper is still kept to the observations of each field's own time."""
        for group, influence in zip(grid.groups, self._influences(grid), strict=True):
            order = self._packed.order
            self._by_kernel(group, grid.columns, everywhere(0, 0), order[influence[order] > 0])

    def _by_kernel(self, fields: Integers, columns: Integers, localization: Neighbours, order: Integers) -> None:
        chosen, memory = self._filter, np.zeros(self._filter.memory)
        with self._state(fields, columns) as state:
            first, members = len(state.mean), self._members
            mean, anomalies = (
                np.concatenate(pair) for pair in zip((state.mean, state.anomalies), self._observed, strict=True)
            )
            uninflated = np.concatenate([state.uninflated, self._uninflated])
            placed = self._packed._replace(
                column=self._packed.column + first * LANES, order=order, uninflated=uninflated
            )
            if chosen.file_parameters is None:
                parameters = chosen.parameters(self._settings, self._patch.taper, None)
            else:
                by_column = np.tile(np.repeat(self._patch.bounds[fields].T, LANES, axis=1), first // len(fields))
                parameters = chosen.file_parameters(self._settings, members, by_column)
            if len(order):
                chosen.kernel(mean, anomalies, placed, localization, parameters, memory)
            if len(order) and "effective_size" in chosen.notes:
                self.effective_size = min(self.effective_size, memory[EFFECTIVE_SIZE])
            state.mean, state.anomalies = mean[:first], anomalies[:first]

    @lazy
    def _among_observations(self) -> list[tuple[Integers, Integers, Floats]]:
        all_of_them, linker, found = self._observations, self._linker, []
        for links in (each for run in runs(len(all_of_them)) for each in linker.links(linker.vectors, *run)):
            observation, block = links.nearby[links.observation], links.block + links.points.start // LANES
            others = np.minimum(block[:, None] * LANES + np.arange(LANES), len(all_of_them) - 1).T
            time, level = all_of_them.time[others], all_of_them.level[others]
            apart = self._settings.influence(all_of_them[observation], time, level)
            found.append((observation, block, links.weights * apart.T[:, None]))
        return found


def _taken(values: np.ndarray, fields: Integers, columns: Integers) -> np.ndarray:
    return np.stack([values[field][:, columns] for field in fields])


def _by_block(values: np.ndarray) -> Floats:
    """From (field, member, point) to blocks, each with its fields together."""
    return in_blocks(values.reshape(-1, values.shape[2])).reshape(-1, values.shape[1], LANES)


def _by_field(packed: Floats, fields: int) -> Floats:
    """From blocks, each with its fields together, to (field, member, point) with the last block's padding."""
    members = packed.shape[1]
    return packed.reshape(-1, fields, members, LANES).transpose(1, 2, 0, 3).reshape(fields, members, -1)


def _split(members: Floats) -> tuple[Floats, Floats]:
    mean = members.mean(axis=1, keepdims=True)
    return mean, members - mean


@dataclass
class _State:
    """Some fields and points as a filter takes them, each block's fields together."""

    mean: Floats
    anomalies: Floats
    uninflated: Floats
