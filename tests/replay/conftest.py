import gzip
import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import paho.mqtt.client as mqtt
import pytest

from gridparley.app.cli import main
from gridparley.inputs.scenario import site_from_mapping
from gridparley.runtime.broker import free_port, is_listening
from gridparley.runtime.memory import simulate
from support import at, car, finished, gridparley, missing, until

# From 13:00 to 15:00 in Amsterdam. The cars want 10 + 10 + 6 kWh, and the limits bind.
STREET = {
    "name": "Mill Lane",
    "start": at(0),
    "timezone": "Europe/Amsterdam",
    "duration": "2h",
    "interval": "15min",
    "prices": 0.1,
    "weather": 0,
    "market": {"max_rounds": 3},
    "grid": {
        "limit_kw": 15,
        "streets": [
            {
                "name": "north",
                "limit_kw": 11,
                "homes": [
                    {"name": "no-7", "load": 0.5, "ev": car(10, depart=2)},
                    {"name": "Zoë 9", "load": 0.25, "ev": car(10, depart=2)},
                ],
            },
            {"name": "=south", "homes": [{"name": "no-2", "load": 1, "ev": car(6, 0.5, 2)}]},
        ],
    },
}


@pytest.fixture
def replay(capsys, monkeypatch):
    """Runs `gridparley replay` in this process, and checks its exit status."""

    def run(*args, status=0, command="replay"):
        monkeypatch.setattr(sys, "argv", ["gridparley", command, *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, out + err
        return SimpleNamespace(out=out, err=err, text=" ".join((out + err).split()))

    return run


@pytest.fixture
def listed(replay):
    return lambda *args: list(map(json.loads, replay(*args, "--json").out.splitlines()))


@pytest.fixture
def simulated(tmp_path_factory):
    """Runs a site in memory, by default the street with some keys changed; returns its folder."""

    def run(site=None, **keys):
        folder = tmp_path_factory.mktemp("run")
        list(simulate(site or site_from_mapping(STREET | keys, folder), folder / "journal"))
        return folder

    return run


@pytest.fixture(scope="session")
def entries():
    """A journal's lines, read without Gridparley."""

    def read(folder):
        paths = sorted(folder.glob("journal/*.gz")) + sorted(folder.glob("journal/*.jsonl"))
        texts = (
            gzip.decompress(p.read_bytes()) if p.suffix == ".gz" else p.read_bytes() for p in paths
        )
        return [json.loads(line) for text in texts for line in text.splitlines()]

    return read


class Broker:
    def __init__(self, folder, *settings):
        if not (shutil.which("mosquitto") and shutil.which("mosquitto_sub")):
            missing("mosquitto or mosquitto_sub is not on the PATH")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = [f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", "user root"]
        self._config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self._clients = []

    def start(self):
        self._process = subprocess.Popen(
            ["mosquitto", "-c", self._config], stderr=subprocess.DEVNULL
        )
        until(lambda: is_listening(self.port))
        return self

    def stop(self):
        while self._clients:
            client = self._clients.pop()
            client.disconnect()
            client.loop_stop()
        self._process.kill()
        self._process.wait()

    def client(self, topic="nothing", login=None):
        """A bare one, which keeps the packets that it has `heard`."""
        client, ready = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
        client.heard = []
        client.on_message = lambda client, _, packet: client.heard.append(packet)
        client.on_subscribe = lambda *_: ready.append(True)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic)
        client.loop_start()
        self._clients.append(client)
        until(lambda: ready)
        return client

    @contextmanager
    def capture(self, path, *options):
        """Real `mosquitto_sub`, from before the block until all that it published has arrived."""
        client = self.client()
        client.publish("other/ready", "on", qos=1, retain=True).wait_for_publish()
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-t", "#", *options]
        with path.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
            try:
                until(lambda: path.stat().st_size)
                yield client
                client.publish("other/last", "finis")
                until(lambda: b"finis" in path.read_bytes())
            finally:
                process.kill()


@pytest.fixture
def broker(tmp_path):
    with ExitStack() as stack:

        def start(*settings):
            started = Broker(tmp_path, *settings).start()
            stack.callback(started.stop)
            return started

        yield start


@contextmanager
def _recording(*args, **options):
    with gridparley("record", *args, **options) as process:
        try:
            assert "Connected" in process.stdout.readline()
            yield process
        finally:
            if process.poll() is None:
                process.kill()


@pytest.fixture
def recording():
    return _recording


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """One run with a process for each role, and what `record` and `mosquitto_sub` made of it."""
    folder = tmp_path_factory.mktemp("street")
    made = SimpleNamespace(run=folder / "run", tape=folder / "tape", capture=folder / "sub.txt")
    (folder / "street.yaml").write_text(json.dumps(STREET))
    broker = Broker(folder).start()
    try:
        with (
            broker.capture(made.capture, "-v"),
            _recording("--broker", broker.url, "--out", made.tape) as recorder,
        ):
            finished(
                gridparley("run", folder / "street.yaml", "--broker", broker.url, "--out", made.run)
            )
            recorder.send_signal(signal.SIGTERM)
            finished(recorder)
    finally:
        broker.stop()
    return made


@pytest.fixture
def copy(street, tmp_path):
    """The street's journal, to spoil."""
    return shutil.copytree(street.run / "journal", tmp_path / "journal")
