"""Why a commercial site and its devices did what they did: its plan decides, and not the price."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridparley.replay.archive import Archive
from gridparley.replay.evidence import Evidence
from gridparley.replay.wording import kw, money, printable
from gridparley.roles.storage.notes import Dispatched
from gridparley.roles.storage.site_agent import FIRMNESS

_REASONS = {
    "hems": "that is its load less its PV, with what it planned for its battery",
    "battery": "its site planned that, by its tariff and any trade",
    "pv": "a commercial site takes all that its PV can give",
}


@dataclass(frozen=True)
class SitePlan:
    role: str
    firm: tuple[float, float]  # the prices between which the site keeps to its plan
    notes: list[Dispatched]

    def reason(self, price: float, setter: str | None) -> str:
        if self.firm[0] < price < self.firm[1]:
            return f"{_REASONS[self.role]}; the price of {money(price)} had no say"
        cause = f"{setter} set the price at" if setter else "the price was"
        return f"{cause} {money(price)}, at which a commercial site's plan gives way"

    def facts(self) -> Iterator[str]:
        low, high = map(money, self.firm)
        yield f"The site pays its tariff, and keeps to its plan at prices from {low} to {high}."
        if self.role == "battery":
            yield "Its battery's bid only says what it could do."
        for note in self.notes:
            for verb, power in ("bought", note.bought_kw), ("sold", note.sold_kw):
                if power:
                    yield f"The site {verb} {kw(power)} through the storage aggregator."
            if note.failure:
                yield f"The site fell back on its safe local plan: {printable(note.failure)}."


def site_plan(archive: Archive, evidence: Evidence, name: str) -> SitePlan | None:
    """None unless the agent is a commercial site's, or one of its devices'."""
    tree, auction = archive.tree, evidence.auction
    role = tree.roles[name]
    site = name if role == "hems" else tree.parents[name] or ""
    call = next(iter(auction.calls.values()), None)
    if role not in _REASONS or call is None:
        return None
    if archive.roster:
        is_site = archive.roster.seats[site].commerce is not None
    else:
        # Only a battery that is planned for tells its charge.
        is_site = (bid := auction.bids.get(f"{site}.battery")) is not None and bid.soc is not None
    low, high = call.price_range
    notes = [note for note in evidence.dispatches if note.node == site]
    return SitePlan(role, (FIRMNESS * low, FIRMNESS * high), notes) if is_site else None
