"""Means of series whose neighbouring values are correlated."""

import numpy as np

from assimilab.engine.compiled.kernel import Floats

_BATCHES, _SHORTEST_BATCH = 20, 5


def mean_and_error(series: Floats) -> tuple[Floats, Floats]:
    """The mean along the first axis, and its standard error from batch means; NaN if the series is too short."""
    batches = min(_BATCHES, len(series) // _SHORTEST_BATCH)
    unknown = np.full(series.shape[1:], np.nan)
    if batches < 4:
        return (series.mean(axis=0) if len(series) else unknown), unknown
    means = np.array([batch.mean(axis=0) for batch in np.array_split(series, batches)])
    return series.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)
