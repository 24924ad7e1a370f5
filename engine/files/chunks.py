"""Datasets that stay on the disk. xarray and Dask read and write them a chunk at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_FEW_VALUES, _VALUES_IN_A_FILES_CHUNK, _CACHE_BYTES = 1000, 2**20, 2**16


def chunks_within(sizes: Mapping[Any, int], most_values: int) -> dict[Any, int]:
    """The largest that lie in one piece in a file: whole along the last dimensions, and one deep along the first."""
    found: dict[Any, int] = {}
    for dim in reversed(list(sizes)):
        found[dim] = max(1, min(sizes[dim], most_values // math.prod(found.values())))
        most_values *= found[dim] >= sizes[dim]
    return {dim: found[dim] for dim in sizes}


def stored_chunks(variable: "xr.Variable") -> dict[Any, int]:
    """Those of its file, of which each is unpacked whole; ones, if it is not stored in chunks."""
    stated = variable.encoding.get("preferred_chunks", {})
    return {dim: own if isinstance(own := stated.get(dim), int) else 1 for dim in variable.dims}


def whole_chunks_within(variable: "xr.Variable", most_values: int) -> dict[Any, int]:
    """Large ones that are made of whole chunks of its file."""
    own = stored_chunks(variable)
    counts = chunks_within(
        {dim: -(-size // own[dim]) for dim, size in variable.sizes.items()}, most_values // math.prod(own.values())
    )
    return {dim: own[dim] * counts[dim] for dim in own}


def times_unpacked(variable: "xr.Variable", chunks: Mapping[Any, int]) -> float:
    """About how often each chunk of its file is, if it is read in these."""
    return math.prod(
        max(1, min(own, variable.sizes[dim]) / chunks[dim]) for dim, own in stored_chunks(variable).items()
    )


def stored_as_written(dataset: "xr.Dataset") -> "xr.Dataset":
    """For NetCDF. A chunk of the file that several of Dask's share would be unpacked and packed again for each."""
    dataset = dataset.copy()
    for each in dataset.variables.values():
        if each.chunks and each.size and not each.encoding.get("contiguous", not each.encoding.get("zlib")):
            own = chunks_within(dict(zip(each.dims, each.data.chunksize, strict=True)), _VALUES_IN_A_FILES_CHUNK)
            each.encoding |= {"chunksizes": tuple(own.values()), "original_shape": each.shape}
    return dataset


def is_bulk(dataset: "xr.Dataset", name: Any) -> bool:
    """Whether it is a field of numbers. Coordinates, words and all that is small are read at once."""
    variable = dataset.variables[name]
    return name in dataset.data_vars and variable.dtype.kind in "iuf" and variable.size > _FEW_VALUES


def chunked(variable: "xr.Variable", chunks: Mapping[Any, int]) -> "xr.Variable":
    own = {dim: chunks[dim] for dim in variable.dims}
    return variable.chunk(own, name=False)  # type: ignore[arg-type]  # Unnamed, or Dask would hash all its values.


def in_chunks(dataset: "xr.Dataset", most_values: int) -> "xr.Dataset":
    bulk = {name: each for name, each in dataset.variables.items() if is_bulk(dataset, name)}
    return dataset.assign({name: chunked(each, whole_chunks_within(each, most_values)) for name, each in bulk.items()})


@contextmanager
def chunk_by_chunk() -> Iterator[None]:
    """Dask would hold a chunk for each core, and the NetCDF library megabytes for each variable of each open file."""
    import dask
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        with dask.config.set(scheduler="synchronous"):
            yield
    finally:
        netCDF4.set_chunk_cache(*usual)
