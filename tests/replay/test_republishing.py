import json
import time

import pytest

from support import finished, gridparley, until


def test_every_market_message_arrives_under_another_name(replay, broker, street, entries):
    broker = broker()
    client = broker.client("#")
    sent = [entry for entry in entries(street.run) if entry["type"] == "sent"]
    said = replay(street.run, "--republish", broker.url, "--speed", "max").text
    assert f"Republished {len(sent)} messages" in said
    until(lambda: len(client.heard) >= len(sent))
    expected = [(e["topic"].replace("Lane/", "Lane-replay/"), e["message"]) for e in sent]
    heard = [(packet.topic, json.loads(packet.payload)) for packet in client.heard]
    assert sorted(map(json.dumps, heard)) == sorted(map(json.dumps, expected))
    late = broker.client("#")
    late.publish("mark", "")
    assert [packet.topic for packet in until(lambda: late.heard)] == ["mark"]


def test_speed_and_filters_apply(punctual, replay, broker, street):
    broker = broker()
    client = broker.client("#")
    filters = "--agent", "auctioneer", "--type", "price", "--from", "13:00"
    replay(street.capture, "--republish", broker.url, "--as", "a/#", "--speed", "1200", *filters)
    until(lambda: len(client.heard) == 4)
    assert {p.topic for p in client.heard} == {"gridparley/v1/a%2F%23/down/price/auctioneer"}
    assert 1.8 < client.heard[-1].timestamp - client.heard[0].timestamp < 6.0


@pytest.mark.parametrize(
    "name", ["Mill Lane", "mill lane", "Mill%20Lane", "Mill%2520Lane", " MILL-LANE ", "Ｍill Lane"]
)
def test_the_original_name_is_refused_in_any_spelling(replay, broker, street, name):
    said = replay(street.run, "--republish", broker().url, "--as", name, status=2).text
    assert "the recorded site's own name" in said


def test_a_name_on_which_a_site_is_live_is_refused(replay, broker, street):
    broker = broker()
    client = broker.client("gridparley/v1/quay/down/#")
    presence = "gridparley/v1/quay/presence/ev"
    client.publish(presence, '{"online": true}', qos=1, retain=True).wait_for_publish()
    said = replay(street.run, "--republish", broker.url, "--as", "quay", status=2).text
    assert "`quay` is live" in said and not client.heard


@pytest.mark.parametrize("event", ["has started", "was lost"])
def test_it_stops_when_a_site_takes_the_name_or_the_broker_goes(broker, street, event):
    broker = broker()
    client = broker.client("gridparley/v1/quay/down/#")
    process = gridparley("replay", street.run, "--republish", broker.url, "--as", "quay")
    try:
        until(lambda: len(client.heard) > 5)
        time.sleep(0.1)
        if event == "was lost":
            broker.stop()
        else:
            client.publish("gridparley/v1/quay/presence/ev", '{"online": true}')
        assert event in finished(process, status=1)
    finally:
        if process.poll() is None:
            process.kill()


def test_a_broker_that_silently_refuses_is_not_taken_for_success(
    replay, broker, street, tmp_path, monkeypatch
):
    monkeypatch.setattr("gridparley.replay.republishing.ANSWER_S", 1.0)
    (tmp_path / "acl").write_text("topic read #\n")
    broker = broker("allow_anonymous true", f"acl_file {tmp_path / 'acl'}")
    said = replay(street.run, "--republish", broker.url, "--speed", "max", status=1).text
    assert "does not let this login read and write" in said


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "fast"])
def test_a_bad_speed_is_refused(replay, broker, street, speed):
    said = replay(street.run, "--republish", broker().url, "--speed", speed, status=2).text
    assert "a number above zero, or max" in said
