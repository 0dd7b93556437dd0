"""What each message of storage aggregation says, in a few words."""

from collections.abc import Sequence
from datetime import tzinfo
from math import fsum

from gridparley.messages.storage import Award, Incentive, Tender, Trade
from gridparley.replay.response_gists import span
from gridparley.replay.wording import counted, kw, money


def storage_gist(message: Incentive | Tender | Award | Trade, zone: tzinfo) -> str:
    when = span(message.start, message.end, message.sent, zone)
    hours = (message.end - message.start).total_seconds() / 3600

    def kwh(powers: Sequence[float]) -> str:
        return f"{fsum(powers) * hours / max(len(powers), 1):,.1f} kWh"

    match message:
        case Incentive():
            shares = counted(len(message.shares), "share")
            return f"asks for sales {when}, at {shares} of prices of {_range(message.prices)}"
        case Tender():
            if not (rows := [row for row in message.sold_kw if any(row)]):
                return f"stays out {when}"
            most, shares = kwh(max(rows, key=fsum)), counted(len(message.sold_kw), "share")
            return f"would sell up to {most} {when}, at {len(rows)} of {shares}"
        case Award():
            return f"commits {kwh(message.committed_kw)} {when}, for {_range(message.incentives)}"
    # A trade does not say how long its intervals are.
    bought, sold = (kw(row[-1] if row else 0.0) for row in (message.bought_kw, message.sold_kw))
    reported = counted(len(message.sold_kw), "interval")
    return f"{reported} of the day {when}; in the latest, bought {bought} and sold {sold}"


def _range(prices: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys((money(min(prices)), money(max(prices)))))
