"""The smaller uses of what Bokeh, Panel and Tornado keep to themselves. `channel.py` has the large one."""

import logging
from contextlib import AbstractContextManager
from functools import cache
from importlib.resources import files
from typing import Any

from bokeh.document import Document
from panel.io.server import get_server
from tornado.websocket import WebSocketClosedError

__all__ = ["adding_roots", "bokeh_tuning", "get_server", "ignore_closed_tabs", "report_at_once"]


def report_at_once(widget: Any) -> None:
    """Panel would wait 50 ms to merge changes; the driver merges them while it works."""
    widget._debounce = 0


def adding_roots(document: Document) -> AbstractContextManager[None]:
    """Outside it, the document would search all its models again for each root."""
    return document.models.freeze()


def bokeh_tuning() -> str:
    """The script that removes repeated work from BokehJS."""
    return files(__package__).joinpath("bokeh_tuning.js").read_text(encoding="utf-8")


@cache
def ignore_closed_tabs() -> None:
    """Panel does not await its writes, so a tab that closes in mid-frame would leave a traceback in the log."""
    logging.getLogger("asyncio").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
    )
    logging.getLogger("bokeh.server.views.ws").addFilter(lambda record: "connection was closed" not in str(record.msg))
