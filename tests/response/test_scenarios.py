import pytest
import yaml

from gridparley import InputError
from support import START, at, car, command, small_site

EVENT = {"start": at(2), "duration": "1h", "kw": 3}


@pytest.mark.parametrize(
    ("programme", "home", "words"),
    [
        ([EVENT], {}, "is a list; write `demand_response: {events"),
        ({"event": [EVENT]}, {}, "did you mean `events`"),
        ({"events": [EVENT | {"kw": None}]}, {}, "event 1: `kw` is missing"),
        ({"events": [EVENT | {"duration": "13h"}]}, {}, "write a duration from 1s to 12h"),
        ({"events": [EVENT | {"end": at(3)}]}, {}, "`duration` does not go with `end`"),
        ({"events": [EVENT | {"start": at(30)}]}, {}, "outside the run"),
        ({"events": [EVENT | {"name": "a"}] * 2}, {}, "is `a` twice"),
        ({"events": [EVENT, EVENT | {"replaces": "event1"}]}, {}, "did you mean `event-1`"),
        ({"events": [EVENT | {"cancelled": at(3.5)}]}, {}, "`cancelled` must lie between"),
        ({"baseline": "mean"}, {}, "write declared or history"),
        (True, {"demand_response": {"shed": ["pv"]}}, "write ev or appliance or heat_pump"),
        (True, {"name": "utility"}, "needs the name `utility`"),
        (None, {"demand_response": {"cooperation": "poor"}}, "needs a programme"),
        (True, {"external": True, "connection_kw": 9, "load": None}, "no home has a HEMS"),
    ],
)
def test_a_wrong_programme_is_refused_with_its_mend(tmp_path, programme, home, words):
    with pytest.raises(InputError) as refusal:
        small_site(tmp_path, [home], demand_response=programme)
    assert words in str(refusal.value)


def test_choices_are_read_as_people_spell_them(tmp_path):
    choices = {"cooperation": "Poor", "shed": ["Heat pump", "car"], "transport": "IEEE 2030.5"}
    homes = [{"demand_response": choices}, {"demand_response": "no"}]
    first, second = small_site(tmp_path, homes, demand_response="yes").grid.homes
    assert first.demand_response.model_dump() == {
        "cooperation": "poor",
        "opt_out": False,
        "shed": ("heat_pump", "ev"),
        "transport": "ieee2030.5",
    }
    assert second.demand_response.opt_out


def test_history_is_what_the_load_file_has_before_the_start(tmp_path):
    rows = [f"2013-03-01T{hour:02}:00Z,{hour}" for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *rows]))
    homes = [{"load": {"file": "load.csv", "from": "2013-03-01T10:00Z"}}]
    (home,) = small_site(tmp_path, homes, demand_response={"history": "2h"}).grid.homes
    assert (home.history_kw, home.load_kw[0]) == ((8,) * 4 + (9,) * 4, 10)
    with pytest.raises(InputError, match=r"does not cover.*`demand_response.history` reads before"):
        small_site(tmp_path, homes, demand_response={"history": "1d"})


def test_an_event_gives_the_same_result_in_memory_and_on_a_broker_and_replays(tmp_path):
    homes = [{"name": f"no-{n}", "ev": car(6 * n, depart=6, max_kw=n + 2)} for n in (1, 2, 3)]
    scenario = {
        "start": START.isoformat(),
        "timezone": "UTC",
        "duration": "6h",
        "interval": "30min",
        "prices": 0.1,
        "grid": {"limit_kw": 9, "homes": homes},
        "demand_response": {
            "events": [EVENT | {"start": at(1)}, EVENT | {"start": at(1.5), "kw": 9}],
            "transformer": {"rating_kw": 20},
        },
    }
    (tmp_path / "lane.yaml").write_text(yaml.safe_dump(scenario))
    for name, options in {"memory": ["--broker", "memory"], "broker": []}.items():
        command("run", tmp_path / "lane.yaml", "--out", tmp_path / name, *options)
    in_memory, on_broker = (
        (tmp_path / n / "devices.csv").read_text() for n in ("memory", "broker")
    )
    assert in_memory == on_broker
    assert "/pledge/no-3" in (tmp_path / "broker" / "journal" / "transactive.jsonl").read_text()
    command("replay", tmp_path / "broker", "--verify")
