"""Bills, against sums that are worked out here."""

import pytest

from gridparley.app.terminal import show_run
from gridparley.devices.specs import BatterySpec
from gridparley.inputs.commerce import Aggregation, Commerce, DemandCharge, Tariff
from gridparley.inputs.site import Home, Market, Node, Site
from gridparley.results.comparison import Comparison
from gridparley.results.report.run import write_report
from gridparley.results.site_bills import Bill, aggregator_profit, ledgers
from gridparley.results.trace import Trace
from gridparley.roles.storage.notes import Contract, Dispatched
from gridparley.runtime.record import Record, Truth

START = 1706734800  # 21:00 on 31 January 2024, in UTC: three hours, and two of February
SHOP = "%3Cshop%3E"
PRICES = [-0.1, 0.5, 0.4, 0.1, 0.1]
LOAD_KW, BATTERY_KW = [30, 50, -4, 20, 60], [10, -6, 0, 0, -10]


def hour(n):
    return START + 3600 * n


def trace_with(notes):
    demand = (
        DemandCharge(name="any", per_kw=2, applies=[True] * 5),
        DemandCharge(name="some", per_kw=1, applies=[True, False, False, True, False]),
    )
    tariff = Tariff(rates=[0.1, 0.3, 0.2, 0.1, 0.9], export_rate=0.05, demand=demand)
    home = Home(
        name="<shop>",
        battery=BatterySpec(capacity_kwh=100, max_kw=10, soc=0.5, wear_per_kwh=0.01),
        commerce=Commerce(tariff=tariff, peaks_kw={"any": 45, "some": 35}),
    )
    trace = Trace(
        Site(
            name="park",
            timezone="UTC",
            start=START,
            interval_s=3600,
            prices=PRICES,
            outdoor_c=[0] * 5,
            grid=Node(name="transformer", homes=(home,)),
            market=Market(price_range=(-5, 5)),
            storage_aggregator=Aggregation(prices=PRICES),
        )
    )
    for n, powers in enumerate(zip(LOAD_KW, BATTERY_KW, strict=True)):
        names = SHOP, f"{SHOP}.battery"
        devices = {name: Truth(kw=[kw]) for name, kw in zip(names, powers, strict=True)}
        trace.add(Record(index=n, devices=devices, notes=notes if n == 4 else []))
    return trace


TERMS = {"site": SHOP, "start": START, "hours": 1, "share": 0.5, "prices": PRICES[:3]}
TERMS |= {"incentives": [-0.05, 0.25, 0.2], "committed_kw": [2, 8, 1]}
BOUGHT = Dispatched(node=SHOP, start=START, bought_kw=10)
SOLD = Dispatched(node=SHOP, start=hour(1), sold_kw=6)


@pytest.mark.parametrize(
    "notes",
    [[Contract(**TERMS), BOUGHT, SOLD], [Contract(**TERMS, bought_kw=[10], sold_kw=[0]), SOLD]],
    ids=["whole", "a note was lost"],
)
def test_each_item_of_a_bill_over_the_turn_of_a_month(notes):
    trace = trace_with(notes)
    ledger = ledgers(trace)[SHOP]
    assert ledger.retail_kw.tolist() == [30, 50, -4, 20, 50]
    assert ledger.bill() == Bill(
        energy=pytest.approx(3 + 15 + 2 + 45),
        export=pytest.approx(-0.2),
        demand={"any": 2 * (50 - 45) + 2 * 50, "some": 0 + 20},
        wholesale=pytest.approx(-1),
        incentives=pytest.approx(-1.5),
        penalty=pytest.approx(2 * 0.5 + 1 * 0.4),
        unsold=pytest.approx(4 * 0.3),
        wear=pytest.approx(0.16),
    )
    totals = [ledger.bill(day).total for day in ledger.days()]
    assert totals == pytest.approx([18 - 0.2 + 10 - 1 - 1.5 + 1.4 + 1.2, 47 + 120])
    assert aggregator_profit(trace) == pytest.approx(6 * 0.25)


def test_each_time_without_a_plan_is_told_with_its_reason(tmp_path, capsys):
    reasons = {0: "out of time", 1: "out of time", 2: "<b>broken", 4: "out of time"}
    trace = trace_with([Dispatched(node=SHOP, start=hour(n), failure=reasons[n]) for n in reasons])
    comparison = Comparison(trace, trace, trace, "skipped")
    show_run(comparison.summary(), tmp_path)
    lead = "Warning: <shop> fell back on its safe local plan from "
    assert [line for line in capsys.readouterr().out.splitlines() if "Warning" in line] == [
        f"{lead}2024-01-31 21:00 to 2024-01-31 23:00: out of time.",
        f"{lead}2024-01-31 23:00 to 2024-02-01 00:00: <b>broken.",
        f"{lead}2024-02-01 01:00 to 2024-02-01 02:00: out of time.",
    ]
    write_report(comparison, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;broken" in page and "<shop>" not in page
