"""Adaptive inflation on files: a factor for each value, which each analysis corrects for the next (Miyoshi 2011)."""

import numpy as np

from assimilab.engine.compiled.kernel import kernel
from assimilab.engine.compiled.lanes import LANES, blocks_of, zero_blocks
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.types import Floats
from assimilab.engine.methods.blocks import in_blocks
from assimilab.engine.methods.inflation import Inflation, adapt, gather_evidence
from assimilab.engine.methods.localization import Neighbours
from assimilab.engine.offline.links import Linker, runs
from assimilab.engine.offline.patch import Patch
from assimilab.engine.offline.update import Evidence


def adapted(factors: Floats, patch: Patch, evidence: Evidence) -> Floats:
    """Both are (field, 1, point)."""
    observations, observed, settings, _ = evidence
    found, chosen = factors.copy(), settings.inflation
    if not len(observations):
        return found
    inflation = Inflation.around_one_analysis("none", 1, 0)._replace(
        adaptive_variance=float(chosen.adaptive_variance), floor=float(chosen.floor)
    )
    squares = np.array([(observations.value - observed.mean(axis=1)) ** 2, observed.var(axis=1, ddof=1)])
    misfits = np.column_stack([np.ones(len(observations)), *(squares / observations.variance)])
    linker = Linker(patch.metric, observations.positions, patch.taper)
    for grid in patch.grids:
        reaching = [settings.influence(observations, patch.times[own[0]], patch.levels[own[0]]) for own in grid.groups]
        for links in (each for run in runs(len(grid.columns)) for each in linker.links(grid.vectors, *run)):
            check_cancelled()
            columns, neighbours = grid.columns[links.points], links.neighbours()
            for group, weights in zip(grid.groups, reaching, strict=True):
                sums = zero_blocks(blocks_of(len(columns)), 3)
                _gather(misfits[links.nearby] * weights[links.nearby, None], neighbours, sums)
                for field in group:
                    own = in_blocks(found[field][:, columns])
                    _adapt(own, sums, inflation)
                    found[field, 0, columns] = own.reshape(len(own) * LANES)[: len(columns)]
    return found


@kernel
def _gather(misfits: Floats, neighbours: Neighbours, sums: Floats) -> None:
    gather_evidence(misfits, neighbours, sums)


@kernel
def _adapt(factors: Floats, sums: Floats, inflation: Inflation) -> None:
    adapt(factors, sums, inflation)
