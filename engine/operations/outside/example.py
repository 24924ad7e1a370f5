"""A small outside model, its first members and its observations: to try `cycle` on, and to copy."""

from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.files.results import netcdf_bytes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MEMBERS, _CYCLES, _SPIN_UP, _EVERY_HOURS, _START = 12, 200, 200, 6, np.datetime64("2024-01-01T00", "s")
_FORCING, _FORCING_SPREAD, _BAD_SITE, _BAD_BIAS = 7.0, 1.0, 17, 2.5


def cycle_example() -> tuple["xr.Dataset", "pd.DataFrame"]:
    """From a Lorenz-96 twin. The members' forcing is too low, and one station reads too high."""
    import pandas as pd
    import xarray as xr

    twin = Experiment({"members": _MEMBERS}).advance(_SPIN_UP)
    twin.change({"observations.biased_sites": _BAD_SITE, "observations.bias": _BAD_BIAS})
    cycles = twin.collect(_CYCLES)
    sites, drawn = np.arange(cycles.observation.shape[1]), np.random.default_rng(1).standard_normal(_MEMBERS)
    forcing = _FORCING + _FORCING_SPREAD * (drawn - drawn.mean()) / drawn.std(ddof=1)
    ensemble = xr.Dataset(
        {"x": (("member", "site"), cycles.background[0]), "forcing": ("member", forcing)},
        {"member": np.arange(_MEMBERS) + 1, "site": sites, "time": _START},
        {"title": "Lorenz-96"},
    )
    ensemble["time"].encoding["units"] = "hours since 2024-01-01"
    times = np.repeat(_START + np.arange(_CYCLES) * np.timedelta64(_EVERY_HOURS, "h"), len(sites))
    where = {"station": [f"S{site}" for site in sites] * _CYCLES, "site": np.tile(sites, _CYCLES)}
    return ensemble, pd.DataFrame({"time": times, **where, "value": cycles.observation.ravel().round(2), "error": 1.0})


def cycle_files() -> dict[str, bytes]:
    ensemble, table = cycle_example()
    written = {name: (files("assimilab.assets") / "example" / name).read_bytes() for name in ("model.py", "cycle.toml")}
    return written | {"start.nc": netcdf_bytes(ensemble), "stations.csv": table.to_csv(index=False).encode()}
