"""The generic driver, and through it the connection that all MQTT drivers share."""

import json
import subprocess
import tracemalloc

import pytest

from cable import Cable
from gadgets import Gadget, Shelly, Tasmota, Zigbee, self_signed, until
from gridparley.access.credential import PASSWORD, USERNAME
from gridparley.drivers.device import Device
from gridparley.drivers.driver import DriverError
from gridparley.drivers.mqtt import session
from gridparley.drivers.registry import make_driver
from gridparley.errors import InputError
from gridparley.inputs.section import Section
from gridparley.runtime.broker import free_port, is_listening

POWER = {"power": {"topic": "box/power", "unit": "W"}}


@pytest.fixture
def box(gadget):
    return gadget(filters=["box/set/#"])


@pytest.fixture
def generic(box, workbench):
    def make(kind="meter", device=None, **keys):
        bench = workbench({"driver": "mqtt", **box.broker, **keys}, kind, **device or {})
        until(lambda: bench.driver.resends)
        return bench

    return make


def payloads(box, count):
    until(lambda: len(box.heard) >= count)
    return [packet.payload.decode() for packet in box.heard]


def test_paths_units_and_what_is_unavailable(box, generic):
    state = {"topic": "box/state"}
    read = {
        "power": state | {"path": "$.meters[1].p", "unit": "W", "scale": 0.1},
        "soc": state | {"path": ["car.soc"]},
        "temperature": {"topic": "box/room", "unit": "F"},
        "plugged": state | {"path": "car", "true_if": ["B", "C"]},
    }
    bench = generic("sensor", read=read)
    box.say("box/state", {"meters": [{}, {"p": "2450"}], "car.soc": 40, "car": "C"})
    box.say("box/room", b'\xef\xbb\xbf"68.0"\r\n')
    expected = {"kw": 0.245, "soc": 0.4, "room_c": 20, "plugged": True}
    until(lambda: bench.values == pytest.approx(expected))
    box.say("box/state", {"car.soc": None, "car": "A"})
    box.say("box/room", "unavailable")
    until(lambda: bench.values == pytest.approx({"kw": 0.245, "plugged": False}))
    assert not bench.warnings


def test_a_silent_meter_expires_and_a_retained_value_is_never_fresh(box, generic):
    box.retain("box/power", "9000")
    box.retain("box/plug", "true")
    bench = generic("sensor", read=POWER | {"plugged": "box/plug"}, stale_after="0.5s")
    seen = []
    bench.driver.on_news = lambda: seen.append(bench.values)
    assert bench.values == {}
    box.say("box/power", "500")
    until(lambda: {"kw": 0.5, "plugged": True} in seen)
    until(lambda: "nothing new has come from box/power" in (bench.driver.problem or ""))
    assert bench.values == {} and all(values.get("kw") != 9 for values in seen)


def test_a_value_that_comes_on_change_lasts_while_the_device_is_available(box, generic):
    box.retain("box/relay", "ON")
    box.retain("box/lwt", "Online")
    keys = {"read": {"switch": "box/relay"}, "write": {"switch": "box/set"}}
    bench = generic("relay", availability="box/lwt", stale_after="0.2s", **keys)
    first = until(lambda: bench.driver.values().get("on"))
    until(lambda: bench.driver.values().get("on", first).at > first.expires)
    box.retain("box/lwt", "Offline")
    until(lambda: "not available" in (bench.driver.problem or ""))
    with pytest.raises(DriverError, match="not available"):
        bench.command(2)
    assert (bench.values, box.heard) == ({}, [])


def test_commands_are_ordered_rounded_down_and_never_retained(box, generic, gadget):
    write = {
        "switch": {"topic": "box/set/on", "if_on": "1", "if_off": "0"},
        "amps": {"topic": "box/set/amps", "step": 1},
    }
    bench = generic("ev", {"max_kw": 11, "phases": 3}, write=write)
    bench.command(7.5)
    bench.command(0)
    assert payloads(box, 4) == ["10", "1", "0", "0"]
    assert [packet.topic[8:] for packet in box.heard] == ["amps", "on", "on", "amps"]
    assert not bench.driver.has_timer

    late = gadget(port=box.port, filters=["box/set/#"])
    late.say("box/set/end", "end")
    assert payloads(late, 1) == ["end"]


def test_values_in_a_template_stay_text(box, generic):
    word = '${lifetime_s}", "x": "{0}\\'
    template = '{"say": "${value}", "ms": ${lifetime_ms}, "as is": "{value} %s {{ 1 }}"}'
    switch = {"topic": "box/set", "payload": template, "if_on": word}
    bench = generic("relay", write={"switch": switch})
    bench.command(2, 9.5)
    bench.command(0, 9.5)
    rest = {"as is": "{value} %s {{ 1 }}"}
    assert list(map(json.loads, payloads(box, 2))) == [
        {"say": word, "ms": 10000, **rest},
        {"say": "OFF", "ms": 0, **rest},
    ]
    assert bench.driver.has_timer


def test_a_watchdog_is_fed_until_the_safe_state(box, generic):
    power = {"topic": "box/set", "unit": "W", "safe_payload": "auto"}
    bench = generic("battery", write={"power": power}, watchdog="1s")
    bench.command(-1.5)
    assert bench.driver.has_timer and payloads(box, 3)[:3] == ["-1500"] * 3
    bench.command(0, None)
    until(lambda: payloads(box, 1)[-1] == "auto")


def test_a_command_counts_once_the_device_confirms_it(gadget, workbench):
    class Echo(Gadget):
        filters, most = ("box/set",), 100

        def hear(self, topic, text):
            self.say("box/state", {"limit": min(float(text), self.most)})

    box = gadget(Echo)
    percent = {"topic": "box/set", "confirm": {"topic": "box/state", "path": "limit"}}
    bench = workbench({"driver": "mqtt", "write": {"percent": percent}, **box.broker}).ready()
    bench.command(1)
    box.most, bench.driver.answer_s = 50, 0.1
    with pytest.raises(DriverError, match="box/state does not confirm 100"):
        bench.command(2)


def test_after_a_broker_restart_it_subscribes_again_and_sends_nothing_old(
    needs_mosquitto, started, gadget, workbench, tmp_path
):
    def start():
        process = started(subprocess.Popen(["mosquitto", "-c", config], stderr=subprocess.DEVNULL))
        until(lambda: is_listening(port))
        return process

    port, config = free_port(), tmp_path / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    broker = start()
    keys = {"driver": "mqtt", "broker": f"127.0.0.1:{port}", "write": {"switch": "box/set"}}
    bench = workbench(keys | {"read": POWER})
    until(lambda: bench.driver.resends)
    broker.kill()
    until(lambda: "is lost" in bench.warnings)
    with pytest.raises(DriverError, match="broker"):
        bench.command(0)

    start()
    box = gadget(port=port, filters=["box/set"])
    until(lambda: box.say("box/power", "700") and bench.values == pytest.approx({"kw": 0.7}))
    bench.command(2)
    assert payloads(box, 1) == ["ON"]


def test_a_command_into_a_cut_cable_fails_and_is_not_sent_later(
    box, workbench, cleanup, monkeypatch
):
    cable = Cable(box.port)
    cleanup(cable.close)
    keys = {"driver": "mqtt", "broker": f"127.0.0.1:{cable.port}", "write": {"switch": "box/set"}}
    bench = workbench(keys).ready()
    with monkeypatch.context() as patch, pytest.raises(DriverError, match="does not answer"):
        patch.setattr(session, "ANSWER_S", 0.1)
        cable.is_cut = True
        bench.command(0)
    cable.is_cut = False
    until(lambda: bench.driver.resends > 1)
    bench.command(2)
    assert payloads(box, 1) == ["ON"]


def test_a_huge_message_is_never_held(box, generic):
    box.retain("box/power", b"1" * 20_000_000)
    tracemalloc.start()
    try:
        bench = generic(read=POWER)
        until(lambda: "is over 256 kB" in bench.warnings)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
    box.say("box/power", "500")
    until(lambda: bench.values == {"kw": 0.5})


def test_no_driver_minds_malformed_messages(mosquitto, gadget, workbench):
    port = mosquitto()
    shelly, plug, hub = (gadget(kind, port) for kind in (Shelly, Tasmota, Zigbee))
    path = {"power": {"topic": "dsmr/json", "path": "params.1", "unit": "W"}}
    settings = [shelly.settings, plug.settings, hub.settings("Hall/plug")]
    benches = [workbench(keys).ready() for keys in settings]
    others = [{"driver": "dsmr"}, {"driver": "mqtt", "read": path}]
    readers = [workbench(keys | hub.broker, "meter") for keys in others]
    until(lambda: all(bench.driver.resends for bench in readers))

    junk = [b"", b"\xff\xfe\0", "{", "null", "[]", "1e999", "[" * 2000, "9" * 9000 + "x"]
    for odd in ([[]], {"a": {}}, "9" * 9000 + "x", 1e300, True):
        status = {"switch:0": {"apower": odd, "aenergy": odd, "errors": odd}, "1": odd}
        fields = dict.fromkeys(("POWER", "StatusSNS", "state", "power"), odd)
        junk.append(fields | {"method": "NotifyStatus", "params": status, "ENERGY": {"Power": odd}})
    topics = "boiler/events/rpc tele/plug/SENSOR stat/plug/RESULT zigbee2mqtt/Hall/plug dsmr/json"
    for topic in topics.split():
        for payload in junk:
            hub.say(topic, payload)
    hub.retain("dsmr/json", {"params": [0, 500]})
    until(lambda: readers[1].values == {"kw": 0.5})
    for bench in benches:
        until(lambda: bench.command(2) or bench.values.get("kw") == 2)  # noqa: B023
    for bench in (*benches, *readers):
        assert "makes no sense" not in bench.warnings and "broker" not in bench.warnings


def test_only_its_own_login_goes_to_a_devices_broker(mosquitto, workbench, tmp_path, monkeypatch):
    logins = tmp_path / "logins"
    logins.write_text("market:of-the-market\nheater:of-the-heater\n")
    subprocess.run(["mosquitto_passwd", "-U", logins], check=True)
    port = mosquitto(f"password_file {logins}")
    monkeypatch.setenv(USERNAME, "market")
    monkeypatch.setenv(PASSWORD, "of-the-market")
    monkeypatch.setenv("HEATER_PASSWORD", "of-the-heater")
    keys = {"driver": "mqtt", "broker": f"127.0.0.1:{port}", "write": {"switch": "box/set"}}
    for login in ({}, {"username": "market"}):
        bench = workbench(keys | login)
        until(lambda: "refuses the connection" in bench.warnings)  # noqa: B023
    workbench(keys | {"username": "heater", "password_env": "HEATER_PASSWORD"}).ready().command(2)


def test_tls_trusts_only_the_named_authority(mosquitto, gadget, workbench, tmp_path):
    (key, certificate), port = self_signed(tmp_path), free_port()
    tls = [f"listener {port} 127.0.0.1", f"keyfile {key}", f"certfile {certificate}"]
    shelly = gadget(Shelly, mosquitto("allow_anonymous true", *tls))
    until(lambda: is_listening(port))
    settings = shelly.settings | {"broker": f"mqtts://127.0.0.1:{port}"}
    stranger = workbench(settings)
    until(lambda: "CERTIFICATE_VERIFY_FAILED" in stranger.warnings)
    workbench(settings | {"ca_file": str(certificate)}).ready().command(2)
    assert shelly.is_on


def _writing(**keys):
    return {"write": {"switch": {"topic": "a", **keys}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"read": {"switch": "box/+/state"}}, "read, switch: `topic` holds a wildcard"),
        ({"driver": "shelly", "topic": "#"}, "`topic` holds a wildcard"),
        ({"driver": "zigbee2mqtt", "friendly_name": "a+b"}, "holds a wildcard"),
        ({"driver": "tasmota", "topic": "a", "full_topic": "%prefix%/%id%"}, "write out all"),
        ({"driver": "shelly", "topic": "a", "component": "em"}, "cannot be switched"),
        ({"broker": "mqtt://me:hunter2@127.0.0.1"}, "holds a login"),
        ({"broker": "http://127.0.0.1"}, "`broker` takes mqtt://"),
        ({"password_env": "PATH"}, "needs a `username`"),
        ({"broker": "mqtts://127.0.0.1", "ca_file": __file__}, "no certificate in PEM"),
        ({}, "`read` is missing"),
        ({"read": {"power": "a"}}, "`unit` is missing"),
        (_writing(payload="ON"), "never changes"),
        (_writing(payload="${value.__class__}"), "asks for `value.__class__`"),
        (_writing(payload='{"state": ${value}}'), "a word needs quotes"),
        (_writing(payload={"state": "${value}"}), "quote it"),
        (_writing(confirm="a"), "the command's own topic"),
    ],
)
def test_bad_settings_get_their_mend(keys, message):
    with pytest.raises(InputError) as refusal:
        make_driver(Section({"driver": "mqtt"} | keys, "home.yaml"), Device("heat_pump", "heater"))
    assert message in str(refusal.value) and "hunter2" not in str(refusal.value)
