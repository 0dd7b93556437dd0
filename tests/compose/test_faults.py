"""One night of the built-in neighbourhood, with one fault after another."""

import os
from itertools import accumulate, pairwise

import pytest
import yaml

from compose import truth
from compose.stack import TRADING, kill_process, restarts, shell, wait_for
from compose.watch import Watch, nodes
from support import ROOT

# Short intervals, so that all the faults fit in the hours in which cars fill the transformer.
NIGHT = {"start": "2024-01-17T02:00", "duration": "24h", "interval": "3min"}
STREET = "north"
SMALL_DISK = {"type": "tmpfs", "device": "tmpfs", "o": "size=64m,uid=10001"}


def bearable_speed():
    """Nine seconds an interval, or up to 18 where other work would make the agents bid late."""
    crowding = os.getloadavg()[0] / os.cpu_count()
    return round(20 / min(max(crowding, 1), 2))


@pytest.fixture(scope="module")
def stack(new_stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    scenario, override = folder / "night.yaml", folder / "small-disk.yml"
    built_in = ROOT / "agents/gridparley/inputs/builtin/neighbourhood.yaml"
    scenario.write_text(yaml.safe_dump(yaml.safe_load(built_in.read_text()) | NIGHT))
    override.write_text(yaml.safe_dump({"volumes": {"journals": {"driver_opts": SMALL_DISK}}}))
    with new_stack(override, scenario=scenario, speed=bearable_speed()) as stack:
        stack.setup()
        stack.setup("enrol", STREET)
        stack.up()
        yield stack


@pytest.fixture(scope="module")
def street(stack):
    """Its concentrator, in a container of its own."""
    command = (
        "gridparley agent /scenario/scenario.json --service --live --broker mqtt://broker"
        " --credential /state/credential.env --out /journals --state /state"
    )
    return stack.guest(*command.split(), files={"credential.env": stack.secret(f"{STREET}.env")})


@pytest.fixture(scope="module")
def disk(stack):
    """Holds the journals' volume, which as a tmpfs is emptied when nothing does."""
    return stack.guest("sleep", "infinity")


@pytest.fixture(scope="module")
def watch(stack, street, disk):
    with Watch(stack) as watch:
        watch.await_whole()
        yield watch


def assert_recovers(watch, repaired):
    """`repaired` is the site's time of the repair."""
    due = int(repaired) + 2

    def is_whole():
        return any(watch.is_whole(index) for index in (due - 1, due))

    wait_for(lambda: is_whole() or watch.now() > due + 1, "the market to recover")
    absent = {parent: names for parent, names in dict(watch.missing[due]).items() if names}
    assert is_whole(), f"repaired at {repaired:.2f}; in interval {due} these lacked: {absent}"
    assert truth.overloads(watch.site, dict(watch.records)) == []


def records_without(watch, parent, child):
    """The plant's records of two intervals in which a parent did not count a child."""

    def found():
        indexes = [i for i in range(first, watch.called + 1) if i in watch.records]
        records = [watch.records[i] for i in indexes if child in watch.missing[i].get(parent, ())]
        return records if len(records) >= 2 else None

    first = watch.called
    return wait_for(found, f"{parent} to do without {child}")


def test_a_street_that_is_cut_off_charges_on_and_rejoins(stack, street, watch):
    (node,) = (node for node in nodes(watch.site["grid"]) if node["name"] == STREET)
    watch.await_auction()
    stack.network.disconnect(street)
    try:
        records = records_without(watch, "transformer", STREET)
    finally:
        stack.network.connect(street)
    assert_recovers(watch, watch.now())
    assert truth.charging_kw(records[-1], truth.homes(node)) > 0


def test_cars_charge_on_while_their_agents_are_paused(stack, watch):
    homes = truth.homes(watch.site["grid"])
    home = next(home["name"] for home in homes if home["ev"])
    agents = stack["ev"]
    watch.await_auction()
    agents.pause()
    try:
        records = records_without(watch, home, f"{home}.ev")
    finally:
        agents.unpause()
    assert_recovers(watch, watch.now())
    assert truth.charging_kw(records[-1], homes) > 0


def test_the_broker_is_restarted_twice_running(stack, watch):
    broker = stack["broker"]
    watch.await_auction()
    broker.restart()
    wait_for(lambda: broker.logs().count(b" running") == 2, "the first restart")
    broker.restart()
    wait_for(lambda: broker.logs().count(b" running") == 3, "the second restart")
    assert_recovers(watch, watch.now())


@pytest.mark.parametrize("role", TRADING)
def test_a_role_that_is_killed_in_an_auction_comes_back(stack, watch, role):
    container = stack[role]
    before, arrivals = restarts(container), len(watch.arrivals[role])
    watch.await_auction()
    kill_process(container)
    wait_for(lambda: restarts(container) > before, "the restart policy")
    wait_for(lambda: len(watch.arrivals[role]) > arrivals, f"{role} to connect")
    assert_recovers(watch, watch.arrivals[role][arrivals])
    assert restarts(container) == before + 1


def test_the_market_goes_on_while_the_journals_disk_is_full(watch, disk):
    try:
        said = shell(disk, "cat /dev/zero 2>&1 >/journals/ballast; true")
        assert "No space left" in said
        watch.await_whole()
        index = watch.await_whole()
        wait_for(lambda: index in watch.records, "the plant's record")
        assert index not in truth.journalled(disk)
    finally:
        shell(disk, "rm /journals/ballast")
    assert_recovers(watch, watch.now())
    wait_for(lambda: index in truth.journalled(disk), "the journal to catch up")


def test_the_whole_night_kept_every_limit_and_the_cars_charging(watch, disk):
    site, heard = watch.site, dict(watch.records)
    records, homes = truth.journalled(disk), truth.homes(site["grid"])
    assert sorted(records) == list(range(len(records)))
    assert {index: records.get(index) for index in heard} == heard
    assert truth.overloads(site, records) == []
    assert max(truth.flow_kw(r, homes) for r in records.values()) > 0.95 * site["grid"]["limit_kw"]

    # A car that has bid and hears no price takes nothing, so one idle interval is in order.
    # The last of the energy can wait for a cheaper hour.
    kwh = [
        truth.charging_kw(records[i], homes) * site["interval_s"] / 3600 for i in sorted(records)
    ]
    enough_kwh = 0.75 * truth.wanted_kwh(site)
    needy = [gain for gain, total in zip(kwh, accumulate(kwh), strict=True) if total < enough_kwh]
    assert min(map(sum, pairwise(needy))) > 0, needy


def test_the_journals_verify(stack, street, watch):
    street.stop()
    stack.compose("stop")
    print(stack.setup("replay", "/journals", "--verify"))
