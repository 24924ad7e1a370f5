"""The ordering rules, the filter's variants, the look-ahead and quality control, against plain NumPy."""

import pickle

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

from assimilab.engine import BlowUpError, Experiment, InputError, OrderingRule, Settings, run, sweep
from assimilab.engine.cycling.chunk import part_way, reanalyse, situation
from assimilab.engine.methods.ordering.choices import BY_ANALYSIS, BY_FORECAST, BY_IMPACT, FUTURE, ORDERS, TRUTH
from assimilab.engine.methods.ordering.rules import RULES

AWKWARD = {
    "model.size": 21,
    "members": 6,
    "localization.scale": 1.5,
    "observations.sites": "0-8,12,20",
    "observations.unequal": True,
    "observations.missing": 0.2,
    "inflation.kind": "prior",
    "inflation.factor": 1.2,
}
FEW_TRIALS = {"ordering.truth_trials": 12, "ordering.forecast_trials": 7}


def with_rule(name, values=AWKWARD):
    return Settings.where_they_apply({**values, **FEW_TRIALS, "filter.order": name})


class Cycle:
    """The sixth cycle of a run, and the cycles that follow it."""

    def __init__(self, settings):
        experiment = Experiment(settings).advance(5)
        self.settings, self.setup, self.on = settings, experiment.setup, experiment.collect(26)
        self.sites, self.r = self.setup.network.sites, self.setup.network.variance
        self.y, self.truth, self.background = self.on.observation[0], self.on.truth[0], self.on.background[0]
        self.order = self.on.order[0][self.on.order[0] >= 0]
        self.prior = twins.inflate(self.background, 1.2)
        self.weights = twins.ring_weights("gaussian", 1.5, self.sites, 21)

    def shuffled(self, ahead=0):
        """The order in which the plain filter takes that cycle's observations."""
        order = Experiment(AWKWARD).advance(5 + ahead).collect(1).order[0]
        return order[order >= 0]

    def analysis(self, order, prior=None, y=None, **variant):
        prior, y = self.prior if prior is None else prior, self.y if y is None else y
        return twins.ensrf(prior, self.sites[order], y[order], self.r[order], self.weights[order], **variant)

    def trials(self):
        shuffled = self.shuffled()
        return [shuffled[places[places < len(shuffled)]] for places in self.setup.trials.shuffles]

    def variance_left(self):
        def ratio(observation):
            within = self.sites[self.order][self.weights[observation, self.sites[self.order]] > 0]
            return self.analysis([observation]).var(axis=0)[within].sum() / self.prior.var(axis=0)[within].sum()

        return np.array([ratio(each) if each in self.order else np.nan for each in range(len(self.sites))])

    def impacts(self, lead=8, against="analysis", drift=0.15):
        first = provisional = self.analysis(self.shuffled())
        for ahead in range(1, lead + 1):
            prior = twins.inflate(twins.lorenz96(provisional), 1.2)
            provisional = self.analysis(self.shuffled(ahead), prior, self.on.observation[ahead])
        verifying = self.on.truth[lead] if against == "truth" else provisional.mean(axis=0)
        means = twins.lorenz96(np.array([first.mean(axis=0), self.background.mean(axis=0)]), steps=5 * lead)
        d, forecast = self.y - self.background.mean(axis=0)[self.sites], twins.lorenz96(first, steps=5 * lead)
        table = twins.efso(first[:, self.sites], forecast, d, self.r, (means - verifying).sum(axis=0), 1)
        return np.sum(table * twins.ring_weights("gaussian", 1.5, self.sites + drift * lead, 21), axis=1)


KEYS = {
    "natural": lambda c: c.sites,
    "omb-asc": lambda c: abs(c.y - c.prior.mean(axis=0)[c.sites]),
    "r-asc": lambda c: c.r,
    "hpht-asc": lambda c: c.prior.var(axis=0)[c.sites],
    "omt-asc": lambda c: abs(c.y - c.truth[c.sites]),
    "bmt-asc": lambda c: abs(c.prior.mean(axis=0) - c.truth)[c.sites],
    "w08": Cycle.variance_left,
    "efso-btow": Cycle.impacts,
    "efso-wtob": lambda c: -c.impacts(),
}
KEYS |= {name.replace("asc", "dsc"): lambda c, key=key: -key(c) for name, key in KEYS.items() if "asc" in name}


def test_there_are_the_papers_18_rules_and_the_order_by_site():
    assert set(RULES) == set(ORDERS) == {*KEYS, *BY_ANALYSIS, *BY_FORECAST, "random"}
    assert len(RULES) == 19


@pytest.mark.parametrize("name", KEYS)
def test_a_sorting_rule_sorts_by_its_measure_and_the_filter_follows_it(name):
    cycle = Cycle(with_rule(name))
    assert 5 < len(cycle.order) < len(cycle.sites)
    assert (np.diff(KEYS[name](cycle)[cycle.order]) > 0).all()
    assert_allclose(cycle.on.analysis[0], cycle.analysis(cycle.order), atol=1e-12)


@pytest.mark.parametrize("name", [*BY_ANALYSIS, *BY_FORECAST])
def test_a_trial_rule_takes_the_extreme_of_its_trials(name):
    cycle = Cycle(with_rule(name))
    trials = cycle.trials()
    means = np.array([cycle.analysis(order).mean(axis=0) for order in trials])
    errors = np.sqrt(np.mean((means - cycle.truth) ** 2, axis=1))
    if name in BY_FORECAST:
        misfits = [
            twins.lorenz96(means, steps=5 * at)[:, cycle.sites] - cycle.on.observation[at] for at in range(8, 25)
        ]
        errors = np.sqrt(np.nanmean(np.square(misfits), axis=2)).mean(axis=0)
    assert len({tuple(order) for order in trials}) == (12 if name in BY_ANALYSIS else 7)
    assert_array_equal(cycle.order, trials[errors.argmin() if "best" in name else errors.argmax()])
    assert_allclose(cycle.on.analysis[0], cycle.analysis(cycle.order), atol=1e-12)


def test_the_forecast_window_holds_both_its_ends():
    settings = with_rule("best-fo").replace({"ordering.window_start": 2, "ordering.window_length": 1})
    cycle = Cycle(settings)
    now = situation(cycle.setup, cycle.on[:1])
    now = now._replace(observations=now.observations._replace(order=cycle.shuffled()), future=cycle.on.observation[1:])
    RULES["best-fo"].survey.py_func(cycle.setup.model.step, cycle.setup.kernel, now)
    means = np.array([cycle.analysis(order).mean(axis=0) for order in cycle.trials()])
    misfits = [twins.lorenz96(means, steps=5 * at)[:, cycle.sites] - cycle.on.observation[at] for at in (2, 3)]
    assert_allclose(now.surveyed, np.sqrt(np.nanmean(np.square(misfits), axis=2)).sum(axis=0), rtol=1e-11)


@pytest.mark.parametrize(("lead", "against", "drift"), [(8, "analysis", 0.15), (3, "truth", -0.4), (0, "analysis", 0)])
def test_the_look_ahead_is_efso_on_a_provisional_filter(lead, against, drift):
    chosen = {"lookahead.lead": lead, "lookahead.against": against, "lookahead.advection": drift}
    cycle = Cycle(with_rule("efso-wtob").replace(chosen))
    assert_allclose(cycle.on.impact[0], cycle.impacts(lead, against, drift), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", ["random", "best-t"])
@pytest.mark.parametrize("variant", ["gradual", "squared", "frozen"])
def test_the_variants_are_as_described(variant, name):
    cycle = Cycle(with_rule(name, {**AWKWARD, "localization.scale": 1.5, "filter.variant": variant}))
    how = {"prior": cycle.background, "gradual_factor": 1.2} if variant == "gradual" else {variant: True}
    assert_allclose(cycle.on.analysis[0], cycle.analysis(cycle.order, **how), atol=1e-12)
    assert abs(cycle.on.analysis[0] - cycle.analysis(cycle.order)).max() > 1e-4
    assert_allclose(part_way(cycle.setup, cycle.on[:1], len(cycle.order)), cycle.on.analysis[0], atol=1e-12)


@pytest.mark.parametrize("taper", ["gaussian", "none"])
def test_gradual_inflation_adds_up_to_the_whole_factor_everywhere(taper):
    useless = {"observations.variance": 1e8, "observations.sites": "0-4", "inflation.kind": "prior"}
    chosen = {"inflation.factor": 1.5, "filter.variant": "gradual", "localization.taper": taper}
    cycle = Experiment({**useless, **chosen, "model.size": 60}).collect(1)
    assert_allclose(cycle.analysis.var(axis=1), 1.5 * cycle.background.var(axis=1), rtol=1e-6)


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize(
    "network",
    [{}, {"observations.missing": 0.9}, {"observations.sites": "3"}, {"observations.sites": "none"}],
    ids=["partial", "mostly missing", "one", "none"],
)
def test_every_order_is_a_permutation_of_those_present_on_the_same_truth(name, network):
    values = {**AWKWARD, **network, "inflation.factor": 1.02}
    cycles, plain = Experiment(with_rule(name, values)).collect(25), Experiment(values).collect(25)
    for order, observation in zip(cycles.order, cycles.observation, strict=True):
        present = np.flatnonzero(~np.isnan(observation)).tolist()
        assert sorted(order[: len(present)]) == present
        assert (order[len(present) :] == -1).all()
    assert_array_equal(cycles.truth, plain.truth)
    assert_array_equal(cycles.observation, plain.observation)


@pytest.mark.parametrize("name", ["best-t", "worst-fo", "efso-wtob", "w08"])
def test_looking_ahead_leaves_the_real_run_untouched(name):
    """A plain filter that is only told the orders comes to the same bits, adaptive inflation and noise included."""
    values = {"filter.rotate": True, "observations.missing": 0.1, "inflation.adaptive_variance": 0.1}
    experiment = Experiment(with_rule(name, values))
    orders = iter(experiment.collect(30).order)

    def as_told(observations):
        return np.argsort(observations.site).take(np.argsort(np.argsort(next(orders)[: len(observations.site)])))

    told = Experiment({**values, "filter.order": as_told}).advance(30)
    assert_array_equal(told.ensemble, experiment.ensemble)
    assert_array_equal(told.state.prior_factor, experiment.state.prior_factor)
    stepped = Experiment(with_rule(name, values))
    for _ in range(30):
        stepped.step()
    assert_array_equal(stepped.ensemble, experiment.ensemble)


def test_ties_break_at_random():
    first = Experiment({"filter.order": "r-asc", "observations.variance_by_site": "0-3:0.5"}).collect(400).order[:, 0]
    assert_allclose(np.bincount(first), [100] * 4, atol=30)


def test_without_localization_no_rule_changes_the_mean():
    values = {"localization.taper": "none", "members": 30}
    means = [Experiment(with_rule(name, values)).step().ensemble.mean(axis=0) for name in ORDERS]
    assert np.ptp(means, axis=0).max() < 1e-12


def test_experiment_2_deals_the_papers_variances_once():
    def variances(**values):
        return Experiment({"observations.unequal": True, **values}).setup.network.variance

    assert_allclose(np.sort(variances()), np.arange(1, 41) * 0.05)
    assert_array_equal(variances(), variances(members=4))
    assert (variances() != variances(seed=2)).sum() > 30


@pytest.mark.parametrize("kind", ["letkf", "etkf", "enkf", "3dvar", "none"])
@pytest.mark.parametrize("order", ["efso-wtob", "omb-asc", lambda observations: [0]])
def test_a_filter_without_an_order_refuses_one(kind, order):
    with pytest.raises(InputError, match=f"filter.order has no use with filter.kind = {kind}"):
        Settings({"filter.kind": kind, "filter.order": order})


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"filter.order": "efso-wtb"}, "Did you mean efso-wtob"),
        ({"lookahead.lead": 3}, "needs filter.order = efso-btow or efso-wtob, or pqc.share other than 0"),
        ({"ordering.truth_trials": 3}, "needs filter.order = best-t or worst-t"),
        ({"filter.variant": "gradual", "inflation.kind": "rtps"}, "needs inflation.kind = adaptive or prior"),
        ({"filter.variant": "squared", "localization.taper": "none"}, "needs localization.taper"),
        ({"filter.kind": "3dvar", "pqc.share": 0.1}, "pqc.share has no use"),
        ({"filter.order": "best-t", "model.size": 100_000}, "orders tried times model.size is 100,000,000"),
        ({"filter.order": "best-fo", "model.size": 1_000_000, "ordering.forecast_trials": 2}, "cycles looked ahead"),
    ],
)
def test_what_cannot_work_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        Experiment(values)


def test_settings_say_what_a_filter_knows_that_a_forecaster_would_not():
    knowing = {name: Settings({"filter.order": name}).uses for name in ORDERS}
    assert {name for name, uses in knowing.items() if uses == (FUTURE,)} == {*BY_FORECAST, *BY_IMPACT}
    assert sum(uses == (TRUTH,) for uses in knowing.values()) == 6
    assert Settings({"filter.order": "efso-wtob", "lookahead.against": "truth"}).uses == (TRUTH,)
    assert Settings({"filter.order": "best-t", "pqc.share": 0.1}).uses == (TRUTH, FUTURE)
    menu = {value: words for words, value in Settings.declared()["filter.order"].get_range().items()}
    assert all(("(uses " in menu[name]) == bool(uses) for name, uses in knowing.items())


def test_an_overflow_in_the_look_ahead_stops_at_the_last_finite_state():
    wild = {"inflation.kind": "prior", "inflation.factor": 30, "observations.sites": "0"}
    experiment = Experiment({**wild, "filter.order": "efso-btow"})
    with pytest.raises(BlowUpError, match="or in its look-ahead: inflation"):
        experiment.advance(100)
    assert np.isfinite(experiment.ensemble).all()


def test_quality_control_zeroes_the_worst_innovations_and_keeps_the_gain():
    cycle = Cycle(Settings({**AWKWARD, "pqc.share": 0.25}))
    impacts, rejected = cycle.impacts(), cycle.on.rejected[0]
    assert np.flatnonzero(rejected).tolist() == sorted(np.argsort(-impacts)[: round(0.25 * len(cycle.order))])
    zeroed = np.where(rejected, cycle.background.mean(axis=0)[cycle.sites], cycle.y)
    assert_allclose(cycle.on.analysis[0], cycle.analysis(cycle.order, y=zeroed), atol=1e-12)
    assert_allclose(cycle.on.analysis[0].var(axis=0), cycle.analysis(cycle.order).var(axis=0), rtol=1e-10)
    assert_array_equal(reanalyse(cycle.setup, cycle.on[:1], cycle.order), cycle.on.analysis[0])


def test_quality_control_never_rejects_an_observation_that_helps():
    cycles = Experiment({"pqc.share": 1, "filter.kind": "letkf", "observations.missing": 0.2}).collect(20)
    assert_array_equal(cycles.rejected, cycles.impact > 0)


@pytest.mark.parametrize("kind", ["ensrf", "letkf"])
def test_quality_control_lowers_the_error(kind):
    plain, checked = (
        float(
            run(
                {"filter.kind": kind, "inflation.kind": "prior", "inflation.factor": 1.1} | more, cycles=5000
            ).rmse.mean()
        )
        for more in ({}, {"pqc.share": 0.1, "lookahead.lead": 6})
    )
    assert 0.75 * plain < checked < 0.97 * plain


def test_a_record_holds_what_the_look_ahead_found():
    record = run({"pqc.share": 0.1}, cycles=20, spinup=5, ensembles=True)
    assert (record.rejected.sum("obs") == 4).all()
    assert (record.foreseen_impact.where(record.rejected, 1) > 0).all()
    assert "rejected" not in run(cycles=2, spinup=0, ensembles=True)


def smallest_innovation_first(observations):
    return np.argsort(abs(observations.value - observations.background))


@pytest.mark.parametrize(
    ("own", "name"),
    [
        (smallest_innovation_first, "omb-asc"),
        (lambda seen: np.argsort(-seen.anomalies.var(axis=0)).tolist(), "hpht-dsc"),
        (lambda seen: np.argsort(seen.variance), "r-asc"),
        (OrderingRule(lambda seen: np.argsort(abs(seen.value - seen.truth)), truth=True), "omt-asc"),
        (OrderingRule(lambda seen: np.argsort(-seen.impact), impacts=True), "efso-wtob"),
    ],
)
def test_a_rule_of_ones_own_gives_what_its_built_in_twin_does(own, name):
    mine, theirs = (Experiment({**AWKWARD, "filter.order": each}).advance(12) for each in (own, name))
    assert_array_equal(mine.ensemble, theirs.ensemble)
    assert mine.settings.uses == theirs.settings.uses


@pytest.mark.parametrize(
    "answer", [None, [0] * 40, range(39), range(1, 41), np.arange(40.0), "0123", [[0], [1, 2]], np.eye(40, dtype=int)]
)
def test_an_answer_that_is_no_permutation_is_refused_and_nothing_is_lost(answer):
    experiment = Experiment().advance(3)
    before = experiment.ensemble
    with pytest.raises(InputError, match="must return each of the indices 0 to 39 once") as refusal:
        experiment.change({"filter.order": lambda observations: answer}).step()
    assert "\n" not in str(refusal.value)
    assert_array_equal(experiment.ensemble, before)


def test_a_rule_must_declare_that_it_uses_the_truth():
    with pytest.raises(InputError, match=r"OrderingRule\(function, truth=True\)"):
        Experiment({"filter.order": lambda seen: np.argsort(seen.truth)}).step()


def test_rules_of_ones_own_are_told_apart_in_a_sweep_and_survive_the_way_to_a_worker():
    rules = [lambda seen: np.argsort(seen.site), lambda seen: np.argsort(-seen.site), smallest_innovation_first]
    found = sweep({"filter.order": [*rules, "natural"]}, cycles=20, spinup=0).rmse
    assert found["filter.order"].values[2] == "own:smallest_innovation_first"
    assert found[0] == found[3]
    assert len(set(found.values.tolist())) == 3
    sent = pickle.loads(pickle.dumps(OrderingRule(smallest_innovation_first, truth=True)))
    assert (sent.function, sent.truth) == (smallest_innovation_first, True)
