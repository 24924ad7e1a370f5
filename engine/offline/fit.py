"""How a background and its analysis fit the observations, by variable, by level and by station."""

from typing import TYPE_CHECKING

import numpy as np

from assimilab.engine.core.declaration import either, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.streams import Streams
from assimilab.engine.core.types import Floats, Integers
from assimilab.engine.diagnostics.innovations import Fit, ranks, statistics
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import OUTLIER, PASSIVE, Placed

if TYPE_CHECKING:
    import pandas as pd

GROUPINGS = ("variable", "level", "station")


class ObservationFit:
    """Passive rows are scored in groups of their own. Rejected outliers are counted, and not scored."""

    def __init__(self, ensemble: Ensemble, placed: Placed, analysed: Floats, seed: int) -> None:
        """`analysed` is H of the analysis, for the located rows."""
        self._ensemble, self._placed, rows = ensemble, placed, placed.located
        moments = [
            each
            for members in (placed.background, analysed)
            for each in (members.mean(axis=1), members.var(axis=1, ddof=1))
        ]
        self.of_rows = Fit(*map(placed.spread_out, (rows.value, rows.variance, *moments)))
        self.ranks = placed.spread_out(
            ranks(rows.value, rows.variance, placed.background, Streams(seed).generator("ranks"))
        )
        self._is_scored = placed.is_used | (placed.reasons == PASSIVE)

    def table(self, by: str) -> "pd.DataFrame":
        placed, (frame, group), scored = self._placed, self._groups(by), self._is_scored
        counted = {
            "possible": np.ones(len(group)),
            "used": placed.is_used,
            "scored": scored,
            "outliers": placed.is_outlier,
            "rejected": placed.reasons == OUTLIER,
        }
        counts = {name: np.bincount(group, which, len(frame)).astype(np.int64) for name, which in counted.items()}
        found = statistics(Fit(*(each[scored] for each in self.of_rows)), group[scored], len(frame))
        for name in (name for name in found if name.startswith("desroziers")):
            found[name][frame["passive"].to_numpy()] = np.nan
        return frame.assign(**counts, **found)

    def rank_histogram(self, by: str) -> "pd.DataFrame":
        import pandas as pd

        (frame, group), bins = self._groups(by), self._ensemble.members + 1
        cells = group[self._is_scored] * bins + self.ranks[self._is_scored].astype(np.int64)
        counts = np.bincount(cells, minlength=len(frame) * bins).reshape(-1, bins)
        return pd.DataFrame(counts, pd.MultiIndex.from_frame(frame), pd.RangeIndex(bins, name="rank"))

    def _groups(self, by: str) -> tuple["pd.DataFrame", Integers]:
        """What tells them apart, and each row's."""
        import pandas as pd

        if by not in GROUPINGS:
            raise InputError(f"by must be {either(GROUPINGS)}, not {quoted(by)}.")
        placed = self._placed
        keys = {"variable": placed.variables}
        if by == "level":  # The ensemble's level that is nearest; none for a row that could not be placed.
            levels = np.array([self._ensemble.level_of(field) for field in range(len(self._ensemble.times))])
            keys["level"] = np.where(placed.has_level, levels[placed.rows.nearest_field], np.nan)
        elif by == "station":
            keys["station"] = placed.stations
        grouped = pd.DataFrame(keys | {"passive": placed.is_passive}).groupby([*keys, "passive"], dropna=False)
        return grouped.size().index.to_frame(index=False), grouped.ngroup().to_numpy(np.int64)
