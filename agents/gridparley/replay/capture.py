"""What `mosquitto_sub -v` printed: on each line a topic, a space and a payload."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import orjson

from gridparley.errors import InputError
from gridparley.messages.market import MAX_BYTES
from gridparley.replay.items import Item, route_of
from gridparley.replay.lines import Unreadable, lines
from gridparley.replay.screening import Screen
from gridparley.runtime.gate import Dropped

#: A file with no site's topic in this many lines is no capture.
PATIENCE = 200_000
MOST_SITES = 100

# What stands before the topic is a time stamp, from `-F` or `ts`.
_LINE = re.compile(rb'(?:[^{"\n]{0,80}?[\s\]|,;:])?(gridparley/v1/[^\s|,;]{1,2500})[ \t|,;]?')


def captured(path: Path, dropped: Counter[str]) -> Iterator[Item]:
    """The market messages of every site in the file. Bad ones are counted in `dropped`."""
    screens: dict[str, Screen] = {}
    try:
        with path.open("rb") as file:
            for topic, payload in _packets(lines(file), path):
                route = route_of(topic)
                # `(null)` is an empty payload, which clears what a topic retained.
                if route is None or payload.strip() in (b"", b"(null)"):
                    continue
                if route.site not in screens:
                    if len(screens) == MOST_SITES:
                        raise InputError(f"{path} has over {MOST_SITES} sites; capture one")
                    screens[route.site] = Screen()
                try:
                    yield screens[route.site].admit(route, payload)
                except Dropped as drop:
                    dropped[drop.reason] += 1
    except Unreadable as error:
        raise InputError(f"{path} is refused: {error}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None


def _packets(source: Iterable[bytes], path: Path) -> Iterator[tuple[str, bytes]]:
    topic, payload, tries = "", bytearray(), 0
    has_topics = has_bare_messages = False
    for number, line in enumerate(source):
        if found := b"gridparley/v1/" in line and _split(line):
            if topic:
                yield topic, bytes(payload)
            topic, payload, tries, has_topics = found[0], bytearray(found[1]), 0, True
        elif topic:
            payload += line
        elif not has_topics:
            has_bare_messages |= line.startswith(b"{") and b'"sender"' in line
            if number > PATIENCE:
                break
        # A payload may run over many lines, but what follows a whole one is another's topic.
        may_end = topic and line.rstrip().endswith((b"}", b"(null)"))
        if topic and (len(payload) > MAX_BYTES or tries > 20 or (may_end and _is_whole(payload))):
            yield topic, bytes(payload).rstrip()
            topic = ""
        tries += bool(may_end)
    if topic:
        yield topic, bytes(payload)
    if not has_topics:
        if has_bare_messages:
            raise InputError(f"{path} has messages but no topics; give `mosquitto_sub` its -v")
        raise InputError(
            f"{path} is neither a journal nor a capture: no line has a topic under gridparley/v1/. "
            "Name a run's folder, or a file saved from `mosquitto_sub -v -t 'gridparley/#'`"
        )


def _split(line: bytes) -> tuple[str, bytes] | None:
    if match := _LINE.match(line):
        return match[1].decode(errors="replace"), line[match.end() :]
    # The lines of `mosquitto_sub -F %j` or `%J`, and of `replay --json`.
    with suppress(ValueError, KeyError, TypeError):
        data = orjson.loads(line)
        payload = data["message"] if "time" in data else data["payload"]
        is_text = isinstance(payload, str | None)
        return str(data["topic"]), (payload or "").encode() if is_text else orjson.dumps(payload)
    return None


def _is_whole(payload: bytearray) -> bool:
    try:
        orjson.loads(payload)
    except ValueError:
        return payload.strip() == b"(null)"
    return True
