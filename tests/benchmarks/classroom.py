"""Thirty visitors on one server, and then three hundred visits. All of it runs on loopback, and stops by itself.

python tests/benchmarks/classroom.py [--seconds N] [--processes N] [--visits N]

Each visitor is a `bokeh.client` session, which pulls the whole document and receives every change. It acknowledges each
frame as the page's script does, but draws nothing: the visitors share the server's cores.
"""

import argparse
import asyncio
import json
import os
import random
import re
import sys
import threading
import time
from pathlib import Path
from urllib.parse import parse_qsl

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))
import numpy as np
import panel.models  # noqa: F401  The client must know every model that the server sends.
import psutil
from bokeh.client import ClientSession, pull_session
from bokeh.models import TextInput
from bokeh.protocol.messages.patch_doc import patch_doc
from driving import program, serving
from tornado.ioloop import IOLoop

PLAYERS = [
    *[("page=cycle", "Localization scale σ", ("4", "5"))] * 12,
    *[("page=cycle&model.kind=lorenz63&view.speed=10", "Members", ("12", "10"))] * 2,
    *[("page=learn&lesson=localization&step=3", "Localization scale σ", ("4", "5"))] * 3,
    *[("page=impact", "Advection speed", ("0.2", "0.3"))] * 2,
    ("page=cycle&view.speed=5000", "Inflation factor", ("1.06", "1.05")),
]
LARGEST = "tuning.cycles=20000&tuning.seeds=10&members=100&model.size=200&filter.kind=letkf"
OTHERS = [
    f"page=tuning&{LARGEST}",
    *["page=tuning&tuning.seeds=10&tuning.cycles=5000"] * 3,
    "page=tuning&tuning.show=sizes",
    "page=targeting&view.show=sites",
    "page=targeting&view.show=cases&view.cases=100",
    "page=envelopes&model.kind=two-layer&envelope.show=live",
    "page=your-data&view.show=scales",
    "page=targeting&view.show=sites&seed=3",
]
SECONDS_BETWEEN_CONTROLS = 10
READY = {
    "kind": "MessageSent",
    "msg_type": "bokeh_event",
    "msg_data": {"type": "event", "name": "document_ready", "values": {"type": "map"}},
}


def patch(*events):
    return patch_doc(patch_doc.create_header(), {}, {"events": list(events)})


class Client(threading.Thread):
    def __init__(self, address, query, control=None, values=()):
        super().__init__(daemon=True)
        self.address, self.query, self.control, self.values = address, query, control, list(values)
        self.frames, self.answers, self.notice, self.asked, self.drawn = [], [], [], None, threading.Event()
        self.start()
        assert self.drawn.wait(90), f"No picture came for {query}."

    def run(self):
        asyncio.set_event_loop(asyncio.new_event_loop())
        self.loop = IOLoop.current()
        self.session = pull_session(url=self.address, io_loop=self.loop, arguments=dict(parse_qsl(self.query)))
        document = self.session.document
        self.named = {model.name: model for model in document.get_model_by_name("channel").tags}
        self.box = next(
            (
                each
                for each in document.select({"type": TextInput})
                if self.control and each.title.startswith(self.control)
            ),
            None,
        )
        self.loop.run_sync(self.listen)
        self.loop.close(all_fds=True)

    async def listen(self):
        """The client's own loop recurses once a message, so it would not last a minute."""
        connection = self.session._connection
        connection._socket._socket.protocol.set_nodelay(True)  # As browsers do.
        await connection.send_message(patch(READY))
        self.named["listening"].tags = [True]
        self.hear(json.loads(self.named["early"].tags[0] or "{}"))
        while message := await connection._pop_message():
            for event in message.content.get("events", ()):
                if event.get("msg_type") == "parcel":
                    self.hear(json.loads(event["msg_data"][0])[1])

    def hear(self, messages):
        self.notice = messages.get("notice", self.notice)
        if "address" in messages and self.asked:  # It comes with the picture that shows the change.
            self.answers.append(time.monotonic() - self.asked)
            self.asked = None
        if "frame" in messages:
            self.frames.append(time.monotonic())
            self.named["painted"].tags = [messages["frame"]]
            self.drawn.set()

    def press(self, key):
        self.loop.add_callback(lambda: self.named["key"].update(tags=[[key, time.time()]]))

    def change(self):
        if self.asked is None:
            self.asked, self.values = time.monotonic(), self.values[::-1]
            self.loop.add_callback(lambda: self.box.update(value=self.values[1]))

    def said(self):
        return " ".join(self.notice[:2])

    def leave(self):
        self.loop.add_callback(self.session._connection.close)
        self.join(10)


def server_processes():
    return [each for each in psutil.Process().children(recursive=True) if "--no-browser" in each.cmdline()]


def megabytes():
    return sum(each.memory_full_info().pss for each in server_processes()) / 1e6


def cpu_seconds(processes):
    return sum(sum(each.cpu_times()[:2]) for each in processes)


def play(players, seconds, watch=lambda: None):
    """Each changes a control now and then. Returns the frame rates, and the times to an answer."""
    generator, started = random.Random(0), time.monotonic()
    for each in players:
        each.answers.clear()
    while time.monotonic() - started < seconds:
        time.sleep(generator.expovariate(max(len(players), 10) / SECONDS_BETWEEN_CONTROLS))
        generator.choice(players).change()
        watch()
    ended = time.monotonic()
    time.sleep(2)
    waits = [wait for each in players for wait in (*each.answers, *[np.inf] * (each.asked is not None))]
    return [sum(started < at < ended for at in each.frames) / (ended - started) for each in players], np.array(waits)


def report(what, rates, waits):
    print(f"{what}: frames a second from {min(rates):.1f} to {max(rates):.1f}; ", end="")
    middle, late = 1e3 * np.quantile(waits, [0.5, 0.95], method="higher")
    print(
        f"{np.mean(waits <= 0.5):.1%} of {len(waits)} controls within 0.5 s (median {middle:.0f} ms, 95% {late:.0f} ms)"
    )


def thirty(address, seconds):
    players = [Client(address, *PLAYERS[0])]
    players[0].press("play")
    report("one alone", *play(players, 8))
    players[0].press("pause")
    players += [Client(address, *each) for each in PLAYERS[1:]]
    others = [Client(address, query) for query in OTHERS[::-1]][::-1]
    for each in players:
        each.press("play")
    time.sleep(5)
    memory, before, mine = [], [each.said() for each in others], [psutil.Process()]
    used = np.array([cpu_seconds(server_processes()), cpu_seconds(mine)])
    rates, waits = play(
        players, seconds, lambda: memory.append(sum(each.memory_info().rss for each in server_processes()) / 1e6)
    )
    used = (np.array([cpu_seconds(server_processes()), cpu_seconds(mine)]) - used) / (seconds + 2)
    report("20 playing, 10 with long jobs", rates, waits)
    print(f"  at most {max(memory):,.0f} MB; cores used: the server {used[0]:.2f}, the clients {used[1]:.2f}")
    for each, said in zip(others, before, strict=True):
        print(f"  {each.query[:50]:50} from {said[:60]!r} to {each.said()[:110]!r}")
    for each in players + others:
        each.leave()
    time.sleep(45)
    idle = cpu_seconds(server_processes())
    time.sleep(3)
    print(f"45 s after all have left: {(cpu_seconds(server_processes()) - idle) / 3:.2f} cores, {megabytes():,.0f} MB")


def glance(address, slug):
    """Pulls the document, waits for the first picture, and leaves. It builds no models, which would be slow."""
    loop = IOLoop(make_current=False)
    session = ClientSession(websocket_url=address.replace("http", "ws") + "ws", io_loop=loop, arguments={"page": slug})
    session.connect()
    connection = session._connection
    pulled = json.dumps(connection._send_message_wait_for_reply(connection._protocol.create("PULL-DOC-REQ")).content)
    listening = re.search(r'"id": "(\w+)", "attributes": \{"name": "listening"', pulled)[1]

    async def see():
        await connection.send_message(
            patch(READY, {"kind": "ModelChanged", "model": {"id": listening}, "attr": "tags", "new": [True]})
        )
        while '\\"frame\\": 1' not in seen[-1]:
            seen.append(json.dumps((await connection._pop_message()).content))
        connection.close()
        await asyncio.sleep(0.02)

    seen = [pulled]
    loop.run_sync(see, timeout=120)
    loop.close(all_fds=True)


def visits(address, count):
    pages = [
        "cycle",
        "two-variable",
        "ordering",
        "impact",
        "tuning",
        "targeting",
        "land",
        "your-data",
        "learn",
        "gain-form",
    ]
    for visit in range(1, count + 1):
        glance(address, pages[visit % len(pages)])
        if visit % (count // 3) == 0:
            time.sleep(25)
            print(f"after {visit} visits: {megabytes():,.0f} MB", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=90, choices=range(601), metavar="N")
    parser.add_argument("--processes", default="1")
    parser.add_argument("--visits", type=int, default=300, choices=range(3001), metavar="N")
    options = parser.parse_args()
    command = [program("assimilab"), "--no-browser", "--port", "0", "--processes", options.processes]
    for work, amount in ((thirty, options.seconds), (visits, options.visits)):
        if amount:
            with serving(command) as (url, log):
                work(url, amount)
                assert "Traceback" not in log(), log()
