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


def share_and_bounds(hits: Floats) -> tuple[float, float, float]:
    """The share of ones, and Clopper and Pearson's interval. If neighbours are alike, they count as fewer cases."""
    from scipy.special import betaincinv

    share, error = (float(each) for each in mean_and_error(hits))
    cases = min(len(hits), share * (1 - share) / error**2) if error > 0 else len(hits)
    ones, zeros, tail = share * cases, (1 - share) * cases, (1 - CONFIDENCE) / 2
    low = float(betaincinv(ones, zeros + 1, tail)) if ones > 0 else 0.0
    return share, low, float(betaincinv(ones + 1, zeros, 1 - tail)) if zeros > 0 else 1.0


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
