"""The client toward a utility, on documents that py20305 writes, with the real agents behind it."""

import asyncio
import ssl
from contextlib import suppress
from itertools import count
from types import SimpleNamespace

import pytest
from aiohttp import web
from py20305.models.sep import sep
from py20305.xml.serialization import from_xml, to_xml

from gridparley.access.devices import lfdi_of, read_certificates
from gridparley.gateways import utility
from gridparley.gateways.sep2 import tls
from gridparley.gateways.sep2.resources import Time
from gridparley.gateways.sep2.session import Failed, Session
from gridparley.gateways.sep2.upstream import Upstream
from gridparley.messages.market import utc
from gridparley.messages.response import Order, Status
from gridparley.runtime.broker import free_port
from sep2.peer import build, model
from sep2.rig import CIPHER, home, hour, stranger

#: The utility's clock is so far ahead of ours.
AHEAD_S = 7200


class Done(Exception):
    pass


class Desk:
    speed = 1.0

    def __init__(self, rig):
        self._rig, self._numbers, self.site = rig, count(1), rig.roster.site.outline

    def now(self):
        return self._rig.host.now

    async def raise_event(self, event):
        times = {"start": utc(event.start), "end": utc(event.end)}
        return self._order(action="raise", **event.model_dump() | times)

    async def cancel(self, name):
        return self._order(action="cancel", name=name)

    async def standings(self):
        return self._order(action="ask")

    def _order(self, **terms):
        now, number = utc(self.now()), next(self._numbers)
        stamp = {"sent": now, "expires": now, "start": now, "end": now, "seq": number, "round": 0}
        order = Order(version=1, sender="utility", to="transactive", epoch=0, **stamp | terms)
        self._rig.host.receive(order, "order")
        self._rig.step()
        status = [m for m in self._rig.to("utility", Status) if m.answers][-1]
        if status.refusal:
            raise utility.Refusal(status.refusal)
        return status.events


def link(name, href):
    return model(f"{name}Link")(href=href)


class Utility:
    """A server of the 2023 edition, with paths of its own and pages of two items."""

    def __init__(self, site, folder, runner):
        self.is_deaf = False
        self.site, self.run, self.desk = site, runner.run, Desk(site)
        self.controls = {"/first": [], "/second": [], "/solar": []}
        self.responses, self.devices, self.port = [], [], free_port()
        self.pem, self.ours = stranger(folder, "127.0.0.1"), stranger(folder)
        self.authority = folder / "authority.crt"
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.authority)
        context.verify_mode = ssl.CERT_REQUIRED
        context.set_ciphers(CIPHER)
        context.load_cert_chain(self.pem)
        self.run(self._listen(context))
        self.restart_gateway()

    async def _listen(self, context):
        self.runner = web.ServerRunner(web.Server(self._answer))
        await self.runner.setup()
        await web.TCPSite(self.runner, "127.0.0.1", self.port, ssl_context=context).start()

    def connect(self, host="127.0.0.1", server_lfdi=None):
        context = tls.context(False, self.ours, self.authority)
        session = Session(f"https://{host}:{self.port}/top", context, server_lfdi)
        return session, lfdi_of(read_certificates(self.ours)[0])

    def restart_gateway(self):
        self.gateway = Upstream(self.desk, "url", self.connect, print, self.desk.now)

    def look(self, at=None):
        """The gateway polls at that hour, and looks at the site twice."""
        self.site.run(at) if at else self.site.step()

        async def step():
            await self.gateway.poll()
            with suppress(*[Failed] * self.is_deaf):
                await self.gateway.reconcile()
                await self.gateway.reconcile()
            raise Done

        with pytest.raises(Done):
            self.run(asyncio.wait_for(self.gateway.client.run(self.connect, step, 3), 60))

    def add(self, path, number, start, hours, state=0, kw=None, modes=None, **fields):
        status = build(
            sep.EventStatus, current_status=state, date_time=0, potentially_superseded=True
        )
        interval = build(
            sep.DateTimeInterval, start=hour(start) + AHEAD_S, duration=int(hours * 3600)
        )
        event = {"m_rid": bytes([number]), "creation_time": number, "event_status": status}
        event |= {"interval": interval, "reply_to": "/answers", "response_required": b"\7"}
        if modes:
            base = build(model("DERControlBase"), **modes)
            control = build(model("DERControl"), dercontrol_base=base, **event | fields)
        else:
            reduction = kw and build(sep.TargetReduction, type_value=1, value=kw)
            event |= {"device_category": b"\x40\0", "dr_program_mandatory": False}
            event |= {"load_shift_forward": False, "target_reduction": reduction}
            control = build(sep.EndDeviceControl, **event | fields)
        others = [c for c in self.controls[path] if c.m_rid != control.m_rid]
        self.controls[path] = [*others, control]

    def said(self, number):
        """Each status, with the watts that it names."""
        return [
            (r.status, r.applied_target_reduction.value)
            if getattr(r, "applied_target_reduction", None)
            else r.status
            for r in self.responses
            if r.subject.value == bytes([number])
        ]

    def events(self):
        return [
            (int(s.name[-2:], 16), s.stage, s.start.timestamp(), s.end.timestamp())
            for s in self.run(self.desk.standings())
        ]

    async def _answer(self, request):
        if request.method == "POST":
            body = await request.read()
            if request.path == "/devices":
                self.devices.append(from_xml(body, sep.EndDevice))
                return web.Response(status=201)
            if self.is_deaf:
                return web.Response(status=500)
            kind = "DrResponse" if b"<DrResponse" in body else "DERControlResponse"
            self.responses.append(from_xml(body, model(kind)))
            return web.Response(status=201)
        found = self._resource(request.path)
        if isinstance(found, tuple):
            name, field, items = found
            page = items[int(request.query["s"]) :][:2]
            found = model(f"{name}List")(all=len(items), results=len(page), **{field: page})
        return web.Response(body=to_xml(found), content_type="application/sep+xml")

    def _resource(self, path):
        match path:
            case "/top":
                return sep.DeviceCapability(
                    demand_response_program_list_link=link("DemandResponseProgramList", "/loads"),
                    derprogram_list_link=link("DERProgramList", "/generators"),
                    time_link=link("Time", "/clock"),
                    end_device_list_link=link("EndDeviceList", "/devices"),
                )
            case "/clock":
                zeros = dict.fromkeys(
                    ("dst_end_time", "dst_offset", "dst_start_time", "tz_offset"), 0
                )
                return build(
                    sep.Time, current_time=int(self.desk.now()) + AHEAD_S, quality=3, **zeros
                )
            case "/devices":
                return "EndDevice", "end_device", self.devices
            case "/loads":
                programs = [
                    build(
                        sep.DemandResponseProgram,
                        m_rid=bytes([primacy]),
                        primacy=primacy,
                        end_device_control_list_link=link("EndDeviceControlList", href),
                    )
                    for primacy, href in enumerate(("/first", "/second"), 1)
                ]
                return "DemandResponseProgram", "demand_response_program", programs
            case "/generators":
                controls = link("DERControlList", "/solar")
                program = build(
                    model("DERProgram"), m_rid=b"\3", primacy=1, dercontrol_list_link=controls
                )
                return "DERProgram", "derprogram", [program]
            case "/solar":
                return "DERControl", "dercontrol", self.controls[path]
        return "EndDeviceControl", "end_device_control", self.controls[path]


@pytest.fixture
def server(rig, tmp_path, monkeypatch):
    site = rig([home(kw=3), home(kw=2)])
    monkeypatch.setattr(utility, "time", SimpleNamespace(time=lambda: site.host.now))
    with asyncio.Runner() as runner:
        made = Utility(site, tmp_path / "utility", runner)
        yield made
        runner.run(made.runner.cleanup())


def test_a_control_is_negotiated_and_answered_with_what_was_promised_and_metered(server):
    server.add("/first", 1, 1, 0.5, kw=8, dr_program_mandatory=True)
    server.add("/first", 2, 2, 0.5, kw=1, device_category=b"\1")
    server.add("/first", 3, 2, 0.5)
    server.add("/first", 4, -2, 0.5, kw=1)
    server.add("/first", 5, 4, 13, kw=1)
    for at in (0.1, 1.1, 1.9):
        server.look(at)
    (case,) = server.site.run().cases
    assert (case.event.start, case.event.end, case.event.kw) == (hour(1), hour(1.5), 8)
    assert case.event.mandatory and case.metered_kw > 4
    assert server.said(1) == [1, (5, 5000), (2, 5000), (3, round(case.metered_kw * 1000))]
    # For a thermostat, without a reduction, over already, and beyond the run.
    assert [server.said(n) for n in (2, 3, 4, 5)] == [[], [1, 252], [1, 254], [1, 253]]
    assert len(server.devices) == 1


def test_a_control_that_is_cancelled_or_no_longer_listed_ends_also_after_a_restart(server):
    server.add("/first", 1, 1, 0.5, kw=1)
    server.add("/first", 2, 1.5, 0.5, kw=1)
    server.add("/first", 3, 2, 0.5, kw=1)
    server.look(0.1)
    server.restart_gateway()
    server.add("/first", 1, 1, 0.5, kw=1, state=2)
    del server.controls["/first"][0]
    server.look(0.3)
    assert [event[:2] for event in server.events()] == [
        (1, "cancelled"),
        (2, "cancelled"),
        (3, "agreed"),
    ]
    assert server.said(1)[-1] == 6


def test_events_are_raised_while_the_server_takes_no_response(server):
    server.is_deaf = True
    server.add("/first", 1, 1, 0.5, kw=1)
    server.add("/first", 2, 2, 0.5, kw=1)
    server.look(0.1)
    assert [event[:2] for event in server.events()] == [(1, "agreed"), (2, "agreed")]
    server.is_deaf = False
    server.look()
    assert server.said(2) == [1, (5, 1000)]


def test_lower_primacy_wins_and_then_the_later_control(server):
    server.add("/first", 1, 0.5, 1, kw=1)
    server.look(0.1)
    server.add("/first", 2, 1, 1, kw=2)
    server.add("/second", 3, 1.5, 1, kw=3)
    server.look(0.3)
    standing = [(n, start, end) for n, stage, start, end in server.events() if stage == "agreed"]
    assert standing == [(1, hour(0.5), hour(1)), (2, hour(1), hour(2))]
    server.look(1.6)
    assert (server.said(1)[-1], server.said(3)) == (7, [1, 7])


def test_a_control_comes_back_if_its_rival_is_cancelled_in_time(server):
    server.add("/first", 1, 1, 1, kw=1)
    server.look(0.1)
    server.add("/first", 2, 1, 1, kw=2)
    server.look(0.3)
    assert [event[0] for event in server.events() if event[1] == "agreed"] == [2]
    server.add("/first", 2, 1, 1, kw=2, state=2)
    server.look(0.6)
    assert [event[0] for event in server.events() if event[1] == "agreed"] == [1]


def test_der_controls_limit_generation_and_ask_for_power(server):
    def mode(name, **fields):
        kinds = model("DERControlBase").model_fields[name].annotation.__args__
        return {
            name: build(next(kind for kind in kinds if hasattr(kind, "model_fields")), **fields)
        }

    server.add("/solar", 1, 1, 1, modes=mode("op_mod_max_lim_w", value=4000))
    server.add("/solar", 2, 1, 1, modes=mode("op_mod_target_w", multiplier=2, value=25))
    server.add("/solar", 3, 2, 1, modes=mode("op_mod_target_w", multiplier=0, value=-500))
    server.look(0.1)
    terms = [(s.kw, s.generation_limit, s.stage) for s in server.run(server.desk.standings())]
    assert terms == [(0, 0.4, "agreed"), (2.5, None, "agreed")]
    assert [server.said(n) for n in (1, 2, 3)] == [[1, 5], [1, 5], [1, 252]]


def test_the_server_is_known_by_its_name_or_its_lfdi_and_links_stay_on_it(server):
    async def clock(href="/clock", **how):
        async with server.connect(**how)[0] as session:
            return await session.get(href, Time)

    theirs = lfdi_of(read_certificates(server.pem)[0])
    assert server.run(clock(host="localhost", server_lfdi=theirs)).quality == 3
    for how, problem in [
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"server_lfdi": "0" * 40}, f"LFDI is {theirs}"),
        ({"href": f"https://localhost:{server.port}/clock"}, "leads away"),
        ({"href": "/top"}, "expected Time"),
    ]:
        with pytest.raises(Failed, match=problem):
            server.run(clock(**how))
