"""The hidden file or folder in which a result is written. What a killed program left is tidied by the next."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

_PATTERN = f".assimilab-{'[0-9a-f]' * 8}.part"


@contextmanager
def draft_beside(target: Path, is_folder: bool = False) -> Iterator[Path]:
    """Its writer holds a lock, which the system frees however it dies. That is a second file: HDF5 locks the draft."""
    target.parent.stat()  # The lock would make a folder that is not there.
    # A plain name: the NetCDF library rejects or rewrites some characters that the system allows.
    draft = target.with_name(f".assimilab-{secrets.token_hex(4)}.part")
    _tidy(target.parent)
    lock = _lock_of(draft)  # On a disk that has no locks it is written without one, and no one can tidy there.
    try:
        draft.mkdir() if is_folder else draft.touch(exist_ok=False)
        yield draft
    finally:
        _remove(draft, lock)


def _tidy(folder: Path) -> None:
    for draft in folder.glob(_PATTERN):
        if lock := _lock_of(draft):
            _remove(draft, lock)


def _lock_of(draft: Path) -> BaseFileLock | None:
    """None if another program holds it, or if the disk has no locks: filelock has an error for each."""
    lock = FileLock(draft.with_suffix(".lock"), timeout=0)
    try:
        lock.acquire()
    except (OSError, NotImplementedError):
        return None
    return lock


def _remove(draft: Path, lock: BaseFileLock | None) -> None:
    with suppress(OSError):  # Windows keeps a file that is still open.
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)
    if lock is not None:
        lock.release()
    with suppress(OSError):
        draft.with_suffix(".lock").unlink(missing_ok=True)
