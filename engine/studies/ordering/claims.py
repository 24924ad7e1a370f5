"""The paper's claims, each judged from a study's data."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats
from assimilab.engine.diagnostics.statistics import finite_mean, margin_of_mean
from assimilab.engine.labs.ordering.contenders import LETKF
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, BY_IMPACT
from assimilab.engine.studies import two_variable
from assimilab.engine.studies.findings import Finding, Verdict, verdict
from assimilab.engine.studies.ordering.protocol import DUELS, MAIN_SIZE, SIZES

if TYPE_CHECKING:
    import xarray as xr

NEGLIGIBLE = 0.005
"""A change of RMSE below this share is taken as none. The effects that the paper reports are 1 to 3%."""
LEVEL = 0.01
"""The paper's level of significance, which the intervals have too: of so many at 5%, some would mislead."""
_STANDARD_ERRORS = 2.86  # Student's t at that level, for 20 batches.
PAPERS_P_VALUES = {
    LETKF: (57.87, 10.60),
    **dict.fromkeys((*BY_ANALYSIS, "best-fo", "worst-fo", *BY_IMPACT), (0.0, 0.0)),
    "omt-asc": (0.0, 0.01),
    "omt-dsc": (0.0, 22.21),
    "bmt-asc": (0.04, 0.30),
    "bmt-dsc": (2.07, 0.19),
    "omb-asc": (52.51, 44.47),
    "omb-dsc": (40.42, 8.41),
    "r-asc": (np.nan, 3.23),
    "r-dsc": (np.nan, 3.32),
    "hpht-asc": (61.37, 35.40),
    "hpht-dsc": (64.28, 19.21),
    "w08": (80.35, 31.30),
}
"""Its table A2, in percent, for experiments 1 and 2."""
_PAPERS_WINS = 0.85
_TOO_FEW = " There are too few cycles to decide."


class Change(NamedTuple):
    """A difference of RMSE as a share of `random`'s, and half its confidence interval."""

    mean: float
    margin: float

    @classmethod
    def of(cls, batches: Floats) -> "Change":
        return cls(float(finite_mean(batches)), float(margin_of_mean(batches, 1 - LEVEL)))

    def __neg__(self) -> "Change":
        return Change(-self.mean, self.margin)

    def __str__(self) -> str:
        words = f"{100 * self.mean:+.2f} ± {100 * self.margin:.2f}%".replace("-", "−")
        return "unknown (a run blew up)" if np.isnan(self.mean) else words

    def is_positive(self) -> Verdict:
        clearly = self.mean > self.margin
        return verdict(clearly, decidable=clearly or self.mean + self.margin < NEGLIGIBLE)

    def is_negligible(self) -> Verdict:
        small = abs(self.mean) + self.margin < NEGLIGIBLE
        return verdict(small, decidable=small or abs(self.mean) - self.margin > NEGLIGIBLE / 2)


class _Judge:
    """Verdicts rest on experiment 1, unless a claim says otherwise."""

    def __init__(self, data: "xr.Dataset") -> None:
        self.data = data
        self.labels = dict(zip(data.rule.values.tolist(), data.label.values.tolist(), strict=True))

    def change(self, rule: str, less: str = "random", members: int = MAIN_SIZE, experiment: int = 1) -> Change:
        batches = self.data.batch_change.sel(experiment=experiment, members=members)
        return Change.of((batches.sel(rule=rule) - batches.sel(rule=less)).values.astype(float).ravel())

    def against_random(self, claim: str, signs: dict[str, int]) -> Finding:
        """Each rule is claimed to raise the RMSE (+1), to lower it (-1), or to leave it alone (0)."""
        changes = {rule: self.change(rule) for rule in signs}
        verdicts = [
            changes[rule].is_negligible() if not sign else (changes[rule] if sign > 0 else -changes[rule]).is_positive()
            for rule, sign in signs.items()
        ]
        measured = "; ".join(f"{self.labels[rule]} {change}" for rule, change in changes.items())
        return _finding(claim, f"RMSE against random: {measured}.", verdicts)


def _finding(claim: str, measured: str, verdicts: Iterable[Verdict]) -> Finding:
    """A claim of several parts fails with any one of them."""
    found = set(verdicts)
    whole = verdict(found == {"reproduced"}, decidable="not reproduced" in found or "inconclusive" not in found)
    return Finding(claim, measured + _TOO_FEW * (whole == "inconclusive" and "blew up" not in measured), whole)


def findings(data: "xr.Dataset") -> list[Finding]:
    judge = _Judge(data)
    wtob, best = judge.labels["efso-wtob"], judge.labels["best-t"]
    level, beaten = judge.change("efso-wtob", "best-t"), judge.change("efso-wtob", "best-t", SIZES[-1])
    return [
        judge.against_random(
            "Taking the most detrimental observations first (EFSO-WtoB) improves the analysis; the reverse harms it.",
            {"efso-wtob": -1, "efso-btow": 1},
        ),
        _single_analyses(judge),
        _finding(
            "EFSO-WtoB is about as good as the best of many orders (BEST-T).",
            f"The RMSE of {wtob} against that of {best} is {level}.",
            [level.is_negligible()],
        ),
        _finding(
            f"With {SIZES[-1]} members, EFSO-WtoB beats BEST-T.",
            f"The RMSE of {wtob} against that of {best} is {beaten}.",
            [(-beaten).is_positive()],
        ),
        _same_path(judge),
        judge.against_random(
            "The order matters: the best of many orders lowers the RMSE, and the worst raises it.",
            {"best-t": -1, "worst-t": 1},
        ),
        judge.against_random(
            "The order with the best forecast of future observations improves the analysis, and the worst harms it.",
            {"best-fo": -1, "worst-fo": 1},
        ),
        judge.against_random("The LETKF is no different from the serial filter in random order.", {LETKF: 0}),
        judge.against_random(
            "It helps to take first the most accurate observations, or those where the background is worst.",
            {"omt-asc": -1, "bmt-dsc": -1},
        ),
        judge.against_random("Ordering by variance removed (W08) makes no significant difference.", {"w08": 0}),
        judge.against_random(
            "Ordering by innovation, or by background variance, makes no significant difference.",
            dict.fromkeys(("omb-asc", "omb-dsc", "hpht-asc", "hpht-dsc"), 0),
        ),
        _unequal_errors(judge),
        _smaller_ensembles(judge),
        _both_experiments(judge),
        Finding(
            "The order changes the analysis only if there is localization.",
            f"Over random orders, one analysis's RMSE ranges by {float(data.range_localized):.1%}; "
            f"without localization, by {float(data.range_unlocalized):.0e} of itself.",
            verdict(bool(data.range_unlocalized < 1e-9 < data.range_localized)),
        ),
        two_variable.size_of_differences(two_variable.TwoVariableProblem(), "With two variables, the"),
    ]


def _single_analyses(judge: _Judge) -> Finding:
    duel = judge.data.isel(duel=DUELS.index(("efso-wtob", "efso-btow")))
    own = duel.sel(variant=duel.attrs["variant"])
    share, margin = float(own.wins), _STANDARD_ERRORS * float(own.wins_error)
    others = [
        f"{float(duel.wins.sel(variant=name)):.0%} ({name})" for name in duel.variant.values if name != own.variant
    ]
    measured = f"{judge.labels['efso-wtob']} wins {share:.0%} ± {margin:.0%} of {duel.attrs['cases']:,}"
    return _finding(
        f"EFSO-WtoB beats its reverse in over {_PAPERS_WINS:.0%} of single analyses.",
        f"{measured}. With the filter's other variants it wins {' and '.join(others)}." if others else f"{measured}.",
        [verdict(share > _PAPERS_WINS, decidable=abs(share - _PAPERS_WINS) > margin)],
    )


def _same_path(judge: _Judge) -> Finding:
    paths = judge.data.path_rmse
    halfway = paths.isel(taken=paths.sizes["taken"] // 2)
    gaps = [float(halfway.sel(traced=rule) / halfway.sel(traced="random") - 1) for rule in ("efso-wtob", "best-t")]
    words = [f"{gap:+.1%} with {judge.labels[rule]}" for gap, rule in zip(gaps, ("efso-wtob", "best-t"), strict=True)]
    return Finding(
        "As the observations go in, EFSO-WtoB's error follows BEST-T's: it stays high, and falls with the last ones.",
        f"Halfway, the mean RMSE against random's is {' and '.join(words)}.".replace(" -", " −"),
        verdict(min(gaps) > 0),
    )


def _unequal_errors(judge: _Judge) -> Finding:
    changes = {rule: judge.change(rule, experiment=2) for rule in ("r-asc", "r-dsc")}
    return _finding(
        "In experiment 2, ordering by error variance makes no significant difference.",
        f"RMSE against random: {'; '.join(f'{rule} {change}' for rule, change in changes.items())}.",
        [change.is_negligible() for change in changes.values()],
    )


def _smaller_ensembles(judge: _Judge) -> Finding:
    gaps = [judge.change("worst-t", "best-t", members) for members in SIZES]
    growth = Change(gaps[0].mean - gaps[-1].mean, float(np.hypot(gaps[0].margin, gaps[-1].margin)))
    by_size = ", ".join(f"{gap} with {members}" for gap, members in zip(gaps, SIZES, strict=True))
    return _finding(
        "The order matters more with a smaller ensemble.",
        f"The RMSE of {judge.labels['worst-t']} against that of {judge.labels['best-t']} is {by_size} members.",
        [growth.is_positive()],
    )


def _both_experiments(judge: _Judge) -> Finding:
    """Rules with a clear effect in both experiments, and whether its sign is the same."""
    main = judge.data.sel(members=MAIN_SIZE)
    signs = np.sign(main.change.where(abs(main.change) > main.margin, 0)).prod("experiment")
    same, opposite = ([judge.labels[rule] for rule in main.rule.values[signs == sign]] for sign in (1, -1))
    differ = f"opposite signs for {', '.join(opposite)}" if opposite else "opposite signs for none"
    return _finding(
        "The results are the same with unequal observation errors (experiment 2).",
        f"Of the rules with a clear effect in both experiments, it has the same sign for {len(same)}, and {differ}.",
        [verdict(not opposite, decidable=bool(opposite) or len(same) >= len(BY_ANALYSIS + BY_IMPACT))],
    )
