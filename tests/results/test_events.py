"""Demand response in the summary, the table, the terminal and `check`."""

import csv
import json

import pytest

from gridparley.app.checking import describe
from gridparley.app.terminal import show_run
from gridparley.errors import InputError
from gridparley.inputs.programme import Participation, Programme
from gridparley.inputs.site import Home
from gridparley.inputs.stored import read_stored_site
from gridparley.results.comparison import Comparison
from gridparley.results.tables import write_tables
from results.made import HOUR, START, case, recorded, site_of
from support import at, car, small_site, trace_of

GUEST = Home(name="guest", external=True, connection_kw=9, demand_response=Participation())


def compared(*cases, guests=()):
    """Four hours of two homes."""
    homes = [Home(name="a"), Home(name="=b"), *guests]
    site = site_of([0.1] * 4, homes=homes, demand_response=Programme())
    trace = recorded(site, {"a": [[5, 2, 3, 7]], "%3Db": [[4, 4, 4, 1]]}, cases)
    return Comparison(trace, trace, trace, "skipped")


def figures(run, *keys):
    return [[event[key] for key in keys] for event in run.summary()["events"]]


def test_an_event_is_summed_up_and_each_home_has_a_row(tmp_path, capsys):
    homes, rewards = {"a": (3, 5), "%3Db": (1, 4)}, {"a": 1100, "%3Db": 900}
    run = compared(
        case(1, 1, 3, 5, homes, "+tea", silent=["guest"], rewards=rewards), guests=[GUEST]
    )
    assert run.summary()["events"] == [
        {
            "number": 1,
            "name": "+tea",
            "stage": "completed",
            "start": "2024-01-16T13:00:00+00:00",
            "end": "2024-01-16T15:00:00+00:00",
            "mandatory": False,
            "generation_limit": None,
            "baseline": "declared",
            "asked_kw": 5,
            "promised_kw": 4,
            "metered_kw": 2.5,
            "promised_compliance": 0.8,
            "metered_compliance": 0.5,
            "recovery_peak_kw": 8,
            "homes": 2,
            "rounds": 2,
            "replacements": 0,
            "silent": ["guest"],
        }
    ]
    write_tables(run, tmp_path)
    header, *rows = csv.reader((tmp_path / "events.csv").read_text().splitlines())
    assert header[3:] == ["home", "answer", "promised_kwh", "metered_kwh", "baseline_kwh", "reward"]
    assert {row[1] for row in rows} == {"'+tea"}
    assert [row[3:] for row in rows] == [
        ["'=b", "promised", "2", "0", "8", "900"],
        ["a", "promised", "6", "5", "10", "1100"],
        ["guest", "silent", "0", "", "", ""],
    ]
    show_run(run.summary(), tmp_path)
    said = capsys.readouterr().out
    assert "+tea: 5.0 kW asked, 4.0 promised (80 %), 2.5 metered (50 %)." in said


def test_overlapping_events_share_a_reduction_and_the_mandatory_one_comes_first():
    older, mandatory = case(1, 1, 3, 2, {"a": (2, 5)}), case(2, 1, 2, 2, {"a": (2, 5)}, None, True)
    assert figures(compared(older, mandatory), "metered_kw") == [[(1 + 2) / 2], [2]]


def test_an_external_home_counts_by_its_readings():
    run = compared(case(1, 1, 3, 4, {"a": (2, 5), "guest": (2, 6, 1.0, None)}), guests=[GUEST])
    assert figures(run, "metered_kw") == [[(3 + 1 + 2) / 2]]


def test_events_that_end_with_the_run_never_held_or_were_cut_short():
    cases = [
        case(1, 1, 3, 2, {"a": (2, 5)}, stage="cancelled", until=START + HOUR),
        case(2, 1, 4, 2, {"a": (2, 5)}, stage="superseded", until=START + 2 * HOUR),
        case(3, 2, 4, 2, {"%3Db": (2, 4)}, stage="agreed"),
    ]
    run, keys = compared(*cases), ("stage", "metered_kw", "recovery_peak_kw")
    expected = [["cancelled", None, None], ["superseded", 3, 7], ["completed", 1.5, None]]
    assert figures(run, *keys) == expected
    stopped = compared(*cases)
    stopped.market.done = 3
    assert figures(stopped, *keys)[2] == ["agreed", 0, None]


def test_the_true_flows_give_what_the_agent_read_from_the_meters(tmp_path):
    events = [
        {"start": at(0.5), "end": at(2), "kw": 4},
        {"start": at(1), "end": at(2), "kw": 5},
    ]
    homes, keys = [{"load": 1, "ev": car(16)}] * 2, {"demand_response": {"events": events}}
    trace = trace_of(small_site(tmp_path, homes, prices=[0.1, 0.2], **keys))
    read = [[pytest.approx(case.metered_kw, abs=0.002)] for case in trace.events.values()]
    assert figures(Comparison(trace, trace, trace, ""), "metered_kw") == read == [[4], [5]]


def test_a_site_without_a_programme_has_no_events(tmp_path):
    trace = recorded(site_of([0.1], homes=[Home(name="a")]), {"a": [[1]]})
    run = Comparison(trace, trace, trace, "skipped")
    write_tables(run, tmp_path)
    assert "events" not in run.summary() and not (tmp_path / "events.csv").exists()
    assert compared().summary()["events"] == []


def planned(folder, choices=True, event=(), **programme):
    events = [{"name": "tea", "start": at(1), "duration": "1h", "kw": 8, **dict(event)}]
    homes = [{"ev": car(4), "demand_response": choices}]
    return small_site(folder, homes, demand_response={"events": events, **programme})


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({}, None),
        ({"baseline": "history", "history": "1d"}, None),
        ({"baseline": "history"}, "has no history"),
        ({"event": {"kw": 8.5}}, "rated 8 kW together, which is too little for `tea`"),
        ({"choices": {"shed": ["battery"]}}, "rated 0 kW together"),
        ({"choices": False}, "every home has opted out"),
        ({"event": {"generation_limit": 0.5}}, "no home that takes part has `curtailable` PV"),
    ],
)
def test_check_lists_the_events_and_warns_of_what_cannot_work(tmp_path, keys, warning):
    lines = list(describe(planned(tmp_path, **keys), False))
    assert any(
        line.startswith("  tea: 8") and "for 1 h from 2024-01-16T13" in line for line in lines
    )
    assert [warning in line for line in lines if "Warning" in line] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("old", "new", "flaw"),
    [
        ('"kw":8.0', '"kw":0', "neither `kw` nor"),
        (f'"end":{START + 2 * HOUR}.0', '"end":1e300', "does not end after its start"),
        ('"replaces":null', '"replaces":"x"', "replaces no earlier event"),
        ('"cancelled":null', '"cancelled":-1', "is not announced"),
        ('"recovery_s":3600', '"recovery_s":-1', "`recovery_s` is negative"),
        ('"home-1"', '"utility"', "needs the name `utility`"),
        ('"shed":["ev"', '"shed":["ev","ev"', "names a device twice"),
    ],
)
def test_a_stored_programme_is_checked(tmp_path, old, new, flaw):
    site = planned(tmp_path)
    text = site.model_dump_json()
    assert read_stored_site(text, "scenario.json") == site and old in text
    with pytest.raises(InputError, match=flaw):
        read_stored_site(text.replace(old, new), "scenario.json")


def test_a_stored_home_cannot_take_part_without_a_programme(tmp_path):
    stored = planned(tmp_path).model_dump(mode="json") | {"demand_response": None}
    with pytest.raises(InputError, match="but the site has none"):
        read_stored_site(json.dumps(stored), "scenario.json")
