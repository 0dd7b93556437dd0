import struct
from contextlib import suppress
from importlib.resources import files

import pytest
import yaml
from sunspec2.file.client import FileClientDevice
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gadgets import until
from gridparley.drivers.driver import DriverError
from inverter import HYBRID, Inverter, Plain, trade
from support import ROOT

RATINGS = {"pv": {"max_kw": 6, "safe_kw": -6}, "battery": {"max_kw": 5}, "meter": {}}
NEWER = (1, 701, 702, 704, 713, 714)
DEAR = 0.9


@pytest.fixture
def connect(gateway, workbench):
    def make(peer, kind, memory=None, **keys):
        settings = gateway(peer).settings("sunspec", **keys)
        return workbench(settings, kind, memory={} if memory is None else memory, **RATINGS[kind])

    return make


def test_the_peer_is_what_the_alliances_own_client_expects(gateway):
    peer = Inverter((*HYBRID, 213, *NEWER[1:], 802), own_w=-1000)
    client = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", gateway(peer).port, timeout=30)
    client.scan()
    assert [model.model_id for model in client.model_list] == [m.model_id for m in peer.models]
    assert client.models[103][0].W.cvalue == 4000
    assert client.models[160][0].module[3].DCW.cvalue == 1000
    assert client.models[124][0].OutWRte.cvalue == 100
    client.close()


@pytest.mark.parametrize(
    ("number", "base", "ends"),
    [(201, 40000, True), (204, 0, False), (211, 50000, True), (213, 40000, False)],
)
def test_a_meter_is_found_and_scaled(connect, number, base, ends):
    peer = Inverter((1, 103, number), base, ends=ends)
    peer.meter_w = lambda: -1250
    assert connect(peer, "meter").ready().values == {"kw": -1.25, "energy_kwh": 123.45}


def test_the_alliances_own_example_device_is_read(connect):
    device = FileClientDevice(str(files("sunspec2") / "tests/test_data/device_1547.json"))
    device.scan()
    words = [0x5375, 0x6E53]
    for model in device.model_list:
        body = model.get_mb()[4:]
        words += [model.model_id, len(body) // 2, *struct.unpack(f">{len(body) // 2}H", body)]
    bench = connect(Plain(holding=dict(enumerate(words, 40000))), "pv", hybrid=False).ready()
    assert bench.values == {"kw": -9.8}


def test_one_of_several_meters_is_chosen_and_may_be_inverted(connect):
    peer = Inverter((1, 203, 1, 213))
    peer.is_frozen, peer.models[1].W.value, peer.models[3].W.value = True, 100, 2000.0
    assert "set `meter_number`" in connect(peer, "meter").ready().warnings
    assert connect(peer, "meter", meter_number=2, invert=True).ready().values["kw"] == -2


@pytest.mark.parametrize(
    ("number", "points", "values"),
    [
        (101, {"W": 31234, "W_SF": -1}, {"kw": -3.1234}),
        (113, {"W": 3123.5}, {"kw": -3.1235}),
        (701, {"W": 312, "W_SF": 1}, {"kw": -3.12}),
        (103, {"W": None}, {}),
        (103, {"W": 3000, "W_SF": None}, {}),
        (103, {"W": 3, "W_SF": 300}, {}),
        (111, {"W": float("nan")}, {}),
        (103, {"W": None, "St": 2}, {"kw": 0}),
        (103, {"W": -12}, {"kw": 0}),
    ],
)
def test_what_is_not_implemented_is_missing_and_not_zero(connect, number, points, values):
    peer = Inverter((1, number))
    peer.is_frozen = True
    for name, raw in points.items():
        peer[name] = raw
    assert connect(peer, "pv").ready().values == pytest.approx(values)


MANY = [{"IDStr": "MPPT 1"}, *[{"IDStr": "x"}] * 9, {"IDStr": "StCha 3"}, {"IDStr": "StDisCha 4"}]


@pytest.mark.parametrize("own_w", [2000, -1500])
@pytest.mark.parametrize(
    ("models", "points"),
    [(HYBRID, {}), (HYBRID, {"module": MANY, "N": 12}), (NEWER, {}), ((1, 103, 802), {})],
)
def test_a_hybrids_ac_power_is_neither_its_roofs_nor_its_batterys(connect, models, points, own_w):
    peer = Inverter(models, own_w=own_w, **points)
    assert connect(peer, "pv").ready().values == {"kw": -3}
    assert connect(peer, "battery").ready().values == {"kw": own_w / 1000, "soc": 0.55}


def test_a_hybrid_that_does_not_tell_them_apart_gives_no_power(connect):
    peer = Inverter((1, 701, 704, 713), sun_w=0, own_w=700)
    roof, store = connect(peer, "pv").ready(), connect(peer, "battery").ready()
    assert (roof.values, store.values) == ({}, {"soc": 0.55})
    assert "no model tells them apart" in roof.warnings
    with pytest.raises(DriverError, match="add `hybrid: false`"):
        store.command(1)
    assert peer.writes == []
    assert connect(peer, "battery", hybrid=False).ready().values["kw"] == 0.7
    assert connect(Inverter((1, 103, 124), WChaMax=0), "pv").ready().values == {"kw": -3}


def test_a_write_is_scaled_and_its_bounds_never_cross(connect):
    peer = Inverter(sun_w=0)
    bench = connect(peer, "battery").ready()
    bench.command(5, 311.2)
    assert dict(peer.writes) == {"InOutWRte_RvrtTms": 312, "ChaGriSet": 1, "StorCtl_Mod": 3} | {
        "InWRte": 10000,
        "OutWRte": -10000,
    }
    for kw in (-2, 0, 1.234, -7, 3):
        bench.command(kw)
        assert peer.battery_w == pytest.approx(max(kw, -5) * 1000)
    bench.command(0, None)
    handed = [peer[name] for name in ("StorCtl_Mod", "InWRte", "OutWRte", "ChaGriSet")]
    assert handed == [0, 100, 100, 0]


@pytest.mark.parametrize(
    ("kind", "models", "points", "kw"),
    [
        ("pv", (1, 103, 121, 123), {}, -1.5),
        ("pv", (1, 701, 702, 704), {"WMaxLimPct": 100, "WMaxLimPct_SF": 0}, -1.5),
        ("battery", HYBRID, {}, -2),
        ("battery", NEWER, {}, -2),
        ("battery", NEWER, {"WSet": None}, 1.5),
    ],
)
def test_each_control_works_under_a_timer_and_is_handed_back(connect, kind, models, points, kw):
    def drawn_kw():
        return (peer.battery_w if kind == "battery" else -peer.roof_w) / 1000

    peer = Inverter(models, own_w=500 * (kind == "battery"), **points)
    bench, own_kw = connect(peer, kind).ready(), drawn_kw()
    bench.command(own_kw, None)
    assert peer.writes == []
    said = bench.driver.describe(bench.driver.device.command(kw, 300))
    bench.command(kw)
    assert said.endswith(", ".join(f"{name}={raw}" for name, raw in peer.writes[-2:]))
    assert drawn_kw() == pytest.approx(kw)
    until(lambda: bench.values["kw"] == pytest.approx(kw))
    assert bench.driver.has_timer and not bench.warnings

    peer.expire()
    assert drawn_kw() == own_kw
    until(lambda: bench.driver.resends)
    bench.command(kw)
    bench.command(own_kw, None)
    assert drawn_kw() == own_kw


def test_curtailing_a_hybrids_roof_leaves_its_battery_free(connect):
    peer = Inverter()
    roof, store = connect(peer, "pv").ready(), connect(peer, "battery").ready()
    roof.command(-1.2)
    for kw in (-2.4, 0.6):
        before = roof.driver.resends
        store.command(kw)
        until(lambda before=before: roof.driver.resends > before)
        until(lambda: roof.command(-1.2) or peer.roof_w == pytest.approx(1200))
        assert peer.battery_w == pytest.approx(1000 * kw)
    assert "held_on" not in roof.values
    store.command(2)
    until(lambda: roof.command(-1.2) or roof.values == {"kw": -2, "held_on": True})
    assert peer.ac_w == 0


def test_a_set_point_follows_the_sun_but_does_not_throttle_it_for_a_full_battery(connect):
    peer = Inverter(NEWER)
    bench = connect(peer, "battery").ready()
    bench.command(1)
    peer.sun_w = 4000
    until(lambda: bench.driver.resends)
    bench.command(1)
    assert (peer.battery_w, peer.roof_w) == (1000, 4000)
    peer["SoC"], peer.most_charge_w = 990, 200
    until(lambda: bench.values == {"kw": 0.2, "soc": pytest.approx(0.99)})
    bench.command(1)
    assert peer.roof_w == 3200


@pytest.mark.parametrize("fault", ["absent", "refused", "ignored"])
def test_with_no_timer_it_warns_writes_only_changes_and_ends_the_command(connect, fault):
    peer, memory = Inverter(InOutWRte_RvrtTms=None if fault == "absent" else 0), {}
    getattr(peer, fault, set()).add("InOutWRte_RvrtTms")
    bench = connect(peer, "battery", memory).ready()
    bench.command(-2)
    assert not bench.driver.has_timer and "not support InOutWRte_RvrtTms" in bench.warnings
    assert not connect(peer, "battery", dict(memory)).ready().driver.has_timer
    peer.writes.clear()
    bench.command(-2)
    assert (peer.writes, peer.battery_w) == ([], -2000)
    bench.command(-2, 0.05)
    until(lambda: peer["StorCtl_Mod"] == 0)


def test_a_timer_that_is_too_short_is_refreshed(connect):
    peer = Inverter()
    peer.longest_s = 100
    bench = connect(peer, "pv").ready()
    bench.command(0, 3600)
    assert peer["WMaxLimPct_RvrtTms"] == 60
    peer.longest_s, peer.clamps = 1, True
    bench.command(0, 3600)
    until(lambda: peer.writes.count(("WMaxLim_Ena", 1)) > 2)
    assert bench.driver.has_timer


def test_a_refused_or_ignored_write_fails(connect):
    peer = Inverter()
    bench = connect(peer, "pv").ready()
    peer.refused = {"WMaxLimPct"}
    with pytest.raises(DriverError, match="refuses WMaxLimPct=50: it does not accept the value"):
        bench.command(-3)
    peer.refused, peer.ignored = set(), {"WMaxLimPct"}
    with pytest.raises(DriverError, match="WMaxLimPct was set to 50, but reads 100"):
        bench.command(-3)


def test_a_value_that_does_not_fit_is_not_wrapped_round(connect):
    peer = Inverter(InOutWRte_SF=-3)
    with pytest.raises(DriverError, match="does not fit"):
        connect(peer, "battery").ready().command(5)
    assert (peer["StorCtl_Mod"], peer["InWRte"]) == (0, 10)


def test_a_standing_limit_is_never_lifted_even_after_a_crash(connect):
    peer, memory = Inverter(sun_w=6000, WMaxLim_Ena=1, WMaxLimPct=7000), {}
    bench = connect(peer, "pv", memory).ready()
    bench.command(-6, None)
    assert peer.writes == [] and "standing limit of 70 %" in bench.warnings
    bench.command(-5.5)
    assert peer.roof_w == 4200
    bench.command(0)
    assert (peer.roof_w, peer["WMaxLimPct_RvrtTms"], bench.driver.has_timer) == (0, 0, False)
    connect(peer, "pv", dict(memory)).ready().command(-6, None)
    assert peer.roof_w == 4200


def test_our_own_limit_is_lifted_after_a_crash(connect):
    peer, memory = Inverter(WMaxLimPct_RvrtTms=None), {}
    connect(peer, "pv", memory).ready().command(0)
    connect(peer, "pv", dict(memory)).ready().command(-6, None)
    assert (peer.roof_w, peer["WMaxLim_Ena"]) == (3000, 0)


def test_models_that_move_are_found_again(connect):
    peer = Inverter((1, 103, 121, 123))
    bench = connect(peer, "pv").ready()
    with peer.lock:
        peer.lay_out((1, 113, 121, 123))
        peer.sun_w = 2000
    with suppress(DriverError):
        bench.command(-6)
    until(lambda: bench.values == {"kw": -2})
    bench.command(0)
    assert peer.roof_w == 0 and all(isinstance(name, str) for name, _ in peer.writes)


@pytest.mark.parametrize(
    ("kind", "peer", "advice"),
    [
        ("meter", {"base": 30000}, "no SunSpec marker"),
        ("meter", {}, "no meter among its models (1, 103, 121, 123, 160, 124)"),
        ("battery", {"models": (1, 103)}, "no battery among"),
        ("pv", {"models": (1, 103)}, "add `curtailable: false`"),
        ("pv", {"models": (1, 103, 123)}, "share of `peak_kw`"),
    ],
)
def test_what_a_device_lacks_is_named(connect, kind, peer, advice):
    bench = connect(Inverter(**peer), kind)
    until(lambda: advice in bench.warnings)


@pytest.fixture
def home(gateway):
    peer, meter = Inverter(sun_w=1500), Inverter((1, 213))
    meter.meter_w = lambda: 500 - peer.ac_w
    server = gateway(peer)
    server.units[200] = meter
    example = yaml.safe_load((ROOT / "configs/hardware/sunspec-inverter.yaml").read_text())
    link = server.settings("sunspec", poll_every="0.1s")
    example["battery"]["max_kw"] = 4
    return peer, server, {kind: example[kind] | link for kind in ("pv", "battery", "meter")}


def test_prices_move_a_roof_and_a_battery_over_one_connection(attach, street, home):
    (peer, server, devices), lane = home, street()
    agent = attach(devices, lane)
    trade(lane, DEAR, lambda bid: (bid.kw, bid.measured_kw) == pytest.approx((-5, -5), abs=0.01))
    assert (peer.roof_w, peer.battery_w) == (1500, -4000)

    trade(lane, -0.5, lambda _: peer.battery_w == 4000 and peer["WMaxLim_Ena"])
    assert agent.stop() == 0
    assert (peer["StorCtl_Mod"], peer["WMaxLim_Ena"], peer.roof_w) == (0, 0, 1500)
    assert len(server.clients) == 1


def test_the_inverters_own_timer_ends_a_command_when_the_link_is_cut(home, workbench):
    peer, server, _ = home
    workbench(server.settings("sunspec"), "pv", **RATINGS["pv"]).ready().command(0, 1)
    server.is_cut = True
    until(lambda: peer.roof_w == 1500)
    assert peer.writes[:3] == [("WMaxLimPct_RvrtTms", 1), ("WMaxLimPct", 0), ("WMaxLim_Ena", 1)]


def test_the_inverters_own_timers_end_the_commands_of_a_killed_agent(attach, street, home):
    def strike():
        with peer.lock:
            if is_commanded := peer["StorCtl_Mod"] and peer["WMaxLim_Ena"]:
                agent.kill()
            return is_commanded

    (peer, _, devices), lane = home, street(interval_s=1, patience_s=0.5)
    agent = attach(devices, lane)
    trade(lane, -0.5, lambda _: strike())
    until(lambda: (peer.roof_w, peer.battery_w) == (1500, 0))
    assert dict(peer.writes)["StorCtl_Mod"] == 3


def test_a_check_and_a_dry_run_write_nothing(check, attach, street, home):
    (peer, _, devices), lane = home, street()
    peer["InOutWRte_RvrtTms"], peer["StorCtl_Mod"] = None, 2
    said = check(devices, lane)
    assert "model 123: WMaxLimPct_RvrtTms=300, WMaxLimPct=5000, WMaxLim_Ena=1" in said
    assert "model 124: ChaGriSet=1, OutWRte=-8000, InWRte=8000, StorCtl_Mod=3" in said
    assert said.count("has no timer") == 1
    agent = attach(devices, lane, "--dry-run")
    until(lambda: lane.auction(DEAR).kw < -3)
    assert agent.stop() == 0
    assert peer.writes == []
