"""The budget of memory, and the estimates on which it rests."""

import time
import tracemalloc
from urllib.parse import parse_qsl

import pytest

from assimilab.dashboard.pages import QUESTIONS
from assimilab.dashboard.shell.memory import MB, SHARED, Budget, limit_of_each
from assimilab.dashboard.shell.page import page_for
from assimilab.dashboard.shell.state import PageState
from assimilab.engine import InputError


class Owner:
    pass


def test_claims_add_up_and_kept_work_gives_way_before_anyone_is_refused():
    budget, (first, second, kept) = Budget(SHARED + 100 * MB, measure=lambda: 0), (Owner() for _ in range(3))
    shelf = [kept]
    budget.make_room = lambda: bool(shelf) and not budget.release(shelf.pop())
    budget.claim(kept, 30 * MB)
    budget.claim(first, 60 * MB)
    with pytest.raises(InputError, match=r"about 101 MB.* memory\. Choose smaller"):
        budget.claim(second, 101 * MB)
    assert shelf == [kept]
    budget.claim(second, 40 * MB)
    assert shelf == []
    with pytest.raises(InputError, match="Try again in a minute"):
        budget.claim(second, 41 * MB)
    budget.claim(first, 59 * MB)
    budget.claim(second, 41 * MB)


def test_memory_that_no_one_claimed_counts_too():
    budget, owners = Budget(SHARED + 100 * MB, measure=lambda: SHARED + 95 * MB), [Owner(), Owner(), Owner()]
    for owner in owners[:2]:
        budget.claim(owner, MB)
    with pytest.raises(InputError, match="cannot spare"):
        budget.claim(owners[2], 10 * MB)


def test_a_budget_is_read_as_people_write_it_and_shared_among_processes():
    assert [limit_of_each(2, words) for words in ("3GB", "3 g", "3000mb", "2GiB")] == [1500 * MB] * 3 + [2**30]
    for words, why in (("lots", "such as 1500MB"), ("2", "such as 1500MB"), ("1GB", "at least 1,200MB")):
        with pytest.raises(InputError, match=why):
            limit_of_each(2, words)


def used(query):
    """The page, and the most that was allocated while it opened and played."""
    values = dict(parse_qsl(query))
    slug = values.pop("page")
    state = PageState(page_for([page for page in QUESTIONS if page.slug == slug], values)())
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    state.open(values)
    state.snapshot()
    state.step()
    state.snapshot()
    if state.page.job is not None:
        state.advance_job(1)
        time.sleep(1)
    state.page.close()
    assert (state.refusal, state.blow_up) == ("", "")
    return state.page, tracemalloc.get_traced_memory()[1] - before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("page=cycle", "model.size=200&members=100"),
        ("page=impact", "model.size=200&members=100"),
        ("page=envelopes&envelope.longest_lead=4", "model.size=200"),
        ("page=land", "land.side=64&members=8"),
        ("page=gain-form&gain.form=members", "model.size=100&members=12&localization.scale=3"),
        ("page=impact&model.kind=two-layer", "seed=2"),
        ("page=targeting&model.kind=barotropic", "seed=2"),
        ("page=envelopes&model.kind=two-layer&envelope.show=live&members=8&envelope.groups=2", "envelope.pool=false"),
        ("page=bayes", "members=100"),
        ("page=windows&model.kind=lorenz96", "model.size=200&members=60"),
        ("page=cycle&model.kind=lorenz63&filter.kind=particle", "members=1000"),
        *(
            (f"page={slug}&model.kind={model}&filter.kind=ensrf", "seed=2")
            for slug in ("cycle", "impact", "envelopes", "targeting", "ordering")
            for model in ("advection", "lorenz05", "barotropic", "two-layer", "land")
            if (slug, model) not in (("envelopes", "two-layer"), ("impact", "two-layer"))
        ),
    ],
)
def test_a_page_claims_no_less_than_it_takes(small, large):
    used(small)  # Kernels and stored results are the process's.
    tracemalloc.start()
    try:
        page, taken = used(f"{small}&{large}")
    finally:
        tracemalloc.stop()
    print(small, taken / MB, page.memory_needed(page.settings) / MB)
    assert taken <= page.memory_needed(page.settings)
