"""What a request says: its address, and which browser it came from."""

import re
import secrets
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlencode

from assimilab.engine.core.declaration import as_text

COOKIE = "assimilab"
"""A random name for one browser, by which it finds its own work again. `assets/memory.js` sets the cookies."""
NAME = r"[\w-]{22}"


class Process:
    """Which of the server's processes this is."""

    index, count = 0, 1


class Request(NamedTuple):
    query: dict[str, str]
    browser: str
    leaving: str
    """The window that this browser is closing in order to open this one, if it has said."""
    is_reload: bool
    is_dark: bool


def as_query(values: Mapping[str, Any]) -> str:
    return urlencode({key: as_text(value) for key, value in values.items()}, safe=",:/")


def process_for(browser: str, count: int) -> int:
    return zlib.crc32(browser.encode()) % count


def read_request(
    arguments: Mapping[str, list[bytes]], cookies: Mapping[str, str], headers: Mapping[str, str]
) -> Request:
    query = {_as_typed(key): values[-1].decode(errors="replace") for key, values in arguments.items()}
    browser = cookies.get(COOKIE, "")
    while not re.fullmatch(NAME, browser, re.ASCII) or process_for(browser, Process.count) != Process.index:
        browser = secrets.token_urlsafe(16)
    freshness = next((value for name, value in headers.items() if name.lower() == "cache-control"), "")
    is_dark = query.get("theme", cookies.get(f"{COOKIE}-theme")) == "dark"
    return Request(
        query, browser, cookies.get(f"{COOKIE}-leaving", ""), freshness in ("max-age=0", "no-cache"), is_dark
    )


def _as_typed(key: str) -> str:
    """Tornado reads a key's bytes as Latin-1."""
    with suppress(UnicodeError):
        return key.encode("latin-1").decode()
    return key
