"""What the run comes to: one sentence, and the table behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gridparley.results.limits import has_limits
from gridparley.results.report.cases import Case, Cases
from gridparley.results.report.wording import amount, count, duration, listing, number

#: Costs compare like with like while the energy bought differs by at most this share.
LIKE_ENERGY = 0.05


@dataclass(frozen=True)
class Verdict:
    status: Literal["good", "warn", "bad"]
    badge: str
    sentence: str


@dataclass(frozen=True)
class Row:
    key: str
    label: str
    unit: str
    cells: list[tuple[str, bool]]  # each case's figure, and whether it is a failure


def verdict(cases: Cases, is_stopped: bool) -> Verdict:
    market = cases.market.figures
    if not cases.market.trace.done:
        return Verdict("warn", "No results", "No interval was completed, so nothing can be judged.")
    failures = _shortfalls(market)
    service = f"left {listing(failures)}" if failures else _service(cases)
    clauses = [clause for clause in (*_limits(cases), service) if clause]
    caveats = ["until the run stopped"] if is_stopped else []
    if (trace := cases.market.trace).reported_kw:
        has_any = trace.unreported().min() < len(trace.reported_kw)
        caveats.append("with real flows as reported" if has_any else "not counting external homes")
    subject = f"{listing(caveats).capitalize()}, the market" if caveats else "The market"
    sentence = f"{subject} {', '.join(clauses)}, and {_cost(cases)}{_energy(cases)}."
    if cases.market.has_passed_a_limit:
        badge = "Over a limit" if market["overload_minutes"] else "Outside the voltage band"
        return Verdict("bad", badge, sentence)
    if _unknown_s(cases.market):
        return Verdict("bad", "Power flow did not converge", sentence)
    badge = "Within limits" if has_limits(cases.market.trace) else "No limits set"
    if failures:
        return Verdict("warn", f"{badge}, with shortfalls", sentence)
    if is_stopped:
        return Verdict("warn", f"{badge}, but incomplete", sentence)
    return Verdict("good", badge, sentence)


def _limits(cases: Cases) -> list[str]:
    if not has_limits(cases.market.trace):
        return ["had no limit to hold"]
    market, before = cases.market.figures, cases.uncontrolled.figures
    unknown_before_s, clauses, troubles_before = _unknown_s(cases.uncontrolled), [], []
    for key, doing, being in (
        ("overload_minutes", "was over a limit", "over"),
        ("voltage_violation_minutes", "was outside the voltage band", "outside the voltage band"),
    ):
        then = "unknown" if unknown_before_s else "never"
        if before.get(key):
            then = ("at least " if unknown_before_s else "") + duration(before[key] * 60)
            troubles_before.append(f"{then} {being}")
        if market.get(key):
            clauses.append(f"{doing} for {duration(market[key] * 60)} (uncontrolled: {then})")
    if unknown_s := _unknown_s(cases.market):
        clauses.append(f"had no converged power flow for {duration(unknown_s)}")
    if unknown_before_s:
        troubles_before.append(f"{duration(unknown_before_s)} with no converged power flow")
    beside = (
        f"uncontrolled: {listing(troubles_before)}" if troubles_before else "as did uncontrolled"
    )
    return clauses or [f"held every limit ({beside})"]


def _unknown_s(case: Case) -> float:
    return case.figures.get("diverged_flows", 0) * case.trace.site.interval_s


def _shortfalls(figures: dict[str, float]) -> list[str]:
    cars = count(max(int(figures["cars_short"]), 1), "car")
    phrases = {
        "ev_shortfall_kwh": f"{cars} short by {{}} kWh",
        "discomfort_kelvin_hours": "rooms {} K·h outside their bands",
        "hot_water_kelvin_hours": "hot water {} K·h too cold",
        "battery_shortfall_kwh_hours": "batteries {} kWh·h under their minimum",
        "appliance_late_kwh": "{} kWh of appliance programmes late",
    }
    return [text.format(amount(figures[key])) for key, text in phrases.items() if figures[key]]


def _service(cases: Cases) -> str:
    trace = cases.market.trace
    kept = {"ev": "no car short", "heat_pump": "no room outside its band"}
    phrases = [text for kind, text in kept.items() if trace.columns(kind)]
    return f"left {listing(phrases)}" if phrases else ""


def _cost(cases: Cases) -> str:
    before, change = cases.uncontrolled.cost, cases.market.cost - cases.uncontrolled.cost
    if abs(change) < 0.005:
        return "cost the same as uncontrolled"
    # A share of a cost near or below zero would mislead.
    if min(before, cases.market.cost) > 0 and 0.001 <= abs(change) / before <= 1:
        size = f"{number(100 * abs(change) / before)}\N{NO-BREAK SPACE}%"
    else:
        size = f"{number(abs(change), 2)} {cases.market.trace.site.currency}"
    return f"cost {size} {'less' if change < 0 else 'more'} than uncontrolled"


def _energy(cases: Cases) -> str:
    """A saving is not one if the energy was only put off until after the run."""
    before = cases.uncontrolled.figures["energy_kwh"]
    change = cases.market.figures["energy_kwh"] - before
    if abs(change) <= max(LIKE_ENERGY * abs(before), 1.0):
        return ""
    return f", on {number(abs(change), 0)} kWh {'less' if change < 0 else 'more'} energy"


def table(cases: Cases) -> list[Row]:
    trace = cases.market.trace
    currency, cars = trace.site.currency, len(trace.columns("ev"))
    rows: list[Row] = []

    def add(
        key: str,
        label: str,
        unit: str,
        text: Callable[[float], str] = amount,
        always: bool = False,
        fails: bool = True,
    ) -> None:
        values = [case.figures[key] for case in cases]
        if always or any(values):
            rows.append(Row(key, label, unit, [(text(v), fails and v > 0) for v in values]))

    peak = "Source peak" if trace.flows else "Transformer peak"
    over = "Overloaded" if trace.flows else "Over any limit"
    add("peak_kw", peak, "kW", number, always=True, fails=False)
    add("overload_minutes", over, "min", _whole, always=True)
    if trace.flows:
        add("voltage_violation_minutes", "Outside voltage band", "min", _whole, always=True)
        add("diverged_flows", "No power flow", "intervals", _whole)
    add("energy_kwh", "Net energy", "kWh", number, always=True, fails=False)
    add("energy_cost", "Energy cost", currency, lambda v: number(v, 2), always=True, fails=False)
    add("wear_cost", "Battery wear", currency, lambda v: number(v, 2), fails=False)
    add("cars_short", "Cars short", f"of {cars:,}", _whole, always=cars > 0)
    add("ev_shortfall_kwh", "Charge missing", "kWh")
    add("discomfort_kelvin_hours", "Discomfort", "K·h", always=bool(trace.columns("heat_pump")))
    add("hot_water_kelvin_hours", "Hot water too cold", "K·h")
    add("battery_shortfall_kwh_hours", "Batteries under minimum", "kWh·h")
    add("appliance_late_kwh", "Appliances late", "kWh")
    return rows


def _whole(value: float) -> str:
    return number(value, 0)
