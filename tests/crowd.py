"""Visitors without a browser, many to one event loop. Shared by the tests and the class benchmark.

Each fetches the page and its scripts, pulls the document, and acknowledges every frame as the page's script does.
It builds no models and paints nothing, so that a crowd leaves the cores to the server.
"""

import asyncio
import itertools
import json
import re
import time
from urllib.parse import urljoin

from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

READY = {
    "kind": "MessageSent",
    "msg_type": "bokeh_event",
    "msg_data": {"type": "event", "name": "document_ready", "values": {"type": "map"}},
}
PATIENCE_SECONDS = 120
_numbers = itertools.count()


class Guest:
    def __init__(self, address, query="", browser="", headers=()):
        """With the `browser` of another guest, it is another tab of the same one."""
        self.address, self.query, self.browser, self.headers = address, query, browser, dict(headers)
        self.said, self.frames, self.answers, self.asked = {}, [], [], None
        self.page, self.socket, self._heard = "", None, asyncio.Event()
        self.transcript = None
        """If it is made a string, all that the server says is added to it."""

    async def fetch(self, scripts=False):
        client = AsyncHTTPClient(max_clients=500)
        options = {"request_timeout": PATIENCE_SECONDS, "connect_timeout": PATIENCE_SECONDS}
        self.page = (
            await client.fetch(f"{self.address}?{self.query}", headers=self._cookie(), **options)
        ).body.decode()
        self.browser = (re.findall(r'data-browser="(.*?)"', self.page) or [""])[0]
        for source in re.findall(r'^\s*<script[^>]* src="(.*?)"', self.page, re.MULTILINE) if scripts else ():
            await client.fetch(urljoin(self.address, source), decompress_response=False, **options)
        return self

    async def connect(self, scripts=False, building_seconds=0):
        await self.fetch(scripts)
        token = re.search(r'"token":\s*"(.*?)"', self.page)[1]
        request = HTTPRequest(
            self.address.replace("http", "ws", 1) + "ws",
            headers=self._cookie() | self.headers,
            request_timeout=PATIENCE_SECONDS,
        )
        self.socket = await websocket_connect(request, subprotocols=["bokeh", token], max_message_size=2**27)
        self.socket.protocol.set_nodelay(True)
        await self._read()
        self._write("PULL-DOC-REQ", {})
        self._document = await self._read()
        self._ids = {
            name: model
            for model, name in re.findall(r'"id": ?"(\w+)", ?"attributes": ?\{"name": ?"(\w+)"', self._document)
        }
        await asyncio.sleep(building_seconds)
        self._write("PATCH-DOC", {"events": [READY]})
        self.send("listening", True)
        early = re.search(r'"name": ?"early", ?"tags": ?\[("(?:[^"\\]|\\.)*")', self._document)
        self._hear(json.loads(json.loads(early[1])) if early else {})
        self._listener = asyncio.create_task(self._listen())
        return self

    async def open(self, scripts=False):
        await self.connect(scripts)
        return await self.until(lambda: self.frames)

    async def until(self, holds, seconds=PATIENCE_SECONDS):
        async with asyncio.timeout(seconds):
            while not holds():
                self._heard.clear()
                await self._heard.wait()
        return self

    @property
    def notice(self):
        return " ".join(self.said.get("notice", ())[:2])

    @property
    def readout(self):
        return dict(self.said.get("readout", ()))

    def send(self, name, value):
        self._change(self._ids[name], "tags", [value])

    def press(self, key):
        self.send("key", [key, time.time()])

    def type(self, label, text):
        """The time to the picture that shows the change is added to `answers`."""
        before = self._document[
            : re.search(rf'"title": ?"{re.escape(json.dumps(label)[1:-1])}', self._document).start()
        ]
        self.asked = time.monotonic()
        self._change(re.findall(r'"name": ?"[\w.]*TextInput", ?"id": ?"(\w+)"', before)[-1], "value", text)

    async def leave(self):
        self.socket.close()
        await self._listener

    def _cookie(self):
        return {"Cookie": f"assimilab={self.browser}"} if self.browser else {}

    def _change(self, model, attribute, value):
        self._write(
            "PATCH-DOC", {"events": [{"kind": "ModelChanged", "model": {"id": model}, "attr": attribute, "new": value}]}
        )

    def _write(self, kind, content):
        for part in ({"msgid": str(next(_numbers)), "msgtype": kind}, {}, content):
            self.socket.write_message(json.dumps(part)).add_done_callback(lambda done: done.exception())

    async def _read(self):
        """The next message's content; None once the connection is closed."""
        if (header := await self.socket.read_message()) is None:
            return None
        parts = [await self.socket.read_message() for _ in range(2 + 2 * json.loads(header).get("num_buffers", 0))]
        if self.transcript is not None:
            self.transcript += parts[1]
        return parts[1]

    async def _listen(self):
        while (content := await self._read()) is not None:
            for event in json.loads(content).get("events", ()) if '"parcel"' in content else ():
                if event.get("msg_type") == "parcel":
                    self._hear(json.loads(event["msg_data"][0])[1])

    def _hear(self, messages):
        self.said |= messages
        if "address" in messages and self.asked:  # It comes with the picture that shows the change.
            self.answers.append(time.monotonic() - self.asked)
            self.asked = None
        if messages.get("frame") and self.socket.protocol:
            self.frames.append(time.monotonic())
            self.send("painted", messages["frame"])
        self._heard.set()
