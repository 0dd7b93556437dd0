"""The VEN against openleadr's VTN on loopback, at a desk with the transactive agent's agenda."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from openleadr import OpenADRServer, objects
from openleadr.utils import certificate_fingerprint

from gridparley.errors import RunError
from gridparley.gateways.openadr import ven
from gridparley.gateways.openadr.payloads import Policy
from gridparley.gateways.openadr.vtn import Endpoint
from gridparley.gateways.utility import NoAnswer, Refusal
from gridparley.roles.response.agenda import Agenda, Unfit
from gridparley.runtime.broker import free_port
from support import car, command, small_site

pytestmark = pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")

LEVELS = Policy(levels_kw=(5, 10))


class Desk:
    """Its clock shows another year than the VTN's, and begins a minute into the run."""

    speed, is_down = 1.0, False

    def __init__(self, site):
        self.site, self.agenda = site.outline, Agenda(site, notice_s=0)
        self.began = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=1)

    def now(self):
        return self.site.start + time.time() - self.began.timestamp()

    async def raise_event(self, event):
        return await self._obey(self.agenda.add, event)

    async def cancel(self, name):
        return await self._obey(self.agenda.cancel, name)

    async def standings(self):
        if self.is_down:
            raise NoAnswer("nobody answered")
        return self.agenda.standings()

    async def _obey(self, action, subject):
        try:
            action(subject, self.now())
        except Unfit as reason:
            raise Refusal(str(reason)) from None
        return await self.standings()

    def owed(self):
        """The start and end, in minutes from the site's start, and the kW of all that holds."""
        spans = ((c.event.start, c.until, c.event.kw) for c in self.agenda.cases)
        zero = self.site.start
        return sorted(((a - zero) / 60, (b - zero) / 60, kw) for a, b, kw in spans if a < b)


class Utility:
    def __init__(self, desk, **options):
        self.desk, self.said, self.opts, self.port = desk, [], {}, free_port()
        self.vtn = vtn = OpenADRServer("VTN", http_port=self.port, **options)
        self.url = f"{'https' if options else 'http'}://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"
        vtn.add_handler("on_create_party_registration", self._register)
        handlers = vtn.services["event_service"].handlers
        created = handlers["oadrCreatedEvent"]

        def note(payload):
            for answer in payload["event_responses"]:
                self.opts[answer["event_id"], answer["modification_number"]] = answer["opt_type"]
            return created(payload)

        handlers["oadrCreatedEvent"] = note

    def _register(self, asked):
        return asked["ven_name"] == "lane & <co>" and ("ven-1", "registration-1")

    def send(self, name, start, steps, scale=None, signal=None, version=0, target="ven-1", **keys):
        """Times are in minutes. A `scale` makes it a LOAD_DISPATCH."""
        at, intervals = self.desk.began + timedelta(minutes=start), []
        for minutes, value in steps:
            intervals.append(objects.Interval(at, timedelta(minutes=minutes), value))
            at += timedelta(minutes=minutes)
        kind = signal or (("LOAD_DISPATCH", "delta") if scale else ("SIMPLE", "level"))
        mains = objects.PowerAttributes(hertz=50, voltage=230, ac=True)
        unit = scale and objects.Measurement("powerReal", "RealPower", "W", (), scale, mains)
        status = keys.pop("status", "far")
        event = objects.Event(
            objects.EventDescriptor(name, version, "oadr://test", status, **keys),
            [objects.EventSignal(intervals, *kind, signal_id="s", measurement=unit)],
            targets=[{"ven_id": target}],
        )
        self.drop(name)
        self.vtn.add_raw_event("ven-1", event, callback=asyncio.Future())

    def drop(self, name):
        kept = [e for e in self.vtn.events.get("ven-1", ()) if e.event_descriptor.event_id != name]
        self.vtn.events["ven-1"], self.vtn.events_updated["ven-1"] = kept, True

    @asynccontextmanager
    async def gateway(self, policy=LEVELS, name="lane & <co>", **tls):
        endpoint = Endpoint(self.url, **tls)
        endpoint.check()
        self.task = asyncio.create_task(
            ven.serve(self.desk, endpoint, name, policy, self.said.append)
        )
        try:
            yield
        finally:
            self.task.cancel()
            await asyncio.wait([self.task])

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not condition():
                if self.task.done():
                    self.task.result()
                await asyncio.sleep(0.01)

    async def answer(self, name, version=0):
        await self.until(lambda: (name, version) in self.opts)
        return self.opts[name, version]


@pytest.fixture
def play(tmp_path, monkeypatch):
    for name in ("SLOWEST_POLL_S", "SOON_S", "RETRY_S"):
        monkeypatch.setattr(ven, name, 0.03)
    # The VTN keeps this in its class.
    monkeypatch.setattr("openleadr.service.VTNService.ven_lookup", None, raising=False)
    monkeypatch.delattr("openleadr.service.VTNService.ven_lookup")
    site = small_site(tmp_path, [{"ev": car(4)}], hours=24, demand_response=True)

    async def run(story, **options):
        utility = Utility(Desk(site), **options)
        await utility.vtn.run()
        try:
            await story(utility, utility.desk)
        finally:
            await utility.vtn.stop()

    return lambda story, **options: asyncio.run(run(story, **options))


def test_signals_become_reductions_on_the_sites_intervals(play):
    async def story(utility, desk):
        utility.send("levels", 60, [(30, 1), (15, 1), (15, 0), (30, 2)])
        utility.send("watts", 185, [(20, -4000), (20, -7500)], scale="none")
        utility.send("long", 300, [(14 * 60, -0.002)], scale="M")
        async with utility.gateway():
            for name in ("levels", "watts", "long"):
                assert await utility.answer(name) == "optIn"
        assert desk.owed() == [
            *((60, 105, 5), (120, 150, 10)),
            *((180, 195, 4), (195, 225, 7.5)),
            *((300, 1020, 2), (1020, 1140, 2)),
        ]

    play(story)


def test_changes_are_followed_also_across_restarts(play):
    async def story(utility, desk):
        utility.send("moved", 60, [(60, 3), (60, 4)], scale="k")
        utility.send("dropped", 300, [(15, 1)])
        utility.send("cancelled", 400, [(5, 2)])
        policy = Policy((5, 10), positive_sheds=True)
        async with utility.gateway(policy):
            await utility.until(lambda: len(utility.opts) == 3)
            utility.send("moved", 90, [(60, 6)], scale="k", version=1)
            assert await utility.answer("moved", 1) == "optIn"
            utility.vtn.cancel_event("ven-1", "cancelled")
            assert await utility.answer("cancelled", 1) == "optIn"
        assert desk.owed() == [(90, 150, 6), (300, 315, 5)]

        utility.drop("dropped")
        utility.opts.clear()
        count = len(desk.agenda.cases)
        async with utility.gateway(policy):
            assert await utility.answer("moved", 1) == "optIn"
            assert (desk.owed(), len(desk.agenda.cases)) == ([(90, 150, 6)], count)
            desk.agenda.cases.clear()
            await utility.until(lambda: desk.owed() == [(90, 150, 6)])

    play(story)


def test_what_is_not_acted_on_is_opted_out_of(play):
    async def story(utility, desk):
        utility.send("a test", 60, [(60, 1)], test_event=True)
        utility.send("no kW", 60, [(60, 1), (60, 3)])
        utility.send("more load", 60, [(60, 5)], scale="k")
        utility.send("no unit", 60, [(60, -5)], signal=("LOAD_DISPATCH", "delta"))
        utility.send("a price", 60, [(60, 1)], signal=("ELECTRICITY_PRICE", "price"))
        utility.send("for another", 60, [(60, 1)], target="ven-2")
        utility.send("after the run", 3000, [(60, 1)])
        utility.send("too late", 0, [(10, 1)])
        utility.send("restless", 0, [(15, 1), (15, 2)] * 25)
        async with utility.gateway():
            await utility.until(lambda: len(utility.opts) == 9)
        assert (set(utility.opts.values()), desk.owed()) == ({"optOut"}, [])
        assert "add --positive-sheds" in next(s for s in utility.said if "more load" in s)

    play(story)


def test_the_answer_waits_for_the_site_and_is_corrected(play):
    async def story(utility, desk):
        desk.is_down = True
        utility.send("e", 60, [(60, 1)])
        async with utility.gateway():
            await utility.until(lambda: "Trouble with the site" in "".join(utility.said))
            assert utility.opts == {}
            desk.is_down = False
            assert await utility.answer("e") == "optIn"
            (case,) = desk.agenda.cases
            case.stage, case.promised_kw = "agreed", 0.0
            await utility.until(lambda: utility.opts["e", 0] == "optOut")

            await utility.vtn.stop()
            await utility.until(lambda: "Trouble with the VTN" in "".join(utility.said))
            utility.send("later", 180, [(60, 2)])
            await utility.vtn.run()
            assert await utility.answer("later") == "optIn"

    play(story)


def test_mutual_tls_with_signed_messages(play, tmp_path):
    vtn, own, other = (self_signed(tmp_path / f"{name}.pem") for name in ("vtn", "ven", "other"))

    def lookup(ven_id):
        return {"registration_id": "r", "fingerprint": certificate_fingerprint(own[0].read_text())}

    async def story(utility, desk):
        utility.send("e", 60, [(60, 1)])
        for ca, (cert, key), name, why in [
            (other[0], own, "lane & <co>", "certificate is not trusted"),
            (vtn[0], other, "lane & <co>", "another --certificate|cannot be reached"),
            (vtn[0], own, "stranger", "does not accept the VEN `stranger`"),
        ]:
            async with utility.gateway(name=name, ca=ca, cert=cert, key=key, signs=True):
                with pytest.raises(RunError, match=why):
                    await utility.task
        async with utility.gateway(ca=vtn[0], cert=own[0], key=own[1], signs=True):
            assert await utility.answer("e") == "optIn"

    play(story, http_cert=vtn[0], http_key=vtn[1], http_ca_file=own[0], ven_lookup=lookup)


def self_signed(path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string(f"CN={path.stem}"), timedelta(days=1)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    certificate = draft.add_extension(loopback, critical=False).sign(key, SHA256())
    path.write_bytes(certificate.public_bytes(Encoding.PEM))
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.with_suffix(".key").write_bytes(private)
    return path, path.with_suffix(".key")


@pytest.mark.parametrize(
    ("status", "body", "why"),
    [
        (200, b"<html", "not XML"),
        (200, b"<html/>", "does not follow the schema"),
        (200, b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        (200, b" " * 2_000_000, "over 1,000,000 bytes"),
        (307, b"", "HTTP status 307"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_server_that_is_no_vtn_is_named_as_such(play, status, body, why):
    async def story(utility, desk):
        runner = web.ServerRunner(web.Server(answer))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port := free_port()).start()
        utility.url = f"http://127.0.0.1:{port}"
        async with utility.gateway():
            with pytest.raises(RunError, match=why):
                await utility.task
        await runner.cleanup()

    async def answer(_):
        return web.Response(status=status, body=body, headers={"Location": "/moved"})

    play(story)


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["http://vtn.invalid/x"], "use https://"),
        (["https://me:secret@127.0.0.1/x"], "with no login"),
        (["https://127.0.0.1:port/x"], "URL is like"),
        (["https://127.0.0.1/x", "--levels", "5,nan"], "--levels takes"),
        (["https://127.0.0.1/x", "--sign"], "need --certificate"),
        (["https://127.0.0.1/x", "--authority", __file__], "not in PEM"),
        (["https://127.0.0.1/x", "--certificate", "none.pem"], "No such file"),
    ],
)
def test_wrong_options_are_refused_before_any_connection(arguments, why):
    # That broker is refused too, but later, so that a lapse here would connect to nothing.
    said = command("gateway", "openadr", *arguments, "--ven", "lane", "--broker", "none", status=2)
    assert why in said and "secret" not in said
