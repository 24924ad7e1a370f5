"""Why localize in the model's space? The GETKF beside the LETKF, and the three forms of its gain."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import param

from assimilab.dashboard.pages.engine_run import EngineRunPage
from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.plots import gain_form as plots
from assimilab.dashboard.shell.jobs import EXPERIMENTS, BackgroundJob
from assimilab.dashboard.shell.limits import LIMITS
from assimilab.dashboard.shell.numbers import figure_text
from assimilab.dashboard.shell.page import COMPARE, PLAYER, Finding, Layout, Notice, Said, speed
from assimilab.dashboard.views.scenes import Scenes
from assimilab.engine import GainFormRun, InputError, Settings
from assimilab.engine.core.configuration import Configuration
from assimilab.engine.core.declaration import choice, number
from assimilab.engine.labs.gain_form.numerics import NUMBERED, SIZES
from assimilab.engine.labs.gain_form.run import GainFormSettings
from assimilab.engine.labs.gain_form.tuned import CANDIDATES, FOOTPRINTS, RIVALS, SPINUP
from assimilab.engine.labs.sizes import cycling_bytes
from assimilab.engine.methods.getkf import modes_in
from assimilab.engine.methods.localization import ENVELOPES

_AREAS = ("main", "side", "first", "second", "third", "fourth")
_SHOWN, _MOST_MODULATED = 400, 600
_TUNE = "Tune both"
_LARGE_ENSEMBLE_BYTES = 12 * 10**6


class View(param.Parameterized):
    speed = speed(50)
    show = choice(
        "race",
        "Show",
        "The GETKF beside the LETKF; or the time and the rounding error of the gain's three forms.",
        options={"race": "The race", "forms": "Three forms"},
    )
    site = number(20, "Site of the covariances", "Or click a matrix.", bounds=(0, LIMITS["model.size"] - 1))


class GainFormView(Configuration):
    sections: ClassVar = {"view": View}


class RaceView:
    layout = Layout(
        ("main " * 9 + "side " * 5, "first " * 3 + "second " * 3 + "third " * 3 + "fourth " * 5), (0.52, 0.48), "race"
    )

    def __init__(self) -> None:
        self._race, self._footprints, self._section = plots.race(), plots.ByFootprint(), plots.Section()
        self.matrices, self._limit = [plots.Matrix() for _ in range(3)], 0.0
        shown: list[Any] = [self._race, self._footprints, *self.matrices, self._section]
        self.figures = {area: plot.figure for area, plot in zip(_AREAS, shown, strict=True)}

    @staticmethod
    def snapshot(run: GainFormRun) -> Any:
        is_done = np.array([[(name, width) in run.tuned for width in FOOTPRINTS] for name in RIVALS])
        return run.errors(_SHOWN), run.means(), run.covariances(), run.tuned_errors(), is_done

    def draw(self, run: GainFormRun, snapshot: Any, view: Any, due: list[bool]) -> Said:
        (errors, means, covariances, tuned, is_done), chosen = snapshot, run.settings
        setup, cycles = run.experiments["getkf"].setup, np.arange(run.cycle - _SHOWN, run.cycle) + 1
        curves = {name: np.full(_SHOWN, np.nan) for name in errors}
        for name, scores in errors.items():
            recent = scores["cycle"] >= cycles[0]
            curves[name][scores["cycle"][recent] - cycles[0]] = scores["rmse"][recent]
        self._race.update(cycles, curves)
        plots.fit_errors(self._race.figure.y_range, *curves.values())
        columns, misfits = len(modes_in(setup.parameters)) * chosen.members, covariances.misfits()
        if due[0]:
            self._limit = kit.steady_limit(self._limit, kit.typical(covariances.true, share=0.99))
            titles = [
                f"{name}: off by {figure_text(each, '.0%')}"
                for name, each in zip(
                    (f"Raw, {chosen.members} members", f"Modulated to {columns}"), misfits, strict=True
                )
            ]
            titles.append(f"True, from {run.experiments['large'].settings.members} members")
            for plot, title, matrix in zip(self.matrices, titles, covariances, strict=True):
                plot.update(title, matrix, self._limit)
        if due[1]:
            self._footprints.update(tuned, is_done, chosen.observations.footprint, means)
            covered = setup.model.grid.distances(np.array(view.site)) <= chosen.observations.footprint / 2
            self._section.update(
                view.site, {name: each[view.site] for name, each in covariances._asdict().items()}, covered
            )
        numbers = {
            "Cycle": f"{run.cycle:,}",
            **{RIVALS[name]: figure_text(each, ".3f") for name, each in means.items()},
        }
        return numbers, self._notice(run, means)

    def _notice(self, run: GainFormRun, means: dict[str, float]) -> Notice:
        for name, words in RIVALS.items():
            if name in run.blown:
                return Notice(f"The {words} blew up.", run.blown[name], "warning")
            if (diagnosis := run.experiments[name].diagnosis()) and diagnosis.lost:
                return Notice(f"{words}: {diagnosis.symptom}", diagnosis.cause, "warning")
        gap = means["getkf"] / (means["letkf"] or 1) - 1
        detail = "Neither is tuned for this footprint; Tune both draws the fair comparison." * (not run.tuned)
        return Finding(
            f"The GETKF's error is {abs(gap):.0%} {'below' if gap < 0 else 'above'} the LETKF's.",
            f"That is over {len(run.errors(run.cycle - SPINUP)['getkf']['rmse']):,} cycles. {detail}",
        )


class FormsView:
    layout = Layout(("main side", "first second"), (0.5, 0.5), "forms")

    def __init__(self) -> None:
        sizes = ("Observations p", "Modulated members K")
        self._plots = [plots.FormsPlot((x, y)) for y in ("Microseconds", "Relative error") for x in sizes]
        self.figures = {area: plot.figure for area, plot in zip(_AREAS, self._plots, strict=False)}

    @staticmethod
    def snapshot(run: GainFormRun) -> Any:
        return run.forms()

    def draw(self, run: GainFormRun, forms: Any, view: Any, due: list[bool]) -> Said:
        chosen = run.settings.numerics
        for varied, (name, held) in enumerate((("K", chosen.columns), ("p", chosen.observations))):
            self._plots[varied].update(f"Time of one gain, with {name} = {held}", 1e6 * forms.seconds[varied], held)
            self._plots[2 + varied].update(f"Its rounding error, with {name} = {held}", forms.error[varied], held)
        worst = np.nan_to_num(forms.error, nan=np.inf).max(axis=(0, 1))
        words = [[f"{each:.0e}" if np.isfinite(each) else "failed" for each in row] for row in worst]
        numbers = {f"Worst error of {number}": row[0] for number, row in zip(NUMBERED.values(), words, strict=True)}
        few, many = (list(NUMBERED.values())[forms.seconds[0, at, :, 0].argmin()] for at in (0, -1))
        return numbers, Finding(
            f"With {SIZES[0]} observations, form {few} is the fastest, and with {SIZES[-1]} it is form {many}.",
            f"With the shift, the worst error of (9) is {words[1][1]}. A shift bounds the condition number, but only "
            "the safe spelling of q avoids the cancellation. Equations shows the three forms.",
        )


def _tuned_result(run: GainFormRun) -> dict[str, str]:
    if not (winners := run.tuned_winners()):
        return {}
    said = []
    for name, words in {**RIVALS, "": ""}.items():
        if widths := [str(width) for width, winner in winners.items() if winner == name]:
            where = f"{'a footprint' if len(widths) == 1 else 'footprints'} of {', '.join(widths)}"
            said.append(f"The {words} wins on every truth at {where}." if name else f"Neither always wins at {where}.")
    widest = max(winners)
    errors = run.tuned_errors()[:, FOOTPRINTS.index(widest)]
    at_widest = " and ".join(
        f"{words} {'blew up' if np.isnan(each) else figure_text(each, '.3f')}"
        for words, each in zip(RIVALS.values(), errors, strict=True)
    )
    truths = len(next(iter(run.tuned.values()))["rmse"])
    return {f"Both tuned, then scored on {truths} fresh truths": " ".join([*said, f"At {widest}: {at_widest}."])}


_VIEWS: dict[str, Any] = {"race": RaceView, "forms": FormsView}


class GainFormPage(EngineRunPage):
    slug, label, group = "gain-form", "Gain form", COMPARE
    summary = "Localizing the covariance against localizing the observations, when those are means over many sites."
    question = "Why localize in the model's space?"
    guide = (
        "A satellite's radiance averages many levels, so it lies at no one place. The LETKF must pretend that it "
        "does; the "
        "GETKF tapers the covariance between sites instead. Widen the footprint, and watch the two part."
    )
    settings_class = GainFormSettings
    view_class, run_class = GainFormView, GainFormRun
    controls: ClassVar = {
        "Show": ("view.show",),
        "The race": ("observations.footprint", "members", "localization.scale", "letkf.scale", "gain.kept"),
        "Three forms": tuple(f"numerics.{name}" for name in ("precision", "spelling", "largest", "shift")),
    }
    withheld: ClassVar = {"localization.taper": tuple(ENVELOPES)}
    run: GainFormRun

    def __init__(self) -> None:
        super().__init__()
        self._views = Scenes(_AREAS, {"race": self._race_view, "forms": FormsView})
        self.figures, self.buttons = self._views.holders, {_TUNE: lambda: self.do(self._tune)}

    def check(self, settings: Configuration) -> None:
        super().check(settings)
        if settings.value("model.size") * settings.value("members") > 10 * _MOST_MODULATED:
            raise InputError(f"model.size times members must be at most {10 * _MOST_MODULATED:,} on this page.")

    def reset(self) -> None:
        """What is tuned does not depend on the cycles, so it stays, and so does any tuning under way."""
        earlier = getattr(self, "run", None)
        super().reset()
        if earlier is not None and earlier.settings == self.settings:
            self.run.tuned = earlier.tuned
            if earlier.tuned:
                self._script.note("tune")
        else:
            self.begin(None)

    def change(self) -> None:
        tuned = self.run.tuned
        super().change()
        if self.run.tuned is not tuned:
            self.begin(None)

    def achievements(self) -> dict[str, int]:
        return {"tuned filters": len(self.run.tuned)}

    def memory_needed(self, settings: Any) -> int:
        """While it tunes, the narrowest scale that it tries runs beside the race."""
        narrow = settings.plain({"localization.scale": min(scale for scale, _ in CANDIDATES)})
        return super().memory_needed(settings) + 2 * cycling_bytes(narrow) + _LARGE_ENSEMBLE_BYTES

    def view_limits(self, settings: Any) -> dict[str, int]:
        return {"view.site": settings.model.size - 1}

    def unusable(self) -> set[str]:
        if self.options.view.show == "race":
            done = hasattr(self, "run") and len(self.run.tuned) == len(RIVALS) * len(FOOTPRINTS)
            return {*(key for key in self.settings if key.startswith("numerics.")), *[_TUNE] * done}
        return {*PLAYER, _TUNE, "view.site", "letkf.scale", *Settings.declared()}

    def snapshot(self) -> Any:
        return _VIEWS[self.options.view.show].snapshot(self.run), self.options.view

    def draw(self, snapshot: Any, playing: bool) -> Said:
        self.results = _tuned_result(self.run) if snapshot[1].show == "race" else {}
        return self._views.show(snapshot[1].show).draw(self.run, *snapshot, self.take_turns(2, playing))

    def layout(self) -> Layout:
        return _VIEWS[self.options.view.show].layout

    def _race_view(self) -> RaceView:
        view = RaceView()
        for matrix in view.matrices:
            kit.on_click(
                matrix.figure,
                lambda _, y: self.request(lambda now: {"view.site": min(max(0, round(y)), now.model.size - 1)}),
            )
        return view

    def _tune(self) -> None:
        found, count = self.run.tuned, len(RIVALS) * len(FOOTPRINTS)
        self._script.note("tune")
        self.begin(
            BackgroundJob(
                "Tuning both filters for each footprint…",
                partial(self.run.tune, EXPERIMENTS),
                lambda: (len(found), count),
            )
        )
