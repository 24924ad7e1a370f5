"""Reading settings, writing results, and the saved samples that every release must go on opening."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import twins
import xarray as xr
from numpy.testing import assert_allclose

from assimilab.engine import InputError, Settings, read_settings, run
from assimilab.engine.files import results
from assimilab.engine.files.settings_file import parse_assignments

SAMPLES = Path(__file__).parents[1] / "samples"
TEXT = (SAMPLES / "settings-format-1.toml").read_text(encoding="utf-8")
VALUES = {
    "seed": 3,
    "members": 6,
    "model.size": 12,
    "model.forcing": 8.5,
    "observations.sites": "0-5,9",
    "observations.variance": 0.5,
    "observations.variance_by_site": "0-1:0.25",
    "observations.missing": 0.1,
    "filter.kind": "letkf",
    "filter.rotate": True,
    "localization.taper": "gaspari-cohn",
    "localization.scale": 2.5,
    "inflation.kind": "prior",
    "inflation.factor": 1.1,
}


def test_the_sample_of_settings_opens_whole():
    assert Settings(read_settings(SAMPLES / "settings-format-1.toml")).changed() == VALUES


def test_the_sample_of_a_run_opens_whole():
    saved = xr.load_dataset(SAMPLES / "run-format-1.nc")
    assert (saved.format_version, saved.content, saved.changes) == (1, "run", "[]")
    assert Settings(json.loads(saved.settings)) == Settings(VALUES)
    assert_allclose(saved.background[1:], twins.lorenz96(saved.analysis.values[:-1], 8.5), atol=1e-12)
    assert_allclose(saved.rmse, ((saved.analysis.mean("member") - saved.truth) ** 2).mean("site") ** 0.5)
    fresh = run(VALUES, cycles=3, spinup=2, ensembles=True)
    assert saved.attrs.keys() == fresh.attrs.keys()
    assert {name: (each.dims, each.shape, each.dtype) for name, each in saved.variables.items()} == {
        name: (each.dims, each.shape, each.dtype) for name, each in fresh.variables.items()
    }


SAVED_AS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "no-break spaces": TEXT.replace(" ", "\xa0").encode(),
    "no version": TEXT.replace("format_version = 1", "").encode(),
    "quoted numbers": TEXT.replace("version = 1", 'version = "1"').replace("= 12", '= "12"').encode(),
    "capitals": TEXT.upper().replace("TRUE", "true").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_settings_read_the_same_however_they_were_saved(form, tmp_path):
    (tmp_path / "s.toml").write_bytes(SAVED_AS[form])
    assert Settings(read_settings(tmp_path / "s.toml")).changed() == VALUES


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"seed = 1\nmembers 8", "not valid TOML.*line 2"),
        (b"format_version = 2", "format_version '2'"),
        (b"format_version = true", "format_version 'true'"),
        (b"format_version = 0x" + b"f" * 5000, "format_version"),
        (b'"model.size" = 8\n[model]\nsize = 9', "given twice"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"#" * (2**20 + 1), "limit of 1 MiB"),
        ((SAMPLES / "run-format-1.nc").read_bytes(), "not valid TOML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(content, words, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"s\.toml.*{words}"):
        read_settings(tmp_path / "s.toml")


def test_what_is_no_file_is_refused(tmp_path):
    for path, words in ((tmp_path, "is a folder"), (tmp_path / "absent.toml", "cannot be read")):
        with pytest.raises(InputError, match=words):
            read_settings(path)


def test_a_later_assignment_wins():
    assert parse_assignments(["seed=1", " Seed = '2' "]) == {"seed": "2"}


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def write_half():
        with results.replacing(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["kept"])


def test_writing_follows_a_link_and_keeps_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    results.write_text("new", link)
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_json_is_strict():
    values = {"a": np.array([[1.0, np.nan]]), "b": {"c": (np.inf, np.int64(2), np.True_)}}
    assert results.to_json(values) == '{"a": [[1.0, null]], "b": {"c": [null, 2, true]}}'
