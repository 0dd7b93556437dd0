"""What a device has published, as text or as JSON."""

from typing import Any

import orjson

from gridparley.drivers.driver import DriverError
from gridparley.drivers.shapes import LONGEST_VALUE
from gridparley.runtime.link import Packet


def text_of(packet: Packet) -> str:
    return packet.payload[: LONGEST_VALUE + 1].decode("utf-8-sig", "replace").strip("\0 \t\r\n")


def json_of(packet: Packet) -> Any:
    try:
        return orjson.loads(packet.payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0"))
    except orjson.JSONDecodeError:
        raise DriverError(f"what comes on {packet.topic} is not JSON, so it is ignored") from None
