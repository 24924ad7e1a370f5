"""Assimilab, a laboratory for ensemble data assimilation.

>>> import assimilab as al
>>> record = al.run({"filter.kind": "letkf", "members": 10}, cycles=1000)

This file is installed as the package `assimilab` itself. It loads a name only when that is asked for, because the
command must choose NumPy's threads before NumPy is loaded.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from assimilab.dashboard.plotting import plot as plot
    from assimilab.dashboard.showing import show as show
    from assimilab.engine import *  # noqa: F403

__version__ = version("assimilab")
_OF_THE_DASHBOARD = {"plot": "assimilab.dashboard.plotting", "show": "assimilab.dashboard.showing"}


def __getattr__(name: str) -> Any:
    if name in ("assets", "dashboard", "engine"):
        return import_module(f"{__name__}.{name}")
    if name in _OF_THE_DASHBOARD:
        return getattr(import_module(_OF_THE_DASHBOARD[name]), name)
    if name == "__all__" or not name.startswith("_"):
        engine = import_module("assimilab.engine")
        if name == "__all__":
            return [*engine.__all__, *_OF_THE_DASHBOARD, "__version__"]
        if name in engine.__all__:
            return getattr(engine, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __getattr__("__all__")
