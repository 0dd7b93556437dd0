"""`gridparley event`: its options, and what it says when a site cannot serve it."""

import json
import threading
from datetime import datetime

import pytest

from gridparley.app.event_terms import Terms
from gridparley.errors import InputError
from gridparley.inputs.site import Outline
from gridparley.runtime import desk
from support import command


def at(text):
    return datetime.fromisoformat(text).timestamp()


# The clocks go back on the 27th, at 03:00.
SITE = {"timezone": "Europe/Amsterdam", "interval_s": 900, "demand_response": True}
SITE |= {"start": int(at("2024-10-25T12:00+02:00")), "end": int(at("2024-10-28T12:00+01:00"))}
NOW = at("2024-10-25T18:05+02:00")


def period(start, duration=None, end=None):
    event = Terms(5, start, duration, end, None, False, None, None).event(Outline(**SITE), NOW, "e")
    return event.start, event.end


@pytest.mark.parametrize(
    ("given", "start", "end"),
    [
        (("now", "1h"), "25T18:15+02:00", "25T19:15+02:00"),
        (("+30min", "90 min"), "25T18:30+02:00", "25T20:00+02:00"),
        (("now", None, "+1h"), "25T18:15+02:00", "25T19:05+02:00"),
        (("18:00", "2h"), "25T18:00+02:00", "25T20:00+02:00"),
        (("7:00", "2h"), "26T07:00+02:00", "26T09:00+02:00"),
        (("23:00", None, "1:00"), "25T23:00+02:00", "26T01:00+02:00"),
        (("23:00", None, "24:00"), "25T23:00+02:00", "26T00:00+02:00"),
        (("2024-10-27 01:00", None, "04:00"), "27T01:00+02:00", "27T04:00+01:00"),
        (("2024-10-26T10:00Z", "1h"), "26T12:00+02:00", "26T13:00+02:00"),
    ],
)
def test_times_go_by_the_sites_clock_and_zone(given, start, end):
    assert period(*given) == (at(f"2024-10-{start}"), at(f"2024-10-{end}"))


@pytest.mark.parametrize(
    ("given", "why"),
    [
        (("2024-10-27T02:30", "1h"), "comes twice .* 2024-10-27T02:30\\+02:00"),
        (("2026-01-01T18:00", "1h"), "site's clock is 2024-10-25 18:15 to 2024-10-28 12:00"),
        (("17:30", "30min"), "outside what is left"),
        (("20:00", None, "19:00"), "at most 12 hours"),
    ],
)
def test_a_period_that_the_site_cannot_have_is_refused(given, why):
    with pytest.raises(InputError, match=why):
        period(*given)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ("--duration 1h", "as in --kw 20"),
        ("--kw nan --duration 1h", "--kw is"),
        ("--kw -5 --duration 1h", "--kw is"),
        ("--generation-limit 50 --duration 1h", "from 0 to 1"),
        ("--kw 5", "either --duration"),
        ("--kw 5 --duration 60", "such as 90min"),
        ("--kw 5 --duration 13h", "at most 12h"),
        ("--kw 5 --end 25:00", "--end is `25:00`"),
        ("--kw 5 --duration 1h --start 01/02/2024", "--start is"),
        ("--kw 5 --duration 1h --name \x07", "--name takes"),
        ("--kw 5 --duration 1h --credential none.env", "only with `demand_response`"),
    ],
)
def test_wrong_options_are_refused_before_any_connection(options, why):
    assert why in command("event", "raise", *options.split(), "--broker", "none", status=2)


def test_an_agents_login_is_not_used(tmp_path):
    command("provision", "starter", "--site", tmp_path)
    for login in ("ev", "observer"):
        options = "--credential", tmp_path / "credentials" / f"{login}.env", "--broker", "none"
        assert "use utility.env" in command("event", "list", *options, status=2)


def test_each_way_in_which_a_site_cannot_serve_is_named(mosquitto, listen, monkeypatch):
    port, rolls, orders, is_over = mosquitto(), {}, [], threading.Event()

    def answer(client, packet):
        """As a transactive agent that has an event `e`, and misses the first of each order."""
        order = json.loads(packet.payload)
        orders.append(order)
        if "/lane/" in packet.topic and [o["round"] for o in orders].count(order["round"]) > 1:
            event = {"name": "e", "stage": "agreed", "kw": 5, "promised_kw": 4}
            event |= {"start": "2024-10-25T17:00Z", "end": "2024-10-25T18:00Z"}
            status = order | {"sender": "transactive", "to": "utility", "answers": True}
            status |= {"events": [event], "refusal": "no room" * (order["action"] == "raise")}
            client.publish("gridparley/v1/lane/to/utility/status/transactive", json.dumps(status))

    def beacon():
        while not is_over.wait(0.02):
            for name, roll in list(rolls.items()):
                client.publish(f"gridparley/v1/{name}/roll/auctioneer", json.dumps(roll))

    def event(*arguments, status):
        return command("event", *arguments, env={"GRIDPARLEY_BROKER": url}, status=status)

    def hurried(constant, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(desk, constant, 0.1)
            return event(*arguments, status=1)

    client, url = (
        listen(port, "gridparley/v1/+/to/transactive/#", answer),
        f"mqtt://127.0.0.1:{port}",
    )
    monkeypatch.setattr(desk, "REPEAT_S", 0.05)
    threading.Thread(target=beacon, daemon=True).start()
    try:
        assert "no site is live" in hurried("FIND_S", "list")
        live = {"state": "running", "digest": "", "speed": 1, "now": NOW}
        rolls["plain"] = live | {"site": SITE | {"demand_response": False}}
        assert "`plain` has no demand response" in event("list", "--site-name", "plain", status=2)
        rolls["lane"] = rolls["deaf"] = live | {"site": SITE}
        assert "choose one with --site-name" in event("list", status=2)
        assert "no transactive agent" in hurried("ANSWER_S", "list", "--site-name", "deaf")

        lane = "--site-name", "lane"
        assert "2024-10-25 19:00 to 20:00  5 kW less  4.0 kW" in event("list", *lane, status=0)
        assert "the open ones are `e`" in event("cancel", "f", *lane, status=2)
        assert "refused: no room" in event("raise", "--kw", 5, "--end", "19:00", *lane, status=2)
    finally:
        is_over.set()
