"""An adaptive inflation's factors between two cycles: a NetCDF file that is laid out as one member is."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from assimilab.engine.files import results
from assimilab.engine.files.datasets import labelled
from assimilab.engine.files.gridded_file import close_all, read_gridded
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.variables import Variable
from assimilab.engine.operations.outside.settings import CycleSettings


def read_factors(path: Path | None, ensemble: Ensemble, settings: CycleSettings) -> Any:
    """(field, 1, point). A variable that was not analysed before begins at `inflation.factor`."""
    import xarray as xr

    factors, first = ensemble.new_values("factors", 1, float, fill=1), float(settings.inflation.factor)
    with ensemble.at_work(), ExitStack() as stack:
        saved: Any = {}
        if path:
            stack.callback(close_all, [file := read_gridded(path, str(path), None)])
            saved = file.dataset.variables
        for name, variable in ensemble.variables.items():
            sizes = {dim: size for dim, size in ensemble.dataset[name].sizes.items() if dim != ensemble.member_dim}
            own = (
                saved[name]
                if name in saved
                else xr.Variable(tuple(sizes), np.broadcast_to(first, tuple(sizes.values())))
            )
            for fields, points, block in ensemble.blocks_of(variable, own):
                factors[fields, :, points] = block
    return factors


def write_factors(factors: Any, path: Path, ensemble: Ensemble, settings: CycleSettings) -> dict[str, float]:
    """It gives each variable's mean."""

    def described(variable: Variable) -> tuple[Any, ...]:
        dims = ensemble.dataset[variable.name].dims
        values = ensemble.laid_out(variable, factors).squeeze(dims.index(ensemble.member_dim))
        return (
            [dim for dim in dims if dim != ensemble.member_dim],
            values,
            "the factor on the next background's variance",
        )

    with ensemble.at_work():
        variables = {name: described(each) for name, each in ensemble.variables.items()}
        dataset = labelled("inflation", settings.used_by("cycle"), variables)
        dataset = dataset.assign_coords(dict(_coordinates(ensemble, set(dataset.dims))))
        results.write_netcdf(dataset, path)
        return {name: float(f"{float(dataset[name].mean()):.9g}") for name in variables}


def _coordinates(ensemble: Ensemble, dims: set[Any]) -> Iterator[tuple[Any, Any]]:
    for name, each in ensemble.dataset.coords.items():
        if set() < set(each.dims) <= dims and each.dtype.kind in "iuf":
            yield name, (each.dims, each.values, each.attrs)
