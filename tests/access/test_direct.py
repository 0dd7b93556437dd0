"""What real Mosquitto lets each login do in demand response and in storage aggregation."""

import pytest

from gridparley.access.mosquitto import packet_limit
from gridparley.access.provision import provision
from gridparley.inputs.scenario import load_site
from gridparley.roles.roster import Roster
from gridparley.roles.storage.notes import Contract
from gridparley.runtime.record import Record
from support import car, commercial_site

# With no-1 and its car enrolled apart, no-2 left to the roles' hosts, and guest external.
SPEAKERS = {"no-1": "no-1", "no-2": "hems", "guest": "guest"}
UTILITIES = {"utility", "utility-2"}
WRITERS_AND_READERS = {
    "to/transactive/order/utility": (UTILITIES, {"transactive", "observer"}),
    "to/utility/status/transactive": ({"transactive"}, {*UTILITIES, "observer"}),
    "roll/auctioneer": (
        {"auctioneer"},
        {"auctioneer", "concentrator", "hems", "ev", "plant", "transactive", "no-1", "no-1.ev"}
        | {*UTILITIES, "observer", "guest"},
    ),
    **{
        f"to/{home}/{kind}/transactive": ({"transactive"}, {login, "observer"})
        for home, login in SPEAKERS.items()
        for kind in ("request", "control")
    },
    **{
        f"to/transactive/{kind}/{home}": ({login}, {"transactive", "observer"})
        for home, login in SPEAKERS.items()
        for kind in ("pledge", "receipt", "usage")
    },
    "to/transformer/control/transactive": ({"transactive"}, {"concentrator", "observer"}),
    "to/transactive/receipt/transformer": ({"concentrator"}, {"transactive", "observer"}),
    "down/probe/no-1": ({"no-1"}, {"no-1.ev"}),
    "up/no-1/leeway/no-1.ev": ({"no-1.ev"}, {"no-1"}),
    "down/probe/no-2": ({"hems"}, {"ev", "observer"}),
    "down/price/north": ({"concentrator"}, {*SPEAKERS.values(), "observer"}),
}
NOBODY_HEARS = [
    *("to/transactive/order/no-1", "to/transactive/order/guest", "to/transactive/order/no-2"),
    *("to/no-2/control/no-1", "to/no-1/control/utility", "to/utility/status/guest"),
    *("to/transactive/pledge/utility", "to/transactive/order/utility-2", "presence/utility"),
    *("to/transactive/other/guest", "up/north/leeway/guest", "up/north/leeway/no-1"),
]


def describe(lane, *others):
    homes = [{"name": name, "load": 1, "ev": car(4)} for name in ("no-1", "no-2", *others)]
    homes.append({"name": "guest", "external": True, "connection_kw": 11, "demand_response": True})
    grid = {"limit_kw": 10, "streets": [{"name": "north", "homes": homes}]}
    lane.describe(grid=grid, demand_response=True)


def traffic(lane, topics):
    """Every login writes on every topic: the topic, writer and reader of all that arrives."""
    clients = {login: lane.join(login).subscribe("#") for login in lane.logins()}
    for login, client in clients.items():
        for topic in topics:
            assert client.publish(topic, login)
    return {(*message, login) for login, client in clients.items() for message in client.take()}


@pytest.mark.parametrize("is_large", [False, True])
def test_each_direct_message_has_only_its_writer_and_its_readers(lane, monkeypatch, is_large):
    describe(lane, "no-3")
    if is_large:
        # Then `hems`, with two homes, gets wildcards.
        monkeypatch.setattr("gridparley.access.rules.MOST_DEVICES_NAMED", 1)
    lane.provision()
    for name in ("no-1", "no-1.ev", "utility-2"):
        lane.run("enrol", name)
    assert ("to/transactive/pledge/+" in (lane.folder / "broker/acl").read_text()) == is_large
    lane.start()
    expected = {
        (topic, writer, reader)
        for topic, (writers, readers) in WRITERS_AND_READERS.items()
        for writer in writers
        for reader in readers
    }
    if is_large:
        # The site's own hosts are trusted with each other's agents.
        expected.add(("to/transformer/control/transactive", "transactive", "hems"))
        expected |= {
            ("to/transactive/receipt/transformer", "hems", r) for r in ("transactive", "observer")
        }
    assert traffic(lane, [*WRITERS_AND_READERS, *NOBODY_HEARS]) == expected


def test_a_site_trades_for_itself_alone_and_the_aggregator_hears_nothing_else(lane, monkeypatch):
    # Then `hems` gets wildcards for demand response, which must not reach the trade.
    monkeypatch.setattr("gridparley.access.rules.MOST_DEVICES_NAMED", 0)
    speakers = {"shop": "shop", "depot": "depot", "office": "hems"}
    sites = [*map(commercial_site, speakers), commercial_site("loner", joins=False)]
    grid = {"limit_kw": 500, "homes": [{"name": "no-1", "load": 1}], "sites": sites}
    lane.describe(grid=grid, storage_aggregator={"type": 1}, demand_response=True)
    lane.provision()
    for name in ("shop", "depot", "loner"):
        lane.run("enrol", name)
    lane.start()
    ends = {
        f"to/{site}/{kind}/storage": ("storage", login)
        for site, login in speakers.items()
        for kind in ("incentive", "award")
    }
    ends |= {
        f"to/storage/{kind}/{site}": (login, "storage")
        for site, login in speakers.items()
        for kind in ("tender", "receipt", "trade")
    }
    ends["up/transformer/bid/shop"] = "shop", "concentrator"
    ends["up/office/bid/office.battery"] = "battery", "hems"
    expected = {
        (topic, writer, login)
        for topic, (writer, reader) in ends.items()
        for login in (reader, "observer")
    }
    expected |= {("reading/shop", "plant", "shop"), ("record/plant", "plant", "observer")}
    unheard = "to/depot/award/shop", "to/storage/award/shop", "to/storage/tender/loner"
    assert traffic(lane, [*ends, "reading/shop", "record/plant", *unheard]) == expected


def test_the_aggregators_record_of_many_sites_fits_in_a_packet(lane):
    sites = [commercial_site(f"site-{n}") for n in range(20)]
    keys = {"duration": "24h", "interval": "5min", "storage_aggregator": {"type": 1}}
    lane.describe(grid={"limit_kw": 900, "sites": sites}, **keys)
    roster = Roster(load_site(lane.scenario))
    rows = "prices", "incentives", "committed_kw", "bought_kw", "sold_kw"
    terms = {"start": 0, "hours": 1 / 12, "share": 1} | {row: [1 / 3] * 288 for row in rows}
    record = Record(index=0, notes=[Contract(site=name, **terms) for name in roster.traders * 2])
    assert len(record.model_dump_json()) < packet_limit(roster)


def test_a_large_host_that_has_the_transactive_agent_still_hears_everyone(lane, monkeypatch):
    monkeypatch.setattr("gridparley.access.rules.MOST_DEVICES_NAMED", 0)
    describe(lane)
    hosts = {"host-1": ["auctioneer", "transformer", "north", "transactive", "no-1", "no-1.ev"]}
    provision(load_site(lane.scenario), lane.folder, hosts, port=lane.port)
    lane.start()
    topics = {"to/transactive/pledge/guest": "guest", "to/transactive/order/utility": "utility"}
    assert {(*pair, "host-1") for pair in topics.items()} <= traffic(lane, topics)


def test_without_demand_response_its_names_give_a_home_no_rights(lane):
    names = "utility", "utility-2", "transactive"
    lane.describe("no-1", external=names)
    lane.provision()
    assert lane.logins().isdisjoint(names)
    lane.start()
    topics = "to/transactive/order/utility", "to/no-1/control/transactive", "up/north/bid/utility"
    (login,) = (n for n in lane.logins() if lane.credential(n).agents == ("utility",))
    assert traffic(lane, topics) == {(topics[2], login, n) for n in ("concentrator", "observer")}


def test_the_utilitys_logins_are_made_replaced_and_revoked(lane):
    lane.provision()
    assert "no demand response" in lane.refusal("enrol", "utility")
    describe(lane)
    lane.provision()
    before = lane.credential("utility")
    assert "gridparley event list --broker" in lane.run("enrol", "utility")
    lane.run("enrol", "utility-2")
    further = lane.credential("utility-2")
    assert "replaces its password" in lane.refusal("revoke", "utility")
    lane.run("revoke", "utility-2")
    lane.start()
    verdicts = [lane.join(login).verdict for login in (before, further, "utility")]
    assert verdicts == ["Not authorized", "Not authorized", "Success"]
