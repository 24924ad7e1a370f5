"""A user's NetCDF or GRIB file, read whole, and only if it is sound and within bounds."""

import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assimilab.engine.core.errors import InputError
from assimilab.engine.files import soundness
from assimilab.engine.files.results import NETCDF_LOCK
from assimilab.engine.files.text import read_bounded

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES = 250_000_000
_NEEDS_GRIB = "GRIB needs cfgrib: install Assimilab with its extra, as .[grib], or save the file as NetCDF"


def as_dataset(source: Any, what: str) -> "xr.Dataset":
    """From a path, or from xarray."""
    import xarray as xr

    if isinstance(source, str | os.PathLike):
        return read_gridded(Path(source), os.fspath(source))
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="value" if source.name is None else source.name)
    if not isinstance(source, xr.Dataset):
        raise InputError(
            f"The {what} must be an xarray Dataset or DataArray, or a path, not a {type(source).__name__}."
        )
    if (values := _values_in(source)) > MAX_VALUES:
        raise InputError(f"The {what} has {values:,} values; the limit is {MAX_VALUES:,}.")
    return source


def parse_gridded(content: bytes, name: str, most_values: int) -> "xr.Dataset":
    """An upload. The libraries want a file, which is private and lasts only while it is read."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "upload"
        path.write_bytes(content)
        return read_gridded(path, name, most_values)


def read_gridded(path: Path, name: str, most_values: int = MAX_VALUES) -> "xr.Dataset":
    start = read_bounded(path, "file", 1024, only_start=True)
    try:
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            if start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5"):
                soundness.check_classic(path)
            elif b"\x89HDF" in (start[:4], start[512:516]):
                soundness.check_hdf(path, most_values)
            elif b"GRIB" in start[:256]:
                return _read_grib(path, most_values)
            else:
                raise soundness.UnsoundError("it is neither NetCDF nor GRIB" if start else "it is empty")
            return _read_netcdf(path, most_values)
    except soundness.UnsoundError as error:
        raise InputError(f"{name} cannot be read: {error}.") from None
    except MemoryError:
        raise
    except Exception as error:  # Three libraries, each with errors of its own for a damaged file.
        cause = str(error).replace(str(path.absolute()), name).partition("\n")[0][:150]
        raise InputError(f"{name} cannot be read: it is damaged ({cause}).") from None


def _read_netcdf(path: Path, most_values: int) -> "xr.Dataset":
    import xarray as xr

    with xr.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False, create_default_indexes=False) as raw:
        _check_size(raw, most_values)
        raw.load()
    try:
        return xr.decode_cf(raw, decode_timedelta=False).load()
    except (ValueError, OverflowError):  # Such as months since a date. Its times are then plain numbers.
        return xr.decode_cf(raw, decode_times=False, decode_timedelta=False).load()


def _read_grib(path: Path, most_values: int) -> "xr.Dataset":
    import xarray as xr

    try:
        import cfgrib
    except (ImportError, RuntimeError):
        raise soundness.UnsoundError(_NEEDS_GRIB) from None
    soundness.check_grib(path, most_values)
    # With no index, nothing is written beside the file, and no index that lies there is unpickled.
    options: dict[str, Any] = {"backend_kwargs": {"indexpath": "", "errors": "raise"}, "decode_timedelta": False}
    try:
        parts = [xr.open_dataset(path, engine="cfgrib", **options)]
    except cfgrib.DatasetBuildError:  # Several kinds of level.
        parts = cfgrib.open_datasets(str(path), backend_kwargs={"indexpath": ""}, decode_timedelta=False)
    _check_size(parts, most_values)
    try:
        merged = xr.merge(
            map(_without_single_levels, parts) if parts[1:] else parts, compat="no_conflicts", join="exact"
        )
    except ValueError:
        raise soundness.UnsoundError("its fields differ in their members, levels, times or grids; split it") from None
    merged.attrs.pop("history", None)  # Only cfgrib's note of this reading, with the file's path.
    return merged.load()


def _without_single_levels(part: "xr.Dataset") -> "xr.Dataset":
    """A scalar coordinate would pass to every variable of the merged file."""
    return part.drop_vars([name for name, each in part.coords.items() if not each.ndim and "positive" in each.attrs])


def _values_in(dataset: "xr.Dataset") -> int:
    return sum(each.size * max(1, each.dtype.itemsize // 8) for each in dataset.variables.values())


def _check_size(found: Any, most_values: int) -> None:
    values = sum(map(_values_in, found if isinstance(found, list) else [found]))
    if values > most_values:
        raise soundness.UnsoundError(f"it would unpack to {values:,} values; the limit is {most_values:,}")
