"""A street of the demand-response study, and the scenario that puts an event to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.devices.specs import ApplianceSpec, EvSpec, Session
from gridparley.inputs.programme import Event, Participation, PlannedEvent, Programme
from gridparley.inputs.site import TRANSFORMER, Home, Market, Node, Site
from gridparley.inputs.timeline import DAY, HOUR, rounded
from gridparley.markets.horizon import Array
from gridparley.markets.response.fuzzy import Cooperation

#: Loads are kept by the half hour, in days that begin at this hour of the clock.
STEP_S, FIRST_HOUR = 1800, 6
HISTORY_DAYS = 7

#: The event's hours, and those in which the movable load runs if left alone. A HEMS promises only
#: what is plugged in when it is asked, an hour ahead; and a charger tapers toward its end.
EVENT_HOURS, MOVABLE_HOURS = (17, 20), (16, 21)

TARIFF = 0.2


def steps(hours: tuple[int, int], step_s: int = STEP_S) -> slice:
    """Some hours of the clock, within a day of the study."""
    return slice(*((hour - FIRST_HOUR) * HOUR // step_s for hour in hours))


def first_morning(zone: ZoneInfo) -> int:
    """Every run is set here, a month clear of any change of the clocks."""
    return int(datetime(2024, 1, 8, FIRST_HOUR, tzinfo=zone).timestamp())


@dataclass(frozen=True)
class Street:
    """Each home has a charger of `movable_kw`. An idle appliance is the rest of its capacity."""

    base_kw: Array  # by home, day and step; the first HISTORY_DAYS come before the run
    movable_kw: Array
    capacity_kw: Array
    seed: int
    zone: ZoneInfo

    @property
    def names(self) -> list[str]:
        return [f"home-{number}" for number in range(1, len(self.base_kw) + 1)]

    @property
    def days(self) -> int:
        return int(self.base_kw.shape[1]) - HISTORY_DAYS

    def site(
        self,
        kw: float,
        levels: Sequence[Cooperation],
        interval_s: int = HOUR,
        from_hour: int = MOVABLE_HOURS[0],
    ) -> Site:
        """An event of `kw` on each evening, or none for 0. The run ends with the last day."""
        morning = first_morning(self.zone)
        skipped_s = (from_hour - FIRST_HOUR) * HOUR

        def at(day: int, hour: int) -> int:
            return morning + day * DAY + (hour - FIRST_HOUR) * HOUR

        base_kw = self.base_kw.reshape(len(levels), -1, interval_s // STEP_S).mean(axis=2)
        past = (HISTORY_DAYS * DAY + skipped_s) // interval_s
        plugged, unplugged = MOVABLE_HOURS[0], 24 + FIRST_HOUR
        homes = []
        for name, load_kw, movable_kw, capacity_kw, level in zip(
            self.names, base_kw, self.movable_kw, self.capacity_kw, levels, strict=True
        ):
            kwh, idle_kw = movable_kw * (MOVABLE_HOURS[1] - plugged), capacity_kw - movable_kw
            sessions = tuple(
                Session(arrive=at(day, plugged), depart=at(day, unplugged), energy_kwh=kwh)
                for day in range(self.days)
            )
            homes.append(
                Home(
                    name=name,
                    history_kw=rounded(load_kw[:past], 4),
                    load_kw=rounded(load_kw[past:], 4),
                    ev=EvSpec(max_kw=movable_kw, sessions=sessions) if movable_kw else None,
                    appliance=ApplianceSpec(profile_kw=(idle_kw,)) if idle_kw > 0 else None,
                    demand_response=Participation(cooperation=level),
                )
            )
        events = [
            PlannedEvent(
                event=Event(
                    name=f"evening-{day + 1}",
                    start=at(day, EVENT_HOURS[0]),
                    end=at(day, EVENT_HOURS[1]),
                    kw=kw,
                ),
                announced=at(day, plugged),
            )
            for day in range(self.days if kw else 0)
        ]
        level_prices = np.ones(base_kw.shape[1] - past)
        return Site(
            name="demand-response",
            timezone=self.zone.key,
            seed=self.seed,
            start=morning + skipped_s,
            interval_s=interval_s,
            prices=rounded(TARIFF * level_prices),
            outdoor_c=rounded(0 * level_prices),
            grid=Node(name=TRANSFORMER, homes=tuple(homes)),
            # With one price and no limit there is nothing to plan.
            market=Market(
                mode="one_shot", price_range=(-15.0, 15.0), horizon_s=(unplugged - plugged) * HOUR
            ),
            demand_response=Programme(events=tuple(events)) if kw else None,
        )
