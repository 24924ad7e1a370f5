"""The shortcuts through Bokeh's models change nothing that is sent to a browser."""

import os
import subprocess
import sys

import pytest

DOCUMENTS = """
import json, sys
from bokeh.document import Document
from bokeh.core.json_encoder import serialize_json
from assimilab.dashboard.pages import every_page
from assimilab.dashboard.plots import canvas
from assimilab.dashboard.shell.transport import quick_models

def spelt_out(value, models, seen):
    "With the models numbered as they are met."
    if isinstance(value, list):
        return [spelt_out(each, models, seen) for each in value]
    if not isinstance(value, dict):
        return value
    if value.get("id") in models:
        value = value | {"id": seen.setdefault(value["id"], len(seen))}
    return {key: spelt_out(each, models, seen) for key, each in sorted(value.items())}

canvas.without_spare_glyphs = lambda plot: None
if sys.argv[1] == "quick":
    quick_models.install()
for page in every_page():
    document = Document()
    for figure in page().figures.values():
        document.add_root(figure)
    sent = json.loads(serialize_json(document.to_json(deferred=False)["roots"]))
    print(page.name(), json.dumps(spelt_out(sent, {model.id for model in document.models}, {})))
"""


@pytest.mark.slow
def test_every_pages_plots_come_out_as_they_do_from_plain_bokeh():
    same_sets = os.environ | {"PYTHONHASHSEED": "0"}
    plain, quick = (
        subprocess.check_output([sys.executable, "-c", DOCUMENTS, how], text=True, env=same_sets).splitlines()
        for how in ("plain", "quick")
    )
    assert len(plain) == len(quick) > 10
    assert [ours.split()[0] for ours, theirs in zip(quick, plain, strict=True) if ours != theirs] == []
