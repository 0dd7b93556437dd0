"""OCPP 1.6J."""

import time
from collections.abc import Callable, Mapping
from typing import ClassVar

from gridparley.drivers.ocpp.connector import IDLE_KW, State
from gridparley.drivers.ocpp.dialect import TAG, Abilities, Dialect, Request
from gridparley.drivers.ocpp.lenient import Payload, number, parts, text, whole, word
from gridparley.drivers.ocpp.profiles import LEASE_ID, Profile
from gridparley.drivers.ocpp.samples import Sample
from gridparley.inputs.text import quoted

_STATES = {
    "available": State.EMPTY,
    "reserved": State.EMPTY,
    "preparing": State.WAITING,
    "charging": State.CHARGING,
    "suspendedev": State.PAUSED,
    "suspendedevse": State.PAUSED,
    "finishing": State.FINISHED,
    "unavailable": State.OUT_OF_ORDER,
    "faulted": State.OUT_OF_ORDER,
}
_INTERRUPTIONS = ("powerloss", "reboot", "hardreset", "softreset")
_KEYS = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "top_level": "ChargeProfileMaxStackLevel",
    "measurands": "MeterValuesSampledData",
    "sample_s": "MeterValueSampleInterval",
}
_FEATURES = "SupportedFeatureProfiles"
_WELCOME = {"idTagInfo": {"status": "Accepted"}}


class V16(Dialect):
    replies: ClassVar[Mapping[str, Payload]] = {
        "Authorize": _WELCOME,
        "DiagnosticsStatusNotification": {},
        "FirmwareStatusNotification": {},
        "LogStatusNotification": {},
        "SecurityEventNotification": {},
        "SignedFirmwareStatusNotification": {},
        "SignCertificate": {"status": "Rejected"},
    }

    #: Shared by all connections, so that no two transactions in one second get the same id.
    _last_id: ClassVar[int] = 0

    def _handlers(self) -> Mapping[str, Callable[[Payload], Payload | None]]:
        return {
            "StatusNotification": self._on_status,
            "StartTransaction": self._on_start,
            "StopTransaction": self._on_stop,
            "MeterValues": self._on_values,
        }

    def _on_status(self, said: Payload) -> None:
        connector, state = self._connector, _STATES.get(word(said.get("status")))
        where = whole(said.get("connectorId"))
        connector.clock.observe(said.get("timestamp"))
        if state == State.OUT_OF_ORDER and where in (0, self._number):
            status, code = (quoted(text(said.get(key))) for key in ("status", "errorCode"))
            self._warn(f"it is {status}, with the error code {code}")
        if state is None or where != self._number:
            return
        connector.enter(state)
        if state == State.FINISHED:
            connector.end(None)
        elif state == State.WAITING and connector.visit.is_running and not connector.is_confirmed:
            connector.end(None, is_interrupted=True)

    def _on_start(self, said: Payload) -> Payload:
        connector, where = self._connector, whole(said.get("connectorId"))
        start_wh = number(said.get("meterStart"))
        connector.clock.observe(said.get("timestamp"))
        V16._last_id = given = max(V16._last_id + 1, int(time.time())) % 2**31
        if where in (None, self._number):
            connector.begin(str(given), None if start_wh is None else start_wh / 1000)
            connector.plug()
            connector.visit.is_authorised = True
        else:
            self._note_other(where)
        return {"transactionId": given, **_WELCOME}

    def _on_stop(self, said: Payload) -> Payload:
        connector, reason = self._connector, word(said.get("reason"))
        transaction = _transaction(said)
        # A charger that never got an id for its transaction ends it with -1 or 0.
        if connector.visit.transaction in (None, transaction) or transaction is None:
            if (stop_wh := number(said.get("meterStop"))) is not None:
                connector.measure(Sample(kwh=stop_wh / 1000))
            connector.end(transaction, reason in _INTERRUPTIONS)
            if reason == "evdisconnected":
                connector.enter(State.EMPTY)
        return _WELCOME

    def _on_values(self, said: Payload) -> None:
        connector, transaction = self._connector, _transaction(said)
        is_known = transaction is not None and transaction == connector.visit.transaction
        # Connector 0 is a main meter, which may be the whole home's.
        if whole(said.get("connectorId")) != self._number and not is_known:
            return
        if transaction and connector.has_ended(transaction):
            return
        sample, at = connector.read(said.get("meterValue"))
        is_over = connector.state in (State.EMPTY, State.FINISHED)
        if transaction and at and (not is_over or (sample.kw or 0) > IDLE_KW):
            connector.begin(transaction)
            connector.plug()
            connector.visit.is_authorised = True
        connector.measure(sample, at)

    def ask_abilities(self) -> Request:
        return "GetConfiguration", {"key": [*_KEYS.values(), _FEATURES]}

    def abilities(self, answer: Payload) -> Abilities:
        listed = parts(answer.get("configurationKey"))
        found = {word(item.get("key")): word(item.get("value")) for item in listed}
        features = found.get(_FEATURES.lower(), "").replace(" ", "")
        return Abilities(
            **{name: found.get(key.lower(), "") for name, key in _KEYS.items()},
            lacks_profiles=bool(features) and "smartcharging" not in features,
        )

    def change(self, ability: str, value: str) -> Request:
        return "ChangeConfiguration", {"key": _KEYS[ability], "value": value}

    def ask_state(self) -> list[Request]:
        return [self.trigger("StatusNotification"), self.trigger("MeterValues")]

    def trigger(self, message: str) -> Request:
        return "TriggerMessage", {"requestedMessage": message, "connectorId": self._number}

    def set_profile(self, profile: Profile) -> Request:
        fields = {"chargingProfileId": profile.id, **profile.fields}
        transaction = whole(self._connector.visit.transaction)
        if transaction and not profile.form.is_default:
            fields["transactionId"] = transaction
        return "SetChargingProfile", {
            "connectorId": 0 if profile.form.is_station_wide else self._number,
            "csChargingProfiles": fields | {"chargingSchedule": profile.schedule},
        }

    def clear_defaults(self) -> Request:
        return "ClearChargingProfile", {"chargingProfilePurpose": "TxDefaultProfile"}

    def clear_lease(self) -> Request:
        return "ClearChargingProfile", {"id": LEASE_ID}

    def start(self) -> Request:
        return "RemoteStartTransaction", {"connectorId": self._number, "idTag": TAG}


def _transaction(said: Payload) -> str | None:
    given = whole(said.get("transactionId"))
    return str(given) if given and given > 0 else None
