"""The top level of a scenario: its clock, and `market`, `imbalance` and `faults`."""

import math
import time
from collections.abc import Sequence
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from gridparley.inputs.context import Context
from gridparley.inputs.dealing import GROUP_THEM
from gridparley.inputs.draws import Draws
from gridparley.inputs.generated_series import forecast_error, scaled_to
from gridparley.inputs.present import read_start
from gridparley.inputs.section import Section
from gridparley.inputs.site import Faults, Imbalance, Market, Node, Site
from gridparley.inputs.text import quoted, suggest
from gridparley.inputs.timeline import DAY, HOUR, Timeline, rounded
from gridparley.inputs.times import show_duration
from gridparley.markets.horizon import Profile, slot_edges

MAX_INTERVALS = 110_000  # a leap year of five minutes, and a little more
MAX_HORIZON_S = 2 * DAY
MAX_BUS_PRICES = 20_000


def read_timeline(scenario: Section) -> Timeline:
    zone = _zone(scenario)
    interval_s = scenario.duration("interval", 300, low=60, high=HOUR)
    start = read_start(scenario, zone, interval_s, time.time())
    for key, seconds in (("interval", interval_s), ("start", start)):
        if seconds % 1:
            raise scenario.error(key, "has a fraction of a second; round it")
    duration_s = scenario.duration("duration", low=interval_s, high=3660 * DAY)
    intervals, rest = divmod(duration_s, interval_s)
    if rest:
        shorter = duration_s - rest
        raise scenario.error(
            "duration",
            f"is not a whole number of intervals of {show_duration(interval_s)}; write "
            f"{show_duration(shorter)} or {show_duration(shorter + interval_s)}",
        )
    if intervals > MAX_INTERVALS:
        raise scenario.error(
            "duration",
            f"makes {intervals:,.0f} intervals, over the limit of {MAX_INTERVALS:,}; "
            "shorten it or lengthen `interval`",
        )
    return Timeline(int(start), int(interval_s), int(intervals), zone)


def _zone(scenario: Section) -> ZoneInfo:
    name = scenario.text("timezone", "Europe/Amsterdam")
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    mend = suggest(name, known.values())
    if not mend.endswith("?") or any(character.isdigit() for character in name):
        mend = "write one such as Europe/Amsterdam or UTC"
    raise scenario.error("timezone", f"is {quoted(name)}, which is not an IANA time zone; {mend}")


def read_market(
    scenario: Section, interval_s: int, prices: Sequence[float], supplied: Sequence[float] = ()
) -> Market:
    """`supplied` are the lowest and highest price with a supply curve on top."""
    section = scenario.section("market") if "market" in scenario else Section({}, scenario.origin)
    section.allow(
        "mode",
        "auction",
        "price_range",
        "horizon",
        "slot",
        "replan",
        "max_rounds",
        "rounds_per_interval",
        "tolerance_kw",
        "step",
        "headroom",
    )
    usual = Market(price_range=_price_range(section, prices, supplied))
    mode = section.text("mode", "hybrid", usual.mode).lower().replace("-", "_")
    if mode not in ("hybrid", "one_shot"):
        raise section.error("mode", f"is {quoted(mode)}; write hybrid or one_shot")
    auction = section.text("auction", "bids", usual.auction).lower()
    if auction not in ("bids", "bisection"):
        raise section.error("auction", f"is {quoted(auction)}; write bids or bisection")

    def whole_intervals(key: str, default: int, longest: int) -> int:
        seconds = section.duration(key, default, low=1, high=MAX_HORIZON_S)
        return min(math.ceil(seconds / interval_s), longest // interval_s) * interval_s

    horizon_s = whole_intervals("horizon", usual.horizon_s, MAX_HORIZON_S)
    for key in ("slot", "replan"):
        if key in section and whole_intervals(key, 0, MAX_HORIZON_S) > horizon_s:
            raise section.error(
                key, f"is longer than the horizon of {show_duration(horizon_s)}; shorten it"
            )
    return Market(
        mode="hybrid" if mode == "hybrid" else "one_shot",
        auction="bids" if auction == "bids" else "bisection",
        price_range=usual.price_range,
        horizon_s=horizon_s,
        slot_s=whole_intervals("slot", usual.slot_s, horizon_s),
        replan_s=whole_intervals("replan", usual.replan_s, horizon_s),
        max_rounds=section.whole("max_rounds", usual.max_rounds, low=1, high=100_000),
        rounds_per_interval=section.whole("rounds_per_interval", 1, low=1, high=100_000)
        if "rounds_per_interval" in section
        else None,
        tolerance_kw=section.optional("tolerance_kw", low=1e-9),
        headroom=section.fraction("headroom", usual.headroom),
        step=section.optional("step", low=1e-9),
    )


def _price_range(
    market: Section, prices: Sequence[float], supplied: Sequence[float]
) -> tuple[float, float]:
    cap = round(max(5.0, 10 * max(map(abs, prices))), 7)
    cap = max([cap, *(float(math.ceil(2 * abs(price))) for price in supplied)])
    if "price_range" not in market:
        return -cap, cap
    low, high = market.span("price_range", (-cap, cap), low=-1e7, high=1e7)
    mend = f"widen it, as in [{-cap:g}, {cap:g}]"
    if not low < 0 < high:
        raise market.error("price_range", f"must run from below 0 to above 0; {mend}")
    cheapest, dearest = min([*prices, *supplied]), max([*prices, *supplied])
    if cheapest < low / 2 or dearest > high / 2:
        curve = " with `supply` at full load" if supplied else ""
        raise market.error(
            "price_range",
            f"must hold the prices, {cheapest:g} to {dearest:g} a kWh{curve}, within half "
            f"of each bound; {mend}",
        )
    return low, high


def too_many_slots(site: Site, values: Sequence[float], starts: range) -> int | None:
    """Those of the first plan whose bus prices, which travel in one message, would not fit it."""
    places, horizon_s = len(site.places), site.market.horizon_s
    if places * (horizon_s // site.interval_s) <= MAX_BUS_PRICES:
        return None
    prices = Profile.regular(site.start, site.interval_s, values)
    for start in starts:
        end = min(start + horizon_s, site.end)
        slots = len(slot_edges(prices, start, end, site.interval_s, site.market.slot_s)) - 1
        if places * slots > MAX_BUS_PRICES:
            return slots
    return None


def check_bus_prices(scenario: Section, site: Site) -> None:
    if slots := too_many_slots(site, site.prices, range(site.start, site.end, site.interval_s)):
        raise scenario.section("grid").error(
            "feeder",
            f"has {len(site.places)} streets, homes and fleets directly on it, and a plan can have "
            f"{slots:,} slots (a new one wherever the price changes); that passes the limit of "
            f"{MAX_BUS_PRICES:,} for their product, so {GROUP_THEM}, or shorten "
            "`market.horizon`",
        )


def read_imbalance(section: Section, context: Context) -> Imbalance:
    section.allow("actual", "forecast", "scale_kw", "penalty_per_kwh")
    scale_kw = section.optional("scale_kw")
    if "actual" in section or "forecast" in section:
        actual = context.series(section, "actual", "power").values
        error = np.subtract(actual, context.series(section, "forecast", "power").values)
        error_kw = rounded(error) if scale_kw is None else scaled_to(error, scale_kw)
    else:
        error_kw = forecast_error(context.timeline, Draws(context.seed, "wind"), scale_kw or 10)
        context.made_up("wind forecast error")
    return Imbalance(error_kw=error_kw, penalty_per_kwh=section.positive("penalty_per_kwh", 0.5))


def read_faults(section: Section, grid: Node) -> Faults:
    section.allow("loss", "price_delay", "silent")
    names: dict[str, None] = {}
    for node in grid.walk():
        for members in (node.streets, node.homes, node.fleets):
            names.update((member.name, None) for member in members)
    silent = tuple(dict.fromkeys(section.names("silent")))
    fleets = {h.name: f.name for node in grid.walk() for f in node.fleets for h in f.homes}
    for name in silent:
        if name in fleets:
            raise section.error(
                "silent",
                f"names {quoted(name)}, for which a fleet speaks; write {quoted(fleets[name])}",
            )
        if name not in names:
            raise section.error(
                "silent",
                f"names {quoted(name)}, which is no street, home or fleet; {suggest(name, names)}",
            )
    return Faults(
        loss=section.fraction("loss", 0),
        price_delay_s=section.duration("price_delay", 0, high=DAY),
        silent=silent,
    )
