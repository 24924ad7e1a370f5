"""Every page's state and plots, without a browser."""

import random
import re
import runpy
import time
from urllib.parse import parse_qsl, urlencode

import numpy as np
import param
import pytest
from all_pages import PAGES, USUAL, names
from bokeh.core.validation import check_integrity
from bokeh.models import ColumnDataSource, Div, GlyphRenderer, LegendItem, Range1d, Title
from driving import quick_settings

from assimilab.dashboard.shell import theme
from assimilab.dashboard.shell.state import PageState
from assimilab.engine.core.declaration import allowed
from assimilab.engine.core.interruption import Interruption

FLOW = "targeting-barotropic"
GLOBE_IMPACT, GLOBE_ENVELOPES = "impact-two-layer", "envelopes-two-layer"
QUICK = {name: quick_settings(page) for name, page in PAGES.items()}
QUICK |= {name: {"tuning.cycles": "200", "tuning.seeds": "1"} for name in ("tuning", "tuning-lorenz63")}
QUICK |= {
    name: QUICK[name] | {"compare.along": "members", "compare.values": "6"} for name in PAGES if "compare" in name
}
QUICK[GLOBE_ENVELOPES] = {"members": "8", "envelope.groups": "2"}
TURNS = {FLOW: 30, "envelopes": 30, "gain-form": 30, "land": 30, "windows-lorenz63": 30, "compare": 15}
TURNS |= {"cycle-advection": 25, "cycle-lorenz05": 25}
every_page = pytest.mark.parametrize("slug", names())


def slow_on(slugs, *slow):
    return pytest.mark.parametrize("slug", names(slugs, set(USUAL) - set(slow)))


def opened(slug, query=""):
    state = PageState(PAGES[slug]())
    state.read_query(QUICK.get(slug, {}))
    state.read_query(dict(parse_qsl(query)))
    state.start()
    return state


def shown(state):
    """The readout and the notice, once any job or errand is done."""
    state.snapshot()
    while state.page.job:
        state.act(lambda: state.advance_job(100))
        time.sleep(0.01)
    if state.page.errand:
        state.act(state.page.errand)
    return state.page.draw(state.snapshot(), False)


def models(state, kind):
    return [model for figure in state.page.figures.values() for model in figure.select({"type": kind})]


def misprints(state, numbers, notice):
    """NaN, a minus before a zero, or one of a plural, in any of the page's words."""
    written = [model.text for kind in (Title, Div) for model in models(state, kind)]
    words = " | ".join([*numbers.values(), *notice, *state.page.results, *state.page.results.values(), *written])
    plurals = r"(?<![\d.,/–-])(?<!site )(?<!cycle )(?<!ayer )\b1 (?!is|analysis|was|has|less|as|this)[a-z]+s\b"
    return re.findall(rf"(?i:\bnan\b)|(?<![\w.])[-−]0(?:\.0+)?(?![\w.])|{plurals}", words)


@every_page
def test_a_page_opens_with_every_plot_filled_and_valid(slug):
    state = opened(slug)
    numbers, notice = shown(state)
    assert "–" not in numbers.values()
    assert notice.tone == "info" or (slug, notice.headline) == ("windows-tracer", "4D-Var has not converged.")
    for name in set(" ".join(state.page.layout().areas).split()):
        figure = state.page.figures[name]
        columns = [
            np.ravel(values) for source in figure.select({"type": ColumnDataSource}) for values in source.data.values()
        ]
        tabulated = any("<td>" in each.text or " innovations of " in each.text for each in figure.select({"type": Div}))
        assert tabulated or any(column.dtype.kind == "f" and np.isfinite(column).any() for column in columns), name
        problems = check_integrity(figure.references())
        assert (problems.error, problems.warning) == ([], []), name
    filled = {name for name, figure in state.page.figures.items() if getattr(figure, "children", True)}
    assert set(" ".join(state.page.layout().areas).split()) == filled
    assert "$$" in state.page.equations()


@slow_on([name for name, page in PAGES.items() if page.presets()], GLOBE_IMPACT, GLOBE_ENVELOPES, "land", "compare")
def test_every_preset_runs_and_its_address_reproduces_it(slug):
    state = opened(slug)
    for name, preset in state.page.presets().items():
        state.apply([preset.replace(QUICK.get(slug, {}))])
        again = PageState(PAGES[slug]())
        again.read_query(dict(parse_qsl(state.query().partition("&")[2])))
        assert (state.refusal, state.blow_up, again.refusal) == ("", "", ""), name
        assert (again.page.settings, again.page.options) == (state.page.settings, state.page.options), name
        assert state.page.draw(state.snapshot(), False)[0], name
    again.start()
    assert shown(again) == shown(state)


@pytest.mark.parametrize(
    ("preset", "tone", "words"),
    [
        ("Healthy", "info", "observations took the error"),
        ("No localization", "error", "no localization"),
        ("No inflation", "error", "no inflation"),
        ("Model error", "error", "model error"),
        ("The wrong R", "warning", "10 times what the filter assumes"),
        ("A parameter found", "info", "observations took the error"),
        ("A cubed observation", "info", "observations took the error"),
    ],
)
def test_the_cycle_page_names_what_ails_each_preset(preset, tone, words):
    state = opened("cycle")
    state.apply([state.page.presets()[preset]])
    notice = shown(state)[1]
    assert notice.tone == tone
    assert words in notice.detail


@pytest.mark.parametrize(
    ("slug", "changes"),
    [
        ("cycle", [{"members": 12}, {"filter.kind": "letkf"}, {"observations.sites": "0-30"}]),
        ("cycle-two-scale", [{"model.closure": "linear"}, {"estimate.parameters": "forcing"}, {"model.noise": 0.1}]),
        ("one-variable", [{"prior.members": "1,2"}]),
        ("sampling", [{"members": 9}]),
        ("cycle-lorenz63", [{"members": 5}, {"observations.sites": "0"}]),
        ("ordering", [{"ordering.by_hand": "9-2"}, {"localization.scale": 3}]),
        ("ordering", [{"ordering.show": "race"}, {"ordering.rules": "w08,omt-asc"}, {"ordering.rules": "w08"}]),
        ("impact", [{"pqc.share": 0.1}, {"lookahead.lead": 3}]),
        ("impact", [{"impact.lead": 3}, {"observations.biased_sites": "4"}]),
        ("envelopes", [{"impact.advection": 0.1}, {"envelope.groups": 3}]),
        ("targeting", [{"targeting.lead": 5}, {"targeting.cycled": True}]),
        (FLOW, [{"targeting.region": "60-8/4-24"}, {"targeting.sites": "9/9,9/9"}, {"targeting.time": 72}]),
        ("bayes", [{"prior.variables": "two", "prior.moved": "1:2:3"}, {"observations.operator": "cube"}]),
        ("windows-lorenz63", [{"window.length": 3}, {"windows.smoother": "ienks"}]),
        ("cycle-land", [{"members": 8}]),
        ("targeting-land", [{"targeting.sites": "9/9"}]),
        ("gain-form", [{"observations.footprint": 5}, {"numerics.precision": "single"}]),
        ("land", [{"members": 8, "land.sensor": "brightness"}, {"land.side": 16}]),
        (GLOBE_IMPACT, [{"impact.lead": 0, "impact.variable": "u1"}]),
        (GLOBE_IMPACT, [{"impact.show": "single"}, {"single.latitude": -90, "single.innovation": 100}]),
    ],
)
def test_the_python_shown_repeats_the_page(slug, changes, tmp_path, capsys):
    state = opened(slug)
    for change in changes:
        state.apply([change])
        state.step()
        state.act(lambda: state.page.play(7))
    program = tmp_path / "repeat.py"
    program.write_text(state.page.python())
    repeated = runpy.run_path(program)["lab"].to_dataset()
    assert "xarray.Dataset" in capsys.readouterr().out
    for name, values in repeated.drop_vars("label", errors="ignore").data_vars.items():
        np.testing.assert_allclose(values, state.page.dataset()[name], rtol=1e-9, atol=1e-12, err_msg=name)


def test_a_refused_value_keeps_the_run_and_the_good_requests_around_it():
    state = opened("cycle")
    cycle = state.page.live.cycle
    state.apply([{"members": "10"}, {"localization.scale": "-3"}, {"observations.variance": "2"}])
    assert state.refusal == "localization.scale must be a number from 0.01 to 1000000, not '-3'."
    assert state.page.live.experiment.settings.changed() == {"members": 10, "observations.variance": 2}
    assert state.page.live.cycle == cycle


@pytest.mark.parametrize(
    ("query", "kept", "words"),
    [
        ("membrs=3&seed=4", {"seed": 4}, "Did you mean members?"),
        ("members=nan&seed=4", {"seed": 4}, "members must be a whole number from 2 to 1000"),
        ("members=500&seed=4", {"seed": 4}, "members must be at most 100 in the app"),
        ("filter.kind=etkf&localization.scale=3", {"filter.kind": "etkf"}, "localization.scale has no use"),
        (
            "observations.interval=0.045&observations.sites=90&model.step=0.015",
            {"observations.interval": 0.045, "model.step": 0.015},
            "names site 90",
        ),
    ],
)
def test_a_bad_key_in_the_address_costs_only_itself(query, kept, words):
    state = opened("cycle", query)
    assert state.page.settings.changed() == kept
    assert words in state.refusal


def test_a_setting_rests_while_it_does_not_apply():
    state = opened("cycle", "localization.scale=3")
    state.apply([{"filter.kind": "etkf"}])
    assert state.query() == "page=cycle&filter.kind=etkf"
    state.apply([{"filter.kind": "ensrf"}])
    assert state.query() == "page=cycle&localization.scale=3"


@pytest.mark.parametrize("slug", ["cycle", "ordering", "impact", "envelopes", "targeting"])
def test_a_blow_up_is_named_and_the_next_change_starts_again(slug):
    state = opened(slug, "inflation.kind=prior&inflation.factor=1000&observations.sites=0")
    assert "inflation.factor = 1000" in state.blow_up
    state.apply([{"inflation.factor": 1.1, "observations.sites": "all"}])
    assert state.blow_up == ""
    assert shown(state)[0]


def test_cancelling_a_change_brings_back_the_last_settings():
    state, interruption = opened("envelopes"), Interruption()
    interruption.cancel()
    with interruption:
        state.apply([{"envelope.groups": 16}])
    assert state.refusal == "Cancelled."
    assert state.page.run.settings.envelope.groups == state.page.settings.envelope.groups == 4


def any_value(generator, setting):
    if isinstance(setting, param.Selector):
        return generator.choice(list(setting.objects))
    if isinstance(setting, param.Boolean):
        return generator.random() < 0.5
    if isinstance(setting, param.Number):
        low, high = setting.softbounds or (setting.bounds[0], min(setting.bounds[1], 50))
        between = (int if isinstance(setting, param.Integer) else float)(generator.uniform(low, high))
        return generator.choice([between, between, low, high, *setting.bounds, "nonsense"])
    if "names" in allowed(setting):
        return generator.choice(["all", "none", "forcing", "x", "u", "q,x", "<b>"])
    planar = ["9/9", "60-3/62-1", "9/62>11/3"] * ("/" in allowed(setting))
    return generator.choice(
        ["all", "none", "0", "every-3", "2-3", "1:0.01", "<b>", "2,4", "members=3; defaults", "x=0:900", "1,1", *planar]
    )


@slow_on(
    PAGES, GLOBE_IMPACT, GLOBE_ENVELOPES, FLOW, "ordering", "gain-form", "land", "tuning", "compare", "cycle-barotropic"
)
def test_any_sequence_of_controls_works_or_is_refused(slug):
    generator, state = random.Random(slug), opened(slug)
    drawn = 0
    for _ in range(
        turns := TURNS.get(slug, 50 if state.page.model == "lorenz96" or slug in ("bayes", "cycle-lorenz63") else 14)
    ):
        key = generator.choice(state.declared_keys())
        state.apply([{key: any_value(generator, state.holder(key).declared()[key])}])
        assert "\n" not in state.refusal + state.blow_up
        generator.choice([state.step, state.step, state.step, state.reset])()
        snapshot = None if state.blow_up else state.snapshot()  # What is run only to be drawn can blow up too.
        if state.blow_up:
            state.apply([state.page.settings_class(QUICK.get(slug, {}))])
            snapshot = state.snapshot()
        if snapshot is not None:
            assert misprints(state, *state.page.draw(snapshot, generator.random() < 0.5)) == [], state.query()
            for axis in models(state, Range1d):
                assert -1e31 < axis.start < axis.end < 1e31, state.query()
            drawn += 1
    state.page.begin(None)
    assert drawn > 0.85 * turns


@every_page
def test_the_dark_theme_changes_every_colour_and_light_brings_them_back(slug):
    figures = list(PAGES[slug]().figures.values())

    def colours():
        drawn = [each.glyph for figure in figures for each in figure.select({"type": GlyphRenderer}) if each.visible]
        drawn = [glyph for glyph in drawn if getattr(glyph, "line_alpha", 1) != 0]
        values = [getattr(glyph, name, None) for glyph in drawn for name in ("line_color", "fill_color")]
        values = [each for value in values for each in getattr(getattr(value, "transform", None), "palette", [value])]
        return set(values) - {None, "white", "black"}

    light = colours()
    theme.recolour(figures, dark=True)
    assert not light & colours()
    theme.recolour(figures, dark=False)
    assert colours() == light


def test_a_tuned_filter_that_blew_up_is_marked_and_one_that_is_not_yet_tuned_is_not():
    state = opened("gain-form")
    state.page.run.tuned |= {
        ("letkf", 13): {"rmse": np.array([np.nan, 5, np.nan])},
        ("getkf", 13): {"rmse": np.ones(3)},
    }
    state.page.draw(state.snapshot(), False)
    (marks,) = (each.data for each in models(state, ColumnDataSource) if "LETKF\nblew up" in each.data.get("words", ()))
    assert (list(marks["x"]), len(marks["words"])) == ([13], 1)
    assert "At 13: GETKF 1.000 and LETKF blew up." in str(state.page.results)


def test_choosing_a_scale_keeps_the_trial_of_scales_and_another_taper_repeats_it():
    state = opened("your-data", "view.show=scales")
    state.snapshot()
    trial = state.page.job
    state.apply([{"localization.scale": 100}])
    assert (state.snapshot()[1][2].scale, state.page.job) == (100, trial)
    state.apply([{"localization.taper": "step"}])
    state.snapshot()
    assert state.page.job not in (trial, None)


def test_a_view_option_follows_the_settings_down_and_cannot_pass_them():
    state = opened("envelopes")
    state.apply([{"envelope.longest_lead": 5, "model.size": 10}])
    assert state.page.options.changed() == {"view.lead": 5, "view.site": 9, "view.point": 9}
    state.apply([{"view.lead": 6}])
    assert state.refusal == "view.lead must be at most 5 with these settings, not 6."


@pytest.mark.parametrize(
    ("slug", "query", "words"),
    [
        ("targeting", "members=8&observations.sites=all&inflation.kind=none", "lost the truth"),
        ("targeting", "targeting.cycled=true&targeting.picks=1", "too close to call"),
        (FLOW, "", "Observe at row/column 15/33 then 11/16. That should take 0.0931, or 47%"),
        (FLOW, "targeting.sites=15/33", "That is 100% of the ETKF's best site"),
        (
            FLOW,
            "view.show=fly",
            "predicted a gain of 0.093 for the picks, and realised 2.142. The first guess's error is 1.049",
        ),
        (FLOW, "view.show=cases&view.cases=3", "It takes at least 20 seeds to judge"),
        (FLOW, "view.show=sites&targeting.time=96", "Correlation of the real signal"),
        ("impact", "observations.missing=1", "No observations"),
        (GLOBE_IMPACT, "observations.missing=1", "No observation has had an impact"),
        ("ordering", "observations.missing=1", "nothing to order"),
        ("ordering", "localization.taper=none&members=30", "Every order gives the same"),
        ("ordering", "ordering.show=race&ordering.rules=random", "no rival"),
        ("ordering", "ordering.show=results&view.figure=7", "Stored results"),
        ("cycle", "filter.kind=none", "Analysis. The filter has lost the truth"),
    ],
)
def test_a_page_says_only_what_holds(slug, query, words):
    assert words in " ".join(shown(opened(slug, query))[1])


def test_small_errors_keep_their_digits():
    state = opened("cycle", "observations.variance=1e-8&initial_spread=1e-4")
    numbers, notice = shown(state)
    assert float(numbers["Mean RMSE"]) == pytest.approx(state.page.live.means()["rmse"], rel=0.05)
    assert float(notice.detail.split()[-1][:-1]) == pytest.approx(state.page.dataset().rmse[-1].item(), rel=0.05)


@pytest.mark.parametrize(
    ("slug", "key", "first", "default"),
    [
        ("land", "inflation.factor", 1.02, 1.2),
        (GLOBE_IMPACT, "impact.localization", "rcf-unclipped", "rcf"),
        (GLOBE_ENVELOPES, "view.envelope", "rcf-unclipped", "rcf"),
        ("envelopes", "view.envelope", "rcf-unclipped", "rcf"),
    ],
)
def test_a_page_has_a_first_look_and_saved_links_keep_their_meaning(slug, key, first, default):
    def visited(query):
        state = PageState(PAGES[slug]())
        state.read_query(state.page.opening_query({name: value for name, value in parse_qsl(query) if name != "page"}))
        return state

    values = {"": first, "seed=7": first, "members=12&seed=7": default, f"{key}={default}": default}
    for query, value in values.items():
        state = visited(query)
        assert state.shown_value(key)[0] == visited(state.query()).shown_value(key)[0] == value, query


@pytest.mark.parametrize("seed", [1001, 1002])
def test_the_lands_first_look_corrects_every_layer_on_any_seed(seed):
    state = opened("land", urlencode(PAGES["land"].opening_query({"seed": str(seed)})))
    means = state.page.run.means()
    assert (means["rmse"] < means["open_loop_rmse"]).all()


def test_a_link_that_clears_its_sites_is_still_for_the_plane():
    claims = PAGES["targeting"].claims
    assert [claims({"targeting.sites": each}) for each in ("none", "15/33", "15,33")] == [False, False, True]


def test_the_states_key_names_the_forecast_only_while_it_is_drawn():
    state = opened("cycle")
    (key,) = (item for item in models(state, LegendItem) if item.label.value == "Forecast mean")
    for playing in (False, True, False):
        state.page.draw(state.snapshot(), playing)
        assert key.visible == bool(len(key.renderers[0].data_source.data["x"])) != playing
