"""`assimilab sweep` as a process: stopped in every way, and on a real cluster on loopback."""

import importlib
import json
import re
import resource
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from driving import program

from assimilab.dashboard.cli import main
from assimilab.engine import OwnModel, study, sweep
from assimilab.engine.core.errors import OwnFunctionError

LONG = ["sweep", "--vary", "members=6:11:1", "--vary", "localization.scale=2:5:1", "--cycles", "12000", "--json"]
RUNS = 24
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def expected():
    return sweep({"members": "6:11:1", "localization.scale": "2:5:1"}, cycles=12000).rmse.values.ravel().tolist()


@pytest.fixture
def start(tmp_path):
    """Starts processes that end with the test."""
    with ExitStack() as stack:

        def started(name, *words, **options):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
            process = stack.enter_context(subprocess.Popen([program(name), *words], cwd=tmp_path, **pipes))
            stack.callback(process.kill)
            return process

        yield started


def saved_runs(folder):
    journal = folder / "finished.jsonl"
    return journal.read_text().count("}}") if journal.exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def on_own_thread(action):
    with ThreadPoolExecutor(1) as thread:  # The browser tests keep an event loop on the main one.
        return thread.submit(action).result()


def finish(process):
    output, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    report = json.loads(output)
    return report, [cell["rmse"] for cell in report["cells"]]


def test_the_report_has_a_cell_for_each_combination_and_null_for_a_blow_up(capsys, tmp_path):
    fixed = ["--set", "inflation.kind=posterior", "--cycles", "200", "--json"]
    varied = ["--vary", "inflation.factor=1.1,10000", "--vary", "members=10,12"]
    assert main(["sweep", *varied, *fixed, "--out", str(tmp_path)]) == 0
    cells = json.loads(capsys.readouterr().out)["cells"]
    assert [list(cell["settings"].values()) for cell in cells] == [[1.1, 10], [1.1, 12], [10000, 10], [10000, 12]]
    assert [(cell["rmse"], cell["spread"], cell["status"]) for cell in cells[2:]] == 2 * [(None, None, "blew up")]
    assert "Lost the truth, or blew up" in (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert main(["run", "--set", "inflation.factor=1.1", "--set", "members=12", *fixed]) == 0
    assert json.loads(capsys.readouterr().out)["rmse"] == pytest.approx(cells[1]["rmse"], rel=1e-12)


@pytest.mark.parametrize(
    "keys", [["filter.kind=none"], ["members=2,9"], ["members=2,9", "seed=1,2", "filter.rotate=0,1"]]
)
def test_any_number_of_keys_gives_a_table_and_a_plot(keys, capsys, tmp_path):
    assert main(["sweep", *(f"--vary={key}" for key in keys), "--cycles", "200", "--out", str(tmp_path)]) == 0
    heading, *rows = capsys.readouterr().out.splitlines()
    assert heading.split()[: len(keys) + 1] == [*(key.split("=")[0] for key in keys), "rmse"]
    assert len(rows) == 2 ** sum("," in key for key in keys)
    assert "lost the truth" in rows[0]
    assert "Analysis RMSE" in (tmp_path / "sweep.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "--vary"),
        (["--vary", "members"], "--vary needs KEY=VALUE"),
        (["--vary", "members=4", "--vary", "members=5"], "twice"),
        (["--vary", "members=4", "--set", "members=5"], "both --set and --vary"),
        (["--vary", "members=4", "--scheduler", "nonsense://127.0.0.1:1"], "cannot be reached"),
    ],
)
def test_bad_flags_get_one_line(words, cause, capsys):
    assert main(["sweep", *words]) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n"), cause in errors) == ("", 1, True)


@pytest.mark.parametrize(
    ("how", "status"), [pytest.param(signal.SIGINT, 130, marks=pytest.mark.slow), (signal.SIGKILL, -signal.SIGKILL)]
)
def test_a_stopped_sweep_does_only_what_is_missing(how, status, start, tmp_path, expected):
    process = start(
        "assimilab",
        *LONG,
        "--out",
        "out",
        "--workers",
        "1",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: saved_runs(tmp_path / "out") >= 3)
    process.send_signal(how)
    assert (process.wait(60), "Traceback" in process.stderr.read()) == (status, False)
    saved = saved_runs(tmp_path / "out")
    report, found = finish(start("assimilab", *LONG, "--out", "out"))
    assert (report["runs_resumed"], report["runs_computed"], found) == (saved, RUNS - saved, expected)
    assert saved < RUNS


@pytest.mark.slow
def test_a_full_disk_is_one_line_and_loses_no_finished_run(start, tmp_path, expected):

    full = start(
        "assimilab", *LONG, "--out", "out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
    )
    assert full.wait(120) == 2
    assert re.fullmatch(r"assimilab: The output .*finished.jsonl cannot be written: .*\n", full.stderr.read())
    saved = saved_runs(tmp_path / "out")
    report, found = finish(start("assimilab", *LONG, "--out", "out"))
    assert (report["runs_resumed"], found) == (saved, expected)
    assert 0 < saved < RUNS


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def loopback_cluster(start, workers=1, **options):
    """Its address, its scheduler and its workers. With `workers=0`, `add_worker` starts them later."""
    port = closed_port()
    scheduler = start("dask", "scheduler", *ON_LOOPBACK, "--port", str(port), **QUIET, **options)
    wait_until(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0)
    address = f"tcp://127.0.0.1:{port}"
    return address, scheduler, [add_worker(start, address) for _ in range(workers)]


def add_worker(start, address, **options):
    return start("dask", "worker", address, *ON_LOOPBACK, "--nthreads", "1", "--no-nanny", **QUIET, **options)


@pytest.mark.parametrize("command", [LONG, ["study", "two-variable"]], ids=["sweep", "study"])
def test_an_unreachable_scheduler_is_one_line(command, start):
    process = start("assimilab", *command, "--scheduler", f"tcp://127.0.0.1:{closed_port()}")
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, output) == (2, "")
    assert re.fullmatch(r"assimilab: The Dask scheduler .* cannot be reached: .*\n", errors)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_it_loses_a_worker_and_then_its_scheduler(start, tmp_path, expected):
    from distributed import Client

    address, scheduler, workers = loopback_cluster(start, 2)
    on_own_thread(lambda: (client := Client(address, timeout=60), client.wait_for_workers(2, 60), client.close()))

    process = start("assimilab", *LONG, "--scheduler", address, "--out", "first")
    wait_until(lambda: saved_runs(tmp_path / "first") >= 3)
    workers[0].kill()
    assert saved_runs(tmp_path / "first") < RUNS
    assert finish(process)[1] == expected

    studied = start("assimilab", "study", "two-variable", "--scheduler", address, "--json").communicate(timeout=120)[0]
    assert json.loads(studied)["values"]["ploc"]["mean"] == pytest.approx([0.785674, 0.785674], abs=1e-6)
    tiny = {"ordering.truth_trials": 2, "study.cycles": 10, "study.spinup": 0, "study.truths": 1, "study.cases": 20}
    assert on_own_thread(lambda: study("ordering", tiny, scheduler=address)).data.equals(study("ordering", tiny).data)
    own = {"model.kind": OwnModel(lambda x: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8, np.arange(8.0))}
    swept = partial(sweep, {"members": [5, 9]}, own, cycles=20, spinup=0)
    assert on_own_thread(partial(swept, scheduler=address)).equals(swept())

    process = start("assimilab", *LONG, "--scheduler", address, "--out", "second")
    wait_until(lambda: saved_runs(tmp_path / "second") >= 3)
    scheduler.kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert re.fullmatch(r"assimilab: The Dask cluster .* failed: .*\n", errors)
    report, found = finish(start("assimilab", *LONG, "--out", "second"))
    assert (report["runs_resumed"] >= 3, found) == (True, expected)


MODULE = """
def damped(misfit):
    return {share} * misfit

def nudge(ensemble, observations, *, strength=1.0):
    assert strength < 2, "too strong"
    return ensemble + strength * damped(observations.value - observations.predicted) @ (observations.distance == 0)
"""


@pytest.mark.slow
def test_a_cluster_runs_a_users_module_as_it_is_now_though_no_worker_has_it(start, tmp_path, monkeypatch):
    address, home = loopback_cluster(start)[0], tmp_path / "home"
    home.mkdir()
    monkeypatch.syspath_prepend(home)
    found = []
    for share in ("0.3", "0.25"):
        (home / "my_filters.py").write_text(MODULE.format(share=share))
        nudge = importlib.reload(importlib.import_module("my_filters")).nudge
        swept = partial(sweep, {"own.strength": [0.5, 1]}, {"filter.kind": nudge}, cycles=20, spinup=0)
        found.append(on_own_thread(partial(swept, scheduler=address)))
        assert found[-1].equals(swept())
    assert not found[0].equals(found[1])
    with pytest.raises(OwnFunctionError, match="nudge failed in cycle 1: .* at line 6") as told:  # noqa: RUF043
        on_own_thread(partial(sweep, {"own.strength": [3]}, {"filter.kind": nudge}, scheduler=address))
    assert "too strong" in str(told.value.__cause__)
