"""What the server refuses. Every connection here is to the test's own server, on loopback."""

import socket
import ssl
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime

import pytest
from lxml import etree

from gridparley.access.devices import lfdi_of, read_certificates
from gridparley.gateways.sep2 import listener, server
from gridparley.messages.response import Usage
from gridparley.runtime.bridge import BACKLOG
from sep2.rig import GUEST, event, hour, stranger

NS = 'xmlns="urn:ieee:std:2030.5:ns"'
REFUSED = (ssl.SSLError, ConnectionError)


@pytest.fixture
def site(rig):
    """The guest is home 1 of the server, and its neighbour home 2."""
    return rig([GUEST, GUEST | {"name": "neighbour"}])


def lfdi(site, name="guest"):
    return lfdi_of(read_certificates(site.keyring.of(name))[0])


def response(lfdi, more=""):
    fields = f"<endDeviceLFDI>{lfdi}</endDeviceLFDI><status>1</status><subject>AB</subject>"
    return f"<DrResponse {NS}>{fields}{more}</DrResponse>"


def mirror(lfdi, mrid="01", meters=""):
    return (
        f"<MirrorUsagePoint {NS}><mRID>{mrid}</mRID><roleFlags>03</roleFlags>"
        "<serviceCategoryKind>0</serviceCategoryKind><status>1</status>"
        f"<deviceLFDI>{lfdi}</deviceLFDI>{meters}</MirrorUsagePoint>"
    )


def meter(watts, mrid="01", direction=1):
    return (
        f"<MirrorMeterReading {NS}><mRID>{mrid}</mRID><Reading><timePeriod><duration>900</duration>"
        f"<start>{hour(0)}</start></timePeriod><value>{watts}</value></Reading><ReadingType>"
        f"<flowDirection>{direction}</flowDirection><uom>38</uom></ReadingType></MirrorMeterReading>"
    )


def test_only_the_mandatory_cipher_and_a_certificate_of_the_site_get_in(site, tmp_path):
    with closing(site.connect()) as connection:
        connection.connect()
        assert connection.sock.cipher()[:2] == ("ECDHE-ECDSA-AES128-CCM8", "TLSv1.2")
    other_cipher, newer = (site.context(site.keyring.of("guest")) for _ in range(2))
    other_cipher.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256")
    newer.minimum_version = newer.maximum_version = ssl.TLSVersion.TLSv1_3
    foreign, as_server = (
        site.context(stranger(tmp_path / "maker")),
        site.context(site.keyring.server),
    )
    for context in (site.context(), foreign, as_server, other_cipher, newer):
        with pytest.raises(REFUSED):
            site.ask("GET", "/dcap", context=context)
    unlisted = site.context(stranger(site.folder / "sep2-authority"))
    assert site.ask("GET", "/dcap", context=unlisted) == (
        403,
        b"this certificate is not registered",
    )


def test_a_home_reaches_only_its_own(site):
    ours, theirs = lfdi(site), lfdi(site, "neighbour")
    assert (
        site.ask("POST", "/mup", mirror(theirs), site.context(site.keyring.of("neighbour")))[0]
        == 201
    )
    for path in ("/edev/2", "/edev/2/rg", "/dr/2/edc", "/derp/2/derc", "/tp/2/rc", "/mup/2/1"):
        assert site.ask("GET", path)[0] == 403, path
    assert theirs.encode() not in site.ask("GET", "/edev?l=9")[1] + site.ask("GET", "/mup?l=9")[1]
    fields = f"<lFDI>{theirs}</lFDI><sFDI>0</sFDI><changedTime>0</changedTime>"
    device = f"<EndDevice {NS}>{fields}</EndDevice>"
    for method, path, body in [
        ("POST", "/rsps/2/rsp", response(ours)),
        ("POST", "/rsps/1/rsp", response(theirs)),
        ("POST", "/mup", mirror(theirs)),
        ("POST", "/mup/2/1", meter(1)),
        ("DELETE", "/mup/2/1", None),
        ("PUT", "/edev/1", device),
    ]:
        assert site.ask(method, path, body)[0] == 403, path
    assert site.ask("POST", "/rsps/1/rsp", response(ours.lower()))[0] == 201


def test_bad_documents_are_refused(site, tmp_path):
    ours, good = lfdi(site), response(lfdi(site))
    (tmp_path / "lfdi").write_text(ours)
    laughs = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
    entity = f'<!DOCTYPE a [<!ENTITY e "{ours}">]>{response("&e;")}'
    applied = "<AppliedTargetReduction><type>{}</type><value>{}</value></AppliedTargetReduction>"
    bodies = {
        "empty": "",
        "cut short": good[:-5],
        "not text": bytes(range(256)),
        "another resource": mirror(ours),
        "another namespace": good.replace("2030.5", "2030.6"),
        "no subject": good.replace("<subject>AB</subject>", ""),
        "out of range": response(ours, applied.format(2, 65536)),
        "gallons": response(ours, applied.format(6, 1)),
        "an entity": entity,
        "an entity in UTF-16": entity.encode("utf-16"),
        "entities in entities": f'<!DOCTYPE a [<!ENTITY e0 "a">{laughs}]>{response("&e11;")}',
        "a file": f'<!DOCTYPE a [<!ENTITY e SYSTEM "{tmp_path}/lfdi">]>{response("&e;")}',
        "nested": response(ours, "<a>" * 20 + "</a>" * 20),
        "deeply nested": response(ours, "<a>" * 15_000 + "</a>" * 15_000),
        "many elements": response(ours, "<a/>" * 20_000),
    }
    statuses = {name: site.ask("POST", "/rsps/1/rsp", body)[0] for name, body in bodies.items()}
    assert statuses == dict.fromkeys(bodies, 400)
    # The length alone is enough: this body never comes.
    assert site.ask("POST", "/rsps/1/rsp", **{"Content-Length": str(10**9)})[0] == 413
    assert site.ask("POST", "/rsps/1/rsp", iter([b" " * 70_000] * 2))[0] == 413
    for header in ({"Content-Type": "text/plain"}, {"Content-Encoding": "gzip"}):
        assert site.ask("POST", "/rsps/1/rsp", good, **header)[0] == 415
    assert site.ask("POST", "/dr/1/edc", good)[0] == site.ask("DELETE", "/edev/1")[0] == 405
    assert site.ask("GET", "/dr/1/nothing")[0] == site.ask("POST", "/mup/1/1", meter(1))[0] == 404
    assert site.ask("POST", "/rsps/1/rsp", response(ours, "<ofALaterEdition/>"))[0] == 201


def test_lists_come_in_pages(rig):
    site = rig([GUEST], *(event(n / 2, 0.25, generation_limit=n / 10) for n in (1, 2, 3, 4)))
    site.run(0.25)

    def page(query):
        root = etree.fromstring(site.ask("GET", f"/derp/1/derc?{query}")[1])
        limits = [int(limit.text) // 1000 for limit in root.iterfind(".//{*}opModMaxLimW")]
        assert int(root.get("results")) == len(limits)
        return int(root.get("all")), limits

    site.wait(lambda: page("l=9") == (4, [1, 2, 3, 4]))
    pages = {"": [1], "s=1&l=2": [2, 3], "s=3&l=5": [4], "s=4": [], "l=0": []}
    for query, limits in (pages | {f"a={hour(1)}&s=1&l=9": [4]}).items():
        assert page(query) == (4, limits), query
    for query in ("s=-1", "l=many", f"l={'9' * 5000}"):
        assert site.ask("GET", f"/derp/1/derc?{query}")[0] == 400


def test_the_time_comes_with_the_sites_summer(rig):
    root = etree.fromstring(rig([GUEST], timezone="Europe/Amsterdam").ask("GET", "/tm")[1])
    start, end = (datetime(2024, *day, 1, tzinfo=UTC).timestamp() for day in ((3, 31), (10, 27)))
    assert [int(field.text) for field in root] == [hour(0), end, 3600, start, 7, 3600]


def test_what_a_home_exports_is_taken_off_what_it_draws(site):
    site.run(0.25)
    both = meter(700) + meter(1000, "02", direction=19)
    assert site.ask("POST", "/mup", mirror(lfdi(site), meters=both))[0] == 201
    assert site.wait(lambda: site.heard("guest", Usage))[0].kw == (-0.3,)


def test_a_flood_is_slowed_and_leaves_little_behind(site, monkeypatch):
    monkeypatch.setattr(server, "PER_S", 0.0)
    site.run(0.25)
    made = [site.ask("POST", "/mup", mirror(lfdi(site), f"0{n}"))[0] for n in range(6)]
    assert made == [201] * 4 + [400] * 2
    kinds = [site.ask("POST", "/mup/1/1", meter(1, f"{n:02}"))[0] for n in range(17)]
    assert kinds == [201] * 16 + [400]
    with closing(site.connect()) as connection:
        for _ in range(500):
            connection.request(
                "POST", "/mup/1/1", meter(1), {"Content-Type": "application/sep+xml"}
            )
            (answer := connection.getresponse()).read()
            if answer.status != 201:
                break
    assert (answer.status, answer.getheader("Retry-After")) == (429, "1")
    site.step()
    assert len(site.heard("guest", Usage)) == BACKLOG
    assert site.ask("GET", "/dcap", context=site.context(site.keyring.of("neighbour")))[0] == 200


def test_idle_connections_make_way_for_new_ones(site, monkeypatch):
    monkeypatch.setattr(listener, "MAX_HANDSHAKES", 3)
    monkeypatch.setattr(listener, "HANDSHAKE_S", 600)
    with ExitStack() as stack:
        address = "127.0.0.1", site.port
        mute = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(5)]
        held = [stack.enter_context(closing(site.connect())) for _ in range(5)]
        for connection in held:
            connection.request("GET", "/tm")
            assert connection.getresponse().read()
        for oldest in (mute[0], mute[1], held[0].sock):
            with suppress(*REFUSED):
                assert oldest.recv(1) == b""
