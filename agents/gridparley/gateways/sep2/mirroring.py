"""A client's meter readings and declared baseline, posted to its mirror."""

from collections.abc import Sequence

from gridparley.gateways.sep2 import resources as r
from gridparley.gateways.sep2.client import Client
from gridparley.gateways.sep2.session import Failed
from gridparley.gateways.sep2.values import FORWARD, PROJECTED, WATTS, Interval, flags, mrid

#: So many readings go in one document.
BATCH = 500


class Mirroring:
    def __init__(self, client: Client, interval_s: int) -> None:
        self._client, self._interval_s = client, interval_s
        self._href: str | None = None
        self._session: object = None

    async def post(self, start: float, kw: Sequence[float | None], is_forecast: bool) -> None:
        """The mean power in each interval from `start`; negative while the home exports."""
        client, step = self._client, self._interval_s
        quality = flags(PROJECTED, 2) if is_forecast else None
        readings = [
            r.Reading(quality=quality, period=Interval.of(at, at + step), value=round(mean * 1000))
            for n, mean in enumerate(kw)
            if mean is not None and (at := start + n * step)
        ]
        name = "Baseline" if is_forecast else "Net power"
        kind = r.ReadingType(
            commodity=1, qualifier=2, direction=FORWARD, interval_s=step, kind=37, unit=WATTS
        )
        for first in range(0, len(readings), BATCH):
            group = r.MirrorReadingSet(
                mrid=mrid(client.lfdi, name, start, first),
                period=Interval.of(start, start + len(kw) * step),
                readings=readings[first : first + BATCH],
            )
            meter = r.MirrorMeterReading(
                mrid=mrid(client.lfdi, name), description=name, sets=[group], reading_type=kind
            )
            if href := await self._mirror():
                await client.session.post(href, meter)

    async def _mirror(self) -> str | None:
        """Each session makes sure of it, as the server may have lost it."""
        client = self._client
        if self._session is not client.session and client.capability.mirrors:
            point = r.MirrorUsagePoint(
                mrid=mrid(client.lfdi), roles="0003", service=0, status=1, lfdi=client.lfdi
            )
            self._href = await client.session.post(client.capability.mirrors.href, point)
            if self._href is None:
                raise Failed("the server gave the mirror no location")
            self._session = client.session
        return self._href
