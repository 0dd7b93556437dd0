"""What real Mosquitto lets each login do under the generated files."""

import pytest

from gridparley.access.provision import provision
from gridparley.inputs.scenario import load_site

HOSTS = {"auctioneer", "concentrator", "hems", "ev", "plant", "no-1", "no-1.ev"}
EVERYONE = HOSTS | {"guest", "observer"}

# With no-1 and its car enrolled apart, no-2 left to the roles' hosts, and guest external.
WRITER_AND_READERS = {
    "down/price/auctioneer": ("auctioneer", {"concentrator", "observer"}),
    "up/auctioneer/bid/transformer": ("concentrator", {"auctioneer", "observer"}),
    **{
        f"down/{kind}/north": ("concentrator", {"hems", "no-1", "guest", "observer"})
        for kind in ("call", "price", "offer")
    },
    **{
        f"up/north/{kind}/{home}": (writer, {"concentrator", "observer"})
        for kind in ("bid", "schedule")
        for home, writer in [("no-1", "no-1"), ("no-2", "hems"), ("guest", "guest")]
    },
    "down/price/no-1": ("no-1", {"no-1.ev"}),
    "up/no-1/bid/no-1.ev": ("no-1.ev", {"no-1"}),
    "up/no-1/schedule/no-1.ev": ("no-1.ev", {"no-1"}),
    "down/price/no-2": ("hems", {"ev", "observer"}),
    "up/no-2/bid/no-2.ev": ("ev", {"hems", "observer"}),
    **{
        f"{kind}/{agent}": rights
        for agent, host in [("no-1", "no-1"), ("no-1.ev", "no-1.ev"), ("no-2", "hems")]
        for kinds, rights in [("read set", (host, {"plant"})), ("reading done", ("plant", {host}))]
        for kind in kinds.split()
    },
    "roll/auctioneer": ("auctioneer", EVERYONE),
    "terms/guest": ("auctioneer", {"guest"}),
    "tick/auctioneer": ("auctioneer", HOSTS),
    "clock/concentrator": ("concentrator", {"auctioneer"}),
    "clock/plant": ("plant", {"auctioneer"}),
    **{f"presence/{host}": (host, HOSTS | {"observer"}) for host in HOSTS},
    **{f"{kind}/{host}": (host, {"auctioneer"}) for host in HOSTS for kind in ("hello", "idle")},
    **{f"record/{host}": (host, {"observer"}) for host in HOSTS - {"no-1", "no-1.ev"}},
}
NOBODY_HEARS = [
    *("record/no-1", "record/no-1.ev", "roll/no-1", "tick/hems", "clock/no-1", "clock/hems"),
    *("presence/guest", "hello/guest", "presence/observer", "down/price/guest"),
    *("up/north/price/no-1", "up/north/other/guest", "up/auctioneer/bid/no-1", "up/no-2/bid/no-1"),
]


@pytest.fixture
def running(lane):
    lane.provision()
    lane.run("enrol", "no-1")
    lane.run("enrol", "no-1.ev")
    lane.start()
    return lane


def test_strangers_are_refused(running):
    password = running.credential("no-1").password
    assert running.client("no-1", password).verdict == "Success"
    for login in [(), ("no-1",), ("no-1", password[:-1]), ("hems", password), ("who", password)]:
        assert running.client(*login).verdict == "Not authorized", login


@pytest.mark.parametrize("by_wildcard", [True, False])
def test_each_topic_has_one_writer_and_only_its_readers(running, by_wildcard):
    assert running.logins() == EVERYONE
    topics = [*WRITER_AND_READERS, *NOBODY_HEARS]
    filters = ["#", "$SYS/#"] if by_wildcard else topics
    clients = {login: running.join(login).subscribe(*filters) for login in EVERYONE}
    for login, client in clients.items():
        for topic in topics:
            assert client.publish(topic, login)
    heard = {(*message, login) for login, client in clients.items() for message in client.take()}
    assert heard == {
        (topic, writer, reader)
        for topic, (writer, readers) in WRITER_AND_READERS.items()
        for reader in readers
    }


def test_a_retained_message_is_held_to_the_rules_too(running):
    running.join("no-1").publish("up/north/bid/no-1", retain=True)
    assert running.join("concentrator").subscribe("up/#").take() == [("up/north/bid/no-1", "x")]
    assert running.join("guest").subscribe("up/#").take() == []


def test_a_last_will_cannot_speak_for_another(running):
    auctioneer = running.join("auctioneer").subscribe("presence/+")
    for login, will in [("no-1.ev", "presence/hems"), ("no-1", "presence/no-1")]:
        running.join(login, will=will).paho.socket().shutdown(2)
    auctioneer.wait(lambda: auctioneer.heard)
    assert auctioneer.take() == [("presence/no-1", "gone")]


def test_only_its_own_login_can_throw_a_client_off(running):
    auctioneer = running.join("auctioneer", client_id="auctioneer")
    assert running.join("guest", client_id="auctioneer").is_served()
    assert auctioneer.is_served()
    assert running.join("auctioneer").is_served()
    assert not auctioneer.is_served()


def test_the_largest_message_passes_and_a_far_larger_one_does_not(running):
    street, guest = running.join("concentrator").subscribe("up/#"), running.join("guest")
    assert guest.publish("up/north/bid/guest", "x" * 256 * 1024)
    assert not guest.publish("up/north/bid/guest", "x" * 1024 * 1024)
    assert [len(payload) for _, payload in street.take()] == [256 * 1024]


@pytest.mark.parametrize("qos", [0, 1])
def test_a_burst_of_bids_is_not_dropped(running, qos):
    street, homes = running.join("concentrator"), running.join("hems")
    street.paho.subscribe("#", qos)
    assert street.is_served()
    for _ in range(3000):
        homes.paho.publish("gridparley/v1/lane/up/north/bid/no-2", "x" * 2000)
    assert homes.is_served()
    street.wait(lambda: len(street.heard) == 3000)
    assert street.take() == [("up/north/bid/no-2", "x" * 2000)] * 3000


def test_awkward_names_get_logins_of_their_own_with_their_own_rights(lane):
    levels = {name: name for name in ("ev", "observer", "broker", "host-1", "No-1", "no-1", "nul")}
    levels |= {"%u": "%25u", "%c": "%25c", "+": "%2B", "#": "%23", "../a: b": "%2E%2E%2Fa%3A%20b"}
    levels |= {"-x": "-x", "é": "%C3%A9", "🏠" * 64: "%F0%9F%8F%A0" * 64}
    lane.describe("no-2", external=levels)
    lane.provision()
    own = {"auctioneer", "concentrator", "hems", "ev", "plant", "observer"}
    assert len({login.lower() for login in lane.logins() - {"broker"}}) == len(own) + len(levels)
    lane.start()
    street = lane.join("concentrator").subscribe("up/#")
    for login in lane.logins() - own:
        client = lane.join(login)
        for level in levels.values():
            client.publish(f"up/north/bid/{level}", lane.credential(login).agents[0])
    assert sorted(street.take()) == sorted((f"up/north/bid/{n}", n) for n in levels.values())


def test_hosts_named_by_the_caller_get_the_rights_of_their_agents(lane):
    hosts = {
        "host-1": ["auctioneer", "transformer", "north", "no-1", "no-1.ev", "plant"],
        "host-2": ["no-2", "no-2.ev"],
    }
    made = provision(load_site(lane.scenario), lane.folder, hosts, port=lane.port)
    assert set(made.credentials) == {"host-1", "host-2", "observer", "guest"}
    lane.start(made.folder.broker)
    one, two = (lane.join(made.credentials[host]).subscribe("up/#", "set/+") for host in hosts)
    for topic in ("up/north/bid/no-1", "up/north/bid/no-2", "set/no-1.ev", "set/no-2.ev"):
        two.publish(topic)
    assert [topic for topic, _ in one.take()] == ["up/north/bid/no-2", "set/no-2.ev"]


def test_a_host_of_very_many_devices_still_cannot_touch_an_enrolled_one(lane, monkeypatch):
    monkeypatch.setattr("gridparley.access.rules.MOST_DEVICES_NAMED", 0)
    lane.provision()
    lane.run("enrol", "no-1.ev")
    lane.start()
    plant, cars, device = (lane.join(n).subscribe("#") for n in ("plant", "ev", "no-1.ev"))
    for name in ("no-1.ev", "no-2.ev"):
        cars.publish(f"set/{name}", "role")
        device.publish(f"set/{name}", "device")
        plant.publish(f"reading/{name}")
    assert plant.take() == [("set/no-1.ev", "device"), ("set/no-2.ev", "role")]
    assert (cars.take(), device.take()) == ([("reading/no-2.ev", "x")], [("reading/no-1.ev", "x")])
