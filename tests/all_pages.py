"""Every question on every model, for the tests that go through them."""

import pytest

from assimilab.dashboard.pages import every_page

PAGES = {page.name(): page for page in every_page()}
USUAL = [
    name
    for name, page in PAGES.items()
    if page.model == page.models[0] or name in ("cycle-lorenz63", "cycle-barotropic", "impact-two-layer")
] + ["targeting", "envelopes-two-layer"]
"""Each question once, and a few on other geometries."""


def names(among=PAGES, quick=USUAL):
    """As parameters of a test, of which all but the `quick` are marked slow."""
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in among]
