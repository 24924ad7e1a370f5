"""All that faces a person: the app and the command line. It computes no science."""

from typing import Any

__all__ = ["show"]


def __getattr__(name: str) -> Any:
    """Late, so that the command line loads Panel only to serve."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from assimilab.dashboard.showing import show

    return show
