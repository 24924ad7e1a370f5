"""Where an analysis is done: in one piece or in tiles, on this machine's cores or on a cluster."""

import os
import shutil
import tempfile
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from assimilab.engine.batch.executors import MAX_WORKERS, Executor, LocalExecutor, open_executor
from assimilab.engine.core.declaration import whole_number
from assimilab.engine.core.errors import InputError, TooLargeError
from assimilab.engine.core.interruption import remark
from assimilab.engine.core.lazy import lazy
from assimilab.engine.core.memory import available_memory, read_size, size_in_words
from assimilab.engine.core.threads import cores
from assimilab.engine.files import results
from assimilab.engine.files.chunks import chunk_by_chunk
from assimilab.engine.files.drafts import draft_beside
from assimilab.engine.files.gridded_file import MAX_VALUES, Gridded, as_gridded, close_all
from assimilab.engine.files.journal import claimed
from assimilab.engine.offline.analysis import Analysis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.layout.members import Likeness
from assimilab.engine.offline.outcome import Outcome, in_one_piece
from assimilab.engine.offline.settings import FileSettings
from assimilab.engine.offline.tiled_ensemble import TiledEnsemble
from assimilab.engine.offline.update import Evidence
from assimilab.engine.operations.tiled import bytes_a_worker, in_tiles, why_not_in_tiles

LEAST_MEMORY = 10**4
_BYTES_A_VALUE = 56
"""In one piece: the file's values, the background, the analysis, and the copies that joining and writing make."""


class Workspace:
    """The `folder` is made only if tiles are needed. After a failure, those that were finished stay in it.

    The background's tiles lie in a hidden folder beside it, as a draft does.
    """

    def __init__(
        self,
        folder: Path | None = None,
        memory: int | str | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.memory = available_memory() // 2 if memory is None else _bytes_in(memory)
        self._workers = workers if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
        self._folder, self._stack = folder and folder.absolute(), ExitStack()
        self._open_files, self._tiles = list[Gridded](), ExitStack()
        self._cluster = None if scheduler is None else self._stack.enter_context(open_executor(workers, scheduler))

    @property
    def has_cluster(self) -> bool:
        return self._cluster is not None

    @lazy
    def executor(self) -> Executor:
        """For other work than tiles."""
        return self._cluster or self._stack.enter_context(LocalExecutor(self._workers))

    def files(self, source: Any, settings: FileSettings, may_be_shared_out: bool = True) -> tuple[list[Gridded], bool]:
        """Also whether they need tiles, and so were left on the disk."""
        refusal = why_not_in_tiles(settings)
        if self._cluster and may_be_shared_out and refusal:
            remark(f"The analysis is done on this machine. {refusal}, if the cluster is to do it.")
        if not (self._cluster and may_be_shared_out and not refusal):
            with suppress(TooLargeError):
                return as_gridded(source, "ensemble", max(1, min(MAX_VALUES, self.memory // _BYTES_A_VALUE))), False
        with chunk_by_chunk():
            found = as_gridded(source, "ensemble", None)
        self._open_files += found
        if refusal:
            raise InputError(
                f"The ensemble does not fit in {size_in_words(self.memory)} of memory, or has more than "
                f"{MAX_VALUES:,} values, so it needs tiles. {refusal}."
            )
        if any(each.kind == "GRIB" for each in found):
            remark("GRIB is read whole, beside the memory that was allowed. NetCDF and Zarr are not.")
        return found, True

    def ensemble(self, source: Any, settings: FileSettings) -> Ensemble:
        if isinstance(source, Ensemble):
            return Ensemble.of(source, settings)
        return self.ensemble_of(*self.files(source, settings), settings)

    def ensemble_of(
        self, files: list[Gridded], needs_tiles: bool, settings: FileSettings, like: Likeness | None = None
    ) -> Ensemble:
        if not needs_tiles:
            return Ensemble(files, settings, like)
        beside = self._folder or Path(tempfile.gettempdir(), "tiles")
        results.prepare_folder(beside.parent)
        with results.explained(beside):
            draft = self._tiles.enter_context(draft_beside(beside, is_folder=True))
        return TiledEnsemble(files, settings, like, draft, self.memory)

    def update(self, ensemble: Ensemble, evidence: Evidence, factors: Any) -> Outcome:
        if not isinstance(ensemble, TiledEnsemble):
            return in_one_piece(ensemble, evidence, factors, threads=self._workers)
        with ExitStack() as stack:
            at_once = max(1, min(self._workers or cores(), self.memory // bytes_a_worker(ensemble)))
            executor = self._cluster or stack.enter_context(LocalExecutor(at_once))
            results.prepare_folder(kept := self._claimed or ensemble.folder / "finished")
            return in_tiles(ensemble, evidence, factors, executor, kept)

    def release(self) -> None:
        """Close the files of the ensembles so far, and remove their tiles."""
        if self._open_files:
            close_all(self._open_files)
        self._open_files = []
        self._tiles.close()

    def leave_tiles_to(self, analysis: Analysis) -> None:
        """They then last as long as its values do. xarray closes the files once nothing reads them."""
        if isinstance(ensemble := analysis.ensemble, TiledEnsemble):
            analysis.values.folder = analysis.values.folder.rename(ensemble.folder / "analysis")
            weakref.finalize(analysis.values, self._tiles.pop_all().close)
            self._open_files = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._stack.close()
        self.release()
        if (kept := vars(self).get("_claimed")) and not (error and any(kept.glob("*/*.json"))):
            shutil.rmtree(kept, ignore_errors=True)

    @lazy
    def _claimed(self) -> Path | None:
        if self._folder:
            results.prepare_folder(self._folder)
            self._stack.enter_context(claimed(self._folder, "analysis"))
        return self._folder


def tiles_beside(out: str | os.PathLike[str]) -> Path:
    """In the output's folder: that has the room, and a cluster's workers must see it anyway."""
    fixed = Path(os.path.abspath(os.fspath(out).replace("*", "{").partition("{")[0] + "."))
    return fixed.with_name(f"{fixed.name.rstrip('.')}.assimilab-tiles")


def _bytes_in(memory: int | str) -> int:
    found = read_size(memory, "The memory") if isinstance(memory, str) else whole_number("memory", memory, 0)
    if found < LEAST_MEMORY:
        raise InputError(f"The memory must be at least {size_in_words(LEAST_MEMORY)}, not {found:,} bytes.")
    return found
