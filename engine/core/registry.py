"""How a package finds what its files register."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any


def registered(package: str, attribute: str, files: Iterable[str]) -> dict[str, Any]:
    """The object that each of these files calls `attribute`, by its `name`. Menus keep this order."""
    found = [getattr(import_module(f"{package}.{file}"), attribute) for file in files]
    by_name = {each.name: each for each in found}
    if len(by_name) < len(found):
        raise ValueError(f"Two files of {package} register the same name.")
    return by_name
