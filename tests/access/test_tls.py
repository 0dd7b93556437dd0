"""A site's certificates, against real Mosquitto on loopback."""

import shutil
import ssl

import pytest
from cryptography import x509

from gridparley.errors import RunError
from gridparley.runtime.broker import free_port, is_listening
from gridparley.runtime.link import Address, Link
from support import until


def strict(credential):
    context = ssl.create_default_context(cafile=credential.ca_file)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


def start_with_tls(lane):
    port = free_port()
    lane.provision()
    lane.run("certs", "--name", "pi.example", "192.0.2.7", "--port", port)
    lane.start()
    until(lambda: is_listening(port))
    return port


def listeners(lane):
    lines = (lane.folder / "broker" / "mosquitto.conf").read_text().splitlines()
    return [line.removeprefix("listener ") for line in lines if line.startswith("listener")]


def test_tls_verifies_strictly_and_still_needs_a_password(lane):
    port, context = start_with_tls(lane), strict(lane.credential("guest"))
    guest = lane.join("guest", port=port, tls=context)
    assert set(guest.paho.socket().getpeercert()["subjectAltName"]) == {
        *(("DNS", name) for name in ("pi.example", "localhost", "broker")),
        *(("IP Address", address) for address in ("192.0.2.7", "127.0.0.1")),
    }
    street = lane.join("concentrator").subscribe("up/#")
    assert lane.client(port=port, tls=context, client_id="guest").verdict == "Not authorized"
    guest.publish("up/north/bid/no-1")
    guest.publish("up/north/bid/guest")
    assert street.take() == [("up/north/bid/guest", "x")]


def test_a_credential_of_another_authority_does_not_trust_the_broker(lane, tmp_path):
    port = start_with_tls(lane)
    url = f"mqtts://127.0.0.1:{port}"
    with Link(Address.parse(url, lane.credential("guest")), [("#", 0)]):
        pass
    lane.folder = tmp_path / "other"
    lane.provision()
    lane.run("certs")
    link = Link(Address.parse(url, lane.credential("guest")), [("#", 0)])
    with pytest.raises(RunError, match="CERTIFICATE_VERIFY_FAILED"), link:
        pass


def test_renewal_reaches_a_running_broker_and_needs_no_new_credentials(lane):
    port = start_with_tls(lane)
    context, connected = strict(lane.credential("guest")), lane.credential("hems")
    home = lane.join(connected, port=port, tls=context)
    lane.run("certs", "--name", "new.example")

    def names():
        guest = lane.join("guest", port=port, tls=context)
        return guest.paho.socket().getpeercert()["subjectAltName"]

    until(lambda: ("DNS", "new.example") in names(), 10)
    assert home.is_served()


def test_revocation_works_while_a_new_listener_waits_for_a_restart(lane):
    lane.provision()
    lane.start()
    guest, home = lane.join("guest"), lane.join("hems")
    assert "Restart the broker" in lane.run("certs", "--port", free_port())
    lane.run("revoke", "guest")
    until(lambda: not guest.is_served(), 10)
    assert home.is_served()
    assert lane.client().verdict == "Not authorized"


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7"])
def test_a_listener_beyond_the_machine_needs_tls(lane, address):
    assert "needs TLS" in lane.refusal("provision", lane.scenario, "--listen", address)
    assert not lane.folder.exists()
    lane.provision()
    before = lane.files()
    assert "needs TLS" in lane.refusal("provision", lane.scenario, "--listen", address)
    assert lane.files() == before
    lane.run("certs", "--listen", address)
    lane.provision()
    assert listeners(lane) == [f"{lane.port} 127.0.0.1", f"8883 {address}"]


def test_a_plain_listener_is_open_only_for_as_long_as_it_is_said_to_be_in_a_container(lane):
    lane.provision("--container")
    assert listeners(lane) == [f"{lane.port} 0.0.0.0"]
    lane.provision()
    assert listeners(lane) == [f"{lane.port} 127.0.0.1"]


def test_the_authoritys_key_stays_in_its_folder_and_may_be_kept_elsewhere(lane, tmp_path):
    for name in ("broker", "ev"):
        (tmp_path / "out" / name).mkdir(parents=True)
    lane.provision("--hand-out", tmp_path / "out")
    lane.run("certs")
    key = lane.folder / "authority" / "authority.key"
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if key.read_bytes() in path.read_bytes()] == [key]
    assert (tmp_path / "out" / "broker" / "broker.key").stat().st_mode & 0o777 == 0o600

    key.unlink()
    lane.run("enrol", "no-1")
    assert "put them back" in lane.refusal("certs")
    shutil.rmtree(key.parent)
    assert "The authority is new" in lane.run("certs")
    issued, authority = (
        x509.load_pem_x509_certificate((tmp_path / "out" / name).read_bytes())
        for name in ("broker/broker.crt", "ev/authority.crt")
    )
    issued.verify_directly_issued_by(authority)
