"""Long work takes turns, and a frame's data arrive whole."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from assimilab.dashboard.plots import canvas as kit
from assimilab.dashboard.shell import sharing
from assimilab.dashboard.shell.animation import as_gif
from assimilab.dashboard.shell.transport import parcel
from assimilab.engine import InputError
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.core.errors import CancelledError
from assimilab.engine.core.interruption import check_cancelled
from assimilab.engine.core.threads import side_by_side


@pytest.fixture
def executor(monkeypatch):
    monkeypatch.setattr(sharing, "QUEUE", sharing.Queue(1))
    with LocalExecutor(8, watcher=sharing.Queued) as made:
        yield made


def endless(begun):
    begun.set()
    for _ in range(3000):
        time.sleep(0.01)
        check_cancelled()


def test_a_short_job_finishes_while_an_endless_one_is_under_way(executor):
    begun = threading.Event()
    long = executor.submit(endless, begun)
    assert begun.wait(10)
    assert dict(executor.each(abs, [(n, (-n,)) for n in range(4)])) == {0: 0, 1: 1, 2: 2, 3: 3}
    assert not long.done()
    executor.cancel(long)
    assert isinstance(long.exception(10), CancelledError)
    assert sharing.QUEUE.owners() == set()


def test_work_that_waits_for_queued_work_holds_up_no_one(executor):
    holding, released = threading.Event(), threading.Event()
    blocked = executor.submit(lambda: (holding.set(), released.wait(20))[1])
    assert holding.wait(10)
    executor.submit(released.set)
    assert blocked.result(30)


def test_a_visitor_within_their_allowance_never_queues(executor):
    with sharing.Queued(sharing.Allowance()):
        check_cancelled()
        assert sharing.QUEUE.owners() == set()
    spent = sharing.Allowance()
    spent.spend(60)
    with sharing.Queued(spent) as _:
        check_cancelled()
        assert sharing.QUEUE.owners() == {id(spent)}


def test_parts_side_by_side_keep_their_order_and_pass_on_a_failure():
    assert side_by_side(lambda part: side_by_side(abs, [-part, part]), range(9)) == [[n, n] for n in range(9)]
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda part: 1 / part, [1, 2, 0, 3])


def test_a_parcel_holds_what_changed_and_the_source_knows_it_too():
    changed, same = kit.source("image", "words"), kit.source("x")
    kit.put(same, x=np.arange(3))
    with parcel.collecting() as sources:
        kit.put(changed, image=[np.array([[1, np.nan], [3, 4]], dtype=np.float32)], words=["a"])
        kit.put(same, x=np.arange(3))
    index, block = parcel.packed(sources)
    assert index == {changed.id: {"image": [{"at": 0, "shape": (2, 2)}], "words": ["a"]}}
    np.testing.assert_array_equal(np.frombuffer(block, "<f4"), changed.data["image"][0].ravel())


@pytest.mark.parametrize("recording", [b"", b"\0\0\0\4\0\0\0\1oops", b"\0\0"])
def test_a_damaged_recording_is_refused(recording):
    with pytest.raises(InputError, match="did not arrive whole"):
        as_gif(recording)


def test_a_control_of_many_rounds_waits_for_few_of_the_frames_in_line():
    async def frames_before_an_answer():
        drawn, line = [], sharing._FrameLine()
        for frame in range(20):
            line.join(partial(drawn.append, frame))
        for _ in range(30):
            await asyncio.sleep(0)
        before = len(drawn)
        for _ in range(1000):
            await asyncio.sleep(0)
        return before, drawn

    with ThreadPoolExecutor(1) as own_thread:  # A browser test may keep an event loop on the main one.
        before, drawn = own_thread.submit(asyncio.run, frames_before_an_answer()).result()
    assert (before <= 6, drawn) == (True, list(range(20)))
