"""A live site as separate services on a real Mosquitto, watched from outside.

It is judged from the wire, the journals' files and `scenario.json`, with nothing of the package.
"""

import gzip
import json
import signal
import subprocess
import time
from collections import defaultdict
from datetime import datetime

import paho.mqtt.client as mqtt

from forked import Forked
from gridparley.runtime.broker import free_port, is_listening
from support import command, until


class Pilot:
    def __init__(self, folder, scenario, speed, settings=(), enrolled=()):
        self.folder, self.speed, self.port = folder, speed, free_port()
        self.site, self.out = folder / "site", folder / "out"
        sets = [word for setting in settings for word in ("--set", setting)]
        assert "has a fallback share that fits" in command("check", scenario, *sets)
        command("provision", scenario, *sets, "--site", self.site, "--port", self.port)
        for name in enrolled:
            command("enrol", name, "--site", self.site)
        self.scenario = json.loads((self.site / "scenario.json").read_text())
        self.root = f"gridparley/v1/{self.scenario['name']}"
        logins = (path.stem for path in (self.site / "credentials").glob("*.env"))
        self.hosts = sorted(set(logins) - {"observer", "utility"})
        self.processes, self.ports, self.outs = {}, {}, {}
        self.prices = defaultdict(dict)  # by interval and parent
        self.heard = []  # topics and payloads
        self.direct = []  # the same, of demand response
        self._reserves = defaultdict(list)  # in the transformer's bids, by interval
        self.on_message = None
        self._beacon = None
        self._closed = set()
        self._clients = []
        self.start_broker()
        self._observer = self.client("observer", self._hear)

    def client(self, login, on_message=None):
        lines = (self.site / "credentials" / f"{login}.env").read_text().splitlines()
        values = dict(line.split("=", 1) for line in lines)
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.username_pw_set(login, values["GRIDPARLEY_BROKER_PASSWORD"])
        client.reconnect_delay_set(0.1, 0.1)
        client.on_connect = lambda *_: client.subscribe(f"{self.root}/#")
        subscribed = []
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = on_message
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._clients.append(client)
        until(lambda: subscribed)
        return client

    def watch_only_prices(self):
        """So that a flood of bids does not drown the watcher."""
        filters = ("roll/+", "down/#", "record/plant")
        self._observer.subscribe([(f"{self.root}/{topic}", 0) for topic in filters])
        self._observer.unsubscribe(f"{self.root}/#")

    def start_broker(self):
        with (self.folder / "broker.log").open("ab") as log:
            options = {"stdout": log, "stderr": log, "start_new_session": True}
            self.processes["broker"] = subprocess.Popen(
                ["mosquitto", "-c", "mosquitto.conf"], cwd=self.site / "broker", **options
            )
        until(lambda: is_listening(self.port))

    def start(self, host, skew_s=0):
        arguments = ["agent", self.site / "scenario.json", "--service"]
        arguments += ["--credential", self.site / "credentials" / f"{host}.env"]
        arguments += ["--broker", f"mqtt://127.0.0.1:{self.ports.get(host, self.port)}"]
        arguments += ["--live", "--speed", self.speed, "--out", self.outs.get(host, self.out)]
        log, env = self.folder / f"{host}.log", {"GRIDPARLEY_JOURNAL_MB": "0.3"}
        self.processes[host] = Forked(list(map(str, arguments)), log, env, skew_s)

    def restart(self, host, skew_s=0):
        """The repair is done when it is connected."""
        before = self.log(host).count("connected to")
        self.start(host, skew_s)
        until(lambda: self.log(host).count("connected to") > before)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def stop(self):
        """End every process in good order. Returns the hosts' exit statuses."""
        hosts = {name: p for name, p in self.processes.items() if name != "broker"}
        for host in hosts.values():
            host.send_signal(signal.SIGCONT)
            host.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + 30
        for host in hosts.values():
            host.wait(max(deadline - time.monotonic(), 0))
        for name in self.processes:
            self.kill(name)
        for client in self._clients:
            client.disconnect()
            client.loop_stop()
        return {name: host.poll() for name, host in hosts.items()}

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    # Time, counted in intervals from the start.

    @property
    def now(self):
        site_time, heard_at = until(lambda: self._beacon)
        return self._index(site_time + (time.monotonic() - heard_at) * self.speed)

    def wait_for(self, moment):
        until(lambda: self.now >= moment)

    def sit_out(self):
        """Wait until the next interval's auction is over, and return that interval."""
        interval = int(self.now) + 1
        self.wait_for(interval + 0.6)
        return interval

    def await_record(self, interval):
        """Until the plant has closed that interval."""
        self.wait_for(interval + 1)
        until(lambda: interval in self._closed)

    def is_whole(self, interval):
        """The auctioneer, the transformer and each street gave a price, and every bid counted."""
        prices, reserves = dict(self.prices[interval]), self._reserves[interval]
        expected = {"auctioneer", *(node["name"] for node in _nodes(self.scenario["grid"]))}
        is_priced = expected <= prices.keys() and not any(p.get("missing") for p in prices.values())
        return is_priced and reserves and not any(reserves)

    def recovers(self, fault):
        """Call it at the repair: the market must be whole in one of the next two intervals."""
        first = int(self.now) + 1
        for interval in (first, first + 1):
            until(lambda i=interval: self.is_whole(i) or self.now > i + 0.7)
            if self.is_whole(interval):
                return
        missing = {parent: p.get("missing") for parent, p in self.prices[first + 1].items()}
        raise AssertionError(f"not whole in interval {first + 1}, after {fault}: {missing}")

    def _index(self, site_time):
        return (site_time - self.scenario["start"]) / self.scenario["interval_s"]

    def interval_of(self, payload):
        return round(self._index(datetime.fromisoformat(json.loads(payload)["start"]).timestamp()))

    def _hear(self, _, __, packet):
        levels = packet.topic.removeprefix(f"{self.root}/").split("/")
        if levels[0] == "roll" and (roll := json.loads(packet.payload))["state"] == "running":
            self._beacon = roll["now"], time.monotonic()
        elif levels == ["record", "plant"]:
            self._closed.add(json.loads(packet.payload)["index"])
        elif levels[0] == "to":
            self.direct.append((packet.topic, packet.payload))
        elif levels[0] in ("up", "down"):
            self.heard.append((packet.topic, packet.payload))
            if levels[-2] == "price":
                self.prices[self.interval_of(packet.payload)][levels[-1]] = json.loads(
                    packet.payload
                )
            elif levels[-2:] == ["bid", "transformer"]:
                reserved_kw = json.loads(packet.payload).get("reserved_kw", [0])[0]
                self._reserves[self.interval_of(packet.payload)].append(reserved_kw)
            if on_message := self.on_message:
                on_message(levels)

    # What the journals hold.

    def journal(self, host):
        folder = next(self.outs.get(host, self.out).glob("run-*/journal"))
        parts = {path.name.removesuffix(".gz"): path for path in folder.glob(f"{host}@*.jsonl*")}
        for path in (*(parts[name] for name in sorted(parts)), folder / f"{host}.jsonl"):
            data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
            yield from map(json.loads, data.split(b"\n")[:-1])

    def truth(self):
        """For each interval, the kW of every simulated device."""
        records = (line["record"] for line in self.journal("plant") if line["type"] == "record")
        kw = {r["index"]: {name: sum(d["kw"]) for name, d in r["devices"].items()} for r in records}
        assert sorted(kw) == list(range(len(kw)))
        return [kw[index] for index in range(len(kw))]

    def loadings(self):
        """For each interval, the true flow at each limit, as a share of it."""
        return [
            {
                node["name"]: sum(kw for name, kw in truth.items() if _is_under(name, node))
                / node["limit_kw"]
                for node in _nodes(self.scenario["grid"])
            }
            for truth in self.truth()
        ]

    def unjournalled(self):
        """The messages that were on the broker and are in no sender's journal."""

        def key(message):
            return message["sender"], message["epoch"], message["seq"]

        lines = (line for host in self.processes if host != "broker" for line in self.journal(host))
        sent = {key(line["message"]) for line in lines if line["type"] == "sent"}
        return {key(json.loads(payload)) for _, payload in self.heard} - sent

    def verify(self, out=None):
        return command("replay", out or self.out, "--verify")


def _nodes(node):
    yield node
    for street in node["streets"]:
        yield from _nodes(street)


def _is_under(device, node):
    owner = device.partition(".")[0]
    return any(part["name"] == owner for n in _nodes(node) for part in n["homes"] + n["fleets"])


def small_disk(folder, megabytes):
    """Mount a file system that a test can fill. False if this user may not."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    return subprocess.run(mount, capture_output=True).returncode == 0
