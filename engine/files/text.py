"""Users' files as bytes, and as text however it was saved."""

import codecs
import os
import re
import stat

from assimilab.engine.core.errors import InputError

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WESTERN, _WESTERN_ODDS = "cp1252", 1.4  # It is the commonest, and a few names often fit two code pages.
_SAMPLE_BYTES = 2**20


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
    """Text as editors save it, with any line ending; a space that does not break becomes a plain one."""
    return decoded(content)[0].replace("\xa0", " ")


def decoded(content: bytes, encoding: str = "") -> tuple[str, str]:
    """The text, and its encoding: the one given; or else UTF-8, UTF-16 or UTF-32; or else a Windows code page."""
    if encoding:
        try:
            text = content.decode(encoding).removeprefix("\ufeff")
        except UnicodeError:
            raise InputError(f"it is not text in {encoding}") from None
    else:
        encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"\0" in content[:2]:
            encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
        try:
            text = content.decode(encoding).removeprefix("\ufeff")
        except UnicodeDecodeError:
            encoding = _code_page(content)
            text = content.decode(encoding, errors="replace")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), encoding


def encoding_named(name: str) -> str:
    """ValueError unless it is one in which files are saved; Python also has codecs that are not."""
    try:
        proper = codecs.lookup(name).name
    except LookupError:
        raise ValueError(name) from None
    if not re.match(r"utf-(8|16|32)|ascii|cp\d|iso8859|mac-|koi8|shift_jis|euc|gb|big5|tis", proper):
        raise ValueError(name)
    return proper


def _code_page(content: bytes) -> str:
    """Only the words that are not ASCII are evidence: among many numbers, a detector would lose them."""
    import chardet

    start = max(0, next(re.finditer(rb"[\x80-\xff]|$", content)).start() - 40)
    words = re.findall(rb"[A-Za-z\x80-\xff]+", content[start : start + _SAMPLE_BYTES])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    could_be_cyrillic = re.search(rb"(?<!\S)[\xa1-\xff]{3,}(?!\S)", sample)
    pages = [_WESTERN, "cp1250", *["cp1251"] * bool(could_be_cyrillic)]
    found = chardet.detect_all(sample, include_encodings=pages, ignore_threshold=True)
    scores = {codecs.lookup(each["encoding"]).name: each["confidence"] for each in found if each["encoding"]}
    return max(pages, key=lambda page: scores.get(page, 0) * (_WESTERN_ODDS if page == _WESTERN else 1))
