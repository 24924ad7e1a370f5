"""The analysis of a user's file in plain NumPy, and small files to try it on."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from assimilab.engine import analyse
from assimilab.engine.files.table_file import TableFile

RADIUS, REACH = 6371.0, 2 * np.sqrt(10 / 3)


def unit_vectors(north, east):
    north, east = np.radians(north), np.radians(east)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def transformed(members, observed, values, precision):
    """Hunt et al. (2007), for members (member, ...) and observed (member, observation)."""
    count, departures = len(members), observed - observed.mean(axis=0)
    weighted = departures * precision
    growth, modes = np.linalg.eigh((count - 1) * np.eye(count) + weighted @ departures.T)
    weights = modes @ (modes.T @ (weighted @ (values - observed.mean(axis=0))) / growth)
    transform = (modes * np.sqrt((count - 1) / growth)) @ modes.T + weights
    return members.mean(axis=0) + transform @ (members - members.mean(axis=0))


def letkf_on_the_sphere(members, points, observed, sites, values, variance, scale):
    """A loop over the points, with a k-d tree. Members are (member, point); points and sites are unit vectors."""
    tree, analysis = KDTree(sites), members.copy()
    chord = 2 * np.sin(min(np.pi, REACH * scale / RADIUS) / 2)
    for index, point in enumerate(points):
        near = np.array(tree.query_ball_point(point, chord), dtype=int)
        if len(near):
            distance = 2 * RADIUS * np.arcsin(np.minimum(1, np.linalg.norm(sites[near] - point, axis=1) / 2))
            precision = np.exp(-((distance / scale) ** 2) / 2) / variance[near]
            analysis[:, index] = transformed(members[:, index], observed[:, near], values[near], precision)
    return analysis


def globe(rows=13, members=6, seed=0):
    """Two variables on two levels at two times, and one with neither."""
    generator = np.random.default_rng(seed)
    coordinates = {
        "time": pd.to_datetime(["2017-01-01", "2017-01-13 12:00"], format="ISO8601"),
        "level": ("level", [850.0, 500.0], {"units": "hPa"}),
        "lat": np.linspace(90, -90, rows),
        "lon": np.arange(2 * rows - 2) * 180 / (rows - 1),
    }
    dims, shape = ("member", "time", "level", "lat", "lon"), (members, 2, 2, rows, 2 * rows - 2)
    variables = {
        "t": (dims, 270 + generator.normal(size=shape), {"units": "K", "long_name": "Temperature"}),
        "z": (dims, 5500 + 30 * generator.normal(size=shape)),
        "depth_of_snow": (("member", "lat", "lon"), generator.normal(size=shape)[:, 0, 0]),
        "land": (("lat", "lon"), np.ones(shape[-2:], dtype=np.int8)),
    }
    return xr.Dataset(variables, coordinates, {"title": "Made up"})


def readings(count=40, seed=1):
    generator = np.random.default_rng(seed)
    columns = {"lat": generator.uniform(-90, 90, count).round(2), "lon": generator.uniform(0, 360, count).round(2)}
    columns |= {"level": 850, "time": "2017-01-01", "variable": "t"}
    return pd.DataFrame(columns | {"value": (270 + generator.normal(size=count)).round(2), "error": 0.5})


OFFSETS = np.array([-1.5, -0.9, -0.3, 0.3, 0.9, 1.5])
GAIN = OFFSETS.var(ddof=1) / (OFFSETS.var(ddof=1) + 1)
"""Of the patch, for an observation with an error of 1."""
SURFACE = ("member", "lat", "lon")


def patch(mean=280.0, spread=1.0, name="t", **attributes):
    """Six members on a few points of Europe. Each differs from the mean by the same everywhere."""
    values = mean + spread * OFFSETS[:, None, None] + np.zeros((6, 6, 6))
    return xr.Dataset(
        {name: (SURFACE, values, attributes)}, {"lat": np.arange(40.0, 51, 2), "lon": np.arange(0.0, 11, 2)}
    )


def stacked(dim, values, means, **attributes):
    """The patch with a further dimension, along which its mean is this."""
    whole = xr.concat([patch(mean) for mean in means], dim).transpose("member", ...)
    return whole if values is None else whole.assign_coords({dim: (dim, values, attributes)})


def analysed(ensemble, table, **settings):
    """Of a table's text or bytes. In a key, two underscores stand for the point."""
    file = TableFile("obs.csv", table.encode() if isinstance(table, str) else table)
    return analyse(ensemble, file, {key.replace("__", "."): value for key, value in settings.items()})


def one_row(ensemble, header="", cells="", **settings):
    """The report's row for an observation in the middle of the patch, with these further columns."""
    table = f"lat,lon,{header},value,error\n44,4,{cells},281,1\n" if header else "lat,lon,value,error\n44,4,281,1\n"
    return analysed(ensemble, table, **settings).report.iloc[0]
