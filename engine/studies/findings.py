"""What a study returns, and how its claims are judged."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from assimilab.engine.diagnostics.statistics import CONFIDENCE, margin_of_mean

if TYPE_CHECKING:
    import xarray as xr

Verdict = Literal["reproduced", "not reproduced", "inconclusive"]
_RANK: tuple[Verdict, ...] = ("not reproduced", "inconclusive", "reproduced")


@dataclass(frozen=True)
class Finding:
    claim: str
    measured: str
    verdict: Verdict


@dataclass(frozen=True)
class StudyResult:
    source: str
    values: dict[str, Any]
    findings: list[Finding]
    data: "xr.Dataset"
    table: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The main figures for a person to read, by row and then by column."""
    note: str = ""


def verdict(holds: bool, *, decidable: bool = True) -> Verdict:
    return "inconclusive" if not decidable else "reproduced" if holds else "not reproduced"


def by_count(count: int, cases: int) -> Verdict:
    """Reproduced if it holds in more cases than not, by the two-sided binomial test."""
    from scipy.stats import binomtest

    return verdict(2 * count > cases, decidable=cases > 0 and binomtest(count, cases).pvalue < 1 - CONFIDENCE)


class Estimate(NamedTuple):
    mean: float
    margin: float

    @classmethod
    def of(cls, samples: Any) -> "Estimate":
        """Of values that are nearly independent; unknown if one of them is."""
        values = np.asarray(samples, dtype=float).ravel()
        return cls(float(values.mean()), float(margin_of_mean(values)))

    def __format__(self, pattern: str) -> str:
        pattern = pattern or ".2f"
        margin = "" if np.isnan(self.margin) else f" ± {self.margin:{pattern.lstrip('+')}}"
        return "unknown" if np.isnan(self.mean) else f"{self.mean:{pattern}}{margin}".replace("-", "−")

    def __str__(self) -> str:
        return format(self)

    def above(self, least: float = 0) -> Verdict:
        return verdict(self.mean > least, decidable=abs(self.mean - least) > self.margin)

    def below(self, most: float = 0) -> Verdict:
        return Estimate(-self.mean, self.margin).above(-most)

    def within(self, low: float, high: float) -> Verdict:
        return all_of(self.above(low), self.below(high))


def all_of(*verdicts: Verdict) -> Verdict:
    return min(verdicts, key=_RANK.index)
