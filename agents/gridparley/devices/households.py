"""Many homes as one device, each with its load, car and appliances: the physical model."""

from collections.abc import Sequence
from math import inf, nan

import numpy as np

from gridparley.devices.appliance import Appliances, AppliancesReading
from gridparley.devices.ev import Cars, CarsReading
from gridparley.devices.interface import Model, Reading, Sample, Setpoint
from gridparley.devices.power_factor import active_kw, kvar_per_kw
from gridparley.devices.specs import Household


class HouseholdsReading(Reading):
    load_kw: tuple[float, ...]
    cars: CarsReading
    appliances: AppliancesReading


class Wiring:
    """Which home each car and appliance is in, and what the homes' connections bear."""

    def __init__(self, homes: Sequence[Household]) -> None:
        self.cars = [home.ev for home in homes if home.ev]
        self.appliances = [appliance for home in homes for appliance in home.appliances]
        self.car_homes = np.flatnonzero([home.ev is not None for home in homes])
        self.appliance_homes = np.repeat(np.arange(len(homes)), [len(h.appliances) for h in homes])
        self.kva = np.array([home.connection_kva or inf for home in homes])
        self.load_kvar_per_kw = np.array([kvar_per_kw(home.power_factor) for home in homes])
        self.appliance_kvar_per_kw = np.array(
            [kvar_per_kw(a.power_factor) for a in self.appliances]
        )


class Households(Model):
    """A set-point has a power for each car and then each appliance; a sample has the loads first.

    Under local control a charger takes no more than its home's connection leaves it.
    """

    reading_type = HouseholdsReading

    def __init__(self, homes: Sequence[Household], start: float, interval_s: float) -> None:
        super().__init__(start, interval_s)
        self._wiring = wiring = Wiring(homes)
        self._load_kw = np.array([home.load_kw for home in homes]).T
        self._cars = Cars(wiring.cars, start, interval_s)
        self._appliances = Appliances(wiring.appliances, start, interval_s)

    def read(self, now: float) -> HouseholdsReading:
        return HouseholdsReading(
            measured_kw=self.measured_kw,
            load_kw=self._load_kw[self.index].tolist(),
            cars=self._cars.read(now),
            appliances=self._appliances.read(now),
        )

    def outstanding_kwh(self) -> list[float]:
        wiring = self._wiring
        return (
            [0.0] * len(wiring.kva) + self._cars.outstanding_kwh() + [0.0] * len(wiring.appliances)
        )

    def _run(self, setpoint: Setpoint | None, share_kw: float) -> Sample:
        wiring, load_kw = self._wiring, self._load_kw[self.index]
        homes, count = len(load_kw), len(wiring.cars)
        if setpoint:
            for model, kw in (
                (self._cars, setpoint.kw[:count]),
                (self._appliances, setpoint.kw[count:]),
            ):
                model.apply(Setpoint(start=self.now, until=self.now + 1, kw=kw))
        appliances = self._appliances.advance(share_kw)
        if setpoint is None:
            kw = load_kw + np.bincount(wiring.appliance_homes, appliances.kw, homes)
            kvar = np.maximum(load_kw, 0) * wiring.load_kvar_per_kw + np.bincount(
                wiring.appliance_homes, appliances.kw * wiring.appliance_kvar_per_kw, homes
            )
            self._cars.room_kw = np.maximum(active_kw(wiring.kva, kvar) - kw, 0)[wiring.car_homes]
        cars = self._cars.advance(share_kw)
        return Sample(
            [*load_kw.tolist(), *cars.kw, *appliances.kw],
            soc=[*[nan] * homes, *(cars.soc or ()), *[nan] * len(appliances.kw)],
            short_kwh=[*[0.0] * homes, *(cars.short_kwh or ()), *(appliances.short_kwh or ())],
        )
