"""The small notation for lists of names (`u,v`), and for numbers by name (`q:0.01`, `rho:3:2`)."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from assimilab.engine.core.declaration import as_text, text

_LONGEST = 60


def name_list(default: str, label: str, doc: str, **more: Any) -> Any:
    """Declares a setting that names some of a model's variables or parameters."""
    return text(default, label, doc, form="all, none, or names parted by commas", normalise=_tidy_names, **more)


def numbers_by_name(label: str, doc: str, example: str, *bounds: tuple[float, float], **more: Any) -> Any:
    """Declares a setting that gives some names a number within each of these bounds."""
    form = f"none, or a list such as {example}"
    return text("none", label, doc, form=form, normalise=partial(_tidy_numbers, bounds), **more)


def is_name(words: Any) -> bool:
    return isinstance(words, str) and words.isidentifier() and len(words) <= _LONGEST


def names_in(words: str) -> list[str]:
    return [] if words == "none" else words.split(",")


def numbers_in(words: str) -> dict[str, list[float]]:
    return {name: list(map(float, numbers)) for name, *numbers in (part.split(":") for part in names_in(words))}


def _tidy_names(value: Any) -> str:
    names = re.split(r"\s*[,;]\s*", value if isinstance(value, str) else ",".join(value) or "none")
    if not all(map(is_name, names)):
        raise ValueError
    words = ",".join(dict.fromkeys(names))
    return words.lower() if words.lower() in ("all", "none") else words


def _tidy_numbers(bounds: tuple[tuple[float, float], ...], value: Any) -> str:
    if isinstance(value, Mapping):
        listed = {name: each if isinstance(each, list | tuple) else [each] for name, each in value.items()}
        value = ",".join(":".join([name, *map(as_text, numbers)]) for name, numbers in listed.items()) or "none"
    words = re.sub(r"\s", "", str(value)).replace(";", ",").replace("−", "-")
    if isinstance(value, str) and words.lower() == "none":
        return "none"
    for name, numbers in numbers_in(words).items():
        within = (low <= each <= high for each, (low, high) in zip(numbers, bounds, strict=True))
        if not (is_name(name) and all(within)):
            raise ValueError
    return words
