"""What a site tells an external home, which has no scenario, of its place in the market."""

from typing import Literal

from pydantic import Field

from gridparley.inputs.programme import Programme
from gridparley.inputs.site import Market, Outline
from gridparley.roles.agent import Pace
from gridparley.roles.roster import Roster
from gridparley.runtime.conductor import Signal


class Terms(Signal):
    """Homes upgrade later than their site, so a field at its default is left out on the wire."""

    version: Literal[1]
    origin: float  # of the live run, as in its roll
    outline: Outline
    currency: str
    street: str  # its parent, as the scenario spells it
    connection_kw: float = Field(gt=0)
    fallback_kw: float = Field(ge=0)  # kept free for it while it is silent
    pace: Pace
    market: Market
    programme: Programme | None = None  # if the home takes part in demand response over MQTT


def terms_of(roster: Roster, origin: float, pace: Pace) -> dict[str, Terms]:
    """By the name of each external home."""
    site, terms = roster.site, {}
    programme = site.demand_response
    # A home hears of an event only when it is asked.
    public = programme and programme.model_copy(update={"events": (), "transformer": None})
    for name, seat in roster.seats.items():
        if seat.is_external and seat.home and seat.node:
            takes_part = name in roster.participants and not roster.is_sep2(name)
            terms[name] = Terms(
                version=1,
                origin=origin,
                outline=site.outline,
                currency=site.currency,
                street=seat.node.name,
                connection_kw=seat.home.connection_kw or 0.0,
                fallback_kw=seat.home.silent_kw,
                pace=pace,
                market=site.market,
                programme=public if takes_part else None,
            )
    return terms
