"""What every lab promises."""

import pytest

import assimilab as al
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.labs.lab import Lab
from assimilab.engine.labs.live_cycle import LiveCycle
from assimilab.engine.labs.two_variable import TwoVariableProblem

SMALL = {"model.size": 20}
LABS = {
    LiveCycle: ({}, {"members": 9}),
    al.ImpactRun: (SMALL, {"members": 9}),
    al.EnvelopeRun: (SMALL | {"envelope.longest_lead": 2}, {"impact.advection": 0}),
    al.TargetingRun: ({"members": 20, "targeting.cycled": True}, {"targeting.lead": 3}),
    al.OrderingRun: (SMALL | {"ordering.truth_trials": 5, "ordering.forecast_trials": 2}, {"members": 9}),
    al.LandRun: ({"land.side": 8}, {"members": 9}),
    al.GainFormRun: (SMALL | {"observations.footprint": 3}, {"members": 9}),
    al.SingleObservation: ({"model.truncation": 21, "members": 4}, {"single.latitude": 10}),
    al.TargetingCase: ({}, {"targeting.picks": 1}),
    al.TuningRun: ({}, {"tuning.show": "compare"}),
    al.BayesRun: ({"bayes.methods": "etkf,particle"}, {"members": 9}),
    al.WindowRun: (SMALL, {"window.length": 2}),
    al.ComparisonRun: ({}, {"compare.methods": "letkf"}),
    al.OneVariable: ({}, {"observations.value": 1}),
    al.SamplingError: ({}, {"members": 9}),
    TwoVariableProblem: ({}, {"prior.correlation": 0}),
}


def found_by(lab):
    if isinstance(lab, al.GainFormRun):  # Its dataset holds timings.
        return lab.experiments["getkf"].to_dataset()
    return lab.to_dataset()


def test_every_lab_is_tried_here():
    assert set(Lab.__subclasses__()) == set(LABS)


@pytest.mark.parametrize("kind", LABS, ids=lambda kind: kind.__name__)
def test_a_change_is_all_or_nothing_and_a_snapshot_goes_its_own_way(kind, monkeypatch):
    settings, change = LABS[kind]
    lab = kind(settings).advance(2)
    snapshot, before = lab.snapshot(), found_by(lab).copy(deep=True)
    whole_change = kind._change

    def cancelled_at_the_last_moment(*arguments):
        whole_change(*arguments)
        raise CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(kind, "_change", cancelled_at_the_last_moment)
        with pytest.raises(CancelledError):
            lab.change(change)
    with pytest.raises(al.InputError):
        lab.change({"no.such": 1})
    assert (lab.settings, found_by(lab).identical(before)) == (snapshot.settings, True)

    assert lab.change(change).advance(1) is lab
    assert change.items() <= dict(lab.settings).items()
    assert found_by(snapshot).identical(before)
    assert found_by(snapshot.change(change).advance(1)).identical(found_by(lab))
    with pytest.raises(al.InputError, match="cycles must be a whole number"):
        lab.advance(-1)


@pytest.mark.parametrize(
    ("kind", "settings", "words"),
    [
        (al.ImpactRun, {"filter.kind": "3dvar"}, "EFSO needs an ensemble's own gain"),
        (al.WindowRun, {"model.kind": "land"}, "4D-Var needs a derivative"),
        (al.OrderingRun, {"filter.kind": "letkf"}, "one by one"),
        (al.LandRun, {"model.kind": "lorenz63"}, "model.kind must be land here"),
        (LiveCycle, {"model.kind": "barotropic", "filter.kind": "getkf"}, "it decomposes the taper"),
    ],
)
def test_a_lab_says_why_it_refuses_a_model_or_a_method(kind, settings, words):
    assert (words in kind.refusal(settings), kind.refusal({})) == (True, "")
