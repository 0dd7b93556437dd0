"""The terms that a market was cleared on: from its scenario, or else as its bids show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import fsum, inf, isnan

from gridparley.errors import InputError
from gridparley.inputs.site import AUCTIONEER, IMBALANCE, TRANSFORMER
from gridparley.inputs.text import quoted
from gridparley.markets.horizon import Outlook
from gridparley.messages.curve import least_kw, most_kw, total
from gridparley.replay.archive import Archive
from gridparley.replay.auctions import PastAuction, auctions, blur_kw
from gridparley.replay.tree import BIDDER, Tree, plain
from gridparley.replay.wording import kw
from gridparley.roles.concentrator import MARGIN_KW
from gridparley.roles.fallback import Fallback
from gridparley.roles.roster import Roster, limits_kw

Limit = tuple[float, float]  # import and export

UNLIMITED: Limit = inf, inf


@dataclass
class Terms:
    limits: dict[str, Limit] = field(default_factory=dict)
    penalty_per_kwh: float = 0.0
    fallback: Fallback | None = None  # None without a scenario
    external: frozenset[str] = frozenset()
    roster: Roster | None = None
    is_bisection: bool = False
    prices: Sequence[float] = ()  # day-ahead, as they held; only with a supply curve

    @property
    def has_feeder(self) -> bool:
        return self.roster is not None and self.roster.site.feeder is not None


def terms_of(archive: Archive) -> Terms:
    if roster := archive.roster:
        imbalance = roster.site.imbalance
        limits = {name: limits_kw(seat) for name, seat in roster.seats.items()}
        external = frozenset(name for name, seat in roster.seats.items() if seat.is_external)
        penalty = imbalance.penalty_per_kwh if imbalance else 0.0
        is_bisection = roster.site.market.auction == "bisection"
        prices = archive.prices if roster.site.supply else ()
        return Terms(limits, penalty, Fallback(roster), external, roster, is_bisection, prices)
    if archive.has_supply_curve:
        raise _unknown(archive, "by a supply curve")
    terms = Terms()
    cuts: dict[tuple[str, int], float] = {}
    for auction in auctions(archive):
        call, price = auction.calls[AUCTIONEER], auction.prices.get(AUCTIONEER)
        if auction.shows_feeder(archive.tree):
            raise _unknown(archive, "on a feeder")
        terms.is_bisection |= bool(call.trial or call.round)
        if price and IMBALANCE in archive.tree.parents:
            gap = round(abs(price.price - call.prices[0]), 12)
            terms.penalty_per_kwh = max(terms.penalty_per_kwh, gap)
        for name in auction.prices.keys() & auction.bids.keys() & archive.tree.parents.keys():
            for way, cut_kw in enumerate(_cuts_kw(auction, name, archive.tree)):
                if cut_kw is not None:
                    cuts[name, way] = max(cuts.get((name, way), 0.0), cut_kw)
    for name in {name for name, _ in cuts}:
        inward, outward = (round(cuts.get((name, way), inf) + MARGIN_KW, 6) for way in (0, 1))
        terms.limits[name] = inward, outward
    return terms


def _unknown(archive: Archive, how: str) -> InputError:
    return InputError(
        f"{archive.source.path} cannot be re-cleared: its market was priced {how}, which only the "
        "scenario describes; use the run's own journal, with its scenario.json"
    )


def _cuts_kw(auction: PastAuction, name: str, tree: Tree) -> tuple[float | None, float | None]:
    """Where a concentrator cut its children's sum off. At its highest, that is its limit."""
    if (below := auction.bids_under(name, tree)) is None:
        return None, None
    bid, curves = auction.bids[name], [other.curve for other in below.values()]
    most, least = most_kw(bid.curve), least_kw(bid.curve)
    if trial := auction.trial(name, tree.parents[name] or ""):
        demand, (inward, outward) = total(curves), bid.reserved_kw
        return (
            most + inward if demand.at(trial[0], 1.0) > most + blur_kw(demand) else None,
            outward - least if demand.at(trial[1]) < least - blur_kw(demand) else None,
        )
    inward, outward = bid.reserved_kw if most > least else (0.0, 0.0)
    owed, call = auction.owed.get(name), auction.calls[AUCTIONEER]
    # What cannot wait may take the room that is kept free for demand response.
    if owed and fsum(curve.at(Outlook.of(call).optional_price) for curve in curves) < most - 1e-6:
        inward = max(inward, owed.kw)
    return (
        most + inward if fsum(map(most_kw, curves)) > most + 1e-6 else None,
        outward - least if fsum(map(least_kw, curves)) < least - 1e-6 else None,
    )


def changed_limits(
    tree: Tree, old: Mapping[str, Limit], imports: Sequence[str], exports: Sequence[str]
) -> dict[str, Limit]:
    """Settings such as `north=40`; a number alone is for the transformer."""
    new: dict[str, Limit] = {}
    for option, settings in (("--limit", imports), ("--export-limit", exports)):
        for setting in settings:
            who, _, number = setting.rpartition("=")
            name = tree.find(who or TRANSFORMER)
            holders = "concentrator", "hems", "aggregator", BIDDER
            if tree.roles[name] not in holders or name in tree.meters:
                raise InputError(
                    f"{option}: {tree.label(name)} holds no limit; name the transformer, a street, "
                    "a home or a fleet"
                )
            limit_kw = _limit_kw(option, setting, number)
            before = old.get(name, UNLIMITED)
            inward, outward = new.get(name, before)
            if option == "--export-limit":
                new[name] = inward, limit_kw
            else:
                new[name] = limit_kw, limit_kw if before[0] == before[1] else outward
            if tree.roles[name] == "hems" and limit_kw > before[0]:
                raise InputError(
                    f"{option}: the bids of {plain(name)} are already cut to its connection of "
                    f"{kw(before[0])}, so they can be re-cleared only under a lower one"
                )
    return new


def _limit_kw(option: str, setting: str, number: str) -> float:
    word = number.strip().lower()
    try:
        limit_kw = inf if word == "none" else float(word.removesuffix("kw"))
    except ValueError:
        limit_kw = -1.0
    if isnan(limit_kw) or limit_kw < 0:
        raise InputError(
            f"{option} {quoted(setting)}: write NAME=KW with zero or more kW, such as "
            "transformer=80, or NAME=none"
        )
    return limit_kw
