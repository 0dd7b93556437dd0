import contextlib
import re

import numpy as np
import pytest

from gridparley.errors import InputError
from gridparley.grid import vocabulary
from gridparley.grid.circuit import load_circuit
from gridparley.grid.engine import Engine, RejectedError
from gridparley.grid.flow import Network
from gridparley.grid.layout import describe
from gridparley.grid.reading import Shape, read_feeder

NOTHING = np.zeros(0)


def node_voltages(engine):
    engine.run("set tolerance=1e-9 maxiterations=200")
    engine.run("solve")
    names = engine.texts("Circuit_Get_AllNodeNames")
    return dict(zip(names, engine.floats("Circuit_Get_AllBusVmag"), strict=True))


def assert_as_opendss_compiles_it(feeder, master):
    theirs = Engine([f'compile "{master}"'])
    assert node_voltages(load_circuit(feeder)) == pytest.approx(node_voltages(theirs), rel=1e-7)
    flow = Network(feeder, []).solve(NOTHING, NOTHING)
    source_kw = -theirs.floats("Circuit_Get_TotalPower")[0]
    assert flow.source_kw == pytest.approx(source_kw, rel=1e-5)


@pytest.fixture(scope="module")
def european(shared):
    return read_feeder(shared / "data/feeders/european-lv/Master.dss")


def mended_copy(master, folder):
    """All in lower case with forward slashes, and ending before the first `solve`."""
    for path in master.parent.rglob("*.*"):
        copy = folder / str(path.relative_to(master.parent)).lower()
        copy.parent.mkdir(exist_ok=True)
        text = path.read_text(encoding="cp1252").lower().replace("\\", "/")
        copy.write_text(re.split(r"(?m)^solve", text)[0])
    return folder / master.name.lower()


def test_the_european_feeder_is_the_circuit_that_opendss_compiles(european, shared, tmp_path):
    master = shared / "data/feeders/european-lv/Master.dss"
    assert_as_opendss_compiles_it(european.feeder, mended_copy(master, tmp_path))


def test_epris_ieee_37_is_the_circuit_that_opendss_compiles(shared, tmp_path):
    master = shared / "data/feeders/ieee37/ieee37.dss"
    assert_as_opendss_compiles_it(read_feeder(master).feeder, mended_copy(master, tmp_path))


def test_the_european_feeder_brings_its_shapes_and_map(european, shared):
    profile = shared / "data/feeders/european-lv/Daily_1min_100profiles/load_profile_55.txt"
    assert len(european.shapes) == 55
    assert european.shapes["load55"] == Shape(60, tuple(np.loadtxt(profile)))
    assert european.feeder.name == "lvtest"
    assert describe(european.feeder).buses["1"] == (390872.663, 392887.379)
    assert sum(note.startswith("Skipped") for note in european.notes) == 1


def test_the_languages_short_cuts_mean_what_they_do_to_opendss(street, tmp_path):
    read = street(
        """\
/* New Load.Ghost bus1=end kw=90
*/
n object=Load.Short 1 end.2 0.23 4 0.9  // by position
~ kvar = 1, mod=2 ! abbreviated
New "Load.With space" like=Short bus1="end.3"
Load.Short.kW=(2 3 *)
New Loadshape.Actual npts=3 mult=[1 5 2] qmult=[3 1 2] useactual=yes
New Load.Peak bus1=end kv=.4 kw=1 pf=0.9 yearly=Actual
New Load.PeakQ bus1=end kv=.4 kw=1 kvar=3 daily=Actual
New Generator.Set bus1=end kv=.4 kw=1 pf=0.9 daily=Actual
New XYcurve.Flat npts=2 xarray=[0 2] yarray=(file=flat.csv)
New PVSystem.Roof bus1=end kv=.4 pmpp=3 kva=4 effcurve=Flat
New Storage.Battery bus1=end kv=.4 kwrated=2 state=discharging
New Transformer.T buses=["end", 'low'] kvs={0.4 0.2} kvas="50 50"
New Load.Low bus1=low kv=0.2 kw=3
New WireData.4/0 rac=0.6 runits=mi gmrac=0.008 gmrunits=ft diam=0.56 radunits=in
New LineGeometry.Pole nconds=2 nphases=1 reduce=no
~ cond=1 wire=4/0 x=0 h=28 units=ft
~ cond=2 wire=4/0 x=0 h=24 units=ft
New Line.Spur bus1=end.1.0 bus2=spur.1.2 geometry=Pole length=300 units=ft
New Load.Spur phases=1 bus1=spur.1.2 kv=.23 kw=2
New Line.Twin like=Main bus1=sourcebus bus2=end
Open Line.Twin term=2 cond=1
New Load.Gone bus1=end kv=.4
Disable Load.Gone
BatchEdit Load.^(Home|Low)$ kw=3.5
Set loadmu=0.8 voltageb=[0.4, 0.2]
CalcV
SetkVBase low kVLL=0.21
""",
        flat_csv="0.9\n0.9\n",
    )
    assert_as_opendss_compiles_it(read.feeder, tmp_path / "street.dss")
    flow = Network(read.feeder, ["with space"]).solve(np.ones(1), np.zeros(1))
    assert flow.source_kw > 0


def test_a_curve_given_by_points_becomes_two_arrays(street):
    script = street("New XYcurve.C npts=2 points=[0,1 2,3]").feeder.script
    assert script[-1] == "new xycurve.c npts=2 xarray=[0 2] yarray=[1 3]"


def test_the_vocabulary_is_in_opendss_own_order():
    engine = Engine(["new circuit.c"])
    for kind, known in (("Command", vocabulary.COMMANDS), ("Option", vocabulary.OPTIONS)):
        names = [engine.call(f"DSS_Executive_Get_{kind}", i + 1) for i in range(len(known))]
        assert tuple(engine._decoded(name).lower() for name in names) == known
    for kind, known in vocabulary.PROPERTIES.items():
        with contextlib.suppress(RejectedError):  # a control with nothing to control
            engine.run(f"new {kind}.one")
        assert tuple(engine.texts("DSSElement_Get_AllPropertyNames")) == known


@pytest.mark.parametrize(
    ("definition", "step_s", "kw"),
    [
        ("npts=2 minterval=30 mult=(1, 3, 9)", 1800, (2, 6)),
        ("npts=2 sinterval=10 mult=(1 3) useactual=yes", 10, (1, 3)),
        ("npts=2 mult=(1 4) action=normalize", 3600, (0.5, 2)),
        ("npts=2 mult=(file=TWO.csv, col=2, header=yes)", 3600, (10, 14)),
        ("npts=2 interval=0 csvfile=hours.csv", 900, (2, 6)),
        ("npts=2 mult=(sngfile=four.sng)", 3600, (1, 3)),
    ],
)
def test_a_loads_shape_is_given_in_kw(street, tmp_path, definition, step_s, kw):
    np.array([0.5, 1.5], "<f4").tofile(tmp_path / "four.sng")
    read = street(
        f"New Loadshape.Day {definition}\nEdit Load.Home daily=Day\nNew Load.Bare bus1=end",
        two_csv="a,b\n4,5\n6,7\n",
        hours_csv="0.25,1\n0.5,3\n",
    )
    assert read.shapes == {"home": Shape(step_s, kw)}


def test_a_yearly_shape_comes_before_a_daily_one(street):
    shapes = "New Loadshape.Y npts=1 mult=[3]\nNew Loadshape.D npts=1 mult=[5]\n"
    assert street(f"{shapes}Load.Home.yearly=Y daily=D").shapes["home"].kw == (6,)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(street, tmp_path, encoding):
    plain = street("New Load.Café bus1=end kv=0.4")
    path = tmp_path / "street.dss"
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_feeder(path).feeder == plain.feeder
    assert list(describe(plain.feeder).loads) == ["home", "café"]


def test_a_redirect_is_relative_to_its_own_file_in_any_case(street, tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts/First.DSS").write_text("Redirect second")
    (tmp_path / "Parts/second.dss").write_text("Load.Home.kw=7")
    for name in (r"parts\first.dss", r'"C:\My feeders\Parts\First.dss"'):
        assert describe(street(f"Redirect {name}").feeder).loads["home"].kw == 7


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("New Lode.A", "the class `lode` is not supported"),
        ("New Fault.F bus1=end", "the class `fault` is not supported"),
        ("New Load.A kww=3", "a load has no property `kww`; did you mean `kw`"),
        ("New Load.A bus1=end kw=1,5", "`kw=1,5` has a decimal comma"),
        ("New Load.A bus1=end kw=much", "OpenDSS rejects this"),
        ("New Load.A bus1=end kw=nan", "`kw` is `nan`; give a finite number"),
        ("New Load.A phases=4", "a load has three phases at most"),
        ("New Line.A phases=-1", "`phases` is `-1`; give a number from 1 to 24"),
        ("New Load.Home", r"load.home is already defined \(.*line 3\)"),
        ("Edit Load.Hone kw=1", "`load.hone` is not defined; did you mean `home`"),
        ("Load.Home.daily=Nope", "there is no load shape `nope`"),
        ("New SwtControl.S switchedobj=Line.Main action=open", "swtcontrol.s is open"),
        ("Reduce", "`reduce` is not supported"),
        ("Set loadmodel=admittance", "the option `loadmodel=admittance` is not supported"),
        ("Redirect absent.dss", "there is no file absent.dss"),
        ("New Loadshape.S mult=(file=commas.txt)", ".*commas.txt seems to have decimal commas"),
        ("New Loadshape.S mult=(file=street.dss)", ".*street.dss, line 1 has no number"),
    ],
)
def test_an_error_names_the_file_and_line(street, more, message):
    with pytest.raises(InputError, match=f"street.dss, line 4: {message}"):
        street(more, commas_txt="0,5\n1\n")


def test_what_crashes_opendss_is_an_error_and_this_process_lives(street):
    with pytest.raises(InputError, match=r"street\.dss: OpenDSS breaks down"):
        street("New Reactor.R bus1=end rmatrix=[1]")


@pytest.mark.parametrize("row", ["End, 1200.5, -3", "end\t1200,5\t-3", '"end";1200,5;-3'])
def test_coordinates_are_read_as_spreadsheets_save_them(street, row):
    read = street("BusCoords xy.csv", xy_csv=f"bus,x,y\n{row}\n")
    assert describe(read.feeder).buses["end"] == (1200.5, -3)
    assert "These buses have no coordinates: sourcebus." in read.notes


def test_a_thousands_comma_is_not_taken_for_a_separator(street):
    with pytest.raises(InputError, match=r"xy\.csv, line 1: bus end lacks its coordinates"):
        street("BusCoords xy.csv", xy_csv='end,"1,200.5",-3')


def test_a_circuit_as_opendss_saves_it_is_read(shared, tmp_path):
    master = mended_copy(shared / "data/feeders/ieee37/ieee37.dss", tmp_path)
    Engine([f'compile "{master}"', f'save circuit dir="{tmp_path / "saved"}"'])
    saved = tmp_path / "saved/Master.dss"
    assert_as_opendss_compiles_it(read_feeder(saved).feeder, saved)
