"""What the doctor finds, and its words for it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from assimilab.engine.core.declaration import plural

KINDS = STATION, OUTLIER, BIAS, VARIANCE, SPREAD = "station", "outlier", "bias", "variance", "spread"
"""In the order in which they should be mended: each can look like the later ones."""
SURE, LIKELY, UNSURE = "very likely", "likely", "uncertain"


class Finding(NamedTuple):
    kind: str
    variable: str
    what: str
    certainty: str
    evidence: str
    estimate: float
    """A variance's or a spread's: the one found, over the one assumed, as variances. A bias's: in the variable's unit.
    For stations and outliers: how many."""
    low: float
    high: float
    rival: str = ""
    """The kind from which it cannot be told apart."""
    stations: Sequence[str] = ()
    advice: str = ""
    settings: Mapping[str, Any] = MappingProxyType({})
    """The same advice as keys and values, if any setting would mend it."""

    @property
    def words(self) -> str:
        return f"{self.what} This is {self.certainty}: {self.evidence} {self.advice}".strip()


class Checkup(NamedTuple):
    """The `findings`, the first to be mended first; and `notes` on what could not be judged."""

    findings: list[Finding]
    notes: list[str]
    observations: int
    cycles: int
    is_judged: bool
    """Otherwise there was too little data for any variable."""

    @property
    def verdict(self) -> str:
        basis = f"{plural(self.observations, 'innovation')} of {plural(self.cycles, 'analysis', 'analyses')}"
        if not self.is_judged:
            return f"There is too little data for a diagnosis: {basis}."
        if not self.findings:
            return f"Nothing is found wrong in {basis}."
        first = " One fault can look like another, so mend the first and look again." * (len(self.findings) > 1)
        return f"{plural(len(self.findings), 'fault')} found in {basis}.{first}"

    def summary(self) -> dict[str, Any]:
        findings = [each._asdict() | {"settings": dict(each.settings), "words": each.words} for each in self.findings]
        counts = {"observations": self.observations, "cycles": self.cycles, "enough_data": self.is_judged}
        return {"verdict": self.verdict, "findings": findings, "notes": self.notes, **counts}

    def __str__(self) -> str:
        return "\n\n".join([self.verdict, *(each.words for each in self.findings), *self.notes])
