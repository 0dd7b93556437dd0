"""The aggregator and its sites, on days that can be worked out by hand. They run noon to midnight.

A battery of 100 kWh can buy at 0.02 and sell at 0.30, in the hours 6 and 7.
"""

import numpy as np
import pytest

import meddling
from gridparley.markets.trading import planning
from gridparley.messages.market import Message
from gridparley.messages.storage import Award
from gridparley.results.site_bills import aggregator_profit, ledgers
from gridparley.roles.agent import LASTING, START, Alarm
from support import at, small_site, trace_of

PRICES = [0.1, 0.02, 0.02, 0.02, 0.1, 0.1, 0.3, 0.3, 0.1, 0.1, 0.1, 0.1]
DEMAND = {"energy": 0.5, "demand": {"any time": {"per_kw": 10}}}


def shop(name="a", wear=0, soc=0, **keys):
    battery = {"capacity_kwh": 100, "max_kw": 50, "soc": soc, "wear_per_kwh": wear}
    return {"name": name, "load": 100, "battery": battery, "tariff": {"energy": 0.5}} | keys


@pytest.fixture
def park(tmp_path):
    def make(*sites, aggregator=True, grid=(), **keys):
        keys = {"hours": 12, "prices": PRICES, "interval": "1h"} | keys
        grid = {"sites": list(sites), **dict(grid)}
        return small_site(tmp_path, [], grid=grid, storage_aggregator=aggregator, **keys)

    return make


@pytest.fixture
def load(tmp_path):
    def write(kws):
        rows = [f"{at(hour)},{kw}" for hour, kw in enumerate(kws)]
        (tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *rows]))
        return {"file": "load.csv"}

    return write


def shares(trace):
    return {site: contract.share for (site, _), contract in trace.contracts.items()}


@pytest.mark.parametrize("mode", ["one_shot", "hybrid"])
@pytest.mark.parametrize(
    ("kind", "offered", "profit"),
    [(1, {"a": 0.1, "b": 0.3}, 48), (2, {"a": 0.3, "b": 0.3}, 42), (3, {"a": 1, "b": 1}, 0)],
)
def test_each_type_offers_its_shares(park, mode, kind, offered, profit):
    """Site a gains from a share of 0.1, and b with its wear from 0.3."""
    site = park(shop(), shop("b", wear=0.05), aggregator={"type": kind}, market={"mode": mode})
    trace = trace_of(site)
    assert (shares(trace), aggregator_profit(trace)) == (offered, pytest.approx(profit))
    assert sum(contract.profit for contract in trace.contracts.values()) == pytest.approx(profit)
    assert trace.flow_kw("a")[6:8] == pytest.approx([50, 50])
    gain = 100 * (0.3 * offered["a"] - 0.02)
    assert ledgers(trace)["a"].bill().total == pytest.approx(12 * 100 * 0.5 - gain)


def test_a_site_whose_wear_passes_the_spread_stays_out(park):
    trace = trace_of(park(shop(wear=0.29), aggregator={"type": 3}))
    assert not trace.contracts and not trace.flow_kw("a.battery").any()


def test_the_aggregator_learns_neither_load_nor_tariff(park):
    def heard(**keys):
        said = []

        def listen(host, agent, message):
            if agent.name == "storage" and isinstance(message, Message):
                said.append(message.model_dump(exclude={"seq"}))
            return message

        meddling.run(park(shop(**keys)), listen)
        return said

    assert heard() == heard(load=777, tariff={"energy": 0.9}) != []


def test_a_congested_area_gets_a_lower_share(park):
    street = {"name": "north", "sites": [shop("b")]}
    terms = {"type": 3, "congested": {"north": 0.5}}
    trace = trace_of(park(shop(), aggregator=terms, grid={"streets": [street]}))
    assert shares(trace) == {"a": 1, "b": 0.5}
    assert [contract.is_congested for contract in trace.contracts.values()] == [False, True]


def test_no_more_is_committed_than_an_export_limit_lets_out(park):
    sites = shop(load=0), shop("b", load=0)
    trace = trace_of(park(*sites, grid={"export_limit_kw": 60}))
    assert np.sum([c.committed_kw for c in trace.contracts.values()], axis=0).max() == 50


def test_a_limit_outranks_the_deal_and_what_is_not_sold_is_paid_for(park):
    """With 10 kW of room from hour 1 to 5, the battery can store half of what it committed."""
    trace = trace_of(park(shop(), limit_kw=110.001, market={"mode": "one_shot"}))
    ledger, (contract,) = ledgers(trace)["a"], trace.contracts.values()
    assert trace.source_kw.max() == pytest.approx(110)
    assert (ledger.sold_kw <= ledger.committed_kw).all() and ledger.sold_kw.sum() <= 50 + 1e-6
    penalty = 0.3 * (100 - ledger.sold_kw.sum())
    assert [ledger.bill().penalty, contract.penalty(11)] == pytest.approx([penalty] * 2)


def test_a_site_sells_less_than_it_promised_to_spare_a_new_peak(park, load):
    """An unforeseen 50 kW in hour 6 would cost 500, against a penalty of 15."""
    kws = [100] * 6 + [150] + [100] * 5
    keys = {"load": load(kws), "tariff": DEMAND, "peaks_kw": {"any time": 100}}
    trace = trace_of(park(shop(soc=1, **keys), prices=[0.1] * 6 + PRICES[6:]))
    ledger = ledgers(trace)["a"]
    assert ledger.committed_kw[6] == 50 and ledger.sold_kw[6] < 20
    assert ledger.bill().penalty >= 0.3 * 30 and ledger.retail_kw[6] < 120


@pytest.mark.parametrize("aggregator", [False, {"type": 3}])
def test_neither_a_sale_nor_the_refill_by_midnight_is_worth_a_new_peak(park, load, aggregator):
    """Unforeseen, the load stays at or over the month's peak from hour 5 to midnight."""
    keys = {"load": load([50] * 5 + [130] * 2 + [100] * 5), "peaks_kw": {"any time": 100}}
    site = park(shop(soc=0 if aggregator else 1, tariff=DEMAND, **keys), aggregator=aggregator)
    ledger = ledgers(trace_of(site))["a"]
    assert ledger.retail_kw.max() == pytest.approx(100)
    assert (ledger.bill().unsold > 0) == bool(aggregator)


@pytest.mark.parametrize(("peak_kw", "drawn_kw"), [(200, 150), (120, 120)])
def test_only_what_passes_the_months_peak_is_shaved(park, load, peak_kw, drawn_kw):
    keys = {"load": load([20] * 4 + [150] + [20] * 7), "peaks_kw": {"any time": peak_kw}}
    trace = trace_of(park(shop(wear=0.01, soc=1, tariff=DEMAND, **keys), aggregator=False))
    assert trace.flow_kw("a").max() == pytest.approx(drawn_kw)


def test_the_months_peak_outlasts_a_run_but_not_the_month(park, load):
    def drawn_kw(start, lasting):
        keys = {
            "load": load([20] * 4 + [150] + [20] * 7) | {"from": at(0)},
            "tariff": DEMAND,
            "soc": 1,
        }
        site = park(shop(wear=0.01, **keys), aggregator=False, start=start, prices=0.1)

        def inherit(host, agent, message):
            if message == Alarm(START) and agent.name == "a":
                agent.inherit(lasting)
            return message

        return meddling.run(site, inherit).flow_kw("a")[4]

    agents = {}
    first = park(shop(load=200, tariff=DEMAND), aggregator=False)
    meddling.run(first, lambda host, agent, message: agents.update(host.agents) or message)
    lasting = agents["a"].remember()[LASTING]
    assert drawn_kw("2024-01-20T12:00Z", lasting) == pytest.approx(150)
    assert drawn_kw("2024-02-01T12:00Z", lasting) < 149


@pytest.mark.parametrize("name", ["storage", "a"])
def test_an_agent_that_restarts_each_interval_keeps_the_deal(park, name):
    site = park(shop(tariff=DEMAND, peaks_kw={"any time": 100}), hours=36, prices=PRICES * 3)
    restarts = set()

    def restart(host, agent, message):
        if agent.name == "auctioneer" and host.now not in restarts:
            restarts.add(host.now)
            old = host.agents[name]
            host.agents[name] = meddling.restarted(site, old, host.now, old.remember())
            host._handle(host.agents[name], Alarm(START))
        return message

    steady, shaken = trace_of(site), meddling.run(site, restart)
    assert len(steady.contracts) == 2 and aggregator_profit(steady) > 0
    assert aggregator_profit(shaken) == pytest.approx(aggregator_profit(steady))
    assert ledgers(shaken)["a"].bill().total == pytest.approx(ledgers(steady)["a"].bill().total)


def test_a_lost_award_is_sent_again_and_a_silent_site_is_left_out(park):
    site, lost = park(shop(), shop("b"), faults={"silent": ["b"]}), []

    def lose(host, agent, message):
        return lost.append(message) if isinstance(message, Award) and not lost else message

    trace = meddling.run(site, lose)
    assert lost and shares(trace).keys() == {"a"}
    assert ledgers(trace)["a"].traded_kwh()[1] > 0


@pytest.mark.parametrize(("day", "slots"), [("2024-03-30", 92), ("2024-10-26", 100)])
def test_a_day_with_a_change_of_clocks_is_traded_whole(park, day, slots):
    keys = {"start": f"{day}T23:45", "timezone": "Europe/Amsterdam", "interval": "15min"}
    keys |= {"prices": {"time_of_use": {"00:00": -0.05, "05:00": 0.1, "22:00": 0.9}}}
    keys |= {"market": {"mode": "one_shot"}, "hours": (slots + 1) / 4}
    trace = trace_of(park(shop(load=-20), aggregator={"type": 3}, **keys))
    (contract,) = trace.contracts.values()
    assert len(contract.sold_kw) == slots and contract.sold_kw[-8:] == pytest.approx([50] * 8)
    assert contract.penalty(slots) == pytest.approx(0, abs=1e-4)


def test_without_a_solver_a_site_runs_on_its_safe_plan_and_says_so(park, load, monkeypatch):
    monkeypatch.setattr(planning, "ITERATION_LIMIT", 0)
    keys = {"load": load([100] * 4 + [130] + [90] * 7), "peaks_kw": {"any time": 100}}
    trace = trace_of(park(shop(soc=1, tariff=DEMAND, **keys)))
    ledger = ledgers(trace)["a"]
    assert not trace.contracts and ledger.retail_kw.max() == pytest.approx(100)
    assert {why.startswith("no tender") for _, why in ledger.failures} == {True, False}
