import json
import time
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gadgets import Shelly, until
from gridparley.drivers import block_ledger
from gridparley.drivers.block_ledger import Ledger, Limits
from gridparley.drivers.device import Device
from gridparley.drivers.driver import DriverError
from inverter import Plain, RelayBoard, trade
from support import ROOT

CHEAP, DEAR = 0.02, 0.9
HOUR, DAY = 3600, 86400
LIMITS = Limits(longest_s=2 * HOUR, blocks=3, total_s=5 * HOUR, hold_s=600, rest_s=600)
PUMP = {"max_kw": 2, "comfort_c": [19, 22], "heat_loss_kw_per_k": 0.15, "cop": 3}
PUMP |= {"thermal_mass_kwh_per_k": 8}


def on_coils(server, **keys):
    relays = {
        f"relay_{coil + 1}": server.settings("modbus", write={"switch": {"coil": coil}})
        for coil in (0, 1)
    }
    return {"driver": "sg_ready", "hold": "0s", "rest": "0s", **relays, **keys}


@pytest.fixture
def pump(gateway, workbench):
    def make(board=None, memory=None, **keys):
        board = board or RelayBoard()
        keys = on_coils(gateway(board), **keys)
        bench = workbench(keys, memory={} if memory is None else memory).ready()
        return board, bench

    return make


@pytest.mark.parametrize(
    ("forced", "course"),
    [(False, "0:1 0:0 1:0 0:0 0:1 0:0"), (True, "0:1 1:1 0:1 0:0 1:0 0:0 0:1 1:1 0:1 0:0")],
)
def test_one_relay_opens_before_the_other_closes(pump, forced, course):
    board, bench = pump(forced=forced)
    for kw, lifetime_s in ((2, None), (2, 300), (2, 300), (0, 300), (0, 300), (2, 300), (2, None)):
        bench.command(kw, lifetime_s)
    assert board.course == ["0:0", *course.split()]
    assert not bench.driver.has_timer


@pytest.mark.parametrize(("stuck", "fault"), [(0, "refused"), (1, "refused"), (1, "ignored")])
def test_a_relay_that_will_not_open_keeps_the_other_open(pump, stuck, fault):
    board, bench = pump(RelayBoard(1 - stuck, stuck))
    getattr(board, fault).add(stuck)
    with pytest.raises(DriverError, match=f"relay {stuck + 1}: "):
        bench.command(2 * (1 - stuck))
    assert len(board.course) == 1
    getattr(board, fault).clear()
    bench.command(2 * (1 - stuck))
    assert board.course[1:] == ["0:0", f"{stuck}:{1 - stuck}"]


def test_a_relay_that_closes_by_itself_ends_a_block(pump):
    board, bench = pump(rest="1h")
    bench.command(0)
    board.refused = {1}
    board.tables["coil"][1] = 1
    until(lambda: board.state == "0:1" and bench.driver.resends)


def test_when_one_relay_dies_the_other_opens(gateway, workbench):
    board, other = RelayBoard(), gateway(RelayBoard())
    keys = on_coils(gateway(board))
    keys["relay_2"] = on_coils(other)["relay_2"] | {"stale_after": "0.3s"}
    bench = workbench(keys).ready()
    until(lambda: attempt(bench, 0))
    other.is_cut = True
    until(lambda: board.state == "0:0" and "relay 2" in (bench.driver.problem or ""))
    before = len(board.course)
    assert not attempt(bench, 0) and len(board.course) == before and "1:0" in board.course


def attempt(bench, kw):
    try:
        bench.command(kw)
    except DriverError:
        return False
    return True


def test_no_block_is_spent_on_an_idle_pump_until_it_starts(pump):
    (board, bench), meter = pump(), {"kw": 0.15}
    bench.driver.measured_kw = lambda: meter["kw"]
    bench.command(0)
    assert board.course == ["0:0"]
    meter["kw"] = 1.8
    until(lambda: board.state == "1:0")
    meter["kw"] = 0
    bench.command(0)
    assert board.course == ["0:0", "1:0"] and bench.values == {"held_on": False}


def test_a_state_is_held_but_not_against_the_safe_state(pump):
    board, bench = pump(hold="10min", rest="10min")
    bench.command(2)
    bench.command(0)
    assert board.state == "0:1" and bench.values == {"held_on": False}
    bench.command(2, None)
    bench.command(0)
    bench.command(2)
    assert board.state == "1:0"
    bench.command(2, None)
    bench.command(0)
    assert board.state == "0:0" and bench.values == {"held_on": True}
    bench.command(2)
    assert board.state == "0:1" and bench.values == {"held_on": False}


def test_blocks_end_in_time_and_are_counted_across_a_restart(pump):
    memory = {}
    board, bench = pump(memory=memory, longest_block="0.2s", blocks_per_day=2)
    bench.command(0)
    until(lambda: bench.values == {"held_on": True})
    assert board.course == ["0:0", "1:0", "0:0", "1:0", "0:0"]
    board, bench = pump(memory=json.loads(json.dumps(memory)), blocks_per_day=2)
    bench.command(0)
    bench.command(2)
    assert board.course == ["0:0"] and bench.values == {"held_on": True}


def test_a_relays_own_timer_never_outlasts_a_block(toy, workbench):
    first, second = toy(), toy()
    relays = {f"relay_{n}": t.settings | {"switch": True} for n, t in ((1, first), (2, second))}
    bench = workbench({"driver": "sg_ready", "longest_block": "20min", **relays}).ready()
    bench.command(0, HOUR)
    until(lambda: first.last.get("kw"))
    assert 1100 < first.last["lifetime_s"] <= 1195 and bench.driver.has_timer
    bench.command(0, 300)
    until(lambda: first.last["lifetime_s"] <= 300)


@pytest.fixture
def machine(monkeypatch):
    """Its clocks and its disk, with which a ledger is started."""

    class Machine:
        def __init__(self):
            self.true = self.booted = self.skew = 0.0
            self.disk = "{}"

        def start(self):
            memory = json.loads(self.disk)
            device = Device("heat_pump", "", memory=memory, save=lambda: self._save(memory))
            return Ledger(LIMITS, device)

        def _save(self, memory):
            self.disk = json.dumps(memory, allow_nan=False)

    def make():
        made = Machine()
        clocks = {"monotonic": lambda: made.true - made.booted}
        clocks["time"] = lambda: 1.7e9 + made.true + made.skew
        monkeypatch.setattr(block_ledger, "time", SimpleNamespace(**clocks))
        return made

    return make


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 300, 600, HOUR, 9 * HOUR]),
            st.sampled_from([0.1, 0.5, 1]),
            st.sampled_from(["ends", "restart", "killed", "reboot"]),
            st.sampled_from([0, -DAY, HOUR, 400 * DAY]),
        ),
        min_size=5,
        max_size=25,
    )
)
def test_no_crash_or_leap_of_the_clock_lets_a_limit_be_passed(machine, events):
    host, blocks = machine(), []
    ledger = host.start()
    for wait_s, share, end, leap_s in events:
        host.true += wait_s
        if allowed_s := ledger.allowance_s():
            blocks.append((host.true, host.true + share * allowed_s))
            ledger.open(host.true - host.booted + share * allowed_s)
            host.true += share * allowed_s
        host.skew += leap_s
        if end in ("ends", "restart"):
            ledger.close()
        if end != "ends":
            if end == "reboot":
                host.booted, host.true = host.true + 40, host.true + 60
            ledger = host.start()
            ledger.close()
    assert blocks
    for index, (start, end) in enumerate(blocks):
        day = [(max(a, end - DAY), b) for a, b in blocks[: index + 1] if b > end - DAY]
        assert len(day) <= 3 and sum(b - a for a, b in day) <= 5 * HOUR + 1e-3
        assert end - start <= 2 * HOUR + 1e-3
        assert index == 0 or start >= blocks[index - 1][1] + 600 - 1e-3


def test_blocks_come_back_after_a_day(machine):
    host, hours = machine(), []
    for _ in range(4):
        ledger = host.start()
        hours.append(ledger.allowance_s() / HOUR)
        if hours[-1]:
            ledger.open(float("inf"))
        host.true += hours[-1] * HOUR
        ledger.close()
        host.true += 600
    host.true += DAY
    assert [*hours, host.start().allowance_s() / HOUR] == [2, 2, 1, 0, 2]


def test_a_block_that_no_timer_ended_counts_until_the_relay_is_opened(machine):
    host = machine()
    host.start().open(float("inf"))
    host.true, host.booted = 4.5 * HOUR, 4.4 * HOUR
    ledger = host.start()
    ledger.close()
    assert (ledger.allowance_s(), ledger.allowance_s(600)) == (0, 0.5 * HOUR)


def test_a_damaged_memory_counts_as_a_block(machine):
    host = machine()
    host.disk = '{"blocks": {"monotonic": 0, "wall": 0, "list": [["x"]]}}'
    assert (host.start().allowance_s(), host.start().allowance_s(600)) == (0, 2 * HOUR)


class HeatPump(RelayBoard):
    """It runs when that is recommended, or by its own wish unless it is blocked."""

    wishes = False

    def advance(self):
        runs = self.state == "0:1" or (self.wishes and self.state == "0:0")
        self.tables["input"] = {0: 2000 if runs else 40, 1: 205}


def home(server, **keys):
    read = {"power": {"input": 0, "type": "uint16", "unit": "W"}}
    read["temperature"] = {"input": 1, "type": "int16", "scale": 0.1}
    times = {"min_on": "0s", "min_off": "0s", "sensors": [server.settings("modbus", read=read)]}
    return {"heat_pump": PUMP | on_coils(server, **times | keys)}


def test_a_short_dip_does_not_end_a_boost(attach, street, gateway):
    lane, peer = street(), HeatPump()
    attach(home(gateway(peer), settle="1h"), lane)
    trade(lane, CHEAP, lambda bid: bid.measured_kw == 2)
    assert lane.auction(DEAR).kw == 0
    time.sleep(0.2)
    assert lane.auction(CHEAP).kw == 2
    assert peer.course == ["0:0", "0:1"]


def test_a_price_blocks_the_pump_and_the_bid_is_honest_when_none_is_left(attach, street, gateway):
    lane, peer = street(), HeatPump()
    peer.wishes = True
    devices = home(gateway(peer), settle="0s", blocks_per_day=1, respond_within="0.1s")
    agent = attach(devices, lane)
    trade(lane, CHEAP, lambda bid: bid.measured_kw == 2 and peer.state == "0:1")
    trade(lane, DEAR, lambda bid: (bid.kw, bid.measured_kw, peer.state) == (0, 0.04, "1:0"))
    agent.kill()
    agent.wait()

    agent = attach(devices, lane)
    trade(lane, DEAR, lambda bid: bid.reserved_kw[0] == 2 and "may not be switched" in agent.said)
    assert peer.course == ["0:0", "0:1", "0:0", "1:0", "0:0"]


def test_a_hold_is_in_the_bid(attach, street, gateway):
    lane, peer = street(), HeatPump()
    attach(home(gateway(peer), settle="0s", hold="1h"), lane)
    trade(lane, CHEAP, lambda bid: bid.measured_kw == 2)
    assert (lane.auction(DEAR).kw, peer.state) == (2, "0:1")


def test_the_example_is_checked_and_a_shellys_timer_ends_its_block(attach, check, street, gadget):
    def shelly(topic, **traits):
        kind = type("Named", (Shelly,), {"will": None, "filters": (f"{topic}/rpc",)})
        return gadget(kind, lane.port, config={"initial_state": "off"}, **traits)

    lane = street(interval_s=1, patience_s=0.5)
    first, second = shelly("sg-ready-1"), shelly("sg-ready-2")
    shelly("heat-pump-meter", is_on=True)
    shelly("living-room", others={"temperature:100": {"tC": 21.0}})
    written = (ROOT / "configs/hardware/sg-ready-heat-pump.yaml").read_text()
    written = written.replace("mqtt://127.0.0.1", first.broker["broker"])
    keys = yaml.safe_load(written)["heat_pump"] | {"min_on": "0s", "settle": "0s", "hold": "0s"}

    said = check({"heat_pump": keys}, lane)
    assert "blocked (1:0)" in said and '"on":true,"toggle_after":300} on sg-ready-1/rpc' in said
    assert "no timer" not in said and first.writes == second.writes == []

    agent = attach({"heat_pump": keys}, lane)
    trade(lane, DEAR, lambda _: first.is_on)
    agent.kill()
    until(lambda: not first.is_on)
    assert first.writes[-1]["on"] and not second.is_on


def test_a_check_warns_of_relays_with_no_timer(check, street, gateway):
    peer = HeatPump()
    said = check(home(gateway(peer)), street())
    assert "blocked (1:0), if it runs and may be; relay 2: coil 1 = 0; relay 1: coil 0 = 1" in said
    assert "has no timer" in said and peer.writes == []


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"relay_2": None}, "`relay_2` is missing"),
        ({"longest_block": "3h"}, "to 2h"),
        ({"hold": "1h", "longest_block": "30min"}, "longer than a block"),
        ({"relay_1": {"driver": "sunspec"}}, "but not `relay`"),
    ],
)
def test_bad_settings_are_refused(check, gateway, keys, advice):
    assert advice in check(home(gateway(Plain()), **keys), status=2)
