"""The command line: `run` and `study`."""

import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr

from assimilab.dashboard.cli import main, report
from assimilab.engine import read_settings, run
from assimilab.engine.core import interruption
from assimilab.engine.cycling.run import Run

SAMPLE = str(Path(__file__).parents[1] / "samples" / "settings-format-1.toml")
SHORT = ["--cycles", "30", "--spinup", "5"]
EXPLOSIVE = ["--set", "initial_spread=100"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs in an empty folder; gives the status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(words), *capsys.readouterr())


@pytest.fixture
def kept(tmp_path):
    """Tells whether kept.nc is still as it was, and alone in its folder."""
    (tmp_path / "kept.nc").write_text("earlier results")
    return lambda: {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.nc": "earlier results"}


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_run_reports_and_saves_what_the_engine_gives(command):
    status, out, err = command("run", SAMPLE, "--set", "members=7", *SHORT, "--ensembles", "--out", "r.nc", "--json")
    expected = run(read_settings(SAMPLE) | {"members": 7}, cycles=30, spinup=5, ensembles=True)
    assert (status, err, os.listdir()) == (0, "", ["r.nc"])
    xr.testing.assert_identical(xr.load_dataset("r.nc"), expected)
    found = strict(out)
    assert [found["rmse"], found["spread"]] == pytest.approx(
        [expected.rmse.values.mean(), expected.spread.values.mean()]
    )
    assert found["cycles"] == 30


def test_run_prints_a_table_and_warns_of_a_lost_filter(command):
    status, out, _ = command("run", "--set", "localization.taper=none", "--cycles", "100")
    assert status == 0
    assert f"{float(run({'localization.taper': 'none'}, cycles=100).rmse.mean()):.4f}" in out
    assert "no localization" in out


def test_what_is_undefined_is_null_or_a_dash(command):
    words = ["run", "--set", "observations.sites=none", "--cycles", "1", "--spinup", "0"]
    found = strict(command(*words, "--json")[1])
    assert found["innovation_ratio"] is found["rmse_standard_error"] is None
    assert "nan" not in command(*words)[1]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("run --set members=1", "members"),
        ("run --set memberz=3", "Did you mean members"),
        ("run --set members", "KEY=VALUE"),
        ("run --set filter.kind=etkf --set localization.scale=3", "localization.scale"),
        ("run --cycles 0", "cycles"),
        ("run --cycles many", "--cycles"),
        ("run --cycles 99999999999999999999", "cycles"),
        ("run --spinup -1", "spinup"),
        ("run --ensembles", "--out"),
        ("run --cycle 5", "--cycle"),
        ("run absent.toml", "absent.toml"),
        ("walk", "walk"),
        ("study", "NAME"),
        ("study two-variables", "Did you mean two-variable"),
        ("study two-variable --scale huge", "scale"),
        ("study two-variable --set localization.factor=2", "localization.factor"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, words, named):
    status, out, err = command(*words.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert named in err


@pytest.mark.parametrize(
    "out", ["absent/r.nc", ".", "s.toml/r.nc", "s.toml", "read-only.nc", "pipe", "loop", "x" * 300, "latin\udce9/r.nc"]
)
def test_an_output_that_cannot_be_written_is_refused_before_the_run(command, monkeypatch, out):
    monkeypatch.setattr(Run, "execute", lambda *_: pytest.fail("The run started."))
    Path("s.toml").write_text("members = 5")
    Path("read-only.nc").touch(0o444)
    os.mkfifo("pipe")
    os.symlink("loop", "loop")
    if not out.isascii() and sys.platform == "linux":
        Path(out).parent.mkdir()
    before = sorted(os.listdir())
    status, _, err = command("run", "s.toml", "--out", out)
    assert (status, len(err.splitlines()), sorted(os.listdir())) == (2, 1, before)
    assert "The output" in err


@pytest.mark.parametrize("name", ["é ü.nc", "back\\slash.nc", *["latin\udce9.nc"] * (sys.platform == "linux")])
def test_any_file_name_that_the_system_allows_is_written(command, name):
    assert command("run", *SHORT, "--out", name)[0] == 0
    assert os.listdir() == [name]
    assert Path(name).read_bytes().startswith(b"\x89HDF")


def test_a_blow_up_is_status_1_and_saves_nothing(command, kept):
    status, out, err = command("run", *EXPLOSIVE, "--out", "kept.nc", "--json")
    assert (status, len(err.splitlines()), kept()) == (1, 1, True)
    assert strict(out)["rmse"] is None
    assert "initial_spread" in strict(out)["error"] in err


@pytest.mark.parametrize(
    ("failure", "expected"),
    [(RuntimeError("HDF error"), 2), (OSError(28, "No space left"), 2), (MemoryError(), 2), (KeyboardInterrupt(), 130)],
)
def test_a_failure_while_saving_leaves_the_old_file(command, kept, monkeypatch, failure, expected):
    def write_half(_, path, **options):
        path.write_text("half")
        raise failure

    monkeypatch.setattr(xr.Dataset, "to_netcdf", write_half)
    status, out, err = command("run", *SHORT, "--out", "kept.nc")
    assert (status, out, len(err.splitlines()), kept()) == (expected, "", 1, True)


def test_a_full_standard_output_is_one_line(command, monkeypatch):
    def refuse(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", refuse)
        status, _, err = command("run", *SHORT, "--json")
    assert (status, err) == (2, "assimilab: [Errno 28] No space left on device\n")


ANNOUNCING = """
import signal, sys
from assimilab.dashboard.cli import main
from assimilab.engine.cycling.run import Run
signal.signal(signal.SIGINT, signal.default_int_handler)
execute, told = Run.execute, iter(["cycling\\n"])
Run.execute = lambda job, _: execute(job, lambda _: print(next(told, ""), end="", flush=True))
sys.exit(main())
"""


def test_ctrl_c_leaves_the_old_file(kept, tmp_path):
    words = [sys.executable, "-c", ANNOUNCING, "run", "--spinup", "10000000", "--out", "kept.nc"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "cycling\n"
        process.send_signal(signal.SIGINT)
        err = process.communicate()[1]
    assert (process.returncode, err, kept()) == (130, "assimilab: Interrupted.\n", True)


def test_the_installed_command_passes_on_its_status():
    found = subprocess.run([Path(sys.executable).with_name("assimilab"), "run", *EXPLOSIVE], capture_output=True)
    assert (found.returncode, found.stdout, len(found.stderr.splitlines())) == (1, b"", 1)


HEADLESS = """
import importlib, pkgutil, sys
import assimilab.engine as engine
from assimilab.dashboard.cli import main
for module in pkgutil.walk_packages(engine.__path__, "assimilab.engine."):
    importlib.import_module(module.name)
assert main(["run", "--cycles", "5", "--out", "r.nc"]) == main(["study", "two-variable"]) == 0
print(sorted({"panel", "bokeh", "holoviews"} & sys.modules.keys()))
"""


def test_neither_the_engine_nor_a_run_loads_the_dashboards_libraries(tmp_path):
    out = subprocess.run([sys.executable, "-c", HEADLESS], cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout
    assert out.splitlines()[-1] == b"[]"


def test_study_reports_values_and_findings(command):
    status, out, err = command("study", "two-variable", "--json")
    found = strict(out)
    assert (status, err, list(found["values"])) == (0, "", ["ploc", "kloc", "kloc_12", "kloc_21", "rloc"])
    assert found["values"]["kloc_12"]["mean"] == pytest.approx([0.788250, 0.765066], abs=1e-6)
    assert found["values"]["rloc"]["covariance"][0] == [pytest.approx(0.478261, abs=1e-6), None]
    assert {tuple(finding) for finding in found["findings"]} == {("claim", "measured", "verdict")}
    assert "0.788250" in command("study", "two-variable")[1]


def test_version_and_help(command):
    assert command("--version") == (0, f"assimilab {version('assimilab')}\n", "")
    status, out, _ = command("--help")
    assert status == 0
    assert all(name in out for name in ("serve", "run", "study"))


def test_the_time_left_holds_for_steps_that_take_minutes(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    for module in (report, interruption):
        monkeypatch.setattr(module, "time", clock)
    now = 0
    with report.progress("Runs", 6, done=2) as advance:
        now = 600
        advance(1)
        now = 1800
        advance(2)
    assert capsys.readouterr().err == "Runs: 3 of 6; 0:30:00 left.\nRuns: 5 of 6; 0:10:00 left.\n"
