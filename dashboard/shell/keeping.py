"""Pages that outlive their windows, so that Back, a reload or another page loses no work.

A page is kept for the browser that opened it, and is found again by its address. No other browser can reach it.
"""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl

from assimilab.dashboard.shell import memory
from assimilab.dashboard.shell.browser import Request
from assimilab.dashboard.shell.state import PageState

KEPT_HOURS, MOST_A_BROWSER = 6, 24


@dataclass(eq=False)
class Kept:
    browser: str
    kind: type
    link: Mapping[str, str]
    """The settings in the address that opened it."""
    state: PageState
    window: str = ""
    """The name of the window that shows it now, if one does."""
    give_up: Callable[[], None] | None = None
    """Makes that window leave it."""
    in_the_bar: list[str] = field(default_factory=list)
    """The addresses that the browser may be showing. It can leave before it has heard of a change."""
    left_at: float = field(default_factory=time.monotonic)

    def has_address(self, settings: Mapping[str, str]) -> bool:
        known = [dict(parse_qsl(query)) for query in (self.state.query(), *self.in_the_bar)]
        return _set_up(settings) in map(_set_up, [*known, *[self.link] * (not self.state.answers)])


def _set_up(query: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in query.items() if key not in ("page", "model.kind")}


class Shelf:
    def __init__(self) -> None:
        self._pages: list[Kept] = []
        self._lock = threading.RLock()

    def take(self, request: Request, kind: type, settings: Mapping[str, str]) -> Kept | None:
        """The page that this browser had at this address; or else the one that holds its files."""
        with self._lock:
            own = [each for each in self._pages if (each.browser, each.kind) == (request.browser, kind)]
            free = [each for each in own if _is_free(each, request) and not each.state.page.is_outdated()]
            found = [each for each in free if each.has_address(settings)]
            found = found or [each for each in free if each.state.page.holds_files]
            if not found:
                return None
            taken = max(found, key=lambda each: (each.window == request.leaving != "", not each.window, each.left_at))
            self._pages.remove(taken)
        if taken.give_up is not None:
            taken.give_up()
        return taken

    def note(self, kept: Kept) -> None:
        with self._lock:
            self._pages.append(kept)

    def put_away(self, kept: Kept) -> None:
        """Its window has closed. What would take only a moment to make again is not kept."""
        with self._lock:
            kept.window, kept.give_up, kept.left_at = "", None, time.monotonic()
            if kept not in self._pages:  # Another window has taken it.
                return
            own = [each for each in self._idle() if each.browser == kept.browser]
            unwanted = own[:-MOST_A_BROWSER] if kept.state.is_touched else [kept]
            self._pages = [each for each in self._pages if each not in unwanted]
        for each in unwanted:
            each.state.discard()

    def forget_old(self) -> None:
        while self.drop_one(left_before=time.monotonic() - 3600 * KEPT_HOURS):
            pass

    def drop_one(self, left_before: float = float("inf")) -> bool:
        with self._lock:
            dropped = next((each for each in self._idle() if each.left_at < left_before), None)
            if dropped is None:
                return False
            self._pages.remove(dropped)
        dropped.state.discard()
        return True

    def _idle(self) -> list[Kept]:
        """Those without a window, in the order in which to give them up: the small things first, and then the old."""
        idle = [each for each in self._pages if not each.window]
        return sorted(idle, key=lambda each: (each.state.is_precious, each.left_at))


def _is_free(kept: Kept, request: Request) -> bool:
    """A reload asks for the new page before it closes the old. A second tab must not take the first one's."""
    return kept.window in ("", request.leaving) or (request.is_reload and not request.leaving)


SHELF = Shelf()
memory.BUDGET.make_room = SHELF.drop_one
