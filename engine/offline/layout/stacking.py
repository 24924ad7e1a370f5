"""The datasets of several files as one, with a dimension for their members."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files import encodings
from assimilab.engine.offline.axes import unit_of
from assimilab.engine.offline.layout.roles import TIMES, Role, Roles, holds_times

if TYPE_CHECKING:
    import xarray as xr


def stacked(
    datasets: Sequence["xr.Dataset"], names: Sequence[str], dim: str, apart: Collection[str] = ()
) -> "xr.Dataset":
    """What is the same in all of them does not get that dimension, unless it is to be kept `apart`.

    Some may have it already.
    """
    import xarray as xr

    first, roles, counts = datasets[0], Roles(datasets[0]), [each.sizes.get(dim, 1) for each in datasets]
    variables: dict[str, xr.Variable] = {}
    for key in dict.fromkeys(str(key) for each in datasets for key in each.variables if key != dim):
        own = [each.variables[key] for each in datasets if key in each.variables]
        role = roles[key] if key in first.variables else None
        if len(own) < len(datasets):
            if role in (*TIMES, Role.MEMBER) or not any(each.ndim for each in own):
                continue
            lacking = next(name for name, each in zip(names, datasets, strict=True) if key not in each.variables)
            raise InputError(f"{lacking} lacks {quoted(key)}, which another member's file has.")
        # Members may have starts and numbers of their own, but not a grid or levels.
        is_shared = key in first.coords and role not in (*TIMES, Role.MEMBER) and dim not in own[0].dims
        for name, each in zip(names, own, strict=True):
            if how := _difference(each, own[0], dim, is_shared and bool(role or each.ndim)):
                raise InputError(f"{quoted(key)} of {name} differs in its {how} from that of {names[0]}.")
        if is_shared or (key not in apart and dim not in own[0].dims and all(own[0].equals(each) for each in own[1:])):
            variables[key] = own[0]
        else:  # A dimension's own coordinate cannot also lie along the members.
            variables[key + "_of_member" * (key in first.dims)] = joined(own, dim, counts)
    if not any(dim in each.dims for key, each in variables.items() if key in first.data_vars):
        raise InputError(f"The {len(datasets):,} members' files all hold the same values.")
    stated = [np.ravel(each[dim]) for each in datasets if dim in each.variables]
    if len(stated) == len(datasets) and len(set(numbers := np.concatenate(stated))) == sum(counts):
        variables[dim] = xr.Variable(dim, numbers, first[dim].attrs)
    return xr.Dataset(variables, attrs=first.attrs).set_coords([key for key in variables if key not in first.data_vars])


def _difference(one: "xr.Variable", other: "xr.Variable", dim: str, must_be_close: bool) -> str:
    """Empty if there is none."""
    if {**one.sizes, dim: 1} != {**other.sizes, dim: 1}:
        return "dimensions"
    if unit_of(one) != unit_of(other) and not holds_times(one):
        return "unit"
    return "values" if must_be_close and not _is_close(one, other) else ""


def _is_close(one: "xr.Variable", other: "xr.Variable") -> bool:
    if one.dtype.kind != "f":
        return one.equals(other)
    return bool(np.allclose(one.transpose(*other.dims), other, rtol=1e-6, atol=0, equal_nan=True))


def joined(own: list["xr.Variable"], dim: str, counts: Sequence[int]) -> "xr.Variable":
    import xarray as xr

    # Each file may be packed in a way of its own.
    own = [
        encodings.with_data(each, each.data) if encodings.is_packed(each) else each.to_base_variable() for each in own
    ]
    order = own[0].dims if dim in own[0].dims else (dim, *own[0].dims)
    parts = [
        each.set_dims({dim: count, **each.sizes}).transpose(*order) for each, count in zip(own, counts, strict=True)
    ]
    whole = xr.Variable.concat(parts, dim)
    whole.attrs = dict(own[0].attrs)
    for key in (
        key
        for key in encodings.RANGES
        if not all(np.array_equal(each.attrs.get(key, ()), own[0].attrs.get(key, ())) for each in own)
    ):
        whole.attrs.pop(key, None)
    whole.encoding = {
        key: value for key, value in own[0].encoding.items() if key not in ("chunksizes", "original_shape")
    }
    return whole
