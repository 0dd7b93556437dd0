"""The messages of storage aggregation. Each is about one day, and has a value for each interval."""

from typing import Annotated, ClassVar

from pydantic import Field

from gridparley.messages.market import MAX_SLOTS, Direct, Money, Share

MAX_SHARES = 21

Prices = Annotated[tuple[Money, ...], Field(min_length=1, max_length=MAX_SLOTS)]
Powers = Annotated[tuple[Annotated[float, Field(ge=0, le=1e9)], ...], Field(max_length=MAX_SLOTS)]


class Incentive(Direct):
    """The aggregator asks what a site would sell for each of some shares of the price."""

    kind: ClassVar[str] = "incentive"

    prices: Prices = Field(description="The wholesale prices that it expects.")
    shares: tuple[Share, ...] = Field(min_length=1, max_length=MAX_SHARES)


class Tender(Direct):
    """A site's answer. It tells nothing of its load or its tariff."""

    kind: ClassVar[str] = "tender"

    sold_kw: tuple[Powers, ...] = Field(
        max_length=MAX_SHARES, description="A schedule for each share; empty where it stays out."
    )


class Award(Direct):
    """The day-ahead commitment. A site acknowledges it with a receipt."""

    kind: ClassVar[str] = "award"

    incentives: Prices = Field(description="Earned for each kWh that is sold.")
    prices: Prices = Field(
        description="Wholesale: paid for each kWh that is bought, and if above zero for each that "
        "was committed and not sold."
    )
    committed_kw: Powers = Field(description="The most that the site may sell.")


class Trade(Direct):
    """What a site has bought and sold since the day began. Each replaces the one before."""

    kind: ClassVar[str] = "trade"

    bought_kw: Powers
    sold_kw: Powers
