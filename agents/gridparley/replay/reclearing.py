"""Past bids, cleared again by real concentrators and a real auctioneer. No bid changes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import fsum, inf, isclose
from typing import NamedTuple, TypeVar

from gridparley.inputs.site import (
    AUCTIONEER,
    TRANSACTIVE,
    TRANSFORMER,
    Imbalance,
    Market,
    Node,
    Site,
)
from gridparley.markets.clearing import meet
from gridparley.markets.horizon import Outlook, Profile
from gridparley.messages.curve import Curve, clip, least_kw, most_kw
from gridparley.messages.market import Bid, Message, Price, Schedule, utc
from gridparley.messages.response import Control, Period
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction, auctions
from gridparley.replay.terms import UNLIMITED, Limit, Terms
from gridparley.replay.tree import Tree
from gridparley.roles.agent import START, Agent, Alarm, Event, Pace, Refused, SetAlarm
from gridparley.roles.auctioneer import Auctioneer
from gridparley.roles.build import Builder
from gridparley.roles.concentrator import Concentrator, Limits
from gridparley.roles.operator import Operator
from gridparley.roles.poll import Child
from gridparley.roles.roster import Roster

M = TypeVar("M", bound=Message)

# A deadline is rung by hand here, so its length does not matter.
_PACE = Pace(retry_s=1.0, patience_s=1.0, levels=1)
_PAST_ANY_DEADLINE_S = 1e6


class Outcome(NamedTuple):
    price: float  # behind the node's limit
    kw: float  # what the counted bids under it ask for at their prices
    is_limiting: bool  # its limit makes its price differ from its parent's
    is_short: bool = False  # even at the price bound, its bids did not fit
    has_bus_price: bool = False


@dataclass(frozen=True)
class Recleared:
    start: float
    hours: float
    before: dict[str, Outcome]  # as recorded; a node that fell back is in neither
    after: dict[str, Outcome] | None  # None if that takes more of the bids than a bisection showed
    is_reproduced: bool  # under the old limits, clearing again gives what was recorded
    keeps_free: bool  # some limit did, for demand response


def reclear(
    archive: Archive, terms: Terms, changes: Mapping[str, Limit], start: float, until: float
) -> Iterator[Recleared]:
    tree = archive.tree
    is_rooted = tree.parents.get(TRANSFORMER) == AUCTIONEER
    control, changed = _Market(tree, terms, {}), _Market(tree, terms, changes)
    for auction in auctions(archive, until):
        before: dict[str, Outcome] = {}
        same = before
        after: dict[str, Outcome] | None = before
        if is_rooted and control.can_clear(auction):
            before = control.outcomes(auction, auction.bids, auction.prices)
            same = after = control.clear(auction, before)
            if changes:
                after = changed.clear(auction, before)
                # Bids that are known at one price can only confirm that price.
                if changed.is_blind(auction) and not _agree(after, same):
                    after = None
        for market in (control, changed) if changes else (control,):
            market.learn_losses(auction)
        if auction.end > start and auction.start < until:
            hours = (auction.end - auction.start) / 3600
            keeps_free = any(owed.kw for owed in auction.owed.values())
            yield Recleared(auction.start, hours, before, after, _agree(same, before), keeps_free)


def _agree(one: Mapping[str, Outcome], other: Mapping[str, Outcome]) -> bool:
    return one.keys() == other.keys() and all(
        isclose(a, b, abs_tol=1e-6)
        for name in one
        for a, b in zip(one[name][:2], other[name][:2], strict=True)
    )


def _in_one_round(message: M) -> M:
    """Of a bisection, only the round that the price answers is held again."""
    return message.model_copy(update={"round": 0}) if message.round else message


def _control(name: str, auction: PastAuction) -> Control:
    """What a concentrator kept free for demand response in this one interval."""
    start, end = utc(auction.start), utc(auction.end)
    return Control(
        version=1,
        sender=TRANSACTIVE,
        to=name,
        epoch=0,
        seq=0,
        round=0,
        sent=start,
        expires=end,
        start=start,
        end=end,
        periods=(Period(start=start, end=end, kw=auction.owed[name].kw),),
    )


class _Market:
    def __init__(self, tree: Tree, terms: Terms, changes: Mapping[str, Limit]) -> None:
        self._tree, self._terms, self._changes = tree, terms, changes
        self._concentrators: dict[str, Agent] = {}
        self._last: PastAuction | None = None
        self._moved_kw: dict[str, float] = {}
        self._operator_epoch: int | None = None

    def can_clear(self, auction: PastAuction) -> bool:
        if AUCTIONEER not in auction.prices or TRANSFORMER not in auction.bids:
            return False
        # Such a transformer's own bid cannot stand in for its children's.
        is_operator = self._terms.has_feeder or self._terms.is_bisection
        return not is_operator or self._is_open(TRANSFORMER, auction)

    def is_blind(self, auction: PastAuction) -> bool:
        """Whether some bid is known only at a bisection's trial prices."""
        return any(
            auction.trial(child, TRANSFORMER) and not self._is_open(child, auction)
            for child in self._counted(TRANSFORMER, auction)
        )

    def learn_losses(self, auction: PastAuction) -> None:
        """The operator's bids follow a curve of losses, which it fits as each plan begins."""
        if auction.offer is None or TRANSFORMER not in auction.schedules:
            return
        operator = self._concentrator(TRANSFORMER, auction)
        effects = list(operator.handle(auction.offer, auction.start))
        alarms = [effect.name for effect in effects if isinstance(effect, SetAlarm)]
        for child in self._tree.children[TRANSFORMER]:
            if child in auction.schedules:
                with suppress(Refused):
                    effects += operator.handle(auction.schedules[child], auction.start)
        if alarms and not any(isinstance(effect, Schedule) for effect in effects):
            operator.handle(Alarm(alarms[-1]), auction.start + _PAST_ANY_DEADLINE_S)

    def clear(self, auction: PastAuction, before: Mapping[str, Outcome]) -> dict[str, Outcome]:
        last, self._last = self._last, auction
        for name in list(self._concentrators):
            if name == TRANSFORMER and self._terms.has_feeder:
                continue
            was, now = last and last.prices.get(name), auction.bids.get(name)
            # One that restarted, or had no price, did not know what it had last allocated.
            if not (last and was and now and was.epoch == now.epoch and last.end == auction.start):
                del self._concentrators[name]
        if not last or last.end != auction.start:
            self._moved_kw = {}
        bids: dict[str, Bid] = {}
        auctioneer = self._auctioneer(auction)
        prices = {AUCTIONEER: self._poll(auctioneer, Alarm(START), Price, auction, bids)}
        self._hand_down(AUCTIONEER, auction, prices)
        after = self.outcomes(auction, bids, prices)
        self._moved_kw = {name: after[name].kw - before[name].kw for name in after.keys() & before}
        return after

    def outcomes(
        self, auction: PastAuction, bids: Mapping[str, Bid], prices: Mapping[str, Price]
    ) -> dict[str, Outcome]:
        found: dict[str, Outcome] = {}

        def flow_kw(name: str, common: Price) -> float:
            above = common.seen_by(name)
            if self._is_open(name, auction):
                own = prices[name]
                price, kw = own.price, fsum(flow_kw(c, own) for c in self._counted(name, auction))
            else:
                kw = self._bounded(name, bids[name].curve).at(above.price, above.share)
                whole = self._bounded(name, auction.bids[name].curve)
                price_range = auction.calls[AUCTIONEER].price_range
                price, _ = meet(whole, kw, above.price, above.share, price_range)
                # A street whose homes' bids are unknown still said its price, and that stands
                # for as long as it gets the same power.
                said, heard = auction.prices.get(name), auction.prices[above.sender].seen_by(name)
                if (
                    said
                    and said.price != heard.price
                    and isclose(kw, whole.at(heard.price, heard.share))
                ):
                    price = said.price
            # Within a bisection's last bracket, prices differ with no limit at work.
            low, high = auction.trial(name, above.sender) or (above.price, above.price)
            is_limiting = abs(price - above.price) > high - low + 1e-9
            curve = bids[name].curve
            room_kw = curve.at(above.price, above.share)
            # So they do under a simplified bid. A limit shows as the end of the bid.
            is_limiting &= min(most_kw(curve) - room_kw, room_kw - least_kw(curve)) <= 1e-6
            is_off = abs(kw - room_kw) > 1e-6
            is_short = is_limiting and is_off and price in auction.calls[AUCTIONEER].price_range
            found[name] = Outcome(price, kw, is_limiting, is_short, above.price != common.price)
            return kw

        top = prices[AUCTIONEER]
        kw = fsum(flow_kw(child, top) for child in self._counted(AUCTIONEER, auction))
        return found | {AUCTIONEER: Outcome(top.price, kw, False)}

    def _counted(self, name: str, auction: PastAuction) -> list[str]:
        children = self._tree.children[name]
        return [c for c in children if c in auction.bids and auction.is_counted(c, name)]

    def _is_open(self, name: str, auction: PastAuction) -> bool:
        """Whether the bids behind this one are known. If not, it stands as it was made."""
        children = self._tree.children[name]
        if self._tree.roles[name] != "concentrator" or not children or name not in auction.prices:
            return False
        counted = [child for child in children if auction.is_counted(child, name)]
        has_call = self._tree.parents[name] in auction.calls
        return has_call and all(child in auction.bids for child in counted)

    def _bid(self, name: str, auction: PastAuction, bids: dict[str, Bid]) -> Bid:
        if self._is_open(name, auction):
            call = _in_one_round(auction.calls[self._tree.parents[name] or ""])
            if call.trial and self._changes and not self.is_blind(auction):
                call = call.model_copy(update={"trial": None})
            agent = self._concentrator(name, auction)
            if name in auction.owed:
                agent.handle(_control(name, auction), auction.start)
            return self._poll(agent, call, Bid, auction, bids)
        bid = _in_one_round(auction.bids[name])
        if name not in self._changes and not self._moved_kw.get(name):
            return bid
        inward, outward = self._changes.get(name, UNLIMITED)
        inward -= auction.owed[name].kw if name in auction.owed else 0.0
        if not auction.trial(name, self._tree.parents[name] or ""):
            # No limit takes away what a bid wants at any price, such as its homes' base load.
            inward, outward = max(inward, least_kw(bid.curve)), max(outward, -most_kw(bid.curve))
        fields = bid.model_dump()
        fields["points"] = clip(bid.curve, -outward, inward).points
        if bid.measured_kw is not None:
            # Its meter would have followed the new allocation as closely as it did the old.
            fields["measured_kw"] += self._moved_kw.get(name, 0.0)
        return Bid(**fields)

    def _concentrator(self, name: str, auction: PastAuction) -> Agent:
        if name == TRANSFORMER and self._terms.has_feeder:
            # What it has learnt of the feeder lasts until it restarts.
            epoch = (auction.bids.get(name) or auction.schedules[name]).epoch
            if epoch != self._operator_epoch:
                self._operator_epoch = epoch
                self._concentrators.pop(name, None)
        if name not in self._concentrators:
            self._concentrators[name] = self._new_concentrator(name)
        return self._concentrators[name]

    def _new_concentrator(self, name: str) -> Agent:
        terms = self._terms
        inward, outward = self._changes.get(name) or terms.limits.get(name, UNLIMITED)
        if name == TRANSFORMER and terms.roster and terms.fallback:
            site = terms.roster.site
            grid = site.grid.model_copy(update={"limit_kw": inward, "export_limit_kw": outward})
            roster = Roster(site.model_copy(update={"grid": grid}))
            return Builder(roster, terms.fallback, _PACE).agent(name)
        children, limits = self._children(name), Limits(inward, outward)
        if name == TRANSFORMER and terms.is_bisection:
            return Operator(name, children, 1, limits, None, _PACE)
        return Concentrator(name, children, 1, limits, _PACE)

    def _poll(
        self,
        agent: Agent,
        opening: Event,
        kind: type[M],
        auction: PastAuction,
        bids: dict[str, Bid],
    ) -> M:
        """Give an agent its children's bids, and then its deadline if it waits for more."""
        effects = list(agent.handle(opening, auction.start))
        deadline = [effect for effect in effects if isinstance(effect, SetAlarm)][-1]
        for child in self._counted(agent.name, auction):
            bids[child] = self._bid(child, auction, bids)
            effects += agent.handle(self._as_sent(child, auction) or bids[child], auction.start)
        if not any(isinstance(effect, kind) for effect in effects):
            effects += agent.handle(Alarm(deadline.name), auction.start + _PAST_ANY_DEADLINE_S)
        return next(effect for effect in effects if isinstance(effect, kind))

    def _as_sent(self, name: str, auction: PastAuction) -> Bid | None:
        """A meter's reading, which would have followed the real homes behind it."""
        bid, roster = auction.meters.get(name), self._terms.roster
        if bid is None or roster is None:
            return None
        if bid.measured_kw is not None:
            siblings = self._tree.children[self._tree.parents[name] or ""]
            moved = (self._moved_kw.get(s, 0.0) for s in siblings if roster.seats[s].is_real)
            bid = bid.model_copy(update={"measured_kw": bid.measured_kw + fsum(moved)})
        return _in_one_round(bid)

    def _hand_down(self, parent: str, auction: PastAuction, prices: dict[str, Price]) -> None:
        for name in self._counted(parent, auction):
            if self._is_open(name, auction):
                effects = self._concentrators[name].handle(prices[parent], auction.start)
                prices[name] = next(effect for effect in effects if isinstance(effect, Price))
                self._hand_down(name, auction, prices)

    def _auctioneer(self, auction: PastAuction) -> Auctioneer:
        """One for this interval alone, which clears the first bids that it gets."""
        call, penalty = auction.calls[AUCTIONEER], self._terms.penalty_per_kwh
        day_ahead, whole = call.prices[0], self._terms.roster.site if self._terms.roster else None
        if whole and whole.supply and whole.start <= auction.start < whole.end:
            day_ahead = self._terms.prices[int(auction.start - whole.start) // whole.interval_s]
        site = Site(
            name="",
            timezone="UTC",
            start=int(auction.start),
            interval_s=max(int(auction.end - auction.start), 1),
            prices=(day_ahead,),
            supply=whole.supply if whole else (),
            outdoor_c=(),
            grid=Node(name=TRANSFORMER),
            market=Market(mode="one_shot", price_range=call.price_range),
            imbalance=Imbalance(error_kw=(), penalty_per_kwh=penalty) if penalty else None,
        )
        if auction.plan is None:
            return Auctioneer(site.model_copy(update={"imbalance": None}), self._children(), _PACE)
        offer, schedule = auction.plan
        plan = Profile.recall({"edges": Outlook.of(offer).edges, "values": schedule.kw})
        auctioneer = Auctioneer(site, self._children(), _PACE)
        auctioneer.recall(auctioneer.remember() | {"plan": plan and plan.remember()})
        return auctioneer

    def _children(self, name: str = AUCTIONEER) -> list[Child]:
        """Reserves stay as they were: a silent home would not have heard of another limit."""
        fallback, roster = self._terms.fallback, self._terms.roster
        return [
            Child(
                child,
                partial(fallback.reserve_kw if fallback else self._shown_reserve_kw, child),
                self._bound_kw(child),
                child in self._terms.external,
                child in self._tree.meters,
                roster is not None and roster.seats[child].is_real,
            )
            for child in self._tree.children[name]
        ]

    def _shown_reserve_kw(self, name: str, _: float) -> tuple[float, float]:
        """A silent child's part of what its parent's bid kept free, beyond the other children's."""
        auction, parent = self._last, self._tree.parents[name] or ""
        if auction is None or parent not in auction.bids:
            return 0.0, 0.0
        bid, others = (
            auction.bids[parent],
            [auction.bids[c] for c in self._counted(parent, auction)],
        )
        beyond = (
            fsum(least_kw(other.curve) for other in others) - most_kw(bid.curve),
            least_kw(bid.curve) - fsum(most_kw(other.curve) for other in others),
        )
        inward, outward = (
            max(kw - max(beyond[way], 0.0) - fsum(other.reserved_kw[way] for other in others), 0.0)
            for way, kw in enumerate(bid.reserved_kw)
        )
        silent = len(self._tree.children[parent]) - len(others)
        return inward / silent, outward / silent

    def _bound_kw(self, name: str) -> float:
        return self._terms.fallback.capacity.bound_kw(name) if self._terms.fallback else inf

    def _bounded(self, name: str, curve: Curve) -> Curve:
        return clip(curve, -self._bound_kw(name), self._bound_kw(name))
