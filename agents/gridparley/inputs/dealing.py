"""Which load of the feeder each street, home and fleet under the transformer hangs from."""

import heapq
from collections import defaultdict

from gridparley.devices.specs import Household
from gridparley.inputs.section import MAX_NAME, Section
from gridparley.inputs.site import Fleet
from gridparley.inputs.text import quoted, suggest

MAX_PLACES = 250
GROUP_THEM = "group homes into fleets or streets"


class Dealer:
    def __init__(self, kw_by_load: dict[str, float]) -> None:
        weights = {load: max(kw, 0.0) for load, kw in kw_by_load.items()}
        if not any(weights.values()):
            weights = dict.fromkeys(weights, 1.0)
        total = sum(weights.values())
        self._shares = {load: weight / total for load, weight in weights.items()}
        self._dealt = dict.fromkeys(weights, 0)
        self.loads_by_member: dict[str, str] = {}

    def fleet_names(self, fleet: Section) -> list[str]:
        """The names that a fleet may come to have, if it is one to be dealt."""
        if "at" in fleet or "homes" not in fleet:
            return []
        return [f"{fleet.name()}-{load}" for load in self._shares]

    def place(self, section: Section, names: list[str]) -> None:
        """A street, a written home, a whole fleet, or the homes of a `count` group."""
        if "count" in section and "at" not in section:
            loads = self.deal(len(names))
        else:
            loads = [self._load(section)] * len(names)
        self._add(section, dict(zip(names, loads, strict=True)))

    def place_fleet(self, section: Section, fleet: Fleet) -> list[Fleet]:
        if "at" in section or not fleet.homes:
            self.place(section, [fleet.name])
            return [fleet]
        homes: dict[str, list[Household]] = defaultdict(list)
        for home, load in zip(fleet.homes, self.deal(len(fleet.homes)), strict=True):
            homes[load].append(home)
        loads = {f"{fleet.name}-{load}": load for load in homes}
        for name in loads:
            if len(name) > MAX_NAME or name in self.loads_by_member:
                fault = f"is over {MAX_NAME} characters" if len(name) > MAX_NAME else "is taken"
                raise section.error(
                    "name", f"and a load's make {quoted(name)}, which {fault}; rename the fleet"
                )
        self._add(section, loads)
        return [
            fleet.model_copy(update={"name": name, "homes": tuple(homes[load])})
            for name, load in loads.items()
        ]

    def _add(self, section: Section, loads: dict[str, str]) -> None:
        self.loads_by_member |= loads
        if len(self.loads_by_member) > MAX_PLACES:
            dealt_fleet = len(loads) > 1 and "count" not in section
            raise section.fault(
                f"this makes {len(self.loads_by_member):,} streets, homes and fleets directly on "
                f"the feeder, over the limit of {MAX_PLACES}; "
                + ("use fewer fleets, or give them an `at`" if dealt_fleet else GROUP_THEM)
            )

    def _load(self, section: Section) -> str:
        example = next(iter(self._shares))
        if "at" not in section:
            raise section.fault(
                f"it has no place on the feeder; name one of its loads, as in `at: {example}`"
            )
        written = section.text("at", example)
        load = written.lower().removeprefix("load.")
        if load not in self._shares:
            raise section.error(
                "at",
                f"is {quoted(written)}, which is no load of the feeder; "
                f"{suggest(load, self._shares)}",
            )
        return load

    def deal(self, homes: int) -> list[str]:
        """By largest remainder. What earlier groups got counts, so a later one fills their gaps."""
        total = homes + sum(self._dealt.values())
        loads = list(self._shares)
        surplus = [
            (self._dealt[load] - total * share, index)
            for index, (load, share) in enumerate(self._shares.items())
        ]
        heapq.heapify(surplus)
        chosen = []
        for _ in range(homes):
            ahead, index = surplus[0]
            heapq.heapreplace(surplus, (ahead + 1, index))
            self._dealt[loads[index]] += 1
            chosen.append(index)
        return [loads[index] for index in sorted(chosen)]
