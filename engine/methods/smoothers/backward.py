"""The backward pass of the Rauch-Tung-Striebel smoothers: Es(k) = Ea(k) + J (Es(k+1) - Ef(k+1)).

Each cycle leaves a trail of rows: the members of the analysis before it and their mean, the same of its own background,
and the rows from which J follows.
"""

import numpy as np

from assimilab.engine.compiled.kernel import jitable, kernel
from assimilab.engine.compiled.lanes import blocks_of, copy_all
from assimilab.engine.core.declaration import number
from assimilab.engine.core.types import AnySettings, Floats
from assimilab.engine.methods.blocks import join_rows, unpack
from assimilab.engine.methods.moments import mean_state

DAMPING = {
    "window.damping": number(
        1.0,
        "Damping γ",
        "The backward pass keeps this share of its correction at each time step of the model.",
        bounds=(0, 1),
        slider=(0.8, 1),
        step=0.005,
    )
}


def damping_of_a_cycle(settings: AnySettings) -> float:
    return settings.window.damping**settings.steps_per_cycle


def trail_length(members: int, size: int, gain_rows: int) -> int:
    return (2 * (members + 1) + gain_rows) * size


@jitable
def parts_of_trail(trail: Floats, members: int, size: int) -> tuple[Floats, Floats, Floats]:
    rows = trail.reshape(len(trail) // size, size)
    return rows[: members + 1], rows[members + 1 : 2 * members + 2], rows[2 * members + 2 :]


@kernel
def leave_analysis(trail: Floats, ensemble: Floats) -> None:
    before = parts_of_trail(trail, len(ensemble), ensemble.shape[1])[0]
    copy_all(ensemble, before)
    copy_all(mean_state(ensemble), before[len(ensemble)])


@kernel
def leave_background(trail: Floats, mean: Floats, anomalies: Floats, size: int) -> Floats:
    """Returns the room for J's rows."""
    members = anomalies.shape[1]
    _, background, gain = parts_of_trail(trail, members, size)
    join_rows(mean[: blocks_of(size)], anomalies[: blocks_of(size)], background[:members])
    unpack(mean, background[members:])
    return gain


@kernel
def go_back(trails: Floats, members: int, latest: Floats, smoothed: Floats, through_members: bool) -> Floats:
    """From the `latest` members, or only their mean, fill in `smoothed`; return those of the cycle before the first.

    The rows G are J' itself; or if it goes `through_members`, J' = G' Xa, with Xa the analysis's anomalies.
    """
    count, size = latest.shape
    first = members if count == 1 else 0
    for cycle in range(len(trails) - 1, -1, -1):
        copy_all(latest, smoothed[cycle])
        before, background, gain = parts_of_trail(trails[cycle], members, size)
        for row in range(count):
            latest[row] -= background[first + row]
        if through_members:
            latest = np.dot(np.dot(latest, gain.T), before[:members] - before[members])
        else:
            latest = np.dot(latest, gain)
        latest += before[first : first + count]
    return latest
