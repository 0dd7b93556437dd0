"""The site's folder, as the commands leave it."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridparley.access import enrolment
from gridparley.access.credential import Credential
from gridparley.access.folder import opened
from gridparley.errors import InputError
from gridparley.inputs.scenario import load_site
from support import finished, gridparley

OWN = {"auctioneer", "concentrator", "hems", "ev", "plant", "observer"}


def test_a_second_run_touches_no_file(lane):
    lane.provision()
    lane.run("enrol", "no-1")
    lane.run("certs")
    before = lane.files()
    lane.provision()
    assert lane.files() == before
    assert load_site(lane.folder / "scenario.json") == load_site(lane.scenario)


def test_passwords_and_revocations_outlast_changes_of_scenario(lane):
    lane.describe("no-1", "no-2", "no-3")
    lane.provision()
    for name in ("no-1", "no-2", "no-3"):
        lane.run("enrol", name)
    lane.run("revoke", "guest")
    lane.run("revoke", "no-3")
    before = {login: lane.credential(login).password for login in OWN | {"no-1"}}

    lane.describe("no-1", "no-4", external=())
    lane.provision()
    assert lane.logins() == {p.stem for p in lane.folder.glob("credentials/*")} == set(before)
    lane.describe("no-1", "no-3", "no-4")
    assert "Revoked: guest, no-3" in lane.provision()
    assert {login: lane.credential(login).password for login in lane.logins()} == before
    assert lane.credential("hems").agents == ("no-4",)


def test_a_street_does_not_inherit_the_login_of_a_home_of_its_name(lane):
    lane.provision()
    lane.run("enrol", "no-2")
    assert "no-2" in lane.logins()
    lane.describe("no-1", streets=[{"name": "no-2", "homes": [{"count": 1}]}])
    lane.provision()
    assert "no-2" not in lane.logins()


def test_a_credential_that_moved_to_its_home_stays_valid_and_a_lost_one_of_ours_is_replaced(lane):
    lane.provision()
    guest, cars = lane.credential("guest"), lane.credential("ev")
    for login in ("guest", "ev"):
        (lane.folder / "credentials" / f"{login}.env").unlink()
    lane.provision()
    lane.start()
    verdicts = [lane.join(login).verdict for login in (guest, cars, "ev")]
    assert verdicts == ["Success", "Not authorized", "Success"]


def test_whole_streets_can_be_dealt_over_hosts(lane):
    lane.describe("no-1", external=(), streets=[{"name": "south", "homes": [{"name": "no-9"}]}])
    lane.provision("--hosts", 2)
    assert lane.logins() == {"host-1", "host-2", "plant", "observer"}
    assert lane.credential("host-2").agents == ("south", "no-9")


def test_a_password_is_in_its_own_files_only_and_never_printed(lane, tmp_path):
    out = tmp_path / "out"
    for name in ("broker", "ev", "no-1"):
        (out / name).mkdir(parents=True)
    lane.provision("--hand-out", out)
    lane.run("enrol", "no-1")
    lane.run("certs")
    assert str(lane.folder / "credentials" / "no-1.env") in lane.printed
    for login in lane.logins():
        credential = lane.credential(login)
        secret = credential.password
        holders = {p for p in tmp_path.rglob("*") if p.is_file() and secret in p.read_text()}
        handed = {out / login / "credential.env"} if login in ("ev", "no-1") else set()
        assert holders == {lane.folder / "credentials" / f"{login}.env", *handed}
        assert {path.stat().st_mode & 0o777 for path in holders} == {0o600}
        assert secret not in lane.printed + repr(credential)


def test_the_hand_out_follows_each_change_and_works_wherever_it_is_mounted(lane, tmp_path):
    out = tmp_path / "out"
    for name in ("broker", "no-1", "no-2"):
        (out / name).mkdir(parents=True)
    lane.provision("--hand-out", out)
    lane.run("enrol", "no-1")
    lane.run("enrol", "no-2")
    kept, revoked = (Credential.read(out / n / "credential.env") for n in ("no-1", "no-2"))
    lane.run("revoke", "no-2")
    assert list((out / "no-2").iterdir()) == []

    out.rename(tmp_path / "mounted")
    assert "which is not here" in lane.refusal("revoke", "no-1")
    shutil.rmtree(lane.folder)
    (tmp_path / "mounted" / "broker").chmod(0o555)
    lane.start(tmp_path / "mounted" / "broker")
    assert [lane.join(c).verdict for c in (kept, revoked)] == ["Success", "Not authorized"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")
def test_what_root_writes_goes_to_the_owner_of_the_folder(lane, tmp_path):
    folders = [lane.folder, tmp_path / "out" / "ev", tmp_path / "out" / "broker"]
    for folder in folders:
        folder.mkdir(parents=True)
        os.chown(folder, 1, 1)
    lane.provision("--hand-out", tmp_path / "out")
    lane.run("certs", "--port", lane.port % 65535 + 1)
    assert {path.stat().st_uid for folder in folders for path in folder.rglob("*")} == {1}


def test_commands_at_the_same_time_lose_no_change(lane):
    names = [f"no-{n}" for n in range(8)]
    lane.describe(*names, external=())
    lane.provision()

    def enrol(name):
        with opened(lane.folder) as folder:
            enrolment.enrol(folder, name)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(enrol, names))
    assert lane.logins() == OWN | set(names)


def test_provisioning_does_not_load_cryptography():
    code = "import sys, gridparley.access.provision; print('cryptography' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(
    ("command", "says"),
    [
        ("enrol no-1.eb", "did you mean `no-1.ev`"),
        ("enrol ../../x", "has no agent"),
        ("revoke no-1.ev", "the login `ev` speaks for it"),
        ("revoke hems", "replaces its password"),
        ("revoke guest --hand-back", "is external"),
        ("certs --name mqtts://pi:8883", "neither a host name nor an IP address"),
        ("certs --name 192.0.2.777", "neither a host name nor an IP address"),
        ("certs --port 0", "from 1 to 65535"),
        ("certs --port {port}", "both plain and TLS"),
        ("provision {scenario} --listen pi.example", "takes an IP address"),
        ("provision {scenario} --port 70000", "from 1 to 65535"),
        ("provision {scenario} --hosts 0", "--hosts must be"),
        ("provision {scenario} --hand-out {scenario}", "not a folder"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(lane, command, says):
    lane.provision()
    before = lane.files()
    assert says in lane.refusal(*(word.format(**vars(lane)) for word in command.split()))
    assert lane.files() == before


def test_a_register_that_is_damaged_newer_or_lost_is_never_started_afresh(lane):
    lane.provision()
    register = lane.folder / "register.json"
    stored = json.loads(register.read_text())
    for text, says in [("{", "is damaged"), (json.dumps(stored | {"version": 2}), "upgrade")]:
        register.write_text(text)
        assert says in lane.refusal("provision", lane.scenario)
    register.unlink()
    assert "no register.json" in lane.refusal("provision", lane.scenario)


def test_bad_input_ends_with_one_line_and_status_2(lane):
    [line] = finished(gridparley("enrol", "no-1", "--site", lane.folder), 2).splitlines()
    assert "gridparley provision" in line


@pytest.mark.parametrize(
    ("form", "encoding"),
    [
        ("{}={}\n", "utf-8"),
        ("{}={}\r\n", "utf-8-sig"),
        ("{}={}\r\n", "utf-16"),
        ('# a note\nexport {}="{}"\n', "utf-8"),
        ("  {} = '{}'  # a note\n\n", "utf-8"),
        ("{}={} # a note\n", "utf-8"),
    ],
)
def test_a_credential_is_read_however_it_was_saved(tmp_path, form, encoding):
    values = {"USERNAME": "no-7.ev", "PASSWORD": "a=b#c", "CA": "site.crt"}
    text = "".join(form.format(f"GRIDPARLEY_BROKER_{key}", value) for key, value in values.items())
    (tmp_path / "a.env").write_bytes(text.encode(encoding))
    expected = Credential("no-7.ev", "a=b#c", tmp_path / "site.crt")
    assert Credential.read(tmp_path / "a.env") == expected


def test_a_broken_credential_is_refused_without_quoting_it(tmp_path):
    (tmp_path / "a.env").write_text(
        "GRIDPARLEY_BROKER_USERNAME=ev\nGRIDPARLEY_BROKER_PASWORD=hush\n"
    )
    with pytest.raises(InputError, match="no line GRIDPARLEY_BROKER_PASSWORD=") as refused:
        Credential.read(tmp_path / "a.env")
    assert "hush" not in str(refused.value)
