"""The homes of Astero's case study, drawn as its section 4.1 describes them."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from gridparley.devices.specs import ApplianceRun, ApplianceSpec, EvSpec, Household, Session
from gridparley.errors import InputError
from gridparley.inputs import generated_series
from gridparley.inputs.draws import Draws
from gridparley.inputs.series import Files, read_series
from gridparley.inputs.timeline import DAY, Timeline, rounded
from gridparley.markets.horizon import Array
from gridparley.studies.files import DataFile

HOMES, CARS = 1141, 670

#: The day's energy as the paper states it, in kWh. Generated loads and cars are scaled to it.
BASE_KWH, APPLIANCE_KWH, CAR_KWH = 9200.0, 2000.0, 5460.0

#: That of the benchmark's loads. The paper gives none.
POWER_FACTOR = 0.9

EFFICIENCY = 0.95

#: A charger's kW, its home's kVA and its car's kWh. The paper gives no shares, so they are equal.
CAR_TYPES = ((2.0, 5.0, 10.0), (9.0, 10.0, 20.0), (9.0, 10.0, 30.0))

DISHWASHER, WASHER_DRYER = "dishwasher", "washer-dryer"

#: The chance of a run, the hours between which it is loaded and due, and its shape in half hours.
#: The paper only draws its profiles: both are long, and the second is high near its end. Its
#: washing is an hour earlier, which would straddle the start of the day.
APPLIANCES = {
    DISHWASHER: (0.23, (18, 20), (30, 33), (1.0, 1.3, 0.9, 1.3, 0.7)),
    WASHER_DRYER: (0.28, (9, 11), (15, 18), (0.9, 1.1, 0.4, 0.5, 1.5, 1.9, 1.9)),
}


def households(timeline: Timeline, seed: int, load_kw: Array) -> list[Household]:
    """One for each row of `load_kw`, in the paper's proportions."""
    count, day = len(load_kw), timeline.days()[1]
    names = [f"home-{number}" for number in range(1, count + 1)]
    owners = sorted(names, key=lambda name: Draws(seed, name, "owns").uniform())
    cars = _cars(timeline, seed, day, owners[: round(count * CARS / HOMES)])
    return [
        Household(
            name=name,
            load_kw=rounded(kw, 4),
            power_factor=POWER_FACTOR,
            appliances=tuple(_appliances(timeline, Draws(seed, name, "appliances"), day)),
        ).model_copy(update=cars.get(name))
        for name, kw in zip(names, load_kw, strict=True)
    ]


def generated_loads(timeline: Timeline, seed: int, count: int) -> Array:
    kw = np.array(
        [generated_series.household_load(timeline, Draws(seed, "load", n)) for n in range(count)]
    )
    return np.asarray(kw * (BASE_KWH * count / HOMES) / (kw.sum() * timeline.interval_s / 3600))


def measured_loads(path: Path, timeline: Timeline, count: int) -> Array:
    """Each day of each column, from the study's hour of the clock, is a home. They may repeat."""
    data, files = DataFile.open(path, "power", timeline.zone.key), Files()
    whole = Timeline(int(data.start), timeline.interval_s, 1, timeline.zone)
    hour = (timeline.start - timeline.edge_near(timeline.days()[1], 0)) / 3600
    loads: list[Sequence[float]] = []
    refusal = InputError(f"{path} holds no whole day from {hour:02.0f}:00; use a longer file")
    for number in range(int((data.end - data.start) // DAY) + 1):
        since = whole.edge_near(whole.days()[1] + timedelta(days=number), hour)
        if len(loads) >= count or not data.start <= since <= data.end - DAY:
            continue
        for column in data.columns:
            try:
                series = read_series(
                    path, timeline, "power", column=column, since=since, files=files
                )
                loads.append(series.values)
            except InputError as error:
                refusal = error
    if not loads:
        raise refusal
    return np.array([loads[number % len(loads)] for number in range(count)])


def _cars(
    timeline: Timeline, seed: int, day: date, owners: list[str]
) -> dict[str, dict[str, object]]:
    """Today's stay; and yesterday's, another draw, as a charger's only guide to what comes."""
    types = [CAR_TYPES[number % len(CAR_TYPES)] for number in range(len(owners))]
    days = []
    for when in (day, day - timedelta(days=1)):
        draws = [Draws(seed, name, "car", when.isoformat()) for name in owners]
        full_kwh = np.array([d.uniform(0.6, 1.0) for d in draws]) * [kwh for *_, kwh in types]
        used_kwh = np.clip([d.normal(10, 2) for d in draws], 1, full_kwh)
        used_kwh *= min(CAR_KWH * EFFICIENCY / CARS / used_kwh.mean(), 1) if owners else 1
        last = timeline.end - (day - when).days * DAY
        days.append(
            [
                Session(
                    arrive=timeline.edge_near(when, min(d.normal(19, 1), 23)),
                    depart=min(timeline.edge_near(when, max(d.normal(31, 1), 29)), last),
                    energy_kwh=round(used / EFFICIENCY, 3),
                    soc=round((full - used) / kwh, 4),
                )
                for d, full, used, (*_, kwh) in zip(draws, full_kwh, used_kwh, types, strict=True)
            ]
        )
    return {
        name: {
            "ev": EvSpec(max_kw=kw, efficiency=EFFICIENCY, capacity_kwh=kwh, sessions=(today,)),
            "connection_kva": kva,
            "last_stay": yesterday,
        }
        for name, (kw, kva, kwh), today, yesterday in zip(owners, types, *days, strict=True)
    }


def _appliances(timeline: Timeline, draws: Draws, day: date) -> Iterator[ApplianceSpec]:
    """Those that run today, or did yesterday."""
    usual_kwh = HOMES * sum(chance * sum(kw) / 2 for chance, *_, kw in APPLIANCES.values())
    for name, (chance, loaded, due, kw) in APPLIANCES.items():
        today, yesterday = (
            ApplianceRun(
                ready=timeline.edge_near(when, draws.uniform(*loaded)),
                finish_by=timeline.edge_near(when, draws.uniform(*due)),
            )
            if draws.chance(chance)
            else None
            for when in (day, day - timedelta(days=1))
        )
        if today or yesterday:
            profile_kw = np.repeat(kw, 1800 // timeline.interval_s) * APPLIANCE_KWH / usual_kwh
            yield ApplianceSpec(
                name=name,
                power_factor=POWER_FACTOR,
                profile_kw=rounded(profile_kw, 4),
                runs=(today,) if today else (),
                last_run=yesterday,
            )
