"""Limits of size and of work, and what an interrupted or killed command leaves behind."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import netCDF4
import numpy as np
import pytest
import xarray as xr
from file_twin import globe, patch, readings

from assimilab.dashboard.cli import main, report
from assimilab.dashboard.pages.your_data import YourDataPage
from assimilab.dashboard.shell.state import PageState
from assimilab.engine import InputError, analyse, train
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.core.interruption import Interruption
from assimilab.engine.files import results

ANALYSE = ["analyse", "in.nc", "obs.csv", "--out", "out.nc"]
# Inside xarray's lock, where an interruption used to leave it held, the write takes as long as a huge one.
SLOW_WRITE = """
import pathlib, sys, time
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper
from assimilab.dashboard.cli import main

def write(self, key, value):
    with self.datastore.lock:
        pathlib.Path("writing").touch()
        time.sleep(40)

NetCDF4ArrayWrapper.__setitem__ = write
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globe(5).to_netcdf("in.nc")
    readings().to_csv("obs.csv", index=False)


@pytest.fixture
def writing():
    started = []

    def start(words):
        Path("out.nc").write_text("the earlier result")
        # A shell that runs the tests in its background would pass on an order to ignore Ctrl-C.
        options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler), "text": True}
        started.append(
            subprocess.Popen(
                [sys.executable, "-c", SLOW_WRITE, *words], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options
            )
        )
        deadline = time.monotonic() + 300
        while not Path("writing").exists():
            assert started[-1].poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def hidden():
    return [name for name in os.listdir() if name.startswith(".")]


@pytest.mark.parametrize("words", [ANALYSE, ["run", "--cycles", "5", "--ensembles", "--out", "out.nc"]])
def test_ctrl_c_does_not_wait_for_a_file_that_is_being_written(writing, words):
    process = writing(words)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=30)[1].splitlines()[-1], process.returncode) == ("assimilab: Interrupted.", 130)
    assert (hidden(), Path("out.nc").read_text()) == ([], "the earlier result")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_next_run_tidies_what_a_killed_one_left_but_not_what_a_living_one_is_writing(writing, how):
    process = writing(ANALYSE)
    drafts = hidden()
    results.write_text("", Path("other.csv"))
    assert hidden() == drafts != []
    process.send_signal(how)
    process.wait()
    Path(".assimilab-0123abcd.part").touch()
    assert main(ANALYSE) == 0
    assert hidden() == []


@pytest.mark.parametrize(
    ("count", "longest", "fill"),
    [(200_000_000, 1, ""), (100_000, 20_000, ""), (100_000, 0, "x" * 20_000)],
    ids=range(3),
)
def test_strings_count_towards_the_limit(count, longest, fill):
    patch().to_netcdf("in.nc")
    with netCDF4.Dataset("in.nc", "a") as file:
        file.createDimension("n", count)
        file.createVariable("names", str, ("n",), chunksizes=(1000,), fill_value=fill or None)[0] = "x" * longest
    with pytest.raises(InputError, match=r"would unpack to .* the limit is 250,000,000"):
        analyse("in.nc", readings())


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "No locks available"), NotImplementedError()])
def test_on_a_disk_with_no_locks_results_are_written_and_no_draft_of_another_is_removed(error, monkeypatch):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    Path(".assimilab-0123abcd.part").touch()
    results.write_text("whole", Path("other.csv"))
    assert (Path("other.csv").read_text(), hidden()) == ("whole", [".assimilab-0123abcd.part"])


def test_rows_times_members_are_limited():
    ensemble = xr.DataArray(np.random.default_rng(0).normal(size=(1000, 3)), dims=("member", "x"))
    with pytest.raises(InputError, match="The rows times the members are 300,000,000"):
        analyse(ensemble, readings(300_000)[["value", "error"]].assign(x=1))


@pytest.mark.parametrize(
    ("settings", "cycles", "words"),
    [
        ({"members": 500, "envelope.groups": 2, "envelope.grouping": "split"}, 10, "One analysis of 1,000 members"),
        ({"members": 250}, 10**6, "about a week"),
    ],
)
def test_a_training_past_the_limit_is_refused_at_once(settings, cycles, words):
    with pytest.raises(InputError, match=words):
        train({"model.kind": "barotropic", **settings}, cycles=cycles)


def test_long_work_tells_its_stages_with_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(report, "_FIRST_LINE_SECONDS", -1)
    monkeypatch.setattr(report, "_LOG_SECONDS", -1)
    readings(51_000).assign(lat=np.linspace(-80, 80, 51_000)).to_csv("obs.csv", index=False)
    assert main([*ANALYSE, "--report", "rows.csv"]) == 0
    assert main(["train", "--cycles", "30", "--out", "trained"]) == 0
    lines = capsys.readouterr().err.splitlines()
    told = {line.partition(":")[0] for line in lines if line.endswith(" left.")}
    assert told >= {
        "Reading rows",
        "Reading column 'lat'",
        "Placing rows",
        "Analysing points",
        "Writing rows",
        "Spin-up",
        "Cycles",
    }
    assert lines[-1] == "Cycles: 30 of 30; 0:00:00 left."


def test_reading_a_table_can_be_cancelled():
    with (watcher := Interruption()):
        watcher.cancel()
        with pytest.raises(CancelledError):
            analyse(globe(5), "obs.csv")


def test_on_the_page_cancelled_work_is_not_taken_up_again_until_a_setting_changes():
    state = PageState(page := YourDataPage())
    state.start()
    state.snapshot()
    state.apply([{"localization.scale": 400}])
    with (watcher := Interruption()):
        watcher.cancel()
        assert state.snapshot() is None
    page.stop()
    assert state.snapshot()[0] == "waiting"
    state.apply([{"localization.scale": 500}])
    assert state.snapshot()[0] == "analysis"


def test_a_study_with_other_settings_keeps_the_earlier_results(capsys):
    study = ["study", "two-variable", "--out", "found"]
    assert main(study) == main(study) == 0
    first = {path.name: path.read_bytes() for path in Path("found").glob("two-variable.*")}
    assert not Path("found/earlier").exists()
    key = next(
        key
        for key, value in json.loads(first["two-variable.json"])["settings"].items()
        if "variance" in key or "correlation" in key
    )
    capsys.readouterr()
    assert main([*study, "--set", f"{key}=0.37"]) == 0
    assert "kept in found/earlier/two-variable-1" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in Path("found/earlier/two-variable-1").iterdir()} == first
    assert json.loads(Path("found/two-variable.json").read_text())["settings"][key] == 0.37
