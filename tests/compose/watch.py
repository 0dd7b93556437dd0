"""What can be seen of a stack from its published ports, with a plain MQTT client."""

import json
import ssl
import time
from collections import defaultdict
from contextlib import contextmanager
from datetime import datetime

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from compose.stack import read, wait_for

DEVICES = ("ev", "heat_pump", "battery", "pv", "appliance")


@contextmanager
def visit(port, login=None, authority=None):
    """A client that connects once. Its `user_data_get()` lists the broker's verdict."""
    client = mqtt.Client(CallbackAPIVersion.VERSION2, userdata=[], reconnect_on_failure=False)
    client.on_connect = lambda _client, verdicts, _flags, code, _more: verdicts.append(str(code))
    if login:
        client.username_pw_set(*login)
    if authority:
        client.tls_set(str(authority))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def verdict(port, login=None, authority=None):
    """None while nothing answers."""
    try:
        with visit(port, login, authority) as client:
            deadline = time.monotonic() + 5
            while not client.user_data_get() and time.monotonic() < deadline:
                time.sleep(0.02)
            return next(iter(client.user_data_get()), None)
    except (ConnectionError, EOFError, ssl.SSLEOFError):
        return None


def nodes(node):
    yield node
    for street in node["streets"]:
        yield from nodes(street)


class Watch:
    """The market as the `observer` login sees it. Intervals are counted from 0."""

    def __init__(self, stack):
        self.site = site = json.loads(read(stack["setup"], "/scenario/scenario.json"))
        self._parents = {"auctioneer"}
        for node in nodes(site["grid"]):
            self._parents.add(node["name"])
            self._parents |= {h["name"] for h in node["homes"] if any(h[d] for d in DEVICES)}
        self.roll, self._rolled_at = None, 0.0
        self.missing = defaultdict(dict)  # by interval, then by the parent that set a price
        self.called, self.day_ahead = -1, None
        self.records = {}  # the plant's, by interval
        self.arrivals = defaultdict(list)  # the site's times at which each host came online
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(*stack.login("observer"))
        client.reconnect_delay_set(0.2, 0.2)
        filters = ("roll/+", "presence/+", "record/plant", "down/price/+", "down/call/auctioneer")
        topics = [(f"gridparley/v1/{site['name']}/{topic}", 0) for topic in filters]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_message = self._take
        client.connect_async("127.0.0.1", stack.port)

    def __enter__(self):
        self._client.loop_start()
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def now(self):
        """The site's time in intervals, which goes on while the auctioneer is silent."""
        roll = wait_for(lambda: self.roll, "the run to begin")
        now = roll["now"] + (time.monotonic() - self._rolled_at) * roll["speed"]
        return (now - self.site["start"]) / self.site["interval_s"]

    def is_whole(self, index):
        """Every parent has set a price, and has counted all its children."""
        prices = dict(self.missing[index])
        return prices.keys() >= self._parents and not any(prices.values())

    def await_whole(self):
        """The first interval yet to begin that turns out whole."""
        first = int(self.now()) + 1

        def found():
            return [index for index in range(first, self.called + 1) if self.is_whole(index)]

        return wait_for(found, "a whole market")[0]

    def await_auction(self):
        """Returns as the next one opens."""
        last = self.called
        wait_for(lambda: self.called > last, "an auction")
        return self.called

    def _take(self, _client, _data, packet):
        if not packet.payload:
            return
        *kind, sender = packet.topic.split("/")[3:]
        body = json.loads(packet.payload)
        if kind == ["roll"] and body["state"] == "running":
            self._rolled_at, self.roll = time.monotonic(), body
        elif kind == ["presence"] and body["online"] and self.roll and not packet.retain:
            self.arrivals[sender].append(self.now())
        elif kind == ["record"]:
            self.records[body["index"]] = body
        elif kind == ["down", "call"]:
            self.called, self.day_ahead = self._index(body), body["prices"][0]
        elif kind == ["down", "price"]:
            self.missing[self._index(body)][sender] = body.get("missing", [])

    def _index(self, message):
        start = datetime.fromisoformat(message["start"]).timestamp()
        return round((start - self.site["start"]) / self.site["interval_s"])
