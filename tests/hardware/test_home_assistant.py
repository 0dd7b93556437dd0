import ssl
import time

import pytest

from gadgets import example, self_signed, until
from gridparley.drivers.device import Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.registry import make_driver
from gridparley.errors import InputError
from gridparley.inputs.section import Section
from hass import TOKEN, Hass, add_wallbox

CAR = {"max_kw": 11, "phases": 3, "safe_kw": 4.14}
WALLBOX = {"amps": "number.wallbox_current", "switch": "switch.wallbox_charging"}
POWER = {"read": {"power": "sensor.power"}}


@pytest.fixture
def server(cleanup, monkeypatch):
    monkeypatch.setenv("HASS_TOKEN", TOKEN)

    def make(**options):
        made = Hass(**options)
        cleanup(made.close)
        return made

    return make


@pytest.fixture
def hass(server):
    return server()


def test_a_price_moves_a_wallbox_and_a_check_does_not(hass, attach, check, street):
    add_wallbox(hass)
    lane, env = street(), {"HOME_ASSISTANT_TOKEN": TOKEN}
    devices = example("home-assistant", lane.port, **{"http://127.0.0.1:8123": hass.url})
    said = check(devices, lane, env=env)
    assert "the device has no timer" in said and hass.calls == []
    assert 'At a high price: switch.turn_off {"entity_id":"switch.wallbox_charging"}' in said

    home = attach(devices, lane, env=env)
    power_w = lambda: float(hass.state("sensor.wallbox_power"))  # noqa: E731
    assert lane.settle(0.02, lambda: power_w() == 16 * 690).measured_kw == pytest.approx(11.04)
    bid = lane.settle(0.9, lambda: power_w() == 0)
    assert (bid.kw, bid.measured_kw) == (0, 0)
    assert home.stop() == 0
    assert power_w() == 6 * 690 and TOKEN not in said + home.said


def test_the_declared_unit_counts_each_time(hass, workbench):
    hass.set("sensor.power", 0.245, "kW")
    hass.set("sensor.energy", 1500, "Wh")
    hass.set("sensor.car", "charging", "min", level=40)
    read = {
        "power": {"entity": "sensor.power", "unit": "W"},
        "energy": "sensor.energy",
        "soc": {"entity": "sensor.car", "attribute": "level"},
        "plugged": {"entity": "sensor.car", "true_if": ["charging", "waiting"]},
    }
    bench = workbench(hass.settings | {"read": read}, "sensor").ready()
    assert bench.values == {"kw": 0.245, "energy_kwh": 1.5, "soc": 0.4, "plugged": True}
    hass.set("sensor.power", 500, "W")
    until(lambda: bench.values["kw"] == 0.5)
    hass.set("sensor.power", 500, "VA")
    hass.set("sensor.energy", "unknown")
    hass.set("sensor.car", "unavailable")
    until(lambda: bench.values == {})
    assert "sensor.power: `VA` is no unit of power" in bench.warnings


def test_an_entity_that_is_not_there_is_never_commanded(hass, workbench):
    bench = workbench(hass.settings | {"write": {"switch": "switch.heater"}})
    until(lambda: bench.driver.problem == "Home Assistant has no switch.heater")
    hass.set("switch.heater", "unavailable")
    until(lambda: bench.driver.problem == "switch.heater is unavailable")
    with pytest.raises(DriverError, match="unavailable"):
        bench.command(0)
    before = bench.driver.resends
    hass.set("switch.heater", "on")
    bench.ready()
    assert hass.calls == [] and bench.driver.resends > before
    hass.remove("switch.heater")
    until(lambda: not bench.driver.is_online)


def test_a_frozen_sensor_is_told_from_a_steady_one(hass, workbench):
    def watch(name, watts, kind="heat_pump", **more):
        hass.set(f"sensor.{name}", watts, "W")
        read = {"power": {"entity": f"sensor.{name}", "frozen_after": "0.5s"}, **more}
        return workbench(hass.settings | {"read": read, "stale_after": "0.2s"}, kind).ready()

    hass.set("sensor.energy", 0, "Wh")
    alive = [watch("steady", 2000), watch("counted", 2000, energy="sensor.energy"), watch("off", 0)]
    frozen = [watch("frozen", 2000), watch("meter", 0, "meter")]

    def is_told_apart():
        hass.set("sensor.steady", 2000)
        hass.set("sensor.energy", time.monotonic())
        is_late = all("counts as frozen" in bench.warnings for bench in frozen)
        return is_late and all("kw" in bench.values for bench in alive)

    until(is_told_apart)
    assert [bench.values for bench in frozen] == [{}, {}]
    hass.set("sensor.frozen", 2000)
    until(lambda: hass.set("sensor.frozen", 2000) or frozen[0].values == {"kw": 2})


def test_a_limit_is_never_rounded_up(hass, workbench):
    add_wallbox(hass, least_a=8, most_a=13)
    bench = workbench(hass.settings | {"write": WALLBOX}, "ev", **CAR).ready()
    assert bench.values == pytest.approx({"min_kw": 8 * 0.69, "max_kw": 13 * 0.69})
    for amps, drawn_a in [(9.9, 9), (15.9, 13), (7.9, 0), (8, 8), (0, 0)]:
        bench.command(amps * 0.69)
        until(lambda: float(hass.state("sensor.wallbox_power")) == drawn_a * 690)  # noqa: B023
    assert [service for service, _ in hass.calls[:2]] == ["number.set_value", "switch.turn_on"]

    bench = workbench(hass.settings | {"write": {"amps": WALLBOX["amps"]}}, "ev", **CAR).ready()
    with pytest.raises(DriverError, match="takes 8 to 13, and not 0; add a `switch`"):
        bench.command(0)


MODES = {"if_on": "boost", "if_off": "eco"}
BATTERY = {"unit": "W", "min": -3000, "max": 3000, "step": 100}
FAHRENHEIT = {"min_temp": 45, "max_temp": 70, "target_temp_step": 1}


@pytest.mark.parametrize(
    ("name", "entity", "attributes", "keys", "order", "service", "data"),
    [
        ("switch", "input_boolean.a", {}, {}, (0,), "turn_off", {}),
        ("switch", "climate.a", {}, {}, (2,), "turn_on", {}),
        ("switch", "climate.a", {}, MODES, (0,), "set_hvac_mode", {"hvac_mode": "eco"}),
        (
            "switch",
            "water_heater.a",
            {},
            MODES,
            (2,),
            "set_operation_mode",
            {"operation_mode": "boost"},
        ),
        (
            "switch",
            "select.a",
            {},
            MODES | {"if_safe": "auto"},
            (2, None),
            "select_option",
            {"option": "auto"},
        ),
        (
            "amps",
            "input_select.a",
            {"options": ["off", "6 A", "8 A", "10 A"]},
            {},
            (2.2,),
            "select_option",
            {"option": "8 A"},
        ),
        ("power", "number.a", BATTERY, {}, (-1.299,), "set_value", {"value": -1200}),
        (
            "power",
            "number.a",
            BATTERY | {"unit": "kW", "step": 0.1},
            {},
            (0.3,),
            "set_value",
            {"value": 0.3},
        ),
        (
            "power",
            "number.a",
            BATTERY,
            {"if_safe": "3000"},
            (2, None),
            "set_value",
            {"value": 3000},
        ),
        (
            "percent",
            "input_number.a",
            {"min": 0, "max": 100, "step": 5},
            {},
            (0.99,),
            "set_value",
            {"value": 45},
        ),
        (
            "temperature",
            "climate.a",
            FAHRENHEIT,
            {},
            (0, 300, 19.5),
            "set_temperature",
            {"temperature": 68},
        ),
        (
            "temperature",
            "water_heater.a",
            FAHRENHEIT,
            {},
            (2, 300, 25),
            "set_temperature",
            {"temperature": 70},
        ),
    ],
)
def test_each_domain_gets_its_service(
    server, workbench, name, entity, attributes, keys, order, service, data
):
    hass = server(degrees="°F")
    hass.set(entity, "unknown", **attributes)
    bench = workbench(hass.settings | {"write": {name: {"entity": entity, **keys}}}).ready()
    bench.command(*order)
    assert hass.calls == [(f"{entity[:-2]}.{service}", {"entity_id": entity, **data})]


def test_a_thermostat_is_read_in_home_assistants_unit(server, workbench):
    hass = server(degrees="°F")
    hass.set("climate.hall", "heat", current_temperature=68, temperature=75)
    read = {"temperature": "climate.hall", "switch": "climate.hall"}
    bench = workbench(hass.settings | {"read": read}, "sensor").ready()
    assert bench.values == pytest.approx({"room_c": 20, "on": True})


def test_a_named_service_gets_the_value_as_data(hass, workbench):
    data = {"limit": {"amps": "${value}"}, "note": "{{ 1 }} at ${value} A"}
    write = {"amps": {"service": "script.limit", "data": data, "step": 1}}
    workbench(hass.settings | {"write": write}, "ev", **CAR).ready().command(7.5)
    assert hass.calls == [("script.limit", {"limit": {"amps": 10}, "note": "{{ 1 }} at 10 A"})]


def test_a_refused_or_ignored_command_fails_and_a_renewal_is_spared(hass, workbench):
    hass.set("switch.heater", "on")
    bench = workbench(hass.settings | {"write": {"switch": "switch.heater"}}).ready()
    bench.command(0)
    bench.command(0)
    assert len(hass.calls) == 1
    bench.driver.resend()
    bench.command(0)
    assert len(hass.calls) == 2
    hass.obeys, bench.driver.confirm_s = False, 0.05
    with pytest.raises(DriverError, match=r"does not show the effect of switch\.turn_on"):
        bench.command(2)
    hass.refusal = f"Unauthorized {TOKEN}"
    with pytest.raises(DriverError, match=r"refuses: Unauthorized …$"):
        bench.command(2)


def test_it_survives_junk_and_reconnects(hass, workbench):
    hass.set("sensor.power", 100, "W")
    bench = workbench(hass.settings | POWER, "meter").ready()
    event = '{"id": 2, "type": "event", "event": {"c": {"sensor.power": {"+": {"s": [], "a": 1}}}}}'
    for junk in ("{", "[]", '{"id": []}', '{"id": 2, "type": "event", "event": 7}', event):
        hass.send(junk)
    until(lambda: "no number" in bench.warnings)
    hass.send("x" * (1 << 21))
    until(lambda: "over 1 MB" in bench.warnings or "is lost" in bench.warnings)
    hass.set("sensor.power", 200)
    until(lambda: bench.values == {"kw": 0.2})
    assert len(hass.tokens) == 2


def test_the_token_follows_no_redirect(server, workbench):
    hass, elsewhere = server(), server()
    hass.redirect = elsewhere.url
    bench = workbench(hass.settings | POWER, "meter")
    until(lambda: "redirects" in bench.warnings)
    assert elsewhere.requests == []


def test_a_wrong_token_is_not_tried_until_the_address_is_banned(hass, workbench, monkeypatch):
    monkeypatch.setenv("HASS_TOKEN", "stale-token")
    monkeypatch.setattr("gridparley.drivers.driver.RETRY_S", 0.001)
    bench = workbench(hass.settings | POWER, "meter")
    until(lambda: "refuses the token" in bench.warnings)
    lost = workbench(hass.settings | POWER | {"url": f"{hass.url}/lovelace"}, "meter")
    until(lambda: len(hass.requests) > 5)
    assert hass.tokens == ["stale-token"] and "answers 404" in lost.warnings


def test_https_trusts_only_the_named_authority(server, workbench, tmp_path):
    key, certificate = self_signed(tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    hass = server(tls=tls)
    hass.set("sensor.power", 100, "W")
    stranger = workbench(hass.settings | POWER, "meter")
    until(lambda: "CERTIFICATE_VERIFY_FAILED" in stranger.warnings)
    assert hass.tokens == []
    workbench(hass.settings | POWER | {"ca_file": str(certificate)}, "meter").ready()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"read": {"power": "../config"}}, "read, power: `entity` is `../config`; write an id"),
        (POWER | {"url": "http://me:hunter2@127.0.0.1"}, "with no login in it"),
        (POWER | {"url": "127.0.0.1:8123"}, "`url` takes http://"),
        (POWER, "`token_env` is missing"),
        (POWER | {"token": "hunter2"}, "unknown key `token`"),
        ({"write": {"amps": "sensor.a"}}, "is a sensor, which does not take `amps`"),
        ({"write": {"switch": "select.a"}}, "name the options"),
        ({"write": {"amps": {"service": "script.a"}}}, "must pass the command on"),
    ],
)
def test_bad_settings_get_their_mend(keys, message):
    with pytest.raises(InputError) as refusal:
        make_driver(Section({"driver": "home_assistant"} | keys, "x"), Device("ev", "ev"))
    assert message in str(refusal.value) and "hunter2" not in str(refusal.value)
