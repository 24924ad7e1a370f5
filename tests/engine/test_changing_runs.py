"""The live runs while their settings change, or their work is cancelled."""

import numpy as np
import pytest

from assimilab.engine import BlowUpError, EnvelopeRun, Experiment, ImpactRun, InputError, Settings, TargetingRun
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.core.interruption import Interruption
from assimilab.engine.labs.live_cycle import LiveCycle


@pytest.mark.parametrize("kind", [ImpactRun, TargetingRun, EnvelopeRun])
@pytest.mark.parametrize(
    "fatal", [{"seed": 2, "initial_spread": 100}, {"model.step": 0.5, "observations.interval": 0.5}]
)
def test_a_change_that_blows_up_leaves_the_run_as_it_was(kind, fatal):
    run, untouched = (kind({"members": 12}).advance(30) for _ in range(2))
    with pytest.raises(BlowUpError):
        run.change(fatal)
    assert run.advance(5).to_dataset().identical(untouched.advance(5).to_dataset())


def test_cancelling_stops_at_a_whole_cycle_and_the_run_can_go_on():
    experiment, interruption = Experiment(), Interruption()
    with interruption:
        experiment.advance(10)
        interruption.cancel()
        with pytest.raises(CancelledError):
            experiment.advance(10**9)
        experiment.advance(5)
    assert interruption.cycles == 15
    assert np.array_equal(experiment.ensemble, Experiment().advance(15).ensemble)


def test_only_a_change_that_bears_on_the_training_starts_it_again():
    run = EnvelopeRun().advance(39)
    trained = run.envelopes()
    run.change({"impact.advection": 0})
    assert (run.cycle, run.scored) == (40, 0)
    assert np.array_equal(run.envelopes(), trained)
    skills = run.advance(10).skills()
    assert np.array_equal(skills["advected"], skills["static"])
    assert run.change({"envelope.groups": 3}).to_dataset().identical(EnvelopeRun(run.settings).to_dataset())


def test_the_long_view_is_the_block_means_of_the_scores():
    live = LiveCycle(Settings())
    live.advance(67)
    record, trend = live.to_dataset(), live.trend()
    blocks = record.isel(cycle=slice(60)).coarsen(cycle=20).mean()
    assert trend["cycle"].tolist() == [20, 40, 60]
    assert trend["crps"] == pytest.approx(blocks.crps.values)
    ratio = blocks.innovation_variance / blocks.expected_innovation_variance
    assert trend["innovation_ratio"] == pytest.approx(ratio.values)
    assert np.sqrt((record.recent_error**2).mean("site")).values == pytest.approx(record.rmse.values)


def test_a_list_of_sites_that_could_not_be_read_back_is_refused():
    with pytest.raises(InputError, match=r"observations\.sites is longer"):
        Settings({"model.size": 20_000, "observations.sites": list(range(0, 20_000, 2))})
