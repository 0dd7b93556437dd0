"""Write the JSON Schemas and the AsyncAPI document from the pydantic models: `make protocol`."""

import json
from pathlib import Path
from typing import Any

import yaml

from gridparley.messages.kinds import KINDS
from gridparley.messages.market import Direct

PARAMETERS = {
    "site": "The scenario's name, percent-encoded.",
    "parent": "The agent that the sender hangs under.",
    "receiver": "The agent that the message is for, or `utility`.",
    "sender": "The agent that publishes, or `utility`.",
}

#: The direct messages that a home, a site or the utility sends. It receives the others.
SENT = ("order", "pledge", "receipt", "usage", "tender", "trade")

#: These stay between a HEMS and its devices.
WITHIN_A_HOME = ("probe", "leeway")


def schema(kind: str) -> dict[str, Any]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | KINDS[kind].model_json_schema()


def asyncapi() -> dict[str, Any]:
    channels, operations = {}, {}
    for kind, model in KINDS.items():
        way = "up/{parent}" if model.upward else "down"
        way = "to/{receiver}" if issubclass(model, Direct) else way
        address = f"gridparley/v1/{{site}}/{way}/{kind}/{{sender}}"
        summary = (model.__doc__ or "").splitlines()[0]
        channels[kind] = {
            "address": address,
            "parameters": {
                name: {"description": text}
                for name, text in PARAMETERS.items()
                if f"{{{name}}}" in address
            },
            "messages": {kind: {"summary": summary, "payload": {"$ref": f"schemas/{kind}.json"}}},
        }
        if kind in WITHIN_A_HOME:
            continue
        action = "send" if model.upward or kind in SENT else "receive"
        operations[f"{action}_{kind}"] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{kind}"},
            "bindings": {"mqtt": {"qos": 0, "retain": False}},
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "A Gridparley bidder or utility", "version": "1"},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
    }


def files() -> dict[str, str]:
    schemas = {f"schemas/{kind}.json": json.dumps(schema(kind), indent=2) + "\n" for kind in KINDS}
    return schemas | {"asyncapi.yaml": yaml.safe_dump(asyncapi(), sort_keys=False, width=100)}


if __name__ == "__main__":
    for name, text in files().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
