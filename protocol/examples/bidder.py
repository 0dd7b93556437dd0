"""A bidder in bare MQTT and JSON: a 6 kW heater that turns down as the price rises.

python bidder.py PORT SITE PARENT NAME
"""

import json
import os
import sys
import time
from itertools import count, pairwise

import paho.mqtt.client as mqtt

port, site, parent, name = sys.argv[1:]
root = f"gridparley/v1/{site}"
epoch, numbers = int(time.time() * 1000), count(1)
POINTS = [[0.0, 6.0], [2.0, 0.0]]
bid_for = None


def wanted_kw(price):
    """This curve has no vertical step, so a price's `share` does not matter to it."""
    for (low, more), (high, less) in pairwise(POINTS):
        if low <= price <= high:
            return more + (less - more) * (price - low) / (high - low)
    return POINTS[0][1] if price < POINTS[0][0] else POINTS[-1][1]


def answer(client, kind, question, **fields):
    message = {
        key: question[key] for key in ("version", "sent", "expires", "start", "end", "round")
    }
    message |= {"sender": name, "epoch": epoch, "seq": next(numbers), **fields}
    client.publish(f"{root}/up/{parent}/{kind}/{name}", json.dumps(message))


def on_connect(client, *_):
    client.subscribe(f"{root}/down/+/{parent}")


def on_message(client, _, packet):
    global bid_for
    kind, message = packet.topic.split("/")[-2], json.loads(packet.payload)
    is_asked = name in message.get("waiting_for", [name])
    own = message.get("bus_prices", {}).get(name)
    if kind == "call" and is_asked:
        bid_for = message["start"]
        answer(client, "bid", message, points=POINTS)
    elif kind == "offer" and is_asked and not message.get("outcome"):
        kw = [wanted_kw(price) for price in own or message["prices"]]
        answer(client, "schedule", message, kw=kw, response=[3.0] * len(kw))
    elif kind == "price" and message["start"] == bid_for and name not in message.get("missing", []):
        bid_for = None
        price = own[0] if own else message["price"]
        taken = {"start": message["start"], "price": price, "kw": wanted_kw(price)}
        print(json.dumps(taken), flush=True)


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
if user := os.environ.get("GRIDPARLEY_BROKER_USERNAME"):
    client.username_pw_set(user, os.environ["GRIDPARLEY_BROKER_PASSWORD"])
client.connect("127.0.0.1", int(port))
client.loop_forever()
