"""From irradiance to a roof's output, by pvlib's models of the PVWatts method."""

from dataclasses import dataclass, field

import numpy as np

from gridparley.inputs.table import Place
from gridparley.inputs.timeline import Floats

USUAL_WIND_M_PER_S = 2.0

_ALBEDO = 0.2
_POWER_PER_KELVIN = -0.0037  # crystalline silicon
_ROOF_NOCT_C = 49  # nominal operating cell temperature
_MODULE_EFFICIENCY = 0.19
_INVERTER_EFFICIENCY = 0.96
_SAMPLES = 6


@dataclass(frozen=True)
class Sun:
    """Where it stands in each step; in one with a sunrise or sunset, while it is up."""

    zenith: Floats
    azimuth: Floats
    day_of_year: Floats

    @classmethod
    def over(cls, place: Place, edges: Floats) -> "Sun":
        import pandas as pd
        from pvlib.solarposition import get_solarposition

        def position(times: Floats, method: str) -> "pd.DataFrame":
            index = pd.to_datetime(np.round(times), unit="s", utc=True)
            return get_solarposition(
                index, place.latitude, place.longitude, place.altitude_m, method=method
            )

        times = (edges[:-1] + edges[1:]) / 2
        if edges[1] - edges[0] > 600:
            samples = edges[:-1, None] + np.outer(
                np.diff(edges), np.arange(0.5, _SAMPLES) / _SAMPLES
            )
            zenith = position(samples.ravel(), "ephemeris")["apparent_zenith"].to_numpy()
            up = zenith.reshape(samples.shape) < 90
            lit = up.any(axis=1)
            times[lit] = (samples * up).sum(axis=1)[lit] / up.sum(axis=1)[lit]
        found = position(times, "nrel_numpy")
        columns = (found["apparent_zenith"], found["azimuth"], found.index.day_of_year)
        return cls(*(column.to_numpy(np.float64) for column in columns))

    def clear_ghi(self) -> Floats:
        import pandas as pd
        from pvlib.clearsky import haurwitz

        return np.asarray(haurwitz(pd.Series(self.zenith))["ghi"], dtype=np.float64)

    def split(self, ghi: Floats, dni: Floats | None, dhi: Floats | None) -> tuple[Floats, Floats]:
        """Direct normal and diffuse irradiance, from whichever of them is known."""
        from pvlib.irradiance import erbs

        height = np.cos(np.radians(self.zenith))
        if dni is not None:
            return dni, np.maximum(ghi - dni * np.maximum(height, 0), 0) if dhi is None else dhi
        if dhi is not None:
            # Near the horizon the division would blow up any error of measurement.
            beam = np.where(self.zenith < 87, (ghi - dhi) / np.maximum(height, 0.05), 0)
            return np.clip(beam, 0, 1100), dhi
        parts = erbs(ghi, self.zenith, self.day_of_year)
        return parts["dni"], parts["dhi"]


@dataclass
class Sunlight:
    """The weather in each step between `edges`, in W/m², °C and m/s."""

    place: Place
    edges: Floats
    sun: Sun
    ghi: Floats
    dni: Floats
    dhi: Floats
    air_c: Floats
    wind: Floats | float
    is_generated: bool = False
    _per_kw: dict[tuple[float, float], Floats] = field(default_factory=dict)

    def ac_kw(self, tilt: float, azimuth: float, dc_kw: float, inverter_kw: float) -> Floats:
        """`dc_kw` is the rating less the losses."""
        from pvlib.inverter import pvwatts

        if not dc_kw:
            return np.zeros(len(self.ghi))
        if (tilt, azimuth) not in self._per_kw:
            self._per_kw[tilt, azimuth] = self._dc(tilt, azimuth)
        dc = dc_kw * self._per_kw[tilt, azimuth]
        most = inverter_kw / _INVERTER_EFFICIENCY
        # The efficiency curve turns negative far above the inverter's rating.
        return np.asarray(pvwatts(np.minimum(dc, 2 * most), most, _INVERTER_EFFICIENCY))

    def _dc(self, tilt: float, azimuth: float) -> Floats:
        from pvlib import atmosphere, iam, irradiance, pvsystem, temperature

        sun = self.sun
        with np.errstate(divide="ignore", invalid="ignore"):
            plane = irradiance.get_total_irradiance(
                *(tilt, azimuth, sun.zenith, sun.azimuth, self.dni, self.ghi, self.dhi),
                dni_extra=irradiance.get_extra_radiation(sun.day_of_year),
                airmass=atmosphere.get_relative_airmass(sun.zenith),
                albedo=_ALBEDO,
                model="perez",
            )
            through = iam.physical(irradiance.aoi(tilt, azimuth, sun.zenith, sun.azimuth))
        direct = np.nan_to_num(plane["poa_direct"])
        diffuse = np.nan_to_num(plane["poa_sky_diffuse"]) + plane["poa_ground_diffuse"]
        cell_c = temperature.noct_sam(
            direct + diffuse, self.air_c, self.wind, _ROOF_NOCT_C, _MODULE_EFFICIENCY
        )
        per_kw = pvsystem.pvwatts_dc(direct * through + diffuse, cell_c, 1, _POWER_PER_KELVIN)
        return np.asarray(np.maximum(np.nan_to_num(per_kw), 0))
