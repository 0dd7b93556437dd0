"""`gridparley sep2`, against a server that keeps running."""

import ssl
import sys
from contextlib import closing
from hashlib import sha256

from gridparley.access.devices import parse_lfdi, sfdi_of
from gridparley.runtime.broker import free_port
from sep2.rig import GUEST, stranger
from support import ROOT, command

STREET = ROOT / "configs" / "mixed-street.yaml"


def lfdi(pem):
    text = pem.read_text()
    der = ssl.PEM_cert_to_DER_cert(text[text.index(ssl.PEM_HEADER) :])
    return sha256(der).hexdigest()[:40].upper()


def status(site, context):
    try:
        return site.ask("GET", "/dcap", context=context)[0]
    except (ssl.SSLError, ConnectionError):
        return "refused"


def test_the_short_identifier_is_that_of_the_standards_example():
    assert sfdi_of(parse_lfdi("3E4F-45AB-31ED-FE5B-67E3-43E5-E456-2E31-984E-23E5")) == 167261211391


def test_registering_and_revoking_take_hold_at_once(rig, tmp_path):
    site = rig([GUEST])
    where, first = ("--site", site.folder), site.context(site.keyring.of("guest"))
    assert f"guest: LFDI {lfdi(site.keyring.of('guest'))}" in command("sep2", "certs", *where)
    assert status(site, first) == 200
    command("sep2", "register", "guest", *where)
    assert (status(site, first), site.ask("GET", "/dcap")[0]) == (403, 200)

    own, sibling = stranger(tmp_path / "maker"), stranger(tmp_path / "maker")
    both = site.context(own), site.context(sibling)
    command("sep2", "register", "guest", "--certificate", own, *where)
    assert [status(site, context) for context in both] == [200, "refused"]
    assert "PRIVATE" not in site.keyring.devices.read_text()
    issuer = tmp_path / "maker" / "authority.crt"
    command("sep2", "register", "guest", "--lfdi", lfdi(sibling), "--issuer", issuer, *where)
    assert [status(site, context) for context in both] == [403, 200]

    with closing(site.connect(both[1])) as connection:
        connection.request("GET", "/dcap")
        assert connection.getresponse().read()
        command("sep2", "revoke", "guest", *where)
        connection.request("GET", "/dcap")
        assert connection.getresponse().status == 403
    assert "guest: revoked" in command("sep2", "certs", *where)


def test_a_login_is_handed_only_its_own_keys_and_loses_them_with_its_home(tmp_path):
    out, where = tmp_path / "out", ("--site", tmp_path / "site")
    for login in ("hems", "transactive", "ev", "south-1"):
        (out / login).mkdir(parents=True)

    def handed():
        return {path.parent.parent.name + "/" + path.name for path in out.glob("*/sep2/*.pem")}

    assert "gridparley sep2 certs" in command("provision", STREET, "--hand-out", out, *where)
    command("sep2", "certs", *where)
    others = {"transactive/transactive.pem", "hems/south-2.pem", "hems/south-3.pem"}
    assert handed() == others | {"hems/south-1.pem"}
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.pem")} == {0o600}
    old, listed = lfdi(out / "hems/sep2/south-1.pem"), out / "transactive/sep2/devices.json"
    command("provision", STREET, *where)
    assert old in listed.read_text()

    command("enrol", "south-1", *where)
    new = lfdi(out / "south-1/sep2/south-1.pem")
    assert handed() == others | {"south-1/south-1.pem"}
    assert new in listed.read_text() and old not in listed.read_text()
    command("revoke", "south-1", *where)
    assert handed() == others and new not in listed.read_text()


def test_what_is_missing_or_wrong_is_named(tmp_path, monkeypatch):
    where = "--site", tmp_path
    command("provision", STREET, *where)
    agent = (
        "agent",
        STREET,
        "--live",
        "--broker",
        f"mqtt://127.0.0.1:{free_port()}",
        "--role",
        "transactive",
    )
    login = "--credential", tmp_path / "credentials" / "transactive.env"
    for arguments in (agent, (*agent, *login), ("sep2", "register", "south-1", *where)):
        assert "gridparley sep2 certs --site" in command(*arguments, status=2)
    command("sep2", "certs", *where)
    own, register = stranger(tmp_path / "maker"), ("sep2", "register", *where)
    for arguments, problem in {
        (*register, "north-1"): "no home `north-1` with",
        (*register, "south-1", "--certificate", own): "only an external home",
        (*register, "south-1", "--certificate", STREET): "holds no certificate",
        (*register, "south-1", "--lfdi", "12", "--issuer", own): "40 hexadecimal digits",
        (*register, "south-1", "--lfdi", "1" * 40): "both --lfdi and --issuer",
        (*agent, "--sep2-server", "http://localhost"): "must be https://",
        (*agent, "--sep2-listen", "localhost:port"): "ADDRESS[:PORT]",
    }.items():
        assert problem in command(*arguments, status=2)
    monkeypatch.setitem(sys.modules, "pydantic_xml", None)
    assert "gridparley[sep2]" in command("run", STREET, "--live", status=2)
