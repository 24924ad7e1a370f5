"""What a study returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import xarray as xr

Verdict = Literal["reproduced", "not reproduced", "inconclusive"]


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
