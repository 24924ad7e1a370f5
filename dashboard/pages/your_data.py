"""The methods on a visitor's own files, which are theirs alone and live only in memory."""

import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from assimilab.dashboard.pages.your_data_files import Files, Result, Waiting, in_words, suits
from assimilab.dashboard.pages.your_data_fit import FitView
from assimilab.dashboard.pages.your_data_record import RecordView, names_in
from assimilab.dashboard.pages.your_data_script import script_of
from assimilab.dashboard.pages.your_data_settings import PageSettings, YourDataView
from assimilab.dashboard.pages.your_data_views import AnalysisView, ImpactView, ScalesView, TargetView, WaitingView
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell.jobs import Job, SteppedJob
from assimilab.dashboard.shell.keeping import KEPT_HOURS
from assimilab.dashboard.shell.limits import LIMITS
from assimilab.dashboard.shell.page import WINDOW_BYTES, YOUR_OWN, Layout, Page, Said
from assimilab.dashboard.views.checkup import FOLLOW_ADVICE, first_advice
from assimilab.dashboard.views.scenes import Scenes
from assimilab.engine import BlowUpError, InputError, example_data
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.files.gridded_file import Gridded, as_dataset, parse_gridded
from assimilab.engine.files.results import netcdf_bytes, to_csv, zipped
from assimilab.engine.files.table_file import TableFile
from assimilab.engine.offline.axes import Axis
from assimilab.engine.offline.ensemble import Ensemble
from assimilab.engine.offline.placed import Placed
from assimilab.engine.offline.reading import AUTO, ReadingSettings
from assimilab.engine.offline.settings import KEYS_OF, FileSettings, usual_scale
from assimilab.engine.offline.verifying import check_belongs
from assimilab.engine.operations.outside.record import CycleRecord

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES, MAX_ROWS = 10_000_000, 50_000
_MOST_CHOICES = 200
_FORGET, _REPORT, _EXAMPLE = "Forget my files", "Save report", "Example files"
_DIAGNOSTICS, _MEMBERS = "Save diagnostics", "Save members"
_CANCELLED = "Cancelled. Change a setting to work it out again."
_READING = ("ensemble.", "table.", "qc.")
_OF_A_RECORD = ("view.variable", "view.parameter")
AREAS = ("main", "side", "groups", "counts", "rows", "files", "checkup")
VIEWS: dict[str, Any] = {
    view.name: view for view in (AnalysisView, FitView, ScalesView, TargetView, ImpactView, RecordView, WaitingView)
}


class YourDataPage(Page):
    slug, label, group = "your-data", "Your data", YOUR_OWN
    summary = "Open your own ensemble and observations, and analyse, diagnose and target on them."
    question = "What do these methods make of your own ensemble?"
    guide = (
        "Open an ensemble (NetCDF or GRIB, in one file or one a member) and observations (CSV, obs_seq or IODA), and "
        "check what was understood. Until then, the page shows an example. Only this browser can reach your files, and "
        f"they are forgotten {KEPT_HOURS} hours after you leave."
    )
    settings_class, view_class = PageSettings, YourDataView
    controls: ClassVar = {
        "Show": ("view.show", "view.field", "view.by", *_OF_A_RECORD, "field.variable", "field.level", "field.time"),
        "Filter": ("filter.kind", "localization.scale", "localization.vertical", "qc.outlier", "grid.ring"),
        "Forecast": ("field.region", "targeting.time", "targeting.picks"),
    }
    uploads: ClassVar = {
        "ensemble": "Ensemble…",
        "observations": "Observations…",
        "verifying": "Verifying field…",
        "record": "Record of cycles…",
    }
    settings: PageSettings

    def __init__(self) -> None:
        super().__init__()
        self._files: Files | None = None
        self._found: dict[str, Result | Waiting] = {}
        """By view. Each stays while the files do, and the settings that it uses."""
        self._trial: Job | None = None
        self._early: dict[str, tuple[list[str], Any]] = {}
        """By role: files that were refused, and may fit the next ensemble, or other settings."""
        self._refused_with: dict[str, Any] = {}
        self._is_from_a_link = False
        self._views = Scenes(AREAS, {name: partial(self._view, view) for name, view in VIEWS.items()})
        self.figures, self.buttons = self._views.holders, {_FORGET: lambda: self.do(self._forget)}
        self.buttons[FOLLOW_ADVICE] = lambda: self.request(self._advice)
        self.downloads = {
            _REPORT: ("-report.csv", lambda: to_csv(self._done().found.report).encode()),
            _DIAGNOSTICS: ("-diagnostics.csv", lambda: to_csv(self._done().found.all_diagnostics()).encode()),
            _MEMBERS: ("-members.zip", self._zipped_members),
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

    def receive(self, role: str, files: list[tuple[str, bytes]]) -> None:
        """A file that is refused leaves the earlier one in place, and all that was worked out from it."""
        if role == "record":
            self._take_record(files)
            return
        if role == "observations":
            read: Any = [TableFile(name, content, MAX_ROWS // len(files)) for name, content in files]
        elif role == "ensemble":
            read = parse_gridded(files, MAX_VALUES)
        else:
            read = as_dataset(parse_gridded(files, MAX_VALUES), "verifying field")
        self._take(role, [each.name for each in read] if isinstance(read, list) else [files[0][0]], read)

    def start(self) -> None:
        self._is_from_a_link = self._files is None and bool(self.settings.changed())
        self._drop(list(self._found))

    def change(self) -> None:
        self._is_from_a_link = False
        if self._early and self._reading() != self._refused_with:
            for role, (names, read) in sorted(self._early.items())[:1]:
                try:
                    self._take(role, names, read)
                except InputError as error:
                    self.news = str(error)

    def stop(self) -> None:
        """After Cancel, the next picture must not take up the work that was cut short."""
        super().stop()
        if self._files is not None:
            show = self.options.view.show
            self._found.setdefault(show, Waiting(show, self._files, self.settings, _CANCELLED))

    def achievements(self) -> dict[str, int]:
        trial = self._found.get("scales")
        return {"runs of the trial of scales": trial.found.errors.size} if isinstance(trial, Result) else {}

    def memory_needed(self, settings: Any) -> int:
        """The file, its members, and each view's own copy."""
        beside = sum(each.dataset.nbytes for each in self._early.get("ensemble", ((), ()))[1])
        beside += self._files.record.dataset.nbytes if self._files and self._files.record else 0
        return 3 * WINDOW_BYTES + beside + (6 * self._files.ensemble.values.nbytes if self._files else 0)

    def file_stem(self) -> str:
        source = "".join(self._files.names.get("ensemble", [])[:1]).rpartition(".")[0] if self._files else ""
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
        for key in _OF_A_RECORD:
            is_shown = self._files and self.options.view.show == "record"
            names = names_in(self._own_files().record, key.removeprefix("view.")) if is_shown else []
            found[key] = {name: name for name in names[:_MOST_CHOICES]}
        return {key: {"Automatic": AUTO, **choices} for key, choices in found.items()}

    def unusable(self) -> set[str]:
        show = self.options.view.show
        method = KEYS_OF[VIEWS[show].method]
        used = (*method, "field.variable", "field.level", "field.time", *["localization.scale"] * (show == "scales"))
        idle = {key for key in self.settings if not key.startswith(used)} | {*["view.field"] * (show != "analysis")}
        idle |= {"field.level", "field.time"} if show == "fit" else {"view.by"}
        chosen = {**self.settings, **self.options}
        idle |= {key for key, choices in self.menus().items() if len(choices) < 3 and chosen[key] == AUTO}
        if self._files and len(self._files.ensemble.space.axes) > 1 and not self.settings.grid.ring:
            idle.add("grid.ring")
        has_report = isinstance(self._result, Result) and hasattr(self._result.found, "report")
        saving = ["Save data", "Python", _DIAGNOSTICS, _MEMBERS] * isinstance(self._result, Waiting)
        return idle | {*[_REPORT] * (not has_report), *saving}

    def hidden(self) -> set[str]:
        files, show = self._files, self.options.view.show
        has_members = files is not None and files.ensemble.membership.are_in_files and show == "analysis"
        return {
            _EXAMPLE if self.holds_files else _FORGET,
            *[_DIAGNOSTICS] * (show != "fit"),
            *[_MEMBERS] * (not has_members),
            *[FOLLOW_ADVICE] * (not self._advice),
            *({*self.settings.declarations, "view.field", "view.by", _REPORT} if show == "record" else _OF_A_RECORD),
        }

    @property
    def _advice(self) -> dict[str, Any]:
        result = self._result
        return first_advice(result.found.checkup()) if isinstance(result, Result) and result.show == "fit" else {}

    def dataset(self) -> "xr.Dataset":
        result = self._done()
        return VIEWS[result.show].dataset(result.found)

    def python(self) -> str:
        return script_of(self._done(), VIEWS[self._done().show])

    def _own_files(self) -> Files:
        if self._files is None:
            ensemble, observations, verifying = example_data()
            self._files = Files(
                Ensemble(ensemble),
                [TableFile("the example's table", observations.to_csv(index=False).encode())],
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
            files = self._files = files.having("ensemble", Ensemble.of(files.ensemble, self.settings))
            alike = [
                each
                for each in self._found.values()
                if isinstance(each, Result) and VIEWS[each.show].method == VIEWS[show].method
            ]
            same = [each.found for each in alike if _used(show, each.settings) == _used(show, self.settings)]
            found = same[0] if same else VIEWS[show].work(files, self.settings)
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

    def _reading(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.changed().items() if key.startswith(_READING)}

    def _take(self, role: str, names: list[str], read: Any) -> None:
        try:
            if role == "ensemble":
                self._take_ensemble(self._read_ensemble(read), names)
            else:
                self._take_beside(role, names, read)
        except (InputError, BlowUpError) as error:
            self._early[role], self._refused_with = (names, read), self._reading()
            again = "change how it is read, under More settings" + ", or open another ensemble" * (role != "ensemble")
            raise InputError(
                f"{in_words(names)} is not taken. {error} It will be tried again if you {again}."
            ) from None

    def _take_record(self, files: list[tuple[str, bytes]]) -> None:
        try:
            record = CycleRecord(as_dataset(parse_gridded(files, MAX_VALUES), "record"))
        except InputError as error:
            raise InputError(f"{files[0][0]} is not taken. {error}") from None
        self._files = self._own_files().having("record", record, [files[0][0]])
        self.options = self.view_class({"view.show": "record"})
        self._drop(["record"])

    def _take_beside(self, role: str, names: list[str], read: Any) -> None:
        show, stale = self.options.view.show, [show for show in self._found if role in VIEWS[show].call[1]]
        files = self._fitted(self._own_files(), role, names, read)
        is_at_stake = show in stale and show != "scales" and isinstance(self._result, Result)
        found = VIEWS[show].work(files, self.settings) if is_at_stake else None
        self._files = files
        self._early.pop(role, None)
        self._drop(stale)
        if found is not None:
            self._found[show] = Result(show, files, self.settings, found)

    def _read_ensemble(self, files: list[Gridded]) -> Ensemble:
        """As the visitor has told it to; but she may have meant the last one."""
        told = {key: value for key, value in self._reading().items() if key.startswith("ensemble.")}
        try:
            ensemble = Ensemble(files, ReadingSettings(told))
        except InputError:
            if not told or self._early.get("ensemble", ((), None))[1] is files:
                raise
            ensemble = Ensemble(files)
        if ensemble.members > LIMITS["members"]:
            raise InputError(f"It has more than {LIMITS['members']} members, the app's limit; use assimilab analyse.")
        return ensemble

    def _zipped_members(self) -> bytes:
        return zipped({name: netcdf_bytes(each) for name, each in self._done().found.as_stored(by_member=True).items()})

    def _drop(self, shows: list[str]) -> None:
        self._found = {show: result for show, result in self._found.items() if show not in shows}
        if "scales" in shows:
            self._trial = None
            if self.options.view.show == "scales":
                self.begin(None)

    def _fitted(self, files: Files, role: str, names: list[str], read: Any) -> Files:
        """With these tables or this verifying file; InputError if they do not belong to their ensemble."""
        if role == "observations":
            Placed(read, files.ensemble, self.settings)
        else:
            check_belongs(read, files.ensemble)
        return files.having(role, read, names)

    def _take_ensemble(self, ensemble: Ensemble, names: list[str]) -> None:
        earlier, said, told = self._own_files(), [], ensemble.settings.changed()
        is_like = (
            earlier.names.get("ensemble") and ensemble.space.kind == earlier.ensemble.space.kind
        ) or self._is_from_a_link
        wanted = self.settings.changed() | {"localization.scale": self.settings.localization.scale}
        kept = told | {key: value for key, value in wanted.items() if key.startswith(_READING[1:])}
        kept |= {
            key: value
            for key, value in wanted.items()
            if is_like and not key.startswith(_READING) and suits(self.settings, ensemble, key)
        }
        if self.holds_files and (lost := [self.settings.declarations[key].label for key in wanted if key not in kept]):
            said.append(f"{in_words(names)} differs from the last ensemble, so these start afresh: {', '.join(lost)}.")
        self.settings = self.settings_class.where_they_apply({"localization.scale": usual_scale(ensemble)} | kept)
        files = earlier.with_ensemble(ensemble, names)
        self._early.pop("ensemble", None)
        if files.verifying is not None:
            self._early.setdefault("verifying", (files.names["verifying"], files.verifying))
            files = files.having("verifying", None, [])
        for role, (own_names, read) in list(self._early.items()):
            try:
                files = self._fitted(files, role, own_names, read)
                del self._early[role]
            except InputError as error:
                said.append(f"{in_words(own_names)} does not fit it, and is not used. {error}")
        self._files, self._is_from_a_link, self.news = files, False, " ".join(said)
        self._refused_with = self._reading()
        self._drop(list(self._found))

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
            axes = self._own_files().ensemble.space.axes[::-1]  # Any of its grids knows these names.
            ranges = (sorted(pair) for pair in zip(start, end, strict=True))
            parts = [f"{axis.name}={low:.5g}:{high:.5g}" for axis, (low, high) in zip(axes, ranges, strict=False)]
            self.request({"field.region": ",".join(parts)})

        return follow


def _used(show: str, settings: FileSettings) -> dict[str, Any]:
    """The trial of scales is the same whichever of them is chosen. An analysis checks the field that it is to show."""
    used, is_analysis = settings.used_by(VIEWS[show].method), VIEWS[show].method == "analyse"
    return used | {key: value for key, value in settings.items() if is_analysis and key.startswith("field.")}
