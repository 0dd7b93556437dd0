"""A home's trade, whatever its drivers: through a third party's, from the command line."""

import pytest

from support import command, until

CHEAP, DEAR = 0.02, 0.9
CAR = {"max_kw": 11, "energy_kwh": 20, "ready_by": "07:00"}
FLOOR_KW = 6 * 230 * 3 / 1000


def test_a_price_moves_a_car_and_its_journal_verifies(attach, street, toy, tmp_path):
    lane, box = street(), toy(kw=0, plugged=True)
    home = attach({"ev": CAR | box.settings}, lane, "--out", tmp_path / "out")
    until(lambda: box.last)
    assert (box.last["kw"], box.last["amps"], box.last["lifetime_s"]) == (FLOOR_KW, 6, None)

    bid = lane.settle(CHEAP)
    assert (bid.kw, bid.measured_kw) == pytest.approx((11, 11), abs=0.01)
    assert 300 < box.last["lifetime_s"] <= 312
    first_kw, *hourly_kw = lane.plan()
    assert first_kw / 12 + sum(hourly_kw) == pytest.approx(20, 0.01)
    bid = lane.settle(DEAR)
    assert (bid.kw, bid.measured_kw, box.last["kw"]) == (0, 0, 0)
    # It was never paused between a bid and its price.
    kws = [command["kw"] for command in box.commands]
    assert kws == sorted(kws[: kws.index(0)]) + [0] * kws.count(0)

    assert home.stop() == 0
    assert (box.last["kw"], box.last["lifetime_s"]) == (FLOOR_KW, None)
    assert "ev gets 11.00 kW" in home.said
    assert "Verified: 2 fresh agents" in command("replay", tmp_path / "out", "--verify")


def test_a_check_commands_nothing(check, street, toy):
    box = toy(kw=0, plugged=True)
    assert "a car is plugged in" in check({"ev": CAR | box.settings}, street())
    assert box.commands == []
