"""MQTT devices on bare paho, after their makers' documented payloads, and a bench for drivers.

Each has a load of 2 kW behind a relay, and records every message that would change it.
"""

import asyncio
import json
import shutil
import subprocess
import threading
import time
from contextlib import suppress

import paho.mqtt.client as mqtt
import pytest
import yaml

from gridparley.drivers.device import Device
from gridparley.drivers.driver import supervise
from gridparley.drivers.registry import make_driver
from gridparley.inputs.section import Section
from support import ROOT, missing


def until(condition, seconds=60):
    """As `support.until`, but quicker to notice."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return value


class Bench:
    """A driver in a thread of its own, with no core around it."""

    def __init__(self, settings, kind="heat_pump", **device):
        device = {"max_kw": 2, "safe_kw": 2 * (kind == "heat_pump")} | device
        self.driver = make_driver(Section(settings, "home.yaml"), Device(kind, kind, **device))
        self.driver.is_quiet = True
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(supervise(self.driver))
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def values(self):
        return {name: value.value for name, value in self.driver.values().items()}

    @property
    def warnings(self):
        return "\n".join(self.driver.warnings)

    def ready(self):
        until(lambda: self.driver.is_online)
        return self

    def command(self, kw, lifetime_s=300, target_c=None):
        order = self.driver.command(self.driver.device.command(kw, lifetime_s, target_c))
        asyncio.run_coroutine_threadsafe(order, self._loop).result(60)

    def close(self):
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(10)
        self._loop.close()

    def _run(self):
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)


class Gadget:
    will = None  # a topic, and what it holds while online and offline
    filters = ()

    def __init__(self, port, **traits):
        self.port, self.writes, self.heard = port, [], []
        self.is_on, self.watts, self.answers, self.is_stuck = False, 2000.0, True, False
        self.timer_s, self._timer, self.booted = None, None, time.monotonic() - 1000
        vars(self).update(traits)
        self._ready = threading.Event()
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.05)
        if self.will:
            client.will_set(self.will[0], self.will[2], retain=True)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = lambda *_: self._ready.set()
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self._ready.wait(60)

    @property
    def broker(self):
        return {"broker": f"mqtt://127.0.0.1:{self.port}"}

    @property
    def power_w(self):
        return self.watts * self.is_on

    def say(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        return self.client.publish(topic, text, qos=int(retain), retain=retain)

    def retain(self, topic, payload):
        self.say(topic, payload, True).wait_for_publish(60)

    def switch(self, is_on, flip_s=None):
        if self._timer:
            self._timer.cancel()
        if not self.is_stuck:
            self.is_on, self.timer_s = is_on, flip_s
            if flip_s:
                self._timer = threading.Timer(flip_s, self.switch, [not is_on])
                self._timer.daemon = True
                self._timer.start()
        self.switched()

    def switched(self):
        pass

    def greet(self):
        pass

    def hear(self, topic, text):
        pass

    def close(self):
        if self._timer:
            self._timer.cancel()
        self.client.disconnect()
        self.client.loop_stop()

    def _on_connect(self, client, *_):
        client.socket().setsockopt(6, 1, 1)  # TCP_NODELAY
        self.greet()
        if self.will:
            client.publish(*self.will[:2], retain=True)
        client.subscribe([(topic, 0) for topic in self.filters or ["nothing"]])

    def _on_message(self, _, __, packet):
        self.heard.append(packet)
        if self.answers:
            self.hear(packet.topic, packet.payload.decode(errors="replace"))


class Shelly(Gadget):
    will, filters = ("boiler/online", "true", "false"), ("boiler/rpc",)
    has_timer, error, others, config, errors = True, None, None, None, ()
    renews, started = True, 1626942399.36

    @property
    def settings(self):
        return {"driver": "shelly", "topic": "boiler", **self.broker}

    def status(self):
        # Its clock is years out, and the relay is hot.
        timer = {"timer_started_at": self.started, "timer_duration": self.timer_s}
        return {
            "id": 0,
            "output": self.is_on,
            "apower": self.power_w,
            "aenergy": {"total": 14093.0, "by_minute": [0, 0, 0], "minute_ts": 1626942399},
            "temperature": {"tC": 53.1, "tF": 127.6},
            **(timer if self.timer_s else {}),
            **({"errors": list(self.errors)} if self.errors else {}),
        }

    def switched(self):
        self.notify({"switch:0": {"id": 0, "output": self.is_on, "apower": self.power_w}})

    def notify(self, changes):
        notice = {"src": "shellyplus1pm-1", "dst": "boiler/events", "method": "NotifyStatus"}
        self.say("boiler/events/rpc", notice | {"params": {"ts": 1626942399.4, **changes}})

    def hear(self, topic, text):
        call = json.loads(text)
        method, parameters = call["method"], call.get("params", {})
        if ".Get" not in method:
            self.writes.append(parameters)
        if method == "Shelly.GetStatus":
            system = {"sys": {"uptime": round(time.monotonic() - self.booted)}}
            answer = {"result": system | (self.others or {"switch:0": self.status()})}
        elif method == "Switch.GetStatus":
            answer = {"result": self.status()}
        elif method == "Switch.GetConfig":
            usual = {"id": 0, "initial_state": "on", "auto_on": False, "auto_off": False}
            answer = {"result": usual | (self.config or {})}
        elif method == "Switch.Set" and not self.error:
            answer = {"result": {"was_on": self.is_on}}
            self.started += self.renews
            self.switch(parameters["on"], self.has_timer and parameters.get("toggle_after"))
        else:
            answer = {"error": {"code": -109, "message": self.error or "No handler"}}
        head = {"id": call["id"], "src": "shellyplus1pm-1", "dst": call["src"]}
        self.say(f"{call['src']}/rpc", head | answer)


class Tasmota(Gadget):
    """After its firmware's command handlers. `is_new` firmware has `TimedPower`."""

    is_new, pulse_time, power_on_state, sensors = True, 0, 1, None
    form, relay = "{}/plug", "POWER"

    @property
    def will(self):
        return f"{self.form.format('tele')}/LWT", "Online", "Offline"

    @property
    def filters(self):
        return [f"{self.form.format('cmnd')}/#"]

    @property
    def settings(self):
        return {"driver": "tasmota", "topic": "plug", **self.broker}

    def stat(self, name, payload):
        self.say(f"{self.form.format('stat')}/{name}", payload)

    @property
    def word(self):
        return "ON" if self.is_on else "OFF"

    def switched(self):
        self.stat("RESULT", {self.relay: self.word})
        self.stat(self.relay, self.word)

    def hear(self, topic, text):
        command = topic.rpartition("/")[2].upper()
        name, index = command.rstrip("0123456789"), command[-1].isdigit()
        if name != "STATUS" and (text or (index and name in ("TIMEDPOWER", "POWER"))):
            self.writes.append(f"{command} {text}")
        if (name, text) == ("STATUS", "10"):
            energy = {"ENERGY": {"Total": 3.185, "Power": round(self.power_w), "Voltage": 231}}
            sensors = {"Time": "1970-01-01T00:16:40", **(self.sensors or energy)}
            self.stat("STATUS10", {"StatusSNS": sensors})
        elif (name, text) == ("STATUS", "11"):
            uptime = {"UptimeSec": round(time.monotonic() - self.booted)}
            self.stat("STATUS11", {"StatusSTS": uptime | {self.relay: self.word}})
        elif name == "POWER":
            is_on = text == "ON"
            pulse_s = self.pulse_time / 10 if self.pulse_time < 112 else self.pulse_time - 100
            self.switch(is_on, pulse_s if is_on != (self.power_on_state == 5) else None)
        elif name == "TIMEDPOWER" and self.is_new and text:
            milliseconds, state = text.split(",")
            self.switch(state in ("1", "ON"), int(milliseconds) / 1000)
        elif name == "TIMEDPOWER" and self.is_new:
            self.stat("RESULT", {"TimedPower": "Empty"})
        elif name == "PULSETIME":
            pulse = {"Set": self.pulse_time, "Remaining": 0}
            self.stat("RESULT", {f"PulseTime{command[-1]}": pulse})
        elif name == "POWERONSTATE":
            self.stat("RESULT", {"PowerOnState": self.power_on_state})
        else:
            self.stat("RESULT", {"Command": "Unknown"})


def exposed(name, unit=None, access=5, **more):
    fields = {"type": "numeric", "name": name, "property": name, "access": access, "unit": unit}
    return fields | more


def zigbee_switch(endpoint=None):
    state = {"type": "binary", "name": "state", "access": 7, "value_on": "ON", "value_off": "OFF"}
    where = {"endpoint": endpoint} if endpoint else {}
    state["property"] = f"state_{endpoint}" if endpoint else "state"
    return {"type": "switch", "features": [state | where], **where}


class Zigbee(Gadget):
    """Zigbee2MQTT, with four devices. The plug is the gadget's relay."""

    will = "zigbee2mqtt/bridge/state", '{"state":"online"}', '{"state":"offline"}'
    filters = tuple(f"zigbee2mqtt/{name}/+" for name in ("Hall/plug", "valve", "strip", "room"))
    target_c, room_c = 17, None

    def settings(self, name, **keys):
        return {"driver": "zigbee2mqtt", "friendly_name": name, **self.broker, **keys}

    def greet(self):
        steps = {"value_min": 5, "value_max": 30, "value_step": 0.5}
        valve = [
            exposed("current_heating_setpoint", "°C", 7, **steps),
            exposed("local_temperature", "°C"),
        ]
        meter = [exposed("power", "W"), exposed("energy", "kWh"), exposed("temperature", "°C", 1)]
        devices = {
            "Hall/plug": [zigbee_switch(), *meter],
            "valve": [{"type": "climate", "features": valve}],
            "strip": [zigbee_switch("l1"), zigbee_switch("l2")],
            "room": [exposed("temperature", "°C", 5), exposed("battery", "%", 1)],
        }
        listed = [{"friendly_name": n, "definition": {"exposes": e}} for n, e in devices.items()]
        coordinator = {"friendly_name": "Coordinator", "definition": None}
        self.say("zigbee2mqtt/bridge/devices", [coordinator, *listed], retain=True)

    def switched(self):
        state = {"state": "ON" if self.is_on else "OFF", "power": self.power_w}
        self.say("zigbee2mqtt/Hall/plug", state | {"energy": 1.5, "temperature": 41})

    def hear(self, topic, text):
        (own, _, verb), said = topic.rpartition("/"), json.loads(text)
        if verb == "set":
            self.writes.append(said)
        if own.endswith("plug") and verb == "set":
            is_on = said["state"] == "ON"
            self.switch(is_on, is_on and said.get("on_time"))
        elif own.endswith("plug"):
            self.switched()
        elif own.endswith("valve"):
            if verb == "set" and not self.is_stuck:
                self.target_c = said["current_heating_setpoint"]
            self.say(own, {"current_heating_setpoint": self.target_c, "local_temperature": 20.2})
        elif own.endswith("strip"):
            self.say(own, {"state_l1": "OFF", "state_l2": "OFF"} | (said if verb == "set" else {}))
        elif self.room_c is not None:
            self.say(own, {"temperature": self.room_c, "battery": 97})


class Wallbox(Gadget):
    """That of configs/hardware/mqtt-wallbox.yaml. It falls back to 6 A, and speaks unasked."""

    will, filters = ("wallbox/status", "online", "offline"), ("wallbox/set",)
    amps = 16

    def __init__(self, port, **traits):
        self._ends, self._is_over = None, threading.Event()
        super().__init__(port, **traits)
        threading.Thread(target=self._live, daemon=True).start()

    def hear(self, topic, text):
        self.writes.append(said := json.loads(text))
        self.amps, self._ends = (
            said["current"],
            said["timeout"] and time.monotonic() + said["timeout"],
        )
        self.switched()

    def switched(self):
        state = {"meter": {"power": self.amps * 690}, "car": "charging", "current": self.amps}
        self.say("wallbox/state", state)

    def close(self):
        self._is_over.set()
        super().close()

    def _live(self):
        while not self._is_over.wait(0.1):
            if (ends := self._ends) and time.monotonic() > ends:
                self.amps, self._ends = 6, None
            self.switched()


def self_signed(folder):
    """Returns the files of a key, and of its certificate for 127.0.0.1."""
    if not shutil.which("openssl"):
        missing("openssl is not on the PATH")
    key, certificate = folder / "key.pem", folder / "server.pem"
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", "req", *options.split(), *names], check=True, capture_output=True)
    return key, certificate


def example(name, port, **replacements):
    """The devices of a file in configs/hardware, at another port."""
    text = (ROOT / "configs/hardware" / f"{name}.yaml").read_text()
    for old, new in {"mqtt://127.0.0.1": f"mqtt://127.0.0.1:{port}", **replacements}.items():
        text = text.replace(old, new)
    devices = yaml.load(text, yaml.BaseLoader)
    del devices["market"]
    return devices


@pytest.fixture
def workbench(cleanup):
    def make(settings, kind="heat_pump", **device):
        made = Bench(settings, kind, **device)
        cleanup(made.close)
        return made

    return make


@pytest.fixture
def gadget(mosquitto, cleanup):
    """On a broker of its own, unless a port is given."""

    def make(kind=Gadget, port=None, **traits):
        made = kind(port or mosquitto(), **traits)
        cleanup(made.close)
        return made

    return make
