import json

import pytest


def traffic(messages):
    return [(m["topic"], m["message"]) for m in messages]


@pytest.fixture
def some(street, entries):
    """The first messages that the auctioneer sent."""
    return traffic(e for e in entries(street.run) if e["type"] == "sent")[:5]


def test_a_capture_holds_every_message_that_crossed_the_broker(listed, street, entries):
    text = street.capture.read_text()
    assert "/presence/" in text and "(null)" in text
    sent = traffic(e for e in entries(street.run) if e["type"] == "sent")
    assert sorted(map(json.dumps, traffic(listed(street.capture)))) == sorted(map(json.dumps, sent))


@pytest.mark.parametrize(
    "options",
    [["-v"], ["-F", "%I %t %p"], ["-F", "@Y-@m-@d @H:@M:@S|%t|%p"], ["-F", "%j"], ["-v", "-d"]],
)
def test_odd_payloads_and_formats(replay, broker, some, tmp_path, options):
    path = tmp_path / "capture.txt"
    with broker().capture(path, *options) as client:
        for topic, message in some:
            client.publish(topic, json.dumps(message, indent=2))
            client.publish("zigbee/lamp", '{"on": true}')
            client.publish(topic, None)
            client.publish(topic, "{ broken\n")
        client.publish(topic, json.dumps(message))
        client.publish(topic, json.dumps(message | {"sender": "another"}))
    said = replay(path, "--json")
    assert traffic(map(json.loads, said.out.splitlines())) == some
    assert "5 malformed, 1 duplicate, 1 misaddressed" in said.err


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig"])
def test_a_capture_from_a_windows_shell(listed, street, tmp_path, encoding):
    path = tmp_path / "windows.txt"
    path.write_text(street.capture.read_text(), encoding=encoding, newline="\r\n")
    assert listed(path) == listed(street.capture)


def test_listed_json_reads_back(replay, listed, street, tmp_path):
    path = tmp_path / "prices.jsonl"
    path.write_text(replay(street.run, "--json", "--type", "price").out)
    assert traffic(listed(path)) == traffic(listed(street.run, "--type", "price"))


def test_one_of_several_sites_must_be_chosen(replay, listed, street, tmp_path):
    text, path = street.capture.read_text(), tmp_path / "two.txt"
    path.write_text(text + text.replace("/Mill%20Lane/", "/quay/"))
    assert "has the sites Mill Lane, quay; choose with --site" in replay(path, status=2).text
    assert listed(path, "--site", "Mill Lane") == listed(street.capture)


def test_a_second_run_is_not_taken_for_duplicates(listed, street, tmp_path):
    (tmp_path / "twice.txt").write_text(street.capture.read_text() * 2)
    assert listed(tmp_path / "twice.txt") == listed(street.capture) * 2


def test_a_capture_without_topics_says_what_to_add(replay, some, tmp_path):
    (tmp_path / "bare.txt").write_text(json.dumps(some[0][1]) + "\n")
    assert "give `mosquitto_sub` its -v" in replay(tmp_path / "bare.txt", status=2).text


def test_a_name_cannot_command_the_terminal(replay, street, tmp_path):
    path = tmp_path / "escape.txt"
    path.write_text(street.capture.read_text().replace("north", "%1B%5B2J"))
    for options in ([], ["--reclear"], ["--explain", "no-7.ev", "--at", "12:05"]):
        said = replay(path, *options).text
        assert "?[2J" in said and "\x1b" not in said
