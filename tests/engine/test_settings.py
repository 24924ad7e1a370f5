"""Settings from any source become checked values, or one line that names the key."""

import json

import numpy as np
import param
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from assimilab.engine import InputError, Settings
from assimilab.engine.core.declaration import as_text
from assimilab.engine.core.sites import describe_sites, site_indices, toggle_site, values_by_site
from assimilab.engine.labs.envelopes import EnvelopeSettings
from assimilab.engine.labs.impact_settings import ImpactSettings
from assimilab.engine.labs.targeting_settings import TargetingSettings
from assimilab.engine.labs.two_variable import TwoVariableSettings
from assimilab.engine.methods import FILTERS

CLASSES = [Settings, ImpactSettings, EnvelopeSettings, TargetingSettings, TwoVariableSettings]
examples = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def test_the_defaults():
    assert dict(Settings()).items() >= {
        ("seed", 1),
        ("members", 8),
        ("model.kind", "lorenz96"),
        ("model.size", 40),
        ("model.forcing", 8),
        ("model.step", 0.01),
        ("observations.interval", 0.05),
        ("observations.variance", 1),
        ("observations.sites", "all"),
        ("filter.kind", "ensrf"),
        ("filter.order", "random"),
        ("filter.rotate", False),
        ("localization.taper", "gaussian"),
        ("localization.scale", 5),
        ("inflation.kind", "adaptive"),
        ("inflation.factor", 1.05),
    }
    assert Settings({"filter.kind": "etkf"}).localization.taper == "none"


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("members", " 12 ", 12),
        ("members", "1e1", 10),
        ("members", np.int64(3), 3),
        ("model.forcing", "−2.5", -2.5),
        ("model.forcing", 7, 7.0),
        ("filter.kind", "LETKF", "letkf"),
        ("filter.rotate", "Yes", True),
        ("filter.rotate", "false", False),
        ("observations.sites", "0 – 3; 7", "0-3,7"),
        ("observations.sites", [0, 3], "0,3"),
        ("observations.sites", 0, "0"),
        ("observations.sites", [], "none"),
        ("observations.variance_by_site", [0.5, 2.0], "0:0.5,1:2"),
        ("observations.variance_by_site", {"0-3": 0.5}, "0-3:0.5"),
    ],
)
def test_values_are_read_as_people_type_them(key, typed, value):
    found = Settings({key: typed})[key]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("kind", CLASSES)
def test_every_bad_value_gets_one_short_line_that_names_its_key(kind):
    for key, declared in kind.declared().items():
        bad = ["", "two\nlines", "x" * 1000, "1" * 30_000, np.nan, np.inf, "nan", "-inf", 10**400, [{}], 1j]
        bad += [None, 10**5000, [10**5000]]
        if isinstance(declared, param.Number):
            bad += [declared.bounds[0] - 1, declared.bounds[1] + 1, True, "1,5"]
        if isinstance(declared, param.Integer):
            bad += [declared.bounds[0] + 0.5]
        for value in bad:
            with pytest.raises(InputError, match=rf"\A{key} (must be|is longer)[^\n]{{10,250}}\Z"):
                kind({key: value})


@examples
@given(st.sampled_from(list(Settings.declared())), st.text() | st.text("0123456789-,:. every") | st.floats())
def test_any_value_is_refused_by_name_or_survives_a_round_trip(key, value):
    try:
        chosen = Settings({key: value})
    except InputError as error:
        refusal = str(error)
    else:
        assert Settings({key: as_text(chosen.value(key))}) == chosen
        return
    assert key in refusal
    assert len(refusal.splitlines()) == 1


@pytest.mark.parametrize("kind", CLASSES)
def test_every_choice_survives_a_round_trip(kind):
    options = [{key: each} for key in kind() for each in getattr(kind.declared()[key], "objects", [])]
    needs_gain = kind in (ImpactSettings, EnvelopeSettings)
    unfit = [{"filter.kind": name} for name, each in FILTERS.items() if needs_gain and not each.has_ensemble_gain]
    unfit += [{"model.kind": "land"}] * (kind is not Settings) + [{"model.kind": "two-layer"}] * (
        kind is TargetingSettings
    )
    for chosen in (kind(values) for values in [{}, *options] if values not in unfit):
        as_texts = {name: as_text(value) for name, value in chosen.items()}
        assert kind(json.loads(json.dumps(dict(chosen)))) == kind(as_texts) == kind(chosen.changed()) == chosen


@pytest.mark.parametrize(
    "values",
    [
        {"inflation.kind": "rtps", "inflation.factor": 1.1},
        {"inflation.kind": "prior", "inflation.relaxation": 0.5},
        {"inflation.kind": "prior", "inflation.floor": 1},
        {"inflation.kind": "rtpp", "inflation.observed_only": True},
        {"localization.taper": "none", "localization.scale": 5},
        {"observations.bias": 2},
    ],
)
def test_a_setting_that_does_not_apply_is_refused(values):
    with pytest.raises(InputError, match=f"{list(values)[-1]} has no use with"):
        Settings(values)


def test_off_is_accepted_where_a_setting_does_not_apply():
    off = {"localization.taper": "none", "inflation.kind": "none", "filter.rotate": False}
    assert Settings({"filter.kind": "3dvar", **off}) == Settings({"filter.kind": "3dvar"})


def test_a_value_rests_until_it_applies_again():
    resting = Settings({"localization.scale": 3}).replace({"filter.kind": "etkf"})
    assert "localization.scale" not in resting
    assert resting.replace({"filter.kind": "letkf"})["localization.scale"] == 3


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"model.size": 9, "model": {"size": 9}}, "'model.size' is given twice"),
        ({"observations.sites": "0-40"}, "observations.sites names site 40"),
        ({"observations.biased_sites": "40"}, "observations.biased_sites names site 40"),
        ({"observations.variance_by_site": "40:1"}, "variance_by_site names site 40"),
        ({"observations.variance_by_site": "3:0"}, "variance_by_site must be"),
        ({"inflation.factor": 0.9}, "inflation.factor must be at least inflation.floor"),
        *(({"observations.sites": words}, "sites must be") for words in ("5-2", "-1", "every-0", "1.5", "none,1")),
    ],
)
def test_inconsistent_values_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        Settings(values)


def test_settings_cannot_be_assigned_to():
    for owner, name in ((Settings(), "members"), (Settings().model, "size")):
        with pytest.raises(AttributeError, match="replace"):
            setattr(owner, name, 5)


def test_site_notation():
    meanings = {"all": [0, 1, 2, 3, 4], "none": [], "every-2": [0, 2, 4], "4,0-1,1": [0, 1, 4]}
    assert {words: site_indices("sites", words, 5).tolist() for words in meanings} == meanings
    assert values_by_site("variances", "0-2:4,2:9", 4, 1.0).tolist() == [4, 4, 9, 1]
    assert [toggle_site(words, 2, 5) for words in ("all", "2", "0-1,3-4")] == ["0-1,3-4", "none", "all"]


@examples
@given(st.sets(st.integers(0, 11)))
def test_describing_sites_is_the_inverse_of_reading_them(sites):
    assert site_indices("sites", describe_sites(np.array(list(sites), dtype=int), 12), 12).tolist() == sorted(sites)
