"""The smaller uses of what Bokeh and Panel keep to themselves: a document's roots, and how it ends."""

import logging
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cache
from importlib.resources import files
from typing import Any

from bokeh.document import Document
from bokeh.model import Model
from panel.io import document as panels_documents
from panel.io import server as panels_server
from tornado.websocket import WebSocketClosedError

from assimilab.dashboard.shell.transport import quick_models


@cache
def tune_libraries() -> None:
    quick_models.install()
    # After every visit Panel would search all memory for garbage, and stop everyone for a second or more.
    panels_documents._garbage_collect = lambda: None
    # It would also search each page for its own style sheets, which `lean` widgets do not have.
    panels_server.patch_model_css = lambda root, dist_url: None
    # A button that was added after the page opened is spelt out again with its first click, which does no harm.
    warnings.filterwarnings("ignore", "reference already known")
    # A tab that closes in mid-message would leave a traceback in the log.
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
    )
    logging.getLogger("bokeh.server.views.ws").addFilter(lambda record: "connection was closed" not in str(record.msg))


def adding_roots(document: Document) -> AbstractContextManager[None]:
    """Outside it, the document would search all its models again for each root."""
    return document.models.freeze()


def take_out(document: Document, figures: Iterable[Model]) -> None:
    """So that another document can have them. The browser is not told."""
    if hasattr(document, "_roots"):
        leaving = set(figures)
        document._roots[:] = [root for root in document._roots if root not in leaving]
        document.models.recompute()


def dismantle(models: Iterable[Any]) -> None:
    """Each is in a cycle of references with its own lists and callbacks, and would wait for the garbage collector."""
    for model in models:
        for store in ("_property_values", "_unstable_default_values", "_callbacks", "_event_callbacks"):
            getattr(model, store).clear()


def bokeh_tuning() -> str:
    """The script that removes repeated work from BokehJS, and mends some of its faults."""
    return files(__package__).joinpath("bokeh_tuning.js").read_text(encoding="utf-8")
