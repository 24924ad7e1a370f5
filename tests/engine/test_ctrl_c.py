"""A Ctrl-C must stop the work, even where numba or LLVM would drop it."""

import signal
import sys
from contextlib import contextmanager

import numba
import pytest

from assimilab.engine import Experiment


@contextmanager
def ctrl_c_on_entering(name):
    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == name:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(watch)
    try:
        yield
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("place", ["_numba_type_", "_numba_unpickle"])
def test_while_the_loop_is_handed_its_stages(place):
    experiment = Experiment().advance(5)
    with ctrl_c_on_entering(place), pytest.raises(KeyboardInterrupt):
        experiment.advance(5)
    assert (experiment.advance(5).ensemble == Experiment().advance(10).ensemble).all()


def test_while_machine_code_is_made():
    double = numba.njit(lambda x: 2 * x)
    with ctrl_c_on_entering("_raw_object_cache_notify"), pytest.raises(KeyboardInterrupt):
        double(1)
    assert double(2) == 4


def test_inside_a_users_function_that_would_never_end():
    def stuck(ensemble, observations, *, forever=False):
        for _ in range(10**7 * forever):
            spin()
        return ensemble

    def spin():
        spins.append(1)

    spins, experiment = [], Experiment({"filter.kind": stuck}).advance(5).change({"own.forever": True})
    with ctrl_c_on_entering("spin"), pytest.raises(KeyboardInterrupt):
        experiment.advance(5)
    assert (len(spins), experiment.cycle, experiment.change({"own.forever": False}).step().cycle) == (0, 5, 6)
