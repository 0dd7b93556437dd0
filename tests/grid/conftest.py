import pytest

from gridparley.grid.reading import read_feeder

STREET = """\
New Circuit.Street basekv=0.4 r1=1e-6 x1=0 r0=1e-6 x0=0
New Line.Main bus1=sourcebus bus2=end r1=0.2 r0=0.2 x1=0 x0=0 c1=0 c0=0 length=1 normamps=100
New Load.Home phases=1 bus1=end.1 kv=0.23 kw=2 pf=1
"""


@pytest.fixture
def street(tmp_path):
    """Reads a three-line feeder with more lines after it."""

    def read(more="", **files):
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        (tmp_path / "street.dss").write_text(STREET + more)
        return read_feeder(tmp_path / "street.dss")

    return read
