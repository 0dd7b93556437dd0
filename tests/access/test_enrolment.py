"""Logins come and go, on a broker that keeps running."""

import signal
import subprocess
import sys

from support import until

BID = "up/no-1/bid/no-1.ev"


def test_an_enrolled_device_takes_its_topics_from_the_roles_host(lane):
    lane.provision()
    lane.start()
    home, cars = lane.join("hems").subscribe("up/#"), lane.join("ev").subscribe("down/#")
    cars.publish(BID, "before")
    home.publish("down/price/no-1", "before")
    assert (home.take(), cars.take()) == ([(BID, "before")], [("down/price/no-1", "before")])

    assert "told to read its files again" in lane.run("enrol", "no-1.ev")
    until(lambda: lane.join("no-1.ev").verdict == "Success")
    lane.join("no-1.ev").publish(BID, "device")
    cars.publish(BID, "after")
    home.publish("down/price/no-1", "after")
    home.publish("down/price/no-2", "after")
    assert (home.take(), cars.take()) == ([(BID, "device")], [("down/price/no-2", "after")])
    assert lane.credential("ev").agents == ("no-2.ev",)


def test_enrolling_again_cuts_off_the_old_password(lane):
    lane.provision()
    lane.start()
    for login in ("guest", "ev"):
        old = lane.credential(login)
        client = lane.join(old)
        assert client.is_served()
        lane.run("enrol", login)
        until(lambda client=client: not client.is_served())
        assert (lane.join(old).verdict, lane.join(login).verdict) == ("Not authorized", "Success")


def test_a_revoked_device_is_cut_off_and_nobody_speaks_for_it_until_it_is_handed_back(lane):
    lane.provision()
    lane.run("enrol", "no-1.ev")
    lane.start()
    old = lane.credential("no-1.ev")
    device = lane.join(old, will="presence/no-1.ev")
    home, cars = lane.join("hems").subscribe("up/#"), lane.join("ev")
    device.publish(BID, "device", retain=True)
    assert home.take() == [(BID, "device")]

    assert "Nobody speaks for no-1.ev" in lane.run("revoke", "no-1.ev")
    until(lambda: not device.is_served())
    assert lane.join(old).verdict == "Not authorized"
    cars.publish(BID, "role")
    assert home.subscribe(BID).take() == []

    assert "`ev` now speaks for no-1.ev" in lane.run("revoke", "no-1.ev", "--hand-back")
    assert until(lambda: cars.publish(BID, "role") and home.take())[0] == (BID, "role")
    assert lane.join(old).verdict == "Not authorized"


def test_a_home_holds_the_devices_that_are_not_enrolled_apart(lane):
    lane.provision()
    lane.run("enrol", "no-1")
    assert lane.credential("no-1").agents == ("no-1", "no-1.ev")
    lane.run("enrol", "no-1.ev")
    assert lane.credential("no-1").agents == ("no-1",)
    lane.run("revoke", "no-1")
    assert lane.credential("no-1.ev").agents == ("no-1.ev",)
    lane.run("enrol", "no-1")
    lane.run("revoke", "no-1.ev", "--hand-back")
    assert lane.credential("no-1").agents == ("no-1", "no-1.ev")


def test_a_street_or_a_fleet_holds_only_itself(lane):
    fleet = {"name": "taxis", "cars": {"count": 3}}
    lane.describe("no-1", streets=[{"name": "south", "fleets": [fleet]}])
    lane.provision()
    for name in ("north", "taxis"):
        lane.run("enrol", name)
        assert lane.credential(name).agents == (name,)
    assert lane.credential("concentrator").agents == ("transformer", "south")
    assert lane.credential("aggregator").agents == ()


def test_a_further_observer_reads_beside_the_first(lane):
    lane.provision()
    lane.run("enrol", "observer-2")
    lane.start()
    first, second = (lane.join(login).subscribe("#") for login in ("observer", "observer-2"))
    lane.join("concentrator").publish("down/price/north")
    second.publish("down/price/north", "forged")
    assert first.take() == second.take() == [("down/price/north", "x")]
    lane.run("revoke", "observer-2")
    until(lambda: not second.is_served())
    assert first.is_served()


def test_a_stale_pid_file_signals_nobody(lane, tmp_path):
    (tmp_path / "out" / "broker").mkdir(parents=True)
    lane.provision("--hand-out", tmp_path / "out")
    other_broker = lane.start(tmp_path / "out" / "broker")
    guest = lane.join("guest")
    bystander = lane.spawn([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    for pid in (bystander.pid, other_broker.pid, "", "nonsense"):
        (lane.folder / "broker" / "mosquitto.pid").write_text(str(pid))
        assert "Send it SIGHUP" in lane.run("enrol", "guest")
    assert (bystander.poll(), guest.is_served()) == (None, True)
    other_broker.send_signal(signal.SIGHUP)
    until(lambda: not guest.is_served())
