import re
import time
from itertools import groupby

import pytest
import yaml

from gadgets import until
from gridparley.drivers.driver import DriverError
from gridparley.runtime.broker import free_port
from inverter import Plain, Wallbox, trade
from support import ROOT

CHEAP, DEAR = 0.02, 0.9
CAR = {"max_kw": 11.04, "safe_kw": 4.14, "phases": 3}
POWER = {"power": {"holding": 0, "type": "int16", "unit": "W"}}
AMPS = {"amps": {"holding": 261, "type": "uint16", "scale": 0.1}}


@pytest.fixture
def connect(gateway, workbench):
    def make(peer, kind="sensor", **keys):
        server = gateway(peer)
        bench = workbench(server.settings("modbus", **keys), kind, **(CAR if kind == "ev" else {}))
        bench.server = server
        return bench

    return make


@pytest.mark.parametrize(
    ("words", "keys", "kw"),
    [
        ([0xFB2E], {"type": "int16"}, -1.234),
        ([0xFB2E], {"type": "uint16", "scale": 0.1}, 6.4302),
        ([0xFFFE, 0x1DC0], {"type": "int32"}, -123.456),
        ([0xE240, 0x0001], {"type": "uint32", "word_order": "low_first"}, 123.456),
        ([0xFFFF, 0xFFFF, 0xFFFF, 0xFF0B], {"type": "int64"}, -0.245),
        ([0, 0, 0x00A7, 0xD8C0], {"type": "uint64", "unit": "mW"}, 11),
        ([0x3E7A, 0xE148], {"type": "float32", "unit": "kW"}, 0.245),
        ([0x4000, 0x449C], {"type": "float32", "word_order": "low_first", "scale": -1}, -1.25),
        ([0x408F, 0x4000, 0, 0], {"type": "float64"}, 1),
        ([0x7FC0, 0], {"type": "float32"}, None),
        ([0x7F80, 0], {"type": "float32"}, None),
        ([0x8000], {"type": "int16", "unavailable": "0x8000"}, None),
        ([0x8000], {"type": "int16", "unavailable": 32768}, None),
        ([0xFFFF, 0xFFFF], {"type": "int32", "unavailable": [7, -1]}, None),
    ],
)
def test_registers_are_read_by_their_type_order_and_unit(connect, words, keys, kw):
    peer = Plain(input=dict(enumerate(words, 16)))
    bench = connect(peer, read={"power": {"input": "0x10", "unit": "W"} | keys}).ready()
    assert bench.values.get("kw") == pytest.approx(kw)


def test_one_register_that_is_refused_costs_only_its_value(connect):
    read = POWER | {"plugged": {"discrete": 3}, "soc": {"holding": 9, "type": "uint16"}}
    peer = Plain(holding={0: 500}, discrete={3: 1})
    bench = connect(peer, read=read)
    until(lambda: bench.values == {"kw": 0.5, "plugged": True})
    assert "`soc` is missing, as it refuses to read holding 9" in bench.warnings
    peer.unreadable = {0, 3}
    until(lambda: "addresses count from 0" in bench.warnings and not bench.values)


def test_a_battery_is_taken_and_handed_back_and_nothing_is_written_twice(connect):
    peer = Plain(holding={0: 0, 10: 0, 11: 0, 20: 803, 21: 0})
    write = {"power": {"holding": 10, "type": "int32", "unit": "W", "scale": -1}}
    taking, handing = [{"holding": 20, "value": 802}], [{"holding": 20, "value": 803}]
    keys = {"write": write, "take_control": taking, "hand_back": handing}
    bench = connect(peer, "battery", read=POWER, word_order="low_first", **keys).ready()
    for kw, lifetime_s in ((0, None), (1.5, 300), (1.5, 300), (-2, 300), (0, None), (0, None)):
        bench.command(kw, lifetime_s)
    assert peer.writes == [(20, 802), (10, 0xFA24, 0xFFFF), (10, 2000, 0), (20, 803)]
    with pytest.raises(DriverError, match="does not fit a register of type int32"):
        bench.command(3e6)
    assert len(peer.writes) == 4 and not bench.driver.has_timer


def test_a_switch_has_raw_values_and_a_set_point_its_range(connect):
    peer = Plain(holding={0: 0, 5004: 0, 5014: 1})
    peer.unreadable = {5004}
    amps = {"holding": 5004, "type": "uint16", "scale": 0.001, "range": [6000, 63000]}
    switch = {"holding": 5014, "on": 2, "off": 1}
    write = {"switch": switch, "amps": amps | {"read_back": False}}
    bench = connect(peer, "ev", read=POWER, write=write).ready()
    for kw in (5, 5, 0):
        bench.command(kw)
        assert bench.values["on"] == bool(kw)
    assert peer.writes == [(5004, 7200), (5014, 2), (5014, 1)]
    with pytest.raises(DriverError, match="2800 is outside the `range` of holding 5004"):
        bench.command(2)
    assert len(peer.writes) == 3

    bench.command(5)
    bench.server.hangs_up = True
    until(lambda: bench.driver.resends)
    bench.command(5)
    assert peer.writes[3:] == [(5014, 2), (5004, 7200)]


def test_a_refused_ignored_or_forgotten_write_is_noticed(connect):
    peer = Plain(holding={0: 0, 261: 160}, input={7: 160})
    bench = connect(peer, "ev", read=POWER, write=AMPS).ready()
    peer.refused = {261}
    with pytest.raises(DriverError, match="refuses to write holding 261"):
        bench.command(0)
    peer.refused, bench.server.lacks_functions = set(), (6,)
    bench.command(0)
    assert not bench.driver.resends
    peer.tables["holding"][261] = 160
    until(lambda: bench.driver.resends)

    write = {"amps": AMPS["amps"] | {"read_back": {"input": 7}}}
    with pytest.raises(DriverError, match="holding 261 = 0 was written, but input 7 reads 160"):
        connect(peer, "ev", read=POWER, write=write).ready().command(0)


@pytest.mark.parametrize(
    ("heartbeat", "fed_by", "beats"),
    [("command", 261, [0, 0, 0]), ({"holding": 9}, 9, [1, 2, 3])],
)
def test_a_watchdog_is_fed_and_a_cut_link_ends_in_the_safe_state(connect, heartbeat, fed_by, beats):
    box = Wallbox(fed_by)
    box.tables["holding"] |= {0: 0, 9: 0}
    dog = {"after": "0.2s", "heartbeat": heartbeat, "fallback": {"holding": 262}}
    dog |= {"timeout": {"holding": 257, "scale": 0.001}}
    bench = connect(box, "ev", read=POWER, write=AMPS, watchdog=dog).ready()
    bench.command(0)
    until(lambda: [raw for address, raw in box.writes if address == fed_by][:3] == beats)
    bench.server.is_cut = True
    until(lambda: box.amps == 6)
    assert [w for w in box.writes if w[0] in (257, 262)] == [(262, 60), (257, 200)]
    assert bench.driver.has_timer


def test_a_watchdog_that_cannot_be_set_is_not_counted_on(connect):
    box = Wallbox()
    box.tables["holding"][0], box.refused = 0, {257}
    dog = {"after": "30s", "timeout": {"holding": 257}}
    bench = connect(box, "ev", read=POWER, write=AMPS, watchdog=dog).ready()
    bench.command(0, 0.2)
    assert not bench.driver.has_timer and "watchdog cannot be set" in bench.warnings
    until(lambda: [raw for address, raw in box.writes if address == 261] == [0, 60])


def test_a_dead_unit_does_not_hold_up_its_neighbour(gateway, workbench, monkeypatch):
    monkeypatch.setattr("gridparley.drivers.driver.RETRY_S", 0.06)
    server = gateway(Plain(holding={0: 500}))
    alive = workbench(server.settings("modbus", read=POWER), "sensor").ready()
    dead = workbench(server.settings("modbus", read=POWER, unit_id=2, timeout="0.2s"), "sensor")
    until(lambda: re.search("2.*1.*2", "".join(map(str, server.asked))))
    began, before = time.monotonic(), len(server.asked)
    until(lambda: len(server.asked) > before + 10)
    # Without its rest, it would have been asked again at once.
    assert server.asked[before:].count(2) <= (time.monotonic() - began) // 2
    assert "unit 2 at" in dead.warnings and not alive.warnings


@pytest.mark.parametrize(
    "mangle",
    [
        lambda raw: b"HTTP/1.1 400 Bad Request\r\n\r\n" * 5000,
        lambda raw: raw[:-1],
        lambda raw: b"\xff" + raw[1:],
        lambda raw: raw[:4] + b"\0\7" + raw[6:8] + b"\4\1\2\3\4",
        lambda raw: raw[:7] + b"\4" + raw[8:],
        lambda raw: raw[:4] + b"\0\3" + raw[6:7] + b"\x83\x0b",
    ],
    ids=["no Modbus", "short", "another's", "too long", "another table", "gateway"],
)
def test_an_answer_that_makes_no_sense_is_never_a_reading(gateway, workbench, mangle):
    server = gateway(Plain(holding={0: 500}))
    server.mangle = mangle
    bench = workbench(server.settings("modbus", read=POWER, timeout="0.05s"), "sensor")
    until(lambda: bench.warnings or bench.values)
    assert not bench.values and "Error" not in bench.warnings


def test_a_device_that_falls_silent_is_lost_and_found_again(connect):
    bench = connect(Plain(holding={0: 500}), read=POWER, timeout="0.1s").ready()
    bench.server.is_cut = True
    until(lambda: "does not answer" in bench.warnings and not bench.values)
    bench.server.is_cut = False
    until(lambda: bench.values == {"kw": 0.5})


def test_a_host_that_is_not_there_is_named(workbench):
    port = free_port()
    bench = workbench({"driver": "sunspec", "host": "127.0.0.1", "port": port}, "meter")
    until(lambda: f"127.0.0.1:{port} cannot be reached" in bench.warnings)


WATTS = {"holding": 1, "type": "int16", "unit": "W"}
BAD = [
    ({"host": "127.0.0.1:502"}, "give the port as `port`"),
    ({"read": None}, "nothing to read"),
    ({"read": {"power": {"holding": 1, "unit": "W"}}}, "`type` is missing"),
    ({"read": {"power": WATTS | {"input": 1}}}, "give its address under one of"),
    ({"read": {"power": WATTS | {"holding": 400001}}}, "an address from 0 to 65535"),
    ({"read": {"power": WATTS | {"type": "float"}}}, "float32"),
    ({"read": {"power": WATTS | {"unit": "A"}}}, "no unit of power"),
    ({"read": {"power": WATTS | {"unavailable": "0x10000"}}}, "does not fit"),
    ({"write": {"power": WATTS | {"type": "uint16"}}}, "at -4 kW, -4000 does not fit"),
    ({"write": {"power": WATTS | {"scale": 0.1}}}, "at 4 kW, 40000 does not fit"),
    ({"write": {"power": {"input": 1, "unit": "W"}}}, "cannot be written"),
    ({"take_control": [{"holding": 2, "value": 1}]}, "add `hand_back`"),
    ({"hand_back": [{"holding": 2, "value": -1}]}, "does not fit"),
    ({"hand_back": [{"coil": 2, "value": 2}]}, "one bit"),
    ({"watchdog": {"timeout": {"holding": 2}}}, "`after` is missing"),
    ({"watchdog": {"after": "5min", "timeout": {"holding": 2, "scale": 0.001}}}, "does not fit"),
    ({"watchdog": {"after": "30s", "timeout": {"holding": 2, "scale": 60}}}, "under one step"),
]


@pytest.mark.parametrize(("keys", "advice"), BAD, ids=[advice for _, advice in BAD])
def test_a_bad_map_is_refused_with_its_mend(check, keys, advice):
    store = {"driver": "modbus", "host": "127.0.0.1", "port": free_port(), "capacity_kwh": 10}
    store |= {"max_kw": 4, "read": POWER, "write": {"power": WATTS}}
    said = check({"battery": store | keys}, status=2)
    assert advice in " ".join(said.split()) and "home.yaml, line" in said


@pytest.fixture
def example(gateway):
    box = Wallbox()
    written = (ROOT / "configs/hardware/modbus-wallbox.yaml").read_text()
    ev = yaml.load(written, yaml.BaseLoader)["ev"] | gateway(box).settings("modbus")
    return box, ev


def test_a_price_moves_the_example_and_its_watchdog_outlives_the_agent(attach, street, example):
    (box, ev), lane = example, street()
    ev["watchdog"]["after"] = "0.5s"
    agent = attach({"ev": ev}, lane)
    for price, kws in ((CHEAP, (11.04, 16 * 0.69)), (DEAR, (0, 0))):
        trade(lane, price, lambda bid, kws=kws: (bid.kw, bid.measured_kw) == pytest.approx(kws))
    agent.kill()
    until(lambda: box.amps == 6)
    course = [raw for raw, _ in groupby(raw for address, raw in box.writes if address == 261)]
    assert course[0] == 60 and course[-2:] == [160, 0]


def test_a_check_shows_the_writes_and_makes_none(check, street, example):
    box, ev = example
    said = check({"ev": ev}, street())
    assert "counter 70.000 kWh, a car is plugged in" in said and "no timer" not in said
    assert "high price: holding 262 = 60, holding 257 = 30000, holding 261 = 0; its watch" in said
    assert box.writes == []
