"""A file of finished work that only ever grows, by one checksummed line a piece.

Whatever stops the program can spoil at most a line, and that piece is then done again.
"""

import json
import os
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from assimilab.engine.core.errors import InputError
from assimilab.engine.files import results

_SYNC_SECONDS = 2
_MAX_LINE_BYTES = 2**24


class Journal:
    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file, self._synced = path, file, time.monotonic()

    def note(self, entry: Mapping[str, Any]) -> None:
        run = results.to_json(entry)
        line = f'{{"crc32": {zlib.crc32(run.encode())}, "run": {run}}}\n'.encode()
        with results.explained(self._path):
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()


@contextmanager
def claimed(folder: Path, work: str) -> Iterator[None]:
    """Keep any other program's work out of the folder."""
    lock = FileLock(folder / ".lock", timeout=0)
    with results.explained(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"Another {work} is running in {folder}.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def open_journal(path: Path, recall: Callable[[Any], object]) -> Iterator[Journal]:
    """`recall` is first handed each sound entry. One that it cannot make sense of is passed over."""
    line = b"\n"
    with results.explained(path):
        if path.exists():
            with open(path, "rb") as saved:
                for line in iter(lambda: saved.readline(_MAX_LINE_BYTES), b""):
                    with suppress(ValueError, KeyError, TypeError, IndexError, RecursionError):
                        whole = json.loads(line)
                        if whole["crc32"] == zlib.crc32(json.dumps(whole["run"]).encode()):
                            recall(whole["run"])
        file = open(path, "ab", buffering=0)  # noqa: SIM115
    with file:
        with results.explained(path):
            file.write(b"\n" * (not line.endswith(b"\n")))
        yield Journal(path, file)
