"""A site in one host whose clock the test moves, with the real server and clients on loopback."""

import asyncio
import http.client
import ssl
import time
from dataclasses import replace
from datetime import timedelta

from gridparley.access import certificates
from gridparley.access.devices import Keyring
from gridparley.access.provision import provision
from gridparley.access.registrar import Registrar
from gridparley.gateways.sep2.endpoints import Endpoints
from gridparley.messages.response import Control, Pledge, Receipt, Request, Usage
from gridparley.roles.build import pace_for
from gridparley.roles.response.cases import Case
from gridparley.roles.roster import Roster
from gridparley.runtime.assembly import Birth, assemble
from gridparley.runtime.bridge import Bridge
from gridparley.runtime.broker import free_port
from gridparley.runtime.state import State
from support import START, at, small_site

#: It only sets how often clients poll, and how long agents wait by the site's clock.
SPEED = 1000
CIPHER = "ECDHE-ECDSA-AES128-CCM8:@SECLEVEL=0"
SEP2 = {"transport": "ieee2030.5"}
GUEST = {"name": "guest", "external": True, "connection_kw": 10, "demand_response": SEP2}


def home(kw=3.0, **choices):
    """It can shed `kw` from a battery that would otherwise stay idle."""
    battery = {"capacity_kwh": 40, "max_kw": kw, "soc": 0.5}
    return {"load": 5.2, "battery": battery, "demand_response": choices}


def event(start, hours, **terms):
    return {"start": at(start), "duration": f"{round(hours * 60)}min", **terms}


def hour(hours):
    return int(START.timestamp() + hours * 3600)


class Rig:
    def __init__(self, folder, homes, events, hours=3, **keys):
        folder.mkdir()
        programme = {"events": list(events)}
        guests = [one for one in homes if one.get("external")]
        ours = [{"name": f"home-{n}"} | one for n, one in enumerate(homes, 1) if one not in guests]
        grid = {"homes": ours + guests}
        site = small_site(folder, [], hours=hours, grid=grid, demand_response=programme, **keys)
        self.folder, self.roster = folder, Roster(site)
        birth = Birth(site.start, self.roster.simulated, pace_for(self.roster, SPEED))
        self.host = assemble(self.roster, "host", birth, None)
        self.sent, self.received, self.records = [], [], []
        self.host.watch = self.sent.append
        receive = self.host.receive
        self.host.receive = lambda m, topic: (self.received.append(m), receive(m, topic))
        self.state, self.bridge, self._epoch = State(folder, "host"), None, 0
        if self.roster.sep2_homes:
            Registrar.of(provision(site, folder).folder).certify()
            self.keyring, self.port = Keyring(folder / "credentials" / "sep2"), free_port()
            self.endpoints = Endpoints(self.keyring.folder, ("127.0.0.1", self.port))
            self.restart()

    def restart(self, **changes):
        """Of the server and the clients, but not of the agents."""
        if self.bridge:
            self.bridge.close()
            self.step()
        self._epoch += 1
        endpoints, clock = replace(self.endpoints, **changes), lambda: self.host.now
        self.bridge = Bridge(
            self.roster, self.host, endpoints, self.state, clock, SPEED, self._epoch
        )

    def close(self):
        if self.bridge:
            self.bridge.close()
            self.bridge.take()
        self.state.close()

    def step(self):
        if self.bridge:
            self.bridge.take()
        self.host.work()
        self.host.outbox.clear()
        self.state.commit()
        if self.bridge:
            self.bridge.send()

    def wait(self, condition):
        """The site's clock stands still meanwhile."""
        deadline = time.monotonic() + 60
        self.step()
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.005)
            self.step()
        return value

    def run(self, until=None, stop=lambda: False, waits=True):
        """Until that hour, or the end. Time moves when our own clients have answered."""
        host, end = self.host, hour(until) if until else float("inf")
        while True:
            self.wait(lambda: not waits or self._is_settled())
            if host.is_finished or host.now >= end or stop():
                return self
            self._let_the_server_catch_up()
            host.advance(min(host.next_alarm, host.next_boundary, end))
            self.records += host.records
            host.records.clear()

    def to(self, name, kind):
        return [m for m in self.sent if isinstance(m, kind) and m.to == name]

    def heard(self, sender, kind):
        return [m for m in self.received if isinstance(m, kind) and m.sender == sender]

    @property
    def cases(self):
        notes = (note for record in self.records for note in record.notes)
        return list({note.number: note for note in notes if isinstance(note, Case)}.values())

    def context(self, pem=None):
        """Made apart from the product's."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(CIPHER)
        context.load_verify_locations(self.keyring.authority)
        if pem:
            context.load_cert_chain(pem)
        return context

    def connect(self, context=None):
        context = context or self.context(self.keyring.of("guest"))
        return http.client.HTTPSConnection("127.0.0.1", self.port, context=context, timeout=60)

    def ask(self, method, path, body=None, context=None, **headers):
        """The status and the body."""
        connection = self.connect(context)
        try:
            connection.request(
                method, path, body, {"Content-Type": "application/sep+xml"} | headers
            )
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def _let_the_server_catch_up(self):
        """Or on a busy machine it would read a message long after the clock has leapt on."""
        if self.bridge and (loop := self.bridge._face._loop).is_running():
            asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result(60)

    def _is_settled(self):
        for name in self.roster.sep2_homes:
            if self.roster.seats[name].is_external:
                continue
            for asked, answer in ((Request, Pledge), (Control, Receipt)):
                answered = {m.exchange for m in self.heard(name, answer)}
                latest = self.to(name, asked)[-1:]
                if latest and latest[0].exchange not in answered:
                    return False
            reports = [m for m in self.sent if isinstance(m, Usage) and m.sender == name]
            if reports and reports[-1].end not in {m.end for m in self.heard(name, Usage)}:
                return False
        return True


def stranger(authority, *hosts):
    """A file with a key and its certificate, from that authority, which is founded if need be."""
    if not authority.exists():
        authority.mkdir()
        certificates.found_authority(authority, authority.name)
    key, names = certificates.generate_key(), certificates.alternatives(hosts)
    certificate = certificates.issue(authority, "stranger", key, timedelta(days=1), names)
    path = authority / f"{certificate.serial_number}.pem"
    path.write_text(certificates.key_pem(key) + certificates.pem(certificate))
    return path
