"""The file that says which sweep, comparison or cycle a folder holds, so that no other is resumed there."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from assimilab.engine.core.declaration import quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.files import results
from assimilab.engine.files.journal import claimed

_MAX_BYTES = 2**25
_ADVICE = "Give another --out, or move that folder away."


class Definition(NamedTuple):
    """All that decides some work's results. It is saved as JSON, in a file that is named after the work."""

    work: str
    format_version: int
    contents: dict[str, Any]
    functions: dict[str, str]
    """The fingerprints of the user's functions, by name."""
    files: tuple[str, ...]
    """The names of the work's other files."""
    unused: tuple[str, ...] = ()
    """Those of the contents on which nothing in the folder rests yet, and which may therefore still change."""

    @property
    def file(self) -> str:
        return f"{self.work}.json"

    @contextmanager
    def claiming(self, folder: Path) -> Iterator[dict[str, Any] | None]:
        """Hold the folder for this work. Gives the definition that was saved there, or None if the folder is new."""
        results.prepare_folder(folder)
        self._saved(folder)  # Before the lock too, so that a refused folder is left untouched.
        for name in self.files:
            results.check_writable(folder / name)
        with claimed(folder, self.work):
            saved = self._saved(folder)
            if saved is None or self.unused:
                self.write(folder)
            yield saved

    def write(self, folder: Path) -> None:
        made_by = {"format_version": self.format_version, "assimilab_version": version("assimilab")}
        whole = made_by | self.contents | ({"functions": self.functions} if self.functions else {})
        results.write_text(results.to_json(whole) + "\n", folder / self.file)

    def edited(self, folder: Path, function: str) -> InputError:
        return InputError(f"{folder} holds a {self.work} of {function} as it was before an edit. {_ADVICE}")

    def _saved(self, folder: Path) -> dict[str, Any] | None:
        """InputError if the folder holds any other work."""
        path, work, now = folder / self.file, self.work, self.functions
        with results.explained(folder):
            if not path.exists():
                if others := [name for name in self.files if (folder / name).exists()]:
                    raise InputError(
                        f"{folder} holds a {others[0]} but no {self.file} that says of which {work}. {_ADVICE}"
                    )
                return None
            with open(path, "rb") as file:
                content = file.read(_MAX_BYTES)
        try:
            saved = json.loads(content)
            saved_format = saved["format_version"]
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{path} is damaged, or is not Assimilab's. {_ADVICE}") from None
        if saved_format != self.format_version:
            raise InputError(
                f"{folder} holds a {work} in another format than {self.format_version}, which this release reads."
            )
        before = saved["functions"] if isinstance(saved.get("functions"), dict) else {}
        for name, mark in before.items():
            stem = name.removesuffix(f"-{mark}")
            if now.get(name) != mark and any(
                each.removesuffix(f"-{now[each]}") == stem or each == name for each in now
            ):
                raise self.edited(folder, stem)
        used = {name: value for name, value in self.contents.items() if name not in self.unused}
        if differing := [
            name + _how(saved.get(name), value) for name, value in used.items() if saved.get(name) != value
        ]:
            listed = " and ".join(filter(None, (", ".join(differing[:-1]), differing[-1])))
            raise InputError(f"{folder} holds a different {work}: it differs in {listed}. {_ADVICE}")
        return saved


def _how(saved: Any, wanted: Any) -> str:
    """Of settings, the first that differs."""
    if not (isinstance(saved, dict) and isinstance(wanted, dict)):
        return ""
    key = next(key for key in (*wanted, *saved) if key not in saved or key not in wanted or saved[key] != wanted[key])
    return f" ({key} was {quoted(saved[key])})" if key in saved else f" ({key} had no use)"
