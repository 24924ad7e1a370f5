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
from assimilab.engine.core.streams import Streams, centred_normal
from assimilab.engine.core.threads import side_by_side
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.methods import blocks, filter_named
from assimilab.engine.methods.blocks import in_blocks, unpack, whiten
from assimilab.engine.methods.gain import check_system_size
from assimilab.engine.methods.inflation import Inflation, inflate_posterior
from assimilab.engine.methods.localization import Neighbours, check_stored_pairs, everywhere, from_links, spans_of
from assimilab.engine.methods.method import EFFECTIVE_SIZE
from assimilab.engine.methods.observations import PresentObservations
from assimilab.engine.methods.plain import PlainMethod, plain_filter, plain_inflation
from assimilab.engine.methods.transforms import mix_members
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.links import Linker, Links, tiles
from assimilab.engine.offline.observations import Observations
from assimilab.engine.offline.rows import Rows
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.offline.space import Space

MAX_WORK = 2e13
"""Pairs of an observation and a value within reach, times the members squared: about an hour of one core."""


class Part(NamedTuple):
    """Some fields, at some points, of some members."""

    fields: Integers
    points: Integers
    members: Integers

    @classmethod
    def whole(cls, ensemble: Ensemble) -> "Part":
        return cls(np.arange(len(ensemble.values)), np.arange(ensemble.values.shape[2]), np.arange(ensemble.members))


class _Grid(NamedTuple):
    """A part's fields that lie on one grid."""

    fields: Integers
    columns: Integers
    """Its points among the part's, in an order that keeps near ones together."""
    vectors: Floats
    groups: list[Integers]
    """Fields that all observations reach alike, and so share one transform."""


class Update:
    """`observed` is H of the part's members, (observation, member); it rides as further columns of the state."""

    def __init__(
        self, ensemble: Ensemble, part: Part, observations: Observations, observed: Floats, settings: FileSettings
    ) -> None:
        self._ensemble, self._part, self._observations, self._settings = ensemble, part, observations, settings
        self._filter, chosen = filter_named(settings.filter.kind), settings.inflation
        self._stretch = math.sqrt(settings.prior_inflation)
        self._inflation = Inflation.around_one_analysis(chosen.kind, chosen.factor, chosen.relaxation)
        self._taper = settings.taper(ensemble.space)
        self._linker = Linker(ensemble.space, observations.positions, self._taper)
        self._observed = _split(in_blocks(observed.T), self._stretch)
        count, generator = len(observations), Streams(settings.seed).generator("analysis of a file")
        order = generator.permutation(count) if settings.get("filter.order") == "random" else np.arange(count)
        noise = np.empty((0, count))
        if self._filter.perturbs_observations:
            noise = centred_normal(generator, (1, len(part.members), count))[0]
        self._packed = blocks.Observations(
            np.arange(count), observations.value, observations.variance, order, noise, seed=settings.seed
        )
        self.effective_size = math.inf
        """For a filter with weights, the least that they were worth in any of its analyses."""
        spaces = [ensemble.space_of(field) for field in part.fields]
        self._grids = [
            self._grid(space, np.flatnonzero([each is space for each in spaces])) for space in dict.fromkeys(spaces)
        ]

    def _grid(self, space: Space, fields: Integers) -> _Grid:
        ensemble, settings, part = self._ensemble, self._settings, self._part
        kinds = np.column_stack(
            [
                ensemble.times * (settings.analysis.times == "own"),
                np.nan_to_num(ensemble.levels, nan=np.inf) if settings.localization.vertical else 0 * ensemble.times,
            ]
        )
        labels = np.unique(kinds[part.fields[fields]], axis=0, return_inverse=True)[1].ravel()
        points, in_order = space.in_clusters(part.points), np.argsort(part.points)
        columns = in_order[np.searchsorted(part.points, points, sorter=in_order)]
        return _Grid(
            fields, columns, space.vectors[points], [fields[labels == label] for label in range(labels.max() + 1)]
        )

    def work(self) -> float:
        """In the units of MAX_WORK."""
        if not len(self._observations) or self._is_global or not self._filter.is_localized:
            return 0
        pairs = (
            self._linker.pairs(grid.vectors) * sum(np.mean(each > 0) for each in self._influences(grid))
            for grid in self._grids
        )
        return float(sum(pairs) * len(self._part.members) ** 2)

    def write_into(self, values: np.ndarray, most_work: float = MAX_WORK) -> None:
        """`values` (field, member, point) hold the part's background."""
        self._values = values
        if self.work() > most_work:
            raise InputError(
                "The pairs of an observation and a point within reach, times the members squared, are "
                f"{self.work():.1e}; "
                f"the limit is {most_work:.0e}. Lower localization.scale, or thin the observations."
            )
        rows = Rows(self._ensemble, self._part.fields, self._part.points, self._observations, self._settings)
        streams = Streams(self._settings.seed)
        if inflation := plain_inflation(self._settings, rows.tables, streams):
            inflated = self._by_function(inflation, rows)
            self._observed = _split(in_blocks(rows.observe(inflated)), 1.0)
        if len(self._observations) and (method := plain_filter(self._settings, rows.tables, streams)):
            self._by_function(method, rows)
            return
        with stage("Analysing points", sum(len(grid.columns) for grid in self._grids)) as advance:
            for grid in self._grids:
                if not len(self._observations):
                    for start, end in tiles(len(grid.columns)):
                        with self._state(grid.fields, grid.columns[start:end]):
                            advance(end - start)
                elif self._is_global or self._filter.analyse_tile:
                    self._tile_by_tile(grid, advance)
                else:
                    (self._all_together if self._filter.is_localized else self._group_by_group)(grid)
                    advance(len(grid.columns))

    def _by_function(self, method: PlainMethod, rows: Rows) -> Floats:
        """Hand it the whole part as plain arrays, and return its answer."""
        fields, members, order = len(self._part.fields), len(self._part.members), self._packed.order
        predicted = np.empty((members, len(order)))
        unpack(self._observed[0] + self._observed[1], predicted)
        arrays = (self._packed.value[order], self._packed.variance[order], predicted.take(order, axis=1))
        with self._state(np.arange(fields), np.arange(len(self._part.points))) as state:
            before = _by_field(state.mean + state.anomalies, fields)
            found, change = rows.of(before), np.zeros(before.shape)
            answer = method.apply(
                found, PresentObservations(*arrays, order, method.source, cycle=0, remembered={}), None
            )
            rows.put(answer - found, change)
            shift, departures = _split(in_blocks(change.reshape(fields * members, -1)).reshape(-1, members, LANES), 1.0)
            state.mean, state.anomalies = state.mean + shift, state.anomalies + departures
        return answer

    def _tile_by_tile(self, grid: _Grid, advance: Callable[[float], None]) -> None:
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
                    if has_failed.is_set():  # With many observations, one tile can take minutes.
                        return
            except BaseException:
                has_failed.set()
                raise

        context = contextvars.copy_context()  # So that the threads heed Cancel.
        side_by_side(lambda tile: context.copy().run(work, *tile), tiles(len(grid.columns)))

    def _influences(self, grid: _Grid) -> Iterator[Floats]:
        return (self._influence(self._part.fields[group[0]]) for group in grid.groups)

    @property
    def _is_global(self) -> bool:
        return self._filter.transform is not None and self._taper.kind == "none"

    def _influence(self, field: int) -> Floats:
        return self._settings.influence(self._observations, self._ensemble.times[field], self._ensemble.levels[field])

    def _weighted(self, weights: Floats, which: Integers | slice) -> tuple[Floats, Floats]:
        roots = np.sqrt(weights[which])
        return self._scaled[which] * roots[:, None], self._innovation[which] * roots

    @contextmanager
    def _state(self, fields: Integers, columns: Integers) -> Iterator["_State"]:
        """What a filter does to it is put back into the values."""
        part, members = self._part, len(self._part.members)
        where = np.ix_(fields, np.arange(members), columns)
        old = self._values[where]
        valid = self._ensemble.valid[np.ix_(part.fields[fields], part.points[columns])][:, None]
        rows = np.where(valid, old, 0).reshape(-1, old.shape[2])
        mean, anomalies = _split(in_blocks(rows).reshape(-1, members, LANES), 1.0)
        state = _State(mean.copy(), self._stretch * anomalies)
        yield state
        inflate_posterior(state.anomalies, anomalies, zero_blocks(0, 3), self._inflation)
        changes = (state.mean - mean) + (state.anomalies - anomalies)
        if not np.isfinite(changes).all():
            raise BlowUpError("The analysis overflowed: the observations' errors are too small beside the spread.")
        increments = _by_field(changes, len(fields))
        # Adding increments keeps what no observation reaches the same to the bit.
        self._values[where] = np.where(valid, old + increments[..., : old.shape[2]], old)

    def _global(self, grid: _Grid, transforms: list[Any], start: int, end: int) -> Iterator[int]:
        for group, (weights, transform) in zip(grid.groups, transforms, strict=True):
            with self._state(group, grid.columns[start:end]) as state:
                state.mean += (weights @ state.anomalies)[:, None]
                mix_members(state.anomalies, transform)
        yield end - start

    def _local(self, grid: _Grid, influences: list[Floats], start: int, end: int) -> Iterator[int]:
        """It tells of each few points done."""
        for links in self._linker.links(grid.vectors, start, end):
            spans = spans_of(links.block, blocks_of(links.points.stop - links.points.start))
            listed = np.column_stack([links.observation, np.arange(len(links.block))]).astype(np.uint32)
            for group, weights in zip(grid.groups, influences, strict=True):
                localization = Neighbours(
                    links.weights, spans[:0], listed[:0], np.repeat(spans, len(group), axis=0), listed
                )
                known, used = self._weighted(weights, links.nearby), np.flatnonzero(weights[links.nearby])
                with self._state(group, grid.columns[links.points]) as state:
                    self._filter.analyse_tile(
                        state.mean, state.anomalies, *known, used, localization, np.array([[0, len(state.mean)]])
                    )
            yield links.points.stop - links.points.start

    def _all_together(self, grid: _Grid) -> None:
        """Any kernel can run on the whole state, with the observed values as further columns."""
        observations, fields = self._observations, self._part.fields[grid.fields]
        if self._filter.solves_for_all_observations:
            check_system_size(self._filter, len(observations), "the table")
        influences = np.array([self._influence(field) for field in fields])
        check_stored_pairs(
            int(self._linker.pairs(grid.vectors) * np.mean(influences > 0) * len(fields))
            + 2 * self._linker.pairs(self._linker.vectors)
        )
        first, found = blocks_of(len(grid.vectors)) * len(fields), []
        for links in (each for tile in tiles(len(grid.vectors)) for each in self._linker.links(grid.vectors, *tile)):
            check_cancelled()
            observation, block = links.nearby[links.observation], links.block + links.points.start // LANES
            field, link = np.nonzero(influences[:, observation])
            weights = links.weights[link] * influences[field, observation[link], None, None]
            found.append((observation[link], block[link] * len(fields) + field, weights))
        for links in (
            each for tile in tiles(len(observations)) for each in self._linker.links(self._linker.vectors, *tile)
        ):
            found.append(self._among_observations(links, first))
        observation, block, weights = map(np.concatenate, zip(*found, strict=True))
        localization = from_links(observation, block, weights, len(observations), first + len(self._observed[0]))
        self._by_kernel(grid.fields, grid.columns, localization, self._packed.order)

    def _group_by_group(self, grid: _Grid) -> None:
        """A filter with no taper is still kept to the observations of each field's own time."""
        for group, influence in zip(grid.groups, self._influences(grid), strict=True):
            order = self._packed.order
            self._by_kernel(group, grid.columns, everywhere(0, 0), order[influence[order] > 0])

    def _by_kernel(self, fields: Integers, columns: Integers, localization: Neighbours, order: Integers) -> None:
        chosen, memory = self._filter, np.zeros(self._filter.memory)
        with self._state(fields, columns) as state:
            first, members = len(state.mean), len(self._part.members)
            mean, anomalies = (
                np.concatenate(pair) for pair in zip((state.mean, state.anomalies), self._observed, strict=True)
            )
            placed = self._packed._replace(
                column=self._packed.column + first * LANES, order=order, uninflated=anomalies / self._stretch
            )
            if chosen.file_parameters is None:
                parameters = chosen.parameters(self._settings, self._taper, None)
            else:
                ends = np.array([self._ensemble.variable_of(field).bounds for field in self._part.fields[fields]])
                by_column = np.tile(np.repeat(ends.T, LANES, axis=1), first // len(fields))
                parameters = chosen.file_parameters(self._settings, members, by_column)
            if len(order):
                chosen.kernel(mean, anomalies, placed, localization, parameters, memory)
            if len(order) and "effective_size" in chosen.notes:
                self.effective_size = min(self.effective_size, memory[EFFECTIVE_SIZE])
            state.mean, state.anomalies = mean[:first], anomalies[:first]

    def _among_observations(self, links: Links, first: int) -> tuple[Integers, Integers, Floats]:
        all_of_them = self._observations
        observation = links.nearby[links.observation]
        block = links.block + links.points.start // LANES
        others = np.minimum(block[:, None] * LANES + np.arange(LANES), len(all_of_them) - 1).T
        apart = self._settings.influence(all_of_them[observation], all_of_them.time[others], all_of_them.level[others])
        return observation, first + block, links.weights * apart.T[:, None]


def _by_field(packed: Floats, fields: int) -> Floats:
    """From blocks, each with its fields together, to (field, member, point) with the last block's padding."""
    members = packed.shape[1]
    return packed.reshape(-1, fields, members, LANES).transpose(1, 2, 0, 3).reshape(fields, members, -1)


def _split(members: Floats, stretch: float) -> tuple[Floats, Floats]:
    mean = members.mean(axis=1, keepdims=True)
    return mean, stretch * (members - mean)


@dataclass
class _State:
    """Some fields and points as a filter takes them, each block's fields together."""

    mean: Floats
    anomalies: Floats
