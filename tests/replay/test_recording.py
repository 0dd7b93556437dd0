import json
import os
import signal
import subprocess

from support import finished, until


def sent_in(entries):
    return [(e["topic"], e["message"]) for e in entries if e["type"] == "sent"]


def traffic(messages):
    return [(m["topic"], m["message"]) for m in messages]


def test_a_discovered_site_is_recorded_as_mosquitto_sub_saw_it(listed, street):
    assert listed(street.tape) == listed(street.capture)


def test_it_outlasts_the_broker_and_junk_and_keeps_no_secret(
    recording, broker, street, entries, listed, tmp_path
):
    login, passwords = ("observer", "s3cret-word"), tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, *login], check=True)
    credential = tmp_path / "observer.env"
    credential.write_text(
        "GRIDPARLEY_BROKER_USERNAME={}\nGRIDPARLEY_BROKER_PASSWORD={}\n".format(*login)
    )
    broker, out = broker(f"password_file {passwords}"), tmp_path / "tape"
    messages = [pair for pair in sent_in(entries(street.run)) if "/auctioneer" in pair[0]]
    before, (probe, *after) = messages[:10], messages[10:]
    junk = "gridparley/v1/Mill%20Lane/up/north/bid/no-7"

    options = "--broker", broker.url, "--credential", credential, "--site", "Mill Lane"
    settings = os.environ | {"GRIDPARLEY_JOURNAL_MB": "0.005"}
    with recording(*options, "--out", out, env=settings) as recorder:
        client = broker.client(login=login)
        for topic, message in before[:-1]:
            client.publish(topic.replace("Mill%20Lane", "quay"), json.dumps(message))
            client.publish(topic, json.dumps(message, indent=1))
        for payload in [b"x" * 300_000, *[b"\xff\n{"] * 1499]:
            client.publish(junk, payload)
        client.publish(before[-1][0], json.dumps(before[-1][1]), qos=1).wait_for_publish()
        until(lambda: traffic(listed(out)) == before if list(out.glob("journal/*")) else None)
        broker.stop()
        client = broker.start().client(login=login)
        until(lambda: client.publish(probe[0], json.dumps(probe[1])) and len(listed(out)) > 10)
        for topic, message in after:
            client.publish(topic, json.dumps(message), qos=1).wait_for_publish()
        recorder.send_signal(signal.SIGINT)
        said = finished(recorder)

    assert traffic(listed(out)) == messages
    assert f"Recorded {len(messages)} messages" in said
    assert "1 oversized, 999 malformed, 500 flood" in said
    kept = entries(out)
    assert list(out.glob("journal/*.gz")) and [e["type"] for e in kept[-2:]] == ["end", "seal"]
    assert len(kept) < 2 * len(messages) + 60
    assert login[1] not in json.dumps(kept) + said


def test_several_sites_need_a_choice(replay, broker, tmp_path):
    broker = broker()
    client = broker.client()
    for site in ("quay", "dock"):
        topic = f"gridparley/v1/{site}/presence/ev"
        client.publish(topic, '{"online": true}', qos=1, retain=True).wait_for_publish()
    said = replay("--broker", broker.url, "--out", tmp_path / "tape", command="record", status=2)
    assert "carries the sites dock, quay; choose with --site" in said.text


def test_it_writes_into_no_other_journal(replay, recording, broker, street, tmp_path):
    url = broker().url

    def refusal(*options):
        return replay("--broker", url, *options, command="record", status=2).text

    assert "holds a run's journal" in refusal("--out", street.run)
    assert "holds a recording of `Mill Lane`" in refusal("--out", street.tape, "--site", "quay")
    with recording("--broker", url, "--out", tmp_path / "tape") as recorder:
        assert "another process is recording" in refusal("--out", tmp_path / "tape")
        recorder.terminate()
        assert "Recorded nothing" in finished(recorder)
