from contextlib import ExitStack

import pytest

from pilot import Pilot


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def pilot(needs_mosquitto, punctual, tmp_path, cleanup):
    def make(*args, **options):
        made = Pilot(tmp_path, *args, **options)
        cleanup(made.stop)
        return made

    return make
