"""Why an agent did what it did in one interval, in plain words."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import accumulate, pairwise
from math import fsum, inf
from textwrap import wrap

from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, TRANSFORMER, UTILITY
from gridparley.messages.curve import Curve, least_kw, most_kw, price_for
from gridparley.messages.market import Bid, Price
from gridparley.replay.archive import Archive
from gridparley.replay.commerce import site_plan
from gridparley.replay.evidence import Evidence, gather
from gridparley.replay.pricing import has_feeder, pricing
from gridparley.replay.restraint import Restraint
from gridparley.replay.states import State, state_of
from gridparley.replay.tree import DEVICE_WORDS, home_in
from gridparley.replay.wording import LITTLE_KW, counted, kw, money, trial_prices
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import HUB_ROLES

WIDTH = 100

# What a device does with power, with none, and with less than none.
_VERBS = {
    "ev": ("charged at", "did not charge", "gave back"),
    "heat_pump": ("ran at", "did not run", "gave back"),
    "battery": ("charged at", "stayed idle", "discharged at"),
    "pv": ("took", "generated nothing", "generated"),
    "appliance": ("ran at", "did not run", "gave back"),
}
_OTHER_VERBS = "was allotted", "was allotted nothing", "was to export"


def explain(archive: Archive, who: str, at: float) -> Iterator[str]:
    tree, aside = archive.tree, None
    try:
        name = tree.find(who)
    except InputError:
        if fleet := tree.fleet_of(who):
            name, aside = fleet, "That home bids and pays as a part of this fleet."
        elif archive.roster or (home := home_in(who)) is None:
            raise
        else:
            name = tree.find(home)
            aside = "No message of that device is here, so this is about its whole home."
    if name == AUCTIONEER:
        raise InputError("the auctioneer takes no power; ask about the transformer")
    if tree.roles[name] in (*HUB_ROLES, UTILITY):
        raise InputError(
            f"{tree.label(name)} takes no power; ask about a home, or list its messages with "
            f"--agent {name}"
        )
    if tree.parents[name] is None:
        raise InputError(f"no bid of {tree.label(name)} is here; ask about an agent under it")
    devices = tree.children[name] if tree.roles[name] == "hems" else []
    evidence = gather(archive, at, [name, *devices, *tree.ancestors(name)])
    case = _Case(archive, evidence, name)
    start, end = (datetime.fromtimestamp(t, archive.zone) for t in case.period)
    yield f"{tree.label(name)}, {start:%a %d %b %Y, %H:%M} to {end:%H:%M} ({archive.zone.key})"
    yield from filter(None, [aside])
    yield ""
    yield from _wrapped(f"It {case.verdict()}.", "")
    yield ""
    rows = [(title, text) for title, texts in case.facts() for text in texts]
    rows += [
        ("Devices", f"The {DEVICE_WORDS[tree.roles[d]]} {_Case(archive, evidence, d).verdict()}.")
        for d in devices
        if tree.roles[d] in DEVICE_WORDS
    ]
    for number, (title, text) in enumerate(rows):
        is_repeat = number > 0 and rows[number - 1][0] == title
        yield from _wrapped(text, f"  {'' if is_repeat else title:10}")


def _wrapped(text: str, lead: str) -> list[str]:
    return wrap(
        text, WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


class _Case:
    def __init__(self, archive: Archive, evidence: Evidence, name: str) -> None:
        self._archive, self._tree, self._evidence = archive, archive.tree, evidence
        self._name, self._auction = name, evidence.auction
        self._role, self._parent = self._tree.roles[name], self._tree.parents[name] or ""
        self._bid = self._auction.bids.get(name)
        self._price = self._auction.price_for(name, self._parent)
        self._trial = self._auction.trial(name, self._parent)
        self._pricing = pricing(archive, self._auction, name)
        self._restraint = Restraint(archive, self._auction, self._clock)
        self._site_plan = site_plan(archive, evidence, name)
        self.period = self._auction.start, self._auction.end

    def verdict(self) -> str:
        """What follows "It"."""
        if self._name in self._tree.meters:
            return self._of_a_meter()
        if trouble := self._trouble:
            return trouble
        assert self._bid and self._price
        curve, got_kw = self._bid.curve, self._allotted_kw(self._price)
        more, nothing, less = _VERBS.get(self._role, _OTHER_VERBS)
        did = f"{more if got_kw > 0 else less} {kw(abs(got_kw))}"
        did = nothing if abs(got_kw) < LITTLE_KW else did
        return f"{did}, because {self._reason(curve, self._price, got_kw)}"

    def _of_a_meter(self) -> str:
        roster, node = self._archive.roster, self._tree.label(self._parent)
        assert roster is not None
        if self._name not in self._auction.meters or self._bid is None:
            kept_kw, _ = Fallback(roster).reserve_kw(self._name, self._auction.start)
            return f"is the meter of {node} and was not heard, so {kw(kept_kw)} was kept free"
        rest_kw = self._bid.unmetered_kw or 0.0
        what = "an export, which made no room" if rest_kw < 0 else "fixed load"
        return (
            f"is the meter of {node}. Beyond the real homes behind it, it showed "
            f"{kw(abs(rest_kw))}, which counted as {what}"
        )

    def facts(self) -> Iterator[tuple[str, list[str]]]:
        evidence, name = self._evidence, self._name
        if self._state:
            yield "State", [self._state.words]
        if self._bid:
            yield "Bid", [self._describe(self._bid), *self._overhead(), *self._outlook()]
        if self._site_plan:
            yield "Site", list(self._site_plan.facts())
        yield "Event", list(self._restraint.facts(name))
        if any(node in self._auction.prices for node in self._tree.ancestors(name)):
            yield "Price", self._pricing.sentences(self._archive.per_kwh)
            if evidence.diverged:
                flows = counted(evidence.diverged, "power flow")
                yield "Price", [f"The transformer tried {flows} that did not converge."]
        if (setpoint := evidence.setpoints.get(name)) and setpoint.kw:
            kind = "Provisional: " * setpoint.provisional
            running = sum(abs(power) >= LITTLE_KW for power in setpoint.kw)
            units = f", to {running:,} of {len(setpoint.kw):,} units" * (len(setpoint.kw) > 1)
            roster = self._archive.roster
            rest = ", besides the base load" * bool(roster and roster.seats[name].households)
            yield "Set-point", [f"{kind}{kw(fsum(setpoint.kw))}{units}{rest}."]
        if name in evidence.measured_kw:
            yield "Measured", [f"{kw(evidence.measured_kw[name])}, as the interval's mean."]

    @cached_property
    def _state(self) -> State | None:
        reading, roster = self._evidence.readings.get(self._name), self._archive.roster
        if reading is None or roster is None:
            return None
        return state_of(reading, roster.seats[self._name], self._auction.start, self._clock)

    # When the auction did not reach it.

    @cached_property
    def _trouble(self) -> str | None:
        name, parent, price = self._name, self._parent, self._price
        is_hosted = name in self._evidence.hosted
        if not is_hosted and self._bid is None and (price is None or name not in price.missing):
            is_down = self._archive.roster is None and parent not in self._auction.calls
            if price or not (is_down or self._is_seen(parent)):
                raise InputError(
                    f"the messages of {self._tree.label(name)} for that interval are not in "
                    f"{self._archive.source.path}; ask about {self._tree.label(parent)}, "
                    "or use the journal of its own host"
                )
        if self._bid is None:
            return f"{self._fell_back()}, because {self._why_no_bid()}{self._besides()}"
        if price is None or (is_hosted and (name, "price") not in self._evidence.heard):
            why = self._first_break("price") if price is None else None
            why = why or f"the price of {self._tree.label(parent)} did not reach it in time"
            return f"bid but heard no price, because {why}. {self._unpriced()}{self._besides()}"
        if self._bid.round < price.round:
            why = "it missed the call of the auction's last round"
            return f"bid but took no price, because {why}. {self._unpriced()}{self._besides()}"
        if name in price.missing:
            return f"{self._fell_back()}, because {self._why_not_counted()}{self._besides()}"
        return None

    def _is_seen(self, name: str) -> bool:
        """Whether its silence here means that it was silent."""
        return name in self._evidence.hosted or name in self._auction.calls

    def _fell_back(self) -> str:
        roster = self._archive.roster
        if roster is None:
            return "fell back to local control, within its agreed share"
        if roster.seats[self._name].is_external:
            home = roster.seats[self._name].home
            if home and home.fallback_kw is not None:
                return f"was left to stay within its agreed {kw(home.fallback_kw)}"
            return "was left to stay within its connection"
        if self._role == "battery":
            return "fell back to local control, under which it idles"
        if self._role == "appliance":
            return "fell back to local control, under which a loaded programme starts at once"
        if self._role in ("hems", "concentrator"):
            kept_kw, _ = Fallback(roster).reserve_kw(self._name, self._auction.start)
            return f"left its devices to local control, with {kw(kept_kw)} kept free for it"
        share_kw = Fallback(roster).share_kw(self._name, self._auction.start)
        turn = " (it was not its turn)" * (share_kw == 0)
        return f"fell back to local control, within a share of {kw(share_kw)}{turn}"

    def _why_no_bid(self) -> str:
        name, evidence = self._name, self._evidence
        if (name, "call") in evidence.heard:
            if self._role == "concentrator" or name in evidence.readings:
                return "it heard the call, but had not bid when the auction closed"
            return "it heard the call, but had no reading in time, or had just restarted"
        if why := self._first_break("call"):
            return f"it heard no call: {why}"
        if name in evidence.hosted:
            return "it heard no call: its process was down, or the call was lost"
        return "no bid of its own is here: it was down, or its messages were lost"

    def _first_break(self, kind: str) -> str | None:
        """The highest agent above that did not pass a call or a price on."""
        said = self._auction.calls if kind == "call" else self._auction.prices
        silent = None
        for node in self._tree.ancestors(self._name):
            if node in said or not (self._is_seen(node) or self._archive.roster is None):
                break
            silent = node
        return silent and f"{self._tree.label(silent)} sent none"

    def _why_not_counted(self) -> str:
        chain = [self._name, *self._tree.ancestors(self._name)]
        prices, lost = self._auction.prices, self._name
        for node, parent in pairwise(chain):
            if parent in prices and node in prices[parent].missing:
                lost = node
        above = self._tree.label(self._tree.parents[lost] or lost)
        if lost == self._name:
            return f"its bid was not counted: it did not reach {above} before the deadline"
        return (
            f"its bid was not counted: that of {self._tree.label(lost)} did not reach {above} "
            "before the deadline"
        )

    def _unpriced(self) -> str:
        setpoint = self._evidence.setpoints.get(self._name)
        if setpoint and setpoint.provisional:
            power = kw(fsum(setpoint.kw))
            return f"So it kept its provisional set-point of {power}, which fits any price"
        return "Without one, a device takes the least that it bid for"

    def _besides(self) -> str:
        constraint = self._state and self._state.constraint
        return f". Besides, {constraint}" if constraint else ""

    # When it did.

    def _allotted_kw(self, price: Price) -> float:
        assert self._bid
        bid_kw = self._bid.curve.at(price.price, price.share)
        if self._archive.roster and self._archive.roster.seats[self._name].is_external:
            home = self._archive.roster.seats[self._name].home
            bound_kw = (home and home.connection_kw) or inf
            return min(max(bid_kw, -bound_kw), bound_kw)
        return price.allocations_kw.get(self._name, bid_kw)

    def _reason(self, curve: Curve, price: Price, got_kw: float) -> str:
        movers, state = self._pricing.movers, self._state
        own = self._auction.prices.get(self._name)
        if (
            own
            and movers
            and movers[-1].after == (own.price, own.share) != (price.price, price.share)
        ):
            return f"{movers[-1].name} held it there, with a price of {money(own.price)} behind it"
        if self._site_plan:
            return self._site_plan.reason(price.price, movers[-1].name if movers else None)
        if restrained := self._restraint.reason(self._name, got_kw):
            return restrained
        is_cut = abs(curve.at(price.price, price.share) - got_kw) >= LITTLE_KW
        if is_cut and self._name not in price.allocations_kw:
            return "a home counts for no more than its connection, whatever it bids"
        is_fixed = most_kw(curve) - least_kw(curve) < LITTLE_KW
        is_sated = self._role == "ev" and most_kw(curve) < LITTLE_KW > abs(got_kw)
        if state and state.constraint and (is_fixed or is_sated):
            return state.constraint
        if self._trial and movers:
            return f"{movers[-1].name} set the price at {money(price.price)}"
        if is_fixed and not self._trial:
            if abs(got_kw) >= LITTLE_KW:
                return "it bid for that at any price"
            hint = " (no car, or a full one: only its journal says which)"
            return "it bid for nothing at any price" + hint * (self._role == "ev" and not state)
        free_kw = curve.at(*movers[0].before) if movers else got_kw
        floor = self._floor(curve, price, got_kw)
        if movers and abs(free_kw - got_kw) >= LITTLE_KW:
            setter, start = movers[-1], money(movers[0].before[0])
            return (
                f"{setter.name} set the price at {money(price.price)}{floor}. "
                f"Left at {start}, the price would have given it {kw(free_kw)}"
            )
        what = f"{self._pricing.name_of(price.price)} of {money(price.price)}"
        aside = "; the limits made no difference to that" if movers else "; no limit set it"
        if abs(got_kw) < LITTLE_KW < most_kw(curve) and not self._trial:
            worth, _ = price_for(curve, LITTLE_KW, (-inf, inf))
            return f"{what} was above the {money(worth)} that it would pay{floor}{aside}"
        return f"that is what it bid for at {what}{floor}{aside}"

    def _floor(self, curve: Curve, price: Price, got_kw: float) -> str:
        left_kw = curve.at(price.price, price.share)
        if (
            not (LITTLE_KW <= left_kw < curve.min_kw - LITTLE_KW)
            or abs(left_kw - got_kw) < LITTLE_KW
        ):
            return ""
        floor = "its charger's floor" if self._role == "ev" else "its least power"
        return f", which left it {kw(left_kw)}: under {floor} of {kw(curve.min_kw)}"

    def _describe(self, bid: Bid) -> str:
        curve, call = bid.curve, self._auction.calls.get(self._parent)
        most, least = most_kw(curve), least_kw(curve)
        if self._trial:
            powers = " to ".join(dict.fromkeys((kw(most), kw(least))))
            is_last = call and call.round == bid.round
            asked = trial_prices(self._trial) if is_last else "an earlier round's price"
            return f"{powers} at {asked}. A bisection shows a bid only at the prices that it tries."
        if most - least < LITTLE_KW:
            return f"{kw(most)} at any price."
        low = max(price for price, power in curve.points if power == most)
        high = min(price for price, power in curve.points if power == least)
        between = ", falling to" if money(low) != money(high) else ", and"
        text = f"{kw(most)} up to a price of {money(low)}{between} {kw(least)} above {money(high)}."
        return text + f" It cannot run between 0 and {kw(curve.min_kw)}." * bool(curve.min_kw)

    def _overhead(self) -> list[str]:
        if self._name != TRANSFORMER or not has_feeder(self._archive, self._auction):
            return []
        text = "That includes the feeder's losses and its loads outside the market"
        if (overhead_kw := self._auction.overhead_kw(self._tree)) is None:
            return [f"{text}."]
        return [f"{text}: {kw(overhead_kw)}, which its limit and its meter leave out."]

    def _outlook(self) -> list[str]:
        """A bid is low when the device expects a better time."""
        call, bid = self._auction.calls.get(self._parent), self._bid
        if (
            not (call and bid)
            or self._role in ("pv", "imbalance", "concentrator")
            or self._site_plan
        ):
            return []
        if most_kw(bid.curve) - least_kw(bid.curve) < LITTLE_KW and not self._trial:
            return []
        call = call.seen_by(self._name)
        deadline = (self._state and self._state.deadline) or inf
        starts = accumulate(call.slots_s, initial=self._auction.start)
        later = [(p, at) for p, at in zip(call.prices, starts, strict=False) if at < deadline][1:]
        if not later or round(min(later)[0], 4) >= round(call.prices[0], 4):
            return []
        return [f"It was told to expect {money(min(later)[0])} from {self._clock(min(later)[1])}."]

    def _clock(self, at: float) -> str:
        zone = self._archive.zone
        moment, now = (datetime.fromtimestamp(t, zone) for t in (at, self._auction.start))
        return f"{moment:%H:%M}" if moment.date() == now.date() else f"{moment:%a %H:%M}"
