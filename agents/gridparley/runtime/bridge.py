"""Between a live host and its IEEE 2030.5 side, which has a thread of its own.

What comes from there passes the gate and enters the journal, like a message from the broker.
"""

from collections import deque
from collections.abc import Callable, Collection
from importlib import import_module
from itertools import count
from typing import Any

from gridparley.errors import InputError
from gridparley.gateways import sep2
from gridparley.gateways.sep2.endpoints import Endpoints
from gridparley.gateways.sep2.exchange import Exchange
from gridparley.inputs.site import TRANSACTIVE
from gridparley.messages.market import Direct, utc
from gridparley.messages.topics import Topics
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.gate import Dropped, Gate
from gridparley.runtime.host import Host
from gridparley.runtime.log import logger
from gridparley.runtime.state import State

#: A host that is held up finds no more than this many messages waiting for each home.
BACKLOG = 50

#: A host waits on the broker's socket, so it has to look here at least this often.
REST_S = 0.02

UNUSED = "IEEE 2030.5 needs --live and a broker; in this run its homes negotiate as the others do."


def check(roster: Roster, agents: Collection[str], endpoints: Endpoints | None) -> Endpoints:
    """That a host which needs IEEE 2030.5 has what that takes."""
    from gridparley.access.devices import Keyring

    sep2.require()
    mend = "`gridparley sep2 certs --site DIR` makes them in DIR/credentials/sep2"
    if endpoints is None:
        raise InputError(
            f"{roster.sep2_homes[0]} uses IEEE 2030.5, so this process needs certificates; "
            f"{mend}, and --sep2-certs names that folder"
        )
    keyring = Keyring(endpoints.folder)
    for path in (keyring.authority, *[keyring.server, keyring.devices] * (TRANSACTIVE in agents)):
        if not path.exists():
            raise InputError(f"the certificates for IEEE 2030.5 are missing ({path}); {mend}")
    return endpoints


def preload() -> None:
    """The libraries take a second to import, which is best spent before the run begins."""
    if sep2.is_installed():
        import_module("gridparley.gateways.sep2.face")


class Bridge:
    def __init__(
        self,
        roster: Roster,
        host: Host,
        endpoints: Endpoints | None,
        state: State,
        now: Callable[[], float],
        speed: float,
        epoch: int,
    ) -> None:
        """`epoch` must be that of no agent, as the bridge numbers its messages itself."""
        site, homes = roster.site, roster.sep2_homes
        endpoints = check(roster, host.agents, endpoints)
        from gridparley.gateways.sep2.face import Face

        assert site.demand_response is not None
        self._roster, self._host, self._state, self._now = roster, host, state, now
        self._gate, self._topics = Gate(roster), Topics(site.name)
        self._epoch, self._numbers, self._sent = epoch, count(1), 0.0
        self._outgoing: list[Direct] = []
        self._incoming: dict[str, deque[Direct]] = {home: deque(maxlen=BACKLOG) for home in homes}
        self._has_news = False
        round_s = site.demand_response.wait_s(pace_for(roster, speed).patience_s)
        exchange = Exchange(site, now, speed, round_s, self._deliver, _warn)
        self._face = Face(exchange, endpoints, homes, host.agents, state.load("sep2"))
        host.divert = self._divert

    def take(self) -> None:
        """Give the host what has come."""
        self._face.check()
        for home, memory in self._face.memories().items():
            self._state.put("sep2", home, memory)
        if not self._has_news:
            return
        self._has_news = False
        for waiting in self._incoming.values():
            for message in [waiting.popleft() for _ in range(len(waiting))]:
                topic = self._topics.of(message, None)
                payload = message.model_dump_json(exclude_defaults=True).encode()
                try:
                    self._host.receive(self._gate.admit(topic, payload, self._now()), topic)
                except Dropped as dropped:
                    self._host.drop(dropped.reason, dropped.detail)

    def send(self) -> None:
        """Once the journal and the state hold what the agents have said."""
        if self._outgoing:
            self._face.send(self._outgoing)
            self._outgoing = []

    def close(self) -> None:
        self._face.close()

    def _divert(self, message: Direct) -> bool:
        if is_ours := self._roster.is_sep2(message.sender, message.to):
            self._outgoing.append(message)
        return is_ours

    def _deliver(self, kind: type[Direct], sender: str, to: str, /, **fields: Any) -> None:
        self._sent = max(self._sent, self._now())
        stamp = {"epoch": self._epoch, "seq": next(self._numbers), "sent": utc(self._sent)}
        message = kind(version=1, sender=sender, to=to, **stamp, **fields)
        self._incoming[to if sender == TRANSACTIVE else sender].append(message)
        self._has_news = True


def _warn(problem: str) -> None:
    logger().warning("IEEE 2030.5", problem=problem[:400])
