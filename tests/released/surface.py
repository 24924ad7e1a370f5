"""What a program can lean on: public names, commands, flags, settings keys and the keys of addresses."""

import inspect

import param
import typer

from assimilab import dashboard, engine
from assimilab.dashboard.cli.commands import app
from assimilab.dashboard.pages import every_page
from assimilab.dashboard.plots import results
from assimilab.engine.studies.catalogue import STUDIES


def surface():
    """Each entry's name, and its lines. A later release may add entries and lines, but must lose none."""
    return _names() | _commands() | _settings()


def _names():
    found = {f"assimilab.engine.{name}": getattr(engine, name) for name in engine.__all__}
    found |= {"assimilab.dashboard.show": dashboard.show}
    found |= {
        f"assimilab.dashboard.plots.results.{name}": getattr(results, name) for name in ("plot_run", "plot_sweep")
    }
    ensemble, observations, verifying = engine.example_data()
    found["what analyse returns"] = type(engine.analyse(ensemble, observations))
    found["what estimate_impacts returns"] = type(engine.estimate_impacts(ensemble, observations, verifying))
    found["what study returns"] = type(engine.study("two-variable"))
    for name, owner in list(found.items()):
        if inspect.isclass(owner):
            ours = [each for each in owner.__mro__ if each.__module__.startswith("assimilab")]
            members = {
                member
                for each in ours
                for member in (*vars(each), *inspect.get_annotations(each))
                if not member.startswith("_")
            }
            found |= {f"{name}.{member}": getattr(owner, member, None) for member in sorted(members)}
    return {name: _arguments(each) for name, each in found.items()}


def _arguments(function):
    """A positional one with its place. `required` lists those without a default, so that a new one shows."""
    if not callable(function) or (inspect.isclass(function) and issubclass(function, Exception)):
        return []
    parameters, lines = inspect.signature(function).parameters.values(), []
    for place, each in enumerate(parameters):
        where = "by keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        default = f" = {each.default!r}" if isinstance(each.default, int | float | str | tuple | None) else ""
        lines.append(f"{each.name} {where}{default}")
    return [*lines, f"required: {', '.join(each.name for each in parameters if each.default is each.empty)}"]


def _commands():
    group = typer.main.get_command(app)
    commands = {"assimilab": group} | {f"assimilab {name}": each for name, each in group.commands.items()}
    return {
        name: [
            f"{flag} = {each.default!r}" if flag.startswith("-") else f"{flag} at {place}"
            for place, each in enumerate(command.params)
            for flag in (*each.opts, *each.secondary_opts)
        ]
        for name, command in commands.items()
    }


def _settings():
    holders = {"Settings": engine.Settings, "train": type(engine.Envelopes.stored(21).settings)}
    for name, study in STUDIES.items():
        holders |= {f"study {name}, quick": study.quick, f"study {name}, paper": study.paper}
    for page in every_page():
        address = f"address page={page.slug}, {page.name()}"
        holders |= {address: page.settings_class, f"{address}, view": page.view_class}
    in_full = ("Settings", "address page=cycle, cycle")
    found = {name: list(_keys(holder, shared=name not in in_full)) for name, holder in holders.items()}
    for model in engine.Settings.declaration("model.kind").objects:
        defaults = engine.Settings({"model.kind": model})
        found[f"defaults of {model}"] = [f"{key} = {value!r}" for key, value in defaults.items()]
    return found


def _keys(holder, shared):
    """What a key allows is listed once, with every experiment's settings, if it is the same here."""
    opening = holder()
    for key in holder.settable():
        yield f"{key} = {opening.value(key)!r}"
        allowed = _allowed(holder.declared()[key])
        if not (shared and key in engine.Settings.declared() and allowed == _allowed(engine.Settings.declared()[key])):
            yield from (f"{key} takes {each}" for each in allowed)


def _allowed(setting):
    if isinstance(setting, param.Selector):
        return list(setting.objects)
    return ["{:g} to {:g}".format(*setting.bounds)] if isinstance(setting, param.Number) else []
