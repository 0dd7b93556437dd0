"""The VEN's life: register, poll, pass the events on, and opt in or out."""

import asyncio
import time
from collections.abc import Callable

import aiohttp

from gridparley.errors import RunError
from gridparley.gateways.openadr.booking import Book
from gridparley.gateways.openadr.payloads import Dispatch, Payload, Policy, VtnError, dispatches
from gridparley.gateways.openadr.vtn import Endpoint, Vtn
from gridparley.gateways.utility import Desk, NoAnswer, Refusal
from gridparley.inputs.text import quoted
from gridparley.inputs.times import parse_duration

#: In seconds: between polls unless the VTN says, and the bounds on what it may say.
POLL_S, FASTEST_POLL_S, SLOWEST_POLL_S = 10.0, 1.0, 3600.0

#: In seconds: between looks at a negotiation or at a VTN that has more, and after a failure.
SOON_S, RETRY_S = 0.5, 5.0

REGISTRATION, EVENTS, REPORTS = "EiRegisterParty", "EiEvent", "EiReport"


async def serve(
    desk: Desk, endpoint: Endpoint, name: str, policy: Policy, say: Callable[[str], None]
) -> None:
    """Until it is cancelled. Only a failure of the first registration ends it."""
    async with aiohttp.ClientSession() as session:
        ven = _Ven(Vtn(endpoint, session), Book(desk, name), name, policy, say)
        try:
            await ven.register()
        except VtnError as error:
            raise RunError(f"cannot register with the VTN at {endpoint.url}: {error}") from None
        await ven.run()


class _Ven:
    def __init__(
        self, vtn: Vtn, book: Book, name: str, policy: Policy, say: Callable[[str], None]
    ) -> None:
        self._vtn, self._book, self._name, self._policy, self._say = vtn, book, name, policy, say
        self._ven_id: str | None = None
        self._registration_id: str | None = None
        self._is_registered = False
        self._poll_s, self._next_poll = POLL_S, 0.0
        self._request_id = ""
        self._events: list[Dispatch] = []
        self._answered: dict[Dispatch, bool] = {}

    async def run(self) -> None:
        trouble = ""
        while True:
            try:
                if not self._is_registered:
                    await self.register()
                elif time.monotonic() >= self._next_poll:
                    await self._poll()
                is_settled = await self._pass_on()
                rest_s, trouble = self._next_poll - time.monotonic(), ""
                rest_s = max(rest_s, SOON_S) if is_settled else SOON_S
            except (VtnError, NoAnswer, Refusal) as error:
                # An answer that was lost may have held events, which registering asks for anew.
                self._is_registered &= not isinstance(error, VtnError)
                if trouble != (trouble := str(error)):
                    who = "VTN" if isinstance(error, VtnError) else "site"
                    self._say(f"Trouble with the {who}, so trying again: {error}")
                rest_s = RETRY_S
            await asyncio.sleep(rest_s)

    async def register(self) -> None:
        known = {"ven_id": self._ven_id, "registration_id": self._registration_id}
        # If the VTN has forgotten these, the next try is a new registration.
        self._ven_id = self._registration_id = None
        answer = await self._vtn.ask(
            REGISTRATION,
            "oadrCreatePartyRegistration",
            **known,
            ven_name=self._name,
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            report_only=False,
            xml_signature=self._vtn.signs,
            http_pull_model=True,
        )
        ven_id, registration_id = answer.text("venID"), answer.text("registrationID")
        if not (ven_id and registration_id):
            raise VtnError(f"it does not accept the VEN {quoted(self._name)}")
        self._ven_id, self._registration_id = ven_id, registration_id
        asked_s = parse_duration(answer.text("oadrRequestedOadrPollFreq/duration")[:100])
        self._poll_s = min(max(asked_s or POLL_S, FASTEST_POLL_S), SLOWEST_POLL_S)
        await self._vtn.ask(REPORTS, "oadrRegisterReport", ven_id=ven_id, reports=[])
        events = await self._vtn.ask(EVENTS, "oadrRequestEvent", ven_id=ven_id)
        if events.kind not in ("oadrDistributeEvent", "oadrResponse"):
            raise VtnError(f"it answered oadrRequestEvent with {events.kind}")
        self._take_events(events)
        self._is_registered, self._answered = True, {}
        self._say(f"Registered as {quoted(ven_id)}; polling every {self._poll_s:g} s.")

    async def _poll(self) -> None:
        vtn, ours = self._vtn, {"ven_id": self._ven_id}
        message = await vtn.ask("OadrPoll", "oadrPoll", **ours)
        self._next_poll = time.monotonic() + self._poll_s * (message.kind == "oadrResponse")
        response = _ok(message.text("requestID"))
        if message.kind == "oadrDistributeEvent":
            self._take_events(message)
        elif message.kind == "oadrRequestReregistration":
            await vtn.tell(REGISTRATION, "oadrResponse", response=response, **ours)
            self._is_registered = False
        elif message.kind == "oadrRegisterReport":
            await vtn.tell(REPORTS, "oadrRegisteredReport", response=response, **ours)
        elif message.kind == "oadrCancelPartyRegistration":
            ours["registration_id"] = self._registration_id
            await vtn.tell(REGISTRATION, "oadrCanceledPartyRegistration", response=response, **ours)
            raise RunError("the VTN has cancelled this VEN's registration")

    def _take_events(self, message: Payload) -> None:
        self._request_id = message.text("requestID")
        self._events = dispatches(message, self._ven_id or "", self._policy)
        self._answered = {d: self._answered[d] for d in self._events if d in self._answered}

    async def _pass_on(self) -> bool:
        """True if every event has its answer. An answer that is no longer true is corrected."""
        verdicts = await self._book.follow(self._events)
        for event, verdict in verdicts.items():
            if self._answered.get(event) == verdict.opts_in:
                continue
            opt = "optIn" if verdict.opts_in else "optOut"
            if event.needs_answer:
                answer = {"event_id": event.id, "modification_number": event.modification}
                await self._vtn.ask(
                    EVENTS,
                    "oadrCreatedEvent",
                    ven_id=self._ven_id,
                    response=_ok(self._request_id),
                    event_responses=[_ok(self._request_id) | answer | {"opt_type": opt}],
                )
            self._answered[event] = verdict.opts_in
            self._say(
                f"Event {quoted(event.id)}, version {event.modification}: {opt}; {verdict.why}."
            )
        return all(event in verdicts or event.status == "completed" for event in self._events)


def _ok(request_id: str) -> dict[str, object]:
    return {"response_code": 200, "response_description": "OK", "request_id": request_id}
