"""Datasets that say what they hold and what made them."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import as_file, files
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def labelled(
    content: str, settings: Mapping[str, Any], variables: Mapping[str, Any], **coordinates: Any
) -> "xr.Dataset":
    """A dataset that says what it holds and what made it. A variable is (dimensions, values, description)."""
    import xarray as xr  # Here, because it takes half a second that most starts need not spend.

    attributes = {
        "content": content,
        "format_version": FORMAT_VERSION,
        "assimilab_version": version("assimilab"),
        "settings": json.dumps(dict(settings)),
    }
    described = {name: (dims, values, {"long_name": words}) for name, (dims, values, words) in variables.items()}
    return xr.Dataset(described, coordinates, attributes)


@cache
def shipped(name: str) -> "xr.Dataset":
    """One of those in `assets/stored`. All callers share it, so none may change it."""
    import xarray as xr

    with as_file(files("assimilab.assets") / "stored" / name) as path:
        return xr.load_dataset(path, engine="netcdf4")
