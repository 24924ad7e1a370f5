"""The methods on a visitor's own files, which are theirs alone and live only in memory."""

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import param

from assimilab.dashboard.pages.views import Views
from assimilab.dashboard.pages.your_data_views import AREAS, VIEWS, Files, Result, Waiting
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import Job, SteppedJob
from assimilab.dashboard.shell.keeping import KEPT_HOURS
from assimilab.dashboard.shell.page import LIMITS, WINDOW_BYTES, Layout, Page, Said
from assimilab.dashboard.shell.script import literal
from assimilab.engine import BlowUpError, InputError, example_data
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.files.gridded_file import parse_gridded
from assimilab.engine.files.results import to_csv
from assimilab.engine.files.table_file import parse_table
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.choices import chosen_field, most_observed, region_weights
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.observations import Placed
from assimilab.engine.offline.settings import AUTO, KEYS_OF, FileSettings, usual_scale
from assimilab.engine.offline.verifying import check_belongs

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES, MAX_ROWS = 10_000_000, 50_000
_MOST_CHOICES = 200
_FORGET, _REPORT, _EXAMPLE = "Forget my files", "Save report", "Example files"


class PageSettings(FileSettings):
    defaults: ClassVar = {"localization.scale": 300.0}


class View(param.Parameterized):
    show = choice(
        "analysis",
        "Show",
        "The analysis, the trial of scales, the targeting map, or the observations' impacts.",
        options={"analysis": "Analysis", "scales": "Scales", "target": "Target", "impact": "Impact"},
    )
    field = choice(
        "increment",
        "Map",
        "The change of the mean, the mean before or after, or the spread after.",
        options={"increment": "Change", "background": "Before", "analysis": "After", "spread": "Spread"},
    )


class YourDataView(Configuration):
    sections: ClassVar = {"view": View}


class YourDataPage(Page):
    slug, label = "your-data", "Your data"
    question = "What do these methods make of your own ensemble?"
    guide = (
        "Open a NetCDF or GRIB ensemble and a CSV table of observations, and check what was understood. Until then, "
        "the page shows an example, whose files you can save as a pattern. Only this browser can reach yours, and they "
        f"are forgotten {KEPT_HOURS} hours after you leave."
    )
    settings_class, view_class = PageSettings, YourDataView
    controls: ClassVar = {
        "Show": ("view.show", "view.field", "field.variable", "field.level", "field.time"),
        "Filter": ("filter.kind", "localization.scale", "localization.vertical", "grid.ring"),
        "Forecast": ("field.region", "targeting.time", "targeting.picks"),
    }
    uploads: ClassVar = {"ensemble": "Ensemble…", "observations": "Observations…", "verifying": "Verifying field…"}
    settings: PageSettings

    def __init__(self) -> None:
        super().__init__()
        self._files: Files | None = None
        self._found: dict[str, Result | Waiting] = {}
        """By view. Each stays while the files do, and the settings that it uses."""
        self._trial: Job | None = None
        self._early: dict[str, tuple[str, Any]] = {}
        """By role: a file that did not fit the ensemble, and may fit the next."""
        self._is_from_a_link = False
        self._views = Views(AREAS, {name: partial(self._view, view) for name, view in VIEWS.items()})
        self.figures, self.buttons = self._views.holders, {_FORGET: lambda: self.do(self._forget)}
        self.downloads = {
            _REPORT: ("-report.csv", lambda: to_csv(self._done().found.report).encode()),
            _EXAMPLE: (".zip", lambda: example_data().zipped()),
        }

    @classmethod
    def presets(cls) -> dict[str, Configuration]:
        return {}

    @property
    def holds_files(self) -> bool:  # type: ignore[override]
        return self._files is not None and not self._files.are_the_example

    @property
    def _result(self) -> Result | Waiting | None:
        return self._found.get(self.options.view.show)

    def receive(self, role: str, name: str, content: bytes) -> None:
        """A file that is refused leaves the earlier one in place, and all that was worked out from it."""
        if role == "ensemble":
            self._take_ensemble(self._read_ensemble(name, content), name)
            return
        is_table = role == "observations"
        read = parse_table(content, name, MAX_ROWS) if is_table else parse_gridded(content, name, MAX_VALUES)
        show, stale = self.options.view.show, [show for show in self._found if role in VIEWS[show].call[1]]
        try:
            files = self._fitted(self._own_files(), role, name, read)
            is_at_stake = show in stale and show != "scales" and isinstance(self._result, Result)
            found = VIEWS[show].work(files, self.settings) if is_at_stake else None
        except (InputError, BlowUpError) as error:
            self._early[role] = name, read
            raise InputError(
                f"{name} is not taken. {error} If it is for another ensemble, open that, and it will be tried again."
            ) from None
        self._files = files
        self._early.pop(role, None)
        self._drop(stale)
        if found is not None:
            self._found[show] = Result(show, files, self.settings, found)

    def start(self) -> None:
        self._is_from_a_link = self._files is None and bool(self.settings.changed())
        self._drop(list(self._found))

    def change(self) -> None:
        self._is_from_a_link = False

    def achievements(self) -> dict[str, int]:
        trial = self._found.get("scales")
        return {"runs of the trial of scales": trial.found.errors.size} if isinstance(trial, Result) else {}

    def memory_needed(self, settings: Any) -> int:
        """The file, its members, and each view's own copy."""
        return 3 * WINDOW_BYTES + (6 * self._files.ensemble.values.nbytes if self._files else 0)

    def file_stem(self) -> str:
        source = self._files.ensemble_name.rpartition(".")[0] if self._files else ""
        return (
            f"assimilab-{re.sub(r'[^0-9A-Za-z]+', '-', source)[:40].strip('-') or 'example'}-{self.options.view.show}"
        )

    def snapshot(self) -> Any:
        show, result = self.options.view.show, self._result
        if result is None or _used(show, result.settings) != _used(show, self.settings):
            result = self._work_out(show)
        self._found[show] = result = result._replace(settings=self.settings)
        if show != "scales" and (self.job or self.stopped_job):
            self._trial = self.job or self.stopped_job
            self.begin(None)
        elif show == "scales" and self._trial is not None:
            self.begin(self._trial)
            self._trial = None
        view = VIEWS[result.show if isinstance(result, Result) else "waiting"]
        return view.name, view.snapshot(result, self.options.view)

    def draw(self, snapshot: Any, playing: bool) -> Said:
        name, shown = snapshot
        return self._views.show(name).draw(shown)

    def layout(self) -> Layout:
        return VIEWS["waiting" if isinstance(self._result, Waiting) else self.options.view.show].layout

    def menus(self) -> dict[str, dict[str, str]]:
        def listed(axis: Axis | None) -> dict[str, str]:
            return {words: words for words in axis.labels()[:_MOST_CHOICES]} if axis else {}

        found: dict[str, dict[str, str]] = {}
        for section in ("field", "targeting") if self._files else ():
            assert self._files is not None
            ensemble, name = self._files.ensemble, self.settings[f"{section}.variable"]
            variables = [ensemble.variables[name]] if name in ensemble.variables else ensemble.variables.values()
            found[f"{section}.variable"] = {name: name for name in list(ensemble.variables)[:_MOST_CHOICES]}
            found[f"{section}.level"] = {key: words for each in variables for key, words in listed(each.levels).items()}
            found[f"{section}.time"] = listed(ensemble.clock)
        return {key: {"Automatic": AUTO, **choices} for key, choices in found.items()}

    def unusable(self) -> set[str]:
        show = self.options.view.show
        method = KEYS_OF["analyse" if show == "analysis" else show]
        used = (*method, "field.variable", "field.level", "field.time", *["localization.scale"] * (show == "scales"))
        idle = {key for key in self.settings if not key.startswith(used)} | {*["view.field"] * (show != "analysis")}
        idle |= {key for key, choices in self.menus().items() if len(choices) < 3 and self.settings[key] == AUTO}
        if self._files and len(self._files.ensemble.space.axes) > 1 and not self.settings.grid.ring:
            idle.add("grid.ring")
        has_report = isinstance(self._result, Result) and hasattr(self._result.found, "report")
        return idle | {*[_REPORT] * (not has_report), *["Save data", "Python"] * isinstance(self._result, Waiting)}

    def hidden(self) -> set[str]:
        return {_FORGET} if self._files is None or self._files.are_the_example else {_EXAMPLE}

    def dataset(self) -> "xr.Dataset":
        result = self._done()
        return VIEWS[result.show].dataset(result.found)

    def python(self) -> str:
        result = self._done()
        function, roles, ending = VIEWS[result.show].call
        method = "analyse" if result.show == "analysis" else result.show
        changed = FileSettings(self.settings.used_by(method)).changed()
        changed |= {key: value for key, value in self.settings.used_by(method).items() if key == "localization.scale"}
        names = result.files.names()
        sources = ", ".join(
            literal(names[role])
            if names[role]
            else f"example_data().{role}"
            if getattr(result.files, role) is not None
            else "None"
            for role in roles
        )
        imported = ", ".join(sorted([function, *["example_data"] * ("example_data" in sources)]))
        call = f"{function}({sources}, {literal(changed)}){ending}"
        return f"from assimilab.engine import {imported}\n\nfound = {call}\nprint(found)"

    def _own_files(self) -> Files:
        if self._files is None:
            ensemble, observations, verifying = example_data()
            self._files = Files(
                Ensemble(ensemble),
                parse_table(observations.to_csv(index=False).encode(), "the example's table"),
                verifying,
            )
        return self._files

    def _done(self) -> Result:
        if not isinstance(self._result, Result):
            raise InputError("There is no result yet.")
        return self._result

    def _work_out(self, show: str) -> Result | Waiting:
        files = self._own_files()
        self._drop([show])
        try:
            files = self._files = files.having(ensemble=Ensemble.of(files.ensemble, self.settings.grid.ring))
            found = VIEWS[show].work(files, self.settings)
        except (InputError, BlowUpError) as error:
            return Waiting(show, files, self.settings, str(error))
        if show == "scales":
            steps = found.steps()
            self.begin(SteppedJob("Each member plays the truth…", found.errors.size, partial(self._try_scales, steps)))
        return Result(show, files, self.settings, found)

    def _try_scales(self, steps: Any, count: int) -> None:
        try:
            for _ in zip(range(count), steps, strict=False):
                pass
        except (InputError, BlowUpError) as error:
            self.begin(None)
            self._found["scales"] = Waiting("scales", self._own_files(), self.settings, str(error))

    def _read_ensemble(self, name: str, content: bytes) -> Ensemble:
        ensemble = Ensemble(parse_gridded(content, name, MAX_VALUES))
        if ensemble.members > LIMITS["members"]:
            raise InputError(
                f"{name} has more than {LIMITS['members']} members, the app's limit; use assimilab analyse."
            )
        return ensemble

    def _drop(self, shows: list[str]) -> None:
        self._found = {show: result for show, result in self._found.items() if show not in shows}
        if "scales" in shows:
            self._trial = None
            if self.options.view.show == "scales":
                self.begin(None)

    def _fitted(self, files: Files, role: str, name: str, read: Any) -> Files:
        """With this table or verifying file; InputError if it does not belong to their ensemble."""
        if role == "observations":
            Placed(read, files.ensemble, self.settings.analysis.window)
        else:
            check_belongs(read, files.ensemble)
        return files.having(**{role: read, f"{role}_name": name})

    def _take_ensemble(self, ensemble: Ensemble, name: str) -> None:
        earlier, said = self._own_files(), []
        is_like = (earlier.ensemble_name and ensemble.space.kind == earlier.ensemble.space.kind) or self._is_from_a_link
        wanted = self.settings.changed() | {"localization.scale": self.settings.localization.scale}
        kept = {key: value for key, value in wanted.items() if is_like and self._suits(ensemble, key)}
        if self.holds_files and (lost := [self.settings.declarations[key].label for key in wanted if key not in kept]):
            said.append(f"{name} differs from the last ensemble, so these start afresh: {', '.join(lost)}.")
        self.settings = self.settings_class.where_they_apply({"localization.scale": usual_scale(ensemble)} | kept)
        files = earlier.with_ensemble(ensemble, name)
        if files.verifying is not None:
            self._early.setdefault("verifying", (files.verifying_name, files.verifying))
            files = files.having(verifying=None, verifying_name="")
        for role, (its_name, read) in list(self._early.items()):
            try:
                files = self._fitted(files, role, its_name, read)
                del self._early[role]
            except InputError:
                said.append(f"{its_name} does not fit it, and is not used.")
        self._files, self._is_from_a_link, self.news = files, False, " ".join(said)
        self._drop(list(self._found))

    def _suits(self, ensemble: Ensemble, key: str) -> bool:
        """Whether a setting that was made for other files has a meaning for this ensemble."""
        try:
            alone = self.settings_class.where_they_apply({key: self.settings[key]})
            like = most_observed(Ensemble.of(ensemble, alone.grid.ring), None)
            fields = [chosen_field(ensemble, alone, section, like) for section in ("field", "targeting")]
            region_weights(ensemble, fields[0], alone.field.region)
        except InputError:
            return False
        return True

    def _forget(self) -> None:
        self._files, self._early, self.settings = None, {}, self.settings_class()
        self.start()

    def _view(self, make: Callable[[], Any]) -> Any:
        view = make()
        if view.name in ("target", "impact"):
            kit.on_drag(view.figures["main"], self._drag_region, "crosshair")
        if view.name == "scales":
            kit.on_click(view.figures["main"], lambda x, _: self.request({"localization.scale": float(f"{x:.2g}")}))
        return view

    def _drag_region(self, *start: float) -> Callable[[float, float], None]:
        def follow(*end: float) -> None:
            axes = self._own_files().ensemble.space.axes[::-1]
            ranges = (sorted(pair) for pair in zip(start, end, strict=True))
            parts = [f"{axis.name}={low:.5g}:{high:.5g}" for axis, (low, high) in zip(axes, ranges, strict=False)]
            self.request({"field.region": ",".join(parts)})

        return follow


def _used(show: str, settings: FileSettings) -> dict[str, Any]:
    """The trial of scales is the same whichever of them is chosen. An analysis checks the field that it is to show."""
    used = settings.used_by("analyse" if show == "analysis" else show)
    return used | {key: value for key, value in settings.items() if show == "analysis" and key.startswith("field.")}
