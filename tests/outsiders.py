"""A site in one host, whose external homes are played by the test."""

from itertools import count

from gridparley.messages.market import Bid, Call, Offer, Schedule
from gridparley.messages.topics import Topics
from gridparley.roles.build import pace_for
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble

GUEST = {"name": "guest", "external": True, "connection_kw": 11, "load": None}


class Street:
    """`outsiders` give, for an interval's number, the fields of a bid, or None to stay silent.

    `plan_kw` among them is the power of a firm schedule; by default, that of the bid.
    """

    def __init__(self, site, outsiders=(), journal=None, news=lambda _: ()):
        self.site, self.roster, self._outsiders = site, Roster(site), dict(outsiders)
        birth = Birth(site.start, self.roster.simulated, pace_for(self.roster))
        self.host = assemble(self.roster, "memory", birth, journal)
        self.said, self._seq, self._news = [], count(1), news
        self.host.watch = self.said.append

    def run(self, intervals=None):
        """Up to the end of that many intervals of the site; it returns all records so far."""
        host, site = self.host, self.site
        while host.now < site.start + (intervals or site.intervals) * site.interval_s:
            for news in self._news(host.now):
                host.tell(news)
            while host.is_busy:
                host.work()
                sent, host.outbox = host.outbox, []
                for message, *_ in sent:
                    self._answer(message)
            host.advance(min(host.next_alarm, host.next_boundary))
        if host.is_finished:
            host.close()
        return host.records

    def of(self, kind, sender):
        return [m for m in self.said if type(m) is kind and m.sender == sender]

    def _answer(self, asked):
        index = int(asked.start.timestamp() - self.site.start) // self.site.interval_s
        for name, behave in self._outsiders.items():
            parent = self.roster.seats[name].parent
            if asked.sender != parent or (fields := behave(index)) is None:
                continue
            fields = dict(fields)
            plan_kw = fields.pop("plan_kw", fields["points"][0][1])
            if isinstance(asked, Offer) and not asked.outcome:
                kind, fields = Schedule, {"kw": [plan_kw] * len(asked.slots_s), "firm": True}
            elif isinstance(asked, Call):
                kind = Bid
            else:
                continue
            stamp = asked.model_dump(
                include={"version", "sent", "expires", "start", "end", "round"}
            )
            answer = kind(sender=name, epoch=0, seq=next(self._seq), **stamp, **fields)
            self.host.receive(answer, Topics(self.site.name).of(answer, parent))


def flat(kw, **fields):
    return {"points": [(0, kw)], **fields}
