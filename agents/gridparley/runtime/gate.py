"""The checks that a message from the wire passes before any agent sees it."""

from pydantic import ValidationError

from gridparley.messages.kinds import KINDS
from gridparley.messages.market import MAX_BYTES, Direct, Message
from gridparley.messages.topics import Topics
from gridparley.roles.roster import Roster


class Dropped(Exception):
    def __init__(self, reason: str, detail: str) -> None:
        self.reason, self.detail = reason, detail


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_input=False)[0]
    return ": ".join(filter(None, [".".join(map(str, problem["loc"])), problem["msg"]]))


class Gate:
    def __init__(self, roster: Roster) -> None:
        self._roster, self._topics = roster, Topics(roster.site.name)
        self._interval_s = roster.site.interval_s
        self._seen: dict[tuple[str, int, int], float] = {}
        self._next_purge = 0.0

    def admit(self, topic: str, payload: bytes, now: float) -> Message:
        if len(payload) > MAX_BYTES:
            raise Dropped("oversized", f"{len(payload)} bytes on {topic}")
        *_, kind, sender = topic.rsplit("/", 2)
        if kind not in KINDS:
            raise Dropped("malformed", f"no such kind of message: {topic}")
        try:
            message = KINDS[kind].model_validate_json(payload, strict=True)
        except ValidationError as error:
            raise Dropped("malformed", f"{topic}: {first_problem(error)}") from None
        its_topic = self._topics.of(message, self._roster.parent_of(sender))
        if topic != its_topic or not self._roster.may_send(message):
            raise Dropped("misaddressed", f"{message.sender} does not belong on {topic}")
        expires = message.expires.timestamp()
        if expires <= now:
            raise Dropped("expired", f"{topic} at {message.expires.isoformat()}")
        # One message from the future would otherwise outrank every real one until then.
        dated = message.sent if isinstance(message, Direct) else max(message.sent, message.start)
        if dated.timestamp() > now + 2 * self._interval_s:
            raise Dropped("early", f"{topic} is dated in the future")

        if now >= self._next_purge:
            self._next_purge = now + self._interval_s
            self._seen = {key: until for key, until in self._seen.items() if until > now}
        key = sender, message.epoch, message.seq
        if key in self._seen:
            raise Dropped("duplicate", f"{topic} number {message.seq}")
        self._seen[key] = min(expires, now + 86400)
        return message
