"""Remakes assets/stored/coastlines.npy from Natural Earth's land at 1:50 million, as npm's world-atlas 2.0.2 has it.

npm pack world-atlas@2.0.2 && .venv/bin/python tests/coastlines.py world-atlas-2.0.2.tgz
"""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np

from assimilab.engine.files.coastlines import BREAK, STEP

TARGET = Path(__file__).parents[1] / "assets" / "stored" / "coastlines.npy"


def coastlines(topology):
    """Longitudes and latitudes in whole steps, with a break after each line."""
    scale, shift = (topology["transform"][key] for key in ("scale", "translate"))
    rows = []
    for arc in topology["arcs"]:  # TopoJSON holds each point's difference from the one before.
        points = np.cumsum(arc, axis=0) * scale + shift
        # A polygon is closed along the date line, or across the South Pole, where there is no coast.
        on_edge = (np.abs(points[:, 0]) > 179.999) | (points[:, 1] < -89)
        gaps = (on_edge[:-1] & on_edge[1:]) | (np.abs(np.diff(points[:, 0])) > 180)
        for line in np.split(points, np.flatnonzero(gaps) + 1):
            rows += [*np.round(line / STEP), (BREAK, BREAK)] if len(line) > 1 else []
    return np.array(rows, dtype=np.int16)


if __name__ == "__main__":
    with tarfile.open(sys.argv[1]) as archive:
        np.save(TARGET, coastlines(json.load(archive.extractfile("package/land-50m.json"))))
