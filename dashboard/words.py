"""Wording that the command line and the pages share."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np


def cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "–" if value != value else f"{value:.6g}" if 1 <= abs(float(value)) < 1e6 else f"{value:z.4g}"
    return str(value)[:300]


def counted(summary: Mapping[str, Any]) -> str:
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in summary["reasons"].items())
    return f"{summary['used']:,} used, {summary['skipped']:,} skipped" + f" ({reasons})" * bool(reasons)


def fit_rows(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each variable."""
    return ["Variable", "Used", "Bias", "Misfit", "Spread", "Innovation ratio"], [
        [
            name,
            f"{fit['count']:,}",
            f"{fit['bias']:+z.3g}",
            *(f"{fit[f'background_{what}']:.3g} to {fit[f'analysis_{what}']:.3g}" for what in ("misfit", "spread")),
            f"{fit['innovation_ratio']:.3g}",
        ]
        for name, fit in summary["fit"].items()
    ]
