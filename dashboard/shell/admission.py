"""What a process does before it builds a visitor's window, however it was started."""

import gc
import os
import sys
from functools import cache

import panel as pn
from bokeh.settings import settings as bokeh_settings

from assimilab.dashboard.shell import sharing
from assimilab.dashboard.startup import GARBAGE_THRESHOLD

VISITORS_VARIABLE, MAX_VISITORS = "ASSIMILAB_VISITORS", 60
_FULL = (
    "<h1>Assimilab is full</h1><p>Its limit of open tabs is {}. Close any other tab of yours, or try again in "
    "a minute.</p>"
)


@cache
def _tune_the_process() -> None:
    bokeh_settings.perform_document_validation.set_value(False)  # The tests validate each page, once.
    sys.setswitchinterval(0.001)  # So that a job's thread soon hands the interpreter back to the frames.
    gc.set_threshold(GARBAGE_THRESHOLD)


def is_admitted() -> bool:
    """If not, the visitor's document says why."""
    _tune_the_process()
    asked = os.environ.get(VISITORS_VARIABLE, "")
    most = int(asked) if asked.isdecimal() else MAX_VISITORS
    if sharing.visitors() < most:
        return True
    pn.pane.HTML(_FULL.format(most), margin=40).server_doc(pn.state.curdoc, title="Assimilab is full", location=False)
    return False
