"""Settings from a TOML file, and from `KEY=VALUE` words."""

import codecs
import os
import stat
import tomllib
from collections.abc import Iterable
from typing import Any

from assimilab.engine.errors import InputError
from assimilab.engine.settings.configuration import flatten
from assimilab.engine.settings.declaration import quoted

FORMAT_VERSION = 1
MAX_BYTES = 2**20
# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's values by dotted key, not yet checked: hand them to `Settings`, `Experiment` or `run`."""
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"The settings file {path} is a folder.")
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The settings file {path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"The settings file {path} is larger than the limit of 1 MiB.")
    try:
        values = flatten(tomllib.loads(decode(content)))
    except InputError as error:
        raise InputError(f"In {path}, {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"The settings file {path} is not valid TOML: {error}.") from None
    version = values.pop("format_version", FORMAT_VERSION)
    if isinstance(version, bool) or version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(f"{path} has format_version {quoted(version)}; this release reads {FORMAT_VERSION}.")
    return values


def decode(content: bytes) -> str:
    """Text as editors save it: UTF-8, UTF-16 or UTF-32, else a Windows code page; any line ending."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Keys and values are ASCII, so a wrong guess of the code page can only garble a comment.
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def parse_assignments(words: Iterable[str], flag: str = "--set", once: bool = False) -> dict[str, str]:
    """From `KEY=VALUE` words; a later one wins, unless each key may come only `once`."""
    values = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{flag} needs KEY=VALUE, such as members=12, not {quoted(word)}.")
        if once and key.strip().lower() in values:
            raise InputError(f"{flag} has {quoted(key)} twice.")
        values[key.strip().lower()] = value.strip().strip("\"'")
    return values
