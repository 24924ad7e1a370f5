"""What Dask's documentation says can go wrong, on real clusters on loopback. Each ends in one line."""

import os
import re
import shutil
from pathlib import Path

import pytest
from test_sweep_command import (  # noqa: F401
    LONG,
    add_worker,
    expected,
    finish,
    loopback_cluster,
    on_own_thread,
    saved_runs,
    start,
    wait_until,
)

import assimilab.engine
from assimilab.engine import InputError, sweep

pytestmark = pytest.mark.slow
PATIENCE = "DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT"
IMPATIENT = os.environ | {PATIENCE: "3s"}


def ending(process):
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2, errors
    return errors


def test_when_all_workers_leave_a_sweep_says_so_ends_and_resumes(start, tmp_path, expected):  # noqa: F811
    address, _, (worker,) = loopback_cluster(start)
    process = start("assimilab", *LONG, "--scheduler", address, "--out", "out", env=os.environ | {PATIENCE: "8s"})
    wait_until(lambda: saved_runs(tmp_path / "out") >= 2)
    worker.terminate()
    errors = ending(process)
    assert "All the scheduler's workers have left; waiting 8 seconds for another.\n" in errors
    assert re.search(r"\nassimilab: The Dask cluster .* no workers for 8 seconds.* finished work is kept.*\n\Z", errors)
    report, found = finish(start("assimilab", *LONG, "--out", "out"))
    assert (report["runs_resumed"] >= 2, found) == (True, expected)


@pytest.mark.parametrize("where", ["here", "on the scheduler"])
def test_a_training_with_no_workers_is_not_silent(start, where):  # noqa: F811
    address, *_ = loopback_cluster(start, 0, env=IMPATIENT if where != "here" else None)
    words = ["train", "--cycles", "50", "--out", "out", "--scheduler", address]
    first, last = ending(start("assimilab", *words, env=IMPATIENT if where == "here" else None)).splitlines()
    assert first == "The scheduler has no workers yet; waiting for one."
    assert "no workers for 3 seconds" in last


def test_a_piece_that_kills_more_workers_than_are_allowed_is_named_and_the_others_are_kept(start, tmp_path):  # noqa: F811
    def deadly(ensemble, observations, *, dose=0):
        if dose:
            os._exit(1)
        return ensemble

    address, *_ = loopback_cluster(start, 2, env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"})
    options = {"cycles": 5, "spinup": 0, "scheduler": address, "workers": 1, "out": tmp_path / "out"}
    with pytest.raises(
        InputError, match=r"2 workers died on one piece .*allowed-failures.* tcp://127.0.0.1:\d+, says why"
    ):
        on_own_thread(lambda: sweep({"own.dose": [0, 1]}, {"filter.kind": deadly}, **options))
    assert saved_runs(tmp_path / "out") == 1


def test_a_worker_with_other_versions_is_named_before_it_spoils_a_result(start, tmp_path):  # noqa: F811
    address, *_ = loopback_cluster(start, 0)
    (tmp_path / "old" / "assimilab-0.0.1.dist-info").mkdir(parents=True)
    (tmp_path / "old" / "assimilab-0.0.1.dist-info" / "METADATA").write_text("Name: assimilab\nVersion: 0.0.1\n")
    add_worker(start, address, env=os.environ | {"PYTHONPATH": str(tmp_path / "old")})
    last = ending(start("assimilab", *LONG, "--scheduler", address)).splitlines()[-1]
    assert re.search(
        r"the worker tcp://\S+ has assimilab 0\.0\.1, and this machine has assimilab \d.* same versions", last
    )


def test_a_worker_with_the_same_version_but_other_code_does_no_work(start, tmp_path):  # noqa: F811
    address, *_ = loopback_cluster(start, 0)
    copy = tmp_path / "edited" / "assimilab"
    shutil.copytree(Path(assimilab.engine.__file__).parent, copy / "engine")
    (copy / "__init__.py").touch()
    with open(copy / "engine" / "batch" / "trial.py", "a") as file:
        file.write("# An edit.\n")
    add_worker(start, address, env=os.environ | {"PYTHONPATH": str(copy.parent)})
    assert "another revision of Assimilab" in ending(start("assimilab", *LONG, "--scheduler", address, "--out", "out"))
    assert saved_runs(tmp_path / "out") == 0
