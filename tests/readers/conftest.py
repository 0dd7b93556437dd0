import json

import pytest

from gridparley.inputs.scenario import site_from_mapping
from support import command


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="module")
def saved(folder):
    def saved(content):
        path = folder / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture(scope="module")
def inspect(saved):
    """What `inspect --json` finds, or with a status of 2 its message."""

    def inspect(content, *flags, status=0):
        said = command("inspect", saved(content), "--json", *flags, status=status)
        return said if status else json.loads(said)

    return inspect


@pytest.fixture(scope="module")
def load(saved):
    """The site of one home with that file as its load, by the hour."""

    def load(content, start, hours, **keys):
        path = saved(content)
        home = {"name": "a", "load": {"file": path.name, **keys}}
        scenario = {"start": start, "timezone": "Europe/Amsterdam", "duration": f"{hours}h"}
        scenario |= {"interval": "1h", "grid": {"limit_kw": 10, "homes": [home]}}
        return site_from_mapping(scenario, path.parent)

    return load
