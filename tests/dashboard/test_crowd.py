"""What one visitor may cost the others. Each server is on loopback, and its guests have no browser."""

import asyncio
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from crowd import Guest
from driving import program, serving
from tornado.httpclient import HTTPClientError

SERVE = [program("assimilab"), "--no-browser", "--port", "0"]


def meet(visit, *arguments):
    with ThreadPoolExecutor(1) as own_thread:  # The browser tests keep an event loop on the main one.
        return own_thread.submit(asyncio.run, visit(*arguments)).result()


def servers_seconds(flag):
    children = [each for each in psutil.Process().children() if flag in (each.as_dict(["cmdline"])["cmdline"] or ())]
    return sum(sum(each.cpu_times()[:2]) for each in children)


@pytest.fixture(scope="module")
def address():
    with serving([*SERVE, "--memory", "750MB", "--origin", "lab.example.invalid:443"]) as (address, log):
        yield address
        assert "Traceback" not in log(), log()


def test_a_range_is_refused_by_its_size(address):
    async def visit():
        guest = await Guest(address, "page=tuning&tuning.x_values=1:1.9:0.00001&tuning.cycles=100").open()
        await guest.leave()
        return guest.notice

    assert "90,001 values to take; the limit is 24" in meet(visit)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["best-fo", "best-t"])
def test_a_costly_link_stops_working_when_its_tab_is_closed(address, rule):
    trials = "ordering.forecast_trials" if rule == "best-fo" else "ordering.truth_trials"

    async def visit():
        guest = await Guest(address, f"page=cycle&filter.order={rule}&{trials}=10000&members=60").connect()
        await guest.until(lambda: "Working" in guest.notice)
        await guest.leave()
        for _ in range(10):  # Left to itself, it would take many minutes.
            before = servers_seconds("--memory")
            await asyncio.sleep(1)
            if servers_seconds("--memory") - before < 0.1:
                return len(guest.frames)
        return "still working"

    assert meet(visit) == 0


def test_a_link_that_needs_more_than_the_budget_is_refused_politely(address):
    async def visit():
        guest = await Guest(address, "page=land&land.side=64&members=48").connect()
        await guest.until(lambda: guest.said.get("notice", "...")[2] == "error")
        other = await Guest(address, "page=two-variable").open()
        await asyncio.gather(guest.leave(), other.leave())
        return guest.notice, other.readout

    notice, readout = meet(visit)
    assert re.match(r"This needs about \d+ MB, and the server cannot spare that much memory", notice)
    assert "Order effect" in readout


def test_a_view_that_is_drawn_while_the_browser_builds_the_page_arrives_whole(address):
    async def visit():
        guest = Guest(address, "page=ordering&ordering.show=race")
        guest.transcript = ""
        await guest.connect(building_seconds=2)
        await (await guest.until(lambda: guest.frames)).leave()
        return guest.transcript

    said = meet(visit)
    defined = set(re.findall(r'"type": ?"object", ?"name": ?"[\w.]+", ?"id": ?"(p\d+)"', said))
    assert "Ranking" in said
    assert set(re.findall(r'(?<!"data":{)"id": ?"(p\d+)"', said)) == defined  # The others are buffers.


def test_work_is_found_at_the_address_that_the_browser_had_when_it_left_in_mid_change(address):
    async def visit():
        guest = await Guest(address, "page=impact").open()
        guest.press("step")
        await guest.until(lambda: len(guest.frames) == 2)
        stepped = guest.readout["Cycle"]
        guest._listener.cancel()
        guest.type("Advection speed", "0.2")
        await asyncio.sleep(1)
        guest.socket.close()
        await asyncio.sleep(0.3)
        again = await Guest(address, "page=impact", guest.browser).open()
        await again.leave()
        return stepped, again.readout["Cycle"], again.said["address"]

    before, after, query = meet(visit)
    assert (after, query) == (before, "page=impact&impact.advection=0.2")


def test_an_origin_on_port_443_is_taken_as_a_browser_spells_it(address):
    async def visit(origin):
        try:
            await (await Guest(address, "page=two-variable", headers={"Origin": origin}).open()).leave()
        except HTTPClientError as error:
            return error.code
        return 200

    origins = ("https://lab.example.invalid", "http://lab.example.invalid", "https://other.example.invalid")
    assert [meet(visit, origin) for origin in origins] == [200, 403, 403]


@pytest.mark.slow
def test_the_loopback_address_of_ipv6_is_served():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("This machine has no IPv6.")

    async def visit(address):
        guest = await Guest(address, "page=two-variable", headers={"Origin": address.rstrip("/")}).open()
        await guest.leave()
        return guest.readout

    with serving([*SERVE, "--address", "::1"]) as (address, _):
        assert address.startswith("http://[::1]:")
        assert "Order effect" in meet(visit, address)


@pytest.mark.slow
def test_each_browser_finds_its_own_run_again_among_several_processes():
    async def step_and_return(address, steps):
        guest = await Guest(address, "page=impact").open(scripts=True)
        for _ in range(steps):
            frames = len(guest.frames)
            guest.press("step")
            await guest.until(lambda: len(guest.frames) > frames)  # noqa: B023
        await guest.leave()
        await asyncio.sleep(0.5)
        again = await Guest(address, "page=impact", guest.browser).open()
        await again.leave()
        assert not re.search(r"(src|href)=.https?:", again.page)
        return int(again.readout["Cycle"])

    async def visit(address):
        return await asyncio.gather(*(step_and_return(address, steps) for steps in range(6)))

    with serving([*SERVE, "--processes", "2"], {"BOKEH_RESOURCES": "cdn"}) as (address, log):
        cycles = meet(visit, address)
        assert ([each - cycles[0] for each in cycles], "Traceback" in log()) == ([0, 1, 2, 3, 4, 5], False)
