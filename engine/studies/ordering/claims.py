"""The paper's claims, each judged from a study's data."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from assimilab.engine.core.types import Floats
from assimilab.engine.labs.ordering.contenders import LETKF
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, BY_IMPACT
from assimilab.engine.studies import two_variable
from assimilab.engine.studies.findings import Estimate, Evidence, Finding, Ruling, all_of, verdict
from assimilab.engine.studies.ordering.protocol import DUELS, MAIN_SIZE, SAMPLE_SPACING, SIZES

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
PAPERS_PAIRS = 3650
"""In its Wilcoxon tests. With fewer, finding no difference would be easier than it was for the paper."""
_PAPERS_WINS = 0.85
_CLEAR_RULES = 4


def as_change(log_gaps: Floats) -> Estimate:
    """From paired batch means of the logarithm of the RMSE: the change as a share of the RMSE."""
    gap = Estimate.of_known(log_gaps, 1 - LEVEL)
    return Estimate(float(np.expm1(gap.mean)), float(np.exp(gap.mean) * gap.margin))


def _percent(change: Estimate) -> str:
    return "unknown (a run blew up)" if np.isnan(change.mean) else f"{Estimate(*(100 * np.array(change))):+.2f}%"


class _Judge(NamedTuple):
    """Verdicts rest on experiment 1 with 8 members, unless a claim says otherwise."""

    data: "xr.Dataset"

    def label(self, rule: str) -> str:
        return str(self.data.label.sel(rule=rule).values)

    def change(self, rule: str, less: str = "random", members: int = MAIN_SIZE, experiment: int = 1) -> Estimate:
        batches = self.data.batch_change.sel(experiment=experiment, members=members)
        return as_change((batches.sel(rule=rule) - batches.sel(rule=less)).values)

    def cycles(self, rule: str, members: int = MAIN_SIZE, experiment: int = 1) -> Evidence:
        found = self.data.sel(experiment=experiment, members=members, rule=rule)
        return Evidence(int(found.truths * found.run_length), "cycles of each rule")

    def against_random(self, claim: str, lower: tuple[str, ...], higher: tuple[str, ...] = ()) -> Finding:
        """Some rules are claimed to lower the RMSE, and some to raise it."""
        changes = {rule: self.change(rule) for rule in (*lower, *higher)}
        rulings = [(-change if rule in lower else change).positive(NEGLIGIBLE) for rule, change in changes.items()]
        measured = "; ".join(f"{self.label(rule)} {_percent(change)}" for rule, change in changes.items())
        return all_of(*rulings).finding(claim, f"RMSE against random: {measured}.", self.cycles(lower[0]))

    def by_wilcoxon(self, claim: str, *rules: str, experiment: int = 1) -> Finding:
        """The paper claims only that its test finds no difference, which is less than that there is none."""
        tests = [self.data.sel(experiment=experiment, rule=rule) for rule in rules]
        pairs, differ = min(int(each.samples) for each in tests), any(each.p_value < LEVEL for each in tests)
        changes = [self.change(rule, experiment=experiment) for rule in rules]
        measured = (
            f"Wilcoxon's p, on {pairs:,} pairs, is "
            + ", ".join(f"{float(each.p_value):.1%}" for each in tests).replace("nan%", "unknown")
            + ". RMSE against random: "
            + "; ".join(f"{rule} {_percent(change)}" for rule, change in zip(rules, changes, strict=True))
            + f". That {_EQUIVALENCE[all_of(*(each.nothing(NEGLIGIBLE) for each in changes)).verdict]}."
        )
        cycles = self.cycles(rules[0], experiment=experiment)
        ruling = Ruling(
            verdict(not differ, decidable=differ or pairs >= PAPERS_PAIRS),
            PAPERS_PAIRS * SAMPLE_SPACING / cycles.amount,
        )
        return ruling.finding(claim, measured, cycles)


_EQUIVALENCE = {
    "reproduced": f"also rules out a difference of {NEGLIGIBLE:.1%}",
    "inconclusive": f"does not rule out a difference of {NEGLIGIBLE:.1%}",
    "not reproduced": "is a real difference",
}


def findings(data: "xr.Dataset") -> list[Finding]:
    judge = _Judge(data)
    against_best = f"The RMSE of {judge.label('efso-wtob')} against that of {judge.label('best-t')} is"
    level, beaten = judge.change("efso-wtob", "best-t"), judge.change("efso-wtob", "best-t", SIZES[-1])
    return [
        judge.against_random(
            "Taking the most detrimental observations first (EFSO-WtoB) improves the analysis; the reverse harms it.",
            ("efso-wtob",),
            ("efso-btow",),
        ),
        _single_analyses(judge),
        level.nothing(NEGLIGIBLE).finding(
            "EFSO-WtoB is about as good as the best of many orders (BEST-T).",
            f"{against_best} {_percent(level)}.",
            judge.cycles("best-t"),
        ),
        (-beaten)
        .positive(NEGLIGIBLE)
        .finding(
            f"With {SIZES[-1]} members, EFSO-WtoB beats BEST-T.",
            f"{against_best} {_percent(beaten)}.",
            judge.cycles("best-t", SIZES[-1]),
        ),
        _same_path(judge),
        judge.against_random(
            "The order matters: the best of many orders lowers the RMSE, and the worst raises it.",
            ("best-t",),
            ("worst-t",),
        ),
        judge.against_random(
            "The order with the best forecast of future observations improves the analysis, and the worst harms it.",
            ("best-fo",),
            ("worst-fo",),
        ),
        judge.by_wilcoxon("The LETKF is not significantly different from the serial filter in random order.", LETKF),
        judge.against_random(
            "It helps to take first the most accurate observations, or those where the background is worst.",
            ("omt-asc", "bmt-dsc"),
        ),
        judge.by_wilcoxon("Ordering by variance removed (W08) makes no significant difference.", "w08"),
        judge.by_wilcoxon(
            "Ordering by innovation, or by background variance, makes no significant difference.",
            *("omb-asc", "omb-dsc", "hpht-asc", "hpht-dsc"),
        ),
        judge.by_wilcoxon(
            "In experiment 2, ordering by error variance makes no significant difference.",
            *("r-asc", "r-dsc"),
            experiment=2,
        ),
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
    own, cases = duel.sel(variant=duel.attrs["variant"]), int(duel.attrs["cases"])
    share = Estimate(float(own.wins), _STANDARD_ERRORS * float(own.wins_error))
    others = [
        f"{float(duel.wins.sel(variant=name)):.0%} ({name})" for name in duel.variant.values if name != own.variant
    ]
    measured = f"{judge.label('efso-wtob')} wins {share:.0%} of {cases:,}"
    return share.above(_PAPERS_WINS).finding(
        f"EFSO-WtoB beats its reverse in over {_PAPERS_WINS:.0%} of single analyses.",
        f"{measured}. With the filter's other variants it wins {', '.join(others)}." if others else f"{measured}.",
        Evidence(cases, "single analyses"),
    )


def _same_path(judge: _Judge) -> Finding:
    paths = judge.data.path_rmse
    halfway = paths.isel(taken=paths.sizes["taken"] // 2)
    gaps = [float(halfway.sel(traced=rule) / halfway.sel(traced="random") - 1) for rule in ("efso-wtob", "best-t")]
    words = [f"{gap:+.1%} with {judge.label(rule)}" for gap, rule in zip(gaps, ("efso-wtob", "best-t"), strict=True)]
    return Finding(
        "As the observations go in, EFSO-WtoB's error follows BEST-T's: it stays high, and falls with the last ones.",
        f"Halfway, the mean RMSE against random's is {' and '.join(words)}.".replace(" -", " −"),
        verdict(min(gaps) > 0),
    )


def _smaller_ensembles(judge: _Judge) -> Finding:
    gaps = [judge.change("worst-t", "best-t", members) for members in SIZES]
    growth = Estimate(gaps[0].mean - gaps[-1].mean, float(np.hypot(gaps[0].margin, gaps[-1].margin)))
    by_size = ", ".join(f"{_percent(gap)} with {members}" for gap, members in zip(gaps, SIZES, strict=True))
    return growth.positive(NEGLIGIBLE).finding(
        "The order matters more with a smaller ensemble.",
        f"The RMSE of {judge.label('worst-t')} against that of {judge.label('best-t')} is {by_size} members.",
        judge.cycles("best-t", SIZES[0]),
    )


def _both_experiments(judge: _Judge) -> Finding:
    """Rules with a clear effect in both experiments, and whether its sign is the same."""
    main = judge.data.sel(members=MAIN_SIZE)
    signs = np.sign(main.change.where(abs(main.change) > main.margin, 0)).prod("experiment")
    same, opposite = ([judge.label(rule) for rule in main.rule.values[signs == sign]] for sign in (1, -1))
    differ = f"opposite signs for {', '.join(opposite)}" if opposite else "opposite signs for none"
    # The claim waits until enough rules have a clear effect, of either sign, in both.
    by_rule = zip(main.change.values.T, main.margin.values.T, strict=True)
    sizes = [[Estimate(abs(mean), margin) for mean, margin in zip(*each, strict=True)] for each in by_rule]
    shortfalls = np.sort([all_of(*(size.above() for size in both)).shortfall for both in sizes])
    decidable = bool(opposite) or len(same) >= _CLEAR_RULES
    ruling = Ruling(verdict(not opposite, decidable=decidable), shortfalls[max(0, _CLEAR_RULES - len(same) - 1)])
    return ruling.finding(
        "The results are the same with unequal observation errors (experiment 2).",
        f"Of the rules with a clear effect in both experiments, it has the same sign for {len(same)}, and {differ}.",
        judge.cycles("omt-asc", experiment=2),
    )
