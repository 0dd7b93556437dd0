"""Every message, by the name that it has in topics."""

from gridparley.messages import response, storage
from gridparley.messages.market import Bid, Call, Message, Offer, Price, Schedule

KINDS: dict[str, type[Message]] = {
    model.kind: model
    for model in (
        *(Call, Bid, Price, Offer, Schedule),
        *(response.Order, response.Status, response.Request, response.Pledge),
        *(response.Control, response.Receipt, response.Usage, response.Probe, response.Leeway),
        *(storage.Incentive, storage.Tender, storage.Award, storage.Trade),
    )
}
