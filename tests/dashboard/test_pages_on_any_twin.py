"""Each page, with each kind of observation and of model: it draws, or says in one line why not."""

import numpy as np
import pytest
from driving import quick_settings
from test_page_state import QUICK, misprints, opened, shown

import assimilab as al
from assimilab.dashboard.own_pages import pages_for
from assimilab.dashboard.shell.state import PageState

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::bokeh.util.warnings.BokehUserWarning")]

KINDS = [
    "observations.operator=cube&observations.variance=100&initial_spread=0.2",
    "observations.correlation=0.5&observations.errors=student&observations.missing=0.2",
    "observations.network=random&observations.sites=0-29&observations.assumed_variance=2",
    "observations.network=moving&observations.sites=0-29&estimate.parameters=forcing&model.noise=0.01",
]
VIEWS = [
    ("cycle", "view.slow=true"),
    ("ordering", "ordering.by_hand=9-2&ordering.truth_trials=10"),
    ("ordering", "ordering.show=race&ordering.rules=w08,efso-btow,omt-asc"),
    ("impact", "impact.against=analysis"),
    ("envelopes", "envelope.longest_lead=8"),
    ("targeting", ""),
    ("gain-form", ""),
]
AWKWARD = al.Operator(
    lambda states: np.hstack([states[:, [5, 1, 1, 3]] + states[:, [6, 0, 2, 7]], states[:, 8:40]]),
    [5.5, 1, 1.1, np.nan, *range(8, 40)],
)
"""Its observations are out of order, two share a site, and one has no place."""


def butterfly(state, beta):
    x, y, z = state
    return 10 * (y - x), x * (28 - z) - y, x * y - beta * z


def use(state):
    for _ in range(4):
        assert (state.refusal, state.blow_up) == ("", "")
        assert misprints(state, *shown(state)) == []
        state.step()
    assert state.page.dataset().data_vars
    compile(state.page.python(), "page", "exec")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("slug", "view"), VIEWS)
def test_a_page_takes_every_kind_of_observation(slug, view, kind):
    use(opened(slug, f"{kind}&{view}"))


@pytest.mark.parametrize(
    "chosen",
    [
        {"observations.operator": AWKWARD, "observations.correlation": 0.1},
        {"model.kind": "tracer", "observations.operator": AWKWARD, "estimate.parameters": "all"},
        {"model.kind": "two-scale", "model.closure": "quartic", "inflation.factor": 2},
        {"model.kind": "ikeda", "observations.variables": "y", "estimate.parameters": "all"},
        {"model.kind": "kuramoto", "observations.correlation": 0.3},
        {"model.kind": al.OwnModel(butterfly, [1, 1, 20], parameters={"beta": 2.5}), "own.beta": 3},
    ],
    ids=["lorenz96", "tracer", "two-scale", "ikeda", "kuramoto", "own"],
)
def test_every_page_that_is_shown_on_a_users_experiment_draws_it(chosen):
    pages = pages_for(chosen)[0]
    assert {"cycle", "impact", "envelopes", "targeting", "tuning"} <= {page.slug for page in pages}
    for page in pages:
        state = PageState(page())
        state.read_query(quick_settings(page))
        state.start()
        use(state)


def test_the_tuning_map_can_run_along_a_parameter_of_a_users_model():
    pages = pages_for({"model.kind": al.OwnModel(butterfly, [1, 1, 20], parameters={"beta": 2.5})})[0]
    state = PageState(next(page for page in pages if page.slug == "tuning")())
    assert state.page.own_choices("tuning.x") == {"Your own: Beta": "own.beta"}
    state.read_query(QUICK["tuning-ikeda"] | {"tuning.x": "own.beta", "tuning.x_values": "2,3"})
    state.start()
    assert "Beta" in " ".join(shown(state)[1])


@pytest.mark.parametrize(("region", "sites"), [("2-3", 8), ("0-39", 40)])
def test_impacts_fields_span_the_sites_that_are_observed_or_verified(region, sites):
    state = opened("impact-two-scale", f"impact.region={region}")
    shown(state)
    figures = state.page.figures
    spans = {name: figures[name].x_range.end - figures[name].x_range.start for name in ("now", "footprint", "field")}
    assert spans == {"now": 8, "footprint": sites, "field": sites}
