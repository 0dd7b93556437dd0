"""The demand-response study's figures, tables and charts, beside those of Fattahi et al."""

from collections.abc import Iterable, Iterator, Sequence
from math import nan
from statistics import fmean, stdev

import numpy as np

from gridparley.markets.response import rewards
from gridparley.markets.response.bargaining import MAX_ROUNDS
from gridparley.results.report.study import Chart, Figure, Line, Study, Table
from gridparley.studies import response_day, response_notes
from gridparley.studies.response_loads import Loads, cooperation
from gridparley.studies.response_runs import (
    CASES,
    MODES,
    Findings,
    Outcome,
    reductions_kw,
)
from gridparley.studies.response_street import (
    HISTORY_DAYS,
)

#: Table 3: the reduction in kW, and the compliance.
TABLE_3 = {
    (11, "good"): (11.00, 1.000),
    (11, "poor"): (10.50, 0.956),
    (11, "mixed"): (10.82, 0.983),
    (12, "good"): (11.40, 0.946),
    (12, "poor"): (11.03, 0.920),
    (12, "mixed"): (11.27, 0.939),
}

#: Table 4: the compliance's mean and standard deviation.
TABLE_4 = {
    (10, "I"): (0.910, 0.035),
    (10, "II"): (0.905, 0.025),
    (10, "III"): (0.910, 0.024),
    (50, "I"): (0.916, 0.016),
    (50, "II"): (0.910, 0.015),
    (50, "III"): (0.910, 0.015),
}


def report(loads: Loads, found: Findings) -> Study:
    compliances = [
        Figure(
            f"compliance_{request}kw_{mode}",
            f"Compliance: {request} asked of 12, {mode}",
            _compliance(outcomes),
            TABLE_3[request, mode][1],
        )
        for (request, mode), outcomes in found.by_request.items()
    ]
    return Study(
        name="demand-response",
        title="Negotiated demand response",
        intro=response_notes.intro(loads),
        figures=[*compliances, *_deviations(found), *response_day.figures(loads, found.day)],
        sections=[
            _table_3(found),
            _table_4(found),
            *([_spreads(found)] if found.by_spread else []),
            *_courses(found),
            *_rewards(loads, found),
            *response_day.sections(loads, found.day),
        ],
        notes=response_notes.notes(loads),
        generated=response_notes.generated(loads),
        details=list(_details(found)),
    )


def _compliance(outcomes: Sequence[Outcome]) -> float:
    return fmean(outcome.compliance for outcome in outcomes)


def _deviation(outcomes: Sequence[Outcome]) -> float:
    return stdev(outcome.compliance for outcome in outcomes)


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.1f}"


# The ensembles.


def _deviations(found: Findings) -> Iterator[Figure]:
    for homes in dict.fromkeys(homes for homes, _ in found.by_size):
        paper = [TABLE_4[homes, case][1] for case in CASES if (homes, case) in TABLE_4]
        yield Figure(
            f"compliance_deviation_{homes}_homes",
            f"Its standard deviation, {homes} homes",
            fmean(_deviation(found.by_size[homes, case]) for case in CASES),
            round(fmean(paper), 4) if paper else None,
        )


def _details(found: Findings) -> Iterator[Figure]:
    for (request, mode), outcomes in found.by_request.items():
        for kind, kw in reductions_kw(outcomes).items():
            paper = {"requested": request, "promised": TABLE_3[request, mode][0]}.get(kind)
            yield Figure(f"{kind}_kw_{request}kw_{mode}", "", kw, paper)
    for (homes, case), outcomes in found.by_size.items():
        mean, deviation = TABLE_4.get((homes, case), (None, None))
        key = f"{homes}_homes_case_{CASES.index(case) + 1}"
        yield Figure(f"compliance_{key}", "", _compliance(outcomes), mean)
        yield Figure(f"compliance_deviation_{key}", "", _deviation(outcomes), deviation)
    for kw, outcomes in found.by_spread.items():
        yield Figure(f"compliance_spread_{round(1000 * kw)}w", "", _compliance(outcomes))
    last = found.succession[-1].rewards.values()
    yield Figure("reward_lowest", "", min(last))
    yield Figure("reward_highest", "", max(last))


def _table_3(found: Findings) -> Table:
    return Table(
        "Compliance by request and cooperation (Table 3)",
        [
            *("Request", "Homes", "Asked, kW", "Promised, kW", "Metered, kW", "True, kW"),
            *("Rounds", "Compliance, %", "Paper, kW", "Paper, %"),
        ],
        [
            [
                *(f"{request} of 12", mode),
                *(f"{kw:.2f}" for kw in reductions_kw(outcomes).values()),
                f"{fmean(len(outcome.case.rounds) for outcome in outcomes):.1f}",
                _percent(_compliance(outcomes)),
                f"{TABLE_3[request, mode][0]:.2f}",
                _percent(TABLE_3[request, mode][1]),
            ]
            for (request, mode), outcomes in found.by_request.items()
        ],
        "Means over the same evenings in every row. Compliance is promised over asked, as in the "
        "paper. Metered is against the baseline that each home declared, and true against the "
        "same evening without the event.",
        labels=2,
    )


def _table_4(found: Findings) -> Table:
    def cell(mean: float, deviation: float) -> str:
        return f"{_percent(mean)} ± {_percent(deviation)}"

    return Table(
        "Compliance by the street's size (Table 4)",
        ["Homes", "Case", "Ours, %", "Paper, %"],
        [
            [
                *(str(homes), case, cell(_compliance(outcomes), _deviation(outcomes))),
                cell(*TABLE_4[homes, case]) if (homes, case) in TABLE_4 else None,
            ]
            for (homes, case), outcomes in found.by_size.items()
        ],
        "The mean and standard deviation over each case's evenings. Mixed homes are asked for all "
        "that is available.",
        labels=2,
    )


def _spreads(found: Findings) -> Table:
    return Table(
        "Compliance by the spread of availability",
        ["Standard deviation, kW", "Compliance, %"],
        [[f"{kw:g}", _percent(_compliance(outcomes))] for kw, outcomes in found.by_spread.items()],
        "Mixed homes, 12 kW asked of 12. The paper does not give its spread.",
        labels=1,
    )


def _courses(found: Findings) -> Iterator[Chart]:
    case = found.by_request[11, "mixed"][0].case
    numbers, locked_kw = list(range(1, len(case.rounds) + 1)), [r.locked_kw for r in case.rounds]
    yield Chart(
        "The course of one negotiation (Fig. 6)",
        "Round",
        "kW",
        [
            Line("Promised", numbers, [r.promised_kw for r in case.rounds]),
            Line("Locked in", numbers, locked_kw),
            Line("Asked in the round", numbers, [r.asked_kw for r in case.rounds]),
            Line("Target", numbers, [case.event.kw] * len(numbers), "limit"),
        ],
        "The first evening, mixed homes, 11 asked of 12. What is promised includes counter-offers. "
        "What is locked in falls when a home with more to spare is asked again. The paper locks in "
        "5 kW in the first round, and ends at 98 % after ten.",
        whole_x=True,
    )
    yield Chart(
        "Negotiations by cooperation (Fig. 7)",
        "Round",
        "% of the request",
        [
            Line(mode.capitalize(), range(1, len(shares) + 1), shares)
            for mode in MODES
            if (shares := _mean_course(found.by_request[11, mode]))
        ],
        "What is promised after each round, as a mean over the evenings, with 11 asked of 12. In "
        "the paper good homes end at 100 % and poor ones at 95 %.",
        whole_x=True,
    )


def _mean_course(outcomes: Sequence[Outcome]) -> list[float]:
    """A negotiation that is over keeps its result."""
    cases = [outcome.case for outcome in outcomes]
    return [
        fmean(100 * case.rounds[: n + 1][-1].promised_kw / case.event.kw for case in cases)
        for n in range(MAX_ROUNDS)
    ]


# The succession of events.


def _rewards(loads: Loads, found: Findings) -> Iterator[Chart | Table]:
    street, cases = found.street, found.succession
    courses = np.array(
        [[rewards.BASE, *(c.rewards.get(n, nan) for c in cases)] for n in street.names]
    )
    order = courses[:, -1].argsort(kind="stable").tolist()
    shown = dict.fromkeys((order[-1], order[len(order) // 2], order[0]))
    yield Chart(
        f"Rewards over {len(cases)} events (Fig. 9)",
        "Events",
        "Reward",
        [Line(loads.labels[home], range(len(cases) + 1), courses[home].tolist()) for home in shown],
        "The homes that end highest, in the middle and lowest. Mixed homes are asked for 11 of 12 "
        "on successive evenings, by one transactive agent. In the paper a large consumer that "
        "gives more than most stays near 1,000, one that gives the mean falls to about half, and a "
        "small consumer rises a little.",
        whole_x=True,
    )

    def mean_kw(rows: Iterable[Sequence[float | None]]) -> str:
        return f"{sum(fmean(kw or 0.0 for kw in row) for row in rows) / len(cases):.2f}"

    levels = cooperation("mixed", len(order), street.seed, 0)
    base_kwh = 24 * street.base_kw[:, HISTORY_DAYS:].mean(axis=(1, 2))
    yield Table(
        "Each home over those events",
        [
            *("Home", "Cooperation", "Base load, kWh a day", "Available, kW"),
            *("Promised, kW", "Metered, kW", "Last reward"),
        ],
        [
            [
                *(loads.labels[home], levels[home], f"{base_kwh[home]:.1f}"),
                f"{street.movable_kw[home]:.2f}",
                mean_kw(case.homes[name].promised_kw for case in cases if name in case.homes),
                mean_kw(case.homes[name].metered_kw for case in cases if name in case.homes),
                f"{courses[home, -1]:,.0f}",
            ]
            for home, name in enumerate(street.names)
        ],
        f"A reward starts at {rewards.BASE:,.0f}, and stays from {rewards.LEAST:,.0f} to "
        f"{rewards.MOST:,.0f}. It follows what is metered, not what is promised.",
        labels=2,
    )
