"""What a user installs runs outside the checkout. Dependencies come from this environment."""

import os
import subprocess
import sys

import pytest

from support import ROOT, missing, summary_of


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_built_in_neighbourhood(tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        missing("this is not a git checkout")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    call(sys.executable, "-m", "pip", "install", *offline, package)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = call(sys.executable, "-c", "import gridparley; print(gridparley.__file__)", **away)
    assert where.startswith(str(tmp_path))
    call(tmp_path / "site/bin/gridparley", "run", "--set", "duration=1h", "--out", "out", **away)
    assert summary_of(tmp_path / "out")["intervals"] == 4
    assert "plotly" in (tmp_path / "out" / "report.html").read_text()
