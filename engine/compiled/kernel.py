"""The one way in which the engine compiles a function."""

import threading
import types
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError, NumbaExperimentalFeatureWarning, UnsupportedBytecodeError

from assimilab.engine.compiled.cache import cache_folder, is_on_disk, keep_safely, sole_compiler
from assimilab.engine.compiled.ctrl_c import deferring_ctrl_c
from assimilab.engine.compiled.shortcuts import LINKED_ONLY

warnings.filterwarnings("ignore", "First-class function type", NumbaExperimentalFeatureWarning)

_OPTIONS = {"nogil": True, "error_model": "numpy"}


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


def driver(function: Callable[..., Any], **options: bool) -> Any:
    """A kernel that calls stages which it is handed, such as a model's step. See `call_with_stages`."""
    compiled = _dispatcher(function, **options)
    compiled.drives = True
    return compiled


def compiled_apart(original: Any, name: str) -> Any:
    """A driver once more, for arguments of other types. It cannot be a stage of another."""
    return driver(_copy(original.py_func, name), no_cfunc_wrapper=True)


def _copy(function: Any, name: str) -> Any:
    """Under another name, by which numba tells them apart."""
    copy = types.FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
    copy.__qualname__ = name
    return copy


def inlined(function: Callable[..., Any]) -> Any:
    """A function that is copied into each kernel that calls it, so that it can be handed another kernel for free."""
    return numba.extending.register_jitable(inline="always")(function)


def jitable(function: Callable[..., Any]) -> Any:
    """A function that runs as it is when Python calls it, and is compiled when a kernel does."""
    return numba.extending.register_jitable(function)


def is_compiled(function: Any) -> bool:
    return isinstance(function, Dispatcher)


class CompileError(Exception):
    """numba could not compile a user's function; its own account is the `__cause__`."""


def stage_around(signature: Any, function: Callable[..., Any]) -> Any:
    """Compile now a stage that calls a user's compiled function. Such a closure cannot be kept on disk."""
    try:
        return numba.njit(signature, **_OPTIONS)(function)
    except (NumbaError, UnsupportedBytecodeError) as error:
        raise CompileError from error


def method_of(kind: type, function: Callable[..., Any]) -> None:
    """Let kernels call this function as a method of a named tuple."""

    def choose(self, states):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to be the same, annotations included.
        return (lambda self, states: compiled(self, states)) if self.instance_class is kind else None

    compiled = jitable(function)
    numba.extending.overload_method(numba.types.BaseNamedTuple, function.__name__)(choose)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    """Other kernels call a copy that has no wrapper for Python, which would take longer to compile than most do."""
    compiled = _dispatcher(function, **options)

    @cache
    def bare() -> Any:
        unwrapped = options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        return numba.njit(**_OPTIONS, **unwrapped)(_copy(function, function.__qualname__ + LINKED_ONLY))

    def call_template(arguments: Any, keywords: Any) -> Any:
        # numba would compile it again for each constant that is passed.
        return bare().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    compiled.get_call_template = call_template
    compiled.get_overload = lambda signature: bare().get_overload(signature)
    return compiled


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if cache_folder() is not None and is_compiled(compiled):
        keep_safely(compiled)
    return compiled


def call_with_stages(driver: Any, stages: Sequence[tuple[Any, Any]], *arguments: Any) -> Any:
    """Call `driver(*stages, *arguments)`, where each of `stages` is a function and its signature.

    Stages are passed as pointers, so the driver is compiled once for all of them, and a stage only
    when it is first used. If one is plain Python, the drivers' own source runs uncompiled. A stage that
    the driver is always to do without is (None, None).
    """
    functions = [stage for stage, _ in stages]
    if not all(stage is None or is_compiled(stage) for stage in functions):
        return _uncompiled(driver)(*map(_uncompiled, functions), *arguments)
    for stage, signature in stages:
        if stage is not None and "get_compile_result" not in vars(stage):
            _remember_address(stage, signature)
    if driver not in _sealed:
        compile_driver(driver, [signature for _, signature in stages], *arguments)
    with deferring_ctrl_c:
        return driver(*functions, *arguments)


def compile_driver(driver: Any, signatures: Sequence[Any], *arguments: Any) -> None:
    """For stages with these signatures, and arguments of these types. It then takes no others."""
    with _first_call:
        if driver in _sealed:
            return
        _compilations.waiting = not is_on_disk(driver)
        try:
            with sole_compiler(driver):
                stages = (numba.types.FunctionType(each) if each else numba.types.none for each in signatures)
                driver.compile((*stages, *map(numba.typeof, arguments)))
        finally:
            _compilations.waiting = False
        driver.disable_compile()
        _sealed.add(driver)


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
    waiting = False
    """For a driver, which another process may be compiling."""

    def on_start(self, _: event.Event) -> None:
        self.active += 1

    def on_end(self, _: event.Event) -> None:
        self.active -= 1


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether any thread is compiling a kernel right now."""
    return _compilations.active > 0 or _compilations.waiting
