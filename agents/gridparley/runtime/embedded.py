"""The embedded broker: amqtt, with one repair and one shortcut. Both lean on version 0.12."""

import asyncio
import logging
from collections.abc import Iterator
from typing import Any

from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler


class _Subscriptions(dict[str, list[tuple[Any, int]]]):
    """Sessions by filter, with a cache of the filters that match each topic."""

    def __init__(self) -> None:
        super().__init__()
        self.matching: dict[str, list[str]] = {}

    def __iter__(self) -> Iterator[str]:
        # amqtt awaits while it walks the filters, and would drop a client that is connecting
        # when another subscribes meanwhile.
        return iter(list(super().__iter__()))

    def __setitem__(self, topic_filter: str, sessions: list[tuple[Any, int]]) -> None:
        self.matching.clear()
        super().__setitem__(topic_filter, sessions)


def _forward_directly(broker: Any, subscriptions: _Subscriptions) -> None:
    """Pass a plain QoS 0 message straight on: amqtt's two queues would treble its cost."""
    usual = BrokerProtocolHandler.handle_publish

    async def handle_publish(handler: Any, packet: Any) -> None:
        topic = packet.topic_name
        if packet.qos or packet.retain_flag or not topic or set("#+$") & set(topic):
            await usual(handler, packet)
            return
        if topic not in subscriptions.matching:
            subscriptions.matching[topic] = [f for f in subscriptions if broker._matches(topic, f)]
        wire = packet.to_bytes()
        for topic_filter in subscriptions.matching[topic]:
            for session, _ in subscriptions.get(topic_filter, ()):
                receiver = broker._get_handler(session)
                if session.transitions.state == "connected" and receiver and receiver.writer:
                    receiver.writer.write(wire)

    BrokerProtocolHandler.handle_publish = handle_publish


async def _run(host: str, port: int) -> None:
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{host}:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    await broker.start()
    broker._subscriptions = _Subscriptions()
    _forward_directly(broker, broker._subscriptions)
    await asyncio.Event().wait()


def serve(host: str, port: int) -> None:
    # Probing the port would otherwise be logged as a failed client.
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    asyncio.run(_run(host, port))
