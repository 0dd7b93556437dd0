"""Congestion management by price iteration (Hu and others, 2017, section 5.1).

Two aggregators want the same hours for their cars. The transformer's concentrator raises the price
of the congested slots until their schedules fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import ceil
from pathlib import Path

import numpy as np

from gridparley.devices.specs import EvSpec, Session
from gridparley.errors import InputError
from gridparley.inputs.series import read_series
from gridparley.inputs.site import TRANSFORMER, Faults, Fleet, Market, Node, Preference, Site
from gridparley.inputs.timeline import Timeline
from gridparley.markets.horizon import Array
from gridparley.messages.market import Message, Offer, Outcome, Schedule
from gridparley.results.figures import figures
from gridparley.results.report.study import Chart, Figure, Line, Study, Table
from gridparley.results.trace import Trace
from gridparley.runtime.memory import simulate
from gridparley.studies.files import DataFile, zone

SLOT_S = 900
CAR_KW = 3.7
WEIGHTS = (0.5, 0.1)
PAPER_STEP = 0.1
PAPER_LIMIT_KW = 200.0
TOLERANCE_KW = 0.1
MOST_ROUNDS = 2000

#: Negotiations with scaled weights or faults, besides the two of each case.
EXTRA_RUNS = 7


@dataclass(frozen=True)
class Case:
    label: str
    timeline: Timeline
    preferred_kw: Array  # a row for each aggregator
    prices: Array
    limit_kw: float
    weights: Sequence[float] = WEIGHTS

    def site(
        self, scale: float = 1.0, step: float | None = None, faults: Faults | None = None
    ) -> Site:
        """One negotiation over the whole period. Each fleet's cars share its energy equally."""
        line, fleets = self.timeline, []
        for number, (weight, kw) in enumerate(zip(self.weights, self.preferred_kw, strict=True), 1):
            count = max(ceil(kw.max() / CAR_KW - 1e-6), 1)
            kwh = float(kw.sum()) * SLOT_S / 3600 / count
            stay = Session(arrive=line.start, depart=line.end, energy_kwh=kwh)
            fleets.append(
                Fleet(
                    name=f"aggregator-{number}",
                    cars=(EvSpec(max_kw=CAR_KW, sessions=(stay,)),) * count,
                    preference=Preference(weight=weight * scale, kw=tuple(kw)),
                )
            )
        # Above this price no aggregator would charge at all.
        cap = 100 * max(self.weights) * scale * max(float(self.preferred_kw.max()), 1.0)
        cap += 10 * float(np.abs(self.prices).max())
        period_s = line.end - line.start
        return Site(
            name="congestion",
            timezone=line.zone.key,
            start=line.start,
            interval_s=SLOT_S,
            prices=tuple(self.prices),
            outdoor_c=(0.0,) * line.intervals,
            grid=Node(name=TRANSFORMER, limit_kw=self.limit_kw, fleets=tuple(fleets)),
            market=Market(
                price_range=(-cap, cap),
                horizon_s=period_s,
                slot_s=SLOT_S,
                replan_s=period_s,
                max_rounds=60 if faults else MOST_ROUNDS,
                tolerance_kw=TOLERANCE_KW,
                headroom=0.0,
                step=step,
            ),
            faults=faults or Faults(),
        )

    def cost(self, kw: Array, scale: float = 1.0) -> float:
        """The paper's objective: what the aggregators pay for leaving their preferred schedules."""
        deviation = ((kw - self.preferred_kw) ** 2).sum(axis=1)
        return float(scale * deviation @ self.weights + self.prices @ kw.sum(axis=0))


@dataclass(frozen=True)
class Course:
    """A negotiation, as overheard."""

    outcome: Outcome
    mismatch_kw: list[float]
    shadow_prices: list[Array]  # in each round
    kw: Array  # each aggregator's last schedule
    trace: Trace

    @property
    def rounds(self) -> int:
        return len(self.mismatch_kw)


def negotiate(site: Site, to_the_end: bool = False) -> Course:
    """Run the agents until the negotiation ends, or on through every interval's auction."""
    prices: dict[int, Array] = {}
    schedules: dict[str, Array] = {}

    def overhear(message: Message) -> None:
        if isinstance(message, Offer) and message.sender == TRANSFORMER and not message.outcome:
            prices[message.round] = np.subtract(message.prices, site.prices)
        elif isinstance(message, Schedule):
            schedules[message.sender] = np.array(message.kw)

    trace = Trace(site)
    for record in simulate(site, watch=overhear):
        trace.add(record)
        if trace.negotiations and not to_the_end:
            break
    kw = np.array([schedules.get(f.name, np.zeros(site.intervals)) for f in site.grid.fleets])
    (ended,) = trace.negotiations
    return Course(ended.outcome, ended.mismatch_kw, list(prices.values()), kw, trace)


def central(case: Case) -> tuple[Array, Array] | None:
    """The schedules and shadow prices of one planner who knows every car; None if none fit."""
    import cvxpy as cp

    slots, fleets = case.timeline.intervals, case.site().grid.fleets
    cars = [cp.Variable((len(fleet.cars), slots), bounds=[0, CAR_KW]) for fleet in fleets]
    sums = [cp.sum(kw, axis=0) for kw in cars]
    limit = cp.sum(sums) <= case.limit_kw
    charged = [
        cp.sum(kw, axis=1) * SLOT_S / 3600 == fleet.cars[0].sessions[0].energy_kwh
        for kw, fleet in zip(cars, fleets, strict=True)
    ]
    cost = sum(
        weight * cp.sum_squares(kw - preferred) + case.prices @ kw
        for weight, kw, preferred in zip(case.weights, sums, case.preferred_kw, strict=True)
    )
    problem = cp.Problem(cp.Minimize(cost), [limit, *charged])
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return (
        None if limit.dual_value is None else (np.array([s.value for s in sums]), limit.dual_value)
    )


def paper_cases(limit_kw: float = PAPER_LIMIT_KW) -> list[Case]:
    """The paper plots its preferred schedules and gives no numbers, so here are two readings."""
    start = datetime(2024, 1, 16, 16, tzinfo=zone("Europe/Copenhagen"))
    line = Timeline(int(start.timestamp()), SLOT_S, 56, zone("Europe/Copenhagen"))

    def block(label: str, first: int, kwh: float) -> Case:
        full_slots = kwh / (CAR_KW * SLOT_S / 3600)
        kw = (
            36 * CAR_KW * (first + full_slots - np.arange(56)).clip(0, 1) * (np.arange(56) >= first)
        )
        return Case(label, line, np.array([kw, kw]), np.zeros(56), limit_kw)

    return [block("Full power in four slots", 40, CAR_KW), block("19.2 kWh a car", 30, 19.2)]


def own_case(path: Path, timezone: str, limit_kw: float) -> Case:
    """A file with a power column for each of two aggregators."""
    file = DataFile.open(path, "power", timezone)
    slots = int((file.end - file.start) // SLOT_S)
    if len(file.columns) != 2 or not 2 <= slots <= 192:
        raise InputError(
            f"{path} needs two power columns, one for each aggregator, over 30 minutes to "
            f"48 hours; it has {len(file.columns)} over {slots / 4:g} hours"
        )
    line = Timeline(int(file.start), SLOT_S, slots, zone(timezone))
    kw = np.array([read_series(path, line, "power", column=name).values for name in file.columns])
    if kw.min() < 0 or kw.max() > 1000 * CAR_KW:
        raise InputError(f"{path}: preferred power must be from 0 to {1000 * CAR_KW:g} kW")
    return Case(path.name, line, kw, np.zeros(slots), limit_kw)


def study(cases: Sequence[Case], seed: int, is_own: bool, step_done: Callable[[], None]) -> Study:
    """The figures are those of the last case."""

    def run(site: Site, to_the_end: bool = False) -> Course:
        course = negotiate(site.model_copy(update={"seed": seed}), to_the_end)
        step_done()
        return course

    rows: list[list[str | float | int | None]] = []
    for case in cases:
        slot = int(case.preferred_kw.sum(axis=0).argmax())
        default, constant = run(case.site(), case is cases[-1]), run(case.site(step=PAPER_STEP))
        best = central(case)
        agents = [*default.kw[:, slot], default.shadow_prices[-1][slot]]
        rows.append([case.label, "agents", *agents, _rounds(constant), _rounds(default)])
        if best:
            rows.append(["", "central solution", *best[0][:, slot], best[1][slot], None, None])
    scaled = {
        scale: (run(case.site(scale, PAPER_STEP)), run(case.site(scale))) for scale in (0.01, 100)
    }
    # With a silent child, a round lasts as long as the transformer's patience of ten seconds.
    troubles = {
        "20 % of messages lost": Faults(loss=0.2),
        "Prices two rounds late": Faults(price_delay_s=20),
        "Aggregator 2 silent": Faults(silent=("aggregator-2",)),
    }
    troubled = {"None": default} | {
        label: run(case.site(faults=faults), True) for label, faults in troubles.items()
    }
    line = case.timeline
    times = line.edges.tolist()

    def steps(name: str, kw: Array) -> Line:
        return Line(name, times, [*kw, kw[-1]], "step")

    def by_round(name: str, values: Sequence[float]) -> Line:
        return Line(name, range(1, len(values) + 1), values)

    rules = {"Default rule": default, f"Constant step of {PAPER_STEP}": constant}
    return Study(
        name="congestion",
        title="Congestion management by price iteration",
        intro="Two aggregators prefer the same hours for their cars, and a transformer cannot "
        "serve both. Its concentrator raises the price of those hours until their schedules fit. "
        "After Hu, Yang, Kok, Xue and Bindner (2017), section 5.1.",
        figures=[
            Figure("aggregator_1_kw", "Aggregator 1, congested slot", agents[0], unit="kW"),
            Figure("aggregator_2_kw", "Aggregator 2, congested slot", agents[1], unit="kW"),
            Figure("total_kw", "Both", sum(agents[:2]), None if is_own else PAPER_LIMIT_KW, "kW"),
            Figure("shadow_price", "Shadow price", agents[2]),
            Figure("shadow_price_central", "Shadow price, central", best and best[1][slot]),
            Figure("rounds_constant_step", "Rounds, constant step", _count(constant)),
            Figure("rounds_default", "Rounds, default rule", _count(default)),
            Figure(
                "rounds_default_weights_x0.01", "Rounds, weights × 0.01", _count(scaled[0.01][1])
            ),
            Figure("rounds_default_weights_x100", "Rounds, weights × 100", _count(scaled[100][1])),
        ],
        sections=[
            Table(
                "In a congested slot",
                [
                    *("Preferred schedule", "Found by", "Aggregator 1, kW", "Aggregator 2, kW"),
                    *("Shadow price", "Rounds, constant step", "Rounds, default rule"),
                ],
                rows,
                f"A negotiation ends when every slot is within {TOLERANCE_KW} kW.",
            ),
            Chart(
                "Schedules",
                "",
                "kW",
                [
                    steps("Agreed, both", default.kw.sum(axis=0)),
                    steps("Preferred, both", case.preferred_kw.sum(axis=0)),
                    *(steps(f"Aggregator {n}", kw) for n, kw in enumerate(default.kw, 1)),
                    Line("Limit", [times[0], times[-1]], [case.limit_kw] * 2, "limit"),
                ],
                timezone=line.zone.key,
            ),
            Chart(
                "The shadow price of a congested slot",
                "Round",
                "Price",
                [by_round(n, [p[slot] for p in c.shadow_prices]) for n, c in rules.items()],
            ),
            Chart(
                "Convergence",
                "Round",
                "Widest mismatch, kW",
                [by_round(n, [max(kw, 1e-4) for kw in c.mismatch_kw]) for n, c in rules.items()],
                log_y=True,
            ),
            Table(
                "Rounds with the weights scaled",
                ["Weights", "Constant step", "Default rule"],
                [[f"× {scale:g}", *map(_rounds, pair)] for scale, pair in scaled.items()],
            ),
            Table(
                "With faults",
                ["Fault", "Rounds", "Cost of the plan", "Peak dispatched, kW", "Cars short, kWh"],
                [
                    [
                        label,
                        _rounds(course),
                        None if course.trace.site.faults.silent else case.cost(course.kw),
                        figures(course.trace)["peak_kw"],
                        figures(course.trace)["ev_shortfall_kwh"],
                    ]
                    for label, course in troubled.items()
                ],
                "Late answers make the next rounds wait longer. They never count as agreement.",
            ),
        ],
        notes=[
            "The paper gives its result in figures; its text says only that the sum is 200 kW.",
            "Unlike the paper's, this price never goes below zero, and each schedule is the sum of "
            "feasible schedules for single cars of 3.7 kW.",
        ],
        generated=[] if is_own else ["the preferred schedules, after the paper's description"],
    )


def _count(course: Course) -> int | None:
    return course.rounds if course.outcome == "converged" else None


def _rounds(course: Course) -> str | int:
    return _count(course) or f"{course.outcome.replace('_', ' ')} after {course.rounds}"
