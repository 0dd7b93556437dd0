import signal
from contextlib import ExitStack

import pytest
import yaml

from forked import Forked
from gridparley.runtime.broker import free_port
from inverter import Gateway
from street import Street
from support import command, until
from toy import Toy


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def street(mosquitto, cleanup):
    """Opens a `Street`, on a broker of its own unless a port is given."""

    def make(port=None, **options):
        made = Street(port or mosquitto(), **options)
        cleanup(made.close)
        return made

    return make


@pytest.fixture
def toy(cleanup):
    """Its driver is registered as a package would do it, by tests/toy_driver-1.0.dist-info."""

    def make(**values):
        made = Toy(**values)
        cleanup(made.close)
        return made

    return make


@pytest.fixture
def gateway(cleanup, monkeypatch):
    """A Modbus server, whose first unit is number 1. It is quick, so nothing waits long for it."""
    monkeypatch.setattr("gridparley.drivers.modbus.polled.LOOKS_S", (0, 0))
    monkeypatch.setattr("gridparley.attach.checking.SETTLE_S", 0.2)

    def make(*units):
        made = Gateway(dict(enumerate(units, 1)))
        cleanup(made.close)
        return made

    return make


@pytest.fixture
def configure(tmp_path):
    """Writes the configuration of `my-home`. With no street, its market cannot be reached."""

    def write(devices, street=None):
        broker = f"mqtt://127.0.0.1:{street.port if street else free_port()}"
        market = {"broker": broker, "site": "lane", "home": "my-home"}
        path = tmp_path / "home.yaml"
        path.write_text(yaml.safe_dump({"market": market, **devices}))
        return path

    return write


class Attached(Forked):
    def __init__(self, arguments, log, env):
        super().__init__(list(map(str, arguments)), log, env)
        self._log = log

    @property
    def said(self):
        return self._log.read_text()

    def stop(self):
        self.send_signal(signal.SIGTERM)
        return self.wait(20)


@pytest.fixture
def attach(configure, tmp_path, cleanup):
    """Starts `gridparley attach` in a process of its own. A second finds the first's state."""
    homes = []

    def start(devices, street=None, *options, env=None):
        arguments = ["attach", configure(devices, street), "--state", tmp_path / "state", *options]
        home = Attached(arguments, tmp_path / f"attach-{len(homes)}.log", env or {})
        homes.append(home)
        cleanup(home.kill)
        until(lambda: ("Trading" if street else "Attached") in home.said or home.poll() is not None)
        assert home.poll() is None, home.said
        return home

    yield start
    for home in homes:
        print(home.said[-5000:])
        assert "Traceback" not in home.said


@pytest.fixture
def check(configure, tmp_path):
    """Runs `gridparley attach --check`, and returns what it prints."""

    def run(devices, street=None, status=0, wait=20, env=()):
        options = "--check", "--wait", wait, "--state", tmp_path / "state"
        return command("attach", configure(devices, street), *options, status=status, env=env)

    return run
