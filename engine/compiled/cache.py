"""Where machine code is kept, so that several processes can share it and a damaged file does no harm."""

import hashlib
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock
from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile

LAYERS_WITHOUT_KERNELS = ("batch", "operations", "labs", "studies")
"""Nothing that is compiled lies in these, or imports from them."""
_PATIENCE_SECONDS = 20
_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy")
_HARMLESS_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def cache_key(engine: Path) -> str:
    """Of all that changes the machine code: the sources, the libraries, and numba's options in the environment.

    numba watches only a function's own file, so a kernel would outlive a change in a callee or in a constant.
    It tells processors apart by itself.
    """
    options = [
        each for each in os.environ.items() if each[0].startswith("NUMBA_") and each[0] not in _HARMLESS_VARIABLES
    ]
    digest = hashlib.sha256(repr((sys.version, [version(name) for name in _LIBRARIES], sorted(options))).encode())
    for path in sorted(engine.rglob("*.py")):
        if path.relative_to(engine).parts[0] not in LAYERS_WITHOUT_KERNELS:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the key, or None if there is none."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("assimilab")
    folder = Path(root) / f"kernels-{cache_key(Path(__file__).parents[1])}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class KernelFiles(IndexDataCacheFile):
    """numba's own trust whatever they read, and two processes that save at once can swap their kernels.

    Here a kernel's file is named after its signature, and is used only if its checksum is right.
    """

    def load(self, key: Any) -> Any:
        return super().load(_by_arguments(key))

    def save(self, key: Any, data: Any) -> None:
        key = _by_arguments(key)
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        content = self._dump(data)
        with suppress(OSError):  # A full disk costs only the time to compile again.
            with self._open_for_write(self._data_path(name)) as file:
                file.write(hashlib.sha256(content).digest() + content)
            self._save_index(self._load_index() | {key: name})

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # A damaged pickle can raise almost anything.
            return {}

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        checksum, content = stored[:32], stored[32:]
        return pickle.loads(content) if hashlib.sha256(content).digest() == checksum else None


def _by_arguments(key: Any) -> tuple[Any, ...]:
    """A stage is asked for by its whole signature, and a call by its arguments' types. It is one kernel."""
    signature, *rest = key
    return tuple(getattr(signature, "args", signature)), *rest


class _Unopened:
    """Stands in for a kernel's cache until it is first used. Opening them all would hold up every start."""

    _opening = threading.Lock()

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def __getattr__(self, name: str) -> Any:
        with self._opening:
            if self._compiled._cache is self:
                users_folder, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
                try:
                    opened = FunctionCache(self._compiled.py_func)
                finally:
                    config.CACHE_DIR = users_folder
                opened._cache_file.__class__ = KernelFiles
                self._compiled._cache = opened
        return getattr(self._compiled._cache, name)


def keep_safely(compiled: Any) -> None:
    compiled._cache = _Unopened(compiled)


def is_on_disk(compiled: Any) -> bool:
    return cache_folder() is not None and bool(compiled._cache._cache_file._load_index())


@contextmanager
def sole_compiler(compiled: Any) -> Iterator[None]:
    """While another process compiles this function, wait to load its result; but not for long."""
    folder = cache_folder()
    lock = folder and FileLock(folder / f"{compiled.__name__}.lock", timeout=_PATIENCE_SECONDS)
    with suppress(OSError):
        if lock:
            lock.acquire(poll_interval=0.02)
    try:
        yield
    finally:
        if lock:
            lock.release()
