"""Real brokers and real processes."""

import csv
import json
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from support import ROOT, command, finished, gridparley, missing, summary_of, until

EVENING = ["--set", "start=2024-01-16T19:00", "--set", "duration=3h", "--set", "interval=15min"]
STREET = [ROOT / "configs" / "every-device.yaml", *EVENING]
BUSY = ["neighbourhood", *EVENING, "--set", "duration=90min", "--set", "grid.limit_kw=70"]


def devices_csv(folder, *args, **options):
    printed = command("run", *args, "--out", folder, **options)
    return (folder / "devices.csv").read_bytes(), printed


@pytest.fixture(scope="session")
def in_memory(tmp_path_factory):
    """The `devices.csv` of the busy evening."""
    folder = tmp_path_factory.mktemp("memory")
    table, _ = devices_csv(folder, *BUSY, "--broker", "memory")
    assert summary_of(folder)["negotiations"]["rounds"] > 3
    return table


@pytest.mark.xdist_group("busy")
def test_every_deployment_gives_the_same_bytes(tmp_path, needs_mosquitto, in_memory):
    assert devices_csv(tmp_path / "mosquitto", *BUSY)[0] == in_memory
    assert devices_csv(tmp_path / "streets", *BUSY, "--hosts", 2)[0] == in_memory
    embedded, printed = devices_csv(tmp_path / "embedded", *BUSY, env={"PATH": ""})
    assert ("(embedded)" in printed, embedded) == (True, in_memory)


def test_injected_faults_do_not_depend_on_the_deployment(tmp_path, needs_mosquitto):
    faulty = [
        "starter",
        *EVENING,
        "--set",
        "duration=45min",
        "--set",
        "faults={loss: 0.3, price_delay: 25s}",
    ]
    in_memory, _ = devices_csv(tmp_path / "memory", *faulty, "--broker", "memory")
    assert devices_csv(tmp_path / "mosquitto", *faulty)[0] == in_memory
    assert summary_of(tmp_path / "mosquitto") == summary_of(tmp_path / "memory")


def test_a_single_agent_runs_as_its_own_process(tmp_path, mosquitto, started):
    broker = f"mqtt://127.0.0.1:{mosquitto()}"
    listed = command("check", *STREET, "--agents").split()
    name = listed[listed.index("(ev)") - 1]
    agent = started(
        gridparley("agent", *STREET, name, "--broker", broker, "--out", tmp_path / "own")
    )
    apart, _ = devices_csv(tmp_path / "run", *STREET, "--broker", broker, "--without", name)
    finished(agent)
    assert apart == devices_csv(tmp_path / "memory", *STREET, "--broker", "memory")[0]
    assert f"/bid/{name}" in (tmp_path / "own" / "journal" / f"agent.{name}.jsonl").read_text()


def test_an_agent_of_another_scenario_is_turned_away(punctual, tmp_path, mosquitto, started):
    broker = ["--broker", f"mqtt://127.0.0.1:{mosquitto()}"]
    started(gridparley("agent", "starter", "auctioneer", *broker))
    stranger = gridparley("agent", "starter", "--role", "ev", "--set", "seed=99", *broker)
    assert "runs another scenario" in finished(stranger, status=1)
    assert "already running" in command("run", "starter", *broker, "--out", tmp_path, status=1)


@pytest.mark.xdist_group("busy")
def test_bad_messages_are_dropped_counted_and_logged_and_change_nothing(
    tmp_path, mosquitto, listen, in_memory
):
    port, done = mosquitto(), []

    def spoil(client, packet):
        if not done:
            done.append(True)
            stale = json.loads(packet.payload) | {"seq": 10**6, "expires": "2020-01-01T00:00:00Z"}
            for payload in (packet.payload, b"\xff{", b" " * 300_000, json.dumps(stale)):
                client.publish(packet.topic, payload)

    # Only the auctioneer's host hears this topic, and a schedule is valid for an hour.
    listen(port, "gridparley/v1/+/up/auctioneer/schedule/+", spoil)
    spoilt, _ = devices_csv(tmp_path / "run", *BUSY, "--broker", f"mqtt://127.0.0.1:{port}")
    reasons = ["duplicate", "expired", "malformed", "oversized"]
    assert summary_of(tmp_path / "run")["dropped_messages"] == dict.fromkeys(reasons, 1)
    log = (tmp_path / "run" / "logs" / "auctioneer.log").read_text()
    assert all(f"reason={reason}" in log for reason in reasons)
    assert spoilt == in_memory


def test_a_bidder_in_bare_paho_joins_a_running_market(
    punctual, tmp_path, mosquitto, listen, started
):
    port, prices = mosquitto(), []
    source = ROOT / "protocol" / "examples" / "bidder.py"
    assert "import gridparley" not in source.read_text()
    listen(
        port,
        "gridparley/v1/+/down/price/main-street",
        lambda _, p: prices.append(json.loads(p.payload)),
    )
    settings = ["--set", "duration=30min", "--set", "grid.streets.0.homes.1={name: shed, load: 17}"]
    live = ["--live", "--speed", 100, "--broker", f"mqtt://127.0.0.1:{port}", "--out", tmp_path]
    run = started(gridparley("run", ROOT / "configs" / "guest-bidder.yaml", *settings, *live))
    assert until(lambda: prices)[0]["missing"] == ["guest"]
    bidder = [sys.executable, source, str(port), "guest-bidder", "main-street", "guest"]
    guest = started(subprocess.Popen(bidder, stdout=subprocess.PIPE, text=True))
    finished(run)
    guest.terminate()
    taken = [json.loads(line) for line in guest.stdout]
    # The limit of 20 kW leaves it 3 of its 6 kW, which its curve takes at a price of 1.
    assert len(taken) >= 2
    assert (taken[-1]["price"], taken[-1]["kw"]) == pytest.approx((1, 3), abs=0.01)


def test_live_time_charges_through_a_plant_process(punctual, tmp_path, needs_mosquitto):
    scenario = tmp_path / "live.yaml"
    scenario.write_text(
        "start: 2024-01-16T12:00\ntimezone: UTC\nduration: 20min\nprices: 0.1\ngrid:\n"
        "  limit_kw: 8\n  homes:\n  - {name: a, load: 1, ev: {max_kw: 11, sessions:\n"
        "      [{arrive: 2024-01-16T12:00, depart: 2024-01-16T12:20, energy_kwh: 9}]}}\n"
    )
    command("run", scenario, "--live", "--speed", 60, "--out", tmp_path / "out")
    assert (tmp_path / "out" / "journal" / "plant.jsonl").exists()
    with (tmp_path / "out" / "intervals.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["transformer_kw"]) for row in rows] == pytest.approx([8] * 4, abs=0.01)
    assert float(rows[-1]["transformer_price"]) > 1


@pytest.mark.parametrize("victim", ["Ctrl-C", "agent ev", "mosquitto", "launcher", "run"])
def test_however_a_run_ends_no_process_is_left(tmp_path, needs_mosquitto, started, victim):
    run = started(gridparley("run", "starter", "--set", "duration=3d", "--out", tmp_path))
    journal = tmp_path / "journal" / "auctioneer.jsonl"
    until(lambda: journal.exists() and journal.read_text().count('"type":"record"') > 30)
    children = run.children(recursive=True)
    assert len(children) > 6
    if victim == "Ctrl-C":
        run.send_signal(signal.SIGINT)
    elif victim == "run":
        run.kill()
    else:
        next(child for child in children if victim in " ".join(child.cmdline())).kill()
    printed = finished(run, -signal.SIGKILL if victim == "run" else 1)

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(is_gone, children)), 10)
    if victim != "run":
        # The auctioneer may hear of a death, and say so, before the launcher does.
        ev = "the ev process|the process ev stopped"
        cause = {"Ctrl-C": "interrupted", "agent ev": ev, "mosquitto": "broker"}
        summary = summary_of(tmp_path)
        assert re.search(cause.get(victim, victim), summary["stopped"])
        assert summary["stopped"] in printed
        with (tmp_path / "devices.csv").open() as file:
            assert len({row["time"] for row in csv.DictReader(file)}) == summary["intervals"] > 0
        assert "stopped" in (tmp_path / "report.html").read_text()[:200_000].lower()


def test_a_users_broker_with_tls_and_a_password_that_is_never_written(tmp_path, mosquitto):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        missing("openssl or mosquitto_passwd is not on the PATH")
    key, certificate, users = tmp_path / "key.pem", tmp_path / "cert.pem", tmp_path / "users"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "street", "open-sesame"], check=True)
    port = mosquitto(f"certfile {certificate}", f"keyfile {key}", f"password_file {users}")
    trusting = {"SSL_CERT_FILE": str(certificate)}

    def run(password, status, env):
        url = f"mqtts://street:{password}@127.0.0.1:{port}"
        args = [*STREET, "--set", "duration=30min", "--broker", url, "--out", tmp_path / "out"]
        return command("run", *args, status=status, env=env)

    assert "certificate verify failed" in run("open-sesame", 1, {})
    assert "refused the connection" in run("wrong", 1, trusting)
    assert "open-sesame" not in run("open-sesame", 0, trusting)
    written = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert len(written) > 8
    assert not any(b"open-sesame" in path.read_bytes() for path in written)
