import os
from pathlib import Path

import pytest
from hypothesis import settings

from support import ROOT, missing

pytest_plugins = ["processes"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and measured scenarios."""
    folder = Path(os.environ.get("GRIDPARLEY_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        missing(f"no test data in {folder}; set GRIDPARLEY_TEST_DATA")
    return folder.resolve()
