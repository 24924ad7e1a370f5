"""The columns on which a filter works: the model's values, any parameters, and any predicted observations."""

from typing import Any, NamedTuple

import numpy as np

from assimilab.engine.compiled.lanes import LANES, blocks_of, zero_blocks
from assimilab.engine.core.geometry import Geometry
from assimilab.engine.core.observing.network import Network
from assimilab.engine.core.observing.operators import Operator
from assimilab.engine.core.row import Row, as_row
from assimilab.engine.core.types import Integers
from assimilab.engine.core.variables import Variable
from assimilab.engine.methods.localization import Neighbours, Taper, from_links, links_of, tapered_neighbours


class Columns(NamedTuple):
    geometry: Geometry
    size: int
    """That of a state, with its parameters."""
    network: Network
    variables: tuple[Variable, ...]
    """Those of a state, and then its parameters."""

    @property
    def first_prediction(self) -> int:
        """The predictions begin a block."""
        return LANES * blocks_of(self.size)

    @property
    def width(self) -> int:
        return self.size if self.network.reads_values else self.first_prediction + len(self.network)

    @property
    def observed(self) -> Integers:
        """The one that each observation is of."""
        return self.network.sites if self.network.reads_values else np.arange(self.first_prediction, self.width)

    def localization(self, of_the_geometry: Neighbours, taper: Taper, between_observations: bool) -> Neighbours:
        """A prediction lies at its observation's place, though only some filters ask for the weights `between` those.

        A parameter has no place. An observation's weight on it is its mean weight on the state, so that the parameter
        gets the mean of the corrections that it would get if it lay at each site.
        """
        from scipy import sparse

        parameters, between = self.size - self.geometry.size, between_observations and not self.network.reads_values
        if not (parameters or between):
            return _padded(of_the_geometry, blocks_of(self.width))
        weights = _as_matrix(of_the_geometry, self.geometry.size)

        parts = [weights, np.tile(weights.mean(axis=1)[:, None], parameters)]
        if between:
            parts += [np.zeros((len(self.network), self.first_prediction - self.size)), self._between(weights, taper)]
        return _from_matrix(sparse.hstack([sparse.coo_array(part) for part in parts]), blocks_of(self.width))

    def _between(self, weights: Any, taper: Taper) -> Any:
        row, places = as_row(self.geometry), self.network.positions
        if row is None or not isinstance(self.network.operator, Operator):
            return weights[:, self.network.sites]
        return _as_matrix(tapered_neighbours(Row(places, row.period), places, taper), len(places))


def _padded(localization: Neighbours, blocks: int) -> Neighbours:
    """With further blocks, which no observation reaches."""
    spans, turns = localization.observation_span, localization.turns
    if len(turns):
        turns = np.append(turns, np.arange(len(spans), blocks)).astype(np.uint32)[:, None].copy()
    return localization._replace(observation_span=np.pad(spans, ((0, blocks - len(spans)), (0, 0))), turns=turns)


def _as_matrix(localization: Neighbours, size: int) -> Any:
    """Sparse, as (observation, value)."""
    from scipy import sparse

    observation, block, pattern = links_of(localization)
    link, lane = np.nonzero((localization.patterns[:, 0] != 0)[pattern])
    value = LANES * block[link].astype(np.int64) + lane
    shape = len(localization.block_span), LANES * len(localization.observation_span)
    return sparse.csr_array((localization.patterns[pattern[link], 0, lane], (observation[link], value)), shape)[
        :, :size
    ]


def _from_matrix(matrix: Any, blocks: int) -> Neighbours:
    observation, value = (each.astype(np.int64) for each in matrix.tocoo().coords)
    addresses, link = np.unique(observation * blocks + value // LANES, return_inverse=True)
    weights = zero_blocks(len(addresses), 1)
    weights[link, 0, value % LANES] = matrix.tocoo().data
    return from_links(*np.divmod(addresses, blocks), weights, matrix.shape[0], blocks)
