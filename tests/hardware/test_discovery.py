"""The home in Home Assistant, as a client that knows only the rules of MQTT discovery sees it."""

import json
import re
import socket
import time
from datetime import datetime

import pytest
from jinja2 import Template

from gadgets import Gadget, until
from gridparley.runtime.broker import free_port
from street import EVENING

CHEAP, DEAR = 0.02, 0.9
CAR = {"max_kw": 11, "energy_kwh": 20, "ready_by": "07:00"}
ROOM = {"max_kw": 2, "cop": 1, "comfort_c": [19.5, 21.5]}
ROOM |= {"heat_loss_kw_per_k": 0.05, "thermal_mass_kwh_per_k": 3}


class Viewer(Gadget):
    filters = ("#",)

    def __init__(self, port):
        self.latest, self.configs = {}, []
        super().__init__(port)

    def hear(self, topic, text):
        self.latest[topic] = text
        if re.fullmatch(r"(homeassistant|ha/2)/device/[\w-]+/config", topic, re.ASCII):
            self.configs.append(json.loads(text))

    @property
    def entities(self):
        return {e.get("name"): e for e in until(lambda: self.configs)[-1]["components"].values()}

    @property
    def availability(self):
        return self.latest.get(until(lambda: self.configs)[-1]["availability_topic"])

    def __getitem__(self, name):
        template = Template(self.entities[name]["value_template"])
        state = until(lambda: self.latest.get(self.configs[-1]["state_topic"]))
        return template.render(value_json=json.loads(state))

    def shows(self, name, text):
        until(lambda: self[name] == text or time.sleep(0.05))

    def set(self, name, text, echo=None):
        self.say(self.entities[name]["command_topic"], text)
        self.shows(name, echo or text)


def test_the_owners_controls_change_the_bid_and_the_command(attach, street, toy, gadget):
    lane, viewer = street(), gadget(Viewer)
    box, pump = toy(kw=0, plugged=True), toy(kw=0, room_c=21.4)
    devices = {"ev": CAR | box.settings, "heat_pump": ROOM | pump.settings}
    home = attach(devices | {"home_assistant": viewer.broker}, lane)
    viewer.shows("Car status", "Controls itself: there is no price")
    assert (viewer["Trading"], viewer["Price"]) == ("OFF", "None")

    assert lane.auction(DEAR).kw == 0
    planned_kw = lane.plan()
    viewer.shows("Heat pump status", "Trading")
    until(lambda: viewer["Plan"] != "None")
    assert (viewer["Trading"], viewer["Price"]) == ("ON", "0.9")
    assert viewer.entities["Price"]["unit_of_measurement"] == "EUR/kWh"
    plan = viewer.entities["Plan"]["json_attributes_topic"]
    until(lambda: "ev_kw" in viewer.latest[plan] and "heat_pump_kw" in viewer.latest[plan])
    slots = json.loads(viewer.latest[plan])["slots"]
    assert EVENING < datetime.fromisoformat(slots[0]["start"]).timestamp() <= lane.now
    totals_kw = [slot["ev_kw"] + slot["heat_pump_kw"] for slot in slots]
    assert totals_kw == pytest.approx(planned_kw, abs=0.01)

    viewer.set("Comfort high", "25", "25.0")
    viewer.set("Comfort low", "23", "23.0")
    assert lane.auction(DEAR).kw == pytest.approx(2)
    until(lambda: (pump.last["kw"], pump.last["target_c"]) == (2, 25))

    viewer.set("Ready by", "19:00:00", "19:00")
    assert lane.auction(DEAR).kw == pytest.approx(13)
    until(lambda: box.last["kw"] == 11)
    viewer.set("Energy wanted", "0", "0.0")
    assert lane.auction(DEAR).kw == pytest.approx(2)
    until(lambda: box.last["kw"] == 0)

    viewer.set("Opt out", "ON")
    until(lambda: box.last["kw"] == 11 and pump.last["lifetime_s"] is None)
    assert lane.auction(DEAR).reserved_kw == (13, 0)
    assert viewer["Car status"] == "Controls itself: its owner has opted out"
    # A command is answered with all the values, so the powers need not be waited for.
    until(lambda: viewer.set("Opt out", "ON") or viewer["Power"] == "13.0" or time.sleep(0.1))
    assert (viewer["Car power"], viewer["Heat pump power"]) == ("11.0", "2.0")

    assert viewer.availability == "online"
    home.kill()
    until(lambda: viewer.availability == "offline")


def test_bad_and_retained_commands_change_nothing(attach, toy, gadget):
    viewer = gadget(Viewer)
    shown = {"home_assistant": viewer.broker | {"discovery_prefix": "ha/2"}}
    car, pump = CAR | toy(kw=0, plugged=True).settings, ROOM | toy(room_c=20).settings
    home = attach({"ev": car, "heat_pump": pump} | shown)
    bad = {
        "Opt out": ["maybe", "", b"\xff", "ON" * 200_000],
        "Ready by": ["25:00", "07:00+01:00", "{{ 1 }}"],
        "Energy wanted": ["nan", "-1", "1e999", "251"],
        "Comfort low": ["21.4", "4", "inf"],
    }
    for turn in range(4):
        for name, texts in bad.items():
            viewer.say(viewer.entities[name]["command_topic"], texts[turn % len(texts)])
        viewer.set("Comfort high", f"21.{6 + turn}")
        assert [viewer[name] for name in bad] == ["OFF", "07:00", "20.0", "19.5"]
    assert "`comfort_low` stays as it was" in home.said

    # Home Assistant has restarted, and then the will of an earlier process comes late.
    before = len(viewer.configs)
    viewer.say("ha/2/status", "online")
    until(lambda: len(viewer.configs) > before)
    viewer.retain(topic := viewer.configs[-1]["availability_topic"], "offline")
    late = [b"offline", b"online"]
    until(lambda: [p.payload for p in viewer.heard if p.topic == topic][-2:] == late)

    assert home.stop() == 0
    until(lambda: viewer.availability == "offline")
    viewer.retain(viewer.entities["Opt out"]["command_topic"], "ON")
    attach({"heat_pump": pump} | shown)
    until(lambda: any({"platform": "text"} in c["components"].values() for c in viewer.configs))
    until(lambda: None not in viewer.entities)
    assert not {"Ready by", "Energy wanted", "Car power"} & set(viewer.entities)
    assert viewer["Comfort high"] == "21.9"
    viewer.set("Comfort low", "20.0")
    assert viewer["Opt out"] == "OFF"


def test_a_name_stays_text(attach, toy, gadget):
    viewer, name = gadget(Viewer), 'Zoë/+/# {{ 1 }} "'
    market = {"broker": f"mqtt://127.0.0.1:{free_port()}", "site": "a/#", "home": name}
    attach({"market": market, "meter": toy(kw=1.5).settings, "home_assistant": viewer.broker})
    until(lambda: viewer.availability == "online")
    config = viewer.configs[-1]
    assert config.pop("device")["name"] == f"Gridparley {name}"
    assert all(re.fullmatch(r"[a-z0-9_/]+", topic) for topic in list(viewer.latest))
    assert "{{ 1 }}" not in json.dumps(config)
    assert set(viewer.entities) == {"Price", "Power", "Trading", "Plan"}


def test_a_check_publishes_nothing_and_a_mute_broker_delays_no_trade(
    attach, check, street, toy, gadget, cleanup
):
    lane, viewer, box = street(), gadget(Viewer), toy(kw=0, plugged=True)
    car = {"ev": CAR | box.settings}
    assert "can be reached" in check(car | {"home_assistant": viewer.broker}, lane)
    viewer.say("end", "end")
    assert list(until(lambda: viewer.latest)) == ["end"]
    absent = {"broker": f"mqtt://127.0.0.1:{free_port()}"}
    assert "but not appear there" in check(car | {"home_assistant": absent}, lane)

    mute = socket.create_server(("127.0.0.1", 0))
    cleanup(mute.close)
    shown = {"home_assistant": {"broker": f"mqtt://127.0.0.1:{mute.getsockname()[1]}"}}
    home = attach(car | shown, lane)
    until(lambda: lane.auction(CHEAP).kw == pytest.approx(11) and box.last.get("kw") == 11)
    assert home.stop() == 0


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("perhaps", "write true or false"),
        ({"discovery_prefix": "#"}, "holds a wildcard"),
        ({"url": "http://127.0.0.1"}, "home_assistant: unknown key `url`"),
    ],
)
def test_bad_settings_get_their_mend(check, value, message):
    meter = {"driver": "toy", "port": free_port()}
    assert message in check({"meter": meter, "home_assistant": value}, status=2)
