"""MQTT devices on bare paho, after their makers' documented payloads, and a bench for drivers.

Each has a load of 2 kW behind a relay, and records every message that would change it.
"""

import asyncio
import json
import threading
import time
from contextlib import suppress

import paho.mqtt.client as mqtt
import pytest

from gridparley.drivers.device import Device
from gridparley.drivers.driver import supervise
from gridparley.drivers.registry import make_driver
from gridparley.inputs.section import Section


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
            self.hear(packet.topic, packet.payload.decode())


class Shelly(Gadget):
    will, filters = ("boiler/online", "true", "false"), ("boiler/rpc",)
    has_timer, error, others, config, errors = True, None, None, None, ()

    @property
    def settings(self):
        return {"driver": "shelly", "topic": "boiler", **self.broker}

    def status(self):
        # Its clock is years out, and the relay is hot.
        timer = {"timer_started_at": 1626942399.36, "timer_duration": self.timer_s}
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
            self.switch(parameters["on"], self.has_timer and parameters.get("toggle_after"))
        else:
            answer = {"error": {"code": -109, "message": self.error or "No handler"}}
        head = {"id": call["id"], "src": "shellyplus1pm-1", "dst": call["src"]}
        self.say(f"{call['src']}/rpc", head | answer)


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
