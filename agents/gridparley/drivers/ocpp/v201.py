"""OCPP 2.0.1. The driver's `connector` is an EVSE here."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import ClassVar

from gridparley.drivers.ocpp.connector import Connector, State
from gridparley.drivers.ocpp.dialect import TAG, Abilities, Dialect, Request
from gridparley.drivers.ocpp.lenient import Payload, part, parts, text, whole, word
from gridparley.drivers.ocpp.profiles import LEASE_ID, Profile
from gridparley.inputs.text import quoted

_STATES = {
    "evconnected": State.WAITING,
    "charging": State.CHARGING,
    "suspendedev": State.PAUSED,
    "suspendedevse": State.PAUSED,
}
_INTERRUPTIONS = ("powerloss", "reboot", "immediatereset")
_VARIABLES = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "top_level": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "sample_s": ("SampledDataCtrlr", "TxUpdatedInterval"),
}
_ENABLED = ("SmartChargingCtrlr", "Enabled")
_WELCOME = {"idTokenInfo": {"status": "Accepted"}}
_NOTICES = (
    *("ClearedChargingLimit", "FirmwareStatusNotification", "LogStatusNotification"),
    *("NotifyChargingLimit", "NotifyCustomerInformation", "NotifyDisplayMessages", "NotifyEvent"),
    *("NotifyMonitoringReport", "NotifyReport", "PublishFirmwareStatusNotification"),
    *("ReportChargingProfiles", "ReservationStatusUpdate", "SecurityEventNotification"),
)


class V201(Dialect):
    replies: ClassVar[Mapping[str, Payload]] = {
        **{action: {} for action in _NOTICES},
        "Authorize": _WELCOME,
        "NotifyEVChargingNeeds": {"status": "Rejected"},
        "NotifyEVChargingSchedule": {"status": "Accepted"},
        "SignCertificate": {"status": "Rejected"},
    }

    def __init__(self, connector: Connector, warn: Callable[[str], None]) -> None:
        super().__init__(connector, warn)
        self._others: deque[str] = deque(maxlen=16)  # transactions of other EVSEs
        self._plug: int | None = None  # which of the EVSE's connectors is occupied

    def _handlers(self) -> Mapping[str, Callable[[Payload], Payload | None]]:
        return {
            "StatusNotification": self._on_status,
            "TransactionEvent": self._on_event,
            "MeterValues": self._on_values,
        }

    def _on_status(self, said: Payload) -> None:
        connector, status = self._connector, word(said.get("connectorStatus"))
        plug = whole(said.get("connectorId"))
        connector.clock.observe(said.get("timestamp"))
        if whole(said.get("evseId")) != self._number:
            return
        if status == "occupied":
            self._plug = plug
            connector.plug()
            # A transaction that has outlived a restart will show itself again.
            if connector.has_rebooted and connector.visit.is_running and not connector.is_confirmed:
                connector.end(None, is_interrupted=True)
            if not connector.visit.is_running and connector.state != State.FINISHED:
                connector.enter(State.WAITING)
        elif self._plug not in (None, plug):
            return
        elif status in ("available", "reserved"):
            self._plug = None
            connector.enter(State.EMPTY)
        elif status in ("unavailable", "faulted"):
            self._warn(f"it is {quoted(text(said.get('connectorStatus')))}")
            connector.enter(State.OUT_OF_ORDER)

    def _on_event(self, said: Payload) -> Payload:
        info = part(said.get("transactionInfo"))
        transaction = text(info.get("transactionId"))[:36]
        # Only a transaction's first event need say where it is.
        where = whole(part(said.get("evse")).get("id"))
        if where not in (None, self._number) and transaction not in self._others:
            self._others.append(transaction)
            self._note_other(where)
            if transaction == self._connector.visit.transaction:
                self._connector.end(transaction)
        if transaction and transaction not in self._others:
            self._follow(transaction, said, info)
        return _WELCOME if "idToken" in said else {}

    def _follow(self, transaction: str, said: Payload, info: Payload) -> None:
        connector, event = self._connector, word(said.get("eventType"))
        state, is_queued = word(info.get("chargingState")), said.get("offline") is True
        if event != "started" and connector.has_ended(transaction):
            return
        if event == "ended" and connector.visit.transaction not in (None, transaction):
            return
        if not (is_queued or said.get("meterValue")):
            connector.clock.observe(said.get("timestamp"))
        sample, at = connector.read(said.get("meterValue"), is_queued)
        if event == "ended":
            reason = word(info.get("stoppedReason"))
            connector.measure(sample)
            connector.end(transaction, reason in _INTERRUPTIONS)
            if reason == "evdisconnected" or state == "idle":
                connector.enter(State.EMPTY)
            return
        if state == "idle":
            connector.enter(State.EMPTY)
        connector.begin(transaction, sample.kwh if event == "started" else None)
        connector.visit.is_authorised |= "idToken" in said
        if state in _STATES:
            connector.enter(_STATES[state])
        elif state != "idle" and (connector.state != State.EMPTY or event == "started"):
            connector.plug()
        connector.measure(sample, at)

    def _on_values(self, said: Payload) -> None:
        if whole(said.get("evseId")) == self._number:
            self._connector.measure(*self._connector.read(said.get("meterValue")))

    def ask_abilities(self) -> Request:
        wanted = (*_VARIABLES.values(), _ENABLED)
        return "GetVariables", {"getVariableData": [_named(*pair) for pair in wanted]}

    def abilities(self, answer: Payload) -> Abilities:
        found = {
            word(part(item.get("variable")).get("name")): word(item.get("attributeValue"))
            for item in parts(answer.get("getVariableResult"))
        }
        return Abilities(
            **{name: found.get(pair[1].lower(), "") for name, pair in _VARIABLES.items()},
            lacks_profiles=found.get(_ENABLED[1].lower()) == "false",
        )

    def change(self, ability: str, value: str) -> Request:
        data = _named(*_VARIABLES[ability]) | {"attributeValue": value}
        return "SetVariables", {"setVariableData": [data]}

    def has_changed(self, answer: Payload) -> Payload:
        results = parts(answer.get("setVariableResult"))
        return {"status": results[0].get("attributeStatus")} if results else answer

    def ask_state(self) -> list[Request]:
        action, status = self.trigger("StatusNotification")
        # For a status, the standard wants the connector named too.
        status["evse"]["connectorId"] = self._plug or 1
        return [(action, status), self.trigger("TransactionEvent"), self.trigger("MeterValues")]

    def trigger(self, message: str) -> Request:
        return "TriggerMessage", {"requestedMessage": message, "evse": {"id": self._number}}

    def set_profile(self, profile: Profile) -> Request:
        fields = {"id": profile.id, **profile.fields}
        if not profile.form.is_default:
            fields["transactionId"] = self._connector.visit.transaction
        schedule = {"id": profile.id, **profile.schedule}
        return "SetChargingProfile", {
            "evseId": 0 if profile.form.is_station_wide else self._number,
            "chargingProfile": fields | {"chargingSchedule": [schedule]},
        }

    def clear_defaults(self) -> Request:
        criteria = {"chargingProfilePurpose": "TxDefaultProfile"}
        return "ClearChargingProfile", {"chargingProfileCriteria": criteria}

    def clear_lease(self) -> Request:
        return "ClearChargingProfile", {"chargingProfileId": LEASE_ID}

    def start(self) -> Request:
        return "RequestStartTransaction", {
            "evseId": self._number,
            "remoteStartId": int(time.time()) % 2**31,
            "idToken": {"idToken": TAG, "type": "Central"},
        }

    @property
    def can_lease(self) -> bool:
        return self._connector.visit.transaction is not None


def _named(component: str, variable: str) -> Payload:
    return {"component": {"name": component}, "variable": {"name": variable}}
