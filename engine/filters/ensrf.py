"""The serial ensemble square-root filter (Whitaker and Hamill 2002), which is also the serial EAKF."""

import math

import numpy as np

from assimilab.engine.compiled.kernel import Floats, kernel
from assimilab.engine.compiled.lanes import LANES, lanes, splat
from assimilab.engine.filters.arrays import Batch
from assimilab.engine.filters.localization import Neighbours


@kernel
def ensrf(mean: Floats, anomalies: Floats, batch: Batch, near: Neighbours) -> None:
    """For each observation in turn, with h its current anomalies, s = h h'/(m-1) and d its current innovation:

    k = taper X h' / ((m-1)(s+r));   mean += k d;   X -= k h / (1 + sqrt(r/(s+r))).
    """
    centre, departure, taper = lanes(mean), lanes(anomalies), lanes(near.patterns)
    members = anomalies.shape[1]
    observed = np.empty(members)
    for observation in batch.order:
        home, lane = batch.column[observation] // LANES, batch.column[observation] % LANES
        innovation = batch.value[observation] - mean[home, 0, lane]
        squares = 0.0
        for member in range(members):
            observed[member] = anomalies[home, member, lane]
            squares += observed[member] * observed[member]
        error = (members - 1) * batch.variance[observation]
        precision = 1 / (squares + error)
        reduction = 1 / (1 + math.sqrt(error * precision))
        for link in range(near.block_span[observation, 0], near.block_span[observation, 1]):
            block, pattern = near.blocks[link, 0], near.blocks[link, 1]
            products = splat(0.0)
            for member in range(members):
                products += departure[block, member] * observed[member]
            gain = taper[pattern, 0] * products * precision
            centre[block, 0] += gain * innovation
            gain *= reduction
            for member in range(members):
                departure[block, member] -= gain * observed[member]
