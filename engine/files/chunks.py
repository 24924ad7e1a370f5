"""Datasets that stay on the disk. xarray and Dask read and write them a chunk at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_FEW_VALUES, _CACHE_BYTES = 1000, 2**16


def chunks_within(sizes: Mapping[Any, int], most_values: int) -> dict[Any, int]:
    """The largest that lie in one piece in a file: whole along the last dimensions, and one deep along the first."""
    found: dict[Any, int] = {}
    for dim in reversed(list(sizes)):
        found[dim] = max(1, min(sizes[dim], most_values // math.prod(found.values())))
        most_values *= found[dim] >= sizes[dim]
    return {dim: found[dim] for dim in sizes}


def is_bulk(dataset: "xr.Dataset", name: Any) -> bool:
    """Whether it is a field of numbers. Coordinates, words and all that is small are read at once."""
    variable = dataset.variables[name]
    return name in dataset.data_vars and variable.dtype.kind in "iuf" and variable.size > _FEW_VALUES


def chunked(variable: "xr.Variable", chunks: Mapping[Any, int]) -> "xr.Variable":
    own = {dim: chunks[dim] for dim in variable.dims}
    return variable.chunk(own, name=False)  # type: ignore[arg-type]  # Unnamed, or Dask would hash all its values.


def in_chunks(dataset: "xr.Dataset", most_values: int) -> "xr.Dataset":
    bulk = {name: each for name, each in dataset.variables.items() if is_bulk(dataset, name)}
    return dataset.assign({name: chunked(each, chunks_within(each.sizes, most_values)) for name, each in bulk.items()})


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
