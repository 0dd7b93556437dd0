"""The broker that a run starts for itself: on loopback, open to any process on the machine."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from functools import lru_cache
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


class _Snapshots(dict[str, object]):
    """amqtt 0.12 awaits while it walks its subscriptions, and drops a client that is connecting
    when another subscribes meanwhile."""

    def __iter__(self) -> Iterator[str]:
        return iter(list(super().__iter__()))


def serve_embedded(port: int) -> None:
    """Run amqtt until the process is ended."""
    from amqtt.broker import Broker

    async def run() -> None:
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
                "plugins": {
                    "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                },
            }
        )
        # amqtt tests every filter against every message; a site has few distinct topics.
        broker._matches = lru_cache(maxsize=1 << 18)(broker._matches)
        await broker.start()
        broker._subscriptions = _Snapshots()
        await asyncio.Event().wait()

    # Probing the port would otherwise be logged as a failed client.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    asyncio.run(run())
