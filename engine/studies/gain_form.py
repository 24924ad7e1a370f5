"""`assimilab study gain-form`: whether the forms agree, their cost, what the shift cures, and where the GETKF pays."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import param

from assimilab.engine.batch.trial import seconds_a_cycle
from assimilab.engine.batch.workbench import Piece, Workbench
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import number
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.gain_form.numerics import NUMBERED, PRECISIONS, SIZES, condition_numbers, measure
from assimilab.engine.labs.gain_form.run import RaceSettings
from assimilab.engine.labs.gain_form.tuned import CANDIDATES, FOOTPRINTS, RIVALS, SPINUP, tuned, typical
from assimilab.engine.studies.findings import Finding, StudyResult, by_count, verdict

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "Bishop, Whitaker and Lei (2020)"
LARGEST = (1e-2, 1.0, 1e2, 1e4, 1e6)
_USUAL, _SHIFT, _PROBLEMS = 1e2, 1.0, 10
_ROUNDING = 1e-10


class Protocol(param.Parameterized):
    cycles = number(5000, "Cycles", "Those scored in each run.", bounds=(10, 1_000_000))
    trials = number(3, "Truths to tune on", "Each candidate runs on so many.", bounds=(1, 100))
    seeds = number(20, "Truths to score on", "The best candidate runs on so many others.", bounds=(1, 1000))


class PaperSettings(RaceSettings):
    sections: ClassVar = {**Settings.sections, "study": Protocol}
    reserved: ClassVar = (
        *RaceSettings.reserved,
        "observations.footprint",
        "localization.scale",
        "inflation.kind",
        "inflation.factor",
    )

    study: Protocol


class QuickSettings(PaperSettings):
    defaults: ClassVar = PaperSettings.defaults | {"study.cycles": 1500, "study.trials": 2, "study.seeds": 10}


def disagreement(settings: Settings) -> float:
    """The largest relative difference between two forms' changes to the members, in real cycles."""
    found = 0.0
    for members, footprint, scale in ((4, 1, 12), (settings.members, 9, 5), (20, 5, 3)):
        chosen = {"members": members, "observations.footprint": footprint, "localization.scale": scale, "gain.shift": 0}
        start = Experiment(settings.plain(chosen | {"gain.form": "cheaper", "gain.rank_correction": False})).advance(10)
        ways = [{"gain.form": form} for form in NUMBERED] + [{"gain.form": "members", "gain.shift": _SHIFT}]
        cycles = [start.fork().change(each).collect(1) for each in ways]
        for one, other in combinations([each.analysis - each.background for each in cycles], 2):
            found = max(found, float(np.abs(one - other).max() / (np.abs(one).max() or 1)))
    return found


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    chosen, plain = settings.study, settings.plain()

    def seconds(kind: str) -> float:
        runs = len(CANDIDATES) * chosen.trials + chosen.seeds
        return runs * (chosen.cycles + SPINUP) * seconds_a_cycle(plain.plain({"filter.kind": kind}))

    lengths, keys = (chosen.cycles, chosen.trials, chosen.seeds), list(product(RIVALS, FOOTPRINTS))
    done = bench.complete({key: Piece(tuned, (dict(plain), *key, *lengths), partial(seconds, key[0])) for key in keys})

    def table(name: str) -> np.ndarray:
        return np.array([[done[kind, width][name] for width in FOOTPRINTS] for kind in RIVALS])

    # Timed last, and here, so that no other work of the study shares the cores.
    timed = [[measure(p, k, _USUAL, "double", _SHIFT, False).seconds[:, 0] for k in SIZES] for p in SIZES]
    ways = product(PRECISIONS, (False, True), LARGEST, range(_PROBLEMS))
    errors = np.array(
        [measure(48, 32, largest, precision, _SHIFT, printed, n).error for precision, printed, largest, n in ways]
    )
    errors = np.median(np.nan_to_num(errors, nan=np.inf).reshape(2, 2, len(LARGEST), _PROBLEMS, -1, 2), axis=3)
    by_filter = ("filter", "footprint")
    variables = {
        "rmse": ((*by_filter, "truth"), table("rmse"), "analysis RMSE on fresh truths; NaN after a blow-up"),
        "held": ((*by_filter, "truth"), table("held") > 0, "whether it kept the truth"),
        "scale": (by_filter, table("scale"), "the best localization scale"),
        "factor": (by_filter, table("factor"), "the best inflation factor"),
        "seconds": (("observations", "members", "form"), timed, "of one gain in double precision, on this machine"),
        "rounding_error": (
            ("precision", "spelling", "largest", "form", "shifted"),
            errors,
            f"median of {_PROBLEMS}, with p = 48, K = 32",
        ),
        "disagreement": ((), disagreement(plain), "the largest relative difference between the forms"),
    }
    axes: dict[str, Any] = {
        "filter": list(RIVALS),
        "footprint": list(FOOTPRINTS),
        "observations": list(SIZES),
        "members": list(SIZES),
    }
    axes |= {
        "form": list(NUMBERED),
        "precision": list(PRECISIONS),
        "spelling": ["safe", "printed"],
        "largest": list(LARGEST),
    }
    data = labelled("gain-form study", settings, variables, shifted=[0, 1], **axes)
    middle = typical(data.rmse.values)
    values = {
        "disagreement": float(data.disagreement),
        "sizes": list(SIZES),
        "fastest": np.array(list(NUMBERED))[data.seconds.values.argmin(axis=-1)].tolist(),
        "footprints": list(FOOTPRINTS),
        "rmse": dict(zip(RIVALS, middle.tolist(), strict=True)),
    }
    rows = {
        f"{width} site{'s' * (width > 1)}": {
            **{
                f"{name} {what}": cell
                for row, name in enumerate(RIVALS.values())
                for what, cell in (
                    ("RMSE", "blew up" if np.isnan(middle[row, column]) else f"{middle[row, column]:.3f}"),
                    ("σ, factor", f"{data.scale.values[row, column]:g}, {data.factor.values[row, column]:g}"),
                )
            },
            "GETKF wins": f"{_wins(data, width)} of {chosen.seeds}",
        }
        for column, width in enumerate(FOOTPRINTS)
    }
    note = "By footprint: each filter is tuned, and its RMSE is the median on other truths."
    return StudyResult(SOURCE, values, list(findings(data)), data, rows, note)


def _wins(data: "xr.Dataset", width: int) -> int:
    own, rival = np.nan_to_num(data.rmse.sel(footprint=width).values, nan=np.inf)
    return int(np.sum(own < rival))


def findings(data: "xr.Dataset") -> Iterator[Finding]:
    gap = float(data.disagreement)
    yield Finding(
        "The eigenvalue forms (7) and (9), and Bocquet's (8), are one gain.",
        f"In real cycles, in double precision, their changes to the members differ by at most {gap:.0e} of their size.",
        verdict(gap < _ROUNDING),
    )
    for own, rival, many, few, words in (
        (
            "observations",
            "members",
            data.members,
            data.observations,
            "With more members than observations, (7) is cheaper than (9) and (8).",
        ),
        (
            "members",
            "observations",
            data.observations,
            data.members,
            "With more observations than members, (9) is cheaper than (7).",
        ),
    ):
        rivals = data.seconds.sel(form=[rival, "root"] if own == "observations" else [rival]).min("form")
        ratios = (rivals / data.seconds.sel(form=own)).where(many > few).values
        ratios = ratios[np.isfinite(ratios)]
        yield Finding(
            words,
            f"It is at {np.sum(ratios > 1)} of {len(ratios)} such sizes, by a median factor of "
            f"{np.median(ratios):.0f}.",
            by_count(int(np.sum(ratios > 1)), len(ratios)),
        )
    plain, shifted, rooted = condition_numbers(32, 48, _USUAL, 10)
    yield Finding(
        "A spectral shift can make the matrix better conditioned than the one that (8) inverts.",
        f"With a largest eigenvalue of {_USUAL:g}, a shift of 10 takes the condition number from {plain:.0e} to "
        f"{shifted:.0f}; that of (8) is {rooted:.0f}.",
        verdict(shifted < rooted),
    )
    error = data.rounding_error.sel(precision="single", largest=1.0)
    (without, with_shift), root = (
        error.sel(spelling="printed", form="members").values,
        float(error.sel(spelling="safe", form="root", shifted=0)),
    )
    yield Finding(
        "The shift reduces the cancellation errors of the eigenvalue form to those of (8).",
        f"In single precision, with eigenvalues up to 1, (9) as printed errs by {without:.0e}, and by "
        f"{with_shift:.0e} with "
        f"a shift of {_SHIFT:g}; (8) by {root:.0e}. Spelling q safely gives "
        f"{float(error.sel(spelling='safe', form='members', shifted=0)):.0e}, with no shift. We allow ten times (8)'s.",
        verdict(with_shift < 10 * root),
    )
    seeds, wide = data.sizes["truth"], [each for each in FOOTPRINTS if each > 5]
    counts = ", ".join(str(_wins(data, each)) for each in FOOTPRINTS)
    yield Finding(
        "Localizing in the model's space pays for observations that average, as radiances do (after Lei et al. 2018).",
        f"At footprints of {', '.join(map(str, FOOTPRINTS))} sites, the tuned GETKF beats the tuned LETKF on {counts} "
        f"of {seeds} fresh truths. We judge those above 5 sites.",
        by_count(sum(_wins(data, each) for each in wide), seeds * len(wide)),
    )
