"""Shares agreed beforehand: what each device may do by itself when it hears no price.

The shares fit every limit after a reserve for the peak of base load and appliances. Devices that
cannot all have their least power at once take turns by the clock.
"""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from gridparley.devices.heat_pump import Rooms
from gridparley.devices.power_factor import active_kw
from gridparley.markets.horizon import Array
from gridparley.roles.capacity import Capacity
from gridparley.roles.roster import Roster, Seat, limits_kw

TURNS = 8
TURN_S = 1800

#: A car is never counted on for less than this share of its power.
LEAST_FIRMNESS = 0.3

#: The share of a limit that a car assumes to go to base load.
BASE_SHARE = 0.3

#: A feeder's share is for all devices at once on top of the peak, so a car counts on more.
DIVERSITY = 3.0


@dataclass(frozen=True)
class _Claim:
    name: str
    limits: list[str]  # its own seat, and those above it
    least_kw: float  # its turn: worth having, and no less than it can run at
    most_kw: float
    need_kw: float = 0.0  # on average, to keep rooms warm
    locked_kw: float = 0.0  # what minimum run times may hold it to, whoever's turn it is


class Fallback:
    def __init__(self, roster: Roster) -> None:
        site = roster.site
        self._roster = roster
        self._turn_s = ceil(TURN_S / site.interval_s) * site.interval_s
        self._base = self._base_kw()
        self.problems: list[str] = []

        imports = [claim for seat in roster.seats.values() if (claim := self._import_claim(seat))]
        exports = [
            self._claim(seat, 0.0, max(seat.home.pv.available_kw))
            for seat in roster.seats.values()
            if seat.role == "pv" and seat.home and seat.home.pv and seat.home.pv.curtailable
        ]
        shares = self._deal(imports, 0), self._deal(exports, 1)
        self._shares = shares[0] | shares[1]
        self._check(imports)

        self._installed_kw = dict.fromkeys(roster.seats, 0.0)
        self._reserves = {name: np.outer(kw, np.ones(TURNS)) for name, kw in self._base.items()}
        for way, claims in enumerate((imports, exports)):
            for claim in claims:
                for name in claim.limits:
                    self._reserves[name][way] += shares[way][claim.name]
                    self._installed_kw[name] += claim.most_kw * (way == 0)
        self.capacity = Capacity(roster, self._base)

    def share_kw(self, name: str, now: float) -> float:
        """The most that a device takes under local control; for PV, the most that it generates."""
        return float(self._shares[name][self._turn(now)]) if name in self._shares else 0.0

    def reserve_kw(self, name: str, now: float) -> tuple[float, float]:
        """The most that a silent agent and all under it import and export."""
        inward, outward = self._reserves[name][:, self._turn(now)].tolist()
        return inward, outward

    def unpriced_kw(self, name: str, now: float) -> tuple[float, float]:
        """The most that a device imports and exports after its bid, while it has no price.

        The market may count on its export, so it gives all that it bid wherever that must fit.
        """
        inward, outward = self.reserve_kw(name, now)
        return inward, inf if self.capacity.may_export_freely(name, now) else outward

    def firmness(self, name: str) -> float:
        """The share of its power that a device would get if all behind its limits ran at once."""
        shares = [
            (1 - BASE_SHARE) * limits_kw(seat)[0] / self._installed_kw[seat.name]
            for seat in self._roster.ancestors(name)
            if self._installed_kw[seat.name] > 0
        ]
        shares += [
            DIVERSITY * self._feeder_kw(member)[0] / self._installed_kw[member]
            for member in (name, *(seat.name for seat in self._roster.ancestors(name)))
            if self._installed_kw[member] > 0
        ]
        return max(min([1.0, *shares]), LEAST_FIRMNESS)

    def _feeder_kw(self, name: str) -> tuple[float, float]:
        """What the feeder leaves a seat's devices, to import and export with no price."""
        place = self._roster.places.get(name)
        inward, outward = (place.unpriced_kw, place.unpriced_export_kw) if place else (None, None)
        return inf if inward is None else inward, inf if outward is None else outward

    def _turn(self, now: float) -> int:
        return int((now - self._roster.site.start) // self._turn_s) % TURNS

    def _base_kw(self) -> dict[str, tuple[float, float]]:
        """At each seat, the most import and export that no share covers."""
        base = {}
        pending: dict[str, Array] = {}
        for seat in reversed(self._roster.seats.values()):
            flows = pending.pop(seat.name, np.zeros((2, self._roster.site.intervals)))
            if home := seat.home:
                if home.external:
                    flows += [[home.silent_kw], [home.silent_export_kw]]
                elif seat.role == "hems":
                    flows += np.outer([1, -1], home.load_kw)
                elif seat.role == "appliance" and home.appliance:
                    flows[0] += max(home.appliance.profile_kw)
                elif seat.role == "pv" and home.pv and not home.pv.curtailable:
                    flows[1] += home.pv.available_kw
            for household in seat.households:
                flows += np.outer([1, -1], household.load_kw)
                flows[0] += sum(max(appliance.profile_kw) for appliance in household.appliances)
            inward, outward = flows.max(axis=1).clip(0).tolist()
            base[seat.name] = inward, outward
            if seat.parent:
                pending[seat.parent] = pending.get(seat.parent, 0.0) + flows
        return base

    def _claim(self, seat: Seat, *kw: float) -> _Claim:
        limits = [seat.name, *(above.name for above in self._roster.ancestors(seat.name))]
        return _Claim(seat.name, limits, *kw)

    def _import_claim(self, seat: Seat) -> _Claim | None:
        if cars := seat.cars:
            floor_kw = max(max(car.min_kw for car in cars), min(cars[0].max_kw, 1.0))
            return self._claim(seat, floor_kw, sum(car.max_kw for car in cars))
        if pumps := seat.heat_pumps:
            rooms = Rooms(pumps)
            need_kw = float(rooms.steady_kw(np.array([min(self._roster.site.outdoor_c)])).sum())
            least_kw = max(need_kw, float(rooms.min_kw.max()))
            locked_kw = float(rooms.min_kw[rooms.min_on_s > self._roster.site.interval_s].sum())
            return self._claim(seat, least_kw, float(rooms.max_kw.sum()), need_kw, locked_kw)
        return None

    def _deal(self, claims: list[_Claim], way: int) -> dict[str, Array]:
        shares = {claim.name: np.zeros(TURNS) for claim in claims}
        turns_had = dict.fromkeys(shares, 0)
        limits = {name: _sure_kw(seat)[way] for name, seat in self._roster.seats.items()}
        for turn in range(TURNS):
            room = {
                name: min(max(limit_kw - self._base[name][way], 0.0), self._feeder_kw(name)[way])
                for name, limit_kw in limits.items()
            }
            granted = []
            # First come rooms that are behind on their heat or whose pumps may be unable to stop;
            # then whoever has had fewest turns.
            behind = {c.name for c in claims if shares[c.name].sum() < c.need_kw * (turn + 1)}
            behind |= {claim.name for claim in claims if claim.locked_kw}
            for claim in sorted(claims, key=lambda c: (c.name not in behind, turns_had[c.name])):
                if all(room[name] >= claim.least_kw for name in claim.limits):
                    granted.append(claim)
                    turns_had[claim.name] += 1
                    for name in claim.limits:
                        room[name] -= claim.least_kw
            # What is left goes to the same devices, in proportion to what more they can take.
            more = dict.fromkeys(room, 0.0)
            for claim in granted:
                for name in claim.limits:
                    more[name] += claim.most_kw - claim.least_kw
            for claim in granted:
                part = min(room[name] / more[name] if more[name] else inf for name in claim.limits)
                extra_kw = min(part, 1.0) * (claim.most_kw - claim.least_kw)
                shares[claim.name][turn] = claim.least_kw + extra_kw * (1 - 1e-6 * (part < 1))
        return shares

    def _check(self, claims: list[_Claim]) -> None:
        for name, seat in self._roster.seats.items():
            ways = zip(("import", "export"), self._base[name], _sure_kw(seat), strict=True)
            self.problems += [
                f"at {name}, {way} that no share covers can reach {base_kw:.1f} kW, "
                f"over the limit of {limit_kw:g} kW"
                for way, base_kw, limit_kw in ways
                if base_kw > limit_kw
            ]
        starved = [
            claim.name
            for claim in claims
            if (claim.least_kw > 0 and not self._shares[claim.name].any())
            or self._shares[claim.name].mean() < claim.need_kw - 1e-9
        ]
        if starved:
            self.problems.append(f"{_some(starved)} would get too little to charge or to keep warm")
        if locked := [c.name for c in claims if self._shares[c.name].min() < c.locked_kw - 1e-9]:
            self.problems.append(f"minimum run times could hold {_some(locked)} above the share")


def _sure_kw(seat: Seat) -> tuple[float, float]:
    """A seat's limits, after the most reactive power."""
    inward, outward = limits_kw(seat)
    if seat.home and (reactive := seat.reactive).kva < inf:
        kw = float(active_kw(reactive.kva, reactive.kvar(max(seat.home.load_kw, default=0.0))))
        return min(inward, kw), min(outward, kw)
    return inward, outward


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" * (len(names) > 3))
