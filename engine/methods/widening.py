"""All that is done to an ensemble before and after its analysis: inflation, the parameters' floor, and rotation."""

from typing import NamedTuple

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.signatures import BLOCKS, FLAG, NUMBER, ROWS, VALUES, WHOLE, named_tuple
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.estimation import Estimation, keep_spread, put_back, set_aside
from assimilab.engine.methods.inflation import Inflation, inflate_posterior, inflate_prior
from assimilab.engine.methods.transforms import mix_members


class Widening(NamedTuple):
    """What one cycle has for that."""

    inflation: Inflation
    estimation: Estimation
    factor: Floats
    noise: Floats
    evidence: Floats
    rotation: Floats
    """(member, member); or with no columns."""


WIDENING = named_tuple(
    Widening,
    named_tuple(Inflation, *6 * [NUMBER], *3 * [FLAG]),
    named_tuple(Estimation, WHOLE, VALUES, NUMBER, NUMBER),
    *3 * [BLOCKS],
    ROWS,
)


@kernel
def widen_before(anomalies: Floats, widening: Widening) -> None:
    held = np.empty((len(widening.estimation.spread), anomalies.shape[1]))
    set_aside(anomalies, widening.estimation, held)
    inflate_prior(anomalies, widening.factor, widening.noise, widening.evidence, widening.inflation)
    put_back(held, widening.estimation, anomalies)


@kernel
def widen_after(anomalies: Floats, background: Floats, widening: Widening) -> None:
    """`background` has the anomalies as they were before all inflation."""
    held = np.empty((len(widening.estimation.spread), anomalies.shape[1]))
    set_aside(anomalies, widening.estimation, held)
    inflate_posterior(anomalies, background, widening.evidence, widening.inflation)
    keep_spread(held, widening.estimation)
    put_back(held, widening.estimation, anomalies)
    if widening.rotation.shape[1]:
        mix_members(anomalies, widening.rotation)
