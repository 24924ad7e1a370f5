"""`assimilab compare`: its ways of naming methods, its report, Ctrl-C, and a real cluster on loopback."""

import json
import signal

import pytest
from test_sweep_command import closed_port, loopback_cluster, on_own_thread, saved_runs, start, wait_until  # noqa: F401

import assimilab as al
from assimilab.dashboard.cli import main

FIXED = ["--set", "inflation.factor=1.1", "--set", "localization.scale=4"]
SHORT = ["--cycles", "50", "--spinup", "10", "--seeds", "2", "--budget", "20"]
FILE = """
members = 6

[[methods]]
name = "[bold]Wide[/bold] :smile:"
filter.kind = "letkf"
localization.scale = "0.2:0.5"
"""


def report(capsys, *words):
    assert main(["compare", *words, *SHORT, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "words",
    [
        ["--method", "ensrf", "--method", "letkf", "--method", "none"],
        ["--method", "ensrf", "letkf", "none"],
        ["--method=ensrf,letkf", "none"],
    ],
)
def test_methods_can_be_listed_in_any_way(words, capsys):
    found = report(capsys, *words, *FIXED)["methods"]
    assert list(found) == ["ensrf", "letkf", "none"]
    plain = [al.run(found["letkf"]["settings"] | {"seed": seed}, cycles=50, spinup=10).rmse.mean() for seed in (1, 2)]
    assert found["letkf"]["rmse"] == pytest.approx(sum(plain).item() / 2)
    assert min(found["letkf"]["rmse_margin"], found["letkf"]["cpu_seconds"]) > 0


def test_a_method_has_settings_of_its_own_and_runs_along_one(capsys):
    words = ["--method", "letkf members=4:9 name=Sized", "ensrf", "members=5", "--along", "observations.variance=1,2"]
    found = report(capsys, *words, *FIXED)
    assert found["along"] == {"observations.variance": [1, 2]}
    assert [type(each["members"]) for each in found["methods"]["Sized"]["tuned"]] == [int, int]
    assert [each["members"] for each in found["methods"]["ensrf members=5"]["settings"]] == [5, 5]


def test_a_file_names_methods_and_the_folder_gets_every_result(tmp_path, capsys):
    (tmp_path / "race.toml").write_text(FILE, encoding="utf-8")
    words = ["--method", "none", str(tmp_path / "race.toml"), "--out", str(tmp_path / "out")]
    assert main(["compare", *words, *SHORT]) == 0
    assert " [bold]Wide[/bold] :smile: " in capsys.readouterr().out.splitlines()[1]
    endings = {path.suffix for path in (tmp_path / "out").glob("comparison.*")}
    assert endings == {".json", ".nc", ".csv", ".md", ".tex", ".pdf", ".png"}


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "Name the methods"),
        (["--method", "members=3"], "needs a kind before"),
        (["--method", "ensrf", "--along", "members=4,5", "--set", "members=3"], "in both --set and --along"),
        (["--method", "ensrf", "--set", "members=9:4"], "In members: A range to tune must rise"),
    ],
)
def test_a_mistake_is_one_line(words, said, capsys):
    assert main(["compare", *words]) == 2
    printed = capsys.readouterr()
    assert (said in printed.err, printed.err.count("\n"), printed.out) == (True, 1, "")


@pytest.mark.slow
def test_after_ctrl_c_the_same_command_ends_with_the_numbers_of_an_unbroken_one(start, tmp_path):  # noqa: F811
    words = ["compare", "--method", "ensrf", "letkf", "--budget", "40", "--out", "race", "--json"]
    process = start("assimilab", *words)
    wait_until(lambda: saved_runs(tmp_path / "race") >= 10)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[0], process.returncode) == ("", 130)
    found = json.loads(start("assimilab", *words).communicate(timeout=120)[0])
    assert min(found["runs_resumed"], found["runs_computed"]) >= 10
    expected = al.compare(["ensrf", "letkf"], budget=40).rmse.values.tolist()
    assert [each["rmse"] for each in found["methods"].values()] == expected


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_and_reports_a_function_that_raises(start):  # noqa: F811
    def broken(ensemble, observations):
        raise ValueError("not yet written")

    address = loopback_cluster(start)[0]
    effort = {"cycles": 100, "seeds": 3, "budget": 20}
    with pytest.warns(RuntimeWarning, match="not yet written"):
        found = on_own_thread(lambda: al.compare(["ensrf", broken], scheduler=address, **effort))
    assert found.status.values[1] == "failed"
    assert found.rmse.values[0] == al.compare(["ensrf"], **effort).rmse.item()
