"""Times what users wait for: `python benchmarks/speed.py [WORD ...]` runs the cases that match.

Machines differ, so each time is also given as a ratio to the first case, and a bare paho message
is timed as a yardstick of the machine.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import paho.mqtt.client as mqtt
import psutil

from gridparley.runtime.broker import LOOPBACK, free_port, is_listening

COMMAND = [sys.executable, "-m", "gridparley"]
ONE_SHOT = "--set market.mode=one_shot"
CASES = {
    "one-shot day, in memory": (f"run --broker memory {ONE_SHOT}", None),
    "one-shot day, Mosquitto": (f"run --broker mosquitto {ONE_SHOT}", 25),
    "one-shot day, embedded": (f"run --broker embedded {ONE_SHOT}", 45),
    "hybrid day, in memory": ("run --broker memory", None),
    "hybrid day, Mosquitto": ("run --broker mosquitto", None),
    "hybrid day, embedded": ("run --broker embedded", 60),
    "hybrid day at 5 min, Mosquitto": ("run --broker mosquitto --set interval=5min", None),
    "congestion study": ("study congestion", 60),
    "imbalance study": ("study imbalance", 60),
}


def seconds(arguments: str, folder: Path) -> float:
    began = time.perf_counter()
    command = [*COMMAND, *arguments.split(), "--out", str(folder), "--overwrite"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def paho_message_us(port: int, count: int = 5000) -> float:
    """CPU for one QoS 0 message, sender and receiver together."""
    client, heard = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.on_message = client.on_subscribe = lambda *_: heard.append(None)
    client.connect(LOOPBACK, port)
    client.subscribe("yardstick")
    while not heard:
        client.loop()
    began = time.process_time()
    for _ in range(count):
        client.publish("yardstick", b"x" * 200)
    while len(heard) <= count:
        client.loop()
    client.disconnect()
    return (time.process_time() - began) / count * 1e6


def lone_agent(port: int, folder: Path) -> tuple[float, float]:
    """Seconds until a heat pump's agent is connected, and its largest MB over a day's trading."""
    broker = ["--broker", f"mqtt://{LOOPBACK}:{port}"]
    listed = subprocess.check_output([*COMMAND, "check", "neighbourhood", "--agents"], text=True)
    name = next(word for word in listed.split() if word.endswith(".heat_pump"))
    began = time.perf_counter()
    with psutil.Popen(
        [*COMMAND, "agent", "neighbourhood", name, *broker], stdout=subprocess.PIPE
    ) as agent:
        agent.stdout.readline()
        start_s, most_mb = time.perf_counter() - began, 0.0
        rest = [*COMMAND, "run", *broker, "--without", name, "--out", str(folder), "--overwrite"]
        with subprocess.Popen(rest, stdout=subprocess.DEVNULL):
            while agent.poll() is None:
                most_mb = max(most_mb, agent.memory_info().rss / 1e6)
                time.sleep(0.2)
    return start_s, most_mb


def main(words: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, port = Path(scratch), free_port()
        config = folder / "mosquitto.conf"
        settings = ["allow_anonymous true", "set_tcp_nodelay true", "max_queued_messages 1000000"]
        config.write_text(
            "\n".join([f"listener {port} {LOOPBACK}", "log_type error", *settings, ""])
        )
        with subprocess.Popen(["mosquitto", "-c", config]) as broker:
            try:
                while not is_listening(port):
                    time.sleep(0.05)
                print(f"{psutil.cpu_count()} cores; a paho message: {paho_message_us(port):.0f} µs")
                if not words or "agent" in words:
                    start_s, most_mb = lone_agent(port, folder / "out")
                    print(f"lone agent: up in {start_s:.2f} s, {most_mb:.0f} MB  (aim 1 s, 80 MB)")
            finally:
                broker.terminate()
        first = None
        for name, (arguments, aim) in CASES.items():
            if not words or any(word in name for word in words):
                took = seconds(arguments, folder / "out")
                first = first or took
                note = f"  (aim {aim} s)" if aim else ""
                print(f"{name:32} {took:5.1f} s  ×{took / first:.2f}{note}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
