"""Zarr, versions 2 and 3: a folder of chunks, with the same variables and attributes as NetCDF."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assimilab.engine.core.declaration import quoted
from assimilab.engine.files.soundness import UnsoundError, check_chunk

if TYPE_CHECKING:
    import xarray as xr

VERSIONS = {"ZARR2": 2, "ZARR3": 3}
_MARKS = {"zarr.json": "ZARR3", ".zgroup": "ZARR2"}
_LONGEST_METADATA = 2**24
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "vlen-utf8", "vlen-bytes"),
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "zfpy", "pcodec"),
    *("astype", "bitround", "delta", "fixedscaleoffset", "packbits", "quantize", "shuffle"),
    *("adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"),
}
"""Those that only unpack numbers. A store may also name pickle, which would run code of the store's choosing."""
_OF_A_STORE = (
    "chunks",
    "shards",
    "compressor",
    "compressors",
    "filters",
    "serializer",
    "fill_value",
)


def zarr_kind(path: str | os.PathLike[str]) -> str:
    """Empty if it is no store."""
    return next((kind for mark, kind in _MARKS.items() if os.path.isfile(os.path.join(path, mark))), "")


def names_a_store(path: str | os.PathLike[str]) -> bool:
    """Of an output."""
    return Path(path).suffix.lower() == ".zarr"


def stored_bytes(path: Path) -> int:
    return sum(each.stat().st_size for each in path.rglob("*") if each.is_file())


def open_store(path: Path, most_values: int) -> "xr.Dataset":
    """As it is stored, with nothing read yet. Its summary of the metadata is passed over: that was not checked."""
    import xarray as xr

    for file in (*path.glob("*/zarr.json"), *path.glob("*/.zarray")):
        if file.stat().st_size > _LONGEST_METADATA:
            raise UnsoundError(f"the metadata of {quoted(file.parent.name)} are too long")
        _check_array(json.loads(file.read_bytes()), most_values)
    options: dict[str, Any] = {"consolidated": False, "zarr_format": VERSIONS[zarr_kind(path)], "cache": False}
    try:
        raw = xr.open_dataset(path.absolute(), engine="zarr", decode_cf=False, create_default_indexes=False, **options)
    except KeyError:
        raise UnsoundError("its arrays do not name their dimensions, as those that xarray writes do") from None
    raw = raw[sorted(map(str, raw.variables))]  # They come in the order in which their files answered.
    described: list[Any] = [raw, *raw.variables.values()]
    for each in described:
        each.attrs = {key: _as_in_netcdf(value) for key, value in each.attrs.items()}
        each.encoding = {key: value for key, value in each.encoding.items() if key not in _OF_A_STORE}
    return raw


def write_store(dataset: "xr.Dataset", path: Path, kind: str) -> None:
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = {key: value for key, value in variable.encoding.items() if key not in _OF_A_STORE}
        if variable.chunks is not None:  # A store's chunks are all of one size.
            variable.data = variable.data.rechunk(variable.data.chunksize)
    with warnings.catch_warnings(action="ignore"):  # That the specification does not yet cover all that xarray writes.
        dataset.to_zarr(path, mode="w", zarr_format=VERSIONS[kind], write_empty_chunks=True)


def _check_array(metadata: dict[str, Any], most_values: int) -> None:
    for codec in _codecs([metadata.get(key) for key in ("compressor", "filters", "codecs")]):
        if codec.removeprefix("numcodecs.") not in _CODECS:
            raise UnsoundError(f"it is packed by {quoted(codec)}, which is not a plain compression")
    shape = metadata.get("chunks") or metadata.get("chunk_grid", {}).get("configuration", {}).get("chunk_shape", ())
    check_chunk(shape, 8, most_values)


def _codecs(entry: Any) -> Iterator[str]:
    """One may hold others."""
    if isinstance(entry, dict):
        yield from (entry[key] for key in ("id", "name") if isinstance(entry.get(key), str))
        entry = list(entry.values())
    for each in entry if isinstance(entry, list) else ():
        yield from _codecs(each)


def _as_in_netcdf(value: Any) -> Any:
    """What only JSON can hold becomes its text."""
    kinds = set(map(type, value)) if isinstance(value, list) else {type(value)}
    return json.dumps(value) if kinds & {dict, list, bool, type(None)} or str in kinds != {str} else value
