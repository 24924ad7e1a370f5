"""Masks, packing and valid ranges, as the netCDF library reads them; and a dataset that can be written again.

xarray knows no valid ranges and no default fill values, so those rules are here.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

RANGES = ("valid_range", "valid_min", "valid_max")
_CODES = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset", "dtype", "_Unsigned", "least_significant_digit", *_CODES)
_LARGEST = 1e30  # The library's own fill value for floats lies beyond it.


class Bounds(NamedTuple):
    low: float = -np.inf
    high: float = np.inf


def stored_type(variable: "xr.Variable") -> np.dtype:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def floating(variable: "xr.Variable") -> Any:
    return np.float32 if variable.dtype == np.float32 else np.float64


def is_packed(variable: "xr.Variable") -> bool:
    return bool({"scale_factor", "add_offset"} & variable.encoding.keys())


def is_whole(variable: "xr.Variable") -> bool:
    """Whether it is stored as whole numbers that mean just that."""
    return stored_type(variable).kind in "iub" and not is_packed(variable)


def masking(variable: "xr.Variable") -> Callable[[Any], Any]:
    """A function that tells, of any of its values, which are known. They may be Dask's."""
    stored, (scale, offset) = stored_type(variable), _packing(variable)
    # Unpacking rounds, but a packed value lies a whole step from the next.
    slack = abs(scale) / 2 if stored.kind in "iu" else 0
    low, high = _ranges(variable)[0]
    codes = [code for key in _CODES for code in _numbers(variable.attrs.get(key))]
    if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in {**variable.attrs, **variable.encoding}:
        codes += list(_as_stored(variable, _default_fill(stored)))

    def is_known(values: Any) -> Any:
        known = np.abs(values) < _LARGEST
        if (low, high) != Bounds():
            known &= (values >= low - slack) & (values <= high + slack)
        for code in (code for code in codes if abs(code) < _LARGEST):
            known &= np.abs(values - values.dtype.type(code * scale + offset)) > slack
        return known

    return is_known


def bounds_of(variable: "xr.Variable") -> Bounds:
    """Those that its attributes state, unpacked."""
    return _ranges(variable)[1]


def with_data(variable: "xr.Variable", data: Any) -> "xr.Variable":
    """The same with other values. What was packed is not: they might no longer fit. No range hides a new value."""
    data = data.astype(floating(variable), copy=False)
    new, is_recast = variable.copy(deep=False, data=data), is_packed(variable) or stored_type(variable).kind in "iu"
    if not (is_recast or {*RANGES} & variable.attrs.keys()):
        return new
    low, high = bounds = np.array(_ranges(variable)[is_recast], new.dtype)
    known, held = masking(variable)(variable.data), np.clip(data, low, high)
    rounding = 4 * np.finfo(new.dtype).eps  # Unpacking rounds.
    is_within = np.isinf(bounds).all() or bool((np.isclose(data, held, rtol=rounding, atol=0) | ~known).all())
    if is_recast or not is_within:
        ranges = dict(zip(RANGES, (bounds, low, high), strict=True))
        dropped = _CODES if is_within else (*_CODES, *RANGES)
        new.data = np.where(known, held if is_within else data, new.dtype.type(np.nan))
        new.attrs = {key: ranges.get(key, value) for key, value in variable.attrs.items() if key not in dropped}
        new.encoding = {key: value for key, value in variable.encoding.items() if key not in _PACKING}
        new.encoding["_FillValue"] = np.nan
    return new


def lossy_parts(raw: "xr.Dataset", decoded: "xr.Dataset") -> dict[str, "xr.Variable"]:
    """Those variables of a file, as they are stored, that xarray might not write back just as it read them."""
    found = {}
    for name, each in decoded.variables.items():
        stored = raw.variables[name]
        if stored.dtype.kind in "iuf" and (
            each.dtype != stored.dtype or is_packed(each) or "missing_value" in stored.attrs
        ):
            found[str(name)] = own = stored.to_base_variable()
            own.encoding.pop("dtype", None)
    return found


def writable(dataset: "xr.Dataset") -> "xr.Dataset":
    """The same, but for what xarray reads and then refuses to write, or would add to a file that lacked it."""
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        encoding, stored = variable.encoding, stored_type(variable)
        fill, missing = encoding.get("_FillValue"), encoding.get("missing_value")
        if missing is not None and (fill is not None or np.size(missing) > 1 or isinstance(missing, str)):
            # All were read as missing, and xarray writes only one of them.
            variable.attrs["missing_value"] = encoding.pop("missing_value")
            encoding["_FillValue"] = _default_fill(stored) if fill is None else fill
        elif fill is None and "source" in encoding:
            encoding["_FillValue"] = None
        if stored.kind in "iu" and fill is not None and not len(_as_stored(variable, fill)):
            encoding["_FillValue"] = None  # Such as NaN, which marks no whole number.
        if "source" in encoding and name in dataset.data_vars:
            encoding.setdefault("coordinates", None)
        if "coordinates" in variable.attrs:
            encoding.pop("coordinates", None)
        for key in ("szip", "zstd", "bzip2", "blosc", "source"):  # This build of the library may lack them.
            encoding.pop(key, None)
    if unlimited := dataset.encoding.get("unlimited_dims"):
        dataset.encoding["unlimited_dims"] = {dim for dim in unlimited if dim in dataset.dims}
    return dataset


def _default_fill(stored: np.dtype) -> Any:
    import netCDF4

    return netCDF4.default_fillvals.get(stored.str[1:])


def _packing(variable: "xr.Variable") -> tuple[float, float]:
    scale, offset = (np.ravel(variable.encoding.get(*each))[0] for each in (("scale_factor", 1), ("add_offset", 0)))
    return float(scale), float(offset)


def _numbers(attribute: Any) -> np.ndarray:
    try:
        return np.ravel(attribute).astype(float) if attribute is not None else np.empty(0)
    except ValueError:
        return np.empty(0)


def _as_stored(variable: "xr.Variable", attribute: Any) -> np.ndarray:
    """Empty if the stored type cannot hold it exactly: the library then ignores it."""
    given, stored = _numbers(attribute), stored_type(variable)
    with np.errstate(all="ignore"):
        cast = (np.ravel(attribute) if np.ravel(attribute).dtype.kind in "iu" else given).astype(stored)
    if not (cast == given).all():
        return np.empty(0)
    is_unsigned = stored.kind == "i" and str(variable.encoding.get("_Unsigned")).lower() == "true"
    return (cast.astype(f"u{stored.itemsize}") if is_unsigned else cast).astype(float)


def _ranges(variable: "xr.Variable") -> tuple[Bounds, Bounds]:
    """That by which the library masks, and that which the file means; both unpacked."""
    scale, offset = _packing(variable)

    def ends(read: Callable[[Any], np.ndarray]) -> Bounds:
        both, low, high = (read(variable.attrs[key]) if key in variable.attrs else np.empty(0) for key in RANGES)
        return Bounds(*(both if len(both) == 2 else ([*low, -np.inf][0], [*high, np.inf][0])))

    def unpacked(bounds: Bounds) -> Bounds:
        return Bounds(*sorted(float(each) * scale + offset for each in bounds))

    def share_within(bounds: Bounds) -> float:
        values = variable.data
        return int(((values >= bounds.low) & (values <= bounds.high)).sum()) / max(1, int(np.isfinite(values).sum()))

    in_effect, stated = unpacked(ends(lambda each: _as_stored(variable, each))), ends(_numbers)
    is_fractional = any(np.ravel(variable.attrs[key]).dtype.kind == "f" for key in RANGES if key in variable.attrs)
    if is_packed(variable) and is_fractional and stored_type(variable).kind in "iu":
        # As NCEP's reanalyses do, it may state the range of the unpacked values, by which the library would mask all.
        if in_effect == Bounds():
            return in_effect, stated
        if share_within(in_effect) < 0.5 < share_within(stated):
            return stated, stated
    return in_effect, unpacked(stated) if in_effect == Bounds() else in_effect
