"""Choosing sites and regions by pointing at a plot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.page import Page
from assimilab.engine.core.sites import describe_sites, site_indices
from assimilab.engine.core.types import Integers


def nearest_observation(sites: Integers, site: int) -> int:
    return int(np.argmin(np.abs(sites - site)))


def drag_region(page: Page, figure: Any, key: str) -> None:
    """A drag from inside the region moves it round the ring; from anywhere else, it draws a new one."""

    def begin(start: float, _: float) -> Callable[[float, float], None]:
        size = page.settings.size
        region = site_indices(key, page.settings[key], size)

        def follow(x: float, _: float) -> None:
            if round(start) in region and len(region) < size:
                sites = (region + round(x - start)) % size
            else:
                first, last = sorted(min(max(round(end), 0), size - 1) for end in (start, x))
                sites = np.arange(first, last + 1)
            page.request({key: describe_sites(sites, size)})

        return follow

    kit.on_drag(figure, begin, "crosshair")
