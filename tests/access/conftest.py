import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import paho.mqtt.client as mqtt
import pytest
import yaml

from gridparley.access.credential import Credential
from gridparley.app.cli import app
from gridparley.errors import InputError
from gridparley.runtime.broker import free_port, is_listening
from support import at, car, missing, until

ROOT = "gridparley/v1/lane/"


class Client:
    """Bare paho, without a thread, so that a test knows what has happened when a call returns."""

    def __init__(self, port, username=None, password=None, client_id="", tls=None, will=None):
        self.heard, self.verdict, self._acknowledged = [], None, set()
        self.paho = paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id)
        if username:
            paho.username_pw_set(username, password)
        if tls:
            paho.tls_set_context(tls)
        if will:
            paho.will_set(ROOT + will, "gone", qos=1)
        paho.on_connect = lambda _, __, ___, reason, ____: setattr(self, "verdict", str(reason))
        paho.on_message = lambda _, __, m: self.heard.append(
            (m.topic.removeprefix(ROOT), m.payload.decode())
        )
        paho.on_subscribe = paho.on_publish = paho.on_unsubscribe = lambda _, __, mid, *___: (
            self._acknowledged.add(mid)
        )
        paho.connect("127.0.0.1", port)
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wait(lambda: self.verdict)

    def wait(self, condition):
        """True when it holds, and False if the broker hangs up first."""
        for _ in range(100_000):
            if condition():
                return True
            if not self.paho.socket():
                return False
            self.paho.loop(0.001)
        raise AssertionError("it never happened")

    def subscribe(self, *filters):
        mid = self.paho.subscribe([(f if f[0] in "#$" else ROOT + f, 0) for f in filters])[1]
        assert self.wait(lambda: mid in self._acknowledged)
        return self

    def publish(self, topic, payload="x", retain=False):
        """MQTT 3.1.1 acknowledges a refused message too, once the broker has dealt with it."""
        mid = self.paho.publish(ROOT + topic, payload, qos=1, retain=retain).mid
        return self.wait(lambda: mid in self._acknowledged)

    def is_served(self):
        """A round trip, whose answer queues behind all that the broker has sent so far."""
        mid = self.paho.unsubscribe("nothing")[1]
        return self.wait(lambda: mid in self._acknowledged)

    def take(self):
        assert self.is_served()
        heard, self.heard = self.heard, []
        return heard


class Lane:
    """A small site, the commands that secure it, and its broker."""

    def __init__(self, tmp_path, capsys, stack):
        self.folder, self.scenario = tmp_path / "site", tmp_path / "lane.yaml"
        self.port, self.printed = free_port(), ""
        self._capsys, self._stack = capsys, stack
        self.describe("no-1", "no-2")

    def describe(self, *names, external=("guest",), streets=(), **keys):
        homes = [{"name": name, "load": 1, "ev": car(4)} for name in names]
        homes += [{"name": name, "external": True, "connection_kw": 11} for name in external]
        grid = {"limit_kw": 10, "streets": [{"name": "north", "homes": homes}, *streets]}
        scenario = {"start": at(0), "timezone": "UTC", "duration": "4h", "interval": "15min"}
        scenario |= {"prices": 0.1, "weather": 0, "grid": grid, **keys}
        self.scenario.write_text(yaml.safe_dump(scenario))

    def run(self, *args):
        """In this process, as a second of imports for each command would add up."""
        app([*map(str, args), "--site", str(self.folder)], standalone_mode=False)
        printed = "".join(self._capsys.readouterr())
        self.printed += printed
        return printed

    def refusal(self, *args):
        with pytest.raises(InputError) as refused:
            self.run(*args)
        return str(refused.value)

    def provision(self, *options):
        return self.run("provision", self.scenario, "--port", self.port, *options)

    def credential(self, login):
        return Credential.read(self.folder / "credentials" / f"{login}.env")

    def logins(self):
        lines = (self.folder / "broker" / "passwords").read_text().splitlines()
        return {line.split(":")[0] for line in lines}

    def files(self):
        return {p: (p.read_bytes(), p.stat().st_ino) for p in self.folder.rglob("*") if p.is_file()}

    def spawn(self, command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, **options))
        self._stack.callback(process.kill)
        return process

    def start(self, folder=None):
        if shutil.which("mosquitto") is None:
            missing("mosquitto is not on the PATH")
        command = ["mosquitto", "-c", "mosquitto.conf"]
        broker = self.spawn(
            command, cwd=folder or self.folder / "broker", stderr=subprocess.DEVNULL
        )
        until(lambda: broker.poll() is not None or is_listening(self.port))
        assert broker.poll() is None
        return broker

    def client(self, *login, port=None, **options):
        client = Client(port or self.port, *login, **options)
        self._stack.callback(client.paho.disconnect)
        return client

    def join(self, login, **options):
        credential = self.credential(login) if isinstance(login, str) else login
        return self.client(credential.username, credential.password, **options)


@pytest.fixture
def lane(tmp_path, capsys):
    if sys.platform != "linux":
        pytest.skip("a running broker is found through /proc")
    with ExitStack() as stack:
        yield Lane(tmp_path, capsys, stack)
