"""Fixtures for real brokers and real processes."""

import shutil
import subprocess
from contextlib import ExitStack, suppress

import paho.mqtt.client as mqtt
import psutil
import pytest

from gridparley.runtime.broker import free_port, is_listening
from support import missing, until


@pytest.fixture
def needs_mosquitto():
    if shutil.which("mosquitto") is None:
        missing("mosquitto is not on the PATH")


@pytest.fixture
def punctual():
    """For a test with deadlines by the wall clock: it and its children go before other tests."""
    worker = psutil.Process()
    usual = worker.nice()
    with suppress(psutil.AccessDenied):
        worker.nice(min(usual, -10))
    yield
    worker.nice(usual)


@pytest.fixture
def started():
    """Registers a process, which is killed if it outlives the test."""
    with ExitStack() as stack:

        def register(process):
            stack.enter_context(process)
            stack.callback(lambda: process.poll() is None and process.kill())
            return process

        yield register


@pytest.fixture
def mosquitto(needs_mosquitto, started, tmp_path):
    """Starts a user's own broker on loopback, and returns its port."""

    def start(*settings):
        port = free_port()
        lines = [f"listener {port} 127.0.0.1", "set_tcp_nodelay true", "user root"]
        config = tmp_path / f"mosquitto-{port}.conf"
        config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        started(subprocess.Popen(["mosquitto", "-c", config], stderr=subprocess.DEVNULL))
        until(lambda: is_listening(port))
        return port

    return start


@pytest.fixture
def listen():
    """Connects a bare client, which calls back with itself and each packet."""
    clients = []

    def connect(port, topic, callback):
        client, ready = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
        client.on_message = lambda client, _, packet: callback(client, packet)
        client.on_subscribe = lambda *_: ready.append(True)
        client.connect("127.0.0.1", port)
        client.subscribe(topic)
        client.loop_start()
        clients.append(client)
        until(lambda: ready)
        return client

    yield connect
    for client in clients:
        client.disconnect()
        client.loop_stop()
