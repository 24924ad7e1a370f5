"""An ensemble that is larger than the memory. Its files are read once, in their own order, into tiles."""

import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import stage
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.memory import size_in_words
from assimilab.engine.files import encodings
from assimilab.engine.files.chunks import chunk_by_chunk, chunked, chunks_within, in_chunks, times_unpacked
from assimilab.engine.files.gridded_file import Gridded, close_all, explaining, read_gridded
from assimilab.engine.offline.ensemble import Ensemble, sums_of_bits
from assimilab.engine.offline.layout.members import Likeness
from assimilab.engine.offline.layout.stacking import joined
from assimilab.engine.offline.layout.variables import Variable
from assimilab.engine.offline.links import RUN
from assimilab.engine.offline.reading import ReadingSettings
from assimilab.engine.offline.tiles import Tile, TiledValues, Tiling

if TYPE_CHECKING:
    import xarray as xr

_BYTES_A_VALUE = 128
"""A chunk is unpacked, masked, joined and turned on its way, and Dask keeps a few at a time."""
_FEWEST_VALUES, _MOST_VALUES, _MOST_TIMES_UNPACKED = 2**14, 2**23, 2
_TILES_IN_MEMORY, _TILES_TO_SHARE, _WORTH_A_TILE, _MOST_TILE_BYTES = 64, 32, 2**21, 2**28


class TiledEnsemble(Ensemble):
    """Its `values` and `masked` are `TiledValues` in the `folder`, and its `dataset` holds Dask's arrays."""

    def __init__(
        self, files: Sequence[Gridded], settings: ReadingSettings, like: Likeness | None, folder: Path, memory: int
    ) -> None:
        self.folder, self._chunk = folder, min(_MOST_VALUES, max(_FEWEST_VALUES, memory // _BYTES_A_VALUE))
        wanted = min(_MOST_TILE_BYTES, max(memory / _TILES_IN_MEMORY, min(memory / 4, _WORTH_A_TILE)))
        self.tile_bytes = 2 ** int(math.log2(wanted))
        """A power of two, so that a little more or less free memory leaves finished tiles of use."""
        _check_disk(files, folder)
        with self.at_work():
            own = [self._in_chunks(each) for each in files]
            self._unchunked = {id(new.dataset): old.dataset for new, old in zip(own, files, strict=True)}
            explaining(self._name_of(files), partial(self._understand, own, settings, like))
            self._read_values()

    @property
    def tiles(self) -> list[Tile]:
        return [tile for tiling in self._tilings for tile in tiling.tiles]

    def at_work(self) -> AbstractContextManager[object]:
        return chunk_by_chunk()

    def new_values(self, name: str, members: int, kind: Any, fill: float = 0) -> TiledValues:
        found = self.values_in(self.folder / name, members, kind)
        found.make_room()
        return found

    def values_in(self, folder: Path, members: int, kind: Any) -> TiledValues:
        return TiledValues(folder, self._tilings, members, kind)

    def blocks_of(self, variable: Variable, array: "xr.Variable") -> Iterator[tuple[slice, slice, np.ndarray]]:
        members = array.sizes.get(self.member_dim, 1)
        sizes = {dim: array.sizes[dim] for dim in variable.dims if dim != self.member_dim}
        chunks = chunks_within(sizes, self._chunk // members) | {self.member_dim: members}
        with ExitStack() as stack:
            is_own = array is self.dataset.variables[variable.name]
            array = self._own(variable.name, chunks, stack) if is_own else chunked(array, chunks)
            yield from self._blocks(variable, array.set_dims(variable.dims), chunks)

    def _blocks(
        self, variable: Variable, array: "xr.Variable", chunks: dict[str, int]
    ) -> Iterator[tuple[slice, slice, np.ndarray]]:
        depth, members = variable.dims.index(self.member_dim), chunks[self.member_dim]
        blocks, shape = array.data.rechunk({depth: -1}).to_delayed(), array.shape
        for index in np.ndindex(blocks.shape):
            block = explaining(self._name_of(self.files), blocks[index].compute)
            corner = [place * chunks[dim] for place, dim in zip(index, variable.dims, strict=True)]
            field = variable.first + int(np.ravel_multi_index((0, *corner[:depth]), (1, *shape[:depth])))
            point = int(np.ravel_multi_index(corner[depth + 1 :], shape[depth + 1 :]))
            block = block.reshape(math.prod(block.shape[:depth]), members, -1)
            yield slice(field, field + len(block)), slice(point, point + block.shape[2]), block

    def laid_out(self, variable: Variable, values: Any) -> Any:
        import dask.array

        old = self.dataset[variable.name].variable
        sizes = {**old.sizes, self.member_dim: values.shape[1]}
        chunks = chunks_within(sizes | {self.member_dim: 1} if self.membership.are_in_files else sizes, self._chunk)
        own = _LaidOut(values, variable, self.member_dim, sizes)
        meta = np.empty((0,) * own.ndim, own.dtype)
        return dask.array.from_array(own, tuple(chunks.values()), name=False, fancy=False, meta=meta)

    @lazy
    def _tilings(self) -> list[Tiling]:
        found: list[Tiling] = []
        size = max(np.dtype(encodings.floating(self.dataset[name].variable)).itemsize for name in self.variables)
        for space in dict.fromkeys(each.space for each in self.variables.values()):
            fields = np.flatnonzero([each.space is space for each in self._owners])
            fitting = self.tile_bytes // (len(fields) * self.members * size)
            points = min(fitting, max(RUN, space.size // _TILES_TO_SHARE))
            found.append(Tiling(space, fields, points, sum(len(each.tiles) for each in found)))
        return found

    def _in_chunks(self, file: Gridded) -> Gridded:
        stored = {name: chunked(each, chunks_within(each.sizes, self._chunk)) for name, each in file.stored.items()}
        own = {name: each if name in file.dataset.data_vars else file.stored[name] for name, each in stored.items()}
        return file._replace(dataset=in_chunks(file.dataset, self._chunk), stored=own)

    def _own(self, name: str, chunks: dict[str, int], stack: ExitStack) -> "xr.Variable":
        """A variable in chunks of just this shape, so that no part of a file is read twice.

        If that would unpack its files' own chunks time and again, it is first copied out, unpacked.
        """
        own = [self._unchunked[id(file.dataset)].variables[name] for file, _ in self.membership.files]
        if times_unpacked(own[0], chunks) > _MOST_TIMES_UNPACKED:
            return chunked(self._copied_out(self.dataset.variables[name], stack), chunks)
        own = [chunked(each, chunks) for each in own]
        counts = [file.dataset.sizes.get(self.member_dim, 1) for file, _ in self.membership.files]
        return joined(own, self.member_dim, counts) if self.membership.are_in_files else own[0]

    def _copied_out(self, array: "xr.Variable", stack: ExitStack) -> "xr.Variable":
        import xarray as xr

        path = self.folder / "unpacked.nc"
        stack.callback(path.unlink, missing_ok=True)
        with stage("Unpacking", 1):
            plain = xr.Dataset({"values": xr.Variable(array.dims, array.data, encoding={"_FillValue": None})})
            explaining(self._name_of(self.files), partial(plain.to_netcdf, path, engine="netcdf4"))
        file = read_gridded(path, str(path), None)
        stack.callback(close_all, [file])
        return file.dataset.variables["values"]

    def _field_of(self, values: Any, field: int) -> np.ndarray:
        return values.block(np.array([field]), slice(0, values.shape[1]), slice(0, self.space_of(field).size))[0]

    def _reading(self) -> AbstractContextManager[Callable[[float], object]]:
        return stage("Cutting into tiles", self.size)

    def _sums_of_bits(self) -> np.ndarray:
        total = np.zeros(self.values.shape[:2], np.uint64)
        for tile in self.tiles:
            total[tile.fields] += sums_of_bits(self.values.file_of(tile).read(), tile.points)
        return total

    @staticmethod
    def _name_of(files: Sequence[Gridded]) -> str:
        return (files[0].name or "The ensemble") if len(files) == 1 else "One of the members' files"


class _LaidOut:
    """One variable's tiles, as an array with its file's dimensions, of which Dask takes slices."""

    def __init__(self, values: TiledValues, variable: Variable, member_dim: str, sizes: dict[Any, int]) -> None:
        self._values, self._variable, self._sizes, self._depth = (
            values,
            variable,
            sizes,
            variable.dims.index(member_dim),
        )
        self.shape, self.ndim, self.dtype = tuple(sizes.values()), len(sizes), values.dtype

    def __getitem__(self, where: tuple[slice | int, ...]) -> np.ndarray:
        dims, depth = self._variable.dims, self._depth
        taken = {dim: np.arange(size)[each] for (dim, size), each in zip(self._sizes.items(), where, strict=True)}
        fields, members, points = (
            self._flat(taken, own) for own in (dims[:depth], dims[depth:][:1], dims[depth + 1 :])
        )
        found = np.empty((len(fields), len(members), len(points)), self.dtype)
        if found.size:
            around = [slice(int(each.min()), int(each.max()) + 1) for each in (members, points)]
            fields += self._variable.first
            if found.shape[1:] == tuple(each.stop - each.start for each in around):
                found = self._values.block(fields, *around)
            else:
                rest = np.ix_(members - around[0].start, points - around[1].start)
                found[:] = [self._values.block(fields[[n]], *around)[0][rest] for n in range(len(fields))]
        found = found.reshape([taken[dim].size for dim in dims]).transpose([dims.index(dim) for dim in taken])
        return found.reshape([len(each) for each in taken.values() if each.ndim])

    def _flat(self, taken: dict[Any, np.ndarray], dims: Sequence[str]) -> np.ndarray:
        found = np.zeros(1, np.int64)
        for dim in dims:
            found = np.add.outer(found * self._sizes[dim], taken[dim]).ravel()
        return found


def _check_disk(files: Sequence[Gridded], folder: Path) -> None:
    """The tiles take the ensemble's room, unpacked; and so may the analysis."""
    needed, free = 2 * sum(each.dataset.nbytes for each in files), shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"The ensemble unpacks to {size_in_words(needed / 2)}, so its tiles and its analysis need "
            f"{size_in_words(needed)} of disk. The limit is what is free at {folder.parent}: {size_in_words(free)}."
        )
