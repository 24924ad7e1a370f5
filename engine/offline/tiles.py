"""Values too many for the memory, kept on a disk in tiles: near points, with all their fields and members."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.lanes import LANES
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.types import Integers
from assimilab.engine.files import results
from assimilab.engine.offline.space import Space


class Tile(NamedTuple):
    number: int
    fields: Integers
    points: Integers
    """Rising, so that a run of the grid's points is a run of the tile's too."""


class Tiling:
    """One grid, cut along the order of its clusters.

    The cuts fall between the blocks that an analysis in one piece would form, so tiles give its numbers to the bit.
    """

    def __init__(self, space: Space, fields: Integers, most_points: int, first: int) -> None:
        self.space, self.fields, self._length = space, fields, max(LANES, most_points // LANES * LANES)
        order: Any = np.empty(space.size, np.int32 if space.size < 2**31 else np.int64)
        for points in space.in_pieces():
            order[space.ranks_of(points)] = points
        runs = (order[start : start + self._length] for start in range(0, space.size, self._length))
        self.tiles = [Tile(first + index, fields, run) for index, run in enumerate(runs)]
        for tile in self.tiles:
            tile.points.sort()
        self._ends = np.array([tile.points[[0, -1]] for tile in self.tiles])

    def holding(self, points: Integers) -> Iterator[tuple[Tile, Integers]]:
        """Each tile that has any of them, with the indices of its own."""
        owner = self.space.ranks_of(points) // self._length
        order = np.argsort(owner, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1) if len(order) else ():
            yield self.tiles[owner[own[0]]], own

    def across(self, points: slice) -> Iterator[tuple[Tile, slice, Integers]]:
        """Each tile that has any of that run, with their places in the tile, and in the run."""
        for index in np.flatnonzero((self._ends[:, 0] < points.stop) & (self._ends[:, 1] >= points.start)):
            tile = self.tiles[index]
            start, end = tile.points.searchsorted(np.array([points.start, points.stop], tile.points.dtype)).tolist()
            if start < end:
                yield tile, slice(start, end), tile.points[start:end] - points.start


class TileFile(NamedTuple):
    """Bare numbers. They are read and written, and not mapped: what is mapped counts as memory in use."""

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype

    def read(self) -> np.ndarray:
        return np.fromfile(self.path, self.dtype).reshape(self.shape)

    def write(self, values: np.ndarray) -> None:
        """Whole, and at one stroke: Dask may give a tile to a second worker while the first still lives."""
        with results.replacing(self.path) as draft, open(draft, "wb") as file:
            file.write(np.ascontiguousarray(values, self.dtype).data)

    def read_part(self, fields: Sequence[int] | Integers, members: slice, points: slice) -> np.ndarray:
        found = np.empty((len(fields), members.stop - members.start, points.stop - points.start), self.dtype)
        with open(self.path, "rb") as file:
            for offset, run in self._runs(found, fields, members.start, points.start):
                file.seek(offset)
                if file.readinto(run.data) < run.nbytes:
                    raise EOFError(f"{self.path} is cut off")
        return found

    def write_part(self, values: np.ndarray, fields: Integers, points: slice) -> None:
        with results.explained(self.path), open(self.path, "r+b") as file:
            for offset, run in self._runs(np.ascontiguousarray(values, self.dtype), fields, 0, points.start):
                file.seek(offset)
                file.write(run.data)

    def _runs(self, part: np.ndarray, fields: Any, member: int, point: int) -> Iterator[tuple[int, np.ndarray]]:
        """Its longest pieces that lie together in the file, each with its place there."""
        _, members, points = self.shape
        for field, rows in zip(map(int, fields), part, strict=True):
            for row, run in enumerate([rows] if rows.shape[1] == points else rows, field * members + member):
                yield (row * points + point) * self.dtype.itemsize, run


class TiledValues:
    """Stands in for an array (field, member, point), as far as an ensemble and its observations index one."""

    def __init__(self, folder: Path, tilings: Sequence[Tiling], members: int, kind: Any) -> None:
        self.folder, self._tilings, self.dtype = folder, tilings, np.dtype(kind)
        self.shape = sum(len(each.fields) for each in tilings), members, max(each.space.size for each in tilings)

    def file_of(self, tile: Tile) -> TileFile:
        return TileFile(self.folder / str(tile.number), (len(tile.fields), self.shape[1], len(tile.points)), self.dtype)

    def make_room(self) -> None:
        results.prepare_folder(self.folder)
        for file in (self.file_of(tile) for tiling in self._tilings for tile in tiling.tiles):
            with results.explained(file.path), open(file.path, "wb") as opened:
                opened.truncate(math.prod(file.shape) * self.dtype.itemsize)

    def __setitem__(self, where: tuple[slice, slice, slice], block: np.ndarray) -> None:
        """Of all members, and of one grid."""
        tiling, fields = self._within(np.arange(where[0].start, where[0].stop))
        for tile, places, columns in tiling.across(where[2]):
            self.file_of(tile).write_part(block.take(columns, axis=2), fields, places)

    def block(self, fields: Integers, members: slice, points: slice) -> np.ndarray:
        """Of one grid."""
        check_cancelled()
        tiling, own = self._within(fields)
        found = np.empty((len(fields), members.stop - members.start, points.stop - points.start), self.dtype)
        for tile, places, columns in tiling.across(points):
            found[:, :, columns] = self.file_of(tile).read_part(own, members, places)
        return found

    def __getitem__(self, where: tuple[Integers, slice, Integers]) -> np.ndarray:
        """(pair, member), for pairs of a field and a point."""
        (fields, _, points), everyone = where, slice(0, self.shape[1])
        found = np.empty((len(fields), self.shape[1]), self.dtype)
        for tiling in self._tilings:
            pairs = np.flatnonzero(np.isin(fields, tiling.fields))
            for tile, own in tiling.holding(points[pairs]):
                check_cancelled()
                wanted, which = np.unique(tile.fields.searchsorted(fields[pairs[own]]), return_inverse=True)
                held = self.file_of(tile).read_part(wanted, everyone, slice(0, len(tile.points)))
                found[pairs[own]] = held[which, :, tile.points.searchsorted(points[pairs[own]])]
        return found

    def _within(self, fields: Integers) -> tuple[Tiling, Integers]:
        tiling = next(each for each in self._tilings if fields[0] in each.fields)
        return tiling, tiling.fields.searchsorted(fields)
