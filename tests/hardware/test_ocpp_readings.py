"""What the OCPP driver makes of a charger's messages. Most of these break the schemas."""

import time
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from central import ocpp_driver
from gridparley.drivers.ocpp import clock
from gridparley.drivers.ocpp.connector import Connector
from gridparley.drivers.ocpp.v16 import V16
from gridparley.drivers.ocpp.v201 import V201
from wallbox import CURRENT, POWER


class Ears:
    """A dialect with no socket."""

    def __init__(self, folder, dialect=V16, **keys):
        self.driver = ocpp_driver(folder, **keys)
        self.connector = Connector(self.driver, 1)
        self._dialect = dialect(self.connector, self.driver.warn)

    def __getitem__(self, name):
        return found.value if (found := self.driver.values().get(name)) else None

    def hear(self, action, **fields):
        answer = self._dialect.answer(action, fields)
        self.driver.report(**self.connector.standing())
        return answer

    def status(self, status):
        self.hear("StatusNotification", connectorId=1, status=status)

    def start(self, wh=0):
        return self.hear("StartTransaction", connectorId=1, meterStart=wh)["transactionId"]

    def sample(self, *items, ago_s=0, **fields):
        values = [{"timestamp": ago(ago_s), "sampledValue": list(items)}]
        self.hear("MeterValues", **{"connectorId": 1, "evseId": 1, "meterValue": values} | fields)

    def event(self, kind, transaction, evse=None, meter=(), **info):
        fields = {"transactionInfo": info | {"transactionId": transaction}, "evse": {"id": evse}}
        values = [{"sampledValue": list(meter)}]
        self.hear("TransactionEvent", eventType=kind, meterValue=values, **fields)


def ago(seconds):
    return datetime.fromtimestamp(time.time() - seconds, UTC).isoformat()


def power(value, **fields):
    return {"measurand": POWER, "value": value, **fields}


def currents(*amps):
    return [{"measurand": CURRENT, "value": a, "phase": f"L{n}"} for n, a in enumerate(amps, 1)]


@pytest.mark.parametrize(
    "items, kw",
    [
        ([power("245")], 0.245),
        ([power(0.245, unit="kW")], 0.245),
        ([power(" 0.245 ", unit="kw", vendor="x")], 0.245),
        ([power(245, unitOfMeasure={"unit": "W", "multiplier": 1})], 2.45),
        ([power(245, unitOfMeasure={"unit": "Wh"})], 0.245),
        ([power(1000, phase="L1-N"), power(2000, phase="L2"), power(50, phase="N")], 3),
        ([power(1000, phase="L1"), power(3100), power(2000, phase="L2")], 3.1),
        ([power(3000, location="Outlet"), power(3050, location="Inlet")], 3),
        (currents(10, 10, 10), 6.9),
        (currents(10), None),
        ([power(""), power("NaN"), power(None), power(True), power([1])], None),
        ([power(3, unit="hp")], None),
        ([power(3000, context="Transaction.Begin")], None),
        ([power("3000", format="SignedData")], None),
    ],
)
def test_power_is_read_in_its_declared_unit_or_not_at_all(tmp_path, items, kw):
    ears = Ears(tmp_path)
    ears.status("Charging")
    ears.sample(*items)
    assert ears["kw"] == pytest.approx(kw)
    assert bool(ears.driver.warnings) == (items[0].get("unit") == "hp")


def test_session_and_lifetime_counters_make_one(tmp_path):
    ears, seen = Ears(tmp_path), []
    transaction = ears.start(wh=4_076_000)
    for value, unit in (("0.104", "kWh"), ("228", "Wh"), ("4076300", "Wh"), ("0.4", "kwh")):
        ears.sample({"value": value, "unit": unit}, transactionId=transaction)
        seen.append(ears["energy_kwh"])
    ears.hear("StopTransaction", transactionId=transaction, meterStop=4_076_450)
    expected = [4076.104, 4076.228, 4076.3, 4076.4, 4076.45]
    assert [*seen, ears["energy_kwh"]] == pytest.approx(expected, abs=1e-6)


def test_a_session_counter_may_overtake_a_young_lifetime_counter(tmp_path):
    ears = Ears(tmp_path)
    ears.start(wh=2000)
    for wh in range(100, 6000, 100):
        ears.sample({"value": wh})
        assert ears["energy_kwh"] == pytest.approx(2 + wh / 1000)


def test_power_comes_from_the_counter_only_if_there_is_no_other(tmp_path):
    ears = Ears(tmp_path)
    ears.status("Charging")
    ears.sample({"value": 1000}, ago_s=10)
    ears.sample({"value": 1020})
    assert ears["kw"] == pytest.approx(7.2, 0.1)
    ears.sample(power(3000))
    ears.sample({"value": 1040}, ago_s=-10)
    assert ears["kw"] == 3


def test_a_silent_meter_expires_but_a_paused_car_draws_nothing(tmp_path):
    ears = Ears(tmp_path, stale_after="0.1s")
    ears.status("SuspendedEV")
    assert ears.connector.standing()["kw"] == 0
    ears.status("Charging")
    assert ears["kw"] is None
    ears.sample(power(3000))
    time.sleep(0.11)
    ears.hear("Heartbeat")
    assert ears["kw"] is None


def test_a_queued_sample_is_not_the_present_power_nor_a_slow_clock(tmp_path):
    ears = Ears(tmp_path)
    ears.status("Charging")
    for ago_s in (900, 890, 880):
        ears.sample(power(11000), {"value": 5000 - ago_s}, ago_s=ago_s)
    assert (ears["kw"], ears["energy_kwh"], ears.connector.clock.ahead_s) == (None, 4.12, 0)


@pytest.mark.parametrize(
    "written",
    [
        lambda: "2024-01-01T00:00:00Z",
        lambda: ago(-3600).removesuffix("+00:00"),
        lambda: ago(-7200).replace("+00:00", "+02:00"),
        lambda: "9999-12-31T23:59:59Z",
    ],
    ids=["stuck", "local time", "another zone", "absurd"],
)
def test_odd_timestamps_do_not_shift_the_profiles(monkeypatch, written):
    monkeypatch.setattr(clock, "_APART_S", 0)
    its = clock.ChargerClock()
    its.observe(written())
    assert (its.observe(written()), its.ahead_s) == (True, 0)


def test_a_state_of_charge_is_reported_for_its_own_car_and_zero_is_unknown(tmp_path):
    ears, seen = Ears(tmp_path), []
    ears.start()
    for percent in ("0", "64"):
        ears.sample({"measurand": "SoC", "value": percent, "location": "EV"})
        seen.append(ears["soc"])
    ears.status("Available")
    assert [*seen, ears["soc"]] == [None, 0.64, None]


@pytest.mark.parametrize(
    "samples, phases",
    [
        ([currents(10, 0.2, 0)], 3),
        ([currents(10, 0.2, 0)] * 2, 1),
        ([currents(10, 10, 0)] * 2, 2),
        ([currents(1.5, 0, 0)] * 5, 3),
        ([currents(10, 10, 10), *[currents(10, 0, 0)] * 5], 3),
        ([*[currents(10, 0, 0)] * 5, currents(2, 2, 2)], 3),
        ([currents(10)] * 5, 3),
        ([[*currents(10), power(6900)]] * 5, 3),
        ([[*currents(10), power(2300)]] * 2, 1),
    ],
)
def test_fewer_phases_are_believed_only_on_clear_evidence(tmp_path, samples, phases):
    ears = Ears(tmp_path)
    ears.start()
    for items in samples:
        ears.sample(*items)
    assert ears.connector.phases == phases


def test_more_phases_than_were_configured_are_counted_and_warned_of(tmp_path):
    ears = Ears(tmp_path, device={"phases": 1, "max_kw": 7.4})
    ears.sample(*currents(10, 10), power(2400))
    assert (ears.connector.phases, ears.driver.warnings) == (1, {})
    ears.sample(*currents(10, 10, 10), power(6900))
    assert (ears.connector.phases, len(ears.driver.warnings)) == (3, 1)


def test_a_car_that_was_swapped_unseen_is_a_new_session(tmp_path):
    ears = Ears(tmp_path)
    ears.status("Preparing")
    first, transaction = ears["session"], ears.start()
    ears.sample(power(1), transactionId=transaction)
    assert ears["session"] == first
    ears.sample(power(1), transactionId=5)
    assert ears["session"] not in (first, None)


def test_late_values_do_not_revive_a_transaction(tmp_path):
    ears = Ears(tmp_path)
    transaction = ears.start()
    ears.hear("StopTransaction", transactionId=transaction, reason="EVDisconnected")
    ears.sample(power(3000), transactionId=transaction)
    assert (ears["plugged"], ears["kw"]) == (False, 0)


def test_other_connectors_are_answered_but_not_mistaken_for_ours(tmp_path):
    ears = Ears(tmp_path)
    ours = ears.start()
    ears.sample(power(3000))
    other = ears.hear("StartTransaction", connectorId=2)["transactionId"]
    for where in (0, 2):
        ears.sample(power(9000), connectorId=where)
        ears.hear("StatusNotification", connectorId=where, status="Available")
    ears.hear("StopTransaction", transactionId=other, reason="EVDisconnected")
    assert (ears["plugged"], ears["kw"], other != ours) == (True, 3, True)

    ears = Ears(tmp_path, V201)
    ears.hear("StatusNotification", evseId=1, connectorId=2, connectorStatus="Occupied")
    ears.event("Started", "ours", 1, [power(3000)], chargingState="Charging")
    ears.hear("StatusNotification", evseId=1, connectorId=1, connectorStatus="Unavailable")
    ears.event("Started", "other", 2)
    ears.event("Updated", "other", meter=[power(9000)])
    ears.event("Ended", "other", stoppedReason="EVDisconnected")
    assert (ears["plugged"], ears["kw"], ears.connector.visit.transaction) == (True, 3, "ours")
    assert "only `connector: 1`" in next(iter(ears.driver.warnings))


def test_no_message_breaks_a_dialect(tmp_path):
    words = ["Charging", "Occupied", "Started", "Ended", "Idle", "L1", POWER, CURRENT, ago(0)]
    leaf = st.sampled_from([None, True, 1, -1, 10**400, 1e308, float("nan"), "", [], {}, *words])

    def shape(names, **inner):
        fields = dict.fromkeys(names.split(), leaf) | {k: v | leaf for k, v in inner.items()}
        return st.fixed_dictionaries(fields)

    item = shape("value measurand phase unit", unitOfMeasure=shape("multiplier"))
    message = shape(
        "status connectorStatus timestamp transactionId meterStart meterStop eventType evse",
        connectorId=st.just(1),
        evseId=st.just(1),
        transactionInfo=shape("transactionId chargingState"),
        meterValue=st.lists(
            shape("timestamp", sampledValue=st.lists(item, max_size=2)), max_size=1
        ),
    )
    shared = ("StatusNotification", "MeterValues")
    listeners = {
        Ears(tmp_path): (*shared, "StartTransaction", "StopTransaction"),
        Ears(tmp_path, V201): (*shared, "TransactionEvent"),
    }

    @given(message)
    def answers(fields):
        for ears, actions in listeners.items():
            for action in actions:
                assert isinstance(ears.hear(action, **fields), dict)

    answers()
