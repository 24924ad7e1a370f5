"""Every way of widening the ensemble. A factor always multiplies the covariance; anomalies get its root."""

import math
from typing import NamedTuple

from assimilab.engine.compiled.kernel import inner_kernel
from assimilab.engine.compiled.lanes import lanes, splat, where_positive
from assimilab.engine.core.own import Own
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import sum_of_squares
from assimilab.engine.methods.localization import Neighbours


class Inflation(NamedTuple):
    """What to do around an analysis. The factor before it is a field, and part of the experiment's state."""

    adaptive_variance: float
    floor: float
    additive: float
    posterior: float
    to_prior_spread: float
    to_prior_perturbations: float
    observed_only: bool
    gradual: bool
    is_own: bool = False
    """Whether a user's function widens the ensemble before the analysis."""

    @classmethod
    def from_settings(cls, settings: AnySettings) -> "Inflation":
        chosen = settings.inflation
        return cls.around_one_analysis(chosen.kind, chosen.factor, chosen.relaxation)._replace(
            adaptive_variance=float(chosen.adaptive_variance if chosen.kind == "adaptive" else 0),
            floor=float(chosen.floor),
            additive=float(chosen.additive + chosen.daily_noise**2),
            observed_only=chosen.observed_only,
            gradual=settings.filter.variant == "gradual",
            is_own=isinstance(chosen.kind, Own),
        )

    @classmethod
    def around_one_analysis(cls, kind: str, factor: float, relaxation: float) -> "Inflation":
        """The kinds that need no earlier cycle and no noise."""
        return cls(
            adaptive_variance=0.0,
            floor=1.0,
            additive=0.0,
            posterior=float(factor if kind == "posterior" else 1),
            to_prior_spread=float(relaxation if kind == "rtps" else 0),
            to_prior_perturbations=float(relaxation if kind == "rtpp" else 0),
            observed_only=False,
            gradual=False,
        )


def first_prior_factor(settings: AnySettings) -> float:
    return settings.inflation.factor if settings.inflation.kind in ("adaptive", "prior") else 1.0


@inner_kernel
def gather_evidence(misfits: Floats, localization: Neighbours, evidence: Floats) -> None:
    """At each grid point p = sum w, A = sum w d^2/r and B = sum w var(Y)/r, into evidence (block, 3, 8)."""
    sums, taper = lanes(evidence), lanes(localization.patterns)
    for block in range(len(sums)):
        count = misfit = spread = splat(0.0)
        for link in range(localization.observation_span[block, 0], localization.observation_span[block, 1]):
            observation, weight = localization.observations[link, 0], taper[localization.observations[link, 1], 0]
            count += weight * misfits[observation, 0]
            misfit += weight * misfits[observation, 1]
            spread += weight * misfits[observation, 2]
        sums[block, 0], sums[block, 1], sums[block, 2] = count, misfit, spread


@inner_kernel
def adapt(factor: Floats, evidence: Floats, inflation: Inflation) -> None:
    """Update the factor f as a Gaussian estimate of variance v (Miyoshi 2011), where p and B are not zero:

    f_obs = (A - p) / B;   v_obs = (2/p) ((f B + p) / B)^2;   f += v / (v + v_obs) (f_obs - f).
    """
    field, sums = lanes(factor), lanes(evidence)
    for block in range(len(field)):
        count, misfit, spread, old = sums[block, 0], sums[block, 1], sums[block, 2], field[block, 0]
        # Multiplied through by p B^2, so that a tiny B cannot overflow.
        trust, expected = inflation.adaptive_variance * count * spread, old * spread + count
        new = old + trust * (misfit - expected) / (trust * spread + 2 * expected * expected)
        field[block, 0] = where_positive(trust, where_positive(new - inflation.floor, new, inflation.floor), old)


@inner_kernel
def inflate_prior(anomalies: Floats, factor: Floats, noise: Floats, evidence: Floats, inflation: Inflation) -> None:
    """X <- sqrt(f) X + sqrt(q) noise."""
    departure, field, added, sums = lanes(anomalies), lanes(factor), lanes(noise), lanes(evidence)
    for block in range(len(departure)):
        active = sums[block, 0] if inflation.observed_only else splat(1.0)
        stretch = where_positive(active, math.sqrt(field[block, 0]), 1.0)
        for member in range(departure.shape[1]):
            departure[block, member] *= stretch
        if inflation.additive > 0:
            amplitude = where_positive(active, math.sqrt(inflation.additive), 0.0)
            for member in range(departure.shape[1]):
                departure[block, member] += amplitude * added[block, member]


@inner_kernel
def spend_gradually(
    anomalies: Floats, factor: Floats, evidence: Floats, localization: Neighbours, stretch: Floats
) -> None:
    """Take the prior factor f back where observations reach, and share it out among them, into `stretch`.

    Before observation j, the anomalies at i are then to grow by f_i^(w_ij / (2 sum_j w_ij)).
    """
    departure, field, sums, taper = lanes(anomalies), lanes(factor), lanes(evidence), lanes(localization.patterns)
    for block in range(len(departure)):
        applied = where_positive(sums[block, 0] * field[block, 0], math.sqrt(field[block, 0]), 1.0)  # Not padding.
        for member in range(departure.shape[1]):
            departure[block, member] /= applied
    for link in range(len(stretch)):
        block, weight = localization.blocks[link, 0], taper[localization.blocks[link, 1], 0]
        share = math.exp(math.log(field[block, 0]) * weight / (2 * sums[block, 0]))
        lanes(stretch)[link, 0] = where_positive(sums[block, 0] * field[block, 0], share, 1.0)


@inner_kernel
def inflate_posterior(anomalies: Floats, background: Floats, evidence: Floats, inflation: Inflation) -> None:
    """A fixed factor, or relaxation by a share a towards the background's anomalies Xb or its spread sb:

    RTPP (Zhang et al. 2004): X += a (Xb - X).   RTPS (Whitaker and Hamill 2012): X *= 1 + a (sb - s) / s.
    """
    if inflation.posterior == 1 and inflation.to_prior_spread == 0 and inflation.to_prior_perturbations == 0:
        return
    departure, before, sums = lanes(anomalies), lanes(background), lanes(evidence)
    for block in range(len(departure)):
        active = sums[block, 0] if inflation.observed_only else splat(1.0)
        stretch = where_positive(active, math.sqrt(inflation.posterior), 1.0)
        if inflation.to_prior_spread > 0:
            spread = math.sqrt(sum_of_squares(departure, block))
            narrowing = math.sqrt(sum_of_squares(before, block)) - spread
            stretch *= where_positive(spread, 1 + inflation.to_prior_spread * narrowing / spread, 1.0)
        for member in range(departure.shape[1]):
            relaxed = inflation.to_prior_perturbations * (before[block, member] - departure[block, member])
            departure[block, member] = stretch * (departure[block, member] + relaxed)
