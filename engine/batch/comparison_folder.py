"""A comparison's folder: what the comparison is, each run as it finishes, and the results."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from assimilab.engine.batch import comparison_tables as tables
from assimilab.engine.batch.comparison import Comparison
from assimilab.engine.batch.comparison_result import CONTENT
from assimilab.engine.batch.contest import Outcome, Run
from assimilab.engine.batch.definition import Definition
from assimilab.engine.batch.sweep_folder import JOURNAL
from assimilab.engine.batch.trial import Trial
from assimilab.engine.core.own import fingerprints
from assimilab.engine.files import results
from assimilab.engine.files.journal import Journal, open_journal

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
NETCDF, FIGURES = "comparison.nc", ("comparison.pdf", "comparison.png")
_TABLES = {
    "comparison.csv": tables.to_csv,
    "differences.csv": tables.differences_csv,
    "comparison.md": tables.to_markdown,
    "comparison.tex": tables.to_latex,
}


class ComparisonFolder:
    """A folder that `open_comparison_folder` has claimed."""

    def __init__(self, path: Path, journal: Journal) -> None:
        self.path, self._journal = path, journal

    def note(self, contest: int, run: Run, outcome: Outcome) -> None:
        """Save a run. One that failed is left to be tried again, since its cause may lie outside the function."""
        if not outcome.failure:
            where = {"contest": contest, "tuned": run[0], "seed": run[1]}
            self._journal.note({**where, "seconds": outcome.seconds, **outcome.trial.for_journal()})

    def write_results(self, result: "xr.Dataset") -> None:
        """Write all but the figures."""
        results.write_netcdf(result, self.path / NETCDF)
        for name, text_of in _TABLES.items():
            results.write_text(text_of(result), self.path / name)


@contextmanager
def open_comparison_folder(path: Path, comparison: Comparison) -> Iterator[ComparisonFolder]:
    """Claim the folder for this comparison, and give the comparison the runs that the folder already holds."""
    functions, files = fingerprints(comparison.chosen_values()), (JOURNAL, NETCDF, *_TABLES, *FIGURES)
    definition = Definition(CONTENT, FORMAT_VERSION, comparison.definition(), functions, files)
    with definition.claiming(path), open_journal(path / JOURNAL, partial(_recall, comparison)) as journal:
        for contest in comparison.contests:
            contest.due()  # It goes through the saved rounds again, so that its progress is known.
        yield ComparisonFolder(path, journal)


def _recall(comparison: Comparison, saved: dict[str, Any]) -> None:
    outcome = Outcome(Trial.from_journal(saved), float(saved["seconds"]))
    comparison.contests[saved["contest"]].outcomes[tuple(saved["tuned"]), saved["seed"]] = outcome
