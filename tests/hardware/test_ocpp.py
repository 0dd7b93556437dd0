"""A wallbox from the command line, in both versions of OCPP."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from websockets import InvalidStatus
from websockets.sync.client import connect

from forked import Forked
from gridparley.runtime.broker import free_port
from support import ROOT, until
from wallbox import PASSWORD, VERSIONS, Wallbox, login

CHEAP, DEAR = 0.02, 0.9
ENV = {"GRIDPARLEY_OCPP_PASSWORD": PASSWORD}


@pytest.fixture
def wallbox(cleanup):
    def make(*arguments, **quirks):
        cleanup((made := Wallbox(*arguments, **quirks)).close)
        return made

    return make


def car(port, **keys):
    ev = {"driver": "ocpp", "charger": "wallbox-1", "listen": f"127.0.0.1:{port}"}
    ev |= {"password_env": "GRIDPARLEY_OCPP_PASSWORD"}
    return {"ev": ev | {"max_kw": 11.04, "energy_kwh": 20, "ready_by": "07:00", **keys}}


def is_free(port):
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def test_the_example_runs_as_it_is_with_no_market(wallbox, cleanup, tmp_path):
    example, log = ROOT / "configs/hardware/ocpp-wallbox.yaml", tmp_path / "log"
    # Only the broker is moved, as this machine may have a real one.
    options = "--state", str(tmp_path / "state"), "--broker", f"mqtt://127.0.0.1:{free_port()}"
    until(lambda: is_free(9000))
    home = Forked(["attach", str(example), *options], log, ENV)
    cleanup(home.kill)
    until(lambda: "Attached" in log.read_text())
    for version in VERSIONS:
        box = wallbox(9000, version).connect()
        until(lambda box=box: box.profile("TxDefaultProfile"))
        assert box.amps() == box.amps(later_s=1e8) == 6
    for name, password, status in (("wallbox-1", "guess", 401), ("wallbox-2", PASSWORD, 404)):
        with pytest.raises(InvalidStatus, match=str(status)):
            headers = login(name, password)
            connect(f"ws://127.0.0.1:9000/{name}", additional_headers=headers, proxy=None)
    home.send_signal(signal.SIGTERM)
    assert home.wait(20) == 0
    said = log.read_text()
    assert "password is wrong" in said
    assert not any(word in said for word in ("guess", PASSWORD, "Traceback"))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_price_moves_the_car_and_the_next_bid_shows_it(attach, street, wallbox, version):
    lane, port = street(), free_port()
    home = attach(car(port), lane, env=ENV)
    box = wallbox(port, version, sample_s=0.1).connect()
    until(lambda: "Power" in box.settings["MeterValuesSampledData"])
    box.plug()

    def bid_that_measures(kw, price):
        def is_so():
            bid = lane.auction(price)
            until(lambda: box.kw == pytest.approx(kw))
            return bid.measured_kw == pytest.approx(kw) and bid

        return until(is_so)

    assert bid_that_measures(11.04, CHEAP).kw == pytest.approx(11.04)
    assert (box.amps(later_s=280), box.amps(later_s=315)) == (16, 6)
    assert bid_that_measures(0, DEAR).kw == 0
    assert box.transaction and box.amps() == 0

    assert home.stop() == 0
    assert box.amps() == box.amps(later_s=1e8) == 6


def test_a_killed_agent_leaves_the_safe_current_and_its_successor_carries_on(
    attach, street, wallbox
):
    lane, port = street(interval_s=2, patience_s=0.3, intervals=100_000), free_port()
    home = attach(car(port), lane, env=ENV)
    box = wallbox(port, lacks=["TriggerMessage"]).connect()
    box.plug()
    until(lambda: lane.auction(CHEAP) and box.amps() == 16)
    home.kill()
    until(lambda: not box.is_connected and box.amps() == 6)
    assert box.amps(later_s=1e8) == 6

    # The charger says nothing of its transaction again.
    attach(car(port), lane, env=ENV)
    box.connect(boot=False)
    until(lambda: lane.auction(DEAR) and box.amps() == 0)
    assert box.profile("TxProfile")["transaction_id"] == box.transaction


def test_a_car_that_adds_phases_is_paused_rather_than_raised_to_its_new_floor(
    attach, street, wallbox
):
    lane, port = street(), free_port()
    attach(car(port), lane, env=ENV)
    box = wallbox(port, car_phases=1, sample_s=0.05).connect()
    box.plug()
    until(lambda: lane.auction(CHEAP).kw == pytest.approx(3.68))
    until(lambda: box.amps() == 16)
    box.car_phases = 3
    until(lambda: box.kw == 0)


def test_a_dry_run_answers_the_charger_and_sets_nothing(attach, street, wallbox):
    lane, port = street(), free_port()
    home = attach(car(port), lane, "--dry-run", env=ENV)
    box = wallbox(port, "2.0.1").connect()
    box.plug()
    until(lambda: lane.auction(CHEAP).kw > 11 and box.asked("TriggerMessage"))
    assert home.stop() == 0
    assert box.writes == []


def test_a_check_shows_the_profiles_and_sets_nothing(check, street, wallbox):
    port = free_port()
    box = wallbox(port, units="W", is_plugged=True)
    with ThreadPoolExecutor() as pool:
        pool.submit(box.connect, boot=False)
        said = check(car(port), street(), env=ENV)
    assert "a car is plugged in" in said and "no timer" not in said
    assert "TxProfile of 0 W on 3 phases for 300 s, then 4140 W" in said
    assert "a permanent TxDefaultProfile of 4140 W" in said
    assert box.writes == []
