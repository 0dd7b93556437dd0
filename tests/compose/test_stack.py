"""The stack as a new user gets it, with no setting but the ports."""

import re

import pytest

from compose.stack import ROLES, SERVICES, TRADING, fetch, passes_check, read, shell, wait_for
from compose.watch import Watch, verdict, visit

REFUSED, ACCEPTED = "Not authorized", "Success"


@pytest.fixture(scope="module")
def stack(new_stack):
    with new_stack() as stack:
        stack.up()
        stack.await_health()
        yield stack


def test_the_neighbourhood_trades_and_the_auctioneer_says_so(stack):
    assert stack.containers().keys() == {"setup", "files", *SERVICES}
    with Watch(stack) as watch:
        watch.await_whole()
    assert (watch.site["name"], watch.roll["speed"]) == ("neighbourhood", 60)
    assert re.search(r"\d\d:\d\d .* EUR/kWh .* kW of 90", stack["auctioneer"].logs().decode())


def test_an_event_raised_by_the_documented_command_is_agreed(stack):
    said = stack.event("raise", "--kw", "5", "--duration", "1h")
    assert float(re.search(r"The homes agreed to ([\d.]+) kW", said)[1]) > 0


def test_no_running_process_is_root_or_has_a_capability(stack):
    for service in SERVICES:
        container = stack[service]
        status = shell(container, "grep -hsE '^(Uid|CapBnd):' /proc/[0-9]*/status; true")
        assert set(status.split()) == {"Uid:", "10001", "CapBnd:", "0" * 16}, service
        settings = container.attrs["HostConfig"]
        assert settings["ReadonlyRootfs"] and settings["Init"], service
        assert settings["RestartPolicy"]["Name"] == "unless-stopped", service


def test_only_the_broker_has_ports_and_they_are_on_loopback(stack):
    published = {
        (service, binding["HostIp"], int(binding["HostPort"]))
        for service, container in stack.containers().items()
        for bindings in container.ports.values()
        for binding in bindings or ()
    }
    assert published == {("broker", "127.0.0.1", port) for port in (stack.port, stack.tls_port)}


def test_each_role_sees_its_own_password_and_no_other(stack):
    passwords = dict(stack.login(name) for name in (*TRADING, "observer", "utility"))
    assert len(set(passwords.values())) == len(passwords)
    for service in SERVICES:
        container = stack[service]
        seen = repr(container.attrs).encode()
        for mount in container.attrs["Mounts"]:
            assert mount["Type"] == "volume", service
            with fetch(container, mount["Destination"]) as archive:
                seen += b"".join(archive.extractfile(f).read() for f in archive if f.isfile())
        known = {name for name, password in passwords.items() if password.encode() in seen}
        assert known == {service} & set(TRADING)
    logs = stack.logs()
    assert [name for name, password in passwords.items() if password in logs] == []


def test_the_broker_refuses_strangers(stack):
    name, password = stack.login("observer")
    assert verdict(stack.port) == REFUSED
    assert verdict(stack.port, (name, password[::-1])) == REFUSED
    assert verdict(stack.port, (name, password)) == ACCEPTED


def test_an_enrolled_device_gets_in_and_a_revoked_one_is_cut_off(stack):
    car = re.search(r"[\w-]+\.ev", read(stack["ev"], "/state/credential.env"))[0]
    said = stack.setup("enrol", car)
    login = stack.login(car)
    assert login[1] not in said
    wait_for(lambda: verdict(stack.port, login) == ACCEPTED, "the broker to know the device")
    with visit(stack.port, login) as device:
        wait_for(device.is_connected, "the device to connect")
        stack.setup("revoke", car, "--hand-back")
        wait_for(lambda: not device.is_connected(), "the broker to cut the device off")
    assert verdict(stack.port, login) == REFUSED
    assert stack["broker"].logs().count(b" starting") == 1


def test_certs_opens_the_tls_port(stack, tmp_path):
    stack.setup("certs", "--name", "gateway.example")
    authority = tmp_path / "authority.crt"
    authority.write_text(stack.secret(authority.name))
    login = stack.login("observer")
    assert wait_for(lambda: verdict(stack.tls_port, login, authority), "TLS") == ACCEPTED
    assert verdict(stack.tls_port, None, authority) == REFUSED


def test_the_health_checks_notice_a_frozen_broker(stack):
    both = broker, _ = stack["broker"], stack["ev"]
    wait_for(lambda: all(map(passes_check, both)), "the checks to pass")
    pid = shell(broker, "grep -lsx mosquitto /proc/[0-9]*/comm | cut -d/ -f3").strip()
    shell(broker, f"kill -STOP {pid}")
    try:
        wait_for(lambda: not any(map(passes_check, both)), "the checks to fail")
    finally:
        shell(broker, f"kill -CONT {pid}")
    wait_for(lambda: all(map(passes_check, both)), "the checks to pass again")


def test_down_and_up_keeps_the_credentials_and_resumes_the_run(stack):
    with Watch(stack) as before:
        last = before.await_whole()
    logins = [stack.login(name) for name in TRADING]
    stack.compose("stop")
    assert {stack[role].attrs["State"]["ExitCode"] for role in ROLES} == {0}
    stack.compose("down")
    assert stack.containers() == {}

    stack.up()
    assert [stack.login(name) for name in TRADING] == logins
    with Watch(stack) as after:
        assert after.await_whole() > last
    assert after.roll["origin"] == before.roll["origin"]
