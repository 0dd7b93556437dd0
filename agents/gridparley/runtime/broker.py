"""The broker that a run starts for itself: on loopback, open to any process on the machine."""

import socket
from pathlib import Path

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def mosquitto_command(port: int, folder: Path) -> list[str]:
    config = folder / "mosquitto.conf"
    lines = [
        f"listener {port} {LOOPBACK}",
        "allow_anonymous true",
        "persistence false",
        "log_type error",
        # Without this a round trip takes 44 ms instead of 1.
        "set_tcp_nodelay true",
        # The default of 1,000 silently drops part of a burst of bids.
        "max_queued_messages 1000000",
    ]
    config.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return ["mosquitto", "-c", str(config)]


def serve_embedded(port: int) -> None:
    """Run until the process is ended."""
    from gridparley.runtime import embedded

    embedded.serve(LOOPBACK, port)
