"""The imbalance agent: bids a wind farm's forecast error, for the neighbourhood to absorb."""

from gridparley.devices.interface import Reading
from gridparley.devices.meter import MeterReading
from gridparley.messages.curve import Curve, flat
from gridparley.messages.market import Call, Offer, Price
from gridparley.roles.agent import Read
from gridparley.roles.member import Member


class ImbalanceAgent(Member):
    """Its meter reads forecast minus actual output, which it must trade at any price."""

    def on_call(self, call: Call) -> None:
        self.emit(Read(call.start.timestamp()))

    def on_reading(self, reading: Reading) -> None:
        assert isinstance(reading, MeterReading)
        self.bid(flat(reading.kw), measured_kw=reading.measured_kw)

    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        """The wind does not follow prices."""

    def on_offer(self, offer: Offer, is_first: bool) -> None:
        """An error cannot be planned, so the auctioneer awaits no schedule."""
