import json

import pytest

from support import command

DOUBTFUL = "time;=home\n01/02/2024 10:00;1,5\n01/02/2024 10:30;2,5\n01/02/2024 11:00;3\n"


def series(path, *flags):
    return json.loads(command("inspect", path, "--json", *flags))["series"]


def test_a_study_sends_a_doubtful_file_to_inspect_which_settles_it(tmp_path):
    path, tidy = tmp_path / "meter.csv", tmp_path / "tidy.csv"
    path.write_text(DOUBTFUL)
    said = command("study", "demand-response", "--loads", path, status=2)
    assert "inspect FILE --save" in said

    flags = "--dates", "day_first", "--unit", "kwh", "--save", tidy
    assert "--timezone" in command("inspect", path, *flags, status=2)
    command("inspect", path, *flags, "--timezone", "Europe/Oslo")
    assert tidy.read_text().splitlines()[1].split(",")[2:] == ["'=home", "3", "kW"]
    (saved,) = series(tidy)
    assert (saved["first"], saved["total_kwh"]) == ("2024-02-01T09:00:00+00:00", 7)
    assert "exists already" in command("inspect", path, *flags, status=2)


@pytest.mark.parametrize(
    ("name", "figure", "expected"),
    [
        ("green_button_sce.csv", "total_kwh", {"import": 2.99, "export": 0.34}),
        ("green_button_pge.xml", "total_kwh", {"import": 319.8}),
        ("entsoe_prices_dk1_2024.csv", "mean", {None: 64.7569}),
    ],
)
def test_a_saved_download_reads_the_same(shared, tmp_path, name, figure, expected):
    command("inspect", shared / "data/as-downloaded" / name, "--save", tmp_path / "tidy.csv")
    found = {each["direction"]: each[figure] for each in series(tmp_path / "tidy.csv")}
    assert found == pytest.approx(expected, abs=1e-4)
