"""One analysis of a user's files, of any size, in one call."""

import os
from collections.abc import Mapping
from typing import Any

from assimilab.engine.offline import written
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.operations.workspace import Workspace, tiles_beside


def analyse(
    ensemble: Any,
    observations: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Analysis:
    """Assimilate observations (pandas, or paths) into an ensemble (xarray, a path, or a list or pattern of members).

    An ensemble that does not fit in `memory`, such as "500MB", is taken tile by tile, and so is one that goes to a
    Dask `scheduler`. Its result's `dataset` then holds Dask's arrays. The tiles lie beside `out`, where the analysis is
    also saved, or else in a temporary folder. They last as long as the result, or anything that is taken from it.
    """
    with Workspace(None if out is None else tiles_beside(out), memory, workers, scheduler) as workspace:
        chosen, own = FileSettings.with_ensemble("analyse", settings, ensemble, workspace.ensemble)
        if out is not None:
            written.checked_paths(own, out)
        found = Analysis(own, observations, chosen, update=workspace.update)
        if out is not None:
            found.save(out)
        workspace.leave_tiles_to(found)
    return found
