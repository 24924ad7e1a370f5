"""A setting that lists several filters."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from assimilab.engine.core.declaration import either, quoted, suggestion, text
from assimilab.engine.core.errors import InputError
from assimilab.engine.methods import FILTERS


def method_list(default: str, label: str, doc: str, offered: Sequence[str]) -> Any:
    return text(
        default,
        label,
        doc,
        form=f"some of {either(offered)}, parted by commas",
        normalise=partial(_normalised, offered),
        several={name: FILTERS[name].abbreviation for name in offered},
    )


def names_listed(words: str) -> list[str]:
    return [name for name in words.split(",") if name]


def _normalised(offered: Sequence[str], value: Any) -> str:
    """In the order of the menus, and each once."""
    named = set(re.findall(r"[^\s,;]+", value.lower())) if isinstance(value, str) else set(value)
    if unknown := sorted(map(str, named - set(offered))):
        raise InputError(f"{quoted(unknown[0])} is not a method that can take part.{suggestion(unknown[0], offered)}")
    return ",".join(name for name in offered if name in named)
