"""A home with a valid login that sends nonsense, lies or floods, on a real Mosquitto."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from support import until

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


@pytest.fixture
def lane(pilot, tmp_path):
    def make(speed):
        (tmp_path / "lane.yaml").write_text(SCENARIO)
        return pilot(tmp_path / "lane.yaml", speed=speed)

    return make


def begin(site):
    for host in set(site.hosts) - {"liar", "neighbour"}:
        site.start(host)


def end(site, expected, reasons):
    """In each interval of `expected` the honest home was counted, and its car took that much."""
    site.await_record(max(expected))
    assert set(site.stop().values()) == {0}
    truth = site.truth()
    assert [i for i in expected if "honest" in site.prices[i]["transformer"]["missing"]] == []
    assert {i: truth[i]["honest.ev"] for i in expected} == pytest.approx(expected, abs=0.01)
    assert [
        reason for reason in reasons if f"reason={reason}" not in site.log("concentrator")
    ] == []
    site.verify()


def bid(call, number):
    same = {key: call[key] for key in ("version", "sent", "expires", "start", "end", "round")}
    return same | {"sender": "liar", "epoch": 1, "seq": number, "points": [[0, 2]]}


def test_a_home_that_lies_cannot_move_the_market_past_its_connection(lane):
    site, numbers = lane(speed=200), count(1)
    # By interval: what it says, and what that counts for.
    lies = {
        1: ({}, 2),
        2: ({"points": [[0, 1e9]], "reserved_kw": [1e15, 0], "measured_kw": 1e9}, 6),
        3: ({"points": [[0, -1e9]]}, -6),
        4: ({"points": [[0, float("nan")]]}, 6),
        5: ({"points": [[0, -1]], "sender": "neighbour"}, 6),
    }

    def answer(client, _, packet):
        if packet.topic.endswith("/down/call/transformer"):
            lie, _ = lies.get(site.interval_of(packet.payload), lies[1])
            said = bid(json.loads(packet.payload), next(numbers)) | lie
            client.publish(f"{site.root}/up/transformer/bid/liar", json.dumps(said))

    site.client("liar", answer)
    begin(site)
    # The car takes what the limit of 20 kW leaves after 1 kW of load and the silent neighbour's 1.
    expected = {interval: 18 - counted_kw for interval, (_, counted_kw) in lies.items()}
    end(site, expected, ["malformed", "misaddressed"])


# It takes two cores, so it must not run beside the other faults.
@pytest.mark.xdist_group("faults")
def test_homes_that_flood_cannot_stall_the_market(lane):
    site = lane(speed=120)
    site.watch_only_prices()
    homes = {name: site.client(name) for name in ("liar", "neighbour")}
    begin(site)
    for client in homes.values():
        client.loop_stop()
    call = until(lambda: [said for topic, said in list(site.heard) if "/call/" in topic])[0]
    first = int(site.now + 0.4) + 1

    def flood(name, payload):
        """As fast as a socket goes, until two auctions are over. Returns the bytes."""
        packet = publish_packet(f"{site.root}/up/transformer/bid/{name}", payload)
        burst, size = packet * (1 + 100_000 // len(payload)), 0
        with socket.socket(fileno=socket.dup(homes[name].socket().fileno())) as wire:
            wire.settimeout(30)
            while "transformer" not in site.prices[first + 1] and site.now < first + 2:
                wire.sendall(burst)
                size += len(burst)
        return size

    site.wait_for(first - 0.2)
    with ThreadPoolExecutor() as pool:
        payloads = [json.dumps(bid(json.loads(call), 1)).encode(), b" " * 250_000]
        sizes = list(pool.map(flood, homes, payloads))
    assert min(sizes) > 1e6 and sum(sizes) > 20e6

    # Both count as silent, so the whole of their connections is kept free.
    end(site, {first: 12, first + 1: 12}, ["flood"])
    assert [site.log("concentrator").count(f"{name} says too much") for name in homes] == [2, 2]
