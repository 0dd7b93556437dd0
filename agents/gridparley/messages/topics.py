"""Topics. Each ends in its sender, so that a broker's access rules can pin an agent to its own."""

from urllib.parse import quote

from gridparley.messages.market import Direct, Message

ROOT = "gridparley/v1"


def encode(name: str) -> str:
    """A user's name as one topic level. The dot stays free to join a home and its device."""
    return quote(name, safe="").replace(".", "%2E").replace("~", "%7E")


def device_id(home: str, kind: str) -> str:
    return f"{encode(home)}.{kind}"


class Topics:
    def __init__(self, site: str) -> None:
        self.root = f"{ROOT}/{encode(site)}"

    def of(self, message: Message, parent: str | None) -> str:
        """Where a message is published, given its sender's parent."""
        way = f"up/{parent}" if message.upward else "down"
        if isinstance(message, Direct):
            way = f"to/{message.to}"
        return f"{self.root}/{way}/{message.kind}/{message.sender}"

    def from_parent(self, parent: str) -> str:
        return f"{self.root}/down/+/{parent}"

    def from_child(self, parent: str, child: str) -> str:
        return f"{self.root}/up/{parent}/+/{child}"

    def from_peer(self, receiver: str, sender: str) -> str:
        return f"{self.root}/to/{receiver}/+/{sender}"

    def service(self, kind: str, sender: str) -> str:
        """Traffic between hosts rather than agents: presence, the clock, the plant, records."""
        return f"{self.root}/{kind}/{sender}"

    def levels(self, topic: str) -> list[str]:
        return topic.removeprefix(f"{self.root}/").split("/")
