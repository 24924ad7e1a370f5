"""`assimilab study impact`: envelopes are trained on some truths, and every localization is scored on others."""

import hashlib
import time
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from assimilab.engine.batch.training import TrainingJob
from assimilab.engine.batch.workbench import Cost, Piece, Workbench
from assimilab.engine.config.settings import Settings
from assimilab.engine.cycling.envelopes.settings import TrainingSettings
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.diagnostics.scorecard import READINGS
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.forecast_impact import LOCALIZATIONS
from assimilab.engine.labs.single_observation import LEADS, SingleSettings
from assimilab.engine.methods.localization import UNCLIPPED
from assimilab.engine.models.two_layer import TwoLayer
from assimilab.engine.studies.findings import Estimate, StudyResult
from assimilab.engine.studies.globe import shapes
from assimilab.engine.studies.globe.claims import findings
from assimilab.engine.studies.globe.protocol import PaperSettings
from assimilab.engine.studies.globe.scoring import CUTOFFS, VARIABLES, scored_truth

if TYPE_CHECKING:
    import xarray as xr

SOURCE = "Gasperoni and Wang (2015), section 4"
ASSIMILATED = ("rcf", "rcf-rescaled", UNCLIPPED)
# The cost of a member's cycle, with all that goes with it, in days of its forecast.
_TRAINING, _SCORING, _SETTLING = 6.5, 9.0, 2.0


def study(settings: PaperSettings, bench: Workbench) -> StudyResult:
    envelopes = _trained(settings, bench)
    data = _dataset(settings, envelopes, bench.complete(_pieces(settings, envelopes)))

    def means(batches: "xr.DataArray", axis: str) -> dict[str, list[float]]:
        return {name: batches.sel({axis: name}).mean("batch").values.tolist() for name in batches[axis].values.tolist()}

    height = data.sel(variable="height")
    values = {
        "skill": means(height.skill, "localization"),
        "skill_margin": _margins(height.skill),
        "skill_pointwise": means(height.pointwise_skill, "localization"),
        "skill_pointwise_margin": _margins(height.pointwise_skill),
        "skill_v2": means(data.skill.sel(variable="v2"), "localization"),
        "skill_assimilated": means(height.assimilated_skill, "assimilated"),
        "rmse": dict(zip(data["filter"].values.tolist(), data.rmse.mean("cycle").values.tolist(), strict=True)),
        "cycles_trained": envelopes.cycles,
        "cycles_scored": data.sizes["cycle"],
    }
    note = (
        f"EFSO's skill for the interface's height at T{settings.model.truncation}, as the {READINGS['ratio'].lower()}, "
        f"with 95% intervals, on {data.sizes['cycle']:,} cycles; {envelopes.cycles:,} others trained the envelopes."
    )
    more = {f"The same, as the {READINGS['pointwise'].lower()}": _table(height, "pointwise_skill")}
    return StudyResult(SOURCE, values, findings(data), data, _table(height, "skill"), note, more)


def _by_lead(batches: "xr.DataArray") -> list[Estimate]:
    return [Estimate.of(batches.sel(lead=lead)) for lead in LEADS]


def _margins(skill: "xr.DataArray") -> dict[str, list[float]]:
    return {kind: [each.margin for each in _by_lead(skill.sel(localization=kind))] for kind in LOCALIZATIONS}


def _table(data: "xr.Dataset", name: str) -> dict[str, dict[str, str]]:
    rows = {words: data[name].sel(localization=kind) for kind, words in LOCALIZATIONS.items()}
    for kind in ASSIMILATED:
        rows[f"{LOCALIZATIONS[kind]}, in the filter too"] = data[f"assimilated_{name}"].sel(assimilated=kind)
    return {words: {f"Day {lead}": str(each) for lead, each in enumerate(_by_lead(row))} for words, row in rows.items()}


def _trained(settings: PaperSettings, bench: Workbench) -> Envelopes:
    job = TrainingJob(settings.values_for(TrainingSettings), settings.study.training, bench.folder)
    if bench.folder is not None and job.lacks_unclipped:
        # The first release kept only the clipped factors. Its training stays as it is, and is repeated beside it.
        job = TrainingJob(job.settings, job.cycles, bench.folder / "unclipped")
    left, truths = max(0, job.cycles - job.trained), settings.training.truths
    days = _TRAINING * left + _SETTLING * settings.settling * truths * (not job.trained)
    seconds = _seconds(settings, settings.envelope.groups * settings.members * days) if left else 0.0
    with bench.watcher(
        Cost(truths * (left > 0), 0, seconds, seconds / truths, bench.executor.threads, "trainings")
    ) as advance:
        return job.complete(bench.executor, lambda cycles: advance(seconds * cycles / left))


def _pieces(settings: PaperSettings, envelopes: Envelopes) -> dict[tuple, Piece]:
    chosen, plain, each = settings.study, settings.values_for(Settings), settings.cycles_a_truth
    fingerprint, pieces = (
        hashlib.sha256(np.ascontiguousarray(envelopes.values).data).hexdigest()[:16],
        dict[tuple, Piece](),
    )
    scoring = partial(_seconds, settings, settings.members * (_SCORING * each + _SETTLING * settings.settling))
    singles = partial(_seconds, settings, settings.members * (25 * chosen.cases + _SETTLING * settings.settling))
    for truth in range(settings.training.truths):
        for taper in (settings.static_taper, *ASSIMILATED):
            needs = () if taper in ASSIMILATED else ("pointwise_skill",)
            arguments = (plain | {"localization.taper": taper}, truth, each, settings.impact.advection, fingerprint)
            pieces[taper, truth] = Piece(scored_truth, arguments, scoring, (envelopes,), needs)
        own = settings.values_for(SingleSettings) | {"seed": (settings.seed + truth) % 2**32}
        pieces["single", truth] = Piece(
            shapes.single_cases, (own, chosen.cases, not truth, fingerprint), singles, (envelopes,), ("skills",)
        )
    for members in shapes.SIZES if chosen.side_cycles else ():
        total = members * (max(shapes.GROUP_COUNTS) if members == shapes.USUAL_SIZE else shapes.USUAL_COUNT)
        cost = partial(_seconds, settings, total * 2 * _SETTLING * (chosen.side_cycles + 20))
        pieces["sections", members] = Piece(
            shapes.sections, (plain, members, chosen.side_cycles), cost, needs=("unclipped_section",)
        )
    return pieces


def _dataset(settings: PaperSettings, envelopes: Envelopes, done: dict[tuple, Any]) -> "xr.Dataset":
    truths, filters = range(settings.training.truths), (settings.static_taper, *ASSIMILATED)

    def joined(work: str, name: str, like: Any = None) -> np.ndarray:
        """NaN for a truth on which that filter blew up."""
        return np.concatenate([done[work, truth].get(name, like) for truth in truths])

    def assimilated(name: str, axis: int) -> np.ndarray:
        blank = np.nan * done[filters[0], 0][name].take([0], axis)
        return np.concatenate([joined(kind, name, blank) for kind in ASSIMILATED], axis)

    def of_filters(name: str) -> list[np.ndarray]:
        return [joined(taper, name, np.nan * done[filters[0], 0][name]) for taper in filters]

    own, by_batch = partial(joined, filters[0]), "; its mean over the batches is the figure"
    fields = done["single", 0]["fields"].astype(np.float32)
    variables: dict[str, Any] = {
        "skill": (
            ("batch", "variable", "lead", "localization"),
            own("skill"),
            f"EFSO's skill, as a ratio of area means{by_batch}",
        ),
        "assimilated_skill": (
            ("batch", "variable", "lead", "assimilated"),
            assimilated("skill", 3),
            "the same, when the filter has the envelope too",
        ),
        "pointwise_skill": (
            ("batch", "variable", "lead", "localization"),
            own("pointwise_skill"),
            "as skill, but the mean by area of each point's own",
        ),
        "assimilated_pointwise_skill": (
            ("batch", "variable", "lead", "assimilated"),
            assimilated("pointwise_skill", 3),
            "the same, when the filter has the envelope too",
        ),
        "retuned_pointwise_skill": (("batch", "lead", "cutoff"), own("pointwise_retuned"), "with other static tapers"),
        "retuned_skill": (("batch", "lead", "cutoff"), own("retuned"), "for the height, with other static tapers"),
        "correlation": (
            ("batch", "lead", "localization", "row"),
            own("correlation"),
            "zonal mean of the correlation over time of estimated and actual impact",
        ),
        "assimilated_correlation": (
            ("batch", "lead", "assimilated", "row"),
            assimilated("correlation", 2),
            "the same, when the filter has the envelope too",
        ),
        "cycle_skill": (("cycle", "lead", "localization"), own("cycle_skill"), "for the height, over the globe"),
        "rmse": (("filter", "cycle"), of_filters("rmse"), "of the analysed height, in m"),
        "spread": (("filter", "cycle"), of_filters("spread"), "of the analysed height, in m"),
        "single_skill": (("case", "place", "lead", "localization"), joined("single", "skills"), "for one observation"),
        "single_height": (("place", "single_lead", "site"), fields[:, :, 0], "in the first case, in m"),
        "single_actual": (("place", "single_lead", "site"), fields[:, :, 1], "its actual impact, in m2"),
        "single_estimate": (("place", "single_lead", "drawn", "site"), fields[:, :, 2:], "its estimates, in m2"),
    }
    grid: Any = envelopes.setup.model.grid
    axes = {
        "variable": list(VARIABLES),
        "lead": LEADS,
        "localization": list(LOCALIZATIONS),
        "assimilated": list(ASSIMILATED),
    }
    axes |= {"cutoff": CUTOFFS, "row": grid.latitudes, "filter": list(filters), "place": list(shapes.PLACES)}
    axes |= {"single_lead": list(shapes.SINGLE_LEADS), "drawn": list(shapes.DRAWN), "paired": list(shapes.PAIRED)}
    if settings.study.side_cycles:
        found, usual = (
            {size: done["sections", size]["unclipped_section"] for size in shapes.SIZES},
            shapes.GROUP_COUNTS.index(shapes.USUAL_COUNT),
        )
        by_size = np.stack([each[:, usual * (size == shapes.USUAL_SIZE)] for size, each in found.items()], axis=1)
        variables |= {
            "section_by_members": (("side_cycle", "members", "section_lead", "east"), by_size, "RCF, with 4 groups"),
            "section_by_groups": (
                ("side_cycle", "groups", "section_lead", "east"),
                found[shapes.USUAL_SIZE],
                "RCF, with 16 members",
            ),
        }
        axes |= {"members": list(shapes.SIZES), "groups": list(shapes.GROUP_COUNTS)}
        axes |= {"section_lead": shapes.SECTION_LEADS, "east": grid.longitudes - 180}
    places = {name: ("site", grid.positions[:, index]) for index, name in enumerate(("latitude", "longitude"))}
    return labelled("impact study", settings, variables | shapes.described(envelopes), **axes, **places)


def _seconds(settings: PaperSettings, member_days: float) -> float:
    return member_days * _seconds_a_day(settings.model.truncation)


@cache
def _seconds_a_day(truncation: int) -> float:
    """For one member, timed here after a first call that may have to compile."""
    model = TwoLayer(truncation)
    members = model.forecast(np.tile(model.reference_state(), (8, 1)), 1)
    started = time.thread_time()
    model.forecast(members, 3)
    return (time.thread_time() - started) / (3 * len(members))
