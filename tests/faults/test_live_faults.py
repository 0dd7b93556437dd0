"""Faults in live time, with a process for each role."""

import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from cable import Cable
from pilot import small_disk
from support import missing, until

pytestmark = pytest.mark.xdist_group("faults")

HUNGRY = Path(__file__).with_name("hungry.yaml")


def cars_kw(truth):
    return sum(kw for name, kw in truth.items() if name.endswith(".ev") or name == "depot")


def begin(site):
    for host in site.hosts:
        site.start(host)
    site.recovers("the start")


def end(site):
    """Whatever happened, no limit was passed and the journals hold it all."""
    site.await_record(int(site.now))
    assert set(site.stop().values()) == {0}
    assert [name for name in site.hosts if "Traceback" in site.log(name)] == []
    loadings = site.loadings()
    assert [(i, at) for i, at in enumerate(loadings) if max(at.values()) > 1 + 1e-9] == []
    assert site.unjournalled() == set()
    site.verify()
    return loadings


def test_each_role_is_killed_in_turn(pilot):
    site = pilot(HUNGRY, speed=250)
    begin(site)
    # The worst moment: its bid is counted, and the price has not yet reached it.
    last_word = {
        "auctioneer": "transformer",
        "concentrator": "transformer",
        "hems": "north",
        "plant": "south",
        "aggregator": "depot",
        "imbalance": "imbalance",
    }
    assert len(site.hosts) == 11
    absent = {}
    for host in site.hosts:
        victim, word = site.processes[host], last_word.get(host, f".{host}")

        def strike(levels, victim=victim, word=word):
            if levels[-2] == "bid" and levels[-1].endswith(word):
                victim.kill()

        site.on_message = strike
        until(lambda victim=victim: victim.poll() is not None)
        site.on_message = None
        absent[host] = site.sit_out()
        site.restart(host)
        site.recovers(f"killing {host}")

    loadings, truth = end(site), site.truth()
    assert [host for host, interval in absent.items() if cars_kw(truth[interval]) < 10] == []
    assert not any(site.is_whole(absent[host]) for host in absent.keys() - {"pv", "battery"})
    assert sum(at["transformer"] > 0.95 for at in loadings) > len(site.hosts)
    # Every agent came back with the plan or the prices that it had agreed to.
    for host in set(site.hosts) - {"plant"}:
        first, second = (line for line in site.journal(host) if line.get("part") == 0)
        assert second["epoch"] > first["epoch"]
        assert second["memories"].keys() == set(second["agents"])


def test_messages_are_duplicated_delayed_and_reordered(pilot, cleanup):
    site = pilot(HUNGRY, speed=250)
    cable = Cable(site.port)
    cleanup(cable.close)
    site.ports = dict.fromkeys(site.hosts, cable.port)
    begin(site)
    first = int(site.now) + 1
    # Within the agents' patience, past it, and into the next interval.
    for cable.jitter_s in (0.1, 0.3, 1.0, 4.0):
        site.sit_out()
    site.sit_out()
    cable.jitter_s = 0.0
    site.recovers("duplicated, delayed and reordered messages")

    end(site)
    assert cable.done["duplicated"] > 100
    assert all(f"reason={reason}" in site.log("hems") for reason in ("duplicate", "expired"))
    assert sum(cars_kw(truth) for truth in site.truth()[first : first + 5]) / 5 > 5


def test_the_built_in_night_outlasts_faults_of_broker_network_clocks_and_disk(
    pilot, tmp_path, cleanup
):
    if not small_disk(tmp_path / "out", 64):
        missing("only root can mount a small disk to fill")
    cleanup(subprocess.run, ["umount", "--lazy", tmp_path / "out"])
    night = ["start=2024-01-16T23:00", "duration=16h", "grid.limit_kw=80"]
    site = pilot("neighbourhood", speed=200, settings=night, enrolled=["south"])
    street = Cable(site.port)
    cleanup(street.close)
    site.ports = {"south": street.port}
    begin(site)

    site.kill("broker")
    site.start_broker()
    until(lambda: site.log("broker").count("as ev (") >= 2)
    site.kill("broker")
    dark = site.sit_out()
    site.start_broker()
    site.recovers("two restarts of the broker")

    street.is_cut = True
    cut = site.sit_out()
    street.is_cut = False
    site.recovers("cutting a street off")

    site.processes["hems"].send_signal(signal.SIGSTOP)
    frozen = site.sit_out()
    site.processes["hems"].send_signal(signal.SIGCONT)
    site.recovers("freezing the HEMS agents")

    with suppress(OSError), (site.out / "filler").open("wb", buffering=0) as filler:
        while filler.write(bytes(1 << 16)):
            pass
    site.recovers("filling the disk")
    until(lambda: "journal held in memory" in site.log("hems"))
    (site.out / "filler").unlink()

    # Twenty seconds by the wall are over four intervals.
    for host in ("auctioneer", "ev", "plant"):
        site.processes[host].send_signal(signal.SIGUSR1)
    site.processes["concentrator"].send_signal(signal.SIGUSR2)
    site.recovers("clocks that leap")
    site.kill("auctioneer")
    before = site.now
    site.restart("auctioneer", skew_s=3600)
    site.recovers("an auctioneer that restarts an hour ahead")
    # By its own wall clock, 800 intervals have passed.
    assert site.now < before + 6

    loadings, truth = end(site), site.truth()
    assert max(max(at.values()) for at in loadings) > 0.9
    assert all(cars_kw(truth[interval]) > 10 for interval in (dark, frozen))
    south = {name: kw for name, kw in truth[cut].items() if name.startswith("south-")}
    assert cars_kw(south) > 4
    assert (site.prices[dark], site.prices[cut]["transformer"]["missing"]) == ({}, ["south"])
    assert "journal written again" in site.log("hems")
    assert list(site.out.glob("run-*/journal/hems@*.jsonl.gz"))
