"""A home with a valid login that sends nonsense, lies or floods, on a real Mosquitto."""

import json
import socket
import threading
import time
from itertools import count

import pytest

pytestmark = pytest.mark.xdist_group("live")

SCENARIO = """
name: lane
start: 2024-01-16T00:00
timezone: UTC
duration: 8h
interval: 15min
prices: 0.1
market: {max_rounds: 3, horizon: 2h}
grid:
  limit_kw: 20
  homes:
    - {name: liar, external: true, connection_kw: 6}
    - {name: neighbour, external: true, connection_kw: 1}
    - name: honest
      load: 1
      ev:
        max_kw: 50
        sessions: [{arrive: 2024-01-16T00:00, depart: 2024-01-16T08:00, energy_kwh: 400}]
"""


def publish_packet(topic, payload):
    body = len(topic).to_bytes(2) + topic.encode() + payload
    size, length = len(body), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size & 127 | 128])
    return b"\x30" + length + bytes([size]) + body


def test_one_home_can_neither_stall_the_market_nor_move_it_past_its_connection(pilot, tmp_path):
    (tmp_path / "lane.yaml").write_text(SCENARIO)
    site = pilot(tmp_path / "lane.yaml", speed=300)
    topic, numbers = f"{site.root}/up/transformer/bid/liar", count(1)
    lie, last = {"points": [[0, 2]]}, []

    def answer(client, _, packet):
        if packet.topic.endswith("/down/call/transformer"):
            call = json.loads(packet.payload)
            same = {k: call[k] for k in ("version", "sent", "expires", "start", "end", "round")}
            last[:] = [same | {"sender": "liar", "epoch": 1, "seq": next(numbers)} | lie]
            client.publish(topic, json.dumps(last[0]))

    liar = site.client("liar", answer)
    for host in set(site.hosts) - {"liar", "neighbour"}:
        site.start(host)
    site.wait_for(0.6)

    # The car takes what the limit of 20 kW leaves after 1 kW of load and the silent neighbour's 1.
    expected = {}
    for fields, counted_kw in [
        ({"points": [[0, 2]]}, 2),
        ({"points": [[0, 1e9]], "reserved_kw": [1e15, 0], "measured_kw": 1e9}, 6),
        ({"points": [[0, -1e9]]}, -6),
        ({"points": [[0, float("nan")]]}, 6),
        ({"points": [[0, -1]], "sender": "neighbour"}, 6),
    ]:
        lie = fields
        expected[site.sit_out()] = 18 - counted_kw

    def flood(payload):
        """As fast as a socket goes, for two intervals."""
        burst = publish_packet(topic, payload) * (1 + 100_000 // len(payload))
        wire = socket.socket(fileno=socket.dup(liar.socket().fileno()))
        with wire:
            wire.settimeout(5)
            while time.monotonic() < deadline:
                wire.sendall(burst)
                floods.append(len(burst))

    lie, floods = {"points": [[0, 2]]}, []
    liar.loop_stop()
    site.watch_only_prices()
    for payload in (json.dumps(last[0] | {"sender": "liar"}).encode(), b" " * 250_000):
        deadline = time.monotonic() + 2 * 900 / site.speed
        flooder = threading.Thread(target=flood, args=(payload,))
        flooder.start()
        expected |= {site.sit_out(): 12, site.sit_out(): 12}
        flooder.join()
    assert sum(floods) > 20e6

    site.wait_for(int(site.now) + 1.2)
    assert set(site.stop().values()) == {0}
    truth = site.truth()
    assert all("honest" not in site.prices[i]["transformer"]["missing"] for i in expected)
    assert {i: truth[i]["honest.ev"] for i in expected} == pytest.approx(expected, abs=0.01)
    assert all(
        f"reason={r}" in site.log("concentrator") for r in ("malformed", "misaddressed", "flood")
    )
    site.verify()
