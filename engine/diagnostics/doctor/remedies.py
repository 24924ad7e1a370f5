"""Advice that is the same wherever a filter runs: how to word it, and how to change an inflation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from assimilab.engine.core.declaration import as_text
from assimilab.engine.diagnostics.doctor.findings import Finding
from assimilab.engine.diagnostics.doctor.sample import Sample

_LEAST_STEP, _GREATEST_STEP, _WIDEST, _LEAST_RATIO = 0.03, 0.25, 100, 0.05


def advised(finding: Finding, settings: Mapping[str, Any], lead: str = "Run it with") -> Finding:
    """Its `advice` names them as KEY = VALUE."""
    words = " and ".join(f"{key} = {as_text(value)}" for key, value in settings.items())
    return finding._replace(advice=f"{lead} {words}.", settings=dict(settings))


def rounded(value: float, figures: int = 2) -> float:
    return float(f"{value:.{figures}g}")


def safe_ratio(finding: Finding) -> float:
    """An estimate near zero is mostly noise."""
    return max(finding.estimate, finding.high / 4 if finding.estimate < 1 else 0, _LEAST_RATIO / 50)


def of_inflation(finding: Finding, sample: Sample, settings: Mapping[str, Any], adaptive_factor: float = 1) -> Finding:
    """`adaptive_factor` is the mean of an adaptive one.

    One analysis needs the whole ratio. In cycling a factor compounds, and one that is higher by x raises the gain by
    about x; so the step is that which the gain lacks. An ensemble that is too wide has errors that it made itself, so
    its factor is taken down by more than the ratio.
    """
    kind, ratio = settings.get("inflation.kind", "none"), min(_WIDEST, max(safe_ratio(finding), _LEAST_RATIO))
    factor = {"adaptive": adaptive_factor}.get(kind, settings.get("inflation.factor", 1.0))
    if sample.cycles == 1:
        wanted = rounded(max(0.1, ratio * (factor if kind == "prior" else 1)))
        return advised(finding, {"inflation.kind": "prior", "inflation.factor": wanted})
    if "inflation.additive" in settings:
        return advised(finding, {"inflation.additive": rounded(settings["inflation.additive"] * ratio)})
    share = settings.get("inflation.relaxation", 1)
    if "inflation.relaxation" in settings and (ratio < 1 or share < 0.9):
        return advised(
            finding, {"inflation.relaxation": rounded((1 + share) / 2 if ratio > 1 else share * math.sqrt(ratio))}
        )
    gain = float(np.mean(sample.spread / (1 + sample.spread)))
    if ratio > 1:
        wanted = max(1, factor) * (
            1 + min(_GREATEST_STEP, max(_LEAST_STEP, gain * (math.sqrt(ratio) - 1), ratio / 1000))
        )
    else:
        wanted = 1 + (factor - 1) * ratio**2 if factor > 1 + _LEAST_STEP else factor * (1 - gain * (1 - ratio) / 2)
    fixed = {} if kind in ("prior", "posterior") else {"inflation.kind": "prior"}
    return advised(finding, fixed | {"inflation.factor": rounded(wanted, 3)})
