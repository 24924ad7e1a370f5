"""The hidden file in which a result is written. One that a killed program left behind is tidied by the next."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PATTERN = f".assimilab-{'[0-9a-f]' * 8}.part"


@contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """Its writer holds a lock, which the system frees however it dies. That is a second file: HDF5 locks the draft."""
    target.parent.stat()  # The lock would make a folder that is not there.
    # A plain name: the NetCDF library rejects or rewrites some characters that the system allows.
    draft = target.with_name(f".assimilab-{secrets.token_hex(4)}.part")
    _tidy(target.parent)
    with _claimed(draft, is_own=True):
        draft.touch(exist_ok=False)
        yield draft


def _tidy(folder: Path) -> None:
    for draft in folder.glob(_PATTERN):
        with suppress(OSError, NotImplementedError), _claimed(draft):  # A lock that is held raises an OSError too.
            pass


@contextmanager
def _claimed(draft: Path, is_own: bool = False) -> Iterator[None]:
    """On leaving, the draft and its lock are gone."""
    lock = FileLock(draft.with_suffix(".lock"), timeout=0)
    with suppress(*[OSError, NotImplementedError] * is_own):  # Some network disks have no locks, and are not tidied.
        lock.acquire()
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps a file that is still open.
            draft.unlink(missing_ok=True)
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink(missing_ok=True)
