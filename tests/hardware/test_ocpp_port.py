"""Who gets into the OCPP driver's port, and what they may send."""

import asyncio
import errno
import json
import socket
import ssl
import time
from contextlib import suppress
from datetime import timedelta

import pytest
from ocpp.messages import MessageType, get_validator
from websockets import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from central import Central, ocpp_driver, until
from gridparley.access import certificates
from gridparley.drivers.driver import DriverError
from gridparley.drivers.ocpp import attendant, listener, wire
from gridparley.drivers.ocpp.v16 import V16
from gridparley.drivers.ocpp.v201 import V201
from gridparley.errors import InputError
from wallbox import PASSWORD, login

HEX = "00ff10e2c3a4b5968778695a4b3c2d1e0f3a3a0a"


@pytest.fixture
def central(tmp_path, cleanup):
    def make(**keys):
        cleanup((made := Central(tmp_path, **keys)).close)
        return made

    return make


def dial(ours, path="/wallbox-1", headers=None, scheme="ws", **options):
    headers = login() if headers is None else headers
    url = f"{scheme}://127.0.0.1:{ours.port}{path}"
    return connect(url, additional_headers=headers, proxy=None, open_timeout=60, **options)


def ask(line, action="Heartbeat", payload=None):
    line.send(json.dumps([2, "1", action, payload]))
    while (message := json.loads(line.recv(60)))[0] == 2:
        pass
    return message


def status_of(*arguments, **options):
    try:
        with dial(*arguments, **options) as line:
            assert "currentTime" in ask(line)[2]
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_only_the_charger_with_its_password_gets_in(central):
    ours = central()
    for path in ("/wallbox-1", "/ocpp/wallbox-1", "/ocpp/wallbox%2D1/?x=1"):
        assert status_of(ours, path) == 101
    for path in ("/", "/wallbox-2", "/wallbox-1/other", "/Wallbox-1"):
        assert status_of(ours, path) == 404
    good = login()["Authorization"]
    wrong = [{}, login(password=""), login(password=PASSWORD[:-1]), login(password=PASSWORD + " ")]
    wrong += [login("other"), login(password=b"\xff\xfe"), [("Authorization", good)] * 2]
    wrong += [{"Authorization": v} for v in ("Basic", "Basic !é", good.replace("Basic", "Bearer"))]
    assert [status_of(ours, headers=headers) for headers in wrong] == [401] * len(wrong)


def test_a_hexadecimal_key_is_taken_as_text_or_as_bytes(central):
    ours, keys = central(password=HEX), (HEX, bytes.fromhex(HEX), bytes.fromhex(HEX)[:-1])
    assert [status_of(ours, headers=login(password=key)) for key in keys] == [101, 101, 401]


def test_refusals_neither_disturb_the_charger_nor_flood_the_log_nor_show_the_secret(central):
    ours = central(password=HEX)
    box = ours.charging(password=HEX)
    assert status_of(ours) == 401
    for name in (HEX, *range(20)):
        assert status_of(ours, f"/{name}") == 404
    ours.order(0)
    assert box.amps() == 0
    assert len(ours.driver.warnings) == 5 and ours.warns("calls itself `0`")
    assert not ours.warns(HEX) and not ours.warns(PASSWORD)


def test_the_charger_chooses_the_version_and_no_offer_means_1_6(central):
    ours = central()
    with dial(ours, subprotocols=["ocpp2.1", "ocpp2.0.1", "ocpp1.6"]) as line:
        assert line.subprotocol == "ocpp2.0.1"
    with dial(ours) as line:
        assert ask(line, "Authorize", {"idTag": "x"})[2] == {"idTagInfo": {"status": "Accepted"}}
    assert status_of(ours, subprotocols=["ocpp1.5"]) == 400
    assert ours.warns("set it to ocpp1.6 or ocpp2.0.1")


@pytest.mark.parametrize("version, dialect", [("1.6", V16), ("2.0.1", V201)])
def test_each_fixed_answer_fits_its_schema(central, version, dialect):
    with dial(central(), subprotocols=[f"ocpp{version}"]) as line:
        for action in (*dialect.replies, "Heartbeat", "DataTransfer"):
            get_validator(MessageType.CallResult, action, version).validate(ask(line, action)[2])
        assert ask(line, "Dance")[:3] == [4, "1", "NotImplemented"]


def test_malformed_messages_are_ignored(central):
    ours = central()
    junk = ["", "{", "{}", "[]", "[2]", '[3,"stray",{}]', '[4,[],"x","y",{}]', "[" * 100_000]
    junk += [b"\xff\x00", "9" * 5000, '[2,{},"Heartbeat",{}]', '[9,"1"]']
    with dial(ours) as line:
        for frame in junk:
            line.send(frame)
        assert "currentTime" in ask(line)[2]
    assert ours.warns("not OCPP")


@pytest.mark.parametrize(
    "frames, words",
    [(["x" * 300_000], "over 256 KiB"), (['[2,"1","Heartbeat",{}]'] * 2000, "without waiting")],
    ids=["huge", "flood"],
)
def test_a_huge_message_or_a_flood_costs_the_connection(central, frames, words):
    ours = central()
    with dial(ours, max_queue=None) as line:
        with suppress(ConnectionClosed):
            for frame in frames:
                line.send(frame)
        until(lambda: ours.warns(words))
    assert status_of(ours) == 101


def test_a_backlog_is_slowed_but_answered(central, monkeypatch):
    monkeypatch.setattr(wire, "BURST", 10)
    with dial(central()) as line:
        began = time.monotonic()
        assert all("currentTime" in ask(line)[2] for _ in range(41))
        assert time.monotonic() - began >= 30 / 100


def test_a_late_answer_about_the_unit_is_acted_on(central, monkeypatch):
    monkeypatch.setattr(attendant, "ASK_S", 0.02)
    watts = [{"key": "ChargingScheduleAllowedChargingRateUnit", "value": "W"}]
    with dial(central()) as line:
        line.send('[2, "1", "Heartbeat", {}]')
        calls = (
            message for message in iter(lambda: json.loads(line.recv(60)), None) if message[0] == 2
        )
        question, units = next(calls)[1], []
        for _, name, action, payload in calls:
            line.send(json.dumps([3, name, {"status": "Accepted"}]))
            if action == "SetChargingProfile":
                units.append(payload["csChargingProfiles"]["chargingSchedule"]["chargingRateUnit"])
                if len(units) == 2:
                    break
                line.send(json.dumps([3, question, {"configurationKey": watts}]))
    assert units == ["A", "W"]


def test_callers_that_say_nothing_do_not_keep_the_charger_out(central, cleanup):
    ours, idle = central(), []
    for _ in range(listener.MOST_WAITING + 1):
        idle.append(socket.create_connection(("127.0.0.1", ours.port), listener.HANDSHAKE_S / 2))
        cleanup(idle[-1].close)
    with suppress(ConnectionResetError):
        assert idle[0].recv(1) == b""
    assert status_of(ours) == 101


def test_tls_is_served_and_its_absence_explained(central, tmp_path):
    certificates.found_authority(tmp_path, "lane")
    key, hosts = certificates.generate_key(), certificates.alternatives(["127.0.0.1"])
    issued = certificates.issue(tmp_path, "home", key, timedelta(days=2), hosts)
    (tmp_path / "home.crt").write_text(certificates.pem(issued))
    (tmp_path / "home.key").write_text(certificates.key_pem(key))
    trust = ssl.create_default_context(cafile=tmp_path / certificates.AUTHORITY)
    ours = central(certificate_file="home.crt", key_file="home.key")
    assert status_of(ours, scheme="wss", ssl=trust) == 101

    plain = central()
    with pytest.raises(OSError):
        dial(plain, scheme="wss", ssl=trust)
    until(lambda: plain.warns("it uses wss://"))


def test_listening_beyond_loopback_without_tls_is_warned_of(tmp_path, monkeypatch):
    async def refuse(*_, **__):
        raise OSError(errno.EADDRINUSE, "")

    # No port is opened.
    monkeypatch.setattr(listener, "serve", refuse)
    for listen, warnings in (("0.0.0.0:9000", 1), ("[::1]:9000", 0), (9000, 0)):
        driver = ocpp_driver(tmp_path, listen=listen)
        with pytest.raises(DriverError, match="already in use; free the port"):
            asyncio.run(driver.run())
        assert sum("without TLS" in warning for warning in driver.warnings) == warnings


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"password_file": None}, "`password_env` is missing"),
        ({"charger": None}, "`charger` is missing"),
        ({"charger": "ws://home/box"}, "only the charger's id"),
        ({"listen": "wallbox.local:9000"}, "`listen` takes an IP address"),
        ({"listen": "127.0.0.1"}, "`listen` takes an IP address"),
        ({"listen": "127.0.0.1:70000"}, "`listen` takes an IP address"),
        ({"connector": 0}, "`connector` is `0`"),
        ({"key_file": "password"}, "needs `certificate_file`"),
        ({"certificate_file": "absent"}, "cannot be read"),
        ({"certificate_file": "password"}, "are no pair"),
        ({"device": {"max_kw": 3.7}}, "`max_kw` is under 6 A on each phase"),
        ({"device": {"safe_kw": 2}, "min_kw": 2}, "`min_kw` is under 6 A on each phase"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        ocpp_driver(tmp_path, **keys)
