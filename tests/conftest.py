import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import ROOT, missing

pytest_plugins = ["processes", "gadgets"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep together the tests that share a costly fixture, and begin with what takes longest."""
    for item in items:
        fixtures = set(item.fixturenames)
        if item.get_closest_marker("xdist_group"):
            continue
        if "punctual" in fixtures:
            item.add_marker(pytest.mark.xdist_group("punctual"))
        elif "tab" in fixtures:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        elif item.path.parent.name == "replay":
            item.add_marker(pytest.mark.xdist_group("replay"))

    def rank(item):
        group = item.get_closest_marker("xdist_group")
        is_live = group is not None and group.args in (("faults",), ("punctual",))
        return not is_live, group is None, item.path.parent.name != "runs"

    items.sort(key=rank)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and measured scenarios."""
    folder = Path(os.environ.get("GRIDPARLEY_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        missing(f"no test data in {folder}; set GRIDPARLEY_TEST_DATA")
    return folder.resolve()
