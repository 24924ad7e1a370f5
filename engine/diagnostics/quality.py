"""Proactive quality control (Hotta et al. 2017): keep the gain, but zero the most detrimental innovations."""

import numpy as np

from assimilab.engine.compiled.kernel import inner_kernel, kernel
from assimilab.engine.core.types import Flags, Floats
from assimilab.engine.methods.blocks import Observations, locate


@kernel
def reject_worst(impact: Floats, values: Floats, share: float, rejected: Flags) -> None:
    """Mark this share of the observations present, to the nearest whole number; never one that helps."""
    present = 0
    for value in values:
        present += not np.isnan(value)
    for observation in np.argsort(-impact, kind="mergesort")[: int(share * present + 0.5)]:
        rejected[observation] = impact[observation] > 0


@inner_kernel
def zero_innovations(mean: Floats, observations: Observations, rejected: Flags) -> None:
    """Every filter's increment is linear in the innovations, and its gain does not depend on them."""
    for observation in range(len(rejected)):
        if rejected[observation]:
            block, lane = locate(observations, observation)
            observations.value[observation] = mean[block, 0, lane]
