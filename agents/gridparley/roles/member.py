"""The child's side of the conversation: answer each question once, and again if asked again."""

from abc import ABC, abstractmethod
from typing import Any

from gridparley.markets.horizon import Memory
from gridparley.messages.curve import Curve, step
from gridparley.messages.market import Bid, Call, Message, Offer, Price, Schedule
from gridparley.roles.agent import START, Agent, Pace, SetAlarm, restored, stored

PRICE_OVERDUE = "price_overdue"

#: A sum is sent in at most about twice this many points.
BID_LEVELS = 100


class Member(Agent, ABC):
    """An agent with a parent.

    In a bisection it makes its bid once, and shows of it in each round only what is asked.
    """

    relays_trials = False

    def __init__(self, name: str, pace: Pace) -> None:
        super().__init__(name, pace)
        self.call: Call | None = None
        self.offer: Offer | None = None
        self._bid: Bid | None = None
        self._schedule: Schedule | None = None
        self._priced = False
        self._whole: tuple[Curve, dict[str, Any]] | None = None

    @abstractmethod
    def on_call(self, call: Call) -> None:
        """Leads to `bid`, now or later."""

    @abstractmethod
    def on_price(self, call: Call, price: Price, bid: Curve | None) -> None:
        """`bid` is the one that the parent counted, if any."""

    @abstractmethod
    def on_offer(self, offer: Offer, is_first: bool) -> None:
        """Leads to `schedule`, now or later, unless the offer is final."""

    def remember(self) -> Memory:
        return {"call": stored(self.call), "bid": stored(self._bid), "priced": self._priced}

    def recall(self, memory: Memory) -> None:
        self.call, self._bid = restored(Call, memory["call"]), restored(Bid, memory["bid"])
        self._priced = memory["priced"]

    def bid(self, curve: Curve, **fields: Any) -> None:
        """Answer the latest call."""
        assert self.call is not None
        self._whole = curve, fields
        if self.call.trial:
            curve = at_trial(curve, self.call.trial)
        self._bid = self.reply(Bid, self.call, points=curve.points, min_kw=curve.min_kw, **fields)
        self.emit(SetAlarm(PRICE_OVERDUE, self.now + self.pace.auction_s + self.pace.retry_s))

    def schedule(self, offer: Offer, **fields: Any) -> None:
        self._schedule = self.reply(Schedule, offer, **fields)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Call):
            self._take_call(message.seen_by(self.name))
        elif isinstance(message, Price):
            self._take_price(message.seen_by(self.name))
        elif isinstance(message, Offer):
            self._take_offer(message.seen_by(self.name))

    def on_alarm(self, name: str) -> None:
        is_open = self.call and self.now < self.call.end.timestamp() and not self._priced
        if name in (START, PRICE_OVERDUE) and is_open and self.call and self._bid:
            # A parent that has already cleared answers a repeated bid with its price.
            self._bid = self.repeat(self._bid)
            again = self.now + 2 * self.pace.retry_s
            if again < self.call.end.timestamp():
                self.emit(SetAlarm(PRICE_OVERDUE, again))

    def _take_call(self, call: Call) -> None:
        if self.call is None or call.exchange > self.call.exchange:
            if call.start.timestamp() < self.joined:
                # It may have bid before it restarted, and the parent counts only that first bid.
                return
            if self.now + self.pace.auction_s > call.end.timestamp():
                # The price could come too late, and until then the devices would only wait.
                return
            is_another_round = self.call is not None and call.start == self.call.start
            if is_another_round and self._priced:
                return
            if self._bid and not self._priced:
                self.emit(SetAlarm(PRICE_OVERDUE, None))
            self.call, self._bid, self._priced = call, None, False
            if self.relays_trials or not is_another_round:
                self._whole = None
                self.on_call(call)
            elif self._whole:
                self.bid(self._whole[0], **self._whole[1])
        elif call.exchange == self.call.exchange and self._bid and self.name in call.waiting_for:
            self._bid = self.repeat(self._bid)

    def _take_price(self, price: Price) -> None:
        if self.call is None or price.exchange != self.call.exchange or self._priced:
            return
        if self._bid is None and self.name not in price.missing:
            # It has forgotten a bid that was counted. Falling back now would take room twice.
            return
        self._priced = True
        self.emit(SetAlarm(PRICE_OVERDUE, None))
        counted = self._bid.curve if self._bid and self.name not in price.missing else None
        self.on_price(self.call, price, counted)

    def _take_offer(self, offer: Offer) -> None:
        last = self.offer
        if last is None or offer.exchange > last.exchange:
            said, is_first = self._schedule, last is None or offer.start > last.start
            is_needed = offer.outcome or self.name in offer.waiting_for
            if is_first or is_needed or not (said and said.firm):
                self.offer, self._schedule = offer, None
                self.on_offer(offer, is_first)
        elif offer.exchange == last.exchange and self._schedule and self.name in offer.waiting_for:
            self._schedule = self.repeat(self._schedule)


def at_trial(curve: Curve, trial: tuple[float, float]) -> Curve:
    """One step, from the most that the bid takes at the low price to the least at the high."""
    low, high = trial
    return step(high, curve.at(low, 1.0), curve.at(high))
