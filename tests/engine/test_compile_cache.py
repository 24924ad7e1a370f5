"""Where machine code is kept makes no difference to the numbers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from assimilab.engine import Experiment
from assimilab.engine.compiled import cache

CYCLING = """
from assimilab.engine import Experiment
from assimilab.engine.cycling.loop import run_plain_cycles
print(Experiment().advance(300).ensemble.tobytes().hex(), len(run_plain_cycles.stats.cache_hits))
"""
ONE_KERNEL = """
from assimilab.engine.compiled.cache import cache_folder
from assimilab.engine.compiled.lanes import copy_all
import numpy as np
target = np.zeros(2)
copy_all(np.ones(2), target)
print(cache_folder(), target.sum())
"""


def printed(script, folder):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout.split()


@pytest.mark.slow
def test_a_cold_and_a_warm_cache_give_the_same_bits(tmp_path):
    expected = Experiment().advance(300).ensemble.tobytes().hex()
    assert printed(CYCLING, tmp_path) == [expected, "0"]
    assert printed(CYCLING, tmp_path) == [expected, "1"]


@pytest.mark.slow
def test_a_damaged_file_is_discarded_and_compiled_again(tmp_path):
    whole = printed(ONE_KERNEL, tmp_path)
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        content = path.read_bytes()
        for damaged in (b"", content[: len(content) // 2], content[:-200] + bytes(200)):
            path.write_bytes(damaged)
            assert printed(ONE_KERNEL, tmp_path) == whole
            assert path.read_bytes() != damaged


def test_kernels_work_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    assert printed(ONE_KERNEL, tmp_path / "file" / "cache") == ["None", "2.0"]


def test_the_key_follows_constants_options_and_libraries_but_not_the_studies(tmp_path, monkeypatch):
    engine = shutil.copytree(Path(cache.__file__).parents[1], tmp_path / "engine")
    keys = [cache.cache_key(engine)]
    for file in ("studies/findings.py", "core/types.py", "models/base.py"):
        (engine / file).write_text((engine / file).read_text(encoding="utf-8") + "CONSTANT = 1\n", encoding="utf-8")
        keys.append(cache.cache_key(engine))
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    keys.append(cache.cache_key(engine))
    monkeypatch.setattr(cache, "version", lambda name: "0")
    keys.append(cache.cache_key(engine))
    assert (keys[0], len(set(keys))) == (keys[1], 5)
