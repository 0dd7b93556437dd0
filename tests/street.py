"""A market for one attached home, played by hand over a real broker, with bare paho.

Its clock leaps to the next interval at each auction, so no test has to wait or to hurry.
"""

import json
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from queue import Empty, SimpleQueue

import numpy as np
import paho.mqtt.client as mqtt

from support import until

#: A Tuesday at 18:00 in Amsterdam.
EVENING = int(datetime(2024, 1, 16, 17, tzinfo=UTC).timestamp())


@dataclass
class Bid:
    kw: float  # at the auction's price
    measured_kw: float | None
    reserved_kw: tuple[float, float]
    message: dict


class Street:
    """The site `lane`, whose transformer has the external home `my-home`.

    A command lasts until the interval's end and 1.2 times `patience_s` more. To see one lapse,
    choose an `interval_s` of 2 and a `patience_s` of 0.3.
    """

    def __init__(self, port, interval_s=300, patience_s=10, start=EVENING, intervals=2000, **terms):
        self.port, self.interval_s, self._root = port, interval_s, "gridparley/v1/lane"
        self._start, self._set = start, (start, time.monotonic())
        self._numbers, self._answers = count(1), SimpleQueue()
        self._over, self.is_silent = threading.Event(), False
        outline = {"timezone": "Europe/Amsterdam", "start": start, "interval_s": interval_s}
        outline |= {"end": start + intervals * interval_s, "demand_response": False}
        self._roll = {"state": "running", "digest": "", "speed": 1, "origin": 1e9, "site": outline}
        self._terms = {
            "version": 1,
            "origin": 1e9,
            "outline": outline,
            "currency": "EUR",
            "street": "transformer",
            "connection_kw": 17.3,
            "fallback_kw": 17.3,
            "pace": {"retry_s": patience_s / 10, "patience_s": patience_s, "levels": 1},
            "market": {"price_range": [-5, 5]},
            **terms,
        }
        ready = []
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.1)
        client.on_connect = self._on_connect
        client.on_subscribe = lambda *_: ready.append(True)
        client.on_message = lambda _, __, packet: self._answers.put(json.loads(packet.payload))
        client.connect("127.0.0.1", port)
        client.loop_start()
        until(lambda: ready)
        threading.Thread(target=self._keep_time, daemon=True).start()

    @property
    def now(self):
        then, moment = self._set
        return then + time.monotonic() - moment

    def leap(self, to):
        self._set = to, time.monotonic()
        self._beacon()

    def auction(self, price, later=0.2, outdoor_c=0.0, announce=True):
        """Clear the next interval at `price`, with `later` expected for the day after it."""
        for _ in range(60):
            passed = (self.now - self._start) // self.interval_s
            start = int(self._start + (passed + 1) * self.interval_s)
            self.leap(start)
            self._exchange = {"start": _iso(start), "round": 0}
            self._exchange |= dict.fromkeys(("end", "expires"), _iso(start + self.interval_s))
            self._question = {"slots_s": [self.interval_s] + [3600] * 23, "typical_price": 0.2}
            self._question |= {"prices": [price] + [later] * 23, "outdoor_c": [outdoor_c] * 24}
            self._question |= {"price_range": [-5, 5]}
            self._say("call", **self._question)
            if bid := self._answer("points", seconds=1):
                if announce:
                    self.announce(price)
                prices, kws = np.array(bid["points"]).T
                reserved_kw = tuple(bid.get("reserved_kw", (0, 0)))
                return Bid(
                    float(np.interp(price, prices, kws)), bid.get("measured_kw"), reserved_kw, bid
                )
        raise AssertionError("the home never bids")

    def settle(self, price, until_so=None, **options):
        """The bid after a whole interval at that price, begun once `until_so()` holds."""
        self.auction(price, **options)
        if until_so:
            until(until_so)
        for _ in range(2):
            time.sleep(0.3)
            bid = self.auction(price, **options)
        return bid

    def announce(self, price, **fields):
        self._say("price", price=price, share=0, **fields)

    def plan(self):
        """One round at the last auction's prices. Returns the home's kW in each slot."""
        self._say("offer", **self._question)
        return self._answer("kw", seconds=30)["kw"]

    def close(self):
        self._over.set()
        self._client.disconnect()
        self._client.loop_stop()

    def _answer(self, field, seconds):
        start = datetime.fromisoformat(self._exchange["start"])
        try:
            while True:
                answer = self._answers.get(timeout=seconds)
                if field in answer and datetime.fromisoformat(answer["start"]) == start:
                    return answer
        except Empty:
            return None

    def _say(self, kind, **fields):
        head = {"version": 1, "sender": "transformer", "epoch": 1, "seq": next(self._numbers)}
        message = head | {"sent": _iso(self.now)} | self._exchange | fields
        self._client.publish(f"{self._root}/down/{kind}/transformer", json.dumps(message))

    def _on_connect(self, client, *_):
        client.socket().setsockopt(6, 1, 1)  # TCP_NODELAY
        client.subscribe(f"{self._root}/up/transformer/+/my-home")
        client.publish(f"{self._root}/terms/my-home", json.dumps(self._terms), retain=True)

    def _beacon(self):
        if not self.is_silent:
            roll = self._roll | {"now": self.now}
            self._client.publish(f"{self._root}/roll/auctioneer", json.dumps(roll))

    def _keep_time(self):
        while not self._over.wait(0.1):
            self._beacon()


def _iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()
