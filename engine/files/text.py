"""Users' files as bytes, and as text however it was saved."""

import codecs
import os
import stat

from assimilab.engine.core.errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_bounded(path: str | os.PathLike[str], what: str, most: int, only_start: bool = False) -> bytes:
    """A file of at most so many bytes; or `only_start`, that many of any file."""
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"The {what} {path} is a folder.")
        with open(path, "rb") as file:
            content = file.read(most + 1)
    except OSError as error:
        raise InputError(f"The {what} {path} cannot be read: {error.strerror}.") from None
    if len(content) > most and not only_start:
        raise InputError(f"The {what} {path} is larger than the limit of {most / 2**20:g} MiB.")
    return content


def decode(content: bytes) -> str:
    """Text as editors save it: UTF-8, UTF-16 or UTF-32, else a Windows code page; any line ending."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong code page garbles only a comment, or a name that is then refused.
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
