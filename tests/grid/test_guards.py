import os

import pytest

from gridparley.errors import InputError
from gridparley.grid import files, flattening
from gridparley.grid.engine import Engine, RejectedError
from gridparley.grid.flow import Network
from gridparley.grid.layout import describe
from gridparley.grid.reading import read_feeder

REFUSED = [
    "DOScmd touch {marker}",
    "do touch {marker}",
    '"DOScmd" touch {marker}',
    "var @where={marker}",
    "Load.Home.bus1=@lastfile",
    "New Generator.G bus1=end usermodel={marker}",
    "New Generator.G bus1=end shaftm={marker}",
    "New Generator.G bus1=end d=1 {marker}",
    "New Storage.S bus1=end dynadll={marker}",
    "BatchEdit Load..* bus1='end] kw=[3'",
    "New XYcurve.C npts=1 csvfile={marker}",
    "New XYcurve.C npts=1 xarray=(file={marker})",
    "New XYcurve.C npts=1 xarray=((file={marker}))",
    "Redirect {marker}",
    "BusCoords {marker}",
]
SKIPPED = [
    "Export voltages {marker}",
    "ex voltages {marker}",
    "Save circuit dir={marker}",
    "Show voltages",
    "Dump",
    "FileEdit {marker}",
    "AlignFile street.dss",
    "cd {marker}",
    "Set datapath={marker}",
    "Set editor={marker} recorder=yes tracecontrol=yes demand=yes",
    "Solve datap={marker}",
    "New Monitor.M Line.Main action=save",
    "New EnergyMeter.M Line.Main action=zonedump",
    "New Loadshape.S npts=1 mult=[1] act=dblsave",
]


@pytest.fixture
def marker(tmp_path, monkeypatch):
    """A path that a line would write to. Afterwards the folder holds only the feeder."""
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "marker"
    assert [path.name for path in tmp_path.iterdir()] == ["street.dss"]


@pytest.mark.parametrize("line", REFUSED)
def test_a_file_may_not_run_or_load_anything(street, marker, line):
    with pytest.raises(InputError, match=r"street\.dss, line 4: (?!OpenDSS)"):
        street(line.format(marker=marker))


@pytest.mark.parametrize("line", SKIPPED)
def test_what_reports_or_writes_is_left_out_of_the_script(street, marker, line):
    assert street(line.format(marker=marker)).feeder == street().feeder


def test_a_trace_is_left_out_of_its_element(street, marker):
    read = street("New Generator.G bus1=end debug=yes")
    assert read.feeder.script[-1] == "new generator.g bus1=end"
    assert "Skipped, as no part of the circuit: debugtrace=." in read.notes


@pytest.mark.parametrize(
    "line",
    [
        *REFUSED,
        *SKIPPED,
        "New Generator.G bus1=end debugtrace=yes",
        "Load.Home.bus1=[end\nExport voltages {marker} ]\nExport voltages {marker}",
    ],
)
def test_a_stored_script_passes_the_same_allow_list(street, marker, line):
    feeder = street().feeder
    feeder = feeder.model_copy(update={"script": (*feeder.script, line.format(marker=marker))})
    for use in (describe, lambda feeder: Network(feeder, [])):
        with pytest.raises(InputError, match=r"`script`, line 4: (?!OpenDSS)"):
            use(feeder)


def test_the_engine_itself_runs_no_program(tmp_path):
    with pytest.raises(RejectedError, match="disabled"):
        Engine(["new circuit.c", f"doscmd touch {tmp_path / 'marker'}"])
    assert not list(tmp_path.iterdir())


def test_a_circle_of_redirects_is_refused(street):
    with pytest.raises(InputError, match=r"back\.dss, line 1: street\.dss is already being read"):
        street("Redirect back.dss", back_dss="Redirect street.dss")


def test_redirects_nest_only_so_deep(street):
    chain = {f"f{i}_dss": f"Redirect f{i + 1}.dss" for i in range(20)}
    with pytest.raises(InputError, match="nested over 16 deep"):
        street("Redirect f0.dss", **chain)


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (files, "MAX_FILES", 20, "limit of 20 files"),
        (files, "MAX_MB", 0.001, "0.001 MB"),
        (files, "MAX_LINES", 50, "over 50 lines"),
        (flattening, "MAX_COMMANDS", 50, "over 50 commands"),
    ],
)
def test_redirects_that_multiply_meet_a_limit(street, monkeypatch, module, limit, value, message):
    monkeypatch.setattr(module, limit, value)
    fan = {f"f{i}_dss": f"Redirect f{i + 1}.dss\n" * 9 for i in range(9)}
    with pytest.raises(InputError, match=message):
        street("Redirect f0.dss", f9_dss="", **fan)


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_only_ordinary_files_are_read(street, tmp_path, make):
    make(tmp_path / "odd")
    with pytest.raises(InputError, match="odd is not an ordinary file"):
        street("Redirect odd")


def test_a_pattern_that_could_search_for_ever_is_refused(street):
    with pytest.raises(InputError, match="too intricate"):
        street("BatchEdit Load.(a+)+$ kw=1")


@pytest.mark.parametrize("line", ["Redirect own.txt", "New Loadshape.S mult=(file=own.txt)"])
@pytest.mark.parametrize("text", ["ann:private:1000", "word=private", "private-7 words"])
def test_an_error_does_not_repeat_a_file_that_is_no_feeder(street, line, text):
    with pytest.raises(InputError, match=r"own\.txt, line 1") as error:
        street(line, own_txt=text)
    assert "private" not in str(error.value).rpartition("own.txt")[2]


def test_a_missing_feeder_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"absent\.dss cannot be read"):
        read_feeder(tmp_path / "absent.dss")
