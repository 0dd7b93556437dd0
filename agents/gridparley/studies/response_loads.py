"""Where the demand-response study gets its streets: as the paper describes them, or from meters."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridparley.errors import InputError
from gridparley.inputs.draws import Draws
from gridparley.inputs.filling import DONE
from gridparley.inputs.series import Files, read_series
from gridparley.inputs.timeline import DAY, HOUR, Timeline
from gridparley.markets.horizon import Array
from gridparley.markets.response.fuzzy import Cooperation
from gridparley.studies.files import DataFile
from gridparley.studies.response_street import (
    EVENT_HOURS,
    FIRST_HOUR,
    HISTORY_DAYS,
    MOVABLE_HOURS,
    STEP_S,
    Street,
    first_morning,
    steps,
)

#: The paper's street. These are inputs of the study, and so no evidence for it.
HOMES, PEAK_KW, PEAK_TO_AVERAGE, CAPACITY_KW, AVAILABLE_KW = 10, 45.0, 3.42, 2.0, 1.2
EVENTS, CASE_EVENINGS = 30, 10

#: The standard deviation of availability between homes, which the paper does not give.
SPREAD_KW = 0.3

#: Each kind of consumer: its homes in ten, which are the paper's, and its size and peak hour.
KINDS = {"low": (3, 0.5, 18.0), "middle": (2, 0.9, 19.0), "high": (5, 1.35, 18.5)}

#: An hour's load differs from day to day by up to this share, and a home's size within its kind.
NOISE = 0.2

#: Of a metered evening load, this much is taken to be movable: as in the paper, 12 kW of 45.
MOVABLE_SHARE = HOMES * AVAILABLE_KW / PEAK_KW

MAX_COLUMNS = 50


def cooperation(mode: str, homes: int, seed: int, evening: int) -> list[Cooperation]:
    """In the mixed mode half are good, and each evening others."""
    if mode != "mixed":
        return ["good" if mode == "good" else "poor"] * homes
    ranks = Draws(seed, "modes", homes, evening).uniform_at(np.arange(homes)).argsort()
    return ["good" if (rank + evening) % 2 else "poor" for rank in ranks]


@dataclass(frozen=True)
class Generated:
    """Every day has the paper's peak for each ten homes, and its peak-to-average ratio."""

    seed: int
    zone: ZoneInfo
    spread_kw: float = SPREAD_KW
    homes: int = HOMES
    busiest: int = 0

    @property
    def morning(self) -> float:
        return first_morning(self.zone)

    @property
    def labels(self) -> list[str]:
        return [f"Home {n} ({kind})" for n, kind in enumerate(_kinds(self.homes), 1)]

    def street(self, homes: int, evening: int, days: int = 1) -> Street:
        """Each ten evenings are one case, with homes of other sizes."""
        draws = Draws(self.seed, "street", homes, evening)
        movable_kw = self._availability_kw(draws, homes)
        _, sizes, peak_hours = np.array([KINDS[kind] for kind in _kinds(homes)]).T
        sizes *= _noise(Draws(self.seed, "sizes", homes, evening // CASE_EVENINGS), homes)
        noise = _noise(draws, homes, HISTORY_DAYS + days, 24).repeat(HOUR // STEP_S, axis=2)
        hours = FIRST_HOUR + (np.arange(DAY // STEP_S) + 0.5) * STEP_S / HOUR
        scale = sizes[:, None, None] * noise
        usual = scale * np.interp(hours, (6, 8, 10, 22, 25, 30), (0.7, 1.3, 1.0, 1.0, 0.6, 0.7))
        hump = scale * np.exp(-((hours - peak_hours[:, None, None]) ** 2) / 2)
        base_kw = np.stack(
            [_fitted(usual[:, day], hump[:, day], movable_kw) for day in range(noise.shape[1])], 1
        )
        return Street(base_kw, movable_kw, np.full(homes, CAPACITY_KW), self.seed, self.zone)

    def _availability_kw(self, draws: Draws, homes: int) -> Array:
        """Normal, within the capacity, and shifted to the paper's sum."""
        kw = np.array([draws.normal(AVAILABLE_KW, self.spread_kw) for _ in range(homes)])
        for _ in range(50):
            kw = (kw + AVAILABLE_KW - kw.mean()).clip(0.05, CAPACITY_KW)
        in_watts: Array = np.diff(kw.cumsum().round(3), prepend=0.0).round(3)
        return in_watts


def _kinds(homes: int) -> list[str]:
    ten = [kind for kind, (count, *_) in KINDS.items() for _ in range(count)]
    return [ten[home % len(ten)] for home in range(homes)]


def _noise(draws: Draws, *shape: int) -> Array:
    return 1 + NOISE * (2 * draws.uniform_at(np.arange(np.prod(shape))).reshape(shape) - 1)


def _fitted(usual: Array, hump: Array, movable_kw: Array) -> Array:
    """A day's base loads: the mix of two shapes that, with the chargers, has the peak and mean."""
    chargers_kw, peak_kw = np.zeros(usual.shape[1]), PEAK_KW * len(usual) / HOMES
    chargers_kw[steps(MOVABLE_HOURS)] = movable_kw.sum()
    flat = usual * (peak_kw / PEAK_TO_AVERAGE - chargers_kw.mean()) / usual.sum(axis=0).mean()
    # This moves energy into the evening, and adds none.
    tilt = hump - flat * hump.sum() / flat.sum()
    rise = tilt.sum(axis=0)
    room = (peak_kw - chargers_kw - flat.sum(axis=0))[rise > 0] / rise[rise > 0]
    return np.asarray(flat + room.min() * tilt)


@dataclass(frozen=True)
class Metered:
    """The user's meters. A street of more homes, or more days, takes them again from other days."""

    seed: int
    zone: ZoneInfo
    path: Path
    labels: list[str]
    load_kw: Array  # by home, day and step
    mornings: list[int]  # when each day begins
    notes: list[str]

    @classmethod
    def read(cls, path: Path, seed: int, zone: ZoneInfo, start: float | None = None) -> Self:
        """The first days, from `start` on, in which no column has a long gap."""
        data, files = DataFile.open(path, "power", zone.key), Files()
        columns = data.columns[:MAX_COLUMNS]
        first = data.start if start is None else min(max(start, data.start), data.end)
        day = datetime.fromtimestamp(first, zone).replace(hour=FIRST_HOUR, minute=0, second=0)
        days: dict[int, list[tuple[float, ...]]] = {}
        faults, mends = [], 0
        while len(days) < HISTORY_DAYS + EVENTS and day.timestamp() + DAY <= data.end:
            timeline = Timeline(int(day.timestamp()), STEP_S, DAY // STEP_S, zone)
            try:
                if timeline.start >= first:
                    series = [
                        read_series(path, timeline, "power", column=column, files=files)
                        for column in columns
                    ]
                    days[timeline.start] = [each.values for each in series]
                    told = " ".join(note for each in series for note in each.notes)
                    mends += DONE["hold"] in told or "repeated rows" in told
            except InputError as error:
                # The mend that follows is for a scenario's keys.
                faults.append(str(error).rpartition("; ")[0] or str(error))
            day += timedelta(days=1)
        if len(days) <= HISTORY_DAYS:
            raise InputError(
                f"{path} has {len(days)} whole days from {FIRST_HOUR:02}:00"
                f"{' after --start' if start else ''}, and the study needs {HISTORY_DAYS + 1}; "
                + (f"mend or remove the column: {faults[0]}" if faults else "use a longer period")
            )
        since, until = (datetime.fromtimestamp(pick(days), zone).date() for pick in (min, max))
        notes = [
            f"Loads are {len(columns)} of the {len(data.columns)} columns of {path.name}, on "
            f"{len(days)} days from {since} to {until}. The first {HISTORY_DAYS} are the "
            "meters' history."
        ]
        if len(days) < HISTORY_DAYS + EVENTS:
            notes.append(f"That is too few for {EVENTS} evenings, so days repeat.")
        if mends:
            notes.append(f"On {mends} of them a short gap or another flaw was mended.")
        if faults:
            notes.append(f"Days left out: {len(faults)}. The first: {faults[0]}.")
        load_kw = np.array(list(days.values())).swapaxes(0, 1)
        return cls(seed, zone, path, columns, load_kw, list(days), notes)

    @property
    def homes(self) -> int:
        return len(self.labels)

    @property
    def busiest(self) -> int:
        """The evening with the highest load in the event's hours."""
        evenings_kw = self.load_kw[:, HISTORY_DAYS:, steps(EVENT_HOURS)].sum(axis=0)
        return int(evenings_kw.max(axis=1).argmax())

    @property
    def morning(self) -> float:
        """Of the busiest evening's day."""
        return self.mornings[HISTORY_DAYS + self.busiest]

    def street(self, homes: int, evening: int, days: int = 1) -> Street:
        """The movable load comes out of the metered one, so with no event the street is as metered.

        Over several days a charger keeps one rating, the median, and adds to any lower reading.
        """
        turns, columns = np.divmod(np.arange(homes), self.homes)
        numbers = evening + HISTORY_DAYS * turns[:, None] + np.arange(HISTORY_DAYS + days)
        load_kw = self.load_kw[columns[:, None], numbers % self.load_kw.shape[1]]
        movable_kw = np.floor(1000 * np.median(_movable_kw(load_kw[:, HISTORY_DAYS:]), 1)) / 1000
        if movable_kw.sum() < 0.01:
            raise InputError(
                f"{self.path} has an evening on which no home draws steadily from "
                f"{MOVABLE_HOURS[0]}:00 to {MOVABLE_HOURS[1]}:00, so nothing is movable; "
                "give consumption in kW, or choose other days with --start"
            )
        then_kw = load_kw[:, :, steps(MOVABLE_HOURS)]
        then_kw -= then_kw.clip(0, movable_kw[:, None, None])
        usual_kw = _movable_kw(self.load_kw).mean(axis=1)[columns]
        capacity_kw = np.maximum(usual_kw * CAPACITY_KW / AVAILABLE_KW, movable_kw).round(3)
        return Street(load_kw, movable_kw, capacity_kw, self.seed, self.zone)


def _movable_kw(load_kw: Array) -> Array:
    """By home and day."""
    share_kw = MOVABLE_SHARE * load_kw[:, :, steps(EVENT_HOURS)].mean(axis=2)
    kw: Array = np.minimum(share_kw, load_kw[:, :, steps(MOVABLE_HOURS)].min(axis=2)).clip(0)
    return kw


Loads = Generated | Metered
