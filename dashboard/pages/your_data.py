"""The methods on a visitor's own files, which are theirs alone and live only in this page."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import param

from assimilab.dashboard.pages.views import Views
from assimilab.dashboard.pages.your_data_views import AREAS, VIEWS, Files, Result, Waiting
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import SteppedJob
from assimilab.dashboard.shell.page import LIMITS, Layout, Notice, Page, Said
from assimilab.dashboard.shell.script import literal
from assimilab.engine import BlowUpError, InputError, example_data
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice
from assimilab.engine.files.gridded_file import parse_gridded
from assimilab.engine.files.results import to_csv
from assimilab.engine.files.table_file import parse_table
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.settings import AUTO, KEYS_OF, FileSettings, usual_scale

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
        "the page shows an example, whose files you can save as a pattern. Yours are seen by no one else, and are "
        "gone when you leave."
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
        self._result: Result | Waiting | None = None
        self._refusal = ""
        self._views = Views(AREAS, {name: partial(self._view, view) for name, view in VIEWS.items()})
        self.figures, self.buttons = self._views.holders, {_FORGET: lambda: self.do(self._forget)}
        self.downloads = {
            _REPORT: ("assimilab-report.csv", lambda: to_csv(self._done().found.report).encode()),
            _EXAMPLE: ("assimilab-example.zip", lambda: example_data().zipped()),
        }

    @classmethod
    def presets(cls) -> dict[str, Configuration]:
        return {}

    def receive(self, role: str, name: str, content: bytes) -> None:
        """A file that is refused leaves the earlier one in place."""
        files = self._own_files()
        try:
            if role == "observations":
                files = files.having(observations=parse_table(content, name, MAX_ROWS), observations_name=name)
            elif role == "verifying":
                files = files.having(verifying=parse_gridded(content, name, MAX_VALUES), verifying_name=name)
            else:
                files = files.with_ensemble(self._read_ensemble(name, content), name)
                self._adopt({"localization.scale": usual_scale(files.ensemble)})
        except InputError as error:
            self._refusal = str(error)
            return
        self._files = files
        self.start()

    def start(self) -> None:
        self.begin(None)
        self._result, self._refusal = None, ""

    def change(self) -> None:
        """The trial of scales is the same whichever of them is chosen."""
        result = self._result
        is_trial = isinstance(result, Result) and result.show == "scales"
        if result and is_trial and self.settings.used_by("scales") == result.settings.used_by("scales"):
            self._result = result._replace(settings=self.settings)
        else:
            self.start()

    def close(self) -> None:
        super().close()
        self._files = self._result = None

    def snapshot(self) -> Any:
        show, result = self.options.view.show, self._result
        if result is None or result.show != show:
            self.start()
            self._result = result = self._work_out(show)
        view = VIEWS[result.show if isinstance(result, Result) else "waiting"]
        return view.name, view.snapshot(result, self.options.view), self._refusal

    def draw(self, snapshot: Any, playing: bool) -> Said:
        name, shown, refusal = snapshot
        numbers, notice = self._views.show(name).draw(shown)
        return numbers, Notice(refusal, tone="error") if refusal else notice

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
            self._result = Waiting("scales", self._own_files(), self.settings, str(error))

    def _read_ensemble(self, name: str, content: bytes) -> Ensemble:
        ensemble = Ensemble(parse_gridded(content, name, MAX_VALUES))
        if ensemble.members > LIMITS["members"]:
            raise InputError(
                f"{name} has more than {LIMITS['members']} members, the app's limit; use assimilab analyse."
            )
        return ensemble

    def _adopt(self, values: dict[str, Any]) -> None:
        """Settings that were meant for another file would mislead."""
        self.settings = self.settings_class(values)

    def _forget(self) -> None:
        self._files = None
        self._adopt({})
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
