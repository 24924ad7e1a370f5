"""What a process does before it builds a visitor's window, however it was started."""

import asyncio
import gc
import os
import sys
from functools import cache

from bokeh.settings import settings as bokeh_settings

from assimilab.dashboard.shell import memory, sharing
from assimilab.dashboard.shell.keeping import SHELF
from assimilab.dashboard.shell.page import WINDOW_BYTES
from assimilab.dashboard.shell.transport.internals import tune_libraries
from assimilab.dashboard.shell.transport.listening import let_arrivals_take_turns
from assimilab.dashboard.startup import GARBAGE_THRESHOLD

VISITORS_VARIABLE, MAX_VISITORS = "ASSIMILAB_VISITORS", 150
_TIDYING_SECONDS, _NEVER = 10, 10**9


@cache
def tune_the_process() -> None:
    bokeh_settings.perform_document_validation.set_value(False)  # The tests validate each page, once.
    bokeh_settings.resources.set_value("server")  # Whatever the environment says, no other host is asked.
    sys.setswitchinterval(0.001)  # So that a job's thread soon hands the interpreter back to the frames.
    gc.set_threshold(GARBAGE_THRESHOLD, 10, _NEVER)  # A search of all memory stops everyone, so `_tidy` picks its time.
    tune_libraries()
    let_arrivals_take_turns(sharing.rest_after_arrival)
    if memory.BUDGET.limit is None:
        memory.BUDGET.limit = memory.limit_of_each(1, None)


@cache
def _begin_tidying(loop: asyncio.AbstractEventLoop) -> None:
    def tidy(collected_at: int) -> None:
        SHELF.forget_old()
        grown = memory.resident() - collected_at
        is_short = memory.resident() > 0.9 * (memory.BUDGET.limit or 0)
        if grown > (100 if is_short else 30) * memory.MB and (is_short or sharing.is_quiet()):
            memory.collect_garbage()
            collected_at = memory.resident()
        else:
            memory.give_back()
        loop.call_later(_TIDYING_SECONDS, tidy, min(collected_at, memory.resident()))

    loop.call_later(_TIDYING_SECONDS, tidy, memory.resident())


def refusal() -> str:
    """Why no other window can be opened just now; nothing if one can."""
    tune_the_process()
    _begin_tidying(asyncio.get_event_loop())
    asked = os.environ.get(VISITORS_VARIABLE, "")
    most = int(asked) if asked.isdecimal() else MAX_VISITORS
    if sharing.windows() >= most:
        return f"Its limit of open tabs is {most}."
    return "" if memory.BUDGET.has_room(WINDOW_BYTES) else "Its visitors are using all the memory that it may take."
