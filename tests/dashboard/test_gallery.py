"""The overview's experiments open as their addresses say, and show what their sentences promise."""

from urllib.parse import parse_qsl

import pytest

from assimilab.dashboard.overview import gallery
from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.shell.page import page_for
from assimilab.dashboard.shell.state import PageState

LOST = {"divergence": "no localization", "collapse": "weights collapse"}


@pytest.mark.parametrize("name", gallery())
def test_an_experiment_opens_and_loses_the_truth_only_if_that_is_its_point(name):
    values = dict(parse_qsl(gallery()[name].address))
    slug = values.pop("page")
    state = PageState(page_for([page for page in QUESTIONS if page.slug == slug], values)())
    state.open(state.page.opening_query(values))
    notice = state.page.draw(state.snapshot(), False)[1]
    state.discard()
    assert (state.refusal, state.blow_up) == ("", "")
    assert (notice.tone == "error", LOST.get(name, "") in notice.detail) == (name in LOST, True), notice
