"""Sizes of memory as people write them, and how much of it this process may count on."""

import re
from contextlib import suppress
from pathlib import Path

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError

MB = 10**6
_UNITS = {
    f"{letter}{i}": base**power for power, letter in enumerate("kmgt", 1) for i, base in (("", 1000), ("i", 1024))
}
_CONTAINERS_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def read_size(words: str, name: str) -> int:
    """In bytes. `name` is that of the flag or argument, for the refusal."""
    found = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?([kmgt]i?)b?", words.strip().lower(), re.ASCII)
    if not found:
        raise InputError(f"{name} must be a size such as 1500MB or 8GB, not {quoted(words)}.")
    return int(float(found[1]) * _UNITS[found[2]])


def size_in_words(count: float) -> str:
    power = min(4, max(1, (len(f"{count:.0f}") - 1) // 3))
    return f"{float(f'{count / 1000**power:.3g}'):,g} {'kMGT'[power - 1]}B"


def available_memory() -> int:
    """What the machine has free; but in a container, no more than its limit."""
    import psutil

    found = [int(psutil.virtual_memory().available)]
    for path in _CONTAINERS_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path(path).read_text()))
    return min(found)
