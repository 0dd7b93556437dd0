import time

import pytest

from gadgets import Tasmota, until
from gridparley.drivers.driver import DriverError


def test_timed_power_only_ever_leads_to_the_safe_state(gadget, workbench):
    plug = gadget(Tasmota)
    bench = workbench(plug.settings).ready()
    assert plug.writes == []
    bench.command(2, 311.2)
    until(lambda: bench.values == {"on": True, "kw": 2, "energy_kwh": 3.185})
    bench.command(0, 311.2)
    until(lambda: bench.values["kw"] == 0)
    bench.command(2, None)
    assert plug.writes == ["POWER1 ON", "TIMEDPOWER1 312000,0", "POWER1 ON"]
    assert bench.driver.has_timer and not bench.warnings


@pytest.mark.parametrize(
    ("kind", "traits", "has_timer", "warning"),
    [
        ("heat_pump", {"is_new": False}, False, "set `PulseTime1 400` and `PowerOnState 5`"),
        ("heat_pump", {"is_new": False, "pulse_time": 400, "power_on_state": 5}, True, ""),
        ("heat_pump", {"pulse_time": 400}, False, "would take it out of its safe state"),
        ("heat_pump", {"power_on_state": 3}, True, "set `PowerOnState 1`"),
        ("relay", {"is_new": False, "pulse_time": 400, "power_on_state": 0}, True, ""),
        ("relay", {"is_new": False, "pulse_time": 7300}, False, "set `PulseTime1 400`"),
        ("relay", {"pulse_time": 400, "power_on_state": 5}, False, "out of its safe state"),
    ],
)
def test_it_has_a_timer_only_if_that_leads_to_the_safe_state(
    gadget, workbench, kind, traits, has_timer, warning
):
    plug = gadget(Tasmota, **traits)
    bench = workbench(plug.settings, kind).ready()
    assert (bench.driver.has_timer, plug.writes) == (has_timer, [])
    assert warning in bench.warnings if warning else not bench.warnings


def test_a_short_pulse_is_renewed_until_the_command_ends(gadget, workbench):
    plug = gadget(Tasmota, is_new=False, pulse_time=6, power_on_state=0)
    bench = workbench(plug.settings, "relay").ready()
    bench.command(2, 300)
    until(lambda: len(plug.writes) >= 3)
    bench.command(2, 0.1)
    until(lambda: not plug.is_on)
    assert set(plug.writes) == {"POWER1 ON"}


def test_topic_order_and_channels(gadget, workbench):
    energy = {"ENERGY": {"Total": 9.0, "Power": [100, 1500]}}
    plug = gadget(Tasmota, form="house/plug/{}", relay="POWER2", sensors=energy)
    settings = plug.settings | {"full_topic": "house/%topic%/%prefix%/"}
    bench = workbench(settings | {"channel": 2}).ready()
    bench.command(2)
    until(lambda: bench.values == {"on": True, "kw": 1.5})
    assert plug.writes == ["POWER2 ON"]

    meter = workbench(settings, "meter")
    until(lambda: meter.values == {"kw": 1.6, "energy_kwh": 9})
    driver = workbench(settings | {"channel": 3}).driver
    until(lambda: "no relay 3" in driver.problem)


def test_only_the_named_thermometer_is_the_room(gadget, workbench):
    sensors = {"ESP32": {"Temperature": 120.0}, "DS18B20": {"Temperature": 68.0}, "TempUnit": "F"}
    plug = gadget(Tasmota, sensors=sensors)
    bench = workbench(plug.settings | {"thermometer": "DS18B20"}, "sensor")
    until(lambda: bench.values == pytest.approx({"room_c": 20}))
    bench = workbench(plug.settings | {"thermometer": "AM2301"}, "sensor").ready()
    assert bench.values == {} and "but ESP32, DS18B20" in bench.warnings


def test_a_locked_relay_a_restart_and_a_last_will(gadget, workbench):
    plug = gadget(Tasmota, is_stuck=True)
    bench = workbench(plug.settings | {"stale_after": "1s"})
    until(lambda: "kw" in bench.values)
    with pytest.raises(DriverError, match="it stays off"):
        bench.command(2)
    before, plug.booted = bench.driver.resends, time.monotonic()
    until(lambda: bench.driver.resends > before)
    plug.answers = False
    plug.retain("tele/plug/LWT", "Offline")
    until(lambda: "offline" in (bench.driver.problem or ""))
