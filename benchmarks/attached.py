"""An attached wallbox: the time from a final price to its command, and the memory over a long run.

    python benchmarks/attached.py [--intervals N] [--prices N]

A real `gridparley attach` trades over Mosquitto, with state and a journal. The market is the tests'
`Street`, whose clock leaps from one interval to the next.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from base64 import b64encode
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue
from socket import IPPROTO_TCP, TCP_NODELAY

import numpy as np
import paho.mqtt.client as mqtt
import psutil
from websockets import ConnectionClosed
from websockets.sync.client import connect
from websockets.sync.server import ServerConnection, serve

from replay import COMMAND, broker

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))

from gridparley.runtime.broker import free_port  # noqa: E402
from street import Street  # noqa: E402

TARGET_MS, TARGET_MB = 100, 120
PASSWORD = "benchmark"
CHEAP, DEAR = -1.0, 2.0
KW_PER_A = 3 * 230 / 1000

#: In intervals of five minutes: a car comes daily and stays for 14 hours, and plans are hourly.
DAY, STAY, HOUR = 288, 168, 12


class Market(Street):
    def to_relay(self, amps: float) -> None:
        self._client.publish("relay/price", json.dumps({"price": amps}))


class Charger:
    """It speaks just enough OCPP 1.6, and notes when each limit arrives."""

    def __init__(self, port: int) -> None:
        login = {"Authorization": f"Basic {b64encode(f'wallbox-1:{PASSWORD}'.encode()).decode()}"}
        for _ in range(600):
            with suppress(ConnectionRefusedError):
                url = f"ws://127.0.0.1:{port}/wallbox-1"
                self.socket = connect(url, additional_headers=login, proxy=None, compression=None)
                break
            time.sleep(0.1)
        else:
            sys.exit(f"nothing listens on port {port}")
        self.amps, self.transaction, self._wh = 0.0, None, 0
        self._limits: SimpleQueue[tuple[float, float]] = SimpleQueue()
        self._answers: SimpleQueue[dict] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def arrival(self, amps: float, since: float) -> float:
        """Of the first such limit after `since`."""
        while True:
            try:
                at, limit = self._limits.get(timeout=30)
            except Empty:
                sys.exit(f"a limit of {amps:.1f} A never came")
            if at > since and abs(limit - amps) < 0.11:
                return at

    def call(self, action: str, **fields: object) -> dict:
        self.socket.send(json.dumps([2, "1", action, fields]))
        return self._answers.get(timeout=30)

    def swap(self) -> None:
        """The car leaves, or one comes."""
        common = {"timestamp": datetime.now(UTC).isoformat(), "idTag": "any"}
        if self.transaction:
            ended = {"transactionId": self.transaction, "reason": "EVDisconnected"}
            self.call("StopTransaction", meterStop=self._wh, **ended, **common)
            self.transaction = None
        else:
            answer = self.call("StartTransaction", connectorId=1, meterStart=self._wh, **common)
            self.transaction = answer["transactionId"]
        # Once this is answered, the agent has dealt with what went before.
        status = "Charging" if self.transaction else "Available"
        self.call("StatusNotification", connectorId=1, status=status, errorCode="NoError")

    def sample(self) -> None:
        self._wh += bool(self.amps)
        items = [{"measurand": "Current.Import", "phase": f"L{n}"} for n in (1, 2, 3)]
        items = [item | {"value": str(self.amps)} for item in items] + [{"value": str(self._wh)}]
        values = [{"timestamp": datetime.now(UTC).isoformat(), "sampledValue": items}]
        self.call("MeterValues", connectorId=1, transactionId=self.transaction, meterValue=values)

    def _listen(self) -> None:
        with suppress(ConnectionClosed):
            for frame in self.socket:
                at, (kind, name, *rest) = time.perf_counter(), json.loads(frame)
                if kind != 2:
                    self._answers.put(rest[0])
                    continue
                self.socket.send(json.dumps([3, name, {"status": "Accepted"}]))
                profile = rest[1].get("csChargingProfiles", {})
                if profile.get("chargingProfilePurpose") == "TxProfile":
                    self.amps = profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]
                    self._limits.put((at, self.amps))


def relay(broker_port: int, port: int) -> None:
    """The yardstick: each message from the broker becomes a profile, with nothing decided."""

    def attend(socket: ServerConnection) -> None:
        def pass_on(_: object, __: object, packet: mqtt.MQTTMessage) -> None:
            periods = [{"startPeriod": 0, "limit": json.loads(packet.payload)["price"]}]
            profile = {"chargingProfilePurpose": "TxProfile"}
            profile |= {"chargingSchedule": {"chargingSchedulePeriod": periods}}
            socket.send(json.dumps([2, "1", "SetChargingProfile", {"csChargingProfiles": profile}]))

        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_message = pass_on
        client.on_subscribe = lambda *_: socket.send('[3, "1", {}]')
        client.connect("127.0.0.1", broker_port)
        client.socket().setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)
        socket.recv()
        client.subscribe("relay/price")
        client.loop_start()
        for _ in socket:
            pass

    serve(attend, "127.0.0.1", port, compression=None).serve_forever()


def trade(market: Market, charger: Charger, number: int) -> float | None:
    """One interval. Returns the seconds from its price to a limit, if that has changed."""
    if number % DAY in (0, STAY):
        charger.swap()
    price, before_a = (CHEAP, DEAR)[number % 2], charger.amps
    kw = market.auction(price, announce=False).kw
    began = time.perf_counter()
    market.announce(price)
    if not charger.transaction:
        return None
    amps = max(kw / KW_PER_A, 6) if kw > 1e-6 else 0
    seconds = charger.arrival(amps, began) - began
    return seconds if charger.amps != before_a else None


def time_prices(market: Market, charger: Charger, bare: Charger, prices: int) -> None:
    """Each price follows its bid at once. It ends with a day, so that no car is there."""
    ours, theirs, number = [], [], 0
    while len(ours) < prices or number % DAY:
        if (seconds := trade(market, charger, number)) and len(ours) < prices:
            ours.append(seconds)
            charger.sample()
            began = time.perf_counter()
            market.to_relay(charger.amps)
            theirs.append(bare.arrival(charger.amps, began) - began)
        number += 1
    print(f"From a price to SetChargingProfile, {prices:,} times. The target is {TARGET_MS} ms.")
    print(f"{'ms':12}{'median':>8}{'99 %':>8}{'worst':>8}")
    for name, times in (("gridparley", ours), ("bare relay", theirs)):
        print(
            f"{name:12}" + "".join(f"{1000 * s:8.2f}" for s in np.percentile(times, (50, 99, 100)))
        )


def watch_memory(market: Market, charger: Charger, home: psutil.Popen, intervals: int) -> None:
    print(f"\nResident memory, with a car a day and a plan an hour. The target is {TARGET_MB} MB.")
    print(f"{'intervals':>10}{'MB':>8}{'files':>7}{'threads':>9}{'ms each':>9}{'CPU ms':>8}")
    done, sizes = 0, []
    for tenth in range(1, 11):
        numbers = range(done, done := intervals * tenth // 10)
        began, cpu_s = time.perf_counter(), sum(home.cpu_times()[:2])
        for number in numbers:
            trade(market, charger, number)
            if charger.transaction and number % 3 == 0:
                charger.sample()
            if number % HOUR == 0:
                market.plan()
        costs = time.perf_counter() - began, sum(home.cpu_times()[:2]) - cpu_s
        wall_ms, cpu_ms = (1000 * seconds / len(numbers) for seconds in costs)
        sizes.append(home.memory_info().rss / 1e6)
        print(
            f"{done:10,}{sizes[-1]:8.1f}{home.num_fds():7}{home.num_threads():9}"
            f"{wall_ms:9.1f}{cpu_ms:8.1f}",
            flush=True,
        )
    print(f"From the first tenth to the last: {sizes[-1] - sizes[0]:+.1f} MB.")


def measure(folder: Path, intervals: int, prices: int) -> None:
    with ExitStack() as stack:

        def start(*command: object, **options: object) -> psutil.Popen:
            process = psutil.Popen(list(map(str, command)), **options)
            stack.callback(process.wait)
            stack.callback(lambda: process.poll() is None and process.terminate())
            return process

        url = stack.enter_context(broker(folder))
        broker_port, port, bare_port = int(url.rpartition(":")[2]), free_port(), free_port()
        market = Market(broker_port, intervals=2 * intervals + 10 * prices + 1000)
        stack.callback(market.close)
        home = start(
            *(*COMMAND, "attach", ROOT / "configs/hardware/ocpp-wallbox.yaml", "--broker", url),
            *("--set", "market.site=lane", "--set", f"ev.listen=127.0.0.1:{port}"),
            *("--state", folder / "state", "--out", folder / "out"),
            env=os.environ | {"GRIDPARLEY_OCPP_PASSWORD": PASSWORD},
            stdout=subprocess.DEVNULL,
        )
        start(sys.executable, __file__, "--relay", broker_port, bare_port)
        charger, bare = Charger(port), Charger(bare_port)
        for each in (charger, bare):
            each.call("BootNotification", chargePointVendor="V", chargePointModel="M")
        market.auction(CHEAP)
        time_prices(market, charger, bare, prices)
        watch_memory(market, charger, home, intervals)
        # While it runs, SQLite's log holds up to half a minute of writes: here weeks of them.
        home.terminate()
        home.wait()
        for name in ("state", "out"):
            size = sum(path.stat().st_size for path in (folder / name).rglob("*") if path.is_file())
            print(f"--{name} holds {size / 1e6:.2f} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intervals", type=int, default=100_000)
    parser.add_argument("--prices", type=int, default=1000, help="how many are timed")
    parser.add_argument("--relay", type=int, nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.relay:
        relay(*options.relay)
    elif options.intervals < 10 or options.prices < 1:
        parser.error("it takes at least 10 intervals and 1 price")
    else:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), options.intervals, options.prices)


if __name__ == "__main__":
    main()
