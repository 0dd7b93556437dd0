"""How demand response held a home's devices back, in words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

from gridparley.messages.market import Price
from gridparley.messages.response import LONGEST_EVENT_S
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction
from gridparley.replay.obligations import Owed
from gridparley.replay.tree import DEVICE_WORDS
from gridparley.replay.wording import LITTLE_KW, kw, money


@dataclass(frozen=True)
class Restraint:
    archive: Archive
    auction: PastAuction
    clock: Callable[[float], str]

    def reason(self, name: str, got_kw: float) -> str | None:
        """What follows "because", if its power is not what the price alone would have given it."""
        tree = self.archive.tree
        if tree.roles[name] in DEVICE_WORDS:
            home = tree.parents[name] or ""
            if (wanted_kw := self._denied_kw(name)) is None:
                return None
            price = money(self.auction.prices[home].price)
            return f"its home {self._why(home, name)}. At {price} it had bid for {kw(wanted_kw)}"
        owed = self.auction.owed.get(name)
        if owed is None or tree.roles[name] == "concentrator":
            return None
        if held := [
            device for device in tree.children[name] if self._denied_kw(device) is not None
        ]:
            return f"it {' and '.join(dict.fromkeys(self._why(name, device) for device in held))}"
        if owed.kw and abs((owed.baseline_kw or inf) - owed.kw - got_kw) < LITTLE_KW:
            return f"it {_reduction(owed)}"
        return None

    def facts(self, name: str) -> Iterator[str]:
        """What it and those above it had agreed to."""
        tree = self.archive.tree
        for node in (name, *tree.ancestors(name)):
            if (owed := self.auction.owed.get(node)) is None:
                continue
            if tree.roles[node] == "concentrator":
                if owed.kw:
                    label = "it" if node == name else tree.label(node)
                    yield (
                        f"Homes had agreed to shed {kw(owed.kw)} for {owed.cause}, so {label} was "
                        "to keep that much of its limit free, except for what could not wait."
                    )
                continue
            who = "It" if node == name else "Its home"
            if owed.kw:
                yield f"{who} {_reduction(owed)}. Deadlines and comfort come before that."
            elif self._is_recovering(owed):
                yield f"{who} {self._recovery(owed)}."
            if owed.generation_limit is not None:
                yield f"{who} {_pv_limit(owed)}."

    def _denied_kw(self, device: str) -> float | None:
        """What it bid for at its price, if demand response kept it from that."""
        tree, roster = self.archive.tree, self.archive.roster
        home = tree.parents[device] or ""
        bid, price = self.auction.bids.get(device), self.auction.prices.get(home)
        if not (bid and price and device in price.allocations_kw):
            return None
        owed, is_pv = self.auction.owed.get(home), tree.roles[device] == "pv"
        if owed is None:
            # The journal of a device's own host has no controls.
            is_bound = bool(roster and home in roster.participants)
        elif is_pv:
            is_bound = owed.generation_limit is not None
        else:
            is_bound = bool(owed.kw) or self._is_recovering(owed)
        wanted_kw = due_kw = bid.curve.at(price.price, price.share)
        if self._may_round(price):
            due_kw = bid.curve.at(price.price, float(is_pv))
            due_kw = 0.0 if 0 < due_kw < bid.min_kw else due_kw
        denied_kw = (due_kw - price.allocations_kw[device]) * (-1 if is_pv else 1)
        return wanted_kw if is_bound and denied_kw >= LITTLE_KW else None

    def _may_round(self, price: Price) -> bool:
        """For one device's floor, a HEMS moves the others along the steps of their bids."""
        bids = [self.auction.bids.get(device) for device in price.allocations_kw]
        return any(
            bid is None or 0 < bid.curve.at(price.price, price.share) < bid.min_kw for bid in bids
        )

    def _why(self, home: str, device: str) -> str:
        owed = self.auction.owed.get(home)
        if owed is None:
            return "held it back for demand response, of which the home's own journal says more"
        if self.archive.tree.roles[device] == "pv":
            return _pv_limit(owed)
        return _reduction(owed) if owed.kw else self._recovery(owed)

    def _is_recovering(self, owed: Owed) -> bool:
        programme = self.archive.roster and self.archive.roster.site.demand_response
        recovery_s = programme.recovery_s if programme else LONGEST_EVENT_S
        return owed.ended is not None and self.auction.start < owed.ended + recovery_s

    def _recovery(self, owed: Owed) -> str:
        since = self.clock(owed.ended or self.auction.start)
        return f"was bringing its loads back one by one after {owed.past_cause}, ended at {since}"


def _reduction(owed: Owed) -> str:
    baseline = "" if owed.baseline_kw is None else f" of {kw(owed.baseline_kw)}"
    return f"had agreed to draw {kw(owed.kw)} less than its baseline{baseline}, for {owed.cause}"


def _pv_limit(owed: Owed) -> str:
    share = 100 * (owed.generation_limit or 0.0)
    return f"had to keep PV within {share:g} % of its peak, for {owed.cause}"
