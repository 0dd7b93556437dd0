"""A line for each interval, from the auctioneer's host, for whoever watches a live site."""

from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

from gridparley.inputs.site import AUCTIONEER, TRANSFORMER, Site
from gridparley.messages.market import Bid, Message, Price


class Ticker:
    def __init__(self, site: Site, say: Callable[[str], None]) -> None:
        self._site, self._say = site, say
        self._bid: Bid | None = None
        self._said: datetime | None = None

    def see(self, message: Message) -> None:
        if isinstance(message, Bid) and message.sender == TRANSFORMER:
            self._bid = message
        is_news = message.sender == AUCTIONEER and message.start != self._said
        if isinstance(message, Price) and is_news:
            self._said = message.start
            self._say(self._line(message))

    def _line(self, price: Price) -> str:
        site, bid = self._site, self._bid
        when = price.start.astimezone(ZoneInfo(site.timezone))
        line = f"{when:%a %H:%M}  {price.price:.4f} {site.currency}/kWh  "
        if bid is None or TRANSFORMER in price.missing:
            return line + "no bid from the transformer: every device falls back"
        line += f"{bid.curve.at(price.price, price.share):6.1f} kW"
        if site.grid.limit_kw:
            line += f" of {site.grid.limit_kw:g}"
        if bid.reserved_kw[0]:
            line += f", and {bid.reserved_kw[0]:.1f} kW kept free outside the auction"
        return line
