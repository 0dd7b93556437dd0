"""What the report says of feeders and fleets of homes, read without a browser."""

import pytest

from gridparley.results.comparison import Comparison
from gridparley.results.report.cases import cases_of
from gridparley.results.report.run import write_report
from gridparley.results.report.verdict import verdict
from results.feeders import FINE, LOW, TOO_MUCH, comparison
from results.made import appliance, car, household, recorded, site_of


@pytest.mark.parametrize(
    ("market_kw", "uncontrolled_kw", "status", "words"),
    [
        (FINE, LOW, "good", "held every limit (uncontrolled: 1 h outside the voltage band)"),
        (LOW, FINE, "bad", "was outside the voltage band for 1 h (uncontrolled: never)"),
        (LOW, TOO_MUCH, "bad", "was outside the voltage band for 1 h (uncontrolled: unknown)"),
        (FINE, TOO_MUCH, "good", "(uncontrolled: 1 h with no converged power flow)"),
        (TOO_MUCH, FINE, "bad", "The market had no converged power flow for 1 h, and cost"),
    ],
)
def test_the_verdict_counts_voltages_and_flows(market_kw, uncontrolled_kw, status, words):
    said = verdict(cases_of(comparison([0, market_kw], [0, uncontrolled_kw])), is_stopped=False)

    assert said.status == status
    assert words in said.sentence


def test_a_run_in_which_no_flow_converged_claims_no_voltage(tmp_path):
    write_report(comparison([TOO_MUCH] * 2, [TOO_MUCH] * 2), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()

    assert "held every limit" not in page and "The lowest is" not in page
    assert "left at bus left-end: no voltage" in page


def test_a_fleet_of_a_thousand_homes_adds_little_to_the_page(tmp_path):
    def page(homes):
        keys = {"ev": car(1, 0, 24), "appliances": [appliance([1])], "connection_kva": 2}
        site = site_of(
            [0.1] * 24, fleets={"bus": [household(f"h{n}", **keys) for n in range(homes)]}
        )
        trace = recorded(site, {"bus": [[1] * 24] * 3 * homes})
        write_report(Comparison(trace, trace, trace, "skipped"), tmp_path / "report.html")
        return (tmp_path / "report.html").read_text()

    large = page(1141)
    assert len(large) - len(page(30)) < 2000
    assert "1,141 homes" in large
    assert "over their limit: h0, h1, h2, h3, h4 and 1,136 more" in large
