"""Judges the plant's records by the scenario, with nothing of the package."""

import gzip
import json
from pathlib import PurePosixPath

from compose.stack import fetch, shell
from compose.watch import nodes


def journalled(container):
    """The plant's records by interval, from every part of the one run's journal."""
    records = {}
    (run,) = shell(container, "echo /journals/run-*").split()
    with fetch(container, run) as archive:
        for file in archive:
            name = PurePosixPath(file.name).name
            if name.startswith("plant") and name.endswith((".jsonl", ".jsonl.gz")):
                data = archive.extractfile(file).read()
                data = gzip.decompress(data) if name.endswith(".gz") else data
                # What follows the last newline was torn by a crash or a full disk.
                for line in map(json.loads, data.split(b"\n")[:-1]):
                    if line["type"] == "record":
                        records[line["record"]["index"]] = line["record"]
    return records


def homes(node):
    return [home for under in nodes(node) for home in under["homes"]]


def flow_kw(record, of_homes):
    names = {home["name"] for home in of_homes}
    devices = record["devices"]
    assert names <= devices.keys()
    return sum(sum(truth["kw"]) for name, truth in devices.items() if name.split(".")[0] in names)


def charging_kw(record, of_homes):
    cars = [record["devices"][f"{home['name']}.ev"] for home in of_homes if home["ev"]]
    return sum(max(car["kw"][0], 0) for car in cars)


def overloads(site, records):
    """(interval, where, kW) for each flow beyond its limit, in either direction."""
    limits = [(h["name"], [h], h["connection_kw"], h["connection_kw"]) for h in homes(site["grid"])]
    limits += [
        (n["name"], homes(n), n["limit_kw"], n["export_limit_kw"]) for n in nodes(site["grid"])
    ]
    return [
        (index, name, kw)
        for index, record in sorted(records.items())
        for name, behind, inward, outward in limits
        if not -outward - 1e-6 <= (kw := flow_kw(record, behind)) <= inward + 1e-6
    ]


def wanted_kwh(site):
    """By the cars that are plugged in at the start."""
    stays = [stay for home in homes(site["grid"]) if home["ev"] for stay in home["ev"]["sessions"]]
    return sum(stay["energy_kwh"] for stay in stays if stay["arrive"] <= site["start"])
