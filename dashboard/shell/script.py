"""The Python that repeats what a page has done."""

import json
from collections.abc import Mapping
from typing import Any

from assimilab.engine.core.own import PREFIX

MAX_CALLS = 2000


class Script:
    """Records the calls made on one of the engine's runs. Counts of consecutive calls are added up."""

    def __init__(self, run_class: str, settings: Mapping[str, Any]) -> None:
        self._start = f"from assimilab.engine import {run_class}\n\nlab = {run_class}({literal(settings)})"
        self._calls: list[tuple[str, Any, str]] = []

    def note(self, method: str, argument: Any = None, **keywords: Any) -> None:
        if isinstance(argument, int) and self._calls and self._calls[-1][0] == method:
            argument += self._calls.pop()[1]
        if argument not in (0, {}) and len(self._calls) < MAX_CALLS:
            self._calls.append(
                (method, argument, "".join(f", {key}={literal(each)}" for key, each in keywords.items()))
            )

    def __str__(self) -> str:
        lines = [
            f"lab.{method}({'' if argument is None else literal(argument)}{keywords})"
            for method, argument, keywords in self._calls
        ]
        if len(lines) == MAX_CALLS:
            lines.append(f"# Only the first {MAX_CALLS:,} steps were recorded.")
        program = "\n".join([self._start, *lines, "print(lab.to_dataset())"])
        if f'"{PREFIX}' in program:
            return f"# In place of each {PREFIX}NAME, put your own function or model.\n{program}"
        return program


def literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, str) and value.isprintable():
        return json.dumps(value, ensure_ascii=False)
    return repr(value)
