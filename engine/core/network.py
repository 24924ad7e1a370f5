"""An observing network, and the readings that it takes of a truth."""

import math
from dataclasses import dataclass

import numpy as np

from assimilab.engine.core.geometry import Geometry
from assimilab.engine.core.sites import site_indices, values_by_site
from assimilab.engine.core.streams import Streams, normal, uniform
from assimilab.engine.core.types import AnySettings, Floats, Integers


@dataclass(frozen=True)
class Network:
    """One entry for each instrument.

    Filters read column `sites[l]` of the state. An operator that is not a grid value appends its values to the state as
    further columns: the model does so, or for a `footprint`, the loop.
    """

    sites: Integers
    positions: Floats
    variance: Floats
    bias: Floats
    missing: float
    footprint: int = 1
    """Each reads the mean of so many sites of the ring."""
    period: Integers | int = 1
    phase: Integers | int = 0
    """Each reports in the cycles that leave this remainder of its period."""

    @classmethod
    def from_settings(cls, settings: AnySettings, geometry: Geometry) -> "Network":
        chosen, shape = settings.observations, settings.site_shape
        size, common = math.prod(shape), chosen.variance
        sites = site_indices("observations.sites", chosen.sites, shape)
        if chosen.unequal:
            common = common * 2 * (Streams(settings.seed).generator("unequal variances").permutation(size) + 1) / size
        variance = values_by_site("observations.variance_by_site", chosen.variance_by_site, shape, common)
        biased = np.isin(sites, site_indices("observations.biased_sites", chosen.biased_sites, shape))
        columns = sites + geometry.size - size
        positions, bias = geometry.positions[columns], chosen.bias * biased
        return cls(columns, positions, variance[sites], bias, chosen.missing, chosen.footprint)

    def __len__(self) -> int:
        return len(self.sites)

    def observe(self, states: Floats) -> Floats:
        """H: what perfect instruments would read in states (..., point)."""
        if self.footprint == 1:
            return self._at_sites(states)
        return states.take(self.covered(states.shape[-1]), axis=-1).mean(axis=-1)

    def covered(self, size: int) -> Integers:
        """The values of a state whose mean each instrument reads: (observation, footprint)."""
        return (self.sites[:, None] + np.arange(self.footprint) - self.footprint // 2) % size

    def _at_sites(self, values: Floats) -> Floats:
        return values.take(self.sites, axis=-1, mode="clip")  # Quicker than checking the indices.

    def measure(self, truth: Floats, streams: Streams, cycles: range) -> Floats:
        """Readings (cycle, observation) of the truth (cycle, point); NaN where one is missing."""
        # Drawn for every grid point, so that adding an instrument leaves the others' readings alone.
        noise = streams.draw("observation errors", normal, cycles, truth.shape[1:])
        readings = self._at_sites(noise)
        readings *= np.sqrt(self.variance)
        readings += self.observe(truth)
        readings += self.bias
        if self.missing:
            luck = streams.draw("missing observations", uniform, cycles, truth.shape[1:])
            readings[self._at_sites(luck) < self.missing] = np.nan
        if np.ndim(self.period):
            readings[np.array(cycles)[:, None] % self.period != self.phase] = np.nan
        return readings
