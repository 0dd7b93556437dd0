import pytest

from gadgets import Zigbee, until
from gridparley.drivers.driver import DriverError

ROOM = "zigbee2mqtt/room"


@pytest.mark.parametrize(
    ("kind", "timer", "has_timer"),
    [("relay", True, True), ("relay", False, False), ("heat_pump", True, False)],
)
def test_its_timer_cannot_undo_a_block(gadget, workbench, kind, timer, has_timer):
    hub = gadget(Zigbee)
    bench = workbench(hub.settings("Hall/plug", timer=timer), kind).ready()
    bench.command(0, 311.2)
    bench.command(2, 311.2)
    timed = {"on_time": 312, "off_wait_time": 0} if has_timer else {}
    assert hub.writes == [{"state": "OFF"}, {"state": "ON", **timed}]
    assert bench.driver.has_timer == has_timer
    assert ("can only switch off" in bench.warnings) == (kind == "heat_pump")
    # The plug's own 41 degrees are not the room's.
    assert bench.values == {"on": True, "kw": 2, "energy_kwh": 1.5}


def test_a_thermostat_is_set_within_its_steps_and_the_band(gadget, workbench):
    hub = gadget(Zigbee)
    bench = workbench(hub.settings("valve", thermostat=True)).ready()
    for kw, target_c in [(2, 21.4), (2, 21.4), (0, 19.1), (2, 60)]:
        bench.command(kw, 300, target_c)
    assert [write["current_heating_setpoint"] for write in hub.writes] == [21, 19.5, 30]
    assert bench.values == {"room_c": 20.2}
    hub.is_stuck, bench.driver.answer_s = True, 0.1
    with pytest.raises(DriverError, match="does not answer"):
        bench.command(0, 300, 19)


def test_a_wrong_name_or_channel_gets_its_mend(gadget, workbench):
    hub = gadget(Zigbee)
    mends = {"Hall/plg": "Hall/plug", "strip": "one of l1, l2", "valve": "`thermostat: true`"}
    for name, mend in mends.items():
        driver = workbench(hub.settings(name)).driver
        until(lambda: mend in driver.problem)  # noqa: B023
    workbench(hub.settings("strip", channel="l2")).ready().command(2)
    assert hub.writes == [{"state_l2": "ON"}]


def test_retained_and_cached_states_are_of_unknown_age(gadget, workbench):
    hub = gadget(Zigbee)
    hub.retain(ROOM, {"temperature": 5})
    bench = workbench(hub.settings("room"), "sensor")
    seen = []
    bench.driver.on_news = lambda: seen.append(bench.values.get("room_c"))
    until(lambda: hub.heard)
    dated = {"temperature": 20, "last_seen": "1999-01-01T00:00:00Z"}
    for topic, payload in [
        (ROOM, dated),
        (ROOM, dated),
        (f"{ROOM}/availability", {"state": "offline"}),
        ("zigbee2mqtt/bridge/state", "online"),
        (ROOM, {"temperature": 6}),
        (ROOM, {"temperature": 21}),
    ]:
        hub.say(topic, payload)
    until(lambda: 21 in seen)
    assert list(filter(None, seen)) == [20, 21]
    hub.say("zigbee2mqtt/bridge/state", "offline")
    until(lambda: bench.driver.problem == "Zigbee2MQTT is offline" and not bench.values)
