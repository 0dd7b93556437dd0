"""The examples of MQTT devices, through `gridparley attach`, each on a broker of its own."""

import threading

import pytest

from cable import Cable
from gadgets import Shelly, Tasmota, Wallbox, Zigbee, example, until

CHEAP, DEAR = 0.01, 2.0
BRIEF = {"interval_s": 1, "patience_s": 0.3}
NAMES = {
    "shellyplus1pm-a8032ab12345": "boiler",
    "shellypro1pm-30c6f7812345": "boiler",
    "tasmota_1A2B3C": "plug",
    "Living room/thermometer": "room",
}
HASTY = {"min_on": 0, "min_off": 0, "settle": 0}


@pytest.mark.parametrize("kind", [Shelly, Tasmota, Zigbee])
def test_a_price_switches_a_heater(attach, street, gadget, kind):
    lane, relay = street(), gadget(kind)
    hub = relay if kind is Zigbee else gadget(Zigbee, relay.port)
    hub.room_c = 20.5
    devices = example(f"{'tasmota' if kind is Tasmota else 'shelly'}-heater", relay.port, **NAMES)
    devices["heat_pump"] |= HASTY
    if kind is Zigbee:
        del devices["heat_pump"]["topic"]
        devices["heat_pump"] |= hub.settings("Hall/plug")
    home = attach(devices, lane)
    until(lambda: relay.is_on and lane.auction(CHEAP).reserved_kw == (0, 0))
    assert lane.settle(CHEAP).measured_kw == pytest.approx(2)
    bid = lane.settle(DEAR, lambda: not relay.is_on)
    assert (bid.kw, bid.measured_kw) == (0, 0)
    assert home.stop() == 0
    assert relay.is_on and not relay.timer_s


def test_a_price_moves_a_generic_wallbox(attach, street, gadget):
    lane, box = street(), gadget(Wallbox)
    attach(example("mqtt-wallbox", box.port), lane)
    until(lambda: box.amps == 6)
    assert lane.settle(CHEAP, lambda: box.amps == 16).measured_kw == pytest.approx(11.04)
    bid = lane.settle(DEAR, lambda: box.amps == 0)
    assert (bid.kw, bid.measured_kw) == (0, 0)


@pytest.mark.parametrize("fault", ["killed", "cut off"])
def test_devices_return_to_their_safe_state_by_their_own_timers(
    attach, street, gadget, cleanup, fault
):
    lane, box = street(**BRIEF), gadget(Wallbox)
    relay = gadget(Shelly if fault == "killed" else Tasmota, box.port)
    gadget(Zigbee, box.port, room_c=21.4)
    cable = Cable(box.port)
    cleanup(cable.close)
    devices = example(f"{relay.settings['driver']}-heater", cable.port, **NAMES)
    devices["heat_pump"] |= HASTY
    home = attach(devices | example("mqtt-wallbox", cable.port), lane)
    # On a busy machine so brief a command can lapse before the fault.
    until(lambda: lane.auction(DEAR) and soon(lambda: relay.timer_s and box.amps == 0))
    if fault == "killed":
        home.kill()
    else:
        cable.is_cut = True
    until(lambda: relay.is_on and box.amps == 6)


def soon(condition):
    try:
        return until(condition, 1)
    except AssertionError:
        return False


def test_a_dsmr_meter_feeds_the_bid_and_makes_the_car_give_way(attach, street, gadget, cleanup):
    lane, socket = street(), gadget(Shelly, watts=2300.0)
    household_kw, is_over = [1.0], threading.Event()
    cleanup(is_over.set)

    def meter():
        while not is_over.wait(0.05):
            kw = f"{household_kw[0] + socket.power_w / 1000:.3f}"
            reading = {"electricity_currently_delivered": kw, "electricity_currently_returned": "0"}
            socket.say("dsmr/json", reading)

    threading.Thread(target=meter, daemon=True).start()
    attach(example("dsmr-meter", socket.port, **NAMES), lane)
    until(lambda: socket.is_on)
    assert lane.settle(CHEAP).measured_kw == pytest.approx(3.3, abs=0.01)
    household_kw[0] = 7.0
    until(lambda: not socket.is_on)


def test_a_check_and_a_dry_run_write_nothing(attach, check, street, gadget):
    lane, box = street(), gadget(Wallbox)
    shelly, plug, hub = (gadget(kind, box.port) for kind in (Shelly, Tasmota, Zigbee))
    hub.room_c = 20.5
    heater = example("shelly-heater", box.port, **NAMES)
    car = {"max_kw": 2, "energy_kwh": 5, "ready_by": "07:00"}
    said = check(heater | {"ev": car | hub.settings("Hall/plug")}, lane)
    assert 'Switch.Set {"id":0,"on":false,"toggle_after":300} on boiler/rpc' in said
    assert "temperature 20.5 °C" in said
    assert said.count("has no timer") == 1 and said.index("has no timer") < said.index("(shelly)")

    devices = example("tasmota-heater", box.port, **NAMES) | example("mqtt-wallbox", box.port)
    home = attach(devices, lane, "--dry-run")
    until(lambda: lane.auction(DEAR) and "ev would get 0.00 kW  heat_pump would get" in home.said)
    assert home.stop() == 0
    assert [peer.writes for peer in (box, shelly, plug, hub)] == [[]] * 4
