import json

import pytest

from support import command

CAR = {"max_kw": 11, "energy_kwh": 20, "ready_by": "07:00", "driver": "toy", "port": 1}
PUMP = {"max_kw": 2, "comfort_c": [19, 22], "heat_loss_kw_per_k": 0.15, "driver": "toy", "port": 1}
PUMP |= {"thermal_mass_kwh_per_k": 8}
MARKET = {"site": "lane", "home": "my-home"}


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({}, "it has no device"),
        ({"car": CAR}, "unknown key `car`"),
        ({"ev": CAR, "version": 2}, "upgrade Gridparley"),
        ({"ev": CAR, "market": None}, "`market` is missing"),
        ({"ev": CAR, "market": MARKET | {"broker": "http://127.0.0.1"}}, "`broker` takes mqtt://"),
        ({"ev": CAR, "market": MARKET | {"home": "transformer"}}, "no home can be called"),
        ({"ev": CAR | {"driver": "ocp"}}, "did you mean `ocpp`"),
        ({"ev": CAR | {"max_kW": 11}}, "did you mean `max_kw`"),
        ({"ev": CAR | {"energy_kwh": None}}, "`energy_kwh` is missing"),
        ({"ev": CAR | {"ready_by": "dawn"}}, "write a time of day"),
        ({"ev": CAR | {"max_kw": 11000}}, "write kW, not watts"),
        ({"ev": CAR | {"safe_kw": 2}}, "write 0, or 4.14 or more"),
        ({"ev": CAR | {"min_on": "5min"}}, "is for a driver that switches"),
        ({"heat_pump": PUMP | {"comfort_c": [20, 20.1]}}, "too narrow"),
        ({"heat_pump": PUMP | {"sensors": [{"port": 1}]}}, "sensor 1: `driver` is missing"),
        ({"grid": {"limit_kw": 10}}, "not a configuration for hardware"),
    ],
)
def test_a_wrong_configuration_is_refused_with_its_place_and_mend(check, devices, message):
    said = check(devices, status=2)
    assert message in said
    assert "home.yaml" in said


@pytest.mark.parametrize(
    "devices",
    [
        {"ev": CAR, "market": MARKET | {"broker": "mqtt://me:hunter2@127.0.0.1"}},
        {"ev": CAR, "market": MARKET | {"password": "hunter2"}},
        {"ev": CAR | {"password": "hunter2"}},
    ],
)
def test_a_secret_in_the_configuration_is_refused_and_not_repeated(check, devices):
    assert "hunter2" not in check(devices, status=2)


def test_nor_is_a_secret_on_the_command_line_repeated(configure):
    setting = "market.broker=mqtt://me:hunter2@127.0.0.1"
    assert "hunter2" not in command("attach", configure({"ev": CAR}), "--set", setting, status=2)


def test_a_login_names_its_home(configure, toy, tmp_path):
    login = tmp_path / "login.env"
    keys = {"BROKER_USERNAME": "x", "BROKER_PASSWORD": "y", "AGENTS": "no%207"}
    login.write_text("".join(f"GRIDPARLEY_{key}={value}\n" for key, value in keys.items()))
    said = command("attach", configure({"ev": CAR}), "--credential", login, status=2)
    assert "is the login of no 7" in said


def test_state_of_a_later_version_is_refused_and_damaged_state_is_kept(
    attach, check, toy, tmp_path
):
    kept, box = tmp_path / "state/home.json", toy(kw=0, plugged=True)
    kept.parent.mkdir()
    kept.write_text(json.dumps({"version": 2}))
    assert "upgrade Gridparley" in check({"ev": CAR}, status=2)

    kept.write_text('{"version": 1, "pag')
    assert attach({"ev": CAR | box.settings}).stop() == 0
    assert kept.with_name("home.json.damaged").read_text() == '{"version": 1, "pag'


def test_a_second_process_for_the_same_home_is_refused(attach, configure, toy, tmp_path):
    devices = {"ev": CAR | toy(kw=0).settings}
    attach(devices)
    said = command("attach", configure(devices), "--state", tmp_path / "state", status=2)
    assert "in use by another process" in said
