"""The manual's examples of a new method, a new model and a new page, added to a copy just as it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
CHECKS = """
import numpy as np
import assimilab as al
from assimilab.dashboard.cli import main
from assimilab.dashboard.pages import every_page
from assimilab.dashboard.pages.spread import SpreadPage
from assimilab.dashboard.shell.state import PageState

def error(**more):
    return al.run({"filter.kind": "nudging"} | more, cycles=200, spinup=50).rmse.mean().item()

assert error() < 1 < error(**{"filter.strength": 0.02})
assert error(model={"kind": "roessler"}) < 1
guess = {"model.kind": "roessler", "observations.variance": 0.01, "estimate": {"parameters": "threshold", "offset": 1}}
assert abs(al.run(guess, cycles=200).parameter_mean.mean() - 5.7) < 0.2
assert error(inflation={"kind": "prior", "factor": 1.5}) != error(inflation={"kind": "none"})
assert "localization.scale has no use" in al.ImpactRun.refusal({"filter.kind": "nudging", "localization.scale": 2})
assert "filter.strength has no use" in al.ImpactRun.refusal({"filter.strength": 0.2})
assert al.sweep({"filter.strength": [0.02, 0.3]}, {"filter.kind": "nudging"}, cycles=50).rmse.values.argmin() == 1
assert "nudging" in al.TuningRun({"model.kind": "roessler", "tuning.show": "sizes"}).filters
assert al.TargetingRun({"model.kind": "roessler"}).fly().missions()["gain"].size

ensemble, observations, _ = al.example_data()
still = al.analyse(ensemble, observations, {"filter.kind": "nudging", "filter.strength": 0})
assert still.summary()["used"] and np.array_equal(still.report.analysis, still.report.background, equal_nan=True)

pages = {page.slug: page for page in every_page() if page.model == "roessler"}
assert set(pages) == {"cycle", "windows", "impact", "envelopes", "targeting", "ordering", "tuning", "compare"}
for page in pages.values():
    state = PageState(page())
    state.start()
    assert state.page.draw(state.snapshot(), False)[0] and not state.refusal + state.blow_up, page.slug
    state.discard()
for page in (SpreadPage.on("roessler"), SpreadPage.on("barotropic"), pages["cycle"]):
    state = PageState(page())
    state.read_query({"filter.kind": "nudging", "filter.strength": "0.4"})
    state.start()
    state.step()
    assert state.page.draw(state.snapshot(), False)[0] and not state.refusal + state.blow_up
    assert "nudging" in state.page.python() and state.page.dataset().attrs and page.offers("filter.kind", "nudging")
main(["settings"]), main(["run", "--help"])
"""


@pytest.mark.slow
def test_each_is_one_file_and_one_line(tmp_path):
    home = tmp_path / "assimilab"
    for folder in ("engine", "dashboard", "assets"):
        shutil.copytree(ROOT / folder, home / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "dashboard" / "top_level" / "__init__.py", home)
    examples = re.findall(r"```python\n# (\S+\.py)\n(.*?)```", MANUAL, re.DOTALL)
    assert len(examples) == 3
    for name, source in examples:
        (home / name).write_text(source, encoding="utf-8")
        listing = (home / name).with_name("__init__.py")
        listed = listing.read_text(encoding="utf-8").replace("    ],\n", f'        "{Path(name).stem}",\n    ],\n')
        listing.write_text(listed, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = subprocess.check_output([sys.executable, "-c", CHECKS], env=environment, text=True, encoding="utf-8")
    reference, _, usage = printed.partition("Usage:")
    assert "| `filter.strength` | `0.3` |" in reference
    assert "With `model.kind = roessler` these defaults differ" in reference
    assert ("nudging" in usage, "roessler" in usage) == (True, True)
