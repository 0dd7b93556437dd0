"""The report's section on demand response."""

from gridparley.inputs.programme import Programme
from gridparley.inputs.site import Home
from gridparley.results.comparison import Comparison
from gridparley.results.report.run import write_report
from gridparley.results.trace import Trace
from results.made import HOUR, START, case, recorded, site_of

NAME = "<img src=x onerror=alert(1)>"


def site_with(homes, hours):
    homes = [Home(name=name) for name in homes]
    return site_of([0.1] * hours, homes=homes, limit_kw=5000, demand_response=Programme())


def compared(trace):
    return Comparison(trace, trace, trace, "skipped")


def test_one_event_is_judged_drawn_and_listed(show, cells, drawn):
    event = case(1, 1, 3, 5, {"a": (3, 5), "b": (1, 4)}, NAME, rewards={"a": 1100, "b": 900})
    trace = recorded(site_with("ab", 4), {"a": [[5, 2, 3, 7]], "b": [[4, 4, 4, 1]]}, [event])
    page = show(compared(trace), width=390)

    assert " ".join(page.inner_text("#events-verdict").split()) == (
        "FELL SHORT Of the 10.0 kWh that 1 event asked for, the homes promised 80 %, and their "
        "meters show 50 %."
    )
    [row] = cells(page, "#event-list")
    assert row[:6] == [NAME, "16 Jan 13:00, 2 h", "completed", "5.0", "4.0 80\xa0%", "2.5 50\xa0%"]
    assert cells(page, "#event-homes") == [
        ["b", "1", "2.0", "0.0 0\xa0%", "900"],
        ["a", "1", "6.0", "5.0 83\xa0%", "1,100"],
    ]
    lines = {"Meters": [9, 6, 7, 8, 8], "Baseline": [9, 9, 9], "Less the promise": [5, 5, 5]}
    assert drawn(page, "event-1") == lines
    assert drawn(page, "pledges")["Promised"] == [40, 80]
    shaded = "plot => plot.layout.shapes.map(shape => [shape.x0, shape.x1])"
    period = [START + HOUR, START + 3 * HOUR]
    assert page.eval_on_selector("#chart-events .plot", shaded) == [period]


def test_without_an_event_the_page_says_so(tmp_path):
    write_report(compared(recorded(site_with("a", 1), {"a": [[1]]})), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "No event asked the homes for a reduction" in page and "event-list" not in page


def test_of_many_events_and_homes_the_worst_are_shown(show, cells):
    homes = [f"h{n}" for n in range(40)]
    trace = Trace(site_with(homes, 400))
    trace.kw[:], trace.done = 1.0, 400
    trace.kw[2 * 150 - 1, 7] = 30.0
    shares, rewards = dict.fromkeys(homes, (1, 2)), dict.fromkeys(homes, 1000)
    trace.events = {
        n: case(n, 2 * n - 1, 2 * n, 40, shares, rewards=rewards) for n in range(1, 201)
    }
    page = show(compared(trace))

    assert "1 event got under 95" in page.inner_text("#events-verdict")
    listed, worst = cells(page, "#event-list"), cells(page, "#event-homes")
    assert (len(listed), listed[-1][0], len(worst), worst[0][0]) == (12, "event-150", 10, "h7")
    assert page.locator("#events .panels .chart").count() == 6
