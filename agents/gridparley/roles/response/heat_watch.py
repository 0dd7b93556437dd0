"""The transactive agent's watch on the transformer, which raises an event when that runs hot."""

from datetime import datetime
from zoneinfo import ZoneInfo

from gridparley.inputs.programme import HOT, Event, HeatWatch
from gridparley.inputs.site import Site
from gridparley.markets.horizon import Memory
from gridparley.markets.response.heat import Heat
from gridparley.roles.response.agenda import Agenda


class TransformerWatch:
    def __init__(self, site: Site, spec: HeatWatch) -> None:
        self._spec, self._zone, self._outdoor_c = spec, ZoneInfo(site.timezone), site.outdoor_c
        self._start, self._end, self._interval_s = site.start, site.end, site.interval_s
        self._heat = Heat.at_first(spec.rating_kw)
        self._until, self._kw = float(site.start), 0.0
        self._told_c: float | None = None  # on a live site, whose weather may have changed

    def remember(self) -> Memory:
        return {"oil_rise_k": self._heat.oil_rise_k, "until": self._until, "kw": self._kw}

    def recall(self, memory: Memory) -> None:
        self._heat = Heat(self._spec.rating_kw, memory["oil_rise_k"])
        self._until, self._kw = memory["until"], memory["kw"]

    def observe(self, start: float, kw: float, outdoor_c: float | None = None) -> None:
        """A reading also stands for the intervals before it that had none."""
        if (end := start + self._interval_s) > self._until:
            self._heat = self._heat.after(kw, end - self._until)
            self._until, self._kw, self._told_c = end, kw, outdoor_c

    def event(self, now: float, agenda: Agenda) -> Event | None:
        """If the present load would be too much by the time that an event can begin.

        It asks for what keeps the hot spot at its limit. Export heats too, but no shedding helps.
        """
        spec, start = self._spec, agenda.next_start(now)
        if start >= self._end or self._until < now - 2 * self._interval_s:
            return None
        ours = [case for case in agenda.open() if case.event.name.startswith(HOT)]
        if any(case.until > start for case in ours):
            return None
        # What homes shed for an event that is about to end would come back.
        kw = self._kw + sum(case.promised_kw for case in ours if case.event.start < self._until)
        ambient_c = self._outdoor_c[int((start - self._start) // self._interval_s)]
        ambient_c = ambient_c if self._told_c is None else self._told_c
        then = self._heat.after(self._kw, start - self._until)
        excess_kw = round(kw - then.bearable_kw(spec.hot_spot_c, ambient_c, spec.duration_s), 3)
        is_hot = then.after(kw, self._interval_s).hot_spot_c(kw, ambient_c) > spec.hot_spot_c
        if excess_kw <= 0 or not (is_hot or ours):
            return None
        name = f"{HOT}{datetime.fromtimestamp(start, self._zone):%Y%m%d-%H%M}"
        return Event(name=name, start=start, end=start + spec.duration_s, kw=excess_kw)
