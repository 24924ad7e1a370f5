"""An outside model for `assimilab cycle`: Lorenz-96, which knows nothing of Assimilab.

model.py IN.nc OUT.nc HOURS

It reads the state `x` and the parameter `forcing` of one member, and writes the state so many hours later.
"""

import shutil
import sys

import netCDF4
import numpy as np

HOURS_A_UNIT, LONGEST_STEP = 120, 0.05


def advance(x: np.ndarray, forcing: float, hours: float) -> np.ndarray:
    """By the classical Runge-Kutta scheme."""

    def tendency(x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing

    steps = int(np.ceil(hours / HOURS_A_UNIT / LONGEST_STEP - 1e-9))
    step = hours / HOURS_A_UNIT / steps
    for _ in range(steps):
        first = tendency(x)
        second = tendency(x + step / 2 * first)
        third = tendency(x + step / 2 * second)
        x = x + step / 6 * (first + 2 * second + 2 * third + tendency(x + step * third))
    return x


if __name__ == "__main__":
    source, target, hours = sys.argv[1:]
    shutil.copyfile(source, target)
    with netCDF4.Dataset(target, "r+") as file:
        file.set_auto_mask(False)
        file["x"][:] = advance(file["x"][:], float(file["forcing"][...]), float(hours))
