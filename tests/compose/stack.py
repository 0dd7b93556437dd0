"""docker-compose.yml as a project of its own: started by Compose, and handled through the SDK."""

import io
import os
import secrets
import socket
import subprocess
import tarfile
import time
from contextlib import ExitStack

from docker.errors import APIError, NotFound

from support import ROOT

TAG = "test"
TRADING = ("auctioneer", "concentrator", "hems", "ev", "heat_pump", "battery", "pv", "appliance")
TRADING += ("transactive", "plant")
IDLE = ("aggregator", "imbalance")  # in the built-in neighbourhood
ROLES = (*TRADING, *IDLE, "storage")
SERVICES = ("broker", *ROLES)

#: Only a test that is failing waits this long.
PATIENCE_S = 180


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.1)
    return value


class Stack:
    """On leaving, it removes all that it made."""

    def __init__(self, engine, tool, *overrides, scenario="", speed=""):
        self.engine, self.name = engine, f"gridparley-test-{secrets.token_hex(4)}"
        self.port, self.tls_port = _free_ports(2)
        files = [
            part for file in (ROOT / "docker-compose.yml", *overrides) for part in ("-f", file)
        ]
        self._command = [*tool, "-p", self.name, *files]
        # Each is set, if only to nothing, so that a developer's .env has no say.
        self.settings = {
            "GRIDPARLEY_TAG": TAG,
            "GRIDPARLEY_SCENARIO": scenario,
            "GRIDPARLEY_SPEED": speed,
            "GRIDPARLEY_PORT": self.port,
            "GRIDPARLEY_TLS_PORT": self.tls_port,
            "GRIDPARLEY_TLS_ADDRESS": "",
            "COMPOSE_HTTP_TIMEOUT": PATIENCE_S,
        }
        self._guests = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for guest in self._guests:
            guest.remove(force=True, v=True)
        self.compose("down", "--volumes", "--timeout", "1")

    def compose(self, *arguments, succeeds=True):
        done = subprocess.run(
            list(map(str, [*self._command, *arguments])),
            env=os.environ | {key: str(value) for key, value in self.settings.items()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=2 * PATIENCE_S,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    def up(self, *services, succeeds=True):
        return self.compose("up", "--detach", "--no-build", *services, succeeds=succeeds)

    def setup(self, *arguments, succeeds=True):
        return self.compose("run", "--rm", "-T", "setup", *arguments, succeeds=succeeds)

    def event(self, *arguments, succeeds=True):
        return self.compose("run", "--rm", "-T", "utility", "event", *arguments, succeeds=succeeds)

    def containers(self):
        """By service."""
        labels = [f"com.docker.compose.project={self.name}", "com.docker.compose.oneoff=False"]
        found = self.engine.containers.list(all=True, filters={"label": labels})
        return {container.labels["com.docker.compose.service"]: container for container in found}

    def __getitem__(self, service):
        return self.containers()[service]

    @property
    def network(self):
        return self.engine.networks.get(f"{self.name}_default")

    def await_health(self):
        for service, container in self.containers().items():
            if service != "setup":
                wait_for(lambda c=container: health(c) == "healthy", f"a healthy {service}")

    def secret(self, name):
        """A file from among the site's credentials."""
        return read(self["setup"], f"/site/credentials/{name}")

    def login(self, name):
        values = dict(line.split("=", 1) for line in self.secret(f"{name}.env").splitlines())
        return values["GRIDPARLEY_BROKER_USERNAME"], values["GRIDPARLEY_BROKER_PASSWORD"]

    def guest(self, *command, files=()):
        """One more container of the agents' image, with `files` in a /state of its own."""
        container = self.engine.containers.create(
            f"gridparley-agents:{TAG}",
            entrypoint=list(map(str, command)),
            init=True,
            network=self.network.name,
            volumes=[f"{self.name}_scenario:/scenario:ro", f"{self.name}_journals:/journals"],
        )
        self._guests.append(container)
        for name, text in dict(files).items():
            container.put_archive("/state", _archive(name, text.encode()))
        container.start()
        return container

    def logs(self, tail="all"):
        return self.compose("logs", "--no-color", "--timestamps", "--tail", tail)


def health(container):
    container.reload()
    return container.attrs["State"]["Health"]["Status"]


def passes_check(container):
    """Its health check, now. The engine takes half a minute to change its mind."""
    _, script = container.attrs["Config"]["Healthcheck"]["Test"]
    try:
        return container.exec_run(["sh", "-c", script]).exit_code == 0
    except APIError:  # it is restarting
        return False


def shell(container, script):
    """Runs as the container's own user."""
    status, output = container.exec_run(["sh", "-c", script])
    assert status == 0, output.decode()
    return output.decode()


def kill_process(container):
    """From inside, because the engine takes its own `kill` for a stop, and restarts nothing."""
    script = r"kill -9 $(grep -ls '^PPid:\s1$' /proc/[0-9]*/status | cut -d/ -f3)"
    # The shell dies with the container, so its status says nothing.
    container.exec_run(["sh", "-c", script])


def restarts(container):
    container.reload()
    return container.attrs["RestartCount"]


def fetch(container, path):
    """A file or folder as a tar archive, also from a container that has stopped."""
    chunks, _ = container.get_archive(path)
    return tarfile.open(fileobj=io.BytesIO(b"".join(chunks)))


def read(container, path):
    """None if there is no such file."""
    try:
        with fetch(container, path) as archive:
            return archive.extractfile(archive.next()).read().decode()
    except NotFound:
        return None


def _archive(name, data):
    buffer, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(data)
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def _free_ports(count):
    with ExitStack() as held:
        probes = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]
