"""A home's trade, whatever its drivers: through a third party's, from the command line."""

import json
import subprocess
import time
from datetime import datetime
from itertools import groupby

import pytest

from cable import Cable
from gridparley.runtime.broker import free_port, is_listening
from support import command, until

CHEAP, DEAR = 0.02, 0.9
CAR = {"max_kw": 11, "energy_kwh": 20, "ready_by": "07:00"}
FLOOR_KW = 6 * 230 * 3 / 1000
BATTERY = {"capacity_kwh": 10, "max_kw": 4}
PUMP = {"max_kw": 2, "comfort_c": [19, 22], "heat_loss_kw_per_k": 0.15, "cop": 3}
PUMP |= {"thermal_mass_kwh_per_k": 8}


def told(toy, kw, is_safe=False):
    """Wait until that is the device's last command."""
    until(lambda: toy.last.get("kw") == pytest.approx(kw, abs=0.01))
    until(lambda: (toy.last["lifetime_s"] is None) == is_safe)


def course(toy):
    return [round(kw, 2) for kw, _ in groupby(command["kw"] for command in toy.commands)]


def planned_kwh(lane):
    first_kw, *hourly_kw = lane.plan()
    return [first_kw * lane.interval_s / 3600, *hourly_kw]


def eventually(lane, price, condition):
    """Auction after auction, each with a moment for the devices to follow."""

    def tried():
        bid = lane.auction(price)
        time.sleep(0.15)
        return condition(bid) and bid

    return until(tried)


def test_a_price_moves_a_car_and_its_journal_verifies(attach, street, toy, tmp_path):
    lane, box = street(), toy(kw=0, plugged=True)
    home = attach({"ev": CAR | box.settings}, lane, "--out", tmp_path / "out")
    told(box, FLOOR_KW, is_safe=True)
    assert box.last["amps"] == 6

    bid = lane.settle(CHEAP, lambda: box.last["kw"] == 11)
    assert (bid.kw, bid.measured_kw) == pytest.approx((11, 11), abs=0.01)
    assert 240 < box.last["lifetime_s"] <= 312
    assert sum(planned_kwh(lane)) == pytest.approx(20, 0.01)
    bid = lane.settle(DEAR, lambda: box.last["kw"] == 0)
    assert (bid.kw, bid.measured_kw) == (0, 0)
    dear_at = bid.message["start"]
    until(lambda: home.said.count("ev gets 0.00 kW") >= 3)

    assert home.stop() == 0
    # It was never paused between a bid and its price.
    assert course(box) == [FLOOR_KW, 11, 0, FLOOR_KW]
    assert box.last["lifetime_s"] is None
    assert "ev gets 11.00 kW" in home.said
    assert "Verified: 2 fresh agents" in command("replay", tmp_path / "out", "--verify")
    said = command("replay", tmp_path / "out", "--explain", "my-home.ev", "--at", dear_at)
    assert "0.9000" in said and "day-ahead" not in said


def test_with_no_market_it_runs_on_local_control_until_there_is_one(attach, street, started, toy):
    def start_broker():
        broker = started(
            subprocess.Popen(["mosquitto", "-p", str(port)], stderr=subprocess.DEVNULL)
        )
        until(lambda: is_listening(port))
        return broker

    box, port = toy(kw=0, plugged=True), free_port()
    home = attach({"ev": CAR | box.settings}, None, "--broker", f"mqtt://127.0.0.1:{port}")
    told(box, FLOOR_KW, is_safe=True)
    until(lambda: "Local control: cannot reach the broker" in home.said)

    broker, lane = start_broker(), street(port)
    lane.auction(CHEAP)
    told(box, 11)

    broker.kill()
    broker.wait()
    start_broker()
    lane.auction(DEAR)
    told(box, 0)


def test_a_cut_from_the_market_ends_in_the_safe_state_and_heals(attach, street, toy, cleanup):
    lane, box = street(interval_s=2, patience_s=0.3), toy(kw=0, plugged=True)
    cable = Cable(lane.port)
    cleanup(cable.close)
    home = attach({"ev": CAR | box.settings}, lane, "--broker", f"mqtt://127.0.0.1:{cable.port}")
    eventually(lane, DEAR, lambda _: 0 in course(box))
    cable.is_cut = True
    told(box, FLOOR_KW, is_safe=True)
    until(lambda: "no price has come" in home.said)

    cable.is_cut = False
    eventually(lane, CHEAP, lambda _: 11 in course(box))


def test_a_car_that_has_bid_and_hears_no_price_waits(attach, street, toy):
    lane, box = street(patience_s=0.5), toy(kw=0, plugged=True)
    attach({"ev": CAR | box.settings}, lane)
    eventually(lane, CHEAP, lambda _: box.last["kw"] == 11)
    lane.auction(CHEAP, announce=False)
    told(box, 0)
    lane.announce(CHEAP)
    told(box, 11)


def test_a_dry_run_bids_and_commands_nothing(attach, street, toy):
    lane, box = street(), toy(kw=7, plugged=True)
    home = attach({"ev": CAR | box.settings | {"respond_within": "0.1s"}}, lane, "--dry-run")
    eventually(lane, CHEAP, lambda bid: bid.kw == 11)
    bid = lane.settle(DEAR)
    assert (bid.kw, bid.measured_kw, bid.reserved_kw) == (0, 7, (0, 0))
    assert home.stop() == 0
    assert box.commands == []
    assert "ev would get 11.00 kW" in home.said


def test_a_check_reads_warns_and_writes_nothing(check, street, toy, tmp_path):
    box, lane = toy(kw=0, plugged=True), street(fallback_kw=3)
    said = check({"ev": CAR | box.settings | {"timer": False}}, lane)
    for part in ("a car is plugged in", "Safe state: 4.14 kW", "has no timer", "keeps only 3 kW"):
        assert part in said
    assert box.commands == []
    assert not (tmp_path / "state").exists()

    box.close()
    said = check({"ev": CAR | box.settings}, status=1, wait=0)
    assert "ev cannot be used" in said
    assert "would run on local control" in said


def test_a_hung_driver_stalls_no_other_device(attach, street, toy):
    lane, box, store = street(patience_s=100), toy(kw=0, plugged=True), toy(kw=0, soc=0.5)
    ev = CAR | box.settings | {"stale_after": "0.5s"}
    home = attach({"ev": ev, "battery": BATTERY | store.settings}, lane)
    told(box, FLOOR_KW, is_safe=True)
    told(store, 0, is_safe=True)
    box.say(block_s=600)

    bid = eventually(lane, DEAR, lambda bid: bid.reserved_kw[0])
    assert (bid.kw, bid.reserved_kw) == (-4, (FLOOR_KW, 0))
    told(store, -4)
    assert len(lane.plan()) == 24
    until(lambda: "ev controls itself: it has been silent" in home.said)


@pytest.mark.parametrize(
    ("fault", "warning"),
    [("accepts", "a command has failed: the toy says no"), ("obeys", "does not follow them")],
)
def test_room_is_kept_for_a_charger_that_refuses_or_ignores(attach, street, toy, fault, warning):
    lane, box = street(), toy(kw=0, plugged=True)
    home = attach({"ev": CAR | box.settings | {"respond_within": "0.3s"}}, lane)
    eventually(lane, CHEAP, lambda _: box.values["kw"] == 11)
    setattr(box, fault, False)
    lane.auction(DEAR)
    until(lambda: warning in home.said and sum(c["kw"] == 0 for c in box.commands) > 1)
    bid = lane.auction(DEAR)
    assert (bid.kw, bid.reserved_kw) == (0, (11, 0))

    setattr(box, fault, True)
    eventually(lane, DEAR, lambda _: box.values["kw"] == 0)


def test_a_stay_outlasts_a_restart_and_a_counter_that_resets(attach, street, toy, tmp_path):
    lane, box = street(), toy(kw=0, plugged=True, energy_kwh=4076.0, session="a")
    devices = {"ev": CAR | box.settings | {"energy_kwh": 1}}
    home = attach(devices, lane)
    told(box, FLOOR_KW, is_safe=True)
    for kwh in (4076.1, 4076.2, 0.104, 0.154, 0.204):
        box.values = box.values | {"energy_kwh": kwh}
        time.sleep(0.25)
    lane.auction(CHEAP)
    assert sum(planned_kwh(lane)) == pytest.approx(0.7, abs=0.11)
    assert home.stop() == 0
    assert json.loads((tmp_path / "state/home.json").read_text())["version"] == 1

    attach(devices, lane)
    eventually(lane, CHEAP, lambda bid: bid.kw)
    assert sum(planned_kwh(lane)) == pytest.approx(0.7, abs=0.11)
    box.values = box.values | {"session": "b"}
    eventually(lane, CHEAP, lambda _: sum(planned_kwh(lane)) == pytest.approx(1, abs=0.01))


@pytest.mark.parametrize(
    ("evening", "hours"), [("2024-03-30T18:00+01:00", 12), ("2024-10-26T18:00+02:00", 14)]
)
def test_a_car_is_ready_by_the_local_clock_on_a_night_when_it_changes(
    attach, street, toy, evening, hours
):
    start = int(datetime.fromisoformat(evening).timestamp())
    lane, box = street(start=start - 3600, interval_s=3600), toy(kw=0, plugged=True)
    attach({"ev": CAR | box.settings | {"energy_kwh": 200}}, lane)
    told(box, FLOOR_KW, is_safe=True)
    lane.auction(CHEAP)
    passed = int((lane.now - start) // 3600)
    assert passed + sum(kw > 0 for kw in lane.plan()) == hours


def test_a_full_car_bids_nothing_and_may_wake_up(attach, street, toy):
    lane, box = street(), toy(kw=0, plugged=True, min_kw=1.38, max_kw=3.68)
    box.obeys = False
    attach({"ev": CAR | box.settings | {"respond_within": "0.2s"}}, lane)
    eventually(lane, CHEAP, lambda bid: bid.kw == 0 and box.last["kw"] == 3.68)

    box.obeys, box.values = True, box.values | {"kw": 3.68}
    # It has one phase, whatever its charger has.
    eventually(lane, CHEAP, lambda bid: bid.kw == pytest.approx(3.68))


def test_a_car_that_refuses_six_amps_is_offered_more_and_keeps_a_higher_floor(
    attach, street, toy, tmp_path
):
    lane, box = street(), toy(kw=0, plugged=True)
    box.obeys = False
    home = attach({"ev": CAR | box.settings | {"respond_within": "0.6s"}}, lane, "--out", tmp_path)
    until(lambda: "raise `min_kw`" in home.said)
    box.obeys = True
    lane.auction(DEAR)
    until(lambda: course(box) == [FLOOR_KW, 11, 0])

    lane.auction(DEAR)
    assert home.stop() == 0
    journal = next(tmp_path.glob("run-*/journal/*.jsonl")).read_text().splitlines()
    bids = [line["message"] for line in map(json.loads, journal) if "bid/my-home.ev" in str(line)]
    assert bids[-1]["min_kw"] == pytest.approx(10 * 230 * 3 / 1000)


def test_a_meter_feeds_the_base_load_and_may_fall_silent(attach, street, toy):
    lane, box, meter = street(), toy(kw=0, plugged=True), toy(kw=2)
    meter.behind = box
    attach({"ev": CAR | box.settings, "meter": meter.settings | {"stale_after": "1s"}}, lane)
    eventually(lane, CHEAP, lambda bid: (bid.kw, bid.measured_kw) == pytest.approx((13, 13)))
    eventually(lane, DEAR, lambda bid: (bid.kw, bid.measured_kw) == pytest.approx((2, 2)))
    meter.values = {"kw": 0.5}
    eventually(lane, DEAR, lambda bid: bid.kw == pytest.approx(0.5))

    meter.speaks = False
    assert eventually(lane, DEAR, lambda bid: bid.kw >= 2).measured_kw is None


@pytest.mark.parametrize(
    ("kind", "keys", "values", "advice"),
    [
        ("ev", CAR, {"kw": 7400, "plugged": True}, "check its unit"),
        ("ev", CAR, {"kw": -7.4, "plugged": True}, "set `invert`"),
        ("battery", BATTERY, {"kw": 0, "soc": 55}, "check its unit"),
        ("heat_pump", PUMP, {"kw": 0, "room_c": None}, "it has no temperature"),
        ("meter", {"exports": False}, {"kw": -1.2}, "set `invert`"),
    ],
)
def test_a_reading_that_cannot_be_true_is_not_used(check, toy, kind, keys, values, advice):
    status = int(kind != "ev")  # a charger can do without its power
    said = check({kind: keys | toy(**values).settings}, status=status, wait=0.5)
    assert advice in said
    assert "7400" not in said and "-7.4" not in said


def test_a_roof_is_curtailed_only_at_a_negative_price(attach, street, toy):
    lane, roof = street(), toy(kw=3)
    roof.obeys = False
    attach({"pv": {"peak_kw": 5} | roof.settings}, lane)
    eventually(lane, CHEAP, lambda bid: bid.kw == -3)
    assert lane.auction(-0.1).kw == 0
    told(roof, 0)
    roof.values = {"kw": 0}
    time.sleep(0.2)
    assert lane.auction(CHEAP).kw < 0
    told(roof, -5, is_safe=True)
    assert course(roof) == [-5, 0, -5]


def test_a_switched_heater_sits_out_a_short_dip_and_keeps_its_room(attach, street, toy):
    lane, plug, room = street(), toy(kw=0), toy(room_c=20.5)
    relay = {"switch": True, "min_on": "0s", "min_off": "0s", "settle": "3s"}
    attach({"heat_pump": PUMP | plug.settings | relay | {"sensors": [room.settings]}}, lane)
    eventually(lane, CHEAP, lambda bid: bid.kw == 2)
    assert lane.auction(DEAR).kw == 0
    assert lane.auction(CHEAP).kw == 2
    time.sleep(0.3)
    assert course(plug) == [2]

    lane.auction(DEAR)
    told(plug, 0)
    assert plug.last["target_c"] == 19
    room.values = {"room_c": 18.5}
    eventually(lane, DEAR, lambda bid: bid.kw == 2)


def test_a_relay_that_waits_keeps_its_safe_state_and_its_least_time_over_a_restart(
    attach, street, toy
):
    lane, plug = street(), toy(kw=0, room_c=21)
    devices = {"heat_pump": PUMP | plug.settings | {"switch": True, "settle": "1s"}}
    home = attach(devices, lane)
    told(plug, 2, is_safe=True)
    lane.auction(DEAR)
    told(plug, 0)
    assert all(order["kw"] == 0 for order in plug.commands if order["lifetime_s"])
    assert home.stop() == 0

    attach(devices, lane)
    bid = eventually(lane, DEAR, lambda bid: bid.measured_kw is not None)
    assert (bid.kw, bid.reserved_kw, plug.last["lifetime_s"]) == (0, (2, 0), None)


def test_a_cut_for_the_connection_is_lifted_only_as_far_as_the_meter_allows(attach, street, toy):
    lane, box, meter = street(connection_kw=14), toy(kw=0, plugged=True), toy(kw=0)
    meter.behind = box
    attach({"ev": CAR | box.settings, "meter": meter.settings}, lane)
    eventually(lane, CHEAP, lambda bid: (bid.kw, bid.measured_kw) == pytest.approx((11, 11)))
    meter.values = {"kw": 12}  # an oven and a kettle
    told(box, 0)

    meter.values = {"kw": 0}
    until(lambda: time.sleep(0.2) or lane.auction(CHEAP, announce=False).kw > 8)
    meter.values = {"kw": 9}
    time.sleep(0.5)
    lane.announce(CHEAP)
    told(box, 5)


def test_a_library_that_cancels_or_quotes_a_secret_does_no_harm(attach, toy):
    box = toy(kw=0, plugged=True)
    box.accepts = "cancel"
    ev = CAR | box.settings | {"token_env": "TOY_TOKEN"}
    home = attach({"ev": ev}, env={"TOY_TOKEN": "hunter2"})
    until(lambda: "has cancelled" in home.said)
    box.accepts = False
    until(lambda: "the toy says no to …" in home.said)
    assert "hunter2" not in home.said
