"""The GETKF and the LETKF, each tuned for one footprint, and then scored on truths that had no part in that."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from assimilab.engine.batch.trial import Status, run_trial
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.types import Floats

RIVALS = {"getkf": "GETKF", "letkf": "LETKF"}
FOOTPRINTS = (1, 3, 5, 9, 13, 17)
CANDIDATES = tuple(product((3.0, 5.0, 8.0, 12.0), (1.04, 1.12, 1.3)))
"""Scales, and factors of inflation."""
SPINUP, _FRESH = 200, 1000


def tuned(
    values: Mapping[str, Any], kind: str, footprint: int, cycles: int, trials: int, seeds: int
) -> dict[str, Floats]:
    """The best `scale` and `factor` on the first `trials` truths; and on others, the `rmse`, and whether it `held`."""
    base = Settings(values).plain({"filter.kind": kind, "observations.footprint": footprint, "inflation.kind": "prior"})

    def errors(candidate: tuple[float, ...], first: int, count: int) -> tuple[Floats, np.ndarray]:
        chosen = {"localization.scale": candidate[0], "inflation.factor": candidate[1]}
        found = [
            run_trial(base.plain(chosen | {"seed": (base.seed + first + n) % 2**32}), cycles, SPINUP)
            for n in range(count)
        ]
        return np.array([each.means[0] for each in found]), np.array([each.status == Status.OK for each in found])

    best = min(CANDIDATES, key=lambda each: np.nan_to_num(errors(each, 0, trials)[0], nan=1e6).mean())
    rmse, held = errors(best, _FRESH, seeds)
    return {"scale": np.array(best[0]), "factor": np.array(best[1]), "rmse": rmse, "held": held.astype(float)}


def typical(rmse: Floats) -> Floats:
    """The median over the last axis, which one lost run does not rule; NaN if most blew up."""
    middle = np.median(np.nan_to_num(rmse, nan=np.inf), axis=-1)
    return np.where(np.isfinite(middle), middle, np.nan)
