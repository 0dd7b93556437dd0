from contextlib import ExitStack, suppress

import psutil
import pytest

from pilot import Pilot


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def pilot(needs_mosquitto, tmp_path, cleanup):
    # This process and its children have deadlines by the wall clock; other tests have none.
    with suppress(psutil.AccessDenied):
        worker, usual = psutil.Process(), psutil.Process().nice()
        worker.nice(-10)
        cleanup(worker.nice, usual)

    def make(*args, **options):
        made = Pilot(tmp_path, *args, **options)
        cleanup(made.stop)
        return made

    return make
