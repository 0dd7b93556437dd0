"""The limits that the OCPP driver sets, judged by what a wallbox then allows by its own clock."""

import time

import pytest

from central import Central, until
from gridparley.drivers.ocpp import attendant, limiter
from wallbox import QUESTIONS, VERSIONS

both = pytest.mark.parametrize("version", VERSIONS)

OPTIONAL = {*QUESTIONS, "ClearChargingProfile", "ChangeConfiguration", "SetVariables"}


@pytest.fixture
def central(tmp_path, cleanup):
    def make(**keys):
        cleanup((made := Central(tmp_path, **keys)).close)
        return made

    return make


@pytest.fixture
def hurried(monkeypatch):
    for module in (attendant, limiter):
        monkeypatch.setattr(module, "ASK_S", 0.05)
    monkeypatch.setattr(limiter, "AGAIN_S", 0.01)


@pytest.fixture
def prompt(monkeypatch):
    monkeypatch.setattr(attendant, "START_S", 0)
    monkeypatch.setattr(attendant, "STEP_S", 0.02)


def is_lease(profile):
    return profile["charging_profile_purpose"] == "TxProfile"


def course(box):
    """Now, just before the end of an order of 300 s, just after it, and for good."""
    return [box.amps(later_s) for later_s in (0, 240, 303, 1e8)]


@both
@pytest.mark.parametrize("units", ["A", "W"])
def test_a_limit_is_rounded_down_and_lapses_to_the_safe_current(central, version, units):
    ours = central()
    box = ours.charging(version, units=units)
    # 7 kW over three phases of 230 V is 10.145 A.
    for kw, amps in ((7, {"A": 10.1, "W": 10.145}[units]), (4.1, 0), (0, 0), (50, 16)):
        ours.order(kw)
        assert course(box) == pytest.approx([amps, amps, 6, 6], abs=0.001)
    assert {"duration", "valid_to"} <= set(box.profile("TxProfile"))
    ours.order(4.14, None)
    assert course(box) == [6] * 4
    assert ours.driver.has_timer and not ours.driver.warnings


def test_a_charger_that_ignores_expiry_still_ends_at_the_safe_current(central):
    ours = central()
    box = ours.charging(honours_expiry=False)
    ours.order(11.04)
    assert course(box) == [16, 16, 6, 6]


def test_a_safe_power_of_zero_stops_the_car(central):
    ours = central(device={"safe_kw": 0})
    box = ours.charging()
    ours.order(11.04)
    assert course(box) == [16, 16, 0, 0]


def test_a_cut_link_is_noticed_and_the_limit_lapses(central):
    ours = central(stale_after="1s")
    box = ours.charging()
    ours.order(11.04, seconds=1)
    box.cut()
    until(lambda: box.amps() == 6 and ours.warns("silent"))
    assert ours["plugged"] is None and not ours.driver.is_online


@both
def test_a_command_is_held_until_a_transaction_starts(central, version):
    ours = central()
    box = ours.wallbox(version)
    ours.order(6.9)
    assert (box.profile("TxProfile"), box.amps()) == (None, 6)
    box.plug()
    until(lambda: box.amps() == 10)
    assert course(box) == [10, 10, 6, 6] and not ours.driver.warnings


@both
@pytest.mark.parametrize("fault", ["lacks", "ignores"])
def test_a_charger_that_knows_only_profiles_gets_them(central, hurried, version, fault):
    ours = central()
    box = ours.wallbox(version, units="W", **{fault: OPTIONAL})
    until(lambda: box.amps() == 6)
    assert [action for action, _ in box.calls][1] == "SetChargingProfile"
    box.plug()
    ours.order(6.9)
    until(lambda: course(box) == [10, 10, 6, 6])


@both
def test_a_charger_that_sends_no_boot_message_is_set_up_and_its_transaction_found(
    central, monkeypatch, version
):
    monkeypatch.setattr(attendant, "BOOT_S", 0.05)
    ours = central()
    running = 77 if version == "1.6" else "tx-77"
    box = ours.wallbox(version, boot=False, is_plugged=True, transaction=running)
    ours.order(6.9)
    until(lambda: (box.profile("TxProfile") or {}).get("transaction_id") == running)
    until(lambda: course(box) == [10, 10, 6, 6])
    assert ours["plugged"]


@both
def test_after_a_power_cut_the_same_car_is_started_and_limited_again(central, prompt, version):
    ours = central()
    box = ours.charging(version)
    ours.order(6.9)
    session = ours["session"]
    box.reboot()
    until(lambda: box.transaction and course(box) == [10, 10, 6, 6])
    until(lambda: ours["session"] == session)


@both
def test_a_waiting_car_is_started_but_not_one_that_its_owner_has_stopped(central, prompt, version):
    ours = central()
    box = ours.wallbox(version)
    box.plug(start=False)
    until(lambda: box.transaction)
    box.stop("Local")
    box.plug(start=False)
    time.sleep(10 * attendant.STEP_S)
    assert box.transaction is None
    box.unplug()
    box.plug(start=False)
    until(lambda: box.transaction)


@pytest.mark.parametrize(
    "keys, writes",
    [
        ({"remote_start": False, "set_metering": False}, {"Set", "Cle"}),
        ({"device": {"read_only": True}}, set()),
    ],
)
def test_what_the_owner_has_ruled_out_is_not_done(central, prompt, keys, writes):
    box = central(**keys).wallbox()
    box.plug(start=False)
    until(lambda: len(box.asked("TriggerMessage")) == 2)
    time.sleep(10 * attendant.STEP_S)
    assert {action[:3] for action in box.writes} == writes


def test_a_new_socket_replaces_the_old(central):
    ours = central()
    old = ours.charging()
    new = ours.wallbox("2.0.1")
    new.plug()
    until(lambda: not old.is_connected)
    ours.order(6.9)
    until(lambda: new.amps() == 10)
    assert (old.amps(), ours.driver.is_online) == (6, True)


@pytest.mark.parametrize(
    "version, ahead_s",
    [("1.6", 3600), ("2.0.1", 400 * 86400), ("1.6", -7200), ("2.0.1", 500 - time.time() // 1)],
    ids=["fast", "a year fast", "slow", "in 1970"],
)
def test_a_limit_goes_by_the_chargers_wrong_clock(central, monkeypatch, version, ahead_s):
    monkeypatch.setattr("gridparley.drivers.ocpp.clock._APART_S", 0.05)
    ours = central()
    box = ours.charging(version, ahead_s=ahead_s, sample_s=0.05)
    assert box.amps() == 6
    ours.order(0)
    until(lambda: course(box) == [0, 0, 6, 6] and ours.warns("its clock is"))
    box.ahead_s = 0
    until(lambda: course(box) == [0, 0, 6, 6])


@both
@pytest.mark.parametrize(
    "refuses",
    [
        lambda p: p["stack_level"] > 0,
        lambda p: p["charging_profile_kind"] == "Relative",
        lambda p: not is_lease(p) and p["where"] != 0,
        lambda p: len(p["charging_schedule_period"]) > 1,
        lambda p: "number_phases" in p["charging_schedule_period"][0],
    ],
    ids=["levels", "relative", "a connector's default", "two periods", "phases"],
)
def test_a_refused_profile_is_offered_in_another_form(central, monkeypatch, version, refuses):
    monkeypatch.setattr(limiter, "AGAIN_S", 0)
    ours = central()
    box = ours.charging(version, refuses=refuses)
    ours.order(6.9)
    assert course(box) == [10, 10, 6, 6] and not ours.driver.warnings
    sent = len(box.asked("SetChargingProfile"))
    ours.order(0)
    assert (box.amps(), len(box.asked("SetChargingProfile"))) == (0, sent + 1)


@both
def test_with_no_txprofile_the_default_carries_the_limit_and_is_restored(central, hurried, version):
    ours = central()
    box = ours.charging(version)
    ours.order(11.04)
    box.refuses = is_lease
    ours.order(0)
    until(lambda: course(box) == [0, 0, 6, 6])
    assert ours.warns("refuses a TxProfile")
    box.unplug()
    until(lambda: course(box) == [6] * 4)


@both
def test_with_no_default_profile_a_limit_never_expires(central, prompt, monkeypatch, version):
    monkeypatch.setattr(limiter, "RETRY_S", 0.1)
    ours = central()
    box = ours.charging(version, refuses=lambda profile: not is_lease(profile))
    ours.order(6.9)
    assert course(box) == [10, 10, 6, 6]
    assert ours.warns("refuses a default profile") and not ours.driver.has_timer
    box.refuses = lambda profile: False
    until(lambda: ours.driver.has_timer and box.profile("TxDefaultProfile"))


def test_a_charger_that_refuses_every_profile_fails_the_command(central, hurried):
    ours = central()
    ours.charging(refuses=lambda profile: True)
    ours.order(0, wait=False)
    until(lambda: ours.warns("a command has failed: it refuses every charging profile"))


def test_a_default_left_by_another_central_system_is_cleared_once(central):
    periods = [{"start_period": 0, "limit": 16}]
    foreign = {"charging_profile_purpose": "TxDefaultProfile", "stack_level": 8}
    foreign |= {"charging_profile_kind": "Relative", "charging_schedule_period": periods}
    box = central().wallbox(profiles={9: foreign})
    until(lambda: box.amps() == 6)
    box.disconnect()
    box.connect()
    until(lambda: len(box.asked("SetChargingProfile")) > 1)
    assert len(box.asked("ClearChargingProfile")) == 1


@both
@pytest.mark.parametrize("units", ["A", "W"])
def test_phases_are_learnt_for_each_car_and_never_guessed_low(central, version, units):
    ours = central()
    box = ours.charging(version, units=units, car_phases=1)
    ours.order(6.9)
    assert (ours["min_kw"], box.kw) == pytest.approx((4.14, 2.3))
    box.sample()
    box.sample()
    until(lambda: (ours["min_kw"], ours["max_kw"]) == pytest.approx((1.38, 3.68)))
    ours.order(2.3)
    assert (box.kw, box.amps(later_s=303)) == pytest.approx((2.3, 6))

    first = ours["session"]
    box.unplug()
    box.car_phases = 3
    box.plug()
    until(lambda: box.profile("TxProfile"))
    assert (box.kw, ours["min_kw"]) == pytest.approx((0, 4.14))
    assert ours["session"] not in (None, first)


@both
def test_a_charger_that_samples_seldom_is_asked_to(central, prompt, monkeypatch, version):
    monkeypatch.setattr(attendant, "SAMPLE_S", 0.02)
    ours = central()
    ours.charging(version)
    for kw in (6.9, 11.04):
        ours.order(kw)
        until(lambda kw=kw: ours["kw"] == pytest.approx(kw))


def test_a_car_that_cannot_be_started_is_given_up_and_warned_of(central, prompt, monkeypatch):
    monkeypatch.setattr(attendant, "START_AGAIN_S", 0)
    ours = central()
    box = ours.wallbox(lacks=["RemoteStartTransaction"])
    box.plug(start=False)
    until(lambda: ours.warns("show it a card"))
    assert len(box.asked("RemoteStartTransaction")) == 3


def test_a_cars_own_floor_is_reported(central):
    ours = central(min_kw=5.52)
    ours.charging()
    assert ours["min_kw"] == pytest.approx(8 * 230 * 3 / 1000)


def test_measurands_are_not_set_again_after_a_restart(central):
    ours = central()
    box = ours.wallbox(takes_settings=False)

    def tried():
        return [c["value"] for c in box.asked("ChangeConfiguration") if "Data" in c["key"]]

    until(lambda: len(tried()) == 2)
    box.disconnect()
    box.connect()
    until(lambda: len(box.asked("ChangeConfiguration")) == 4)
    ours.order(0)
    assert [value.count(",") for value in tried()] == [2, 1]
