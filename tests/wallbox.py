"""A wallbox and its car, on the `ocpp` package's charge point, which checks every schema.

It works out its limit from its profiles by its own clock, and shares no code with the driver.
"""

import asyncio
import json
import logging
import threading
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from uuid import uuid4

import ocpp.messages
from ocpp import v16, v201
from ocpp.charge_point import camel_to_snake_case
from ocpp.exceptions import NotImplementedError as NotImplementedCall
from ocpp.exceptions import OCPPError
from ocpp.routing import on
from websockets import ConnectionClosed
from websockets.asyncio.client import connect

# The same checks, without a thread for each.
ocpp.messages.ASYNC_VALIDATION = False

VERSIONS = ("1.6", "2.0.1")
PASSWORD = "correct horse: battery"
VOLTS, RATED_A = 230, 16
ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"

#: Calls that change nothing.
QUESTIONS = {"GetConfiguration", "GetVariables", "TriggerMessage"}

_CALLS = (
    *QUESTIONS,
    *("SetChargingProfile", "ClearChargingProfile", "ChangeConfiguration", "SetVariables"),
    *("RemoteStartTransaction", "RequestStartTransaction"),
)
_NAMES_2 = {
    "RateUnit": "ChargingScheduleAllowedChargingRateUnit",
    "ProfileStackLevel": "ChargeProfileMaxStackLevel",
    "TxUpdatedMeasurands": "MeterValuesSampledData",
    "TxUpdatedInterval": "MeterValueSampleInterval",
}
_QUIET = logging.Logger("wallbox", logging.CRITICAL + 1)


def login(user="wallbox-1", password=PASSWORD):
    key = password if isinstance(password, bytes) else password.encode()
    return {"Authorization": f"Basic {b64encode(user.encode() + b':' + key).decode()}"}


class Wallbox:
    """`refuses` judges a profile. Calls in `lacks` get an error, and those in `ignores` nothing."""

    def __init__(self, port, version="1.6", password=PASSWORD, **quirks):
        self.port, self.version, self._password = port, version, password
        self.units, self.ahead_s, self.car_phases, self.sample_s = "A", 0, 3, None
        self.refuses, self.lacks, self.ignores = lambda profile: False, (), ()
        self.honours_expiry = self.takes_settings = True
        self.calls, self.profiles, self.faults = [], {}, []
        self.is_plugged, self.transaction, self.wh = False, None, 4_076_000.0
        vars(self).update(quirks)
        allowed = {"A": "Current", "W": "Power"} if version == "1.6" else {"A": "A", "W": "W"}
        self.settings = {
            "ChargingScheduleAllowedChargingRateUnit": ",".join(allowed[u] for u in self.units),
            "ChargeProfileMaxStackLevel": "8",
            "MeterValuesSampledData": ENERGY,
            "MeterValueSampleInterval": "300",
        }
        self._began = self._metered = time.monotonic()
        self._library = v16 if version == "1.6" else v201
        self._point = self._socket = None
        self._tasks = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    # What a test sees.

    @property
    def now(self):
        return time.time() + self.ahead_s

    def amps(self, later_s=0):
        """The composite limit on each phase, were nothing more to be heard."""
        ranked = sorted(
            self.profiles.values(),
            key=lambda p: (p["charging_profile_purpose"] == "TxProfile", p["stack_level"]),
        )
        limits = [a for p in ranked if (a := self._limit(p, later_s)) is not None]
        return min(limits[-1], RATED_A) if limits else RATED_A

    @property
    def drawn_a(self):
        amps = self.amps()
        return amps if self.transaction and amps >= 6 else 0

    @property
    def kw(self):
        return self.drawn_a * VOLTS * self.car_phases / 1000

    @property
    def writes(self):
        return [action for action, _ in self.calls if action not in QUESTIONS]

    @property
    def is_connected(self):
        return self._socket.close_code is None

    def profile(self, purpose):
        found = [p for p in self.profiles.values() if purpose in p.values()]
        return found[0] if found else None

    def asked(self, action):
        return [fields for name, fields in self.calls if name == action]

    # What a test does.

    def connect(self, boot=True):
        self._do(self._connect(boot))
        return self

    def disconnect(self):
        self._do(self._socket.close())

    def cut(self):
        """Nothing more is read, and no socket closes."""
        self.sample_s = None
        self._loop.call_soon_threadsafe(self._socket.transport.pause_reading)

    def reboot(self):
        """As after a power cut: the car is still there, and the profiles are gone."""
        self.disconnect()
        self.profiles, ended, self.transaction = {}, self.transaction, None
        self.connect()
        self._do(self._stop(ended, "PowerLoss"))

    def plug(self, start=True):
        self.is_plugged = True
        self._do(self._status())
        if start:
            self._do(self._start())

    def stop(self, reason="Local"):
        self._do(self._stop(self.transaction, reason))

    def unplug(self):
        self.is_plugged = False
        if self.transaction:
            self.stop("EVDisconnected")
        self._do(self._status())

    def sample(self):
        self._do(self._sample())

    def close(self):
        async def end():
            if self._socket:
                self._socket.transport.abort()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self._do(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert self.faults == []

    # Its own messages.

    def _do(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(60)

    def _spawn(self, job):
        def end(task):
            self._tasks.discard(task)
            error = None if task.cancelled() else task.exception()
            if error and not isinstance(error, ConnectionClosed | TimeoutError):
                self.faults.append(error)

        self._tasks.add(task := asyncio.create_task(job))
        task.add_done_callback(end)

    async def _connect(self, boot):
        for _ in range(1200):
            with suppress(ConnectionRefusedError):
                self._socket = await connect(
                    f"ws://127.0.0.1:{self.port}/wallbox-1",
                    subprotocols=[f"ocpp{self.version}"],
                    additional_headers=login(password=self._password),
                    proxy=None,
                )
                break
            await asyncio.sleep(0.05)
        self._point = self._charge_point()
        self._spawn(self._point.start())
        if boot and self.version == "1.6":
            await self._call(
                "BootNotification", {"chargePointVendor": "V", "chargePointModel": "M"}
            )
        elif boot:
            station = {"vendorName": "V", "model": "M"}
            await self._call("BootNotification", {"chargingStation": station, "reason": "PowerUp"})
        if boot:
            await self._status()
        if self.sample_s:
            self._spawn(self._keep_sampling())

    async def _keep_sampling(self):
        while self.sample_s:
            await asyncio.sleep(self.sample_s)
            if self.transaction and self.sample_s:
                await self._sample()

    async def _call(self, action, fields):
        request = getattr(self._library.call, action)(**camel_to_snake_case(fields))
        return await self._point.call(request, suppress=False)

    def _stamp(self):
        return datetime.fromtimestamp(self.now, UTC).isoformat()

    async def _status(self):
        if self.version == "1.6":
            idle = "Preparing" if self.is_plugged else "Available"
            fields = {"status": "Charging" if self.transaction else idle, "errorCode": "NoError"}
        else:
            fields = {"connectorStatus": "Occupied" if self.is_plugged else "Available"}
            fields["evseId"] = 1
        fields |= {"connectorId": 1, "timestamp": self._stamp()}
        await self._call("StatusNotification", fields)

    async def _event(self, kind, transaction, info, **fields):
        fields |= {"eventType": kind, "timestamp": self._stamp(), "seqNo": 0}
        fields |= {"triggerReason": "Trigger"}
        info = info | {"transactionId": transaction}
        await self._call("TransactionEvent", fields | {"transactionInfo": info})

    async def _start(self):
        self._began = self._metered = time.monotonic()
        if self.version == "1.6":
            fields = {"connectorId": 1, "idTag": "any", "meterStart": int(self.wh)}
            answer = await self._call("StartTransaction", fields | {"timestamp": self._stamp()})
            assert answer.id_tag_info["status"] == "Accepted"
            self.transaction = answer.transaction_id
            await self._status()
        else:
            self.transaction = str(uuid4())
            fields = {"evse": {"id": 1}, "idToken": {"idToken": "any", "type": "ISO14443"}}
            fields["meterValue"] = self._values([(ENERGY, int(self.wh), None)])
            await self._event("Started", self.transaction, {"chargingState": "Charging"}, **fields)

    async def _stop(self, transaction, reason):
        self.transaction = None
        self.profiles = {n: p for n, p in self.profiles.items() if "TxProfile" not in p.values()}
        if self.version == "1.6":
            fields = {"transactionId": transaction, "meterStop": int(self.wh), "reason": reason}
            await self._call("StopTransaction", fields | {"timestamp": self._stamp()})
        else:
            await self._event("Ended", transaction, {"stoppedReason": reason})

    def _values(self, rows):
        write = str if self.version == "1.6" else float
        listed = [{"measurand": name, "value": write(v), "phase": phase} for name, v, phase in rows]
        return [{"timestamp": self._stamp(), "sampledValue": listed}]

    async def _sample(self):
        now, amps, kw = time.monotonic(), self.drawn_a, self.kw
        self.wh, self._metered = self.wh + kw * (now - self._metered) / 3.6, now
        rows = [(ENERGY, int(self.wh), None), (POWER, round(kw * 1000), None)]
        rows += [(CURRENT, amps * (n <= self.car_phases), f"L{n}") for n in (1, 2, 3)]
        values = self._values([r for r in rows if r[0] in self.settings["MeterValuesSampledData"]])
        if self.version == "1.6":
            fields = {"connectorId": 1, "transactionId": self.transaction}
            await self._call("MeterValues", fields | {"meterValue": values})
        elif self.transaction:
            await self._event("Updated", self.transaction, {}, meterValue=values)
        else:
            await self._call("MeterValues", {"evseId": 1, "meterValue": values})

    # The central system's calls.

    def _charge_point(self):
        box = self

        def handler(action):
            def handle(_, **fields):
                if action in box.lacks:
                    raise NotImplementedCall()
                answer = getattr(box, f"_on_{action}")(**fields)
                return getattr(box._library.call_result, action)(**answer)

            handle.__name__ = f"on_{action}"
            return on(action)(handle)

        async def handle_call(point, message):
            box.calls.append((message.action, json.loads(json.dumps(message.payload))))
            try:
                if message.action not in box.ignores:
                    await box._library.ChargePoint._handle_call(point, message)
            except OCPPError as error:
                box.faults.append(error)
                raise

        methods = {f"on_{a}": handler(a) for a in _CALLS} | {"_handle_call": handle_call}
        kind = type("Point", (self._library.ChargePoint,), methods)
        return kind("wallbox-1", self._socket, logger=_QUIET)

    def _on_GetConfiguration(self, key):
        known = [k for k in key if k in self.settings]
        listed = [{"key": k, "readonly": False, "value": self.settings[k]} for k in known]
        return {"configuration_key": listed}

    def _on_GetVariables(self, get_variable_data):
        results = []
        for item in get_variable_data:
            value = self.settings.get(_NAMES_2.get(name := item["variable"]["name"], name))
            status = "Accepted" if value else "UnknownVariable"
            results.append(item | {"attribute_status": status, "attribute_value": value})
        return {"get_variable_result": results}

    def _on_ChangeConfiguration(self, key, value):
        if self.takes_settings:
            self.settings[key] = value
        return {"status": "Accepted" if self.takes_settings else "Rejected"}

    def _on_SetVariables(self, set_variable_data):
        (item,) = set_variable_data
        value = item.pop("attribute_value")
        status = self._on_ChangeConfiguration(_NAMES_2[item["variable"]["name"]], value)["status"]
        return {"set_variable_result": [item | {"attribute_status": status}]}

    def _on_TriggerMessage(self, requested_message, **_):
        if requested_message == "TransactionEvent" and not self.transaction:
            return {"status": "Rejected"}
        self._spawn(self._status() if requested_message == "StatusNotification" else self._sample())
        return {"status": "Accepted"}

    def _on_RemoteStartTransaction(self, **_):
        if self.transaction or not self.is_plugged:
            return {"status": "Rejected"}
        self._spawn(self._start())
        return {"status": "Accepted"}

    _on_RequestStartTransaction = _on_RemoteStartTransaction

    def _on_ClearChargingProfile(self, **fields):
        wanted = fields.pop("charging_profile_criteria", fields)
        number = wanted.get("id", wanted.get("charging_profile_id"))
        purpose, before = wanted.get("charging_profile_purpose"), self.profiles
        self.profiles = {
            n: p for n, p in before.items() if n != number and purpose not in p.values()
        }
        return {"status": "Unknown" if self.profiles == before else "Accepted"}

    def _on_SetChargingProfile(self, **fields):
        if self.version == "1.6":
            profile, where = fields["cs_charging_profiles"], fields["connector_id"]
            number, schedule = profile["charging_profile_id"], profile["charging_schedule"]
        else:
            profile, where = fields["charging_profile"], fields["evse_id"]
            number, (schedule,) = profile["id"], profile["charging_schedule"]
        profile = profile | schedule | {"where": where}
        starts = [period["start_period"] for period in schedule["charging_schedule_period"]]
        is_valid = (
            starts[0] == 0
            and starts == sorted(set(starts))
            and starts[-1] < schedule.get("duration", 1e9)
            and schedule["charging_rate_unit"] in self.units
            and ("start_schedule" in schedule) == (profile["charging_profile_kind"] == "Absolute")
        )
        if profile["charging_profile_purpose"] == "TxProfile":
            meant = profile.get("transaction_id", self.version == "1.6" and self.transaction)
            is_valid = is_valid and where == 1 and self.transaction and meant == self.transaction
        if not is_valid or self.refuses(profile):
            return {"status": "Rejected"}
        self.profiles = self.profiles | {number: profile}
        return {"status": "Accepted"}

    def _limit(self, profile, later_s):
        now = self.now + later_s
        if profile["charging_profile_kind"] == "Relative":
            age_s = time.monotonic() + later_s - self._began
        else:
            age_s = now - datetime.fromisoformat(profile["start_schedule"]).timestamp()
        ends = datetime.fromisoformat(profile.get("valid_to", "9999-01-01T00:00Z")).timestamp()
        is_over = now >= ends or age_s >= profile.get("duration", 1e12)
        if age_s < 0 or (is_over and self.honours_expiry):
            return None
        period = [p for p in profile["charging_schedule_period"] if p["start_period"] <= age_s][-1]
        per_a = VOLTS * period.get("number_phases", 3) if "W" in profile.values() else 1
        return float(period["limit"]) / per_a
