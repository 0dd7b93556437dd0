"""A wallbox from the command line, in both versions of OCPP."""

import signal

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
        made = Wallbox(*arguments, **quirks)
        cleanup(made.close)
        return made

    return make


def car(port, **keys):
    ev = {"driver": "ocpp", "charger": "wallbox-1", "listen": f"127.0.0.1:{port}"}
    ev |= {"password_env": "GRIDPARLEY_OCPP_PASSWORD"}
    return {"ev": ev | {"max_kw": 11.04, "energy_kwh": 20, "ready_by": "07:00", **keys}}


def test_the_example_runs_as_it_is_with_no_market(wallbox, cleanup, tmp_path):
    example, log = ROOT / "configs/hardware/ocpp-wallbox.yaml", tmp_path / "log"
    # Only the broker is moved, as this machine may have a real one.
    options = "--state", str(tmp_path / "state"), "--broker", f"mqtt://127.0.0.1:{free_port()}"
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
