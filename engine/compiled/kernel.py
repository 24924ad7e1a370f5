"""The one way in which the engine compiles a function, and where the machine code is kept."""

import hashlib
import os
import tempfile
import threading
import types
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import event
from numba.core.errors import NumbaExperimentalFeatureWarning
from numpy.typing import NDArray

from assimilab.engine.compiled.ctrl_c import deferring_ctrl_c

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

warnings.filterwarnings("ignore", "First-class function type", NumbaExperimentalFeatureWarning)


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, or None if there is none.

    numba watches only a function's own file, so a caller would outlive a change in its callee.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"kernel\ndef " in source or b"@driver" in source or b"numba" in source:
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("assimilab")
    folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk.

    No fastmath: with it, a cold and a warm cache give different numbers.
    """
    return _compile(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that neither allocates nor returns an array.

    It is compiled without reference counting, whose atomic operations would outweigh its arithmetic.
    """
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def driver(function: Callable[..., Any]) -> Any:
    """A kernel that calls stages which it is handed, such as a model's step. See `call_with_stages`."""
    compiled = _dispatcher(function)
    compiled.drives = True
    return compiled


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    """Other kernels call a copy that has no wrapper for Python, which would take longer to compile than most do."""
    compiled = _dispatcher(function, **options)

    @cache
    def bare() -> Any:
        copy = types.FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
        copy.__qualname__ = f"{function.__qualname__}_bare"  # So that it is cached apart.
        return _dispatcher(copy, **options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})

    def call_template(arguments: Any, keywords: Any) -> Any:
        # numba would compile it again for each constant that is passed.
        return bare().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    compiled.get_call_template = call_template
    compiled.get_overload = lambda signature: bare().get_overload(signature)
    return compiled


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    folder = cache_folder()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def call_with_stages(driver: Any, stages: dict[Any, Any], *arguments: Any) -> Any:
    """Call `driver(*stages, *arguments)`, where `stages` maps each function to its signature.

    Stages are passed as pointers, so the driver is compiled once for all of them, and a stage only
    when it is first used. If one is plain Python, the drivers' own source runs uncompiled.
    """
    if not all(numba.extending.is_jitted(stage) for stage in stages):
        return _uncompiled(driver)(*map(_uncompiled, stages), *arguments)
    with _first_call:
        if driver not in _sealed:
            pointers = [numba.types.FunctionType(signature) for signature in stages.values()]
            driver.compile((*pointers, *map(numba.typeof, arguments)))
            driver.disable_compile()
            _sealed.add(driver)
    for stage, signature in stages.items():
        if "get_compile_result" not in vars(stage):
            _remember_address(stage, signature)
    with deferring_ctrl_c:
        return driver(*stages, *arguments)


def _remember_address(stage: Any, signature: Any) -> None:
    """numba would look each stage's machine code up again on every call, which takes as long as twenty cycles."""
    compiled = stage.get_compile_result(signature)
    compiled.library.get_pointer_to_function = cache(compiled.library.get_pointer_to_function)
    stage.get_compile_result = lambda signature: compiled


def _uncompiled(function: Any) -> Any:
    """A driver's source, in which the other drivers that it calls are uncompiled too; anything else as it is."""
    if not getattr(function, "drives", False):
        return function
    source = function.py_func
    names = {name: _uncompiled(source.__globals__.get(name)) for name in source.__code__.co_names}
    called = {name: each for name, each in names.items() if each is not None}
    return types.FunctionType(source.__code__, source.__globals__ | called)


_first_call = threading.Lock()
_sealed: set[Any] = set()


class _Compilations(event.Listener):
    """Counts the compilations under way. Loading from the cache is not one."""

    active = 0

    def on_start(self, _: event.Event) -> None:
        self.active += 1

    def on_end(self, _: event.Event) -> None:
        self.active -= 1


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether any thread is compiling a kernel right now."""
    return _compilations.active > 0
