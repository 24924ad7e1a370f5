"""`assimilab study land`: the chapter's filter beside an open loop, and how it answers to its settings."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from assimilab.engine.batch.trial import seconds_a_cycle
from assimilab.engine.batch.workbench import Piece, Workbench
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import as_text, number
from assimilab.engine.core.errors import InputError
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.land import REMEMBERED, SPINUP, LandRun, LandSettings
from assimilab.engine.models.land import MILD_INFLATION
from assimilab.engine.models.soil import THICKNESS
from assimilab.engine.studies.findings import Estimate, Evidence, Finding, StudyResult, all_of, verdict

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "The chapter on land data assimilation, section 2.4.2"
VARIED: dict[str, tuple[Any, ...]] = {
    "localization.patch": (1, 3, 6, 9),
    "localization.layers": (0, 1, 2, 3),
    "localization.scale": (10.0, 30.0, 60.0, 120.0),
    "inflation.factor": (1.0, MILD_INFLATION, 1.05, 1.1, 1.2),
    "members": (6, 12, 24),
    "localization.taper": ("gaussian", "none"),
    "land.sensor": ("moisture", "brightness"),
}
UNINFLATED = ("localization.scale", "members", "localization.taper")
"""These are varied without inflation too, because they change how much of it a layer can bear."""
USUAL, OPEN_LOOP = "as set", "open loop"
NEGLIGIBLE = 5
"""A gain in the root zone below this percentage is taken as none."""
_SCORES = ("rmse", "spread", "water", "clips")


class Protocol(param.Parameterized):
    days = number(335, "Days", f"Those scored, after a spin-up of {SPINUP}.", bounds=(1, REMEMBERED))
    seeds = number(20, "Truths", "Each has its own rain and lakes: `seed`, `seed` + 1, and so on.", bounds=(2, 1000))
    root_seeds = number(
        2,
        "Truths for the root zone",
        "Deep layers scatter widely, so the open loop, the set-up itself and mild inflation run on at least so many.",
        bounds=(2, 1000),
    )


class PaperSettings(LandSettings):
    sections: ClassVar = {**Settings.sections, "study": Protocol}
    reserved: ClassVar = ("filter.kind", "inflation.kind")

    study: Protocol

    def check(self) -> None:
        super().check()
        if self.localization.taper == "none":
            raise InputError("localization.taper must not be none here: the study varies its scale.")


class QuickSettings(PaperSettings):
    defaults: ClassVar = PaperSettings.defaults | {"study.days": 120, "study.seeds": 4}


def scored_land(values: Mapping[str, Any], days: int) -> dict[str, Any]:
    return LandRun(values, open_loop=False).advance(SPINUP + days - 1).means()


def name_of(key: str, value: Any, inflated: bool = True) -> str:
    return f"{key} = {as_text(value)}" + ", no inflation" * (not inflated)


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    chosen = settings.study
    setups: dict[str, dict[str, Any]] = {OPEN_LOOP: {"filter.kind": "none"}, USUAL: {}}
    setups |= {name_of(key, value): {key: value} for key, values in VARIED.items() for value in values}
    for key in UNINFLATED:
        setups |= {name_of(key, value, False): {key: value, "inflation.factor": 1.0} for value in VARIED[key]}
    timed = cache(lambda members: (SPINUP + chosen.days) * seconds_a_cycle(settings.plain({"members": members})))
    pieces, in_depth = {}, (OPEN_LOOP, USUAL, name_of("inflation.factor", MILD_INFLATION))
    root_truths = range(max(chosen.seeds, chosen.root_seeds))
    for name, changes in setups.items():
        for truth in root_truths if name in in_depth else range(chosen.seeds):
            own = settings.plain(changes | {"seed": (settings.seed + truth) % 2**32})
            pieces[name, truth] = Piece(scored_land, (dict(own), chosen.days), partial(timed, own.members))
    done = bench.complete(pieces)
    words = ("of the analysis", "of the analysis", "added by the analyses, in mm a day", "a day")
    variables: dict[str, Any] = {
        score: (
            ("setup", "truth", "layer")[: 2 + (score != "clips")],
            [[done[name, truth][score] for truth in range(chosen.seeds)] for name in setups],
            each,
        )
        for score, each in zip(_SCORES, words, strict=True)
    }
    variables["root_rmse"] = (
        ("root_setup", "root_truth", "layer"),
        [[done[name, truth]["rmse"] for truth in root_truths] for name in in_depth],
        "of the analysis, on all the truths that judge the root zone",
    )
    variables["widening"] = ((), _widening(settings), "what inflation alone multiplies the spread by")
    axes = {"setup": list(setups), "root_setup": list(in_depth), "thickness": ("layer", list(THICKNESS))}
    data = labelled("land study", settings, variables, **axes)
    means, free = data.rmse.mean("truth"), data.rmse.sel(setup=OPEN_LOOP)
    values = {
        "rmse": {"open_loop": free.mean("truth").values.tolist(), "letkf": means.sel(setup=USUAL).values.tolist()},
        "sensitivity": {
            key: {as_text(each): means.sel(setup=name_of(key, each)).values.tolist() for each in tried}
            for key, tried in VARIED.items()
        },
        "clips_a_day": float(data.clips.sel(setup=USUAL).mean()),
    }
    rows = {name: data.rmse.sel(setup=name) for name in setups}
    table = {
        name: {f"Layer {layer + 1}": f"{Estimate.of(1e3 * each[:, layer]):.1f}" for layer in range(len(THICKNESS))}
        for name, each in rows.items()
    }
    note = f"RMSE in thousandths of the volume, over {chosen.days} days, with 95% intervals from {chosen.seeds} truths."
    more = {f"The change from the open loop's error, on {len(root_truths)} truths": _root_table(data)}
    return StudyResult(SOURCE, values, list(findings(data)), data, table, note, more)


def _root_changes(data: "xr.Dataset") -> "xr.DataArray":
    """In percent of the open loop's error: (set-up, truth, layer)."""
    return 100 * (
        data.root_rmse.drop_sel(root_setup=OPEN_LOOP) / data.root_rmse.sel(root_setup=OPEN_LOOP, drop=True) - 1
    )


def _root_table(data: "xr.Dataset") -> dict[str, dict[str, str]]:
    return {
        str(each.root_setup.values): {
            f"Layer {layer + 1}": f"{Estimate.of(changes):+.0f}%, worse on {np.count_nonzero(changes > 0)}"
            for layer, changes in enumerate(each.values.T)
        }
        for each in _root_changes(data)
    }


def _widening(settings: PaperSettings) -> float:
    """Of the top layer in one analysis with a factor of 1.2, whose observations are too poor to count."""
    poor = {
        "observations.variance": 1e8,
        "observations.variance_by_site": "none",
        "land.sensor": "moisture",
        "land.profiles": 0,
    }
    chosen = poor | {"inflation.factor": 1.2, "inflation.observed_only": False, "initial_spread": 0.1}
    cycle = Experiment(settings.plain(chosen)).collect(1)
    after, before = (
        each[0, :, : settings.land.side**2].std(axis=0).sum() for each in (cycle.analysis, cycle.background)
    )
    return float(after / before)


def findings(data: "xr.Dataset") -> Iterator[Finding]:
    """Changes are paired by truth, as percentages of the second's error."""

    def error(key: str = "", value: Any = None, inflated: bool = True) -> "xr.DataArray":
        return data.rmse.sel(setup=name_of(key, value, inflated) if key else USUAL, drop=True)

    def change(own: "xr.DataArray", other: "xr.DataArray", layers: Any = slice(None)) -> Estimate:
        return Estimate.of(100 * (own[:, layers].mean("layer") / other[:, layers].mean("layer") - 1))

    def by_layer(own: "xr.DataArray", other: "xr.DataArray") -> str:
        return ", ".join(f"{change(own, other, [layer]):+.0f}" for layer in range(len(THICKNESS)))

    free, inflated, bare = (
        data.rmse.sel(setup=OPEN_LOOP, drop=True),
        *(error("inflation.factor", each) for each in (1.2, 1.0)),
    )
    truths, surface = Evidence(data.sizes["truth"], "truths"), change(error(), free, [0])
    yield surface.below().finding(
        "The analysis follows the observations: the surface is corrected.",
        f"The top layer's error changes by {surface:+.0f}% from the open loop's.",
        truths,
    )
    as_set, mild = _root_changes(data).values.swapaxes(1, 2)
    count, (second, third) = data.sizes["root_truth"], map(Estimate.of, as_set[1:3])
    yield all_of((-second).positive(NEGLIGIBLE), (-third).positive(NEGLIGIBLE)).finding(
        "A patch that reaches down corrects the root zone too (our question; the chapter has no experiment).",
        f"As set, the second layer's error changes by {second:+.0f}% and the third's by {third:+.0f}%; the third is "
        f"worse than the open loop on {np.count_nonzero(as_set[2] > 0)} of {count} truths. With an inflation of "
        f"{MILD_INFLATION}, which we do not judge, they change by {Estimate.of(mild[1]):+.0f}% and "
        f"{Estimate.of(mild[2]):+.0f}%.",
        Evidence(count, "truths"),
    )
    ratio = Estimate.of(data.spread.sel(setup=name_of("inflation.factor", 1.0)).mean("layer") / bare.mean("layer"))
    needed = change(inflated, bare).below()
    yield needed.finding(
        "An inflation of 1.2 is needed, because the ensemble underestimates its error.",
        f"Without it, the spread is {ratio} of the error. With it, the errors change by {by_layer(inflated, bare)}%. "
        "Our ensemble knows its rain's error and its model is perfect, as a real one's is not.",
        truths,
    )
    widening = 100 * (float(data.widening) - 1)
    yield Finding(
        "That factor widens the spread by 20%.",
        f"It widens the spread by {widening:.1f}%; it is the variance that grows by 20%.",
        verdict(abs(widening - 20) < 1),
    )

    def both(key: str, value: Any, other: Any) -> list[Estimate]:
        """As set, and without inflation."""
        return [change(error(key, value, inflated), error(key, other, inflated)) for inflated in (True, False)]

    own, uninflated = zip(*(both("localization.scale", each, 30.0) for each in (10.0, 60.0, 120.0)), strict=True)
    yield all_of(*(each.above() for each in own)).finding(
        "A localization scale of 30 km is the best.",
        "At 10, 60 and 120 km, the error changes by {:+.0f}, {:+.0f} and {:+.0f}%; without inflation, by {:+.0f}, "
        "{:+.0f} and {:+.0f}%. We judge the first.".format(*own, *uninflated),
        truths,
    )
    smooth, larger = both("localization.taper", "gaussian", "none"), both("members", 24, 6)
    smoother, enlarged = smooth[1].below(), larger[1].below()
    yield smoother.finding(
        "Smooth weights improve on the patch alone.",
        f"Without inflation, which we judge, they change the error by {smooth[1]:+.0f}%; as set, by {smooth[0]:+.0f}%.",
        truths,
    )
    yield (
        enlarged.finding(
            "Sampling error limits a small ensemble.",
            f"Without inflation, which we judge, going from 6 members to 24 changes the error by {larger[1]:+.0f}%; "
            f"as set, by {larger[0]:+.0f}%.",
            truths,
        )
    )
    bright = change(error("land.sensor", "brightness"), free, [0])
    yield bright.below().finding(
        "A nonlinear observation operator can be applied to the members.",
        f"With brightness temperatures, the top layer's error changes by {bright:+.0f}% from the open loop's.",
        truths,
    )
