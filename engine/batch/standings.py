"""What the scored runs say of some methods: intervals for their errors and their differences, and their places."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.batch.table import Table
from assimilab.engine.batch.trial import Status
from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.statistics import CONFIDENCE, finite_mean, margin_of_mean

ENOUGH_SEEDS = 5
"""From this many on, an interval rests on the seeds' means alone."""


def margin(means: Floats, batches: Floats, confidence: float = CONFIDENCE) -> float:
    """Half the confidence interval of the mean over the seeds, from their `means` (seed) and `batches` (seed, batch).

    Seeds are independent, so Student's t on their means is the interval of choice. Very few seeds tell too little
    of the variance, and then the batches of each run help. Those are alike where the error drifts, as when the truth
    is lost, so with a correlation r between neighbours, n of them count as n (1 - r) / (1 + r). Nor is the standard
    error taken to be less than the seeds' own.
    """
    from scipy.special import stdtrit

    known = np.isfinite(means)
    means, batches = means[known], batches[known]
    if len(means) >= ENOUGH_SEEDS or not len(means) or not np.isfinite(batches).all():
        return float(margin_of_mean(means, confidence))
    departures, count = batches - batches.mean(), batches.size
    variance, error = np.mean(departures**2), means.std(ddof=1) / np.sqrt(len(means)) if len(means) > 1 else 0.0
    if variance == 0:
        return 0.0
    correlation = np.mean(departures[:, 1:] * departures[:, :-1]) / variance
    correlation = np.clip(correlation + (1 + 3 * correlation) / count, 0, 1)  # A short series underestimates it.
    effective = max(2, len(means), count * (1 - correlation) / (1 + correlation))
    return float(stdtrit(effective - 1, (1 + confidence) / 2) * max(error, np.sqrt(variance / (effective - 1))))


class Standings(NamedTuple):
    """Each array is over the methods, or (method, other). A method that has no mean error has NaN throughout."""

    margin: Floats
    difference: Floats
    """The method's error less the other's, on the seeds that both have."""
    difference_margin: Floats
    """By Bonferroni's rule, the intervals of all pairs hold together with the stated confidence."""
    distinct: np.ndarray
    """Whether the difference's interval leaves out zero."""
    place: Floats
    """By mean error, from 1. Equal errors share a place."""
    best_place: Floats
    """One more than the number of methods that are clearly better."""
    worst_place: Floats
    """The last place that those which are clearly worse leave to it."""

    @classmethod
    def of(cls, table: Table) -> "Standings":
        """The standings by `rmse`, in a table that has a set-up for each method."""
        errors, (count, seeds) = table.mean("rmse"), table.statuses.shape
        means = np.where((table.status() == Status.BLEW_UP)[:, None], np.nan, table.by_seed("rmse"))
        batches = table.batches("rmse").reshape(count, seeds, -1)
        ranked = np.isfinite(errors)
        confidence = 1 - (1 - CONFIDENCE) / max(1, ranked.sum() * (ranked.sum() - 1) // 2)
        difference, half = finite_mean(means[:, None] - means), np.diag(0 * errors)
        for one, other in zip(*np.triu_indices(count, 1), strict=True):
            paired = means[one] - means[other], batches[one] - batches[other]
            half[one, other] = half[other, one] = margin(*paired, confidence)
        distinct = np.abs(difference) > half
        places = (
            1 + (errors[:, None] > errors).sum(axis=1),
            1 + (distinct & (difference > 0)).sum(axis=1),
            ranked.sum() - (distinct & (difference < 0)).sum(axis=1),
        )
        margins = np.array(list(map(margin, means, batches)))
        return cls(margins, difference, half, distinct, *(np.where(ranked, each, np.nan) for each in places))
