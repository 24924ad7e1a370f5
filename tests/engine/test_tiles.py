"""An ensemble that is taken tile by tile gives the numbers of one piece, to the bit; and Zarr is read and written."""

import gc
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from assimilab.engine import InputError, analyse
from assimilab.engine.files.chunks import chunks_within
from assimilab.engine.methods import FILTERS
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.tiled_ensemble import TiledEnsemble
from assimilab.engine.operations import tiled

SMALL, SCALE = "400kB", {"localization.scale": 300}
LAT, LON = np.linspace(30, 50, 37), np.linspace(0, 25, 43)


def weather(members=8, seed=0, kind=np.float64):
    """Two variables, of which one has levels; some of the other is masked."""
    generator = np.random.default_rng(seed)
    t = 280 + generator.standard_normal((members, 3, len(LAT), len(LON))).cumsum(-1).cumsum(-2) / 10
    q = np.abs(generator.standard_normal((members, len(LAT), len(LON))))
    q[:, 5:9, 20:31] = np.nan
    return xr.Dataset(
        {
            "t": (("member", "level", "lat", "lon"), t.astype(kind), {"units": "K"}),
            "q": (("member", "lat", "lon"), q.astype(kind), {"valid_min": kind(0)}),
            "height": (("lat", "lon"), generator.uniform(size=q.shape[1:])),
        },
        {"level": ("level", [850, 700, 500], {"units": "hPa"}), "lat": LAT, "lon": LON},
    )


def stations(count=60, seed=1):
    generator = np.random.default_rng(seed)
    is_t = np.arange(count) % 3 > 0
    where = {"lat": generator.uniform(30, 44, count), "lon": generator.uniform(0, 25, count)}
    what = {"variable": np.where(is_t, "t", "q"), "level": np.where(is_t, generator.uniform(500, 850, count), np.nan)}
    return pd.DataFrame(
        where | what | {"value": np.where(is_t, 280, 0.1) + generator.normal(0, 0.5, count), "error": 1}
    )


def assert_tiles_change_nothing(source, table, settings=SCALE, **options):
    whole, in_tiles = analyse(source, table, settings), analyse(source, table, settings, memory=SMALL, **options)
    assert not isinstance(whole.ensemble, TiledEnsemble)
    assert len(in_tiles.ensemble.tiles) > 2
    assert whole.summary()["used"] > 10
    xr.testing.assert_identical(in_tiles.dataset.compute(), whole.dataset)
    pd.testing.assert_frame_equal(in_tiles.report, whole.report, check_exact=True)
    of_each_tile = {"effective_size": None}
    assert in_tiles.summary() | of_each_tile == whole.summary() | of_each_tile
    assert in_tiles.ensemble.checksum == whole.ensemble.checksum
    return whole, in_tiles


@pytest.mark.parametrize("kind", [name for name, each in FILTERS.items() if each.is_columnwise])
def test_each_filter_that_says_so_gives_the_same_numbers_in_tiles(kind):
    settings = {"filter.kind": kind} | (SCALE if FILTERS[kind].is_localized else {})
    whole, _ = assert_tiles_change_nothing(weather(), stations(), settings)
    assert not whole.dataset.t.equals(weather().t)


@pytest.mark.parametrize(
    "settings",
    [
        {"localization.vertical": 100, "inflation.kind": "rtps"},
        {"inflation.kind": "prior", "inflation.factor": 1.5, "qc.outlier": 1.5},
        {"ensemble.leave_out": "0,5", "ensemble.variables": "q,t"},
        {"ensemble.bounds": "q=none"},
    ],
    ids=lambda each: next(iter(each)),
)
def test_the_settings_mean_the_same_in_tiles(settings):
    source = weather(kind=np.float32)
    source["q"] = source.q.where(~(source.q < 0.2), 0).drop_attrs()
    whole, _ = assert_tiles_change_nothing(source, stations(), SCALE | settings, workers=2)
    assert "q was nowhere negative" in whole.summary()["remarks"][0]


def on_a_mesh(dataset):
    lat, lon = xr.broadcast(dataset.lat, dataset.lon)
    lat = (lat + 0.02 * lon).where((lat < 48) | (lon < 20))
    return (
        dataset.drop_vars(["lat", "lon"])
        .rename(lat="j", lon="i")
        .assign_coords(lat=(("j", "i"), lat.values), lon=(("j", "i"), lon.values))
    )


def staggered(dataset):
    wind = dataset.t.isel(lon=slice(1, None)).rename(lon="lon_u").drop_attrs(deep=False) - 280
    return dataset.assign(u=wind.assign_coords(lon_u=("lon_u", LON[1:] - 0.3, {"units": "degrees_east"})))


LAYOUTS = {
    "members last": lambda dataset: dataset.transpose("lon", "level", "lat", "member"),
    "mesh with holes": on_a_mesh,
    "shuffled list": lambda dataset: (
        dataset.stack(cell=("lat", "lon"))
        .reset_index("cell")
        .isel(cell=np.random.default_rng(0).permutation(len(LAT) * len(LON)))
    ),
    "staggered": staggered,
    "already Dask's": lambda dataset: dataset.chunk(member=3, lon=10),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_numbers_in_tiles(layout):
    assert_tiles_change_nothing(LAYOUTS[layout](weather()), stations())


def test_several_times_give_the_same_numbers_in_tiles():
    source = xr.concat([weather(seed=each)[["t", "q"]] for each in range(2)], pd.Index([0, 6], name="time"))
    assert_tiles_change_nothing(source, stations().assign(time=np.linspace(0, 6, 60)))


def member_files(folder, source, suffix=".nc", **options):
    for member in range(source.sizes["member"]):
        own, path = source.isel(member=member), folder / f"m{member}{suffix}"
        own.to_zarr(path, consolidated=False, **options) if suffix == ".zarr" else own.to_netcdf(path, **options)
    return str(folder / f"m*{suffix}")


PACKED = {"t": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -32768, "zlib": True}}
PACKED |= {"height": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -1}}


@pytest.mark.parametrize("out", ["all.nc", "a{member}.nc"])
@pytest.mark.parametrize("in_files", [False, True])
def test_the_files_that_tiles_write_are_those_of_one_piece(tmp_path, in_files, out):
    source = tmp_path / "one.nc"
    if in_files:
        source = member_files(tmp_path, weather(), encoding=PACKED)
    else:
        weather().to_netcdf(source, encoding=PACKED)
    for name, memory in (("whole", None), ("tiles", SMALL)):
        (tmp_path / name).mkdir()
        analyse(source, stations(), SCALE, out=tmp_path / name / out, memory=memory)
    gc.collect()
    names = [sorted(each.name for each in (tmp_path / name).iterdir()) for name in ("whole", "tiles")]
    assert names[0] == names[1]
    for name in names[0]:
        xr.testing.assert_identical(
            *(xr.load_dataset(tmp_path / each / name, decode_cf=False) for each in ("whole", "tiles"))
        )


def test_a_file_of_large_packed_chunks_is_unpacked_once(tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    source = weather(members=16)
    source.to_netcdf(tmp_path / "in.nc", encoding={"t": {"zlib": True, "chunksizes": (1, 3, 37, 43)}})
    reads, real = [], NetCDF4ArrayWrapper._getitem
    monkeypatch.setattr(
        NetCDF4ArrayWrapper, "_getitem", lambda self, key: (reads.append((self.variable_name, key)), real(self, key))[1]
    )
    found = analyse(tmp_path / "in.nc", stations(), SCALE, memory=SMALL, out=tmp_path / "out.nc")
    assert sum(len(range(16)[key[0]]) for name, key in reads if name == "t") == 16
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), analyse(source, stations(), SCALE).dataset)
    assert xr.load_dataset(tmp_path / "out.nc").t.encoding["zlib"]
    assert not (found.ensemble.folder / "unpacked.nc").exists()


def test_a_failed_member_is_found_in_tiles_too():
    source = weather()
    source["t"][3, :, 10:] = np.nan
    source["t"][6] *= 1e6
    _, found = assert_tiles_change_nothing(source, stations(), SCALE | {"ensemble.leave_out": "failed"})
    assert found.ensemble.membership.kept.tolist() == [0, 1, 2, 4, 5, 7]


@pytest.mark.parametrize("memory", [None, SMALL])
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_read_and_written_in_its_own_version(tmp_path, version, memory):
    source, table = weather().assign_coords(time=np.datetime64("2020-01-01T06")), stations()
    expected = analyse(source, table, SCALE).dataset
    source.assign_attrs(nested={"a": None}).chunk(lat=10).to_zarr(
        tmp_path / "in.zarr", zarr_format=version, consolidated=False
    )
    for out in ("out.zarr", "out.zarr", "out.nc"):
        analyse(tmp_path / "in.zarr", table, SCALE, out=tmp_path / out, memory=memory)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / out), expected)
    assert (tmp_path / "out.zarr" / {2: ".zgroup", 3: "zarr.json"}[version]).exists()
    members = member_files(tmp_path, source, ".zarr", zarr_format=version)
    analyse(members, table, SCALE, out=tmp_path / "a{member}.zarr", memory=memory)
    assert np.array_equal(xr.load_dataset(tmp_path / "a3.zarr").t, expected.t[3])


def test_a_store_that_names_pickle_is_not_unpacked_and_a_folder_is_not_replaced(tmp_path):
    weather().to_zarr(tmp_path / "in.zarr", zarr_format=2, consolidated=False)
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "notes.txt").write_text("kept")
    with pytest.raises(InputError, match="not a Zarr store that could be replaced"):
        analyse(tmp_path / "in.zarr", stations(), out=tmp_path / "mine.zarr")
    metadata = tmp_path / "in.zarr" / "t" / ".zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match="packed by 'pickle'"):
        analyse(tmp_path / "in.zarr", stations())


@pytest.mark.parametrize("memory", [None, SMALL])
def test_a_damaged_chunk_is_one_line(tmp_path, memory):
    weather().to_zarr(tmp_path / "in.zarr", zarr_format=2, consolidated=False)
    (tmp_path / "in.zarr" / "t" / "0.0.0.0").write_bytes(b"not a chunk")
    with pytest.raises(InputError, match=r"in\.zarr cannot be read: it is damaged"):
        analyse(tmp_path / "in.zarr", stations(), memory=memory, out=tmp_path / "out.nc")
    assert [each.name for each in tmp_path.iterdir()] == ["in.zarr"]


def test_finished_tiles_outlast_a_failure_but_serve_only_the_same_work(tmp_path, monkeypatch, caplog):
    calls, real, out = [], tiled.outcome_of, tmp_path / "out.nc"

    def failing(*arguments, **options):
        calls.append(1)
        if len(calls) in (6, 12):
            raise InputError("The disk is full.")
        return real(*arguments, **options)

    monkeypatch.setattr(tiled, "outcome_of", failing)
    for table in (stations(seed=2), stations()):
        with pytest.raises(InputError, match="full"):
            analyse(weather(), table, SCALE, out=out, memory=SMALL, workers=1)
        assert (out.exists(), caplog.text) == (False, "")
    before = len(calls)
    found = analyse(weather(), stations(), SCALE, out=out, memory=SMALL, workers=1)
    kept = len(found.ensemble.tiles) - (len(calls) - before)
    assert kept >= 3
    assert f"already holds {kept} of" in caplog.text
    xr.testing.assert_equal(xr.load_dataset(out), analyse(weather(), stations(), SCALE).dataset)


def test_the_tiles_last_as_long_as_anything_that_is_taken_from_the_result():
    found = analyse(weather(), stations(), SCALE, memory=SMALL)
    folder, field = found.ensemble.folder, found.dataset.t
    del found
    gc.collect()
    assert field.compute().equals(analyse(weather(), stations(), SCALE).dataset.t)
    del field
    gc.collect()
    assert not folder.exists()


def test_what_is_allocated_does_not_grow_with_the_ensemble(tmp_path):
    values = np.random.default_rng(0).standard_normal((20, 8, 300, 300), np.float32)
    source = xr.Dataset({"t": (("member", "level", "y", "x"), values)}, {"y": np.arange(300), "x": np.arange(300)})
    source.to_netcdf(tmp_path / "in.nc")
    table = pd.DataFrame({"x": [10, 200], "y": [50, 250], "level": 1, "value": 1.0, "error": 1.0})
    analyse(source.isel(y=slice(12)), table, out=tmp_path / "warm.nc", memory="9MB")
    tracemalloc.start()
    analyse(tmp_path / "in.nc", table, out=tmp_path / "out.nc", memory="20MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 < values.nbytes / 2


def test_what_cannot_go_in_tiles_is_refused_with_a_way_out(monkeypatch):
    with pytest.raises(InputError, match=r"does not fit in 400 kB .* filter nudge takes the whole ensemble .* letkf"):
        analyse(weather(), stations(), {"filter.kind": nudge}, memory=SMALL)
    for memory, words in (("lots", "a size such as"), (5, "at least 10 kB"), ("0MB", "at least")):
        with pytest.raises(InputError, match=words):
            analyse(weather(), stations(), memory=memory)
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 500_000}))
    with pytest.raises(InputError, match=r"need 8\d\d kB of disk. The limit is what is free at .*: 500 kB"):
        analyse(weather(), stations(), memory=SMALL)


def nudge(ensemble, observations):
    return ensemble


def test_without_a_size_the_machines_memory_decides(monkeypatch):
    monkeypatch.setattr("assimilab.engine.operations.workspace.available_memory", lambda: 10**6)
    assert isinstance(analyse(weather(), stations()).ensemble, TiledEnsemble)


@pytest.mark.parametrize("seed", range(5))
def test_a_rectangles_order_has_each_point_once_and_its_step_is_that_of_a_tree(seed):
    from scipy.spatial import KDTree

    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(2, 80, 2)
    axes = {"lat": np.sort(generator.uniform(-90, 90, rows)), "lon": generator.permutation(columns) * 360 / columns}
    space = Ensemble(xr.DataArray(generator.normal(size=(2, rows, columns)), axes, ("member", *axes))).space
    assert sorted(space.ranks_of(np.arange(space.size))) == list(range(space.size))
    sample = space.vectors[np.random.default_rng(0).integers(space.size, size=500)]
    assert space.step == pytest.approx(np.quantile(space.distance(KDTree(space.vectors).query(sample, [4])[0]), 0.75))


def test_chunks_lie_in_one_piece():
    sizes = {"a": 4, "b": 5, "c": 6}
    found = [list(chunks_within(sizes, most).values()) for most in (0, 4, 13, 30, 65, 999)]
    assert found == [[1, 1, 1], [1, 1, 4], [1, 2, 6], [1, 5, 6], [2, 5, 6], [4, 5, 6]]


def test_with_hundreds_of_observations_a_point_the_letkf_is_still_the_textbooks():
    generator = np.random.default_rng(0)
    members, x = generator.standard_normal((23, 9)), generator.integers(9, size=310)
    table = pd.DataFrame({"site": x, "value": generator.standard_normal(310), "error": 3.0})
    found = analyse(xr.DataArray(members, dims=("member", "site")), table, {"localization.scale": 4}).dataset["value"]
    apart = members - members.mean(axis=0)
    for site in range(9):
        weighted = apart[:, x] * np.exp(-((x - site) ** 2) / 32) / 9
        values, vectors = np.linalg.eigh(22 * np.eye(23) + weighted @ apart[:, x].T)
        shift = (vectors / values) @ vectors.T @ weighted @ (table.value - members.mean(axis=0)[x])
        transform = (vectors * np.sqrt(22 / values)) @ vectors.T + shift[:, None]
        assert found[:, site].values == pytest.approx(members[:, site].mean() + apart[:, site] @ transform, abs=1e-11)
