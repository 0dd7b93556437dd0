"""Price and weather files that change, break and run out under a live site."""

import csv
import os
import threading
from contextlib import closing
from datetime import datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

import pytest

from gridparley.app.mirroring import Mirror
from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site
from gridparley.inputs.site import Place
from gridparley.messages.market import Call, Offer
from gridparley.runtime import feeds
from gridparley.runtime.conductor import digest
from gridparley.runtime.feeds import Feeds, Follower
from gridparley.runtime.journal import store_scenario
from gridparley.runtime.state import State
from outsiders import Street
from support import START, at, command, summary_of, until

_STAMPS = count(1)


def write(path, values, first=START, unit="price_eur_per_kwh", end="\n"):
    """By the hour. Each version has a time stamp of its own, however coarse the disk's are."""
    rows = (f"{(first + timedelta(hours=n)).isoformat()},{v}" for n, v in enumerate(values))
    path.write_text("\n".join([f"time,{unit}", *rows]) + end)
    os.utime(path, (0, next(_STAMPS)))


@pytest.fixture
def prices(tmp_path):
    write(tmp_path / "prices.csv", [0.1, 0.2, 0.3])
    return tmp_path / "prices.csv"


@pytest.fixture
def scenario(tmp_path, prices):
    (path := tmp_path / "lane.yaml").write_text(
        f"start: {at(0)}\ntimezone: UTC\nduration: 6h\ninterval: 1h\nprices: {{file: prices.csv}}\n"
        "weather: 5\ngrid: {limit_kw: 10, homes: [{name: a, load: 2}]}\n"
    )
    return path


class Watch:
    """A follower with no thread, which the test takes through the hours."""

    def __init__(self, site, key="prices", state=None):
        self.site, self.said = site, []
        self._follower = Follower(site, key, state or State(None, "host"))

    def news(self, now):
        self._follower.look(now)
        self._follower.look(now)
        self.said += self._follower.notices(now)
        return list(filter(None, [self._follower.news(now, self.said.append)]))

    def hour(self, number):
        return next((news.values for news in self.news(self.site.start + 3600 * number)), ())


@pytest.mark.parametrize(
    ("last_day", "start", "expected"),
    [
        ("2026-03-28", "2026-03-29T00:00", [0, 1, *range(3, 24), 0]),
        ("2026-10-24", "2026-10-25T00:00", [0, 1, 2, 2, *range(3, 23)]),
        ("2026-03-29", "2026-03-30T00:00", [0, 1, 102, *range(3, 24)]),
        ("2026-10-25", "2026-10-26T00:00", [0, 1, 52, *range(3, 24)]),
    ],
    ids=["into 23 hours", "into 25 hours", "from 23 hours", "from 25 hours"],
)
def test_past_its_end_a_file_gives_the_same_local_time_of_its_last_day(
    scenario, prices, last_day, start, expected
):
    zone = ZoneInfo("Europe/Amsterdam")
    end = datetime.fromisoformat(start).replace(tzinfo=zone).timestamp()
    hours = [datetime.fromtimestamp(end - 3600 * back, zone) for back in range(60, 0, -1)]
    rows = [
        f"{t.isoformat()},{t.hour + 100 * (str(t.date()) != last_day) + 50 * t.fold}\n"
        for t in hours
    ]
    prices.write_text("".join(["time,price_eur_per_mwh\n", *rows]))
    sets = [f"start={start}", "timezone=Europe/Amsterdam", "duration=24h"]
    assert [round(1000 * p) for p in load_site(scenario, sets, live=True).prices] == expected


def test_a_shifted_file_that_begins_late_and_ends_in_blanks_is_taken_as_far_as_it_goes(
    scenario, prices
):
    write(prices, [0.1, 0.2, *[""] * 9], first=START - timedelta(days=365, hours=-1))
    site = load_site(scenario, [f"prices.from={at(-24 * 365)}"], live=True)
    assert site.prices == (0.2, 0.1, 0.2, 0.2, 0.2, 0.2)
    assert site.feeds["prices"].covered == (site.start + 3600, site.start + 3 * 3600)


def test_simulated_roofs_do_not_need_the_weather_file_to_cover_the_run(scenario, tmp_path):
    write(tmp_path / "weather.csv", [4, 6], unit="temperature_c")
    sets = ["weather={file: weather.csv}", "place={latitude: 52, longitude: 5}"]
    site = load_site(scenario, [*sets, "grid.homes.a.pv={peak_kw: 4}"], live=True)
    assert site.outdoor_c == (4, 6, 6, 6, 6, 6)
    assert site.grid.homes[0].pv.available_kw[0] > 0


def test_only_live_time_takes_a_short_file_and_check_says_both(scenario, tmp_path):
    assert "does not cover the run" in command("run", scenario, "--out", tmp_path / "x", status=2)
    refusal = command("check", scenario, status=2)
    assert "does not cover the run" in refusal and "With --live it runs" in refusal
    said = command(
        "check", scenario, "--set", "grid.homes=[{name: a, external: true, connection_kw: 3}]"
    )
    assert "It now covers 2024-01-16T12:00+00:00 to 2024-01-16T15:00+00:00" in said
    assert "without --live it is refused" in said
    stored = store_scenario(tmp_path / "journal", load_site(scenario, live=True)) / "scenario.json"
    assert "add --live" in command("run", stored, "--out", tmp_path / "x", status=2)
    with pytest.raises(InputError, match="does not cover the run"):
        load_site(scenario, [f"start={at(24 * 30)}"], live=True)


def test_a_process_without_live_agrees_with_one_that_follows_the_files(scenario, tmp_path):
    sites = [load_site(scenario, ["duration=3h"], live=live) for live in (True, False)]
    assert digest(sites[0]) == digest(sites[1])
    assert store_scenario(tmp_path, sites[0]) == store_scenario(tmp_path, sites[1])


def test_it_says_once_that_a_file_has_run_out_and_once_that_it_is_back(scenario, prices):
    watch = Watch(load_site(scenario, live=True))
    assert [watch.hour(n) for n in range(5)] == [(0.1, 0.2, 0.3, 0.3, 0.3, 0.3), (), (), (), ()]
    write(prices, [0.7, 0.8], first=START + timedelta(hours=5))
    assert watch.hour(5) == (0.7,)
    ran_out, back = watch.said
    assert ran_out.startswith(
        "Warning: the prices file prices.csv has no values from 2024-01-16T15"
    )
    assert back.startswith("The prices file prices.csv has values again from 2024-01-16T17:00")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: path.unlink(), "prices.csv"),
        (lambda path: path.write_text(""), "prices.csv"),
        (lambda path: path.write_text("<html>503</html>"), "prices.csv"),
        (lambda path: write(path, [0.4, 0], end=""), "in the middle of a line"),
        (lambda path: write(path, [0.4, 0.4, 40]), "has 40 EUR/kWh at 2024-01-16T14:00"),
        (lambda path: write(path, [1] * 3, unit="price_usd_per_kwh"), "is in USD"),
        (lambda path: write(path, [1] * 3, unit="load_kw"), "not a price"),
        (lambda path: write(path, [1] * 3, START - timedelta(days=30)), "nor in the last week"),
    ],
)
def test_a_bad_file_is_reported_once_and_the_last_good_values_stay(scenario, prices, spoil, reason):
    watch = Watch(load_site(scenario, live=True))
    spoil(prices)
    assert (watch.hour(0)[:3], watch.hour(1)) == ((0.1, 0.2, 0.3), ())
    write(prices, [0.5] * 6)
    assert watch.hour(2) == (0.5,) * 4
    warning, mended = watch.said
    assert reason in warning and "its last good values stay" in warning
    assert mended == "The prices file is good again at 2024-01-16T14:00+00:00."


def test_prices_that_would_overfill_a_feeders_messages_are_set_aside(scenario, prices):
    site = load_site(scenario, ["interval=1min"], live=True)
    site = site.model_copy(update={"places": {str(n): Place(load="a") for n in range(250)}})
    rows = (f"{at(minute / 60)},{minute % 2}\n" for minute in range(360))
    prices.write_text("".join(["time,price_eur_per_kwh\n", *rows]))
    watch = Watch(site)
    assert watch.hour(0)[:2] == (0.1, 0.1)
    assert "would have 360 slots, too many for the 250 places" in watch.said[0]


def test_a_file_is_not_read_while_it_still_changes(scenario, prices):
    site = load_site(scenario, live=True)
    follower = Follower(site, "prices", State(None, "host"))
    for price in (0.7, 0.8):
        write(prices, [price] * 6)
        follower.look(site.start)
    assert list(follower.notices(site.start)) == []
    assert follower.news(site.start, print).values[0] == 0.1


def test_a_restart_keeps_what_a_file_gave_though_it_is_gone(scenario, prices, tmp_path):
    site = load_site(scenario, live=True)
    write(prices, [0.4, 0.5, 0.6, 0.7, 0.8])
    with closing(State(tmp_path, "host")) as state:
        Watch(site, state=state).hour(0)
        state.commit()
    prices.unlink()
    with closing(State(tmp_path, "host")) as state:
        assert Watch(site, state=state).hour(3) == (0.7, 0.8, 0.8)


def test_a_reader_that_hangs_holds_up_no_auction(scenario, monkeypatch):
    site, released = load_site(scenario, live=True), threading.Event()
    monkeypatch.setattr(feeds, "LOOK_S", 0.01)
    monkeypatch.setattr(feeds.feeds, "reread", lambda *_: released.wait())
    with closing(Feeds(site, State(None, "host"), lambda: site.start, 1.0, print)) as followed:
        assert followed.news(site.start)[0].values[:3] == (0.1, 0.2, 0.3)
    released.set()


@pytest.mark.parametrize("supply", [[], ["supply={points: [[0, 0], [10, 0.1]]}"]])
def test_new_prices_are_traded_planned_for_and_replayed(scenario, prices, tmp_path, supply):
    site = load_site(scenario, ["market.replan=6h", *supply], live=True)
    street = Street(site, journal=store_scenario(tmp_path / "j", site), news=Watch(site).news)
    street.run(2)
    write(prices, [0.9, 0.9, 0.5, 0.6, 0.7, 0.8])
    notes = [note for record in street.run() for note in record.notes if note.note == "cleared"]
    cleared = [note.price - 0.02 * len(supply) for note in notes if note.node == "auctioneer"]
    assert cleared == pytest.approx([0.1, 0.2, 0.5, 0.6, 0.7, 0.8])
    assert {offer.start.hour for offer in street.of(Offer, "auctioneer")} == {12, 14}
    command("replay", tmp_path / "j", "--verify")
    explained = command("replay", tmp_path / "j", "--explain", "a", "--at", "15:00")
    assert "The day-ahead price was 0.6" in explained


def test_new_weather_goes_down_with_the_calls(scenario, tmp_path):
    write(weather := tmp_path / "weather.csv", [4] * 6, unit="temperature_c")
    site = load_site(scenario, ["weather={file: weather.csv}"], live=True)
    street = Street(site, news=Watch(site, "weather").news)
    street.run(1)
    write(weather, [-8] * 6, unit="temperature_c")
    street.run(2)
    first, second = street.of(Call, "transformer")
    assert (first.outdoor_c[0], second.outdoor_c) == (4, pytest.approx([-8] * 5, abs=2.01))


@pytest.mark.parametrize(("later_c", "is_raised"), [(-20, False), (55, True)])
def test_the_watch_on_the_transformer_goes_by_the_new_weather(
    scenario, tmp_path, later_c, is_raised
):
    write(weather := tmp_path / "weather.csv", [-20] * 6, unit="temperature_c")
    sets = ["weather={file: weather.csv}", "demand_response={transformer: {rating_kw: 1.7}}"]
    site = load_site(scenario, sets, live=True)
    write(weather, [later_c] * 6, unit="temperature_c")
    records = Street(site, news=Watch(site, "weather").news).run()
    assert any(note.note == "event" for record in records for note in record.notes) == is_raised


def test_the_results_cost_what_really_held(punctual, scenario, prices, tmp_path):
    def change():
        until((out / "journal" / "memory.jsonl").exists)
        write(prices, [0.1, 0.2, 0.3, 0.9, 1.0])

    out = tmp_path / "out"
    threading.Thread(target=change).start()
    said = command("run", scenario, "--live", "--speed", 14400, "--broker", "memory", "--out", out)
    with (out / "intervals.csv").open() as file:
        held = [float(row["day_ahead_price"]) for row in csv.DictReader(file)]
    assert held == [0.1, 0.2, 0.3, 0.9, 1.0, 1.0]
    summary = summary_of(out)
    costs = [case["energy_cost"] for case in (summary, *summary["baselines"].values())]
    assert costs == pytest.approx([2 * 3.5] * 3)
    (warning,) = summary["notes"]
    assert "has no values from 2024-01-16T17:00" in warning and warning in said
    assert "has no values from" in (out / "report.html").read_text()


def test_containers_get_a_copy_of_the_followed_files_and_of_nothing_else(
    scenario, prices, tmp_path
):
    (tmp_path / "sub").mkdir()
    site = load_site(tmp_path / "sub" / ".." / scenario.name, live=True)
    (copies := tmp_path / "copies").mkdir()
    mirror = Mirror(store_scenario(tmp_path / "j", site) / "scenario.json", tmp_path, copies)
    copy = copies / site.feeds["prices"].path.relative_to(tmp_path)
    for price in (0.1, 0.25):
        write(prices, [price] * 3)
        mirror.look()
        mirror.look()
        assert copy.read_text() == prices.read_text()
    assert [path.name for path in copies.rglob("*") if path.is_file()] == ["prices.csv"]
    prices.unlink()
    mirror.look()
    mirror.look()
    assert not copy.exists()
