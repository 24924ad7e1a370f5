"""Means of series whose neighbouring values are correlated."""

import numpy as np

from assimilab.engine.core.types import Floats

CONFIDENCE = 0.95
_BATCHES, _SHORTEST_BATCH = 20, 5


def mean_and_error(series: Floats) -> tuple[Floats, Floats]:
    """The mean along the first axis, and its standard error from batch means; NaN if the series is too short."""
    batches = min(_BATCHES, len(series) // _SHORTEST_BATCH)
    unknown = np.full(series.shape[1:], np.nan)
    if batches < 4:
        return (series.mean(axis=0) if len(series) else unknown), unknown
    means = np.array([batch.mean(axis=0) for batch in np.array_split(series, batches)])
    return series.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


def finite_mean(values: Floats) -> Floats:
    """Along the last axis; NaN where no value is finite."""
    counts = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(counts > 0, counts, np.nan)


def margin_of_mean(batches: Floats, confidence: float = CONFIDENCE) -> Floats:
    """Student's t on batch means. Neighbouring cycles are far from independent, but long batches nearly are."""
    from scipy.special import stdtrit

    counts = np.isfinite(batches).sum(axis=-1)
    freedom = np.where(counts > 1, counts - 1, np.nan)
    variance = np.nansum((batches - finite_mean(batches)[..., None]) ** 2, axis=-1) / freedom
    return stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance / (freedom + 1))
