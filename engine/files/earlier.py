"""A study's earlier results, which those of other settings must not replace."""

import itertools
import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from assimilab.engine.files import results


def keep_earlier(paths: Sequence[Path], summary: str) -> Path | None:
    """Copy the files into a new folder, and give that, unless the first has the scale and settings of this JSON."""
    present = [path for path in paths if path.exists()]
    with results.explained(paths[0]):
        if not present or (paths[0].exists() and _made_with(paths[0].read_bytes()) == _made_with(summary)):
            return None
        folders = (paths[0].parent / "earlier" / f"{paths[0].stem}-{count}" for count in itertools.count(1))
        folder = next(each for each in folders if not each.exists())
    results.prepare_folder(folder)
    for path in present:
        with results.replacing(folder / path.name) as draft:
            shutil.copyfile(path, draft)
    return folder


def _made_with(summary: str | bytes) -> Any:
    try:
        found = json.loads(summary)
        return found["scale"], found["settings"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
