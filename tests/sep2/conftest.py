from contextlib import ExitStack, closing
from importlib.resources import files

import pytest
from lxml import etree

from gridparley.gateways.sep2 import documents
from sep2.rig import Rig


@pytest.fixture(scope="session")
def schema():
    return etree.XMLSchema(file=str(files("py20305") / "schemas" / "sep2_schema_2018.xsd"))


@pytest.fixture
def emitted(schema, monkeypatch):
    """Every document that our server or client writes. Each must be valid by IEEE's schema."""
    written = []

    def recording(write):
        return lambda *args: written.append(body := write(*args)) or body

    for name in ("write", "write_page"):
        monkeypatch.setattr(documents, name, recording(getattr(documents, name)))
    yield written
    for body in set(written):
        schema.assertValid(etree.fromstring(body))


@pytest.fixture
def rig(tmp_path, emitted):
    """Starts a site with these homes and events."""
    with ExitStack() as stack:

        def start(homes, *events, name="site", **keys):
            return stack.enter_context(closing(Rig(tmp_path / name, homes, events, **keys)))

        yield start
