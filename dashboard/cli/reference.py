"""The settings reference, made from the declarations."""

from collections.abc import Iterable, Mapping
from typing import Any

from assimilab.dashboard.pages import every_page
from assimilab.engine import Settings
from assimilab.engine.core.configuration import OWN, Configuration
from assimilab.engine.core.declaration import allowed, as_text, usage
from assimilab.engine.cycling.envelopes.settings import TrainingSettings
from assimilab.engine.methods import FILTERS
from assimilab.engine.models import DEFAULT_MODEL, MODELS
from assimilab.engine.operations.outside.settings import CycleSettings
from assimilab.engine.studies.catalogue import STUDIES

_INTRODUCTION = """\
# Settings

This page is the output of `assimilab settings`. One dotted key means the same in a URL, a TOML file, `--set` and
Python. A setting that needs others is disabled in the app while they do not hold, and refused everywhere else,
unless its value is the one that switches it off. [Limits](limits.md) has the bounds on combinations.

Units below are Lorenz-96's. `advection` and `ikeda` count time in steps, and `barotropic`, `two-layer` and `land` in
hours. `two-layer` and `land` have distances in km; `two-layer` has heights in m, and drifts in degrees a cycle.

From Python, `filter.kind`, `localization.taper`, `inflation.kind` and `observations.operator` also take
[your own function](your-filter.md), whose keywords are the settings `own.NAME`. Your own filter takes `filter.order`,
`filter.rotate`, and all of localization, inflation and estimation. [Your own model](your-model.md) takes `model.step`
and `model.noise`, and its parameters are settings `own.NAME` too.
"""


def settings_reference() -> str:
    parts = [_INTRODUCTION, "## Every experiment\n", _table(Settings, Settings.declared())]
    for model, values in Settings.model_defaults.items():
        which = "your own model" if model == OWN else f"`model.kind = {model}`"
        if values:
            parts.append(f"With {which} these defaults differ: {_listed(values)}.\n")
    for name, each in FILTERS.items():
        if brought := each.defaults(MODELS[DEFAULT_MODEL]):
            varies = any(each.defaults(model) != brought for model in MODELS.values())
            ending = " On other models they follow the model." * varies
            parts.append(f"With `filter.kind = {name}` these defaults differ: {_listed(brought)}.{ending}\n")
    for page in _distinct_pages():
        chosen = page.settings_class
        shared = Settings.declared() if issubclass(chosen, Settings) else {}
        which = (
            f", on `{page.model}`" if len(page.models) > 1 else f", for `{page.name()}`" * (page.name() != page.slug)
        )
        parts.append(f"## Page `{page.slug}`{which}\n")
        usual = Settings.defaults_of(page.model)
        opening = chosen.defaults | {
            key: each for key, each in chosen.defaults_of(page.model).items() if usual.get(key) != each
        }
        if defaults := _listed({key: value for key, value in opening.items() if key in shared}):
            parts.append(f"It takes every experiment's settings too, and opens with {defaults}.\n")
        if chosen.reserved:
            parts.append(_takes_all_but(chosen))
        own = [key for key in chosen.settable() if key not in shared]
        parts.append(_table(chosen, own) + "".join(_rows(page.view_class, page.view_class.declared())))
    parts.append("## Command `train`\n\nIt takes every experiment's settings, the `envelope` keys above, and this.\n")
    parts.append(_table(TrainingSettings, ["training.truths"]))
    parts.append("## Command `cycle`\n\nIt takes the settings of `analyse`, which are those of Your data, and these.\n")
    carried = [key for key in CycleSettings.declared() if key.startswith(("inflation.", "estimate."))]
    parts.append(_table(CycleSettings, carried))
    for name, study in STUDIES.items():
        if study.quick is not study.paper:
            others = "every experiment's" if issubclass(study.paper, Settings) else "its page's"
            others = "the command `train`'s" if issubclass(study.paper, TrainingSettings) else others
            parts += [f"## Study `{name}`\n", *([_takes_all_but(study.paper, others)] if study.paper.reserved else [])]
            quick = _listed(study.quick.defaults)
            parts.append(f"The defaults below are those of `--scale paper`. Those of `quick` differ in {quick}.\n")
            parts.append(_table(study.paper, [key for key in study.paper.settable() if key.startswith("study.")]))
    return "\n".join(parts)


def _distinct_pages() -> Iterable[Any]:
    """Each question, on the first model of those that give it the same keys."""
    first: dict[Any, Any] = {}
    for page in every_page():
        keys = frozenset([*page.settings_class.settable(), *page.view_class.settable()]) - {"view.variable"}
        first.setdefault((page.slug, keys), page)
    return first.values()


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"`{key} = {as_text(value)}`" for key, value in values.items())


def _takes_all_but(holder: type[Configuration], others: str = "every experiment's") -> str:
    reserved = ", ".join(f"`{key}`" for key in holder.reserved)
    return f"It takes {others} settings too, except those that it sets for itself: {reserved}.\n"


def _table(holder: type[Configuration], keys: Iterable[str]) -> str:
    return "| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n" + "".join(_rows(holder, keys))


def _rows(holder: type[Configuration], keys: Iterable[str]) -> Iterable[str]:
    defaults = holder.model_defaults.get(holder.default("model.kind"), {}) if holder.model_defaults else {}
    for key in keys:
        setting = holder.declared()[key]
        how = usage(setting)
        meaning = setting.doc + (f" Needs {' and '.join(map(str, how.needs))}." if how.needs else "")
        meaning += " A change starts the run again." * how.restarts
        unit = f" ({how.unit})" if how.unit else ""
        default = as_text(defaults.get(key, holder.default(key)))
        yield f"| `{key}` | `{default}` | {allowed(setting)}{unit} | {meaning} |\n"
