"""The GETKF beside the LETKF on one truth, and the covariances that tell why they differ."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import param

from assimilab.engine.batch.executors import Executor, LocalExecutor
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.declaration import choice, number, unless
from assimilab.engine.core.errors import BlowUpError, CancelledError, InputError
from assimilab.engine.core.types import Floats
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.diagnostics.efso import anomalies
from assimilab.engine.files.datasets import labelled
from assimilab.engine.labs.gain_form import numerics
from assimilab.engine.labs.gain_form.tuned import FOOTPRINTS, RIVALS, SPINUP, tuned, typical
from assimilab.engine.labs.lab import Lab
from assimilab.engine.methods.getkf import modes_in, modulated

if TYPE_CHECKING:
    import xarray as xr

LARGE, REMEMBERED = 200, 2000
_TUNING = (800, 1, 3)  # Cycles, truths to tune on, and truths to score on.
_NOISE = 0.1
_OF_THE_RACE = {"observations.footprint", "localization.scale", "letkf.scale"}


class Rival(param.Parameterized):
    scale = number(
        5.0,
        "The LETKF's scale σ",
        "It localizes by the distance to an observation's centre.",
        bounds=Settings.declaration("localization.scale").bounds,
        slider=(0.5, 20),
        step=0.5,
        unit="sites",
        needs=(unless("localization.taper", "none"),),
    )


def _size(default: int, label: str, doc: str) -> Any:
    return number(default, label, doc, bounds=(2, numerics.SIZES[-1]), slider=(8, 128), step=8)


class Numerics(param.Parameterized):
    observations = _size(32, "Observations p", "Held at this while the members vary.")
    columns = _size(32, "Modulated members K", "Held at this while the observations vary.")
    largest = number(
        100.0,
        "Largest eigenvalue",
        "Of S'S; the others fall over sixteen decades. Precise observations make it large.",
        bounds=(1e-4, 1e10),
        slider=(0.01, 1e6),
        logarithmic=True,
    )
    precision = choice(
        "double", "Precision", "Of all the arithmetic.", options={"double": "Double", "single": "Single"}, buttons=True
    )
    spelling = choice(
        "safe",
        "Spelling of q",
        "1/(1 + g + √(1+g)); or (1 − 1/√(1+g))/g, as equation (9) prints it, which cancels for small g.",
        options={"safe": "Safe q", "printed": "Printed q"},
        buttons=True,
    )
    shift = number(
        1.0,
        "Shift to try",
        "The dashed lines have this spectral shift.",
        bounds=(1e-6, 1e6),
        slider=(0.001, 1e4),
        logarithmic=True,
    )


class RaceSettings(Settings):
    defaults: ClassVar = {
        "filter.kind": "getkf",
        "observations.footprint": 9,
        "observations.variance": 0.01,
        "initial_spread": 0.1,
    }
    reserved: ClassVar[tuple[str, ...]] = (
        "filter.kind",
        "filter.order",
        "filter.variant",
        "filter.climate_share",
        "pqc.share",
    )

    def check(self) -> None:
        super().check()
        if self.model.size < FOOTPRINTS[-1]:
            raise InputError(f"model.size must be at least {FOOTPRINTS[-1]} here, the widest footprint that is tried.")


class GainFormSettings(RaceSettings):
    sections: ClassVar = {**Settings.sections, "letkf": Rival, "numerics": Numerics}

    letkf: Rival
    numerics: Numerics


class Covariances(NamedTuple):
    """Each is (site, site). The first two are from the first few of a large ensemble's members."""

    raw: Floats
    modulated: Floats
    true: Floats
    """From all its members."""

    def misfits(self) -> tuple[float, float]:
        """Of the first two, as shares of the true one's size."""
        raw, tapered = (
            float(np.linalg.norm(each - self.true) / (np.linalg.norm(self.true) or np.nan)) for each in self[:2]
        )
        return raw, tapered


class GainFormRun(Lab):
    """A change of the filters or the observations starts both afresh: one that lost the truth may not find it again."""

    settings_class = GainFormSettings
    settings: GainFormSettings
    tuned: dict[tuple[str, int], dict[str, Floats]]

    @property
    def cycle(self) -> int:
        return self._cycle

    def _advance(self, cycles: int) -> None:
        """A filter that blows up drops out, and `blown` says why."""
        before = {name: experiment.checkpoint() for name, experiment in self.experiments.items()}
        for name, experiment in self.experiments.items():
            try:
                experiment.advance(0 if name in self.blown else cycles)
            except BlowUpError as error:
                self.blown[name] = str(error)
            except CancelledError:
                for each, checkpoint in before.items():
                    self.experiments[each].rewind(checkpoint)
                raise
        self._cycle += cycles

    def _change(self, old: GainFormSettings, changed: dict[str, Any]) -> None:
        if of_the_cycle := {key for key in changed if not key.startswith("numerics.")}:
            kept = {} if of_the_cycle - _OF_THE_RACE else self.tuned
            self._start()
            self.tuned = kept

    def errors(self, last: int) -> dict[str, dict[str, np.ndarray]]:
        return {name: self.experiments[name].scores(last) for name in RIVALS}

    def means(self) -> dict[str, float]:
        """The analysis RMSE since the spin-up; NaN after a blow-up."""
        scored = self.errors(min(REMEMBERED, self.cycle - SPINUP))
        return {name: np.nan if name in self.blown else float(each["rmse"].mean()) for name, each in scored.items()}

    def covariances(self) -> Covariances:
        large = self.experiments["large"].ensemble
        few = anomalies(large[: self.settings.members])
        columns = modulated(modes_in(self.experiments["getkf"].setup.parameters), few)
        sites = slice(self.settings.size)  # Estimated parameters follow them.
        return Covariances(*(each[sites, sites] for each in (np.cov(few.T), columns.T @ columns, np.cov(large.T))))

    def tune(self, executor: Executor | None = None) -> Self:
        """Tune and score both filters at each of some footprints."""
        found, values = self.tuned, dict(self.settings.plain())
        work = [
            (each, (values, *each, *_TUNING)) for width in FOOTPRINTS for each in zip(RIVALS, [width] * 2, strict=True)
        ]
        with LocalExecutor() if executor is None else nullcontext(executor) as workers:
            for key, result in workers.each(tuned, (each for each in work if each[0] not in found)):
                found[key] = result
        return self

    def tuned_errors(self) -> Floats:
        """(filter, footprint); NaN until it is known."""
        known, unknown = self.tuned.copy(), {"rmse": np.array([np.nan])}
        return np.array(
            [[typical(known.get((name, width), unknown)["rmse"]) for width in FOOTPRINTS] for name in RIVALS]
        )

    def tuned_winners(self) -> dict[int, str]:
        """For each footprint that is tuned, the filter with less error on every fresh truth; nothing if they differ."""
        known, winners = self.tuned.copy(), {}
        for width in FOOTPRINTS:
            if all((name, width) in known for name in RIVALS):
                first, second = (np.nan_to_num(known[name, width]["rmse"], nan=np.inf) for name in RIVALS)
                always = dict(zip(RIVALS, ((first < second).all(), (second < first).all()), strict=True))
                winners[width] = next((name for name, wins in always.items() if wins), "")
        return winners

    def forms(self) -> numerics.Measured:
        """Each is (varied, size, form, shift), where first the observations are varied and then the members."""
        chosen = self.settings.numerics
        rest = (chosen.largest, chosen.precision, chosen.shift, chosen.spelling == "printed")
        sizes = [
            [(each, chosen.columns) for each in numerics.SIZES],
            [(chosen.observations, each) for each in numerics.SIZES],
        ]
        found = np.array([[numerics.measure(*each, *rest) for each in row] for row in sizes])
        return numerics.Measured(found[:, :, 0], found[:, :, 1])

    def to_dataset(self) -> "xr.Dataset":
        axes, square = ("varied", "size", "form", "shifted"), ("site", "other_site")
        variables: dict[str, Any] = {
            "rmse": ("filter", list(self.means().values()), "mean analysis RMSE, with these settings"),
            "tuned_rmse": (("filter", "footprint"), self.tuned_errors(), "median on fresh truths, once tuned"),
            "seconds": (axes, self.forms().seconds, "of one gain, on this machine"),
            "rounding_error": (axes, self.forms().error, "relative to the exact gain"),
        }
        variables |= {name: (square, each, f"{name} covariance") for name, each in self.covariances()._asdict().items()}
        coordinates = {"filter": list(RIVALS), "footprint": list(FOOTPRINTS), "varied": ["observations", "members"]}
        coordinates |= {"size": list(numerics.SIZES), "form": list(numerics.NUMBERED), "shifted": [0, 1]}
        return labelled("gain-form", self.settings, variables, **coordinates)

    def _start(self) -> None:
        # With a little noise, the large ensemble's errors are of full rank, as a real forecast's are.
        chosen, noise = self.settings, min(_NOISE * self.settings.observations.variance, _NOISE)
        large = {"filter.kind": "enkf", "members": max(LARGE, chosen.members), "localization.taper": "none"}
        large |= {"inflation.kind": "additive", "inflation.additive": noise, "filter.rotate": False}
        own = {"getkf": {}, "letkf": {"filter.kind": "letkf", "localization.scale": chosen.letkf.scale}, "large": large}
        self.experiments = {name: Experiment(chosen.plain(each), history=REMEMBERED) for name, each in own.items()}
        self.tuned = {}
        self.blown: dict[str, str] = {}
        self._cycle = 0
        self.advance(2 * SPINUP)
