import time

import pytest

from gadgets import Shelly, until
from gridparley.drivers.driver import DriverError

PRO_3EM = {
    "em:0": {"id": 0, "a_act_power": 300.0, "total_act_power": -1250.5},
    "emdata:0": {"id": 0, "total_act": 2500.0, "total_act_ret": 9000.0},
    "temperature:0": {"id": 0, "tC": 44.0},
}
PRO_EM = {
    "em1:0": {"id": 0, "act_power": 85.3},
    "em1:1": {"id": 1, "act_power": 123.3},
    "em1data:0": {"id": 0, "total_act_energy": 1000.0},
    "em1data:1": {"id": 1, "total_act_energy": 2000.0},
    "switch:0": {"id": 0, "output": True},
}


@pytest.mark.parametrize(("kind", "safe_kw"), [("heat_pump", 2), ("relay", 0)])
def test_its_timer_only_ever_leads_to_the_safe_state(gadget, workbench, kind, safe_kw):
    shelly = gadget(Shelly)
    bench = workbench(shelly.settings, kind).ready()
    bench.command(2 - safe_kw, 311.2)
    assert bench.values == {"kw": 2 - safe_kw, "energy_kwh": 14.093, "on": not safe_kw}
    bench.command(safe_kw, 311.2)
    bench.command(safe_kw, None)
    safe = {"id": 0, "on": bool(safe_kw)}
    assert shelly.writes == [{"id": 0, "on": not safe_kw, "toggle_after": 312}, safe, safe]
    assert bench.driver.has_timer


@pytest.mark.parametrize(
    ("status", "keys", "values"),
    [
        (PRO_3EM, {}, {"kw": -1.2505, "energy_kwh": 2.5}),
        (PRO_3EM, {"invert": True}, {"kw": 1.2505, "energy_kwh": 2.5}),
        (PRO_EM, {"channel": 1}, {"kw": 0.1233, "energy_kwh": 2}),
        ({"pm1:0": {"apower": 40, "aenergy": {"total": 5}}}, {}, {"kw": 0.04, "energy_kwh": 0.005}),
        ({"temperature:100": {"tC": 19.5, "tF": 67.1}}, {"channel": 100}, {"room_c": 19.5}),
    ],
)
def test_meters_are_read_in_their_units(gadget, workbench, status, keys, values):
    bench = workbench(gadget(Shelly, others=status).settings | keys, "sensor")
    until(lambda: bench.values == pytest.approx(values))
    assert not bench.warnings


def test_a_wrong_or_unsaid_channel_is_named(gadget, workbench):
    shelly = gadget(Shelly, others=PRO_EM)
    assert "several of `em1`" in workbench(shelly.settings, "meter").ready().warnings
    driver = workbench(shelly.settings | {"channel": 1}).driver
    until(lambda: "no switch:1, but em1:0, em1:1, switch:0" in driver.problem)


def test_a_notice_changes_only_what_it_holds(gadget, workbench):
    shelly = gadget(Shelly, is_on=True)
    bench = workbench(shelly.settings).ready()
    shelly.answers = False
    shelly.notify({"switch:1": {"apower": 5}, "switch:0": {"id": 0, "apower": 1500}})
    until(lambda: bench.values == {"kw": 1.5, "energy_kwh": 14.093, "on": True})
    shelly.notify({"switch:0": {"id": 0, "apower": None}})
    until(lambda: bench.values == {"energy_kwh": 14.093, "on": True})


def test_a_refused_ignored_or_unanswered_command_fails(gadget, workbench):
    shelly = gadget(Shelly, error="Overtemperature condition present")
    bench = workbench(shelly.settings).ready()
    with pytest.raises(DriverError, match=r"refuses Switch\.Set: `Overtemperature"):
        bench.command(2)
    shelly.error, shelly.is_stuck, shelly.errors = None, True, ["overpower"]
    with pytest.raises(DriverError, match=r"it stays off \(overpower\)"):
        bench.command(2)
    shelly.answers, bench.driver.answer_s = False, 0.05
    with pytest.raises(DriverError, match="does not answer on boiler/rpc"):
        bench.command(2)


def test_settings_that_defeat_the_timer_are_found(gadget, workbench):
    shelly = gadget(Shelly, config={"auto_off": True, "initial_state": "restore_last"})
    bench = workbench(shelly.settings).ready()
    assert not bench.driver.has_timer
    assert "`auto_off`" in bench.warnings and "`initial_state` to on" in bench.warnings

    bench = workbench(gadget(Shelly, has_timer=False).settings).ready()
    bench.command(0)
    assert not bench.driver.has_timer and "started no timer" in bench.warnings


@pytest.mark.parametrize("renews", [True, False])
def test_a_timer_that_a_repeat_does_not_renew_is_noticed(gadget, workbench, renews):
    bench = workbench(gadget(Shelly, renews=renews).settings).ready()
    bench.command(0)
    bench.command(0)
    assert ("not renewed" in bench.warnings) != renews


def test_a_restart_is_noticed_with_or_without_a_last_will(gadget, workbench):
    shelly = gadget(Shelly)
    bench = workbench(shelly.settings | {"stale_after": "1s"}).ready()
    before, shelly.booted = bench.driver.resends, time.monotonic()
    until(lambda: bench.driver.resends > before)

    shelly.answers = False
    shelly.retain("boiler/online", "false")
    until(lambda: "offline" in (bench.driver.problem or ""))
    assert bench.values == {}
    with pytest.raises(DriverError, match="offline"):
        bench.command(0)
    before, shelly.answers = bench.driver.resends, True
    shelly.retain("boiler/online", "true")
    until(lambda: bench.driver.resends > before and bench.values)
    assert shelly.writes == []
