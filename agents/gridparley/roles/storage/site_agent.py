"""The agent of a commercial site: a HEMS that runs its battery by its own tariff and trade."""

from collections.abc import Sequence

from pydantic import BaseModel

from gridparley.devices.forecast import Forecaster
from gridparley.devices.power_factor import Reactive
from gridparley.inputs.site import STORAGE
from gridparley.markets.horizon import Array, Memory, Outlook, Profile
from gridparley.markets.trading.model import NoPlan
from gridparley.messages.curve import Curve, flat, least_kw, most_kw, step
from gridparley.messages.market import Call, Message, Rounding, utc
from gridparley.messages.response import Receipt
from gridparley.messages.storage import Award, Incentive, Tender, Trade
from gridparley.roles.agent import LASTING, Pace
from gridparley.roles.concentrator import Limits
from gridparley.roles.hems import Hems
from gridparley.roles.poll import Child
from gridparley.roles.storage.notes import Dispatched
from gridparley.roles.storage.trader import Trader

#: A site keeps to its plan up to this share of the price bound: past all that can wait, and short
#: of every deadline.
FIRMNESS = 0.52


class _Intent(BaseModel):
    """For the present interval."""

    index: int
    battery_kw: float
    bought_kw: float
    sold_kw: float
    failure: str


class SiteAgent(Hems):
    """It pays its tariff and not the market's price, so it yields only to the grid's limits."""

    def __init__(
        self,
        name: str,
        devices: Sequence[Child],
        limits: Limits,
        load: Forecaster,
        reactive: Reactive,
        pace: Pace,
        trader: Trader,
    ) -> None:
        super().__init__(name, devices, limits, load, reactive, pace)
        self._days, self._trader = trader.days, trader
        self._battery, self._pv = f"{name}.battery", f"{name}.pv"
        self._intent: _Intent | None = None

    def remember(self) -> Memory:
        return super().remember() | {
            LASTING: {"peaks": self._trader.peaks.remember()},
            "trader": self._trader.remember(),
            "intent": self._intent and self._intent.model_dump(),
        }

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self.inherit(memory[LASTING])
        self._trader.recall(memory["trader"])
        self._intent = memory["intent"] and _Intent.model_validate(memory["intent"])
        if self.call and self._curves:
            self._meter = self._meter.model_copy(update={"kw": self._load.latest_kw})
            self._curves = self._allowed_curves(self.call)

    def inherit(self, lasting: Memory) -> None:
        self._trader.peaks.recall(lasting["peaks"])

    def on_message(self, message: Message) -> None:
        if isinstance(message, Incentive):
            self.reply(Tender, message, to=STORAGE, sold_kw=self._tender(message))
        elif isinstance(message, Award):
            self._trader.accept(message)
            self.reply(Receipt, message, to=STORAGE)
        else:
            super().on_message(message)

    def _tender(self, asked: Incentive) -> list[list[float]]:
        """It stays out while its battery is silent, or if it finds no plan."""
        if self._intent:
            try:
                return self._trader.tender(asked)
            except NoPlan as failure:
                start = self._days.at(self._days.index(self.now))
                self.emit(Dispatched(node=self.name, start=start, failure=f"no tender: {failure}"))
        return [[] for _ in asked.shares]

    def _allowed_curves(self, call: Call) -> dict[str, Curve]:
        curves, index = self._auction.curves(), self._days.index(call.start.timestamp())
        pv_kw = -least_kw(curves.get(self._pv) or flat(0.0))
        low, high = (FIRMNESS * bound for bound in call.price_range)
        if self._pv in curves:
            curves[self._pv] = step(low, most_kw(curves[self._pv]), -pv_kw)
        if not (self._intent and self._intent.index == index):
            self._intent = self._plan(index, pv_kw, self._pv in curves)
        if self._intent and (able := curves.get(self._battery)):
            kw = min(max(self._intent.battery_kw, least_kw(able)), most_kw(able))
            curves[self._battery] = step(high, kw, 0.0) if kw > 0 else step(low, 0.0, kw)
        elif self._battery in curves:
            curves[self._battery] = flat(0.0)
        return curves

    def _plan(self, index: int, pv_kw: float, has_pv: bool) -> _Intent | None:
        if has_pv:
            self._trader.net.observe_pv(index, pv_kw)
        if (soc := self._auction.soc(self._battery)) is None:
            return None
        plan, failure = self._trader.dispatch(index, self._meter.kw - pv_kw, soc)
        return _Intent(
            index=index,
            battery_kw=float(plan.battery_kw[0]),
            bought_kw=float(plan.bought_kw[0]),
            sold_kw=float(plan.sold_kw[0]),
            failure=failure,
        )

    def _announce(
        self, call: Call, price: float, share: float, rounding: Rounding
    ) -> dict[str, float]:
        allocations = super()._announce(call, price, share, rounding)
        index, intent = self._days.index(call.start.timestamp()), self._intent
        battery_kw, bought_kw, sold_kw = allocations.get(self._battery, 0.0), 0.0, 0.0
        commitment = self._trader.commitment(index)
        if intent and commitment:
            # What a limit holds back is taken off the trade, so the retail peak is as planned.
            held_kw = abs(intent.battery_kw - battery_kw)
            bought_kw = round(max(intent.bought_kw - held_kw, 0.0), 6)
            sold_kw = round(max(intent.sold_kw - held_kw, 0.0), 6)
            sold_kw = min(sold_kw, commitment.committed_kw[index - commitment.first])
        retail_kw = self._meter.kw + sum(allocations.values()) - bought_kw + sold_kw
        self._trader.book(index, bought_kw, sold_kw, retail_kw)
        failure = intent.failure if intent else "its battery is silent"
        if bought_kw or sold_kw or failure:
            traded = {"bought_kw": bought_kw, "sold_kw": sold_kw, "failure": failure}
            self.emit(Dispatched(node=self.name, start=call.start.timestamp(), **traded))
        self._report_trades(call, index, has_traded=bool(bought_kw or sold_kw))
        return allocations

    def _report_trades(self, call: Call, index: int, has_traded: bool) -> None:
        """A day's last report goes out again in the next interval, in case that it was lost."""
        for commitment in self._trader.commitments:
            if index >= commitment.after - 1 or (has_traded and commitment.first <= index):
                self.publish(
                    Trade,
                    to=STORAGE,
                    start=utc(self._days.at(commitment.first)),
                    end=utc(self._days.at(commitment.after)),
                    expires=call.end,
                    round=0,
                    bought_kw=commitment.bought_kw,
                    sold_kw=commitment.sold_kw,
                )

    def _own_forecast_kw(self, outlook: Outlook) -> tuple[Array, Array]:
        """With the battery's plan, as the battery's agent makes none."""
        kw, doubt_kw = super()._own_forecast_kw(outlook)
        first, after = (self._days.index(at) for at in outlook.edges[[0, -1]])
        planned_kw = self._trader.planned_kw(first, after).tolist()
        battery = Profile.regular(outlook.now, self._days.interval_s, planned_kw)
        return kw + battery.means(outlook.edges), doubt_kw
