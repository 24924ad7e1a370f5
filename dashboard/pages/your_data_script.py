"""The Python that repeats what the page for a visitor's own files shows."""

from typing import Any

from assimilab.dashboard.pages.your_data_files import Result
from assimilab.dashboard.pages.your_data_record import STORED
from assimilab.dashboard.shell.script import literal
from assimilab.engine.offline.settings import FileSettings


def script_of(result: Result, view: Any) -> str:
    if result.show == "record":
        source = literal(result.files.names["record"][0]) if result.files.record else f"shipped({literal(STORED)})"
        stored = "from assimilab.engine.files.datasets import shipped\n" * (not result.files.record)
        return f"from assimilab.engine import diagnose\n{stored}\nfound = diagnose({source})\nprint(found)"
    function, roles, ending = view.call
    method = view.method
    changed = FileSettings(result.settings.used_by(method)).changed()
    changed |= {key: value for key, value in result.settings.used_by(method).items() if key == "localization.scale"}
    names = result.files.names
    sources = ", ".join(
        literal(names[role] if names[role][1:] else names[role][0])
        if names.get(role)
        else f"example_data().{role}"
        if getattr(result.files, role) is not None
        else "None"
        for role in roles
    )
    imported = ", ".join(sorted([function, *["example_data"] * ("example_data" in sources)]))
    call = f"{function}({sources}, {literal(changed)}){ending}"
    return f"from assimilab.engine import {imported}\n\nfound = {call}\nprint(found)"
