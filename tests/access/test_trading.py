"""The real agents, each with its own login, get through the generated rules."""

import json
import shlex
import subprocess
import sys

from gridparley.inputs.scenario import load_site
from gridparley.runtime.broker import free_port
from gridparley.runtime.memory import simulate
from support import finished, until


def start_all(lane, tmp_path, logins, *options):
    """Over TLS, by the commands that `enrol` prints. Returns an observer and the processes."""
    lane.provision()
    lane.run("certs", "--port", free_port())
    for name in ("no-1", "no-1.ev"):
        lane.run("enrol", name)
    printed = [lane.run("enrol", login) for login in logins]
    commands = [text.partition("Run it with: ")[2].splitlines()[0] for text in printed]
    lane.start()
    observer = lane.join("observer").subscribe("#")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return observer, [
        lane.spawn(
            [sys.executable, "-m", *shlex.split(command), "--out", tmp_path / "out", *options],
            **pipes,
        )
        for command in commands
    ]


LOGINS = ("auctioneer", "concentrator", "hems", "ev", "no-1", "no-1.ev")


def test_a_simulated_day_ends_as_it_does_in_memory_and_shows_no_secret(lane, tmp_path):
    lane.describe("no-1", "no-2", external=(), duration="24h", interval="1h")
    observer, processes = start_all(lane, tmp_path, LOGINS)
    printed = "".join(map(finished, processes))

    records = [json.loads(text) for topic, text in observer.take() if topic == "record/ev"]
    expected = [r.devices["no-2.ev"].kw for r in simulate(load_site(lane.scenario)) if r.devices]
    assert [record["devices"]["no-2.ev"]["kw"] for record in records] == expected
    assert (len(expected), sum(kw for [kw] in expected) > 3.99) == (24, True)

    written = b"".join(p.read_bytes() for p in (tmp_path / "out").rglob("*") if p.is_file())
    assert b"no-1.ev" in written
    for login in LOGINS:
        secret = lane.credential(login).password
        assert secret not in printed
        assert secret.encode() not in written


def test_in_live_time_every_bid_arrives_and_the_plant_obeys(punctual, lane, tmp_path):
    lane.describe("no-1", "no-2", external=(), market={"mode": "one_shot"})
    observer, _ = start_all(lane, tmp_path, (*LOGINS, "plant"), "--live", "--speed", "600")
    heard = []

    def latest(topic):
        heard.extend(observer.take())
        return [json.loads(text) for other, text in heard if other == topic]

    for parent in ("north", "no-2"):
        until(lambda p=parent: any(not m.get("missing") for m in latest(f"down/price/{p}")))
    for car in ("no-1.ev", "no-2.ev"):
        until(lambda c=car: any(r["devices"][c]["kw"][0] > 0 for r in latest("record/plant")))
    assert not any("no-1.ev" in topic.split("/")[1:] for topic, _ in heard if "up/" in topic)
    assert any(topic == "up/no-2/bid/no-2.ev" for topic, _ in heard)
